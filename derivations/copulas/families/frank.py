"""Frank's copula."""

from collections.abc import Sequence

import sympy as sp

from markopula.codegen.functions.series import unfolded
from markopula.codegen.graph import ONE, Node, exp, expm1, log, log1p, minimum, named, select
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import (
    Probability,
    log1mexp,
    log1mexp_of_log,
    log1p_scaled,
    log_add,
    nonzero,
)
from markopula.codegen.runtime.laws.frailties import _log_logarithmic

from ...symbolic.exact.special_functions import Debye
from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel
from ..kernels.frailty import CountedDerivatives


class Frank(Archimedean):
    """The Frank copula, the one Archimedean family that is its own survival copula (Frank 1979).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        Any number, and positive above two variables. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.

    Returns
    -------
    Copula

    Examples
    --------
    >>> round(float(Frank(5).kendall_tau()), 4)
    0.4567
    """

    title = "Frank copula"
    domain = {"theta": sp.Interval(-sp.oo, sp.oo)}
    domain_above_two = {"theta": POSITIVE}
    _most_variables = MOST_VARIABLES

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return -sp.log(t if theta == 0 else (sp.exp(-theta * t) - 1) / (sp.exp(-theta) - 1))

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        tails = {"lower_tail": 0, "upper_tail": 0}
        if theta == 0:
            return tails
        first, second = Debye(1, theta), Debye(2, theta)
        return tails | {
            "kendall_tau": 1 - 4 * (1 - first) / theta,
            "spearman_rho": 1 - 12 * (first - second) / theta,
        }

    def _frailty(self, *parameters: Node) -> Frailty:
        (theta,) = parameters

        def laplace(c: Node, exponent: Node) -> Probability:
            x = log(c) + exponent
            share = -expm1(-theta) * exp(-exp(x))
            rest = log_add(log1mexp_of_log(x), -theta - exp(x))
            return Probability.of(select(share < 0.5, log1p(-share), rest) * (-1 / theta))

        return Frailty(log_frailty(_log_logarithmic, theta), laplace)

    def _derivatives(self, *parameters: Node) -> CountedDerivatives:
        return FrankDerivatives(self._frailty(*parameters), *parameters)

    def _stable_kernel(self, theta: Node) -> Kernel:
        return FrankKernel(theta)


class FrankKernel(Kernel):
    """Frank's kernel, written for `a = |theta|`. A negative theta is the same with u flipped."""

    is_exact = True

    def __init__(self, theta: Node) -> None:
        self._given, self.a, self.is_negative = theta, abs(nonzero(theta)), theta < 0

    def _e(self, x: Node) -> Node:
        return -expm1(-self.a * x)

    def _oriented(self, u: Probability) -> Probability:
        return Probability.choice(self.is_negative, u.flipped, u)

    def _weights(self, u: Probability, v: Probability) -> tuple[Node, Node, Node]:
        """Two weights in the ratio of `V <= v` to `V > v` given u, and the exponent `a |u - v|`."""
        lead = named("lead", v.minus(self._oriented(u)))
        exponent = self.a * abs(lead)
        below = named("below", self._e(v.p) * select(lead < 0, exp(-exponent), 1))
        return below, named("above", self._e(v.q) * select(lead < 0, 1, exp(-exponent))), exponent

    def cdf(self, u: Probability, v: Probability) -> Node:
        below, above, _ = self._weights(u, v)
        share = named("share", self._e(u.p) * (self._e(v.p) * (1 / self._e(ONE))))
        is_small = share < 0.5
        logarithm = log1p(select(is_small, -share, (below + above) * (1 / self._e(ONE)) - 1))
        positive = select(is_small, 0, minimum(u.p, v.p)) - logarithm * (1 / self.a)
        return select(
            self.is_negative,
            log1p_scaled(share, self.a * u.minus(v.flipped)) * (1 / self.a),
            positive,
        )

    def _pdf_parts(self, u: Probability, v: Probability) -> tuple[Node, Node]:
        below, above, exponent = self._weights(u, v)
        return self.a * self._e(ONE) / (below + above) ** 2, exponent

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        factor, exponent = self._pdf_parts(u, v)
        return log(factor) - exponent

    def pdf(self, u: Probability, v: Probability) -> Node:
        factor, exponent = self._pdf_parts(u, v)
        return factor * exp(-exponent)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        below, above, _ = self._weights(u, v)
        return Probability(below / (below + above), above / (below + above))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        def side(u: Probability, w: Probability) -> Node:
            ratio = w.p * self._e(ONE) / (w.q + w.p * exp(-self.a * u.q))
            return log1p_scaled(ratio, self.a * u.p) * (1 / self.a)

        u = self._oriented(u)
        return Probability(side(u, w), side(u.flipped, w.flipped))

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return Kernel.reflected(FrankKernel(unfolded(self._given)), flips)


class FrankDerivatives(CountedDerivatives):
    def __init__(self, frailty: Frailty, theta: Node) -> None:
        super().__init__(frailty)
        self.theta, self.rest, self.log_gap = theta, ONE, -theta
        self.log_front, self.log_c = log(-expm1(-theta) / theta), log1mexp(theta)

    def _odds(self, u: Probability) -> tuple[Node, Node]:
        x = self.theta * u.p
        return log(expm1(-self.theta * u.q) / expm1(-x)) - x, log(self.theta / -expm1(-x)) - x
