"""Gumbel's copula."""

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
    variable,
)
from markopula.codegen.numerics.draws import log_frailty
from markopula.codegen.numerics.special import Probability, log1p_scaled
from markopula.codegen.program import refine
from markopula.codegen.runtime.laws.frailties import _log_stable

from ...symbolic.exact.integrals import unit_integral
from ...symbolic.parsing import Rate
from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel
from ..kernels.frailty import Derivatives, Growth


class Gumbel(Archimedean):
    """The Gumbel copula, `exp(-((-log u)**theta + (-log v)**theta)**(1 / theta))` (Gumbel 1960).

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
    >>> Gumbel(2).upper_tail()
    2 - sqrt(2)
    """

    title = "Gumbel copula"
    domain = {"theta": sp.Interval(1, sp.oo)}
    _most_variables = MOST_VARIABLES

    def __init__(self, theta: Rate | None = None, dim: int = 2) -> None:
        super().__init__(dim, theta=theta)

    def generator(self, t: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return (-sp.log(t)) ** theta

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        # It is an extreme-value copula too.
        power, t = 2 ** (1 / theta), sp.Dummy("t")
        pickands = (t**theta + (1 - t) ** theta) ** (1 / theta)
        return {
            "spearman_rho": 12 * unit_integral(1 / (1 + pickands) ** 2, t, sp.S.Half) - 3,
            "spearman_footrule": 6 / (power + 1) - 2,
            "lower_tail": 0,
            "upper_tail": 2 - power,
        }

    def _frailty(self, *parameters: Node) -> Frailty:
        alpha = 1 / parameters[0]
        return Frailty(
            log_frailty(_log_stable, alpha),
            lambda c, x: Probability.from_hazard(exp(alpha * (log(c) + x))),
        )

    def _derivatives(self, *parameters: Node) -> Derivatives:
        return GumbelDerivatives(*parameters)

    def _stable_kernel(self, theta: Node) -> Kernel:
        return GumbelKernel(theta)


class GumbelKernel(Kernel):
    """The cdf is `exp(-A)`, where A is the theta-norm of `x = -log u` and `y = -log v`."""

    is_exact = True

    def __init__(self, theta: Node) -> None:
        self.theta, self.lacks_end_masses = theta, equal(theta, 1)

    def _norm(self, u: Probability, v: Probability) -> tuple[Node, Node, Node, Node]:
        """The larger of x and y, the log of their ratio, log(A / larger), and A - larger."""
        larger = named("larger", maximum(u.hazard, v.hazard))
        ratio = named("log_ratio", log(minimum(u.hazard, v.hazard) / larger))
        growth = named("growth", log1p(exp(self.theta * ratio)) * (1 / self.theta))
        return larger, ratio, growth, named("excess", larger * expm1(growth))

    def cdf(self, u: Probability, v: Probability) -> Node:
        return minimum(u.p, v.p) * exp(-self._norm(u, v)[3])

    def log_share(self, u: Probability, v: Probability) -> Node:
        larger, _, _, excess = self._norm(u, v)
        return (u.hazard - larger) - excess

    def _log_pdf_parts(self, u: Probability, v: Probability) -> tuple[Node, Node]:
        (larger, ratio, growth, excess), delta = self._norm(u, v), self.theta - 1
        return minimum(u.hazard, v.hazard) - excess + delta * (ratio - 2 * growth), delta / (
            larger + excess
        )

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        exponent, correction = self._log_pdf_parts(u, v)
        return exponent + log1p(correction)

    def pdf(self, u: Probability, v: Probability) -> Node:
        exponent, correction = self._log_pdf_parts(u, v)
        # At independence the exponent is only rounding error. The factor is worked out once a call.
        half = exp(exponent * select(equal(self.theta, 1), 0, 0.5))
        return (1 + correction) * half * half

    def conditional(self, u: Probability, v: Probability) -> Probability:
        larger, ratio, growth, excess = self._norm(u, v)
        over_x = select(u.hazard < larger, growth - ratio, growth)
        return Probability.from_hazard(excess + (larger - u.hazard) + (self.theta - 1) * over_x)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The v at which `conditional` is w, by Halley's method in `g = log(A / x)`.

        The equation is `x expm1(g) + (theta - 1) g = -log w`.
        """
        g, x, target = map(variable, ("growth", "x", "target"))
        delta, grown = self.theta - 1, x * expm1(g)
        residual, slope = (
            named("residual", grown + delta * g - target),
            named("slope", grown + x + delta),
        )
        step = named("step", residual * slope / (slope * slope - residual * (grown + x) / 2))
        seed = minimum(w.hazard / (u.hazard + delta), log1p(w.hazard / u.hazard))
        (growth,) = refine(
            "gumbel_step",
            "One Halley step towards the conditional quantile.",
            state={g: (seed, g - step)},
            given={x: u.hazard, target: w.hazard},
            unsettled=abs(step) > 1e-6 * minimum(g, 1),
        )
        return Probability.from_hazard(
            u.hazard * exp(growth + log(-expm1(-self.theta * growth)) * (1 / self.theta))
        )

    def end_masses(self) -> tuple[Node | None, Node | None]:
        return ONE, ZERO


class GumbelDerivatives(Derivatives):
    """The derivatives of Gumbel's psi. Their polynomial is in `theta / s**(1 / theta)`."""

    is_stable = True

    def __init__(self, theta: Node) -> None:
        self.theta, self.alpha, self.rest = theta, 1 / theta, (theta - 1) / theta

    def generator(self, u: Probability) -> tuple[Node, Node]:
        size = log(u.hazard)
        return self.theta * size, log(self.theta) + (self.theta - 1) * size + u.hazard

    def inverse(self, log_s: Node) -> Probability:
        return Probability.from_hazard(exp(self.alpha * log_s))

    def log_factor(self, order: int, log_s: Node) -> Sequence[Node]:
        return -exp(self.alpha * log_s), -order * log(self.theta), -order * self.rest * log_s

    def log_argument(self, log_s: Node) -> Node:
        return log(self.theta) - self.alpha * log_s

    def growth(self, order: Node, log_s: Node, log_step: Node) -> Growth:
        rise = named("rise", log1p_scaled(ONE, log_step - log_s))
        norm, each = exp(self.alpha * log_s), self.alpha * rise
        excess = named("excess", norm * expm1(each))
        rate = self.alpha * (norm + excess) + order * self.rest
        return Growth(excess + order * self.rest * rise, each, rate, self.alpha, -(log_s + rise))
