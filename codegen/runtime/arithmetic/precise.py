"""Runs precise routines on doubles, with as many digits as each point needs (Ziv 1991)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..calling.arguments import _DEEP_PROBABILITY, _Array, _chosen, _Routine
from ..calling.evaluation import _Function
from .balls import _Ball, _LongBall, _ShortBall, _Truth
from .decimals import _with_digits
from .double_double import _DoubleDouble
from .numbers import _Real

# The relative error at which a checked result is accepted.
_TOLERANCE = 9.5e-14
# The largest relative error in an argument that a routine in doubles may treat as exact.
_ARGUMENT_TOLERANCE = 1e-14
# The decimal digits to try, in turn, where double-double is not enough.
_DIGITS = (60, 150, 360, 800)
_POINTS_IN_CACHE = 4096


def _in_parts(run: _Routine) -> _Routine:
    """A routine that calls `run(size, *arguments)` on small blocks, and joins its result rows."""

    def call(*arguments: Any) -> Any:
        size, parts = max(map(np.size, arguments), default=1), []
        for start in range(0, size, _POINTS_IN_CACHE):
            block = slice(start, start + _POINTS_IN_CACHE)
            parts.append(run(min(size - start, _POINTS_IN_CACHE), *_chosen(arguments, block)))
        rows = np.hstack(parts)
        return tuple(rows) if len(rows) > 1 else rows[0]

    return call


def _results(routine: _Routine, real: Any, arguments: Any) -> list[Any]:
    found = routine(real, *map(real.of, arguments))
    return list(map(real.of, found if isinstance(found, tuple) else [found]))


def _extended(routine: _Routine) -> _Routine:
    """A precise routine as an unchecked function of doubles, run in double-double.

    It suits a routine that cancels nowhere, and only needs more range and a few more digits.
    """

    def run(size: int, *arguments: Any) -> Any:
        results = _results(routine, _DoubleDouble, arguments)
        return [np.broadcast_to(x.rounded(), size) for x in results]

    return _in_parts(run)


def _deep(
    name: str, arguments: tuple[str, ...], inside: _Routine, wide: _Routine, may_fail: bool = False
) -> _Function:
    """A function of levels whose `wide` runner takes the edges, the tails and any failures."""
    return _Function(name, arguments, _DEEP_PROBABILITY, inside, wide, may_fail, wide)


def _accepted(ball: Any, floor: float) -> Any:
    size = np.maximum(ball.size, math.log2(floor) if floor else -np.inf)
    return ball.error <= np.maximum(size + math.log2(_TOLERANCE), -1076)


def _checked(routine: _Routine, steps: int, floor: float = 0.0) -> _Routine:
    """A precise routine as a function of doubles, run on balls at a rising precision.

    Each result is accurate relative to the larger of its size and `floor`, or else it is NaN. The
    precision rises at most `steps` times.
    """

    def attempt(real: Any, size: int, arguments: Any) -> tuple[_Array, _Array]:
        values, accepted = [], []
        for ball in _results(routine, real, arguments):
            accepted.append(np.broadcast_to(_accepted(ball, floor), size))
            values.append(np.broadcast_to(ball.rounded() + 0.0, size))
        return np.where(accepted, values, np.nan), np.all(accepted, axis=0)

    def run(size: int, *arguments: Any) -> Any:
        values, done = attempt(_ShortBall, size, arguments)
        for digits in _DIGITS[:steps]:
            if (left := np.flatnonzero(~done)).size:
                with _with_digits(digits):
                    values[:, left], done[left] = attempt(
                        _LongBall, left.size, _chosen(arguments, left)
                    )
        return values

    return _in_parts(run)


def _in_turn(first: _Routine, *others: _Routine) -> _Routine:
    """A routine that gives a row for each result, trying each routine where the last gave NaN."""

    def run(*arguments: Any) -> _Array:
        size, found = max(map(np.size, arguments), default=1), first(*arguments)
        rows = np.array(
            [np.broadcast_to(x, size) for x in (found if isinstance(found, tuple) else [found])]
        )
        is_given = ~np.isnan(sum(0 * x for x in map(np.sign, arguments)) + np.zeros(size))
        for routine in others:
            if (left := np.isnan(rows).any(axis=0) & is_given).any():
                rows[:, left] = routine(*_chosen(arguments, left))
        return rows

    return run


def _in_doubles(real: Any, routine: _Routine, inputs: Any, parameters: Any = ()) -> Any:
    """Call a routine in doubles from a precise one. Its results count as exact if inputs do."""
    is_known: Any = np.True_
    for ball in (x for x in inputs if isinstance(x, _Ball)):
        is_known = is_known & (ball.error <= ball.size + math.log2(_ARGUMENT_TOLERANCE))
    given, values = (
        [x.rounded() if isinstance(x, _Real) else x for x in side] for side in (inputs, parameters)
    )
    size = max((x.size for x in (*given, *values) if isinstance(x, np.ndarray)), default=1)
    if not hasattr(real, "repeated"):
        given = [np.resize(x, size) if isinstance(x, np.ndarray | float) else x for x in given]
    found = routine(*given, *(x if x.size > 1 else np.float64(x.item()) for x in values))

    def taken(x: Any) -> Any:
        if not isinstance(x, np.ndarray | float) and not hasattr(x, "taken_from"):
            return x
        return real.of(x).widened(np.where(is_known, 0.0, np.inf))

    return tuple(map(taken, found)) if isinstance(found, tuple | list) else taken(found)


def _repeated(count: int, most: int) -> Callable[[_Routine], _Routine]:
    """Repeat a precise step until no point moves. Its first `count` numbers are its state.

    A point that has not settled after `most` steps gives NaN, with an infinite error.
    """

    def settle(step: _Routine, real: Any, *arguments: Any) -> Any:
        numbers = list(map(real.of, arguments))
        state, given = numbers[:count], numbers[count:]
        if hasattr(real, "repeated"):
            state = real.repeated(step, state, given)
            return tuple(state) if count > 1 else state[0]
        size = max(part.size for x in numbers for part in x.parts)
        unknown = real.of(np.nan).widened(np.inf)
        results = [[np.resize(part, size) for part in unknown.parts] for _ in state]
        active = np.arange(size)
        for _ in range(most):
            *state, moving = step(real, *state, *given)
            state = list(map(real.of, state))
            moving = moving.value if isinstance(moving, _Truth) else np.asarray(moving, bool)
            if not moving.all():
                moving = np.broadcast_to(moving, active.shape)
                for parts, x in zip(results, state, strict=True):
                    for whole, part in zip(parts, x[~moving].parts, strict=True):
                        whole[active[~moving]] = part
                active = active[moving]
                state, given = ([x[moving] for x in side] for side in (state, given))
            if not active.size:
                break
        return tuple(map(real.joined, results)) if count > 1 else real.joined(results[0])

    return lambda step: partial(settle, step)
