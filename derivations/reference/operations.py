"""Copulas that are made of other copulas, from the references of those parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import to_rational

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import ZERO, Ball, resolved
from .copula import Given, Levels, Reference
from .formula import Parameters, number
from .integrals import integral
from .roots import UNIT

# Over this much of the log odds, the weight of a tail falls by 18 digits.
_TAIL = 42


@dataclass(eq=False)
class Transposed(Reference):
    inner: Reference

    def __post_init__(self) -> None:
        self.dimension, self.cost = 2, self.inner.cost
        self.slowness = self.inner.slowness
        self.corners = [corner[::-1] for corner in self.inner.corners]

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        return self.inner.anywhere(levels[::-1], tuple(sorted(1 - k for k in given)), parameters)

    limit = derivative

    def measure(self, name: str, pair: tuple[int, int], parameters: Parameters) -> Any:
        return self.inner.measure(name, (1 - pair[0], 1 - pair[1]), parameters)

    def reflected(self, flips: Sequence[bool]) -> Reference:
        return Transposed(self.inner.reflected(flips[::-1]))

    def jumps(self, index: int, u: Any, parameters: Parameters) -> list[Levels]:
        return [point[::-1] for point in self.inner.jumps(1 - index, u, parameters)]


@dataclass(eq=False)
class Within(Reference):
    """The copula of some of another's variables."""

    inner: Reference
    kept: Sequence[int]

    def __post_init__(self) -> None:
        self.dimension, self.cost = len(self.kept), self.inner.cost

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        own = dict(zip(self.kept, levels, strict=True))
        at = tuple(own.get(k, mp.one) for k in range(self.inner.dimension))
        return self.inner.derivative(at, tuple(sorted(self.kept[k] for k in given)), parameters)


@dataclass(eq=False)
class Mixed(Reference):
    parts: Sequence[Reference]
    weights: Sequence[sp.Expr]

    def __post_init__(self) -> None:
        self.dimension, self.cost = self.parts[0].dimension, sum(x.cost for x in self.parts)
        self.slowness = max(part.slowness for part in self.parts)
        self.is_estimated = any(part.is_estimated for part in self.parts)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        terms = (
            number(weight, parameters) * part.anywhere(levels, given, parameters)
            for weight, part in zip(self.weights, self.parts, strict=True)
        )
        return reduce(add, terms)

    limit = derivative

    def reflected(self, flips: Sequence[bool]) -> Reference:
        return Mixed([part.reflected(flips) for part in self.parts], self.weights)

    def jumps(self, index: int, u: Any, parameters: Parameters) -> list[Levels]:
        return [point for part in self.parts for point in part.jumps(index, u, parameters)]

    def estimate(self, levels: Sequence[float], parameters: Parameters) -> tuple[float, float]:
        weights = [float(number(weight, parameters).value) for weight in self.weights]
        value, error = np.dot(weights, [part.estimate(levels, parameters) for part in self.parts])
        return value, error


@dataclass(eq=False)
class AfterShuffle(Reference):
    """The Markov product of a shuffle of Min and a copula, which moves that copula's strips.

    Each strip is its left end, its bottom, its width, and whether it falls.
    """

    strips: Sequence[tuple[sp.Expr, sp.Expr, sp.Expr, bool]]
    other: Reference

    def __post_init__(self) -> None:
        self.dimension, self.cost = 2, self.other.cost * (len(self.strips) + 1)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        u, total = sp.Rational(*map(int, to_rational(levels[0]._mpf_))), ZERO

        def below(t: sp.Rational) -> Ball:
            # Twice the bits make the rounding of a fraction negligible, short of a jump.
            level = mp.fdiv(t.p, t.q, prec=2 * mp.prec + t.q.bit_length())
            found = self.other.anywhere((level, levels[1]), given, parameters)
            return found if t in (0, 1) else found.widened(found.size - mp.prec)

        for left, bottom, width, falls in self.strips:
            covered = min(max(u - left, 0), width)
            start, end = (bottom + width - x if falls else bottom + x for x in (0, covered))
            if 0 in given:
                is_within = left <= u < left + width or u == left + width == 1
                total += below(end) if is_within else ZERO
            elif covered:
                total += below(max(start, end)) - below(min(start, end))
        return total

    limit = derivative


@dataclass(eq=False)
class Product(Reference):
    """The Markov product: the integral of `A_2(u, t) B_1(t, v)` over t."""

    first: Reference
    second: Reference
    _known: dict[Any, Ball] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.dimension, self.cost = 2, 1000 * (self.first.cost + self.second.cost)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        key = levels, given, tuple(parameters.items())
        if key not in self._known:
            self._known[key] = self._integral(levels, given, parameters)
        return self._known[key]

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        raise UnresolvedError("the reference is too slow to take a limit")

    def _integral(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        (u, v), sides = levels, ((0, 1) if 0 in given else (1,), (0, 1) if 1 in given else (0,))

        def integrand(z: Any) -> Any:
            """The integrand as a function of z, the log odds of t."""
            t = UNIT.point(z) if z < 0 else mp.fsub(1, UNIT.point(-z), exact=True)
            left = partial(self.first.anywhere, (u, t), sides[0], parameters)
            right = partial(self.second.anywhere, (t, v), sides[1], parameters)
            return resolved(lambda: left() * right()).value * UNIT.slope(t)

        # The factors are steepest, or jump, where t meets the other level or its complement.
        cuts = {u, v, 1 - u, 1 - v, *(t for _, t in self.first.jumps(0, u, parameters))}
        cuts |= {t for t, _ in self.second.jumps(1, v, parameters)}
        places = sorted(UNIT.place(t) for t in cuts if 0 < t < 1)
        ends = [places[0] - _TAIL, *places, places[-1] + _TAIL]
        return Ball.of(integral(integrand, ends), mp.prec - 16)
