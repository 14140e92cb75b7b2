"""What only the module that calls a C library needs."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..calling.arguments import _Array, _Routine

# The loader sets these. `_build` gives the library of a C source, or None without a compiler.
_library: Any = None
_build: Any = None
# The number of points that the compiled loops take at once.
_C_LANES = 16


class _InC(NamedTuple):
    """The strided C function of this name. It handles the edges too, and gives NaN beyond them."""

    name: str
    # The number of its results.
    width: int

    def fill(self, result: _Array, arguments: Any) -> _Array:
        arrays = [np.ascontiguousarray(x, dtype=np.float64) for x in arguments]
        pointers = (ctypes.c_void_p * len(arrays))(*(x.ctypes.data for x in arrays))
        steps = (ctypes.c_ssize_t * len(arrays))(*map(np.ndim, arguments))
        size, out = ctypes.c_size_t(result.size // self.width), ctypes.c_void_p(result.ctypes.data)
        getattr(_library, self.name)(size, pointers, steps, out)
        return result

    def checking(self, result: _Array, low: float, high: float, *arguments: Any) -> bool:
        """Fill `result`, and say if every point has a value."""
        return not np.isnan(self.fill(result, arguments).max())

    def __call__(self, *arguments: Any) -> _Array:
        rows = self.fill(np.empty((self.width, np.size(arguments[0]))), arguments)
        return rows if self.width > 1 else rows[0]


def _built_on_use(source: str, results: int) -> Callable[[_Routine], _Routine]:
    """A decorator that replaces a routine by the C function `transform`, built on first use."""

    def decorate(in_numpy: _Routine) -> _Routine:
        def run(*arguments: Any) -> Any:
            if (built := _build(source)) is None:
                return in_numpy(*arguments)
            arrays, size = [x for x in arguments if np.ndim(x)], len(arguments[0])
            rows = np.empty((len(arrays), size + -size % _C_LANES))
            for row, x in zip(rows, arrays, strict=True):
                row[:size], row[size:] = x, x[0]
            numbers, out = np.array(arguments[len(arrays) :]), np.empty((results, rows.shape[1]))
            built.transform(
                ctypes.c_ssize_t(rows.shape[1]), rows.ctypes, numbers.ctypes, out.ctypes
            )
            return out[:, :size] if results > 1 else out[0, :size]

        return run

    return decorate
