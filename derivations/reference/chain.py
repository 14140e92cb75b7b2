"""The laws of default times, straight from the matrix exponential and root finding."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from typing import Any, TypeVar

import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.storing import stored
from markopula.codegen.verification import UnresolvedError

from .balls import Ball, resolved
from .formula import Parameters, function, number
from .jets import Jet
from .roots import crossing
from .semigroup import Semigroup, Vector, times, total, vector

Key = TypeVar("Key")
Rates = Sequence[Mapping[int, sp.Expr]]
# Quantiles are sought from a table, whose times lie this far apart on a logarithmic scale.
_SPACING = 0.125


class Status(IntEnum):
    DEFAULTED, ALIVE, DEFAULTING = range(3)


# A time, a firm, and what is asked of that firm then.
Event = tuple[Any, int, Status]


@stored
@dataclass(frozen=True, eq=False)
class Definition:
    """A chain as its user gave it: rates by state, the start, and each firm's states of default."""

    jumps: Rates
    start: Mapping[int, sp.Expr]
    defaulted: Sequence[Collection[int]]
    # Whether the rates are constant.
    is_constant = True

    def at(self, parameters: Parameters) -> Laws:
        """The chain's laws for these parameters, at the working precision."""
        return _laws(self, tuple(parameters.items()), mp.prec)

    def laws(self, parameters: Parameters) -> Laws:
        return Laws(self, parameters)

    @property
    def slowness(self) -> float:
        """The compiled code's slowness. Beyond four states it takes a matrix exponential."""
        return 1 if len(self.jumps) <= 4 else 8

    @cached_property
    def cost(self) -> float:
        """Roughly the milliseconds that a row takes to move forward."""
        reach = [set(row) | {i} for i, row in enumerate(self.jumps)]
        for _ in range(len(reach).bit_length()):
            reach = [set().union(*(reach[j] for j in own)) for own in reach]
        return 0.1 + sum(map(len, reach)) / 100


@dataclass(frozen=True, eq=False)
class VaryingDefinition(Definition):
    """A chain whose generator is a sum of constant ones, each times the slope of a time change.

    Those `factors` commute, or else run one after the other.
    """

    factors: Sequence[Rates]
    time_changes: Sequence[sp.Expr]
    time: sp.Symbol
    is_constant = False

    def laws(self, parameters: Parameters) -> Laws:
        return _VaryingLaws(self, parameters)


@lru_cache(maxsize=256)
def _laws(definition: Definition, parameters: tuple[tuple[str, Any], ...], bits: int) -> Laws:
    return definition.laws(dict(parameters))


def numbers(weights: Mapping[Key, sp.Expr], parameters: Parameters) -> dict[Key, Any]:
    with mp.extraprec(128):
        return {i: number(x, parameters).value for i, x in weights.items()}


def generator(jumps: Rates, parameters: Parameters) -> dict[int, dict[int, Any]]:
    rows = enumerate(numbers(row, parameters) for row in jumps)
    with mp.extraprec(128):
        return {i: row | {i: -mp.fsum(row.values())} for i, row in rows}


class Laws:
    """The probabilities, margins and quantiles of a chain, for one choice of its parameters."""

    def __init__(self, definition: Definition, parameters: Parameters) -> None:
        self.semigroup = Semigroup(generator(definition.jumps, parameters))
        self.start = vector(numbers(definition.start, parameters))
        self.defaulted = definition.defaulted
        self.state_at = lru_cache(1 << 12)(self._state_at)
        self._after = lru_cache(1 << 12)(self._carried)
        self._latest = mp.zero, self.start
        self._remember()

    def _remember(self) -> None:
        self.quantile, self.margin = cache(self._quantile), cache(self._margin)
        self._table = cache(lambda firm, k: self._log_odds(firm, mp.mpf(k * _SPACING)))

    @property
    def unit(self) -> float:
        """The mean time in the state that is left fastest."""
        return 1 / float(self.semigroup.fastest or 1)

    def advance(self, row: Vector, start: Any, end: Any) -> Vector:
        return self.semigroup.advance(row, end - start)

    def _state_at(self, t: Any) -> Vector:
        """The law of the state at time t. A time close to the latest one goes on from that."""
        latest, row = self._latest
        if abs(t - latest) < min(self.semigroup.step, t / 1024):
            return self.semigroup.nudge(row, t - latest)
        self._latest = t, self.advance(self.start, mp.zero, t)
        return self._latest[1]

    def within(self, t: Any, states: Collection[int]) -> Any:
        return total(self.state_at(t), states)

    def _carried(self, events: tuple[Event, ...], t: Any) -> Vector:
        """The weight of each state at the later time t, over the paths that have the events."""
        if not events:
            return self.state_at(t)
        *earlier, last = events
        return self.advance(self.kept(self._after(tuple(earlier), last[0]), last), last[0], t)

    def times_generator(self, row: Vector, t: Any) -> Vector:
        """The row times the generator at a time."""
        return times(row, self.semigroup.matrix)

    def kept(self, row: Vector, event: Event) -> Vector:
        """The row restricted to paths with the event, or for a default just then their density."""
        t, firm, status = event
        dead = self.defaulted[firm]
        chosen = {i: x for i, x in row.items() if (i in dead) == (status is Status.DEFAULTED)}
        if status is not Status.DEFAULTING:
            return chosen
        return {i: x for i, x in self.times_generator(chosen, t).items() if i in dead}

    def weight(self, *events: Event) -> Any:
        """The probability, or density, of all the events. At equal times they apply as listed."""
        *earlier, last = sorted(events, key=lambda event: event[0])
        return total(self.kept(self._after(tuple(earlier), last[0]), last))

    def _margin(self, firm: int, t: Any) -> tuple[Any, ...]:
        """The cdf, the survival function and the density."""
        row = self.state_at(t)
        return tuple(total(self.kept(row, (t, firm, status))) for status in Status)

    def _log_odds(self, firm: int, z: Any) -> tuple[Any, Any]:
        """The log odds of a default by the time `exp(z)`, and their slope in z."""
        t = mp.exp(z)
        cdf, sf, pdf = self._margin(firm, t)
        return mp.log(cdf / sf), t * pdf / (cdf * sf) if cdf else 0

    def _quantile(self, firm: int, level: Any, upper: bool) -> Any:
        """The time at which the cdf, or the survival function if `upper`, is at the level."""
        goal = mp.log(level / (1 - level)) * (-1 if upper else 1)

        def excess(z: Any) -> tuple[Any, Any]:
            odds, slope = self._log_odds(firm, z)
            return odds - goal, slope

        return mp.exp(crossing(excess, self._seed(firm, goal), mp.prec - 16))

    def _seed(self, firm: int, goal: Any) -> Any:
        """The approximate log of the time with these log odds, interpolated in the table."""
        low = high = int(mp.log(self.unit) / _SPACING)
        while self._table(firm, low)[0] > goal:
            low -= 512
        while self._table(firm, high)[0] <= goal and high < 2**13:
            high += 8
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._table(firm, middle)[0] > goal else (middle, high)
        (a, first), (b, last) = (map(float, self._table(firm, k)) for k in (low, high))
        if not (first > 0 < last and 0 < b - a < 1e300):
            return high * _SPACING
        s, share = (float(goal) - a) / (b - a), (b - a) / _SPACING
        bend = (1 - s) * (share / first - 1) - s * (share / last - 1)
        return (low + min(max(s + s * (1 - s) * bend, 0), 1)) * _SPACING


class _VaryingLaws(Laws):
    def __init__(self, definition: VaryingDefinition, parameters: Parameters) -> None:
        super().__init__(definition, parameters)
        self._factors = [Semigroup(generator(x, parameters)) for x in definition.factors]
        changes = [function(change, [definition.time]) for change in definition.time_changes]

        @lru_cache(maxsize=64)
        def read(t: Any, order: int) -> list[Any]:
            at = Jet.variable(Ball.of(t), order=order)
            return [resolved(lambda c=c: c(parameters, at)[order]).value for c in changes]  # type: ignore[misc]

        self._time_changes = read

    @property
    def unit(self) -> float:
        return 1 / float(max(factor.fastest for factor in self._factors) or 1)

    def _quantile(self, firm: int, level: Any, upper: bool) -> Any:
        cdf, sf, _ = self.margin(firm, mp.mpf(self.unit * 2**40))
        if sf > level if upper else cdf < level:
            raise UnresolvedError("the law does not reach that level")
        return super()._quantile(firm, level, upper)

    def _state_at(self, t: Any) -> Vector:
        return self.advance(self.start, mp.zero, t)

    def advance(self, row: Vector, start: Any, end: Any) -> Vector:
        earlier = self._time_changes(start, 0) if start else [0] * len(self._factors)
        for factor, a, b in zip(self._factors, earlier, self._time_changes(end, 0), strict=True):
            row = factor.advance(row, b - a)
        return row

    def times_generator(self, row: Vector, t: Any) -> Vector:
        parts = {k: times(row, factor.matrix) for k, factor in enumerate(self._factors)}
        return times(vector(dict(enumerate(self._time_changes(t, 1)))), parts)
