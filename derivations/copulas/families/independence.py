"""The product copula."""

import sympy as sp

from markopula.codegen.graph import ZERO, Node, exp
from markopula.codegen.numerics.special import Probability

from ..archimedean import Archimedean
from ..base import Copula
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel


class Independence(Archimedean):
    """The independence copula, `u v`.

    Parameters
    ----------
    dim : int
        The number of variables.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Independence().cdf("u", "v")
    u*v
    """

    title = "independence copula"

    def __init__(self, dim: int = 2) -> None:
        super().__init__(dim)

    def reflected(self, flips: tuple[bool, ...]) -> Copula:
        return self

    def generator(self, t: sp.Expr) -> sp.Expr:
        return -sp.log(t)

    def _frailty(self, *parameters: Node) -> Frailty:
        return Frailty(ZERO, lambda x: Probability.from_hazard(exp(x)))

    def _stable_kernel(self) -> Kernel:
        return IndependenceKernel()


class IndependenceKernel(Kernel):
    def cdf(self, u: Probability, v: Probability) -> Node:
        return u.p * v.p

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return ZERO

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return v

    def inverse(self, u: Probability, w: Probability) -> Probability:
        return w
