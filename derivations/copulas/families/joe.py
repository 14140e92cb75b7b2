"""Joe's copula."""

import sympy as sp

from markopula.codegen.graph import (
    ZERO,
    Node,
    equal,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    named,
    select,
)
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import Probability, log1mexp_of_log, log1p_scaled, log_add

from ...symbolic.parsing import Rate
from ..archimedean import Archimedean
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel


class Joe(Archimedean):
    """The Joe copula, with the generator `-log(1 - (1 - t)**theta)` (Joe 1993).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        At least 1. If it is left out, it stays a symbol.
    dim : int
        The number of variables.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Joe(2).kendall_tau()
    2 - pi**2/6
    """

    title = "Joe copula"
    domain = {"theta": sp.Interval(1, sp.oo)}

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return -sp.log(1 - (1 - t) ** theta)

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        return {"kendall_tau": joe_tau(theta), "lower_tail": 0, "upper_tail": 2 - 2 ** (1 / theta)}

    def _frailty(self, *parameters: Node) -> Frailty:
        alpha = 1 / parameters[0]
        return Frailty(
            log_frailty("sibuya", alpha),
            lambda x: Probability.from_hazard(-alpha * log1mexp_of_log(x)).flipped,
        )

    def _stable_kernel(self, theta: Node) -> Kernel:
        return JoeKernel(theta)


def joe_tau(theta: sp.Expr) -> sp.Expr:
    far = sp.polygamma(0, 2 / theta + 1, evaluate=theta.is_Integer and theta < 3)
    at_two = 2 - sp.pi**2 / 6
    if theta == 2:
        return at_two
    return sp.Piecewise(
        (at_two, sp.Eq(theta, 2)), (1 + 2 * (sp.digamma(2) - far) / (2 - theta), True)
    )


class JoeKernel(Kernel):
    """In `x = -log(1 - u)` and `y = -log(1 - v)`. The cdf is `1 - S**(1 / theta)`."""

    is_exact = True

    def __init__(self, theta: Node) -> None:
        self.theta, self.lacks_end_masses = theta, equal(theta, 1)

    def _growth(self, x: Node, y: Node) -> Node:
        """`log(S) + theta x`."""
        return named("growth", log1p_scaled(-expm1(-self.theta * x), self.theta * (x - y)))

    def _sorted(self, u: Probability, v: Probability) -> tuple[Node, Node]:
        x, y = u.flipped.hazard, v.flipped.hazard
        return minimum(x, y), maximum(x, y)

    def cdf(self, u: Probability, v: Probability) -> Node:
        x, y = self._sorted(u, v)
        both = named("both", expm1(-self.theta * x) * expm1(-self.theta * y))
        return -expm1(
            select(both < 0.5, log1p(-both), self._growth(x, y) - self.theta * x) / self.theta
        )

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        (x, y), theta = self._sorted(u, v), self.theta
        growth = self._growth(x, y)
        return (
            theta * (x - y)
            + y
            + (1 / theta - 2) * growth
            + log_add(log(theta - 1), growth - theta * x)
        )

    def conditional(self, u: Probability, v: Probability) -> Probability:
        x, y = u.flipped.hazard, v.flipped.hazard
        own = Probability.from_hazard(self.theta * y).flipped
        return Probability.from_hazard(
            own.hazard + (self.theta - 1) / self.theta * self._growth(x, y)
        )

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return None, ZERO
