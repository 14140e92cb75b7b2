"""What only the module that calls a C library needs."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from .arguments import _Array

# The loader sets this.
_library: Any = None


class _InC(NamedTuple):
    """The strided function of this name. It takes the edges too, and gives NaN beyond them."""

    name: str

    def fill(self, result: _Array, arguments: Any) -> _Array:
        arrays = [np.ascontiguousarray(x, dtype=np.float64) for x in arguments]
        pointers = (ctypes.c_void_p * len(arrays))(*(x.ctypes.data for x in arrays))
        steps = (ctypes.c_ssize_t * len(arrays))(*map(np.ndim, arguments))
        size, out = ctypes.c_size_t(result.size), ctypes.c_void_p(result.ctypes.data)
        getattr(_library, self.name)(size, pointers, steps, out)
        return result

    def checking(self, result: _Array, low: float, high: float, *arguments: Any) -> bool:
        """Fill `result`, and say if every point has a value."""
        return not np.isnan(self.fill(result, arguments).max())

    def __call__(self, *arguments: Any) -> _Array:
        return self.fill(np.empty(np.size(arguments[0])), arguments)
