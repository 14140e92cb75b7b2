"""Clayton's copula."""

from collections.abc import Sequence
from dataclasses import dataclass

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
)
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import Probability, log1p_scaled, nonzero
from markopula.codegen.runtime.laws.frailties import _log_gamma

from ...symbolic.let import power_of_two
from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel
from ..kernels.frailty import Derivatives, Growth


class Clayton(Archimedean):
    """The Clayton copula, `max(u**-theta + v**-theta - 1, 0)**(-1 / theta)` (Clayton 1978).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        At least -1, and positive above two variables. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Clayton().kendall_tau()
    theta/(theta + 2)
    """

    title = "Clayton copula"
    domain = {"theta": sp.Interval(-1, sp.oo)}
    domain_above_two = {"theta": POSITIVE}
    _most_variables = MOST_VARIABLES

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        return self._given_values != (-1,)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        # The usual factor 1 / theta cancels in the copula, so it is left out.
        return -sp.log(t) if theta == 0 else t**-theta - 1

    def support(self, s: sp.Expr, theta: sp.Expr) -> sp.Basic:
        return sp.true if theta.is_nonnegative or self.dimension > 2 else s > -1

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        lower = sp.Piecewise((power_of_two(-1 / theta), theta > 0), (0, True)) if theta != 0 else 0
        return {"lower_tail": lower, "upper_tail": 0}

    def _frailty(self, *parameters: Node) -> Frailty:
        shape = 1 / parameters[0]
        return Frailty(
            log_frailty(_log_gamma, shape),
            lambda c, x: Probability.from_hazard(shape * log1p_scaled(c, x)),
        )

    def _derivatives(self, *parameters: Node) -> Derivatives:
        return ClaytonDerivatives(*parameters)

    def _stable_kernel(self, theta: Node) -> Kernel:
        return ClaytonKernel(theta)


class ClaytonKernel(Kernel):
    """Clayton's kernel: with `z = u**theta (v**-theta - 1)`, the cdf is `u (1 + z)**(-1/theta)`."""

    is_exact = True

    def __init__(self, theta: Node) -> None:
        self._given, self.theta, self.lacks_end_masses = theta, nonzero(theta), equal(theta, 0)

    def _z(self, x: Node, y: Node) -> Node:
        return named("z", -expm1(-self.theta * y) * exp(self.theta * (y - x)))

    def _sorted(self, u: Probability, v: Probability) -> tuple[Node, Node]:
        return maximum(u.hazard, v.hazard), minimum(u.hazard, v.hazard)

    def cdf(self, u: Probability, v: Probability) -> Node:
        z = self._z(*self._sorted(u, v))
        return select(z > -1, minimum(u.p, v.p) * exp(log1p(z) * (-1 / self.theta)), 0)

    def log_share(self, u: Probability, v: Probability) -> Node:
        x, y = self._sorted(u, v)
        z = self._z(x, y)
        return select(z > -1, (u.hazard - x) + log1p(z) * (-1 / self.theta), log(0))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        (x, y), theta = self._sorted(u, v), self.theta
        z = self._z(x, y)
        return select(
            z > -1, log1p(theta) + theta * (y - x) + (y - (2 + 1 / theta) * log1p(z)), log(0)
        )

    def conditional(self, u: Probability, v: Probability) -> Probability:
        """`P(V <= v | U = u)`. The smaller level goes first, or `1 + z` cancels for theta < 0."""
        (x, y), theta = self._sorted(u, v), self.theta
        z = self._z(x, y)
        hazard = (1 + 1 / theta) * log1p(z) + (1 + theta) * (x - u.hazard)
        return Probability.choice(z > -1, Probability.from_hazard(hazard), Probability.of(ZERO))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        z = expm1(self.theta / (1 + self.theta) * w.hazard)
        return Probability.from_hazard(log1p_scaled(z, self.theta * u.hazard) * (1 / self.theta))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return select(self.theta > 0, 1, 0), None

    def closed(self) -> Kernel:
        return Kernel.closed(_NearOne(self._given))

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return Kernel.reflected(_NearOne(self._given), flips)


class _NearOne(ClaytonKernel):
    """A slower kernel for edges and rotations, which keeps the digits of `1 - u` for theta < 0."""

    def inverse(self, u: Probability, w: Probability) -> Probability:
        theta, own = self.theta, self.theta * u.hazard
        rest = named("rest", exp(own + theta / (1 + theta) * w.hazard) - expm1(own))
        small = Probability.from_hazard(log(rest) * (1 / theta))
        return Probability.choice((theta < 0) & (rest < 0.5), small, super().inverse(u, w))


@dataclass
class ClaytonDerivatives(Derivatives):
    """The derivatives of `psi = (1 + theta s)**(-1 / theta)`, for the generator over theta."""

    theta: Node

    def generator(self, u: Probability) -> tuple[Node, Node]:
        x = self.theta * u.hazard
        return x + log(-expm1(-x) / self.theta), x + u.hazard

    def _log_base(self, log_s: Node) -> Node:
        return named("log_base", log1p_scaled(self.theta, log_s))

    def inverse(self, log_s: Node) -> Probability:
        return Probability.from_hazard(self._log_base(log_s) / self.theta)

    def log_factor(self, order: int, log_s: Node) -> Sequence[Node]:
        rising = (log1p(k * self.theta) for k in range(1, order))
        return *rising, -(order + 1 / self.theta) * self._log_base(log_s)

    def growth(self, order: Node, log_s: Node, log_step: Node) -> Growth:
        before, power = self._log_base(log_s), order + 1 / self.theta
        rise = named("rise", log1p_scaled(self.theta, log_step - before))
        return Growth(power * rise, rise, power * self.theta, ZERO, -(before + rise))
