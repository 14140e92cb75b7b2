"""The copula of Ali, Mikhail and Haq."""

from dataclasses import dataclass

import sympy as sp

from markopula.codegen.graph import ONE, Node, constant, exp, expm1, log, log1p, named, select
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import Probability, nonzero, tilted
from markopula.codegen.runtime.laws.frailties import _log_geometric

from ...symbolic.exact.special_functions import polylog
from ...symbolic.parsing import Rate
from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES
from ..kernels.archimedean import Frailty, NotZero
from ..kernels.base import Kernel
from ..kernels.frailty import CountedDerivatives


class Amh(Archimedean):
    """The Ali-Mikhail-Haq copula, `u v / (1 - theta (1 - u) (1 - v))` (1978).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        From -1 to 1, and not negative above two variables. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Amh(1).kendall_tau()
    1/3
    """

    title = "Ali-Mikhail-Haq copula"
    domain = {"theta": sp.Interval(-1, 1)}
    domain_above_two = {"theta": sp.Interval(0, 1)}
    _most_variables = MOST_VARIABLES

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return 1 / t - 1 if theta == 1 else sp.log((1 - theta) / t + theta)

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        tails = {
            "lower_tail": sp.Piecewise((sp.S.Half, sp.Eq(theta, 1)), (0, True)),
            "upper_tail": 0,
        }
        if theta == 0:
            return tails
        vanishing = 0 if theta == 1 else (1 - theta) * sp.log(1 - theta)
        dilogarithm = 12 * (1 + theta) * polylog(2, theta)
        return tails | {
            "kendall_tau": 1 - 2 * (theta + (1 - theta) * vanishing) / (3 * theta**2),
            "spearman_rho": (dilogarithm - 24 * vanishing) / theta**2 - 3 * (theta + 12) / theta,
        }

    def _off_poles(self, *parameters: sp.Expr) -> tuple[sp.Expr, ...]:
        return (1 - NotZero(1 - parameters[0]),)

    def _frailty(self, *parameters: Node) -> Frailty:
        success = nonzero(1 - parameters[0])
        return Frailty(
            log_frailty(_log_geometric, success),
            lambda c, x: Probability.from_hazard(log1p(expm1(c * exp(x)) / success)),
        )

    def _derivatives(self, *parameters: Node) -> CountedDerivatives:
        return AmhDerivatives(self._frailty(*parameters), *parameters)

    def _stable_kernel(self, theta: Node) -> Kernel:
        return AmhKernel(theta)


@dataclass
class AmhKernel(Kernel):
    theta: Node
    is_exact = True

    def __post_init__(self) -> None:
        self.lacks_end_masses = self.theta < 1

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return ONE, None

    def _one_less(self, z: Node, complement: Node) -> Node:
        """`1 - theta z` without cancellation, where `complement` is `1 - z`."""
        return tilted(-self.theta, 1 + z, complement)

    def _denominator(self, u: Probability, v: Probability) -> Node:
        return named("denominator", self._one_less(u.q * v.q, u.p + v.p * u.q))

    def cdf(self, u: Probability, v: Probability) -> Node:
        return u.p * v.p / self._denominator(u, v)

    def pdf(self, u: Probability, v: Probability) -> Node:
        theta = self.theta
        positive = self._one_less(u.q, u.p) * self._one_less(v.q, v.p) + theta * u.p * v.p
        negative = (1 + theta) - theta * (2 * u.q + v.q + u.p * v.q - theta * u.q * v.q)
        return select(theta < 0, negative, positive) / self._denominator(u, v) ** 3

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        theta, far = self.theta, self._one_less(u.q**2, u.p * (1 + u.q))
        positive = self._one_less(u.q, u.p) ** 2 + theta * v.p * far
        above = select(theta < 0, (1 + theta) - theta * (2 * u.q + v.q * far), positive)
        square = self._denominator(u, v) ** 2
        return Probability(v.p * self._one_less(v.q, v.p) / square, v.q * above / square)


class AmhDerivatives(CountedDerivatives):
    def __init__(self, frailty: Frailty, theta: Node) -> None:
        super().__init__(frailty)
        self.theta, self.gap, self.rest = theta, nonzero(1 - theta), constant(2)
        self.log_front, self.log_c, self.log_gap = log(self.gap), log(theta), log(self.gap)

    def _odds(self, u: Probability) -> tuple[Node, Node]:
        return log(self.gap * u.q / u.p), u.hazard - log1p(self.theta / self.gap * u.p)
