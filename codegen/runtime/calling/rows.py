"""Functions that take each row of an array of probabilities to another row."""

from functools import partial
from typing import Any

import numpy as np

from .arguments import _DEEP_PROBABILITY, _ArgumentError, _Array, _Range, _Routine, _warn
from .evaluation import _BLOCK, _Evaluator
from .frames import _rows_of
from .parallel import _is_dask

# The levels that replace 0 and 1, so that later columns can be conditioned on them.
_NEAR_EDGES = (1e-100, 1 - 2.0**-53)


def _by_rows(
    evaluator: _Evaluator, name: str, count: int, run: _Routine, table: Any, given: Any
) -> Any:
    """Check a table of probabilities, apply `run(rows, *parameters)`, and label the result."""
    keywords = evaluator.read_in_order(given)
    array, labelled = _rows_of(f"the array for {name}", table, count, evaluator.labels)
    if any(value.ndim for value in keywords.values()):
        raise _ArgumentError(f"{name} needs one number for each parameter")
    if _is_dask(array):
        function = partial(evaluator.portable(name), **keywords)
        return array.rechunk({-1: -1}).map_blocks(function, meta=np.empty((0,) * array.ndim))
    _Range(0, 1, "[]").check("a level", array)
    rows = array.reshape(-1, count).astype(np.float64, copy=False)
    return labelled(run(rows, *map(np.float64, keywords.values())).reshape(array.shape))


def _paired(evaluator: _Evaluator, name: str, second: str, table: Any, given: Any) -> Any:
    def run(rows: _Array, *values: Any) -> _Array:
        record, result = evaluator.namespace[f"_{second}_function"], rows.copy()
        result[:, 1] = evaluator.call(record, tuple(rows.T), values, None, None)
        return result

    return _by_rows(evaluator, name, 2, run, table, given)


def _transformed(
    evaluator: _Evaluator,
    name: str,
    count: int,
    routines: tuple[_Routine, ...],
    is_deep: bool,
    table: Any,
    given: Any,
) -> Any:
    """The table with each row transformed by the first routine.

    A second routine takes the rows at which the first fails, and the tails if `is_deep`.
    """

    def on_block(rows: _Array, values: Any) -> _Array:
        columns = np.where(rows == 0, _NEAR_EDGES[0], np.minimum(rows, _NEAR_EDGES[1])).T.copy()
        lowest, found = columns.min(axis=0), np.full(columns.shape, np.nan)
        left = known = ~np.isnan(lowest + sum(values))
        wanted = known & (lowest > _DEEP_PROBABILITY.interior_above * is_deep)
        for routine in routines:
            if wanted.any():
                part = slice(None) if wanted.all() else wanted
                results = routine(*map(np.ascontiguousarray, columns[:, part]), *values)
                for row, result in zip(found, results, strict=True):
                    row[part] = result
            wanted = left = known & np.isnan(found).any(axis=0)
        if left.any():
            _warn(
                f"{name} cannot be computed accurately at {rows[left][0].tolist()}, and gives NaN"
            )
        found[0] = rows[:, 0]
        return np.where((rows == 0) | (rows == 1), rows, found.T)

    def run(rows: _Array, *values: Any) -> _Array:
        result, step = np.empty(rows.shape), min(_BLOCK, 16 * _BLOCK // count)
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), step):
                result[start : start + step] = on_block(rows[start : start + step], values)
        return result

    return _by_rows(evaluator, name, count, run, table, given)
