"""The call of a gradient, which gives an array for each parameter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import _chosen, _common_shape, _empty, _numbers, _reader, _warn
from .evaluation import _BLOCK, _Evaluator, _Function, _sort
from .frames import _by_dimensions, _check_aligned
from .parallel import _in_threads


def _gradient(
    evaluator: _Evaluator,
    function: _Function,
    points: Sequence[Any],
    values: Sequence[Any],
    keys: tuple[str, ...],
    each: tuple[int, ...],
    threads: Any,
) -> dict[str, Any]:
    """The derivative in each of the `keys`, with an array of the shape `each` for a point."""
    name, names, domain, interior, *_ = function
    _check_aligned((*points, *values))
    given, named = _by_dimensions((*points, *values))
    points = list(map(_numbers, names, given))
    values = list(evaluator.read_in_order(tuple(given[len(names) :])).values())
    shape, width = _common_shape([*points, *values]), len(keys) * math.prod(each)
    shared = bool(points) and all(x.ndim == 0 and not np.isnan(x) for x in values)
    readers = [_reader(x, shape) for x in points + values * (not shared)]
    scalars = [np.float64(x) for x in values] * shared
    result = _empty((width, size := math.prod(shape)))
    step = max(min(_BLOCK, 16 * _BLOCK // width), 1)

    def work(starts: range) -> None:
        left = []
        with np.errstate(all="ignore"):
            for start in starts:
                block = slice(start, min(start + step, size))
                here, rows = [read(block) for read in readers], result[:, block]
                found = interior(*here, *scalars)
                for row, x in (
                    zip(rows, found, strict=True) if type(found) is tuple else [(rows, found)]
                ):
                    row[:] = x
                if shared and all(evaluator.inside(x, domain.low, domain.high) for x in here):
                    if not np.isnan(rows.max()):
                        continue
                    known: Any = True
                else:
                    sides = here[: len(names)], here[len(names) :]
                    known = np.logical_or(*_sort(domain, names, *sides, rows[0]))
                    rows[:, ~known] = np.nan
                places = np.flatnonzero(known & np.isnan(rows).any(axis=0))
                left += [[start + places, *(x[places] for x in here)]] if places.size else []
            if not left:
                return
            places, *here = map(np.concatenate, zip(*left, strict=True))
            rows = np.full((width, places.size), np.nan)
            if function.retry:
                rows[:] = function.retry(*here, *scalars)
                # No precision gives a limit on an edge.
                again = np.isnan(rows).any(axis=0)
                for x in here[: len(names)]:
                    again &= (x > domain.low) & (x < domain.high)
                if again.any():
                    rows[:, again] = function.boundary(*_chosen(here, again), *scalars)
        result[:, places] = np.where(failed := np.isnan(rows).any(axis=0), np.nan, rows)
        if failed.any():
            point = ", ".join(repr(float(x[failed][0])) for x in here[: len(names)])
            _warn(f"{name}({point}) cannot be computed accurately, and gives NaN")

    _in_threads(work, range(0, size, step), threads)
    parts = np.moveaxis(result.reshape(len(keys), math.prod(each), size), 1, 2)
    found = [x.reshape(shape + each)[()] for x in parts]
    if named is not None and named.shape == shape + each:
        found = [type(named)(x, named.coords, named.dims) for x in found]
    return dict(zip(keys, found, strict=True))
