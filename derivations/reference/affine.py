"""A chain on factors: its paths in exact fractions, and each factor by its Riccati equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import prod
from typing import Any

import flint
import sympy as sp
from flint import arb, fmpq

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .chain import Definition, Event, Laws, Status
from .formula import Parameters
from .riccati import LOST_BITS, solved

# A leg is `I**power exp(-rate I)`, in the integral I of one factor over one stretch of time. It
# holds the rate, the power, and whether the factor's level at the end multiplies that.
Leg = tuple[Any, int, bool]
# The weight of each state, with a leg for each stretch and factor in turn.
Paths = Mapping[tuple[int, tuple[Leg, ...]], Any]
_MOST_BITS = 4000


@dataclass(frozen=True, eq=False)
class AffineDefinition(Definition):
    """A chain whose generator is a sum of commuting matrices, each times 1 or a factor.

    `history` holds each stretch before time 0: its length, exit rate and last event's rate.
    """

    factors: Mapping[sp.Symbol, Sequence[sp.Expr]]
    history: Sequence[Sequence[sp.Expr]]
    is_constant = False

    def laws(self, parameters: Parameters) -> Laws:
        return _AffineLaws(self, parameters)

    @property
    def slowness(self) -> float:
        return 8

    @property
    def cost(self) -> float:
        firms = min(len(self.defaulted), 3)
        return 0.5 * 6.0 ** (firms - 1) * 3.0 ** len(self.history) * max(len(self.jumps) / 8, 1)


class _AffineLaws(Laws):
    def __init__(self, definition: AffineDefinition, parameters: Parameters) -> None:
        self._remember()
        self._parameters, self._symbols = parameters, tuple(definition.factors)
        self.defaulted, self._count = definition.defaulted, len(definition.factors) + 1
        self._terms = [tuple(map(self._exact, x)) for x in definition.factors.values()]
        rows = [{j: self._parts(q) for j, q in row.items()} for row in definition.jumps]
        self._matrices = [
            [{j: own[k] for j, own in row.items() if own[k]} for row in rows]
            for k in range(self._count)
        ]
        self._start: Paths = {(i, ()): self._exact(p) for i, p in definition.start.items()}
        self._lengths = [self._exact(length) for length, _, _ in definition.history]
        self._history: list[tuple[Any, tuple[Leg, ...]]] = [(fmpq(1), ())]
        for _, rate, event in definition.history:
            exits, causes = self._parts(rate), [x for x in enumerate(self._parts(event)) if x[1]]
            self._history = [
                (weight * share, (*legs, *((q, 0, j == k) for j, q in enumerate(exits))))
                for weight, legs in self._history
                for k, share in causes
            ]
        self._spread, self._paths = cache(self._from_state), cache(self._find_paths)
        self._evidence = cache(lambda bits: self._sum({(): fmpq(1)}, []))

    def _exact(self, value: sp.Expr) -> Any:
        """The value as an exact fraction, so that equal exit rates are known to be equal."""
        known = {x: self._parameters[x.name] for x in value.free_symbols}
        value = value.xreplace({x: _rational(mp.mpf(y)) for x, y in known.items()})
        value = value if value.is_Rational else sp.Rational(value.evalf(60))
        return fmpq(value.p, value.q)

    def _parts(self, rate: sp.Expr) -> list[Any]:
        corners = ({x: sp.Integer(x == one) for x in self._symbols} for one in (0, *self._symbols))
        first, *rest = (self._exact(rate.xreplace(corner)) for corner in corners)
        return [first, *(x - first for x in rest)]

    @property
    def unit(self) -> float:
        """The time scale, from the larger of each factor's initial value and long-run mean."""
        levels = [1, *(max(x, mean + rate * size / k) for x, k, mean, _, rate, size in self._terms)]
        exits = ([sum(row.values()) for row in matrix] for matrix in self._matrices)
        fastest = max(sum(map(prod, zip(x, levels, strict=True))) for x in zip(*exits, strict=True))
        return 1 / float(arb(fastest or 1))

    def _from_state(self, k: int, i: int) -> Mapping[tuple[int, Any, int], Any]:
        """Row i of the exponential of matrix k times I, by state, rate and power of I."""
        row = self._matrices[k][i]
        own, found = sum(row.values(), fmpq(0)), defaultdict[Any, Any](fmpq)
        found[i, own, 0] += 1
        for m, q in row.items():
            for (j, rate, power), c in self._spread(k, m).items():
                if rate == own:
                    found[j, own, power + 1] += q * c / (power + 1)
                    continue
                # The convolution with this state's own decay, by parts.
                for lower in range(power, -1, -1):
                    c = c / (own - rate)
                    found[j, rate, lower] += q * c
                    c = -c * (lower or 1)
                found[j, own, 0] += q * c
        return {key: c for key, c in found.items() if c}

    def _moved(self, paths: Paths, is_empty: bool) -> Paths:
        for k in range(self._count):
            found = defaultdict[Any, Any](fmpq)
            for (i, legs), weight in paths.items():
                ends = {(i, fmpq(0), 0): 1} if is_empty else self._spread(k, i)
                for (j, rate, power), c in ends.items():
                    found[j, (*legs, (rate, power, False))] += weight * c
            paths = found
        return paths

    def _entering(self, paths: Paths, states: frozenset[int]) -> Iterator[tuple[Any, Any]]:
        for (i, legs), weight in paths.items():
            for k, matrix in enumerate(self._matrices) if i not in states else ():
                place = len(legs) - self._count + k
                marked = *legs[:place], (*legs[place][:2], True), *legs[place + 1 :]
                yield from (((j, marked), weight * q) for j, q in matrix[i].items() if j in states)

    def _find_paths(self, *asked: tuple[frozenset[int], Status, bool]) -> Mapping[Any, Any]:
        """The weight of each sequence of legs, over the paths that meet each status in turn.

        Each of `asked` is a set of states, a status, and whether its stretch has no length.
        """
        paths = self._start
        for states, status, is_empty in asked:
            paths, kept = self._moved(paths, is_empty), defaultdict[Any, Any](fmpq)
            inside = (
                x for x in paths.items() if (x[0][0] in states) == (status is Status.DEFAULTED)
            )
            for key, x in self._entering(paths, states) if status is Status.DEFAULTING else inside:
                kept[key] += x
            paths = kept
        found = defaultdict[Any, Any](fmpq)
        for (_, legs), weight in paths.items():
            found[legs] += weight
        return {legs: weight for legs, weight in found.items() if weight}

    def weight(self, *events: Event) -> Any:
        ordered = sorted(events, key=lambda event: event[0])
        return self._value([(t, frozenset(self.defaulted[k]), x) for t, k, x in ordered])

    def within(self, t: Any, states: Collection[int]) -> Any:
        return self._value([(t, frozenset(states), Status.DEFAULTED)])

    def _margin(self, firm: int, t: Any) -> tuple[Any, ...]:
        return tuple(self.weight((t, firm, status)) for status in Status)

    def _value(self, events: Sequence[tuple[Any, frozenset[int], Status]]) -> Any:
        """The events' probability or density, at a precision that rises to outlast cancellation."""
        times = [mp.zero, *(mp.mpf(event[0]) for event in events)]
        lengths = [mp.fsub(b, a, exact=True) for a, b in pairwise(times)]
        paths = self._paths(*((*x[1:], not t) for x, t in zip(events, lengths, strict=True)))
        orders = (sum(x[1] + x[2] for x in legs) for legs in paths)
        bits = mp.prec + LOST_BITS + (max(orders, default=0) + len(self._lengths)) * _step_bits()
        while paths and bits < _MOST_BITS:
            with flint.ctx.workprec(bits := bits + 64 - bits % 64):
                exact = [arb((int(x.man), int(x.exp))) for x in lengths]
                value = self._sum(paths, exact) / self._evidence(bits)
            if (lacking := mp.prec - value.rel_accuracy_bits()) <= 0:
                return mp.ldexp(*map(int, value.mid().man_exp()))
            bits += min(lacking, bits) if lacking < mp.prec - 4 else bits
        if paths:
            raise UnresolvedError("the definition cancels more than 1,000 digits")
        return mp.zero

    def _sum(self, paths: Mapping[Any, Any], lengths: Sequence[Any]) -> Any:
        every = [*(arb(x).mid() for x in self._lengths), *lengths]

        @cache
        def expected(k: int, legs: tuple[Leg, ...]) -> Any:
            own: list[Any] = [(arb(q), *x, t) for (q, *x), t in zip(legs, every, strict=True)]
            if k:
                return _expected(self._terms[k - 1], own, arb(0))
            return prod((t**power * (-q * t).exp() for q, power, _, t in own), start=arb(1))

        count, total = self._count, arb(0)
        for (before, seen), (legs, weight) in (
            (x, y) for x in self._history for y in paths.items()
        ):
            parts = (expected(k, (*seen, *legs)[k::count]) for k in range(count))
            total += prod(parts, start=arb(before * weight))
        return total


def _rational(x: Any) -> sp.Rational:
    sign, mantissa, exponent, _ = x._mpf_
    return (-1) ** sign * sp.Integer(int(mantissa)) * sp.Integer(2) ** exponent


def _step_bits() -> int:
    """The k for which central differences with the step `2**-k` have the working precision."""
    return int(mp.prec) // 2 + 12


def _expected(terms: tuple[Any, ...], legs: Sequence[Any], w: Any) -> Any:
    """The mean of the legs' product times `exp(-w X)`, where X is the factor's final level.

    Factors of the level, and powers of the integral, come from difference quotients.
    """
    if not legs:
        return _rounded(-w * arb(terms[0])).exp()
    *earlier, (q, power, has_level, t) = legs
    step = arb(2) ** -_step_bits()
    if has_level:
        low, high = (
            _expected(terms, [*earlier, (q, power, False, t)], w + x) for x in (-step, step)
        )
        return (low - high) / (2 * step)
    if power:
        step *= q
        sides = ([*earlier, (q + x, power - 1, False, t)] for x in (-step, step))
        low, high = (_expected(terms, side, w) for side in sides)
        return (low - high) / (2 * step)
    a, b = solved(terms, q, w, t)
    return _rounded(-a).exp() * _expected(terms, earlier, b)


def _rounded(x: Any) -> Any:
    return x + arb(0, ((1 + abs(x)) * arb(2) ** (LOST_BITS - flint.ctx.prec)).abs_upper())
