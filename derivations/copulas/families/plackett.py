"""Plackett's copula."""

from dataclasses import dataclass

import sympy as sp

from markopula.codegen.graph import Node, log, named, select, sqrt
from markopula.codegen.numerics.special import Probability

from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..family import Family
from ..kernels.base import Kernel


class Plackett(Family):
    """The Plackett copula, whose four quadrants have the odds ratio theta (Plackett 1965).

    Parameters
    ----------
    theta : number, str or sympy.Expr, optional
        Positive. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Plackett(4).blomqvist_beta()
    1/3
    """

    title = "Plackett copula"
    domain = {"theta": POSITIVE}

    def __init__(self, theta: Rate | None = None) -> None:
        super().__init__(theta=theta)

    def definition(self, u: sp.Expr, v: sp.Expr, theta: sp.Expr) -> sp.Expr:
        s = 1 + (theta - 1) * (u + v)
        return (
            u * v
            if theta == 1
            else (s - sp.sqrt(s**2 - 4 * theta * (theta - 1) * u * v)) / (2 * (theta - 1))
        )

    def closed_forms(self, theta: sp.Expr) -> dict[str, sp.Expr]:
        rho = (
            0
            if theta == 1
            else (theta + 1) / (theta - 1) - 2 * theta * sp.log(theta) / (theta - 1) ** 2
        )
        return {"spearman_rho": rho, "lower_tail": 0, "upper_tail": 0}

    def _stable_kernel(self, theta: Node) -> Kernel:
        return PlackettKernel(theta)


@dataclass
class PlackettKernel(Kernel):
    """Plackett's kernel. It writes the definition's root as `sqrt(k**2 + 4 theta v (1 - v))`."""

    theta: Node
    is_exact = True

    def _root(self, u: Probability, v: Probability) -> tuple[Node, Node]:
        k = named("k", v.flipped.minus(u) + self.theta * u.minus(v))
        return k, named("root", sqrt(k * k + 4 * self.theta * v.p * v.q))

    def cdf(self, u: Probability, v: Probability) -> Node:
        (_, root), theta = self._root(u, v), self.theta
        s = named("s", v.flipped.minus(u) + theta * (u.p + v.p))
        return select(s > 0, 2 * theta * u.p * v.p / (s + root), (root - s) / (2 * (1 - theta)))

    def pdf(self, u: Probability, v: Probability) -> Node:
        mixed = u.p * v.p + u.q * v.q + self.theta * (u.p * v.q + u.q * v.p)
        return self.theta * mixed / self._root(u, v)[1] ** 3

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        k, root = self._root(u, v)
        large = (root + abs(k)) / (2 * root)
        level = Probability(self.theta * v.p * v.q / (root * root * large), large)
        return Probability.choice(k > 0, level, level.flipped)
