"""The copula of Huesler and Reiss."""

import sympy as sp

from markopula.codegen.distributions import Normal
from markopula.codegen.graph import ONE, ZERO, Node, equal, exp, log, maximum, minimum, named
from markopula.codegen.special import Level, log_add, nonzero
from markopula.derivations.copulas import symmetric_laws
from markopula.derivations.copulas.extreme_value import ExtremeValue
from markopula.derivations.machine.forms import Forms
from markopula.derivations.rates import Rate

NORMAL = Normal()


class HuslerReissForms(Forms):
    """The cdf is `exp(-x Phi(a) - y Phi(b))`, with a and b as below."""

    def __init__(self, theta: Node) -> None:
        self.theta, self.lacks_end_masses = nonzero(theta), equal(theta, 0)

    def _arguments(self, x: Node, y: Node) -> tuple[Node, Node]:
        shift = self.theta / 2 * log(x / y)
        return named("a", 1 / self.theta + shift), named("b", 1 / self.theta - shift)

    def _excess(self, x: Node, y: Node) -> Node:
        """`-log(C / u)`."""
        a, b = self._arguments(x, y)
        return y * NORMAL.cdf(b).p - x * NORMAL.cdf(a).q

    def cdf(self, u: Level, v: Level) -> Node:
        x, y = maximum(u.hazard, v.hazard), minimum(u.hazard, v.hazard)
        return minimum(u.p, v.p) * exp(-self._excess(x, y))

    def log_pdf(self, u: Level, v: Level) -> Node:
        x, y = u.hazard, v.hazard
        a, b = self._arguments(x, y)
        terms = NORMAL.log_cdf(a) + NORMAL.log_cdf(b), NORMAL.log_pdf(a) + log(self.theta / (2 * y))
        return x * NORMAL.cdf(a).q + y * NORMAL.cdf(b).q + log_add(*terms)

    def conditional(self, u: Level, v: Level) -> Level:
        a, _ = self._arguments(u.hazard, v.hazard)
        return Level.from_hazard(self._excess(u.hazard, v.hazard) - NORMAL.log_cdf(a))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return ONE, ZERO


class HuslerReiss(ExtremeValue):
    """The Huesler-Reiss copula, the limit for maxima of normal pairs (Huesler and Reiss 1989)."""

    domain = {"theta": sp.Interval(0, sp.oo)}
    forms = HuslerReissForms

    def __init__(self, theta: Rate | None = None) -> None:
        super().__init__(theta=theta)

    def pickands(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        first, second, _ = self.partials(t, theta)
        return (1 - t) * first + t * second

    def partials(self, t: sp.Expr, theta: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        # Differentiating A gives these too, beside terms that cancel.
        if theta == 0:
            return sp.S.One, sp.S.One, sp.S.Zero
        normal, shift = symmetric_laws.Normal(), theta / 2 * sp.log((1 - t) / t)
        a, b = 1 / theta + shift, 1 / theta - shift
        return normal.cdf(a), normal.cdf(b), theta * normal.pdf(a) / (2 * t)
