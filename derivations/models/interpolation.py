"""Chebyshev interpolation in time, for probabilities that are costly to compute at many times."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from markopula.codegen.arrays import Array

# The bound on a series' last coefficients. It shrinks in proportion where the probability of a
# column and all later ones is below `_RARE`.
_TOLERANCE, _RARE = 1e-10, 1e-4
_HIGHEST_DEGREE = 64
# A law may start like a fractional power of the time, and is smoother in this root of it.
_ROOT = 4


def interpolated(
    function: Callable[[Array], Array],
    times: Array,
    knots: Sequence[float],
    tolerance: float = _TOLERANCE,
) -> Array:
    """`function(times)`, interpolated between the knots wherever that saves work."""
    if not times.max() > 0:
        return function(times)
    ends = sorted({0.0, *(x for x in knots if x < times.max()), times.max()})
    pieces = np.searchsorted(ends[1:], times)
    rows: dict[int, Array] = {}
    for k, (low, high) in enumerate(pairwise(ends)):
        if (found := _by_series(function, low, high, times[pieces == k], tolerance)) is not None:
            rows[k] = found
    left = ~np.isin(pieces, list(rows))
    parts = [(pieces == k, x) for k, x in rows.items()]
    parts += [(left, function(times[left]))] if left.any() else []
    values = np.empty((len(times), parts[0][1].shape[1]))
    for places, part in parts:
        values[places] = part
    return values


def _by_series(
    function: Callable[[Array], Array], low: float, high: float, times: Array, tolerance: float
) -> Array | None:
    """The values at `times` from one Chebyshev series on [low, high], or None if it fails.

    The degree doubles until the series converges, or is too high to save work.
    """
    power, degree = (1, 8) if low else (_ROOT, 32 if tolerance < np.inf else 16)
    nodes, values = np.empty(0), list[Array]()
    while degree <= min(_HIGHEST_DEGREE, len(times) / 2):
        angles = np.arange(degree + 1) * np.pi / degree
        new = np.cos(angles[1::2] if values else angles)
        values.append(function(low + (high - low) * ((1 + new) / 2) ** power))
        nodes = np.append(nodes, new)
        series = np.linalg.solve(chebyshev.chebvander(nodes, degree), np.vstack(values))
        tails = np.vstack(values)[:, ::-1].cumsum(axis=1).max(axis=0)[::-1]
        if (np.abs(series[-3:]) < tolerance * np.clip(tails / _RARE, 1e-290, 1)).all():
            shares = ((times - low) / (high - low)) ** (1 / power)
            return np.asarray(chebyshev.chebvander(2 * shares - 1, degree) @ series).clip(0)
        degree *= 2
    return None
