"""Expectations over the factors, backwards through the stretches between the events."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import sympy as sp

from ...symbolic.steps import Steps
from .factor import Cir, Span

# A rate's constant, and then its coefficient of each factor.
Affine = tuple[sp.Expr, ...]
# A polynomial in the factors' levels, as a map from their powers to the coefficient.
Polynomial = Mapping[tuple[int, ...], sp.Expr]


class Stretch(NamedTuple):
    """One interval's term in a path: `exp(-integral of rate)`, times `event` at the interval's end.

    It is multiplied by `powers` of the length, and of each factor's integral.
    """

    rate: Affine
    powers: tuple[int, ...]
    event: Affine


class Expectations:
    """Expectations over the factors, given a `history` of (length, stretch) pairs before time 0."""

    def __init__(self, factors: Sequence[Cir], history: Sequence[tuple[sp.Expr, Stretch]]) -> None:
        self.steps, self._factors, self._history = Steps(), factors, tuple(history)
        self._span = cache(lambda k, *rest: Span(factors[k], self.steps, *rest))
        self.of = cache(self._conditional)
        self.evidence = self._backwards(self._history)

    def _conditional(self, path: tuple[tuple[sp.Expr, Stretch], ...]) -> sp.Expr:
        """The expectation of a product of stretches, given the history.

        A power of a factor's integral comes from differentiating in that factor's coefficient.
        """
        marked, orders, scale = [], [], sp.S.One
        for length, stretch in path:
            rate = list(stretch.rate)
            for k, power in enumerate(stretch.powers):
                if k and power:
                    rate[k] = self.steps.fresh("q", rate[k])
                    orders += [rate[k]] * power
            scale *= length ** stretch.powers[0]
            marked.append((length, stretch._replace(rate=tuple(rate))))
        weight, exponent = self._backwards((*self._history, *marked))
        value = weight / self.evidence[0] * sp.exp(self.evidence[1] - exponent)
        for symbol in orders:
            value = -self.steps.derivative(value, symbol)
        return scale * value

    def named(self, path: tuple[tuple[sp.Expr, Stretch], ...]) -> sp.Expr:
        """The expectation of the path as a named step, so that many sums can share it."""
        return self.steps.name("E", self.of(path))

    def _backwards(self, path: Sequence[tuple[sp.Expr, Stretch]]) -> tuple[sp.Expr, sp.Expr]:
        """The expectation of the path as `w exp(-x)`, returned as (w, x).

        It works backwards: the rest of the path is always a polynomial times an exponential.
        """
        count, exponent = len(self._factors), sp.S.Zero
        slopes: list[sp.Expr] = [sp.S.Zero] * count
        ahead: Polynomial = {(0,) * count: sp.S.One}
        for length, (rate, _, event) in reversed(path):
            ahead, exponent = _times(ahead, event), exponent + rate[0] * length
            for k in range(count):
                if rate[k + 1] != 0 or slopes[k] != 0 or any(powers[k] for powers in ahead):
                    span = self._span(k, length, rate[k + 1], slopes[k])
                    ahead, slopes[k] = self._carried(ahead, k, span), span.slope
                    exponent += span.constant
        starts = [factor._terms["start"] for factor in self._factors]
        terms = (c * sp.Mul(*map(pow, starts, powers)) for powers, c in ahead.items())
        return sp.Add(*terms), sp.Add(exponent, *map(sp.Mul, slopes, starts))

    def _carried(self, ahead: Polynomial, k: int, span: Span) -> Polynomial:
        found = defaultdict[tuple[int, ...], sp.Expr](partial(sp.Integer, 0))
        for powers, c in ahead.items():
            for power, share in enumerate(span.moment(powers[k])):
                found[*powers[:k], power, *powers[k + 1 :]] += c * share
        return {powers: self.steps.name("p", c) if c.is_Add else c for powers, c in found.items()}


def _times(polynomial: Polynomial, rate: Affine) -> Polynomial:
    found = defaultdict[tuple[int, ...], sp.Expr](partial(sp.Integer, 0))
    for powers, c in polynomial.items():
        for k, part in enumerate(rate):
            if part != 0:
                found[tuple(x + (j == k) for j, x in enumerate(powers, 1))] += c * part
    return found
