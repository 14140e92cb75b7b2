"""The product copula."""

import sympy as sp

from markopula.codegen.graph import ZERO, Node, exp, product
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from ..archimedean import Archimedean
from ..copula import MOST_VARIABLES, Copula
from ..kernels.archimedean import Frailty
from ..kernels.base import Kernel
from ..kernels.many import Levels, ManyKernel


class Independence(Archimedean):
    """The independence copula, `u v`.

    Parameters
    ----------
    dim : int
        The number of variables, up to 100.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Independence().cdf("u", "v")
    u*v
    """

    title = "independence copula"
    _most_variables = MOST_VARIABLES

    def __init__(self, dim: int = 2) -> None:
        super().__init__(dim)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return self

    def generator(self, t: sp.Expr) -> sp.Expr:
        return -sp.log(t)

    def _frailty(self, *parameters: Node) -> Frailty:
        return Frailty(ZERO, lambda c, x: Probability.from_hazard(c * exp(x)))

    def _own_many_kernel(self) -> ManyKernel:
        return _ManyIndependent()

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


class _ManyIndependent(ManyKernel):
    conditions_in_doubles = True

    def cdf(self, *levels: Probability) -> Node:
        return product(u.p for u in levels)

    def log_pdf(self, *levels: Probability) -> Node:
        return ZERO

    def sample(self, count: int, draws: Draws) -> Levels:
        return [draws.uniform() for _ in range(count)]

    def conditionals(self, levels: Levels) -> Levels:
        return levels

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        return levels
