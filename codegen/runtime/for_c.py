"""What only the module that calls a C library needs."""

import ctypes
from typing import Any

import numpy as np

from .arguments import _Array

# The loader sets this.
_library: Any = None


def _in_c(name: str, *arguments: Any) -> _Array:
    arrays = [np.ascontiguousarray(x, dtype=np.float64) for x in arguments]
    result = np.empty(arrays[0].size)
    pointers = np.array([x.ctypes.data for x in arrays], dtype=np.uintp)
    steps = np.array([np.ndim(x) for x in arguments], dtype=np.intp)
    addresses = (ctypes.c_void_p(x.ctypes.data) for x in (pointers, steps, result))
    getattr(_library, name)(ctypes.c_size_t(result.size), *addresses)
    return result
