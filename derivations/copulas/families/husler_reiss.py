"""The copula of Huesler and Reiss."""

from collections.abc import Sequence

import sympy as sp

from markopula.codegen.functions.error_function import erfc
from markopula.codegen.functions.series import unfolded
from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    exp,
    log,
    maximum,
    minimum,
    named,
    sqrt,
)
from markopula.codegen.numerics.distributions import Normal
from markopula.codegen.numerics.special import Probability, log_add, nonzero

from ...laws import symmetric
from ...symbolic.parsing import Rate
from ..extreme_value import ExtremeValue
from ..kernels.base import Kernel

NORMAL = Normal()


class HuslerReiss(ExtremeValue):
    """The Huesler-Reiss copula, the limit for maxima of normal pairs (Huesler and Reiss 1989).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        Not negative, with independence at 0. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> round(float(HuslerReiss(1).upper_tail()), 4)
    0.3173
    """

    title = "Huesler-Reiss copula"
    domain = {"theta": sp.Interval(0, sp.oo)}

    def __init__(self, theta: Rate | None = None) -> None:
        super().__init__(theta=theta)

    def pickands(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        first, second, _ = self.partials(t, theta)
        return (1 - t) * first + t * second

    def partials(self, t: sp.Expr, theta: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        # Differentiating A gives these too, beside terms that cancel.
        if theta == 0:
            return sp.S.One, sp.S.One, sp.S.Zero
        normal, shift = symmetric.Normal(), theta / 2 * sp.log((1 - t) / t)
        a, b = 1 / theta + shift, 1 / theta - shift
        return normal.cdf(a), normal.cdf(b), theta * normal.pdf(a) / (2 * t)

    def _stable_kernel(self, theta: Node) -> Kernel:
        return HuslerReissKernel(theta)


class HuslerReissKernel(Kernel):
    """The kernel of `exp(-x Phi(a) - y Phi(b))`, with `x = -log u` and `y = -log v`."""

    def __init__(self, theta: Node) -> None:
        self._given, self.theta, self.lacks_end_masses = theta, nonzero(theta), equal(theta, 0)

    def _arguments(self, x: Node, y: Node) -> tuple[Node, Node]:
        shift = self.theta / 2 * log(x / y)
        return named("a", 1 / self.theta + shift), named("b", 1 / self.theta - shift)

    def _excess(self, x: Node, y: Node) -> Node:
        """`-log(C / u)`."""
        a, b = self._arguments(x, y)
        return y * NORMAL.cdf(b).p - x * NORMAL.cdf(a).q

    def cdf(self, u: Probability, v: Probability) -> Node:
        x, y = maximum(u.hazard, v.hazard), minimum(u.hazard, v.hazard)
        return minimum(u.p, v.p) * exp(-self._excess(x, y))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        x, y = u.hazard, v.hazard
        a, b = self._arguments(x, y)
        terms = NORMAL.log_cdf(a) + NORMAL.log_cdf(b), NORMAL.log_pdf(a) + log(self.theta / (2 * y))
        return x * NORMAL.cdf(a).q + y * NORMAL.cdf(b).q + log_add(*terms)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        a, _ = self._arguments(u.hazard, v.hazard)
        return Probability.from_hazard(self._excess(u.hazard, v.hazard) - NORMAL.log_cdf(a))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return ONE, ZERO

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return Kernel.reflected(_ToAnyPrecision(self._given), flips)


class _ToAnyPrecision(HuslerReissKernel):
    """A slower kernel, whose cdf can run with the extra digits that a rotation cancels."""

    is_exact = True

    def cdf(self, u: Probability, v: Probability) -> Node:
        x, y = maximum(u.hazard, v.hazard), minimum(u.hazard, v.hazard)
        a, b = (z / sqrt(unfolded(constant(2))) for z in self._arguments(x, y))
        return minimum(u.p, v.p) * exp((x * erfc(a) - y * erfc(-b)) / 2)
