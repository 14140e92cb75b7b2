"""Maximum likelihood, with standard errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, MarkopulaError, warn

from .coordinates import Coordinates
from .estimate import Estimate, warn_of_boundary
from .ranks import rank_terms

# From the data and the parameters to a value, or a row of values, for each observation.
ByObservation = Callable[[Any, Mapping[str, float]], Array]
_REACH = 14.0
# For the scores, and for their derivatives.
_STEP, _WIDE_STEP = 1e-7, 1e-3
# A mean score below this counts as zero.
_FLAT = 1e-5
# Losses of log likelihood: one that the search cannot tell from none, and one that no test can.
_NO_LOSS, _SLIGHT_LOSS = 1e-3, 0.1
# About so many rows choose where the search starts.
_FEW_ROWS = 1000


@dataclass
class Likelihood:
    """Without a `gradient` the scores are differences. Only a `smooth` search relies on them.

    Any `data` have a row for each observation. If they are `ranks`, the errors allow for that.
    """

    coordinates: Coordinates
    log_density: ByObservation
    data: Array | None = None
    gradient: ByObservation | None = None
    smooth: bool = True
    ranks: bool = False

    def maximum(self) -> Estimate:
        if not self.coordinates.names:
            raise EstimationError("there is no free parameter to fit")
        point = self._search(self._start())
        values, scores = self.coordinates.values(point), self._scores(point, self.data)
        is_inside = np.ones(len(point), dtype=bool)
        # Towards an end of its range, a coordinate's scores vanish.
        is_loose = (np.linalg.norm(scores, axis=0) < 1) | (abs(point) > _REACH - 1)
        for k in np.flatnonzero(is_loose).tolist():
            if (value := self._on_boundary(point, k, len(scores))) is not None:
                values[self.coordinates.names[k]], is_inside[k] = value, False
        errors = np.full(len(point), np.nan)
        errors[is_inside] = self._errors(point, scores, is_inside)
        errors *= abs(self.coordinates.slopes(point))
        named = dict(zip(self.coordinates.names, errors.tolist(), strict=True))
        return Estimate(
            values, named, float(self.log_density(self.data, values).sum()), len(scores)
        )

    def _cost(self, point: Array, data: Array | None = None) -> float:
        if np.abs(point).max() > _REACH:
            return np.inf
        return self._mean_loss(self.coordinates.values(point), self.data if data is None else data)

    def _mean_loss(self, values: Mapping[str, float], data: Array | None) -> float:
        try:
            mean = -float(np.mean(self.log_density(data, values)))
        except MarkopulaError:
            return np.inf
        return np.inf if np.isnan(mean) else mean

    def _scores(self, point: Array, data: Array | None) -> Array:
        """In the coordinates."""
        at = self.coordinates.values
        with np.errstate(invalid="ignore"):
            if self.gradient:
                found = self.gradient(data, at(point)) * self.coordinates.slopes(point)
            else:
                steps = _STEP * np.eye(len(point))
                sides = (
                    [self.log_density(data, at(point + k * x)) for k in (1, -1)] for x in steps
                )
                found = np.stack([(up - down) / (2 * _STEP) for up, down in sides], axis=1)
        return np.asarray(np.nan_to_num(found, posinf=0, neginf=0))

    def _start(self) -> Array:
        """The best of some points, among those at which every parameter has an effect."""
        few = None if self.data is None else self.data[:: 1 + len(self.data) // _FEW_ROWS]
        causes = []
        for point in sorted(self.coordinates.starts(), key=lambda x: self._cost(x, few)):
            if self._cost(point) < np.inf:
                causes.append(self.coordinates.undetermined(self._scores(point, self.data)))
                if not causes[-1]:
                    return point
        nowhere = "the data have no positive likelihood at any parameters that were tried"
        raise EstimationError(causes[0] if causes else nowhere)

    def _search(self, start: Array) -> Array:
        from scipy import optimize

        point, has_settled = _by_gradient(self._cost, lambda x: self._scores(x, self.data), start)
        if self.smooth and has_settled:
            return point
        # The likelihood jumps, or ends where a point leaves the support.
        simplex = np.vstack([point, point + 0.1 * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-7}
        found = optimize.minimize(self._cost, point, method="Nelder-Mead", options=options)
        return np.asarray(found.x)

    def _on_boundary(self, point: Array, k: int, count: int) -> float | None:
        """Parameter k, with a warning, if the likelihood is as high at an end of its range."""
        name, values = self.coordinates.names[k], self.coordinates.values(point)
        least, moved = self._cost(point), np.arange(len(point)) == k
        losses = [
            count * (self._cost(np.where(moved, x, point)) - least) for x in (-_REACH, _REACH)
        ]
        if max(losses) < _NO_LOSS:
            warn(f"{name} has no effect at this estimate, so its value means nothing")
            return values[name]
        end, is_closed = self.coordinates.end(k, int(np.argmin(losses)))
        if min(losses) >= _NO_LOSS:
            if min(losses) < _SLIGHT_LOSS:
                warn(
                    f"the data cannot tell {name} from the boundary of its range, at {end:g}, so "
                    "its standard error is only a guide"
                )
            return None
        warn_of_boundary(name, end)
        loss = self._mean_loss(values | {name: end}, self.data) - least if is_closed else np.inf
        return end if count * loss < _NO_LOSS else values[name]

    def _errors(self, point: Array, scores: Array, chosen: Array) -> Array:
        """From the scores' outer products, or for ranks by Genest, Ghoudi and Rivest (1995)."""

        def own(at: Array, data: Array | None) -> Array:
            return np.asarray(self._scores(at, data)[:, chosen])

        rows = scores[:, chosen]
        information = spread = rows.T @ rows
        if self.ranks and self.data is not None and chosen.any():
            steps = _WIDE_STEP * np.eye(len(point))[chosen]
            slopes = [(own(point - x, self.data) - own(point + x, self.data)).sum(0) for x in steps]
            curvature = (np.array(slopes) + np.transpose(slopes)) / (4 * _WIDE_STEP)
            if self.smooth and np.linalg.eigvalsh(curvature)[0] > 0:
                information = curvature
            rows = rows + rank_terms(self.data, rows, lambda moved: own(point, moved))
            spread = np.atleast_2d(np.cov(rows.T)) * len(rows)
        sizes = np.sqrt(np.diag(information))
        with np.errstate(all="ignore"):
            scaled = np.nan_to_num(information / np.outer(sizes, sizes))
            inverse = np.linalg.pinv(scaled, rcond=0) / np.outer(sizes, sizes)
            return np.asarray(np.sqrt(np.diag(inverse @ spread @ inverse)))


def _by_gradient(
    cost: Callable[[Array], float], scores: Callable[[Array], Array], start: Array
) -> tuple[Array, bool]:
    """A trust region, which unlike a line search steps back from impossible parameters."""
    from scipy import optimize

    @lru_cache(maxsize=1)
    def rows(*point: float) -> Array:
        return scores(np.array(point))

    def slope(point: Array) -> Array:
        return np.asarray(-rows(*point).mean(axis=0))

    def information(point: Array) -> Array:
        return np.asarray(rows(*point).T @ rows(*point) / len(rows(*point)))

    options = {"gtol": 1e-8, "maxiter": 200, "max_trust_radius": 4}
    found = optimize.minimize(
        cost, start, method="trust-ncg", jac=slope, hess=information, options=options
    )
    return found.x, bool(np.abs(found.jac).max() < _FLAT)
