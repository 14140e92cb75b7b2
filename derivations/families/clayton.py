"""Clayton's copula."""

from collections.abc import Sequence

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
    select,
)
from markopula.codegen.special import Level, log1p_scaled, nonzero
from markopula.derivations.copulas.archimedean import Archimedean
from markopula.derivations.copulas.family import POSITIVE
from markopula.derivations.formulas import power_of_two
from markopula.derivations.machine.archimedean import Frailty
from markopula.derivations.machine.draws import log_frailty
from markopula.derivations.machine.forms import Forms
from markopula.derivations.rates import Rate


class ClaytonForms(Forms):
    """With `z = u**theta (v**-theta - 1)`, the cdf is `u (1 + z)**(-1 / theta)`."""

    def __init__(self, theta: Node) -> None:
        self._given, self.theta, self.lacks_end_masses = theta, nonzero(theta), equal(theta, 0)

    def _z(self, x: Node, y: Node) -> Node:
        return named("z", -expm1(-self.theta * y) * exp(self.theta * (y - x)))

    def _sorted(self, u: Level, v: Level) -> tuple[Node, Node]:
        return maximum(u.hazard, v.hazard), minimum(u.hazard, v.hazard)

    def cdf(self, u: Level, v: Level) -> Node:
        z = self._z(*self._sorted(u, v))
        return select(z > -1, minimum(u.p, v.p) * exp(log1p(z) * (-1 / self.theta)), 0)

    def log_pdf(self, u: Level, v: Level) -> Node:
        (x, y), theta = self._sorted(u, v), self.theta
        z = self._z(x, y)
        return select(
            z > -1, log1p(theta) + theta * (y - x) + (y - (2 + 1 / theta) * log1p(z)), log(0)
        )

    def conditional(self, u: Level, v: Level) -> Level:
        """For a negative theta, `1 + z` keeps its digits only with the smaller level first."""
        (x, y), theta = self._sorted(u, v), self.theta
        z = self._z(x, y)
        hazard = (1 + 1 / theta) * log1p(z) + (1 + theta) * (x - u.hazard)
        return Level.choice(z > -1, Level.from_hazard(hazard), Level.of(ZERO))

    def inverse(self, u: Level, w: Level) -> Level:
        z = expm1(self.theta / (1 + self.theta) * w.hazard)
        return Level.from_hazard(log1p_scaled(z, self.theta * u.hazard) * (1 / self.theta))

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return select(self.theta > 0, 1, 0), None

    def closed(self) -> Forms:
        return Forms.closed(_NearOne(self._given))

    def reflected(self, flips: Sequence[bool]) -> Forms:
        return Forms.reflected(_NearOne(self._given), flips)


class _NearOne(ClaytonForms):
    """Slower, but it keeps the digits of `1 - u` for a negative theta, for edges and rotations."""

    def inverse(self, u: Level, w: Level) -> Level:
        theta, own = self.theta, self.theta * u.hazard
        rest = named("rest", exp(own + theta / (1 + theta) * w.hazard) - expm1(own))
        small = Level.from_hazard(log(rest) * (1 / theta))
        return Level.choice((theta < 0) & (rest < 0.5), small, super().inverse(u, w))


class Clayton(Archimedean):
    """The Clayton copula, `max(u**-theta + v**-theta - 1, 0)**(-1 / theta)` (Clayton 1978).

    >>> Clayton().kendall_tau()
    theta/(theta + 2)
    """

    domain = {"theta": sp.Interval(-1, sp.oo)}
    domain_above_two = {"theta": POSITIVE}
    forms = ClaytonForms

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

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
            log_frailty("gamma", shape), lambda x: Level.from_hazard(shape * log1p_scaled(ONE, x))
        )
