"""Galambos's copula."""

import sympy as sp

from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    equal,
    exp,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    named,
)
from markopula.codegen.numerics.special import Probability, log1p_scaled, nonzero

from ...symbolic.parsing import Rate
from ..extreme_value import ExtremeValue
from ..kernels.base import Kernel


class Galambos(ExtremeValue):
    """The Galambos copula, or negative logistic model (Galambos 1975).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        Not negative, with independence at 0. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Galambos(1).upper_tail()
    1/2
    """

    title = "Galambos copula"
    domain = {"theta": sp.Interval(0, sp.oo)}

    def __init__(self, theta: Rate | None = None) -> None:
        super().__init__(theta=theta)

    def pickands(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return sp.S.One if theta == 0 else 1 - (t**-theta + (1 - t) ** -theta) ** (-1 / theta)

    def partials(self, t: sp.Expr, theta: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        if theta == 0:
            return sp.S.One, sp.S.One, sp.S.Zero
        first, second = (
            (1 + ratio**theta) ** (-1 - 1 / theta) for ratio in (1 / t - 1, t / (1 - t))
        )
        norm = (t**-theta + (1 - t) ** -theta) ** (1 / theta)
        return 1 - first, 1 - second, (1 + theta) * first * second * norm

    def _stable_kernel(self, theta: Node) -> Kernel:
        return GalambosKernel(theta)


class GalambosKernel(Kernel):
    """The kernel of `u v exp(G)`, where `G = (x**-theta + y**-theta)**(-1 / theta)`.

    Here `x = -log u` and `y = -log v`.
    """

    is_exact = True

    def __init__(self, theta: Node) -> None:
        self.theta, self.lacks_end_masses = nonzero(theta), equal(theta, 0)

    def _shrinking(self, x: Node, y: Node) -> Node:
        """`log(x / G)`."""
        return log1p_scaled(ONE, self.theta * log(x / y)) / self.theta

    def cdf(self, u: Probability, v: Probability) -> Node:
        x, y = minimum(u.hazard, v.hazard), maximum(u.hazard, v.hazard)
        return minimum(u.p, v.p) * exp(x * expm1(-self._shrinking(x, y)))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        x, y, theta = minimum(u.hazard, v.hazard), maximum(u.hazard, v.hazard), self.theta
        # The density has the factor (x / y)**theta, which may underflow and is taken out.
        power = named("power", maximum(exp(theta * log(x / y)), 1e-200))
        own = named("own", log1p(power) / theta)
        both = expm1(-(theta + 1) * own) / power * expm1(-(theta + 1) * (own - log(x / y)))
        rest = both + (theta + 1) * exp(-(2 * theta + 1) * own) / y
        return x * exp(-own) + theta * log(x / y) + log(rest)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        x, y = u.hazard, v.hazard
        slope = Probability.from_hazard((self.theta + 1) * self._shrinking(x, y)).flipped
        return Probability.from_hazard(slope.hazard - y * expm1(-self._shrinking(y, x)))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return ONE, ZERO
