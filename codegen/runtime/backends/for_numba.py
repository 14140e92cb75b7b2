"""What only the numba backend needs: routines that compile on their first call, and are cached."""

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

from ..calling.arguments import _ArgumentError, _Array, _chosen, _Routine
from .lanes import _Lanes, _settled
from .loops import _for_arrays, _for_one_point, _register_lanes

# Fused multiply-add is allowed, but no other fast-math.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_WITHOUT_JIT = (
    'NUMBA_DISABLE_JIT is set, and this code needs numba; unset it, or use backend="numpy"'
)


@cache
def _fingerprint(module: str) -> int:
    """A checksum of a module's name and source, and of its library, which may be the same file."""
    paths = dict.fromkeys([sys.modules[module].__file__ or "", __file__])
    return zlib.crc32(module.encode() + b"".join(Path(path).read_bytes() for path in paths))


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, but one that is damaged or unwritable only costs a compilation."""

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
    """The function as numba compiles it on its first call, cached under `name` for the module."""
    compiled = numba.njit(no_cfunc_wrapper=True, **(_OPTIONS | options))(function)
    if module in sys.modules:
        # numba judges cached code by its file's date, and imports the module that cached it.
        # A name made of the file's content and the module's name keeps stale code from loading.
        with suppress(OSError, AttributeError, NameError, RuntimeError):
            function.__qualname__ = f"{name}_{_fingerprint(module):08x}"
            compiled._cache = _ForgivingCache(function)
    return compiled


# The templates below use this global, which `_bound` replaces.
_written: Any = None


def _each_point(results: Any, arguments: Any, bounds: Any) -> Any:
    return _written(results[0].size, arguments, results, bounds)


def _one_point(numbers: Any) -> Any:
    return _written(numbers)


def _packed(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The arguments with each array made contiguous, since a loop reads straight from memory."""
    return tuple([np.ascontiguousarray(x) if getattr(x, "ndim", 0) else x for x in arguments])


class _Driver:
    """A routine that only calls others: in Python on blocks, and compiled on a single point."""

    def __init__(self, point: _Routine, contracts: bool = True) -> None:
        """Unless it `contracts`, no product is fused with a sum, which exact arithmetic needs."""
        if numba.config.DISABLE_JIT:
            raise _ArgumentError(_WITHOUT_JIT)
        self.point = self.written = point
        self.arity, self.flags = point.__code__.co_argcount, ["contract"] * contracts

    def around(self, template: _Routine, written: Any, **options: Any) -> Any:
        name, module = self.point.__name__ + template.__name__, self.point.__module__
        function = _bound(template, _written=written)
        return _compiled(function, name, module, fastmath={*self.flags} or False, **options)

    @cached_property
    def scalar(self) -> Any:
        """The routine compiled for a single point, as a function of a tuple of floats."""
        numbers = numba.types.UniTuple(numba.float64, self.arity)
        compiled = self.around(_one_point, _for_one_point(self.written, self.flags), nogil=False)
        return compiled.compile((numbers,))

    def __call__(self, *arguments: Any) -> Any:
        return self.point(*arguments)


class _Kernel(_Driver):
    """A routine of one point, applied to a block. `kinds` holds a dtype code for each result."""

    def __init__(
        self,
        point: _Routine,
        kinds: str,
        registers: int,
        is_step: bool = False,
        contracts: bool = True,
    ) -> None:
        super().__init__(point, contracts)
        self.kinds, self.registers = kinds, registers
        if is_step:
            self.written = lambda *arguments: _settled(point, len(kinds), arguments)

    @cached_property
    def lanes(self) -> int:
        return _register_lanes() * self.registers

    @cached_property
    def loop(self) -> Any:
        return self.around(_each_point, _for_arrays(self.written, self.flags, self.lanes))

    def run(self, results: tuple[_Array, ...], arguments: Any, bounds: tuple[float, ...]) -> bool:
        size = results[0].size
        if size >= self.lanes or not size:
            return not size or bool(self.loop(results, arguments, bounds))
        places = np.arange(self.lanes) % size
        longer = tuple(x[places] for x in results)
        is_inside = self.loop(longer, tuple(_chosen(arguments, places)), bounds)
        for result, found in zip(results, longer, strict=True):
            result[:] = found[:size]
        return bool(is_inside)

    def checking(self, result: _Array, low: float, high: float, *arguments: Any) -> bool:
        """Fill `result`, and say if all points lay within bounds. Memory is then read only once."""
        return self.run((result,), arguments, (low, high))

    def __call__(self, *arguments: Any) -> Any:
        if _Lanes in map(type, arguments):
            return self.written(*arguments)
        results = tuple(np.empty(arguments[0].size, kind) for kind in self.kinds)
        # A kernel with one result may be an entry point. Bounds let it share that machine code.
        self.run(results, _packed(arguments), (0.0, 0.0) if self.kinds == "d" else ())
        return results if len(results) > 1 else results[0]


def _kernel(kinds: str, registers: int) -> Callable[[_Routine], _Kernel]:
    return lambda point: _Kernel(point, kinds, registers)


def _iterated_kernel(count: int, registers: int) -> Callable[[_Routine], _Kernel]:
    """A decorator that repeats a step on its first `count` arguments until no point moves."""
    return lambda step: _Kernel(step, "d" * count, registers, is_step=True)


def _all_between(x: _Array, low: float, high: float) -> bool:
    inside = True
    for i in range(x.size):
        inside &= (x[i] > low) & (x[i] < high)
    return inside


_inside = _compiled(_all_between, "_inside", __name__)
