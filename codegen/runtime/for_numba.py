"""What only the numba backend needs: loops, for LLVM to vectorise, around routines of a point."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from .arguments import _ArgumentError, _Array, _Routine  # type: ignore[attr-defined]
from .intrinsics import _sweeper, _unwrapped
from .steps import _MOST_STEPS

# Fused multiply-add is allowed, but no other fast-math.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Points that iterate together, until the last of them has settled.
_BATCH = 128
# A routine with more locals fills the processor by itself, and interleaving only slows LLVM down.
_INTERLEAVE, _MOST_LOCALS_TO_INTERLEAVE = 4, 120
_WITHOUT_JIT = (
    'NUMBA_DISABLE_JIT is set, and this code needs numba; unset it, or use backend="numpy"'
)

_inline: Callable[[_Routine], Any] = numba.njit(
    forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
)


@cache
def _fingerprint(module: str) -> int:
    """Of a module and of its library, which may be the same file."""
    paths = dict.fromkeys([sys.modules[module].__file__ or "", __file__])
    return zlib.crc32(module.encode() + b"".join(Path(path).read_bytes() for path in paths))


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A damaged or unwritable cache only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _bound(template: _Routine, **names: Any) -> _Routine:
    """The template with some of its globals bound."""
    return FunctionType(template.__code__, template.__globals__ | names)


def _compiled(function: _Routine, name: str, module: str, **options: Any) -> Any:
    """It compiles on its first call, and is cached under this name in a module."""
    compiled = numba.njit(no_cfunc_wrapper=True, **(_OPTIONS | options))(function)
    if module in sys.modules:
        # numba judges cached code by its file's date, and imports the module that cached it.
        # A name made of the file's content and the module's name keeps stale code from loading.
        with suppress(OSError, AttributeError, NameError, RuntimeError):
            function.__qualname__ = f"{name}_{_fingerprint(module):08x}"
            compiled._cache = _ForgivingCache(function)
    return compiled


# The templates below use these globals, which `_bound` replaces.
_point: Any = None
_sweep: Any = None
_count = 0


def _each_point(results: Any, arguments: Any, bounds: Any) -> Any:
    return results[0].size > 0 and _sweep(0, results[0].size, arguments, results, bounds)


def _until_settled(moving: _Array, state: Any, given: Any) -> None:
    for start in range(0, moving.size, _BATCH):
        stop = min(start + _BATCH, moving.size)
        for _ in range(_MOST_STEPS):
            if not _sweep(start, stop, state + given, state, (moving,)):
                break
        else:
            for k in range(start, stop):
                if moving[k]:
                    state[0][k] = np.nan


def _settle_one(*arguments: Any) -> Any:
    state, given = arguments[:_count], arguments[_count:]
    for _ in range(_MOST_STEPS):
        following = _point(*(state + given))
        state = following[:_count]
        if not following[_count]:
            return _unwrapped(state)
    return _unwrapped((np.nan, *state[1:]))


def _packed(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """A loop reads its arrays straight from memory, and a library's result may have strides."""
    return tuple(np.ascontiguousarray(x) if np.ndim(x) else x for x in arguments)


class _Kernel:
    """A routine of one point, applied to a block. `kinds` holds a dtype code for each result."""

    def __init__(self, point: _Routine, kinds: str) -> None:
        if numba.config.DISABLE_JIT:
            raise _ArgumentError(_WITHOUT_JIT)
        self.point, self.kinds, self.inline = point, kinds, _inline(point)

    def around(self, template: _Routine, **names: Any) -> Any:
        is_short = self.point.__code__.co_nlocals <= _MOST_LOCALS_TO_INTERLEAVE
        sweep = _sweeper(self.inline, _INTERLEAVE if is_short else 1)
        bound = _bound(template, _point=self.inline, _sweep=sweep, **names)
        return _compiled(bound, self.point.__name__ + template.__name__, self.point.__module__)

    @cached_property
    def loop(self) -> Any:
        return self.around(_each_point)

    def checking(self, result: _Array, low: float, high: float, *arguments: Any) -> bool:
        """Fill `result`, and say if all points lay within bounds. Memory is then read only once."""
        return not self.loop((result,), arguments, (low, high))

    @cached_property
    def scalar(self) -> Any:
        return _compiled(
            _bound(self.point), self.point.__name__, self.point.__module__, nogil=False
        )

    def __call__(self, *arguments: Any) -> Any:
        results = tuple(np.empty(arguments[0].size, kind) for kind in self.kinds)
        # A kernel with one result may be an entry point. Bounds let it share that machine code.
        self.loop(results, _packed(arguments), (0.0, 0.0) if self.kinds == "d" else ())
        return results if len(results) > 1 else results[0]


class _Iteration(_Kernel):
    """A step at one point, repeated over a block. `kinds` is that of its state."""

    @cached_property
    def loop(self) -> Any:
        return self.around(_until_settled)

    @cached_property
    def scalar(self) -> Any:
        return self.around(_settle_one, _count=len(self.kinds))

    def __call__(self, *arguments: Any) -> Any:
        state = tuple(x.copy() for x in arguments[: len(self.kinds)])
        self.loop(np.ones(state[0].size, dtype=bool), state, _packed(arguments[len(self.kinds) :]))
        return state if len(state) > 1 else state[0]


class _Driver:
    """A routine that only calls others: in Python on blocks, and compiled on a single point."""

    def __init__(self, calls: _Routine) -> None:
        self.calls = calls

    @cached_property
    def scalar(self) -> Any:
        calls = self.calls
        callees = {name: calls.__globals__[name].scalar for name in calls.__code__.co_names}
        return _compiled(_bound(calls, **callees), calls.__name__, calls.__module__, nogil=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.calls(*arguments)


def _kernel(kinds: str) -> Callable[[_Routine], _Kernel]:
    return lambda point: _Kernel(point, kinds)


def _iterated_kernel(count: int) -> Callable[[_Routine], _Iteration]:
    return lambda point: _Iteration(point, "d" * count)


@_inline
def _rough_log2(x: float) -> float:
    """The bits of a double, read as an integer, are a piecewise linear logarithm."""
    return float(np.float64(x).view(np.int64)) * 2.0**-52 - 1023.0


@_inline
def _rough_exp2(x: float) -> float:
    return float(np.int64((min(max(x, -1022.0), 1022.0) + 1023.0) * 2.0**52).view(np.float64))


def _all_between(x: _Array, low: float, high: float) -> bool:
    inside = True
    for i in range(x.size):
        inside &= (x[i] > low) & (x[i] < high)
    return inside


_inside = _compiled(_all_between, "_inside", __name__)
