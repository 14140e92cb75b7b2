"""Joe's copula."""

import sympy as sp

from markopula.codegen.graph import (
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
    select,
    variable,
)
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import (
    Probability,
    log1mexp,
    log1mexp_of_log,
    log1p_scaled,
    log_add,
)
from markopula.codegen.program import refine
from markopula.codegen.runtime.laws.frailties import _log_sibuya

from ...symbolic.parsing import Rate
from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel
from ..kernels.frailty import CountedDerivatives


class Joe(Archimedean):
    """The Joe copula, with the generator `-log(1 - (1 - t)**theta)` (Joe 1993).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        At least 1. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.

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
    _most_variables = MOST_VARIABLES

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return -sp.log(1 - (1 - t) ** theta)

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        return {"kendall_tau": joe_tau(theta), "lower_tail": 0, "upper_tail": 2 - 2 ** (1 / theta)}

    def _frailty(self, *parameters: Node) -> Frailty:
        alpha = 1 / parameters[0]
        return Frailty(
            log_frailty(_log_sibuya, alpha),
            lambda c, x: Probability.from_hazard(-alpha * log1mexp_of_log(log(c) + x)).flipped,
        )

    def _derivatives(self, *parameters: Node) -> CountedDerivatives:
        return JoeDerivatives(self._frailty(*parameters), *parameters)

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
    """The kernel of Joe's cdf `1 - S**(1 / theta)`, in `x = -log(1 - u)` and `y = -log(1 - v)`.

    Here `S = 1 - (1 - exp(-theta x)) (1 - exp(-theta y))`.
    """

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

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The v at which `conditional` is w, by Halley's method in `g = log(1 + odds / a)`.

        With `a = (1 - u)**theta` and the odds of `(1 - v)**theta`, the cumulative hazard of w is
        `(1 - 1 / theta) g + log(1 + a expm1(g)) / theta`, which is convex.
        """
        g, spent, target = map(variable, ("growth", "spent", "target"))
        theta, share = self.theta, 1 / self.theta
        rest, own = (theta - 1) * share, theta * u.flipped.hazard
        # Beyond this, `odds` is so large that its logarithm is all that counts.
        capped = minimum(g - spent, 300)
        grown = named("grown", exp(capped))
        odds = named("odds", -grown * expm1(-g))
        residual = named(
            "residual", rest * g + share * (log1p(odds) + (g - spent - capped)) - target
        )
        pull = named("pull", grown / (1 + odds))
        slope = named("slope", rest + share * pull)
        bend = maximum(slope * slope - residual * share * pull * (1 - pull) / 2, slope * slope / 4)
        step = named("step", residual * slope / bend)
        linear = w.hazard / (rest + share * exp(-own))
        (growth,) = refine(
            "joe_step",
            "One Halley step towards the conditional quantile.",
            state={
                g: (
                    minimum(
                        linear, log1p_scaled(expm1(theta * w.hazard), own), w.hazard + share * own
                    ),
                    g - step,
                )
            },
            given={spent: own, target: w.hazard},
            unsettled=abs(step) > 1e-6 * minimum(g, 1),
        )
        hazard = share * log1p_scaled(-1 / expm1(-growth), own - growth)
        return Probability.from_hazard(hazard).flipped

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return None, ZERO


class JoeDerivatives(CountedDerivatives):
    def __init__(self, frailty: Frailty, theta: Node) -> None:
        super().__init__(frailty)
        self.theta, self.rest = theta, (theta - 1) / theta
        self.log_front, self.log_c, self.log_gap = -log(theta), ZERO, log(ZERO)

    def _odds(self, u: Probability) -> tuple[Node, Node]:
        x = u.flipped.hazard
        below = log1mexp(self.theta * x)
        return -self.theta * x - below, log(self.theta) - (self.theta - 1) * x - below
