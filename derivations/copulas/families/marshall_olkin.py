"""The copula of Marshall and Olkin."""

from dataclasses import dataclass

import sympy as sp

from markopula.codegen.graph import INFINITY, Node, equal, exp, log1p, maximum, minimum, select
from markopula.codegen.numerics.special import Probability

from ...symbolic.parsing import Rate
from ..extreme_value import ExtremeValue
from ..kernels.base import Kernel, on_edge


class MarshallOlkin(ExtremeValue):
    """The Marshall-Olkin copula, `min(u**(1 - alpha1) v, u v**(1 - alpha2))` (1967).

    Parameters
    ----------
    alpha1, alpha2 : number, str or sympy.Expr, optional
        From 0 to 1. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> MarshallOlkin("1/2", "1/2").kendall_tau()
    1/3
    """

    title = "Marshall-Olkin copula"
    domain = {"alpha1": sp.Interval(0, 1), "alpha2": sp.Interval(0, 1)}
    has_density = False

    def __init__(self, alpha1: Rate | None = None, alpha2: Rate | None = None) -> None:
        super().__init__(alpha1=alpha1, alpha2=alpha2)

    def pickands(self, t: sp.Expr, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        return 1 - sp.Piecewise((a * (1 - t), a * (1 - t) < b * t), (b * t, True))

    def closed_forms(self, a: sp.Expr, b: sp.Expr) -> dict[str, sp.Expr]:
        if a * b == 0:
            return {}
        return {
            "kendall_tau": a * b / (a + b - a * b),
            "spearman_rho": 3 * a * b / (2 * a + 2 * b - a * b),
            "upper_tail": sp.Min(a, b),
            "lower_tail_order": 2 - sp.Min(a, b),
            "upper_tail_order": sp.Piecewise((2, sp.Eq(a * b, 0)), (1, True)),
            "spearman_footrule": 2 * sp.Min(a, b) / (3 - sp.Min(a, b)),
            "chatterjee_xi": 2 * a**2 * b / (3 * a + b - 2 * a * b),
        }

    def _stable_kernel(self, alpha1: Node, alpha2: Node) -> Kernel:
        return MarshallOlkinKernel(alpha1, alpha2)


@dataclass
class MarshallOlkinKernel(Kernel):
    """The cdf is `u v exp(min(alpha x, beta y))`, and V has an atom where the two are equal."""

    alpha: Node
    beta: Node
    is_exact = True

    def swapped(self) -> Kernel:
        return MarshallOlkinKernel(self.beta, self.alpha)

    def closed(self) -> Kernel:
        """This kernel itself, which already holds on the edges."""
        return self

    def _is_below_atom(self, u: Probability, v: Probability) -> Node:
        return (_power(self.alpha, u) < _power(self.beta, v)) | equal(self.alpha, 0)

    def cdf(self, u: Probability, v: Probability) -> Node:
        return minimum(v.p * exp(-_power(1 - self.alpha, u)), u.p * exp(-_power(1 - self.beta, v)))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        pairs = (self.alpha, u), (self.beta, v)
        sides = (select(k < 1, log1p(-k) + _power(k, w), -INFINITY) for k, w in pairs)
        return select(self._is_below_atom(u, v), *sides)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        below = v.hazard - _power(self.alpha, u) - log1p(-self.alpha)
        hazard = select(self._is_below_atom(u, v), below, _power(1 - self.beta, v))
        return Probability.choice(on_edge(v), v, Probability.from_hazard(hazard))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        own = _power(self.alpha, u)
        atom, above = select(own > 0, own / self.beta, 0), w.hazard / (1 - self.beta)
        below = select(self.alpha < 1, w.hazard + own + log1p(-self.alpha), 0)
        hazard = select(above < atom, above, maximum(atom, below))
        return Probability.choice(
            on_edge(w), w, Probability.from_hazard(select(self.beta > 0, hazard, above))
        )


def _power(exponent: Node, level: Probability) -> Node:
    """`-log(level**exponent)`, which is 0 for the exponent 0 even at the level 0."""
    return select(exponent > 0, exponent * level.hazard, 0)
