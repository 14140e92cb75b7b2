"""Adaptive quadrature of many integrals at once."""

from functools import partial
from typing import Any

import numpy as np

from .arguments import _Array, _chosen, _Routine

_FIRST_EDGES = (0, 2**-9, 2**-6, 2**-3, 0.5, 2, 5, 12, 45, 200, 800)
# Lobatto's rule of 13 points, from the middle of (-1, 1) outwards. It takes in the ends of a panel,
# so wherever the integrand jumps, the halves of that panel disagree with the whole.
_HALF_RULE = (
    (0.0, 0.2519308493334467),
    (0.24928693010623998, 0.24401579030667636),
    (0.4829098210913362, 0.2207677935661101),
    (0.6861884690817575, 0.18364686520355009),
    (0.8463475646518723, 0.13498192668960834),
    (0.9533098466421639, 0.07780168674681892),
    (1.0, 0.01282051282051282),
)
_RULE = [(-x, weight) for x, weight in _HALF_RULE[:0:-1]] + list(_HALF_RULE)
_MOST_PANELS = 96
_MOST_HALVINGS = 56
# Rounding may keep halves and whole apart. Beyond this share of the integral, it has no value.
_MOST_DOUBT = 1e-9
_POINTS_AT_ONCE = 256


def _integrated(integrand: _Routine) -> _Routine:
    """The integral from 0 to infinity over the first argument, which says where it is wanted."""

    def integrate(wanted: Any, *given: Any) -> _Array:
        size = max(map(np.size, (wanted, *given)))
        result = np.zeros(size, np.result_type(wanted, *given))
        points = np.flatnonzero(np.broadcast_to(wanted, size))
        for start in range(0, points.size, _POINTS_AT_ONCE):
            chosen = points[start : start + _POINTS_AT_ONCE]
            rule = partial(_panels, integrand, _chosen(given, chosen), result.dtype)
            result[chosen] = _bisected(rule, chosen.size)
        return result

    return integrate


def _panels(
    integrand: _Routine, given: list[Any], kind: Any, owner: _Array, low: _Array, width: _Array
) -> tuple[_Array, _Array]:
    """Each panel's integral, and if the integrand has no value in a part, its size in the rest.

    Far out it may overflow on the way to nothing. That does no harm once it has died away.
    """
    nodes, weights = np.transpose(_RULE)
    at = (low[:, None] + width[:, None] * ((nodes.astype(kind) + 1) / 2)).ravel()
    values = np.broadcast_to(integrand(at, *_chosen(given, np.repeat(owner, nodes.size))), at.shape)
    known = np.isfinite(values).reshape(-1, nodes.size)
    values = np.where(known, np.maximum(values.reshape(known.shape), 0), 0)
    lost = np.where(known.all(axis=1), 0, values.max(axis=1))
    return values @ weights * width / 2, np.where(known[:, 0] | (low > 0), lost, np.inf)


def _bisected(rule: _Routine, count: int) -> _Array:
    """Halve each panel until its halves agree with it. The result is NaN if that never comes."""
    owner = np.repeat(np.arange(count), len(_FIRST_EDGES) - 1)
    low, width = np.tile(_FIRST_EDGES[:-1], count), np.tile(np.diff(_FIRST_EDGES), count)
    whole, _ = rule(owner, low, width)
    total, doubt = np.zeros((2, count), whole.dtype)
    for depth in range(_MOST_HALVINGS, -1, -1):
        width = width / 2
        (left, first), (right, second) = rule(owner, low, width), rule(owner, low + width, width)
        estimate = total.copy()
        np.add.at(estimate, owner, left + right)
        gap, lost = abs(left + right - whole), first + second
        # After a jump the integrand may fall like exp(-d), and show only faintly at the next node.
        allowed = (3e-14 * (left + right) + 1e-15 * estimate[owner]) * np.exp(-width / 8)
        crowded = np.bincount(owner)[owner] > _MOST_PANELS
        done = (gap + lost <= allowed) | crowded | (depth == 0) | (lost * (width < 1e-3) > 0)
        np.add.at(total, owner[done], (left + right)[done])
        np.add.at(doubt, owner[done], (1e4 * lost + gap * crowded)[done])
        if done.all():
            break
        low = np.concatenate([low[~done], (low + width)[~done]])
        whole = np.concatenate([left[~done], right[~done]])
        owner, width = np.tile(owner[~done], 2), np.tile(width[~done], 2)
    return np.where(doubt <= _MOST_DOUBT * total + 1e-305, total, np.nan)
