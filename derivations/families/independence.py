"""The product copula."""

import sympy as sp

from markopula.codegen.graph import ZERO, Node, exp
from markopula.codegen.special import Level
from markopula.derivations.copulas.archimedean import Archimedean
from markopula.derivations.copulas.base import Copula
from markopula.derivations.machine.archimedean import Frailty
from markopula.derivations.machine.forms import Forms


class IndependenceForms(Forms):
    def cdf(self, u: Level, v: Level) -> Node:
        return u.p * v.p

    def log_pdf(self, u: Level, v: Level) -> Node:
        return ZERO

    def conditional(self, u: Level, v: Level) -> Level:
        return v

    def inverse(self, u: Level, w: Level) -> Level:
        return w


class Independence(Archimedean):
    """The independence copula, `u v`."""

    forms = IndependenceForms

    def __init__(self, dim: int = 2) -> None:
        super().__init__(dim)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return self

    def generator(self, t: sp.Expr) -> sp.Expr:
        return -sp.log(t)

    def _frailty(self, *parameters: Node) -> Frailty:
        return Frailty(ZERO, lambda x: Level.from_hazard(exp(x)))
