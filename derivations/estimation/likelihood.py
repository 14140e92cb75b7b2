"""Maximum likelihood. Standard errors come from the outer products of the scores."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, MarkopulaError

from .coordinates import Coordinates

# From the parameters to a value, or a row of values, for each observation.
ByObservation = Callable[[Mapping[str, float]], Array]
_REACH = 14.0
_STEP = 1e-7
# A mean score below this counts as zero.
_FLAT = 1e-5


class Estimate(NamedTuple):
    values: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float


def maximise(
    coordinates: Coordinates,
    log_density: ByObservation,
    gradient: ByObservation | None,
    smooth: bool = True,
) -> Estimate:
    """Without a `gradient` the scores are differences. Only a `smooth` search uses them."""
    from scipy import optimize

    if not coordinates.names:
        raise EstimationError("there is no free parameter to fit")

    def cost(point: Array) -> float:
        if np.abs(point).max() > _REACH:
            return np.inf
        try:
            mean = -float(np.mean(log_density(coordinates.values(point))))
        except MarkopulaError:
            return np.inf
        return np.inf if np.isnan(mean) else mean

    def scores(point: Array) -> Array:
        if gradient:
            return gradient(coordinates.values(point)) * coordinates.slopes(point)
        sides = (
            [log_density(coordinates.values(point + k * step)) for k in (1, -1)]
            for step in _STEP * np.eye(len(point))
        )
        return np.stack([(up - down) / (2 * _STEP) for up, down in sides], axis=1)

    point = min(coordinates.starts(), key=cost)
    if cost(point) == np.inf:
        raise EstimationError(
            "the data have no positive likelihood at any parameters that were tried"
        )
    if cause := coordinates.undetermined(scores(point)):
        raise EstimationError(cause)
    point, has_settled = _by_gradient(cost, scores, point)
    if not (smooth and has_settled):
        # The likelihood jumps, or ends where a point leaves the support.
        simplex = np.vstack([point, point + 0.1 * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-7}
        point = optimize.minimize(cost, point, method="Nelder-Mead", options=options).x
    rows = scores(point) / coordinates.slopes(point)
    sizes = np.linalg.norm(rows, axis=0)
    with np.errstate(all="ignore"):
        errors = (
            np.sqrt(
                np.diag(np.linalg.pinv(np.nan_to_num((rows / sizes).T @ (rows / sizes)), rcond=0))
            )
            / sizes
        )
    named = dict(zip(coordinates.names, map(float, errors), strict=True))
    return Estimate(coordinates.values(point), named, -cost(point) * len(rows))


def _by_gradient(
    cost: Callable[[Array], float], scores: Callable[[Array], Array], start: Array
) -> tuple[Array, bool]:
    """A trust region, which unlike a line search steps back from impossible parameters."""
    from scipy import optimize

    @lru_cache(maxsize=1)
    def rows(*point: float) -> Array:
        return np.nan_to_num(scores(np.array(point)), posinf=0, neginf=0)

    def slope(point: Array) -> Array:
        return np.asarray(-rows(*point).mean(axis=0))

    def information(point: Array) -> Array:
        return np.asarray(rows(*point).T @ rows(*point) / len(rows(*point)))

    options = {"gtol": 1e-8, "maxiter": 200, "max_trust_radius": 4}
    found = optimize.minimize(
        cost, start, method="trust-ncg", jac=slope, hess=information, options=options
    )
    return found.x, bool(np.abs(found.jac).max() < _FLAT)
