"""The loops of the library in NumPy. The numba backend has its own, under the same names."""

from typing import Any

import numpy as np

from ..calling.arguments import _Array


def _inside(x: _Array, low: float, high: float) -> bool:
    return bool(x.min() > low and x.max() < high)


def _polynomials(
    slots: _Array, coefficients: _Array, terms: int, t: _Array, rest: Any, scale: float
) -> tuple[_Array, bool]:
    """A curve's values at the times t, and whether the polynomial of every step was known.

    `scale` is the number of steps in a unit of time.
    """
    share, whole = np.modf(np.fmin(t * scale, len(slots) - 1))
    chosen, share = slots[whole.astype(np.intp)], (share + rest * scale)[:, None]
    values = np.zeros((len(t), coefficients.shape[2]))
    if chosen.min(initial=0) < 0:
        return values.T, False
    for power in range(terms - 1, -1, -1):
        values *= share
        values += coefficients[chosen, power]
    return values.T, True


def _moved(chain: Any, rows: _Array, mean: _Array, whole: _Array) -> Any:
    """Each row after uniformised jumps with its own mean, and its own number of whole steps."""
    return chain.squared(chain.uniformised(rows, mean[:, None]), whole, chain.powers())
