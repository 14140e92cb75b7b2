"""The formulas that a chain's derivation shows, in terms of its exit rates, and their check."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import count, permutations
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, verifying
from markopula.codegen.verification.contract import DIGITS

from ...laws.law import TIME
from ...laws.status import Status
from ...reference import chain as reference
from ...reference.semigroup import ones, total
from ...symbolic.abbreviation import Abbreviations
from ...symbolic.algebra.exponential import Instant
from ...symbolic.algebra.shortening import factored
from ...symbolic.formulas import Formula
from ...verification.formulas import LABEL, at_ties, formula_values, ordinary
from ...verification.parameters import Space
from ..model import time_symbols
from .copula import ChainCopula
from .inverse import power_base
from .marginal import Marginal
from .process import Process
from .submodel import Submodel
from .transition import joint_formula, transitions

# Above this many states, the exit rates get no names, and only a document has each state's law.
FEW_STATES = 16
# Up to this number of states, the transition probabilities from every state are shown.
_MOST_FOR_ALL_ROWS = 8
POWER = sp.Dummy("x", positive=True)


class Printed:
    """The formulas in the derivation of `subject`, a copula or a margin of the chain `process`."""

    def __init__(self, process: Process, subject: ChainCopula | Marginal) -> None:
        self.process, self.subject = process, subject
        self.is_small = len(process.states) <= FEW_STATES
        self.copula = subject if isinstance(subject, ChainCopula) else None
        self.margins = (
            subject.margins
            if isinstance(subject, ChainCopula)
            else {subject._submodel.names[0]: subject}
        )

    @cached_property
    def exits(self) -> Abbreviations:
        """The exit rates' names: L for state 0 and L_i for state i, unless a parameter uses L."""
        heads = {x.name.partition("_")[0] for x in self.process.parameters}
        letters = ("L" if k == 0 else "Lambda" if k == 1 else "L" * k for k in count())
        letter = next(x for x in letters if x not in heads)
        rates = enumerate(self.process.exits if self.is_small else ())
        names = {f"{letter}_{i}" if i else letter: rate for i, rate in rates if rate != 0}
        return Abbreviations({sp.Symbol(x, positive=True): rate for x, rate in names.items()})

    @cached_property
    def twins(self) -> dict[str, str]:
        """For each firm, the first one that has the same margin."""
        first = dict[sp.Expr, str]()
        laws = self.margins.items()
        return {x: first.setdefault(law._formula("cdf").result, x) for x, law in laws}

    @property
    def is_exchangeable(self) -> bool:
        is_alike = len({*self.twins.values()}) == 1
        return bool(self.copula) and is_alike and self.subject._submodel.process.is_exchangeable

    def shown(self, formula: Formula) -> Formula:
        return self.exits.formula(formula)

    def state_probabilities(self) -> dict[tuple[int, ...], Formula]:
        """The transition probabilities to state j, keyed (j,) from the start and (i, j) from i."""
        process, laws = self.process, transitions(self.process)
        rows = {(): process.start}
        if len(process.states) <= _MOST_FOR_ALL_ROWS:
            others = (i for i in process.states if process.jumps[i] and {i} != {*process.start})
            rows |= {(i,): {i: sp.S.One} for i in others}  # type: ignore[misc]
        return {
            (*i, j): self.shown(Formula((TIME,), laws.law(row, {j: sp.S.One}).at(Instant(TIME))))
            for i, row in rows.items()
            for j in (sorted(process.reachable(row)) if i else process.states)
        }

    def joint(self) -> Formula:
        times = time_symbols(range(len(self.margins)))
        return self.shown(
            joint_formula(self.subject._submodel.process, Status.DEFAULTED, times, {})
        )

    def polynomial(self, firm: str) -> Formula | None:
        """The firm's cdf in `exp(-g t)`, if it is a polynomial."""
        cdf = transitions(self.margins[firm]._submodel.process).marginal(0, Status.DEFAULTED)
        if (g := power_base(cdf)) is None:
            return None
        by_terms = cdf.at(Instant.from_power(POWER, g))
        return self.shown(Formula((POWER,), min(by_terms, factored(by_terms), key=sp.count_ops)))

    def quantile(self, firm: str) -> Formula:
        """The firm's quantile, in the copula's level and named quantities if there is a copula."""
        if self.copula:
            return self.shown(self.copula._quantile_formula(self.copula.firms.index(firm)))
        return self.shown(self.margins[firm]._formula("ppf"))

    @property
    def has_singular_curve(self) -> bool:
        return len(self.margins) == 2 and self.subject._submodel.process.has_joint_defaults

    @verifying
    def report(self, with_states: bool) -> Report:
        """Verify the printed formulas that the subject's own `verify` does not cover."""
        whole, firms = Submodel(self.process, (), ()), self.subject._submodel.definition
        checks: dict[str, tuple[Formula, Callable[..., Any]]] = {}
        with suppress(LimitError):
            for states, formula in self.state_probabilities().items() if with_states else ():
                name = "_".join(map(str, ("p", *states)))
                checks[name] = formula, partial(_transition, whole.definition, states)
        with suppress(LimitError):
            if self.copula:
                checks["joint"] = self.joint(), partial(_joint, firms)
        for k, (firm, margin) in enumerate(self.margins.items()):
            with suppress(LimitError):
                if own := self.polynomial(firm):
                    steps = [*own.steps, (POWER, sp.exp(-margin.g * TIME))]
                    in_time = Formula((TIME,), own.result, steps)
                    checks[f"polynomial_{margin._tag}"] = in_time, partial(_margin, firms, k)
        if self.copula and self.has_singular_curve:
            with suppress(LimitError):
                singular = self.shown(self.copula._singular_formula())
                checks["singular_part"] = singular, partial(_singular, firms)
                mass = self.shown(Formula((), self.copula.singular_mass()))
                checks["singular_mass"] = mass, partial(_singular, firms)

        audit = Audit({name: partial(formula_values, x) for name, (x, _) in checks.items()})
        space, exits = Space(whole.free, list(whole.conditions.values())), whole.exit_rates
        choices = ordinary(space.design(exits), exits)
        for name, (formula, expected) in checks.items():
            for parameters in choices + (at_ties(space, exits, [formula]) if whole.free else []):
                with mp.workdps(DIGITS):
                    unit = whole.definition.at(parameters).unit
                audit.compare(Check(name, expected, _points(formula, unit), parameters))
        return audit.report(LABEL)


def _points(formula: Formula, unit: float) -> list[tuple[float, ...]]:
    """The points at which to check a formula: some times or levels, in every order."""
    is_time = any(x.name.startswith("t") for x in formula.arguments)
    values = unit * np.geomspace(1e-3, 1e2, 4) if is_time else np.array([0.01, 0.3, 0.6, 0.97])
    return list(permutations(values.tolist(), len(formula.arguments)))


def _transition(chain: reference.Definition, states: tuple[int, ...], t: Any, /, **at: Any) -> Any:
    laws = chain.at(at)
    row = laws.advance(ones(states[:1]), mp.zero, t) if states[1:] else laws.state_at(t)
    return total(row, states[-1:])


def _joint(chain: reference.Definition, /, *times: Any, **at: Any) -> Any:
    return chain.at(at).weight(*((t, k, reference.Status.DEFAULTED) for k, t in enumerate(times)))


def _margin(chain: reference.Definition, firm: int, t: Any, /, **at: Any) -> Any:
    return chain.at(at).weight((t, firm, reference.Status.DEFAULTED))


def _singular(chain: reference.Definition, /, *levels: Any, **at: Any) -> Any:
    """The reference for the singular part at these levels, or for its whole mass with no levels.

    If the chain stops at the first default, both firms have defaulted only if they did so together.
    """
    first, second = map(set, chain.defaulted)
    jumps = tuple({} if i in first | second else row for i, row in enumerate(chain.jumps))
    quantile = chain.at(at).quantile
    times = [quantile(k, u, False) for k, u in enumerate(levels)]
    t = min(times or [quantile(0, mp.mpf(10) ** -60, True)])
    return total(replace(chain, jumps=jumps).at(at).state_at(t), first & second)
