"""Parameters at which given figures take their target values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain, pairwise
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, EstimationError, MarkopulaError, warn

from .coordinates import Coordinates

_MATCHED = 1e-9
# The coordinates at which one parameter is tried, on either side, until the doubles run out.
_OUTWARDS = (1.5, 3, 5, 7, 10, 16, 24, 32, 64, 128, 256, 512, 700)


def target(name: str, value: Any) -> float:
    if not isinstance(value, Real | sp.Number) or not np.isfinite(float(value)):
        raise ArgumentError(f"the target for {name} must be a number")
    return float(value)


def solve(
    coordinates: Coordinates,
    figures: Callable[[Mapping[str, float]], Array],
    goals: Mapping[str, float],
    floors: Array | float = 1e-3,
    is_costly: bool = False,
    may_turn: bool = False,
) -> dict[str, float]:
    """The parameters at which `figures` gives the goals, in their order.

    Among several goals, a miss is relative to the larger of the goal and its floor. A figure that
    `may_turn` is searched over the whole range of a bounded parameter.
    """
    from scipy import optimize

    wanted, asked = (
        np.array(list(goals.values())),
        ", ".join(f"{k} = {x:g}" for k, x in goals.items()),
    )
    if not coordinates.names:
        raise EstimationError(f"no free parameter bears on {', '.join(goals)}")
    if len(coordinates.names) > len(goals):
        names = ", ".join(coordinates.names)
        raise EstimationError(
            f"{names} cannot be identified from {asked} alone; fix some with subs()"
        )
    is_bounded = np.isfinite([coordinates.end(0, side)[0] for side in (0, 1)]).all()
    if len(goals) == 1 and may_turn and is_bounded:
        return _lowest_solution(coordinates, figures, wanted[0], asked)
    if len(goals) == 1:
        return _solve_for_one(coordinates, figures, wanted[0], asked, is_costly)

    def misses(point: Array) -> Array:
        try:
            found = figures(_finite(coordinates.values(point)))
        except MarkopulaError:
            return np.full(len(goals), 1e6)
        return np.asarray((found - wanted) / np.maximum(abs(wanted), floors))

    results = []
    for start in sorted(coordinates.starts(), key=lambda x: float(np.abs(misses(x)).sum()))[:5]:
        options = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "max_nfev": 120}
        results.append(optimize.least_squares(misses, start, **options))
        if np.abs(results[-1].fun).max() < _MATCHED:
            if cause := coordinates.undetermined(results[-1].jac):
                raise EstimationError(cause)
            return coordinates.values(results[-1].x)
    closest = figures(coordinates.values(min(results, key=lambda result: result.cost).x))
    reached = ", ".join(f"{name} = {x:.4g}" for name, x in zip(goals, closest, strict=True))
    raise EstimationError(f"{asked} is out of reach; the nearest found is {reached}")


def _solve_for_one(
    coordinates: Coordinates,
    figures: Callable[[Mapping[str, float]], Array],
    goal: float,
    asked: str,
    is_costly: bool,
) -> dict[str, float]:
    """The one parameter at which the figure meets the goal.

    The search goes outwards on both sides until the figure passes the goal, or settles short of it.
    """
    from scipy import optimize

    @cache
    def miss(x: float) -> float:
        return float(figures(_finite(coordinates.values([x])))[0]) - goal

    def miss_if_any(x: float) -> float:
        try:
            return miss(x)
        except MarkopulaError as error:
            failures.append(error)
            return np.nan

    failures: list[MarkopulaError] = []
    # A costly figure is not followed to the last digits of its limit, where it is slowest.
    settled, tolerance = (0.1, 1e-11) if is_costly else (1e-7, 1e-15)
    paths, going = ([0.25], [0.25]), [1, 0]
    for distance in _OUTWARDS:
        for side in going.copy():
            path, x = paths[side], distance if side else -distance
            *before, last, new = map(miss_if_any, [*path[-2:], x])
            if abs(new) < _MATCHED / 100 * (abs(goal) or 1):
                is_at_end = coordinates.end(0, side)[1] and miss_if_any(x * np.inf) == 0
                return coordinates.values([x * np.inf if is_at_end else x])
            if np.sign(last) * np.sign(new) <= 0:
                root = optimize.brentq(miss, path[-1], x, xtol=tolerance, rtol=1e-15)
                return coordinates.values([root])
            if np.isnan(new) and not np.isnan(last):
                going.remove(side)
                continue
            path.append(x)
            if before and abs(new - last) < min(abs(last - before[0]), settled * abs(new)):
                going.remove(side)
    reached = [x + goal for x in map(miss_if_any, chain(*paths)) if not np.isnan(x)]
    if not reached:
        raise failures[0]
    if is_costly:
        nearest = min(reached, key=lambda x: abs(x - goal))
        raise EstimationError(f"{asked} is out of reach; the nearest found is {nearest:.4g}")
    low, high = (round(pick(reached), 6) + 0 for pick in (min, max))
    raise EstimationError(f"{asked} is out of reach: it runs from {low:g} to {high:g}")


def _lowest_solution(
    coordinates: Coordinates,
    figures: Callable[[Mapping[str, float]], Array],
    goal: float,
    asked: str,
) -> dict[str, float]:
    """The lowest solution in a bounded range, from a grid to which the turning points are added."""
    from scipy import optimize

    (name,), ends = coordinates.names, [coordinates.end(0, side) for side in (0, 1)]

    @cache
    def miss(x: float) -> float:
        return float(figures({name: x})[0]) - goal

    def miss_if_any(x: float) -> float:
        with suppress(MarkopulaError):
            return miss(x)
        return np.nan

    places = [coordinates.values([x])[name] for x in (-16, -8, *range(-5, 6), 8, 16)]
    places += [end for end, is_closed in ends if is_closed]
    miss(places[len(places) // 2])
    grid = sorted(x for x in places if np.isfinite(miss_if_any(x)))
    for a, b, c in zip(grid.copy(), grid[1:], grid[2:], strict=False):
        if 0 < (sign := np.sign(miss(b))) * miss(b) < min(sign * miss(a), sign * miss(c)):
            grid.append(optimize.brent(lambda x, k=sign: k * miss(x), brack=(a, b, c), tol=1e-5))
    roots = [x for x in grid if miss(x) == 0]
    for a, b in pairwise(sorted(grid)):
        roots += [optimize.brentq(miss, a, b, xtol=1e-15)] if miss(a) * miss(b) < 0 else []
    reached = [miss(x) + goal for x in grid]
    if not roots:
        raise EstimationError(
            f"{asked} is out of reach: it runs from {min(reached):.6g} to {max(reached):.6g}"
        )
    if np.ptp(reached) <= _MATCHED * abs(goal):
        raise EstimationError(f"{name} cannot be identified: nothing depends on it")
    first, *others = sorted(roots)
    if others:
        warn(f"{asked} also holds at {name} = {', '.join(f'{x:.6g}' for x in others[:3])}")
    return {name: float(first)}


def _finite(values: dict[str, float]) -> dict[str, float]:
    if not np.isfinite(list(values.values())).all():
        raise ArgumentError("a parameter is too large for a double")
    return values
