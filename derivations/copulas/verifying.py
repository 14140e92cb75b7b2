"""The verification of a copula: its functions, its sampler, its measures and its margins."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from markopula.codegen.accuracy.marks import has_formula
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import as_fraction
from markopula.codegen.numerics.special import Probability
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Report, verifying
from markopula.codegen.verification.audit import Parameters

from ..reference.copula import Reference
from ..symbolic.balls.evaluation import evaluate, nesting
from ..verification.candidates import Candidate
from ..verification.effort import FOR_FORMULAS, THOROUGH, USUAL, Effort
from ..verification.formulas import LABEL, at_ties, formula_audit, formulas_of, ordinary
from ..verification.functions import OF_MANY, OF_PAIRS, Functions
from ..verification.laws import FUNCTIONS, LawChecks
from ..verification.measures import Pair, check_measures
from ..verification.transforms import TRANSFORMS
from . import compiling
from .kernels.functions import level_variables
from .measures import MEASURES

if TYPE_CHECKING:
    from .copula import Copula


@verifying
def report(copula: Copula, given: object, thorough: bool, compiled: Compiled | None) -> Report:
    """Verify a candidate's functions. `compiled` is given if the candidate is our own code."""
    checks = _Checks(copula, THOROUGH if thorough else USUAL, compiled)
    names = [*(OF_PAIRS if copula.dimension == 2 else OF_MANY), "rvs", *MEASURES]
    names += TRANSFORMS * copula._has_conditionals
    candidate = Candidate.of(given, names, checks.margin_names)
    audit = candidate.audit(list_missing=compiled is None)
    audit.has_rough_slopes = copula._has_rough_slopes
    checks.run(audit, copula._parameter_choices(), () if thorough else candidate.exact)
    return audit.report(compiled.backend if compiled else candidate.label)


@verifying
def formula_report(copula: Copula, only: Collection[str], thorough: bool) -> Report:
    """Verify the formulas of the copula and its margins: all of them, or `only` those named."""
    every = compiling.formulas(copula)
    derivations = {name: x for name, x in every.items() if not only or name in only}
    for prefix, law, _ in copula._named_margins().values():
        names = (x for x in FUNCTIONS if x != "rvs" and (not only or x in only))
        derivations |= {prefix + name: partial(law._formula, name) for name in names}
    audit = formula_audit(derivations, thorough)
    choices = ordinary(copula._parameter_choices(), copula._exit_rates)
    checks, formulas = _Checks(copula, FOR_FORMULAS, None), formulas_of(audit)
    special = partial(at_ties, copula._space, copula._exit_rates)
    if copula._free:
        for name in formulas.keys() & MEASURES:
            check_measures(audit, checks, [name], special([formulas[name]]), ())
    functions = [formula for name, formula in formulas.items() if name not in MEASURES]
    checks.run(audit, choices, (), special(functions) if copula._free else [])
    return audit.report(LABEL)


class _Checks:
    def __init__(self, copula: Copula, effort: Effort, compiled: Compiled | None) -> None:
        self._copula, self._effort, self._compiled = copula, effort, compiled
        self._margins = copula._named_margins()
        self.margin_names = {
            firm: {name: margin.prefix + name for name in FUNCTIONS}
            for firm, margin in self._margins.items()
        }
        self._compile = cache(lambda part: part.compile("numpy"))

    def run(
        self,
        audit: Audit,
        choices: Sequence[Parameters],
        on_demand: Collection[str],
        for_functions: Sequence[Parameters] = (),
    ) -> None:
        """Check everything at the `choices`, and the functions also at `for_functions`."""
        # What needs little machine code comes first, while a second process may be compiling.
        check_measures(audit, self, MEASURES, choices, on_demand)
        choices = [*choices, *for_functions]
        functions = Functions(
            audit, self.reference, choices, self._effort.screens and self._is_checked()
        )
        functions.check(self._effort, self._other, self._compiled)
        functions.check_transforms(self._effort)
        for firm, margin in self._margins.items():
            checks = LawChecks(audit, margin.reference(), self.margin_names[firm])
            checks.check(choices, self._effort, partial(self._other, firm))
        if audit.wants("rvs"):
            functions.check_draws(self._effort, getattr(self._own, "hfunc1", None))

    def reference(self, parameters: Parameters) -> Reference:
        """The reference for these parameters, derived again if one is 0, 1 or -1.

        A definition may take another form at those values.
        """
        copula = self._copula
        values = ((symbol, parameters[symbol.name]) for symbol in copula._free)
        whole = {symbol: sp.Integer(int(x)) for symbol, x in values if x in (0, 1, -1)}
        return copula._remembered(
            ("reference", *whole.items()),
            lambda: (copula._substituted(whole) if whole else copula)._reference(),
        )

    def _is_checked(self) -> bool:
        levels = map(Probability.of, level_variables(self._copula.dimension))
        with suppress(LimitError):
            return has_formula(self._copula._kernel().cdf(*levels))
        return False

    def compiled_pair(self, pair: Pair) -> Any:
        part = self._copula._of_variables(pair)
        is_whole = all(hasattr(self._compiled, name) for name in OF_PAIRS)
        return self._compiled if is_whole and part is self._copula else self._compile(part)

    def exact(self, measure: str, /, **parameters: Any) -> Any:
        pair = self._copula._of_variables((0, 1))
        at = {x: sp.Rational(as_fraction(parameters[x.name])) for x in self._copula._free}
        return mp.mpf(evaluate(pair._measure(measure), mp.dps, at))

    def is_slow(self, measure: str, parameters: Parameters) -> bool:
        return nesting(self._copula._measure_for(measure, parameters)) > 1

    def is_rounded(self, measure: str, parameters: Parameters) -> bool:
        return bool(self._copula._at_doubles(parameters)._measure(measure).has(sp.Float))

    @cached_property
    def _own(self) -> Any:
        with suppress(LimitError):
            return self._compiled or self._compile(self._copula)

    def _other(self, firm: str | None = None) -> Any:
        """Our compiled functions, unless they are the candidate."""
        own = None if self._compiled else self._own
        return own.margins[firm] if own and firm else own
