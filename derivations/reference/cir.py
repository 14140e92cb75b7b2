"""The copula of a stationary CIR process, from the eigenfunctions of its generator."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import Ball
from .copula import Given, Levels, Reference
from .formula import Parameters, number
from .roots import crossing

_BITS, _MOST_TERMS = 400, 2000


@dataclass(eq=False)
class OfCir(Reference):
    """The CIR copula, as a series in Laguerre's polynomials and powers of the correlation."""

    shape: sp.Expr
    correlation: sp.Expr

    def __post_init__(self) -> None:
        self.dimension, self.cost = 2, 100

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        raise UnresolvedError("the reference's series takes no limit")

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        q, p = (number(x, parameters).value for x in (self.shape, self.correlation))
        if mp.prec > _BITS or p**_MOST_TERMS > mp.eps:
            raise UnresolvedError("the reference's series cancels, or converges too slowly")
        first, second = (_modes(q, u, k in given) for k, u in enumerate(levels))
        total, size, weight, small = mp.zero, mp.zero, mp.one, 0
        for n in range(2 * _MOST_TERMS):
            term = weight * next(first) * next(second)
            total, size, weight = total + term, size + abs(term), weight * p * (n + 1) / (n + q)
            if (small := (small + 1) * (abs(term) < size * mp.eps)) > 20:
                return Ball.of(total).widened(mp.mag(size) + 40 - mp.prec)
        raise UnresolvedError("the reference's series converges too slowly")


def _modes(q: Any, u: Any, is_given: bool) -> Any:
    """Laguerre's polynomials at the quantile of u, or their integrals against the law up to it."""

    def excess(z: Any) -> tuple[Any, Any]:
        x, side = mp.exp(z), 1 if u < 0.5 else -1
        tail = mp.gammainc(q, *((0, x) if side > 0 else (x, mp.inf)), regularized=True)
        return side * mp.log(tail / min(u, 1 - u)), x**q * mp.exp(-x) / mp.gamma(q) / tail

    x = mp.exp(crossing(excess, mp.log(q), mp.prec - 16))
    alpha, before, own = q - is_given, mp.zero, mp.one
    if not is_given:
        yield u
    weight = x**q * mp.exp(-x) / mp.gamma(q)
    for n in range(2 * _MOST_TERMS):
        yield own if is_given else weight * own / (n + 1)
        before, own = own, ((2 * n + 1 + alpha - x) * own - (n + alpha) * before) / (n + 1)
