"""The polynomials in the high derivatives of a Laplace transform (Hofert, Maechler, McNeil 2012).

Their coefficients are never negative, so nothing here cancels.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..calling.arguments import _Array


@lru_cache(maxsize=512)
def _coefficients_of(order: int, rest: float, is_stable: float) -> _Array:
    """The polynomial's coefficients from the constant term up, without trailing zeros."""
    if order == 1:
        return np.ones(1)
    earlier = _coefficients_of(order - 1, rest, is_stable)
    j, found = np.arange(len(earlier)), np.zeros(len(earlier) + 1)
    found[:-1] = earlier * (1 if is_stable else j + 1)
    found[1:] += earlier * (j + rest * (order - 1 - j if is_stable else 1))
    return np.trim_zeros(found, "b")


def _scaled_terms(coefficients: _Array, log_y: _Array) -> _Array:
    """The polynomial's terms, a row for each. Where y > 1, all are divided by its highest power."""
    powers, small = np.ones((len(coefficients), len(log_y))), np.exp(-abs(log_y))
    for j in range(1, len(powers)):
        np.multiply(powers[j - 1], small, out=powers[j])
    return coefficients[:, None] * np.where(log_y > 0, powers[::-1], powers)


def _scaled_polynomial(kind: tuple[float, ...], order: Any, log_y: Any) -> _Array:
    coefficients = _coefficients_of(int(np.max(order)), *kind)
    return np.asarray(_scaled_terms(coefficients, np.atleast_1d(log_y)).sum(axis=0))


def _polynomial_fall(
    kind: tuple[float, ...], order: Any, log_y: Any, by: Any
) -> tuple[_Array, ...]:
    """The fall in the polynomial's log as log y falls by `by`, and its slope in log y there."""
    coefficients = _coefficients_of(int(np.max(order)), *kind)
    log_y, by = np.broadcast_arrays(np.atleast_1d(log_y), by)
    before, after = (_scaled_terms(coefficients, x) for x in (log_y, log_y - by))
    # With r = exp(-by), each 1 - r**j is 1 - r times a sum of powers.
    tail, lost, ratio = np.zeros(len(by)), np.zeros(len(by)), np.exp(-by)
    for term in before[:0:-1]:
        tail += term
        lost *= ratio
        lost += tail
    first, last = tail + before[0], after.sum(axis=0)
    share = -np.expm1(-by) * lost / first
    large = np.log(first / last) + (len(before) - 1) * np.clip(log_y, 0, by)
    return np.where(share < 0.5, -np.log1p(-share), large), np.arange(len(after)) @ after / last
