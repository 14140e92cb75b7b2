"""The verification of a copula: its functions, its sampler, its measures and its margins."""

from __future__ import annotations

from contextlib import suppress
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.verification import Audit, Report
from markopula.codegen.verification.audit import Parameters
from markopula.derivations.copulas.building import at_doubles
from markopula.derivations.copulas.measures import NAMES
from markopula.derivations.evaluation import nesting
from markopula.derivations.reference.copula import Reference
from markopula.derivations.verification.candidates import Candidate
from markopula.derivations.verification.effort import Effort
from markopula.derivations.verification.functions import OF_MANY, OF_PAIRS, Functions
from markopula.derivations.verification.margins import Margin
from markopula.derivations.verification.measures import Pair, check_measures
from markopula.derivations.verification.parameters import Space

if TYPE_CHECKING:
    from markopula.derivations.copulas.base import Copula


class Verification:
    """`compiled` is the copula's compiled object, if that is what the candidate comes from."""

    def __init__(self, copula: Copula, effort: Effort, compiled: Any = None) -> None:
        self._copula, self._effort, self._compiled = copula, effort, compiled
        self._margins = copula._margins_to_check()
        self.margin_names = self._margins.names() if self._margins else {}
        self._compile = cache(lambda part: part.compile("numpy"))

    def report(self, given: Any) -> Report:
        copula = self._copula
        names = [*(OF_PAIRS if copula.dimension == 2 else OF_MANY), "rvs", *NAMES]
        candidate = Candidate.of(given, names, self.margin_names)
        audit = candidate.audit(list_missing=self._compiled is None)
        self.run(audit, () if self._effort.thorough else candidate.exact)
        return audit.report(self._compiled.backend if self._compiled else candidate.label)

    def run(self, audit: Audit, hurried: Any) -> None:
        effort, choices = self._effort, self.choices
        functions = Functions(audit, self.reference, choices)
        for firm, (key, names) in enumerate(self.margin_names.items()):
            assert self._margins
            margin = Margin(audit, self._margins.definition, firm, names)
            margin.check(choices, effort, partial(self._other, key))
        functions.check(effort, self._other)
        if audit.wants("rvs"):
            functions.check_draws(effort, getattr(self._own, "hfunc1", None))
        check_measures(audit, self, NAMES, choices, hurried)

    @cached_property
    def choices(self) -> list[dict[str, float]]:
        copula = self._copula
        return Space(copula._free, list(copula._conditions.values())).design(copula._exit_rates)

    def reference(self, parameters: Parameters) -> Reference:
        """A definition may take another form where a parameter is 0, 1 or -1."""
        copula = self._copula
        values = ((symbol, parameters[symbol.name]) for symbol in copula._free)
        whole = {symbol: sp.Integer(x) for symbol, x in values if x in (0, 1, -1)}
        return copula._remembered(  # type: ignore[no-any-return]
            ("reference", *whole.items()),
            lambda: (copula._substituted(whole) if whole else copula)._reference(),
        )

    def compiled_pair(self, pair: Pair) -> Any:
        part = self._copula._margin(pair)
        return self._compiled if self._compiled and part is self._copula else self._compile(part)

    def is_slow(self, measure: str, parameters: Parameters) -> bool:
        return nesting(getattr(at_doubles(self._copula, parameters), measure)()) > 1

    @cached_property
    def _own(self) -> Any:
        with suppress(LimitError):
            return self._compiled or self._compile(self._copula)

    def _other(self, firm: str | None = None) -> Any:
        """Our compiled functions, unless they are the candidate."""
        own = None if self._compiled else self._own
        return own.margins[firm] if own and firm else own
