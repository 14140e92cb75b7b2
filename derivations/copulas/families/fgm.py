"""The copula of Farlie, Gumbel and Morgenstern."""

from dataclasses import dataclass

import sympy as sp

from markopula.codegen.graph import Node, log
from markopula.codegen.numerics.special import Probability, tilted

from ...symbolic.parsing import Rate
from ..family import Family
from ..kernels.base import Kernel


class Fgm(Family):
    """The Farlie-Gumbel-Morgenstern copula, `u v (1 + theta (1 - u) (1 - v))`.

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        From -1 to 1. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Fgm().kendall_tau(), Fgm().spearman_rho()
    (2*theta/9, theta/3)
    """

    title = "Farlie-Gumbel-Morgenstern copula"
    domain = {"theta": sp.Interval(-1, 1)}

    def __init__(self, theta: Rate | None = None) -> None:
        super().__init__(theta=theta)

    def definition(self, u: sp.Expr, v: sp.Expr, theta: sp.Expr) -> sp.Expr:
        return u * v * (1 + theta * (1 - u) * (1 - v))

    def _stable_kernel(self, theta: Node) -> Kernel:
        return FgmKernel(theta)


@dataclass
class FgmKernel(Kernel):
    theta: Node
    is_exact = True

    def cdf(self, u: Probability, v: Probability) -> Node:
        return u.p * v.p * tilted(self.theta, 1 + u.q * v.q, u.p + v.p * u.q)

    def pdf(self, u: Probability, v: Probability) -> Node:
        return tilted(self.theta, 2 * (u.p * v.p + u.q * v.q), 2 * (u.p * v.q + u.q * v.p))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        def side(u: Probability, v: Probability) -> Node:
            return v.p * tilted(self.theta, v.p + 2 * u.q * v.q, v.p + 2 * u.p * v.q)

        return Probability(side(u, v), side(u.flipped, v.flipped))
