"""Adaptive quadrature of many integrals at once."""

from functools import partial
from typing import Any

import numpy as np

from ..calling.arguments import _Array, _chosen, _Routine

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
# Rounding may keep a panel and its halves apart. A gap above this share of the integral gives NaN.
_MOST_DOUBT = 1e-9
# The relative error that the rule may still have once the halves agree with their panel.
_RULE_ERROR = 2e-15
_POINTS_AT_ONCE = 256


def _integrated(integrand: _Routine, quick: _Routine | None = None) -> _Routine:
    """A routine that integrates the integrand over its first argument, from 0 to infinity.

    The routine's own first argument says where the integral is wanted. A `quick` rule goes first.
    """
    bounded = _integrated_with_error(lambda *arguments: (integrand(*arguments), 0.0), quick)
    return lambda *arguments: bounded(*arguments)[0]


def _integrated_with_error(integrand: _Routine, quick: _Routine | None = None) -> _Routine:
    """As `_integrated`, but integrand and integral come with errors in units of 2**-53."""

    def integrate(wanted: Any, *given: Any) -> tuple[_Array, _Array]:
        def at(points: _Array, low: _Array, offset: _Array) -> tuple[Any, Any]:
            value, error = integrand(low + offset, *_chosen(given, points))
            return value, error * 2.0**-53

        size = max(map(np.size, (wanted, *given)))
        total, error = _integrals(at, np.broadcast_to(wanted, size), quick)
        return total, error * 2.0**53

    return integrate


def _integrated_precisely(integrand: _Routine, quick: _Routine | None = None) -> _Routine:
    """As `_integrated`, for a precise integrand. The sum itself is in doubles."""

    def integrate(real: Any, *arguments: Any) -> Any:
        wanted, *given = numbers = list(map(real.of, arguments))

        def at(points: _Array, low: _Array, offset: _Array) -> tuple[Any, Any]:
            value = real.of(integrand(real, real.of(low) + offset, *(x[points] for x in given)))
            return value.rounded(), value.rough_radius()

        size = max(part.size for x in numbers for part in x.parts)
        total, error = _integrals(at, np.broadcast_to(wanted.rounded(), size), quick)
        return real.of(total).widened(error)

    return integrate


def _integrals(integrand: _Routine, wanted: _Array, quick: _Routine | None) -> _Array:
    """A row of integrals and a row of their errors."""
    results, points = np.zeros((2, wanted.size)), np.flatnonzero(wanted)
    for start in range(0, points.size, _POINTS_AT_ONCE):
        chosen = points[start : start + _POINTS_AT_ONCE]
        if quick:
            total, error = quick(integrand, chosen)
            results[:, chosen] = total, error + _RULE_ERROR * total
            chosen = chosen[np.isnan(total)]
        if chosen.size:
            results[:, chosen] = _bisected(partial(_panels, integrand, chosen), chosen.size)
    # A sum of 0 may only mean that the integrand has no value anywhere.
    if (empty := points[results[0, points] == 0]).size:
        value, error = integrand(empty, np.ones(empty.size), np.zeros(empty.size))
        results[:, empty] += np.where(np.isfinite(value + error), 0, np.nan)
    return results


def _panels(
    integrand: _Routine, points: _Array, owner: _Array, low: _Array, width: _Array
) -> tuple[_Array, ...]:
    """Each panel's integral, its error, and its largest value if some nodes have no value.

    Far out, the integrand may overflow as it decays. That does no harm once it has died away.
    """
    nodes, weights = np.transpose(_RULE)
    offsets = np.outer(width, (nodes + 1) / 2)
    found = integrand(points[owner].repeat(nodes.size), low.repeat(nodes.size), offsets.ravel())
    values, errors = (np.broadcast_to(x, offsets.size).reshape(offsets.shape) for x in found)
    known = np.isfinite(values + errors)
    values, errors = np.where(known, np.maximum(values, 0), 0), np.where(known, errors, 0)
    lost = np.where(known.all(axis=1), 0, values.max(axis=1))
    lost = np.where(known[:, 0] | (low > 0), lost, np.inf)
    return values @ weights * width / 2, errors @ weights * width / 2, lost


def _bisected(rule: _Routine, count: int) -> tuple[_Array, _Array]:
    """The integrals and their errors, by halving panels until they settle, or else NaN."""
    owner = np.repeat(np.arange(count), len(_FIRST_EDGES) - 1)
    low, width = np.tile(_FIRST_EDGES[:-1], count), np.tile(np.diff(_FIRST_EDGES), count)
    whole = rule(owner, low, width)[0]
    total, error, doubt = np.zeros((3, count))
    for depth in range(_MOST_HALVINGS, -1, -1):
        width = np.tile(width / 2, 2)
        low, owners = np.concatenate([low, low + width[: low.size]]), np.tile(owner, 2)
        halves, *others = rule(owners, low, width)
        both, noise, lost = (x.reshape(2, -1).sum(axis=0) for x in (halves, *others))
        estimate, gap, half = (
            total + np.bincount(owner, both, count),
            abs(both - whole),
            width[: owner.size],
        )
        # After a jump the integrand may fall like exp(-d), and show only faintly at the next node.
        allowed = (3e-14 * both + 1e-15 * estimate[owner]) * np.exp(-half / 8) + noise
        crowded = np.bincount(owner)[owner] > _MOST_PANELS
        done = (gap + lost <= allowed) | crowded | (depth == 0) | (lost * (half < 1e-3) > 0)
        for sums, terms in ((total, both), (error, noise), (doubt, 1e4 * lost + gap * crowded)):
            sums += np.bincount(owner[done], terms[done], count)
        if done.all():
            break
        low, whole, owner, width = (x[np.tile(~done, 2)] for x in (low, halves, owners, width))
    is_found = doubt <= _MOST_DOUBT * total + 1e-305
    return np.where(is_found, total, np.nan), np.where(
        is_found, error + _RULE_ERROR * total, np.inf
    )
