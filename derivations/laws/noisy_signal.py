"""A default time that a noisy signal tells of: a density by change of measure (Jeanblanc 2012)."""

import sympy as sp

from markopula.codegen.graph import INFINITY, Node, exp, minimum, select, total
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions
from markopula.codegen.numerics.bivariate import gauss_rule

from ..reference.laws import LawReference
from ..reference.observed import OfSignal
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, POSITIVE
from ..symbolic.steps import Steps
from ..symbolic.terms import Terms
from .kernel import FOREVER, HazardKernel, LawKernel
from .law import TIME
from .lifetime import Lifetime
from .symmetric import Normal


class NoisySignal(Lifetime):
    """The time left to a firm that is alive at t, given the signal `Y = drift tau t + B`.

    B is a Brownian motion. The default time tau has a constant hazard rate before any signal, and
    a truncated normal law after it.

    Parameters
    ----------
    hazard, drift, t : number, str or sympy.Expr
        Positive.
    signal : number, str or sympy.Expr
        The value of Y at t.

    Returns
    -------
    Law

    Examples
    --------
    >>> round(float(NoisySignal(0.02, 0.05, t=2, signal=0.8).sf(3)), 6)
    0.848233
    """

    _description = "law of the time left, given a noisy signal"
    _obstacle = None

    def __init__(self, hazard: Rate, drift: Rate, t: Rate, signal: Rate) -> None:
        positive = {"hazard": (hazard, POSITIVE), "drift": (drift, POSITIVE), "t": (t, POSITIVE)}
        super().__init__(Terms(**positive, signal=(signal, ANY)))

    @property
    def _line(self) -> tuple[sp.Expr, sp.Expr]:
        """The intercept and the slope of the normal score, as a function of the time left."""
        hazard, drift, now, signal = self._terms
        scale = drift * sp.sqrt(now)
        return (hazard - drift * signal + (drift * now) ** 2) / scale, scale

    def _sf_formula(self) -> Formula:
        steps = Steps()
        first, scale = map(steps.name, "zk", self._line)
        return steps.formula([TIME], Normal().cdf(-first - scale * TIME) / Normal().cdf(-first))

    def _mean_formula(self) -> sp.Expr:
        first, scale = self._line
        steps = Steps()
        z = steps.name("z", first)
        rate = Normal().pdf(z) / Normal().cdf(-z)
        return steps.formula([], (rate - z) / scale)()

    def _kernel(self) -> LawKernel:
        (first, scale), normal = map(lower, self._line), distributions.Normal()

        def rate(t: Node) -> Node:
            return scale * exp(normal.log_hazard(first + scale * minimum(t, FOREVER)))

        def cumulative(t: Node) -> Node:
            """The cumulative hazard, from logarithms, or by a Gauss rule where they cancel."""
            rise = scale * minimum(t, FOREVER)
            ratio = normal.log_hazard(first + rise) - normal.log_hazard(first)
            before = normal.log_cdf(-first) - normal.log_cdf(-first - rise)
            long = select(first > 0, rise * (first + rise / 2) + ratio, before)
            short = t * total(weight * rate(node * t) for node, weight in gauss_rule())
            return select(rise * (1 + abs(first)) < 2, short, long)

        return HazardKernel(cumulative, lambda t: select(t < INFINITY, rate(t), t))

    def _reference(self) -> LawReference:
        return OfSignal(self._terms)
