"""Parameters at which given figures take their target values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, EstimationError, MarkopulaError

from .coordinates import REACH, Coordinates

_MATCHED = 1e-9


def target(name: str, value: Any) -> float:
    if not isinstance(value, Real | sp.Number) or not np.isfinite(float(value)):
        raise ArgumentError(f"the target for {name} must be a number")
    return float(value)


def solve(
    coordinates: Coordinates,
    figures: Callable[[Mapping[str, float]], Array],
    goals: Mapping[str, float],
    reach: float = REACH,
) -> dict[str, float]:
    """The parameters at which `figures` gives the goals, in their order."""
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
    if len(goals) == 1:
        return _solve_for_one(coordinates, figures, wanted[0], asked, reach)

    def misses(point: Array) -> Array:
        try:
            return np.asarray(
                (figures(coordinates.values(point)) - wanted) / np.maximum(abs(wanted), 1e-3)
            )
        except MarkopulaError:
            return np.full(len(goals), 1e6)

    results = []
    for start in sorted(coordinates.starts(), key=lambda x: float(np.abs(misses(x)).sum()))[:5]:
        options = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "max_nfev": 120}
        results.append(optimize.least_squares(misses, start, bounds=(-reach, reach), **options))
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
    reach: float,
) -> dict[str, float]:
    from scipy import optimize
    from scipy.optimize.elementwise import bracket_root

    tried: dict[float, float] = {}

    def miss(coordinate: float) -> float:
        x = float(np.clip(coordinate, -reach, reach))
        if x not in tried:
            tried[x] = float(figures(coordinates.values([x]))[0]) - goal
        return tried[x]

    # The bracket doubles at each step, and stops once it has passed the reach on both sides.
    steps = int(np.log2(reach / 1.25)) + 1
    found = bracket_root(np.vectorize(miss, otypes=[float]), 0.25, 1.5, maxiter=steps)
    if found.success:
        low, high = np.clip(found.bracket, -reach, reach)
        tolerance = 1e-15 if reach == REACH else 1e-11
        return coordinates.values([optimize.brentq(miss, low, high, xtol=tolerance, rtol=1e-15)])
    nearest = min((-reach, reach, *tried), key=lambda x: abs(miss(x)))
    if abs(miss(nearest)) < _MATCHED:
        return coordinates.values([nearest])
    low, high = (round(pick(tried.values()) + goal, 6) for pick in (min, max))
    raise EstimationError(f"{asked} is out of reach: it runs from {low:g} to {high:g}")
