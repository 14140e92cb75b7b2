"""A law whose normal score has been given another mean and variance."""

from dataclasses import dataclass
from typing import cast

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.graph import INFINITY, Node, exp, minimum, named, select
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions
from markopula.codegen.numerics.special import Probability

from ..reference.laws import LawReference
from ..reference.observed import OfMoved
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY
from ..symbolic.steps import Steps
from ..symbolic.terms import Terms
from .kernel import LawKernel
from .law import TIME, Law
from .lifetime import Lifetime
from .symmetric import Normal

_NORMAL = distributions.Normal()


class Moved(Lifetime):
    """A law whose normal score has another mean and variance."""

    _description = "law of a default time, given part of its normal score"
    _obstacle = None

    def __init__(self, law: Law, mean: Rate, variance: Rate) -> None:
        if law._obstacle:
            raise ModelError(f"{law._obstacle}, so its default time has no normal score")
        super().__init__(law, Terms(mean=(mean, ANY), variance=(variance, sp.Interval.open(0, 1))))

    @property
    def _law(self) -> Law:
        return cast(Law, self._parts[0])

    @property
    def _knots(self) -> list[float]:
        return self._law._knots

    def _side(self, side: int) -> Formula:
        (mean, variance), steps = self._terms, Steps()
        score = steps.name("x", Normal().ppf(self._law.cdf(TIME)))
        return steps.formula([TIME], Normal().cdf(side * (score - mean) / sp.sqrt(variance)))

    def _sf_formula(self) -> Formula:
        return self._side(-1)

    def _point_formula(self, name: str) -> Formula:
        return self._side(1) if name == "cdf" else super()._point_formula(name)

    def _start_formula(self, name: str) -> sp.Expr:
        return sp.Integer(name == "sf")

    def _mean_formula(self) -> sp.Expr:
        """The mean, as an integral over levels: a late time's score takes too many digits."""
        (mean, variance), w = self._terms, sp.Dummy("w", positive=True)
        later = Normal().cdf(sp.sqrt(variance) * Normal().ppf(w) - mean)
        return unit_integral(self._law.isf(later), w)

    def _reference(self) -> LawReference:
        return OfMoved(self._law._reference(), self._terms)

    def _kernel(self) -> LawKernel:
        mean, variance = self._terms
        return _Kernel(self._law._kernel(), lower(mean), lower(sp.sqrt(variance)))


@dataclass
class _Kernel(LawKernel):
    law: LawKernel
    mean: Node
    deviation: Node

    def _scores(self, t: Node) -> tuple[Node, Node]:
        """The normal score of t under the original law, and that score standardised anew."""
        cdf, sf, _ = self.law.at(t)
        spent = self.law.cumulative_hazard(t)
        far = select(spent < INFINITY, _NORMAL.far_quantile(spent), spent)
        x = named("x", select(sf > 1e-300, _NORMAL.quantile(Probability(cdf, sf)), far))
        return x, (x - self.mean) / self.deviation

    def _rate(self, t: Node, log_factor: Node | float = 0) -> Node:
        x, z = self._scores(t)
        ratio = exp(_NORMAL.log_hazard(z) - _NORMAL.log_hazard(x) + log_factor)
        return select(x > -INFINITY, self.law.hazard(t) * ratio / self.deviation, 0)

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        z = self._scores(t)[1]
        return *_NORMAL.cdf(z), select(z < INFINITY, self._rate(t, _NORMAL.log_cdf(-z)), 0)

    def hazard(self, t: Node) -> Node:
        return self._rate(t)

    def final_hazard(self) -> Node:
        return self.law.final_hazard() / self.deviation**2

    def time_at(self, u: Node, upper: bool) -> Node:
        z = _NORMAL.quantile(Probability.of(u))
        own = _NORMAL.cdf(self.mean + self.deviation * (-z if upper else z))
        early, late = (self.law.time_at(minimum(*own), side) for side in (False, True))
        # The law cannot be inverted at a level that has underflowed.
        return select(minimum(*own) > 1e-305, select(own.p < own.q, early, late), float("nan"))
