"""Double-double arithmetic: a number is the sum of a double and a far smaller one.

The exact sums and products are those of Knuth and of Dekker (1971).
"""

from fractions import Fraction
from typing import Any

import numpy as np

_Pair = tuple[Any, Any]


def _as_pair(value: Fraction) -> _Pair:
    return float(value), float(value - Fraction(float(value)))


def _exact_sum(a: Any, b: Any) -> _Pair:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Any) -> _Pair:
    scaled = 134217729.0 * a
    high = scaled - (scaled - a)
    return high, a - high


def _exact_product(a: Any, b: Any) -> _Pair:
    product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _pair_sum(a: _Pair, b: _Pair) -> _Pair:
    high, low = _exact_sum(a[0], b[0])
    return high, low + (a[1] + b[1])


def _pair_product(a: _Pair, b: _Pair) -> _Pair:
    high, low = _exact_product(a[0], b[0])
    return high, low + (a[0] * b[1] + a[1] * b[0])


def _pair_quotient(a: _Pair, b: _Pair) -> _Pair:
    high = a[0] / b[0]
    product, rest = _exact_product(high, b[0])
    return high, ((a[0] - product) - rest + (a[1] - high * b[1])) / b[0]


def _pair_matrix_product(a: _Pair, b: _Pair) -> _Pair:
    """The product of two non-negative matrices, to about 23 digits in every entry."""
    (a1, a2), (b1, b2), rough = _halves(a[0]), _halves(b[0]), a[0] @ b[0]
    high, low = np.empty_like(rough), a1 @ (b2 + b[1]) + (a2 + a[1]) @ b[0]
    # Each column's rows that are not zero, and as many others as make the columns equally long.
    used = np.argsort(b1 == 0, axis=0, kind="stable")[: max(np.count_nonzero(b1, axis=0).max(), 1)]
    b1, step = np.take_along_axis(b1, used, axis=0), max(2**16 // used.size, 1)
    for rows in (slice(k, k + step) for k in range(0, len(a1), step)):
        # The products of halves are exact, and so is the sum of their parts above this unit's ulp.
        terms, unit = a1[rows][:, used] * b1, 4 * rough[rows, None, :]
        leading = (terms + unit) - unit
        high[rows] = leading.sum(axis=1)
        low[rows] += (terms - leading).sum(axis=1)
    return _exact_sum(high, low)


def _pair_row_sums(a: _Pair) -> _Pair:
    ones = np.ones((len(a[0]), 1))
    return _pair_matrix_product(a, (ones, 0 * ones))
