"""Non-negative arrays whose entries may lie far below the range of a double."""

from typing import Any

import numpy as np

from ..calling.arguments import _Array

# The exponent of zero: below any other, and safe to add to itself.
_NO_EXPONENT = -(2**61)


class _WideArray:
    """Entries `mantissa * 2**exponent`, with the few operations that `_Chain` needs."""

    def __init__(self, mantissa: Any, exponent: Any = 0) -> None:
        self.mantissa, shift = np.frexp(np.asarray(mantissa, dtype=np.float64))
        self.exponent = np.where(self.mantissa > 0, shift.astype(np.int64) + exponent, _NO_EXPONENT)

    def scaled(self, exponent: Any) -> _Array:
        """The entries as doubles, divided by `2**exponent`."""
        shift = np.clip(self.exponent - exponent, -2000, 2000).astype(np.int32)
        return np.asarray(np.ldexp(self.mantissa, shift))

    def __getitem__(self, index: Any) -> "_WideArray":
        return _WideArray(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Any, other: "_WideArray") -> None:
        self.mantissa[index], self.exponent[index] = other.mantissa, other.exponent

    def __add__(self, other: "_WideArray") -> "_WideArray":
        top = np.maximum(self.exponent, other.exponent)
        return _WideArray(self.scaled(top) + other.scaled(top), top)

    def __mul__(self, factor: Any) -> "_WideArray":
        other = factor if isinstance(factor, _WideArray) else _WideArray(factor)
        return _WideArray(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __matmul__(self, matrix: Any) -> "_WideArray":
        other = matrix if isinstance(matrix, _WideArray) else _WideArray(matrix)
        rows = max(1, 2**20 // other.mantissa.size)
        result = _WideArray(np.zeros((len(self.mantissa), other.mantissa.shape[1])))
        for start in range(0, len(self.mantissa), rows):
            terms = self[start : start + rows, :, None] * other
            top = terms.exponent.max(axis=1)
            result[start : start + rows] = _WideArray(terms.scaled(top[:, None]).sum(axis=1), top)
        return result
