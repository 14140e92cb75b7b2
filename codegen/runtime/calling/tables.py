"""Functions that give an array for each point, or that build tables from their parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import _Array, _chosen, _common_shape, _numbers, _Range, _Routine, _warn
from .evaluation import _BLOCK, _Evaluator

# With more points than this for each set of parameters, a set's own tables pay off.
_POINTS_A_SET = 32


class _Tabulating(_Evaluator):
    """The evaluator of a module whose routines build tables, and so take sets of parameters."""

    def fill(
        self,
        result: _Array,
        chosen: _Array,
        run: _Routine,
        points: list[Any],
        values: list[Any],
        stacks: int = 0,
    ) -> None:
        def compute(places: _Array, values: Any) -> Any:
            result[places] = found = run(*_chosen(points, places), *values)
            return np.isnan(found)

        if values[0].ndim:
            _by_sets(compute, np.flatnonzero(chosen), np.stack(values, axis=1), stacks)
        else:
            super().fill(result, chosen, run, points, values)


def _by_sets(compute: _Routine, places: _Array, rows: _Array, stacks: int) -> None:
    """Call `compute(places, values)` for each set of parameters in the `rows` at these places.

    Where the sets have few points each, it first gets up to `stacks` of them at once, as arrays.
    It then returns which of those have failed.
    """
    count = max(len(np.unique(column)) for column in rows[places].T) if rows.size else 1
    if stacks and count > max(len(places) / _POINTS_A_SET, 1):
        parts = np.array_split(places, 1 + (len(places) - 1) // stacks)
        places = np.concatenate([x[compute(x, rows[x].T.copy())] for x in parts])
    for row in np.unique(rows[places], axis=0) if places.size else ():
        compute(places[(rows[places] == row).all(axis=1)], row)


def _matrix(rows: Sequence[Sequence[_Routine]], points: Sequence[Any]) -> Any:
    """The values of a matrix of functions, on the last two axes."""
    return np.stack([np.stack([f(*points) for f in row], axis=-1) for row in rows], axis=-2)


def _tabulate(
    evaluator: _Evaluator,
    routine: _Routine,
    to_array: _Routine,
    name: str,
    each: tuple[int, ...],
    stacks: int,
    t: Any,
    given: tuple[Any, ...],
) -> _Array:
    """An array of the shape `each` for every time, on the last axes."""
    arrays = [_numbers("t", t), *evaluator.read_in_order(given).values()]
    _Range(0, math.inf, "[]").check("t", arrays[0])
    shape = _common_shape(arrays)
    rows = np.stack([np.broadcast_to(x, shape).ravel() for x in arrays], axis=1).astype(float)
    result, known = np.full((len(rows), *each), np.nan), ~np.isnan(rows).any(axis=1)

    def compute(places: _Array, values: _Array) -> Any:
        count = 1 if values.ndim > 1 else 1 + len(places) * each[0] // (4 * _BLOCK)
        for block in np.array_split(places, count):
            result[block] = to_array(*routine(rows[block, 0], *values), *values)
        return np.isnan(result[places]).reshape(len(places), -1).any(axis=1)

    with np.errstate(all="ignore"):
        _by_sets(compute, np.flatnonzero(known), rows[:, 1:], stacks)
    if np.isnan(result[known]).any():
        _warn(f"{name} cannot be computed accurately at some times, and gives NaN there")
    return result.reshape(shape + each)
