"""Laws of a variable that need not be a time: a return, a loss or a price."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, partial

import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import Node, maximum, minimum, select, variable
from markopula.codegen.numerics.draws import Draws, sampler
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Function
from markopula.codegen.verification import Report

from ..reference.line import OfCdf, OnLine
from ..symbolic.binding import Let
from ..symbolic.formulas import Argument, Formula, exact, probability
from ..symbolic.printing import display, equations
from ..symbolic.root import Root
from ..symbolic.terms import Terms
from ..verification import laws as checks
from ..verification.effort import THOROUGH, USUAL
from ..verification.formulas import ordinary
from ..verification.line import LineChecks
from .backed import LEVELS, TAILS
from .base import LEVEL, TIME
from .by_formula import FormulaLaw
from .kernel import Atoms, LawKernel
from .moments import X, mean_by_tails


class LineLaw(FormulaLaw):
    """A subclass gives its functions `_inside` its support, and whatever else is closed."""

    is_stable = True
    # Whether code has only a double's digits of it. A shift then loses what the contract allows.
    _has_rough_quantile = False

    @abstractmethod
    def _inside(self, name: str) -> Formula:
        """The cdf, the survival function or the density, at `X`."""

    def _inverse(self, level: sp.Expr) -> Formula:
        """The x at which the cdf has this value, as a function of `LEVEL`."""
        return Formula((LEVEL,), self._root(level, *self.support))

    def _root(self, level: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        x = sp.Dummy("x", real=True)
        cdf, sf = (sp.Lambda(x, Let.of(self.formula(name), x)) for name in TAILS)
        return Root(cdf, sf, level, low, high)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return -sp.oo, sp.oo

    @property
    def _ends(self) -> tuple[sp.Expr, sp.Expr]:
        """The quantiles at 0 and 1."""
        return self.support

    def _outside(self, name: str) -> tuple[sp.Basic, sp.Basic]:
        """Whether `X` lies below the support, and whether above."""
        low, high = self.support
        return low >= X, high <= X

    @property
    def knots(self) -> list[float]:
        return [float(end) for end in self.support if end.is_number and 0 < end < sp.oo]

    def __repr__(self) -> str:
        terms = self._parts[-1]
        return f"<{self.description}: {terms}>" if isinstance(terms, Terms) else super().__repr__()

    def formula(self, name: str) -> Formula:
        return self.remembered(name, lambda: self._derive(name))

    on_line = formula

    def _derive(self, name: str) -> Formula:
        if name in LEVELS:
            return self._inverse(LEVEL if name == "ppf" else 1 - LEVEL)
        if name == "hazard":
            density, survival = map(self._inside, ("pdf", "sf"))
            own = Formula((X,), density.result / survival.result, [*density.steps, *survival.steps])
        else:
            own = self._inside(name)
        ends = {"cdf": (0, 1), "sf": (1, 0), "pdf": (0, 0), "hazard": (0, sp.oo)}[name]
        cases = zip(ends, self._outside(name), strict=True)
        return own.with_result(sp.Piecewise(*cases, (own.result, True)))

    def _survival_formula(self) -> Formula:
        return self.formula("sf").renamed([TIME], [TIME])

    def _value(self, name: str) -> sp.Expr:
        return self.formula(name)(TIME)

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if (x := exact(t)).is_infinite:
            return self._at_infinity(name) if x > 0 else sp.Integer(name == "sf")
        return self.formula(name)(t)

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        if (level := probability(u)) in (0, 1):
            return self._ends[bool(level) == (name == "ppf")]
        return self.formula(name)(u)

    def _mean(self) -> sp.Expr:
        return mean_by_tails(self._finite_mean, *self.tail_powers)

    def _finite_mean(self) -> sp.Expr:
        centre = self.typical[0]
        return centre + self.excess(centre) - self.excess(centre, above=False)

    def printed(self) -> dict[str, Formula]:
        return {"F": self.formula("cdf"), "f": self.formula("pdf"), "F^{-1}": self.formula("ppf")}

    def outline(self) -> list[str]:
        return [display(equations("P(X <= x) = F", self.formula("cdf")))]

    def kernel(self) -> LawKernel:
        return _Kernel(self.formula, self._ends, self._has_rough_quantile)

    def reference(self) -> OnLine:
        return OfCdf(self._inside("cdf")(X), X, self._ends)

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        names = [x for x in checks.FUNCTIONS if x != "rvs" and (not only or x in only)]
        formulas = {name: partial(self.formula, name) for name in names}
        choices = ordinary(self.parameter_choices(), ())
        return checks.formula_report(formulas, self.reference(), choices, LineChecks)

    def verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        own = None if compiled else cache(lambda: self.compile("numpy"))
        choices, effort = self.parameter_choices(), THOROUGH if thorough else USUAL
        return checks.report(candidate, self.reference(), choices, effort, own, LineChecks)


@dataclass
class _Kernel(LawKernel):
    formula: Callable[[str], Formula]
    ends: tuple[sp.Expr, sp.Expr]
    is_trusted: bool

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = (maximum(self.formula(x).lowered([t]), 0) for x in checks.OF_TIME)
        return cdf, sf, pdf

    anywhere = at

    def hazard(self, t: Node) -> Node:
        return self.formula("hazard").lowered([t])

    def time_at(self, u: Node, upper: bool) -> Node:
        value = self.formula(LEVELS[upper]).lowered([Probability.of(u)])
        return trusted(value) if self.is_trusted else value

    def at_level(self, level: Probability) -> Node:
        return self.formula("ppf").lowered([level])

    def functions(self, atoms: Atoms | None = None, prefix: str = "") -> list[Function]:
        x, u = variable("x"), variable("u")
        (cdf, sf, pdf), (low, high) = self.at(x), (Formula((), e).lowered([]) for e in self.ends)

        def of_point(name: str, summary: str, value: Node, first: float, last: float) -> Function:
            return function(name, summary, Domain.REAL, (x,), value, select(x < 0, first, last))

        def of_level(name: str, summary: str, first: Node, last: Node) -> Function:
            value, edge = self.time_at(u, name == "isf"), select(u > 0, last, first)
            return function(name, summary, Domain.PROBABILITY, (u,), value, edge)

        return [
            of_point("cdf", "P(X <= x).", minimum(cdf, 1), 0, 1),
            of_point("sf", "P(X > x).", minimum(sf, 1), 1, 0),
            of_point("pdf", "The density.", pdf, 0, 0),
            of_point("hazard", "pdf(x) / sf(x).", self.hazard(x), 0, math.nan),
            of_level("ppf", "The inverse of cdf.", low, high),
            of_level("isf", "The inverse of sf.", high, low),
            sampler("rvs", "Random draws.", [self.at_level(Draws().uniform())]),
        ]
