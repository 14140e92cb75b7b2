"""Products of a lower triangular matrix with columns of points."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..calling.arguments import _Array
from .pairs import _exact_sum, _pair_product, _pair_sum


class _Triangular:
    """A lower triangular matrix, from its entries row by row and their rounding errors `rests`."""

    def __init__(self, entries: tuple[float, ...], rests: tuple[float, ...]) -> None:
        size = math.isqrt(2 * len(entries))
        self.matrix, self.rests = np.zeros((2, size, size))
        self.matrix[np.tril_indices(size)], self.rests[np.tril_indices(size)] = entries, rests or 0


@lru_cache(maxsize=8)
def _triangular(entries: tuple[float, ...], rests: tuple[float, ...]) -> _Triangular:
    return _Triangular(entries, rests)


def _stacked(columns: Any) -> _Array:
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, columns)))


def _times(factor: _Triangular, *columns: Any) -> tuple[_Array, ...]:
    return tuple(factor.matrix @ _stacked(columns))


def _times_precisely(factor: _Triangular, *halves: Any) -> tuple[_Array, ...]:
    """The matrix times the columns in double-double. High parts precede low ones, in and out."""
    high, low = np.split(_stacked(halves), 2)
    total = 0 * high, 0 * low
    for j, column in enumerate(zip(high, low, strict=True)):
        weights = factor.matrix[:, j, None], factor.rests[:, j, None]
        total = _pair_sum(total, _pair_product(weights, column))
    return tuple(np.vstack(_exact_sum(*total)))
