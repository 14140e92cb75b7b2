"""Runs a module's routines on the arguments of a call, block by block."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace  # noqa: F401 (for a program's groups)
from typing import Any, NamedTuple

import numpy as np

from .arguments import (
    _ArgumentError,
    _Array,
    _chosen,
    _common_shape,
    _Domain,
    _empty,
    _is_plain,
    _numbers,
    _Range,
    _reader,
    _Routine,
    _warn,
)
from .frames import _by_dimensions, _check_aligned
from .parallel import _in_threads, _is_dask, _on_dask
from .parameters import _Parameters

# Points in a block: few enough that a routine's arrays stay in the processor's cache.
_BLOCK = 16384
_NOWHERE = np.empty(0, np.intp)


class _Function(NamedTuple):
    name: str
    arguments: tuple[str, ...]
    domain: _Domain
    interior: _Routine
    boundary: _Routine
    # Whether the interior routine gives NaN where it finds no value, as a search for a root may.
    may_fail: bool = False
    # The routine for the inner points at which the interior routine gives NaN.
    retry: _Routine | None = None
    # The range of each argument, if it has one of its own. Outside it the routines give NaN.
    ranges: tuple[Any, ...] = ()
    # The most points at once for which the interior routine takes a chain each, or 0 if it cannot.
    stacks: int = 0


class _Evaluator(_Parameters):
    """Checks the arguments of a module's functions of points, and runs their routines."""

    def call(
        self,
        function: _Function,
        points: Sequence[Any],
        values: Sequence[Any],
        out: Any,
        threads: Any,
    ) -> Any:
        """Evaluate a function. A single inner point of floats goes straight to compiled code."""
        if out is None and not self.constraints:
            low, high, _, deep = function.domain
            routine: _Routine | None = function.interior
            numbers = []
            for x in points:
                if isinstance(x, float) and low < x < high:
                    numbers.append(x)
                    if x <= deep:
                        routine = function.retry
            for x, (low, high, _) in zip(values, self.parameters.values()):  # noqa: B905 (slower)
                if isinstance(x, (float, int)) and low < x < high:
                    numbers.append(float(x))
            is_plain = len(numbers) == len(points) + len(values)
            while scalar := is_plain and getattr(routine, "scalar", None):
                if (x := scalar(tuple(numbers))) == x:
                    return np.float64(x)
                routine = None if routine is function.retry else function.retry
        plain, named = _by_dimensions((*points, *values))
        if named is not None:
            result = self.call(function, plain[: len(points)], plain[len(points) :], out, threads)
            is_alike = out is None and result.shape == named.shape
            return type(named)(result, named.coords, named.dims) if is_alike else result
        keywords = dict(zip(self.parameters, values, strict=True))
        if not any(map(_is_dask, (*points, *values))):
            _check_aligned((*points, *values))
            return self.on_arrays(function, points, keywords, out, threads)
        if out is not None:
            raise _ArgumentError("out cannot be given with Dask arrays")
        self.read({name: np.nan if _is_dask(x) else x for name, x in keywords.items()})
        return _on_dask(self.portable(function.name), points, keywords)

    def on_arrays(
        self,
        function: _Function,
        given: Sequence[Any],
        keywords: dict[str, Any],
        out: Any,
        threads: Any,
    ) -> Any:
        points, values = list(map(_numbers, function.arguments, given)), self.read(keywords)
        shape = _common_shape([*points, *values])
        shared = all(value.ndim == 0 and not np.isnan(value) for value in values)
        result = _empty(shape) if out is None else out
        if out is not None:
            points, values = (_apart_from(out, shape, side) for side in (points, values))
            for name, x in zip(function.arguments, points, strict=True):
                if function.domain.beyond_is_error:
                    _Range(*function.domain[:2], "[]").check(name, x)
            _check_ranges(function, points)
        readers = [_reader(x, shape) for x in points + values * (not shared)]
        scalars = [np.float64(value) for value in values] if shared else []
        direct = _is_plain(result, shape) and not any(
            np.may_share_memory(result, x) for x in points + values
        )

        # One kernel needs no temporaries, so its blocks may outgrow the cache.
        step = _BLOCK * (8 if direct and shared and hasattr(function.interior, "checking") else 1)

        def work(starts: range) -> None:
            # The slower routines cost much for each call, so their points are gathered.
            left: list[list[_Array]] = []
            with np.errstate(all="ignore"):
                for start in starts:
                    block = slice(start, min(start + step, result.size))
                    here = [read(block) for read in readers]
                    target = result.reshape(-1)[block] if direct else np.empty(block.stop - start)
                    places = self.on_block(function, target, here + scalars, shared)
                    if places.size:
                        left.append([start + places, *(x[places] for x in here)])
                    if not direct:
                        result.flat[block] = target
                    if left and (start == starts[-1] or sum(x[0].size for x in left) >= _BLOCK):
                        places, *here = map(np.concatenate, zip(*left, strict=True))
                        result.flat[places], left = self.on_rest(function, here + scalars), []

        _in_threads(work, range(0, result.size, step), threads)
        return result[()] if out is None else out

    def on_block(
        self, function: _Function, result: _Array, given: list[Any], shared: bool
    ) -> _Array:
        """Fill `result` at the inner points, and return the indices of edge and failed points."""
        _, names, domain, interior, _, may_fail, *_ = function
        points, values = given[: len(names)], given[len(names) :]
        low, high = domain.interior_above, domain.high
        if shared and hasattr(interior, "checking"):
            done = interior.checking(result, low, high, *given)
        elif done := shared and all(self.inside(x, low, high) for x in points):
            result[:] = interior(*given)
        if done:
            has_failed = may_fail and np.isnan(result.max())
            return np.flatnonzero(np.isnan(result)) if has_failed else _NOWHERE
        inside, edge = _sort(domain, names, points, values, result)
        self.fill(result, inside, interior, points, values, function.stacks)
        return np.flatnonzero(edge | (inside & np.isnan(result)))

    def on_rest(self, function: _Function, given: list[Any]) -> _Array:
        """The function's values on the edge, and where the interior routine has failed."""
        name, names, domain, _, boundary, _, retry, *_ = function
        points, values = given[: len(names)], given[len(names) :]
        _check_ranges(function, points)
        result = np.full(points[0].size, np.nan)
        inside, edge = _sort(domain, names, points, values, result)
        self.fill(result, edge, boundary, points, values)
        if retry:
            self.fill(result, inside, retry, points, values)
        if (failed := np.isnan(result)).any():
            point = ", ".join(repr(float(x[failed][0])) for x in points)
            _warn(f"{name}({point}) cannot be computed accurately, and gives NaN")
        return result

    def fill(
        self,
        result: _Array,
        chosen: _Array,
        run: _Routine,
        points: list[Any],
        values: list[Any],
        stacks: int = 0,
    ) -> None:
        if chosen.any():
            result[chosen] = run(*_chosen([*points, *values], chosen))


def _check_ranges(function: _Function, points: Sequence[_Array]) -> None:
    for allowed, name, x in zip(function.ranges, function.arguments, points, strict=False):
        allowed.check(name, x)


def _apart_from(out: Any, shape: tuple[int, ...], arrays: Sequence[_Array]) -> list[_Array]:
    """The arrays, with copies of any that writing to `out` would change before they are read."""
    if (
        not isinstance(out, np.ndarray)
        or (out.shape, out.dtype) != (shape, np.float64)
        or not out.flags.writeable
    ):
        raise _ArgumentError(f"out must be a writeable float64 array of shape {shape}")
    return [x.copy() if x is not out and np.may_share_memory(x, out) else x for x in arrays]


def _sort(
    domain: _Domain, names: Iterable[str], points: list[Any], values: list[Any], result: _Array
) -> tuple[_Array, _Array]:
    """Which points lie inside the domain, and which on its edge. The rest give NaN."""
    known = np.ones(result.size, dtype=bool)
    for array in (*points, *values):
        known &= ~np.isnan(array)
    result[~known] = np.nan
    inside = known.copy()
    for name, x in zip(names, points, strict=True):
        beyond = (x < domain.low) | (x > domain.high)
        if domain.beyond_is_error and beyond.any():
            bounds = f"[{domain.low:g}, {domain.high:g}]"
            raise _ArgumentError(f"{name} must lie in {bounds}, not {x[beyond][0]}")
        inside &= (x > domain.interior_above) & (x < domain.high)
    return inside, known & ~inside
