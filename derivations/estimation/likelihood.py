"""Maximum likelihood, with standard errors."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import VERIFYING, EstimationError, MarkopulaError, warn

from .coordinates import Coordinates
from .estimate import Estimate, Request, warn_of_boundary
from .ranks import rank_terms, spread_of
from .search import NO_LOSS, Peak, Search, among_jumps

# A function from the data and the parameters to a value, or a row, for each observation.
ByObservation = Callable[[Any, Mapping[str, float]], Array]
# Difference steps in the coordinates: the first for the scores, the others for their slopes.
_STEP, _WIDE_STEP, _SHORT_STEP = 1e-4, 1e-3, 1e-4
# A loss of log likelihood that no test can tell from none.
_SLIGHT_LOSS = 0.1
# About this many rows are used to choose where the search starts.
_FEW_ROWS = 1000
# The numbers of starting points to try, and of climbs from the best. Where there may be several
# peaks, both grow with the number of parameters.
_SCREENED, _CLIMBS = 24, 3
# A start on the end of a range moves to this distance from the origin.
_NEAR_END = 8.0


@dataclass
class Likelihood:
    """A likelihood to maximise. Without a `gradient`, its scores are finite differences.

    Any `data` have a row for each observation. If they are `ranks`, the errors allow for that. A
    likelihood that is not `smooth` jumps. Unless it has `one_peak`, there are several climbs,
    and more for more parameters unless the origin of the coordinates `is_near` the peak.
    """

    coordinates: Coordinates
    log_density: ByObservation
    data: Array | None = None
    gradient: ByObservation | None = None
    smooth: bool = True
    ranks: bool = False
    one_peak: bool = False
    is_near: bool = False

    def __post_init__(self) -> None:
        rows = lru_cache(maxsize=2)(lambda *point: self._scores(np.array(point), self.data))
        loss = lru_cache(maxsize=2)(lambda *point: self._loss(np.array(point)))
        self._search = Search(lambda point: loss(*point), lambda point: rows(*point))
        # The search tries wild parameters, and what cannot be computed there concerns no user.
        self._quietly = copy_context()
        self._quietly.run(VERIFYING.set, True)

    def maximum(self, request: Request) -> Estimate:
        """The estimate. With no free parameter, it holds just the log likelihood."""
        values, spread = self._best(request) if self.coordinates.names else ({}, np.empty((0, 0)))
        rows = self.log_density(self.data, values)
        return Estimate.of(values, spread, float(rows.sum()), len(rows))

    def _best(self, request: Request) -> tuple[dict[str, float], Array]:
        """The parameters at the highest peak, and the `spread` of an `Estimate`."""
        start, found = self.coordinates.point(request.start), list[Peak]()
        with suppress(EstimationError):
            near = np.nan_to_num(start, nan=np.nan, posinf=_NEAR_END, neginf=-_NEAR_END)
            found = self._peaks(near) if request.start else []
        *higher, peak = found if found and found[-1].has_converged else self._peaks(start * np.nan)
        if self.gradient and not self._trusts_gradient(peak.point):
            return self._best(request)
        if not peak.has_converged:
            raise EstimationError(f"the fit did not converge: {self._rise(peak)}")
        if higher and higher[0].loss < peak.loss - NO_LOSS:
            warn(f"the estimate is only the highest peak: {self._rise(higher[0])}")
        point, is_inside, ends = self._ends(peak)
        spread = np.full((1, len(point)), np.nan)
        if is_inside.any() and request.has_errors:
            point, own = self._refined(point, is_inside, peak.is_level)
            spread = spread.repeat(len(own), axis=0)
            spread[:, is_inside] = own
        return self.coordinates.values(point) | ends, spread * self.coordinates.slopes(point)

    def is_determined_at_origin(self) -> bool:
        """Whether each parameter has an effect of its own there, with a wide margin."""
        point = np.full(len(self.coordinates.names), 0.01)
        return self._loss(point) < np.inf and np.linalg.cond(self._search.scores(point)) < 1e3

    def _trusts_gradient(self, point: Array) -> bool:
        """Whether the gradient agrees with a difference here. If not, it is never used again."""
        step = _STEP * np.cos(np.arange(len(point)))
        moves = self._search.scores(point) * step
        with np.errstate(invalid="ignore"):
            up, down = (self._beside(point, x, self.data) for x in (step, -step))
            misses = abs((up - down) / 2 - moves.sum(axis=1))
        # The density of a few rows may jump.
        if (misses > 1e-3 * abs(moves).mean() + 1e-11).mean() > 0.1:
            self.gradient = None
            self.__post_init__()
        return bool(self.gradient)

    def _rise(self, peak: Peak) -> str:
        values = ", ".join(f"{k} = {x:.3g}" for k, x in self.coordinates.values(peak.point).items())
        return f"the likelihood still rises at {values}, and may have no maximum"

    def _loss(self, point: Array, data: Array | None = None, invalid: float = np.inf) -> float:
        return self.loss_at(self.coordinates.values(point), data, invalid)

    def loss_at(
        self, at: Mapping[str, float], data: Array | None = None, invalid: float = np.inf
    ) -> float:
        """Minus the log likelihood: infinite if that is not finite, `invalid` off the domain."""
        try:
            rows = self._quietly.run(self.log_density, self.data if data is None else data, at)
        except MarkopulaError:
            return invalid
        return -float(rows.sum()) if abs(rows).max() < 1e300 else np.inf

    def _losses(self, data: Array | None, points: Array) -> Array:
        """The loss at each column. An evolution on few rows gains by arrays of parameters."""
        if not self.smooth and data is not None and len(data) <= _FEW_ROWS:
            values = list(map(self.coordinates.values, points.T))
            at: Any = {k: np.array([[x[k]] for x in values]) for k in self.coordinates.names}
            with suppress(MarkopulaError):
                rows = self._quietly.run(self.log_density, data, at)
                return np.asarray(np.where(np.isfinite(rows), -rows, np.inf).sum(axis=1))
        return np.array([self._loss(x, data) for x in points.T])

    def _beside(self, point: Array, step: Array, data: Array | None) -> Array:
        """The log densities a step away from a valid point, or NaN if that leaves the domain."""
        at, run = self.coordinates.values, self._quietly.run
        try:
            return run(self.log_density, data, at(point + step))
        except MarkopulaError:
            return np.full(len(run(self.log_density, data, at(point))), np.nan)

    def _scores(self, point: Array, data: Array | None) -> Array:
        """Each observation's gradient in the coordinates, with 0 where that is not defined."""
        at, run = self.coordinates.values, self._quietly.run
        beside = partial(self._beside, point, data=data)
        with np.errstate(invalid="ignore"):
            exact = np.array(np.nan)
            if self.gradient:
                exact = run(self.gradient, data, at(point)) * self.coordinates.slopes(point)
            if np.isfinite(exact).all():
                return exact
            # Differences stand in wherever the gradient has no value.
            steps = _STEP * np.eye(len(point))
            up, down = (np.stack(list(map(beside, x)), axis=1) for x in (steps, -steps))
            found = (up - down) / (2 * _STEP)
            if not self.smooth:
                # The side on which the density jumps is left out.
                here = beside(0 * point)[:, None]
                found = np.where(abs(up - here) < abs(here - down), up - here, here - down)
                found /= _STEP
        return np.where(np.isfinite(exact), exact, np.where(np.isfinite(found), found, 0))

    def _peaks(self, start: Array) -> list[Peak]:
        """The peaks found from the best starting points at which every parameter has an effect.

        Those points have the coordinates of `start`, except where it has NaN.
        """
        size, is_open = 1 if self.one_peak or self.is_near else len(start), np.isnan(start)
        few = None if self.data is None else self.data[:: 1 + len(self.data) // _FEW_ROWS]
        count, climbs = _SCREENED * (size + 1), _CLIMBS * size
        if self.one_peak:
            count, climbs = _SCREENED // (4 if self.is_near else 1), 1
        design, causes, starts = start[None], list[str | None](), list[Array]()
        if is_open.any():
            seeded = self.coordinates.starts(count) / (3 if self.is_near and self.one_peak else 1)
            seeded[0] /= 100 if self.is_near else 1
            # An evolution needs its members to differ in every coordinate.
            design = np.where(is_open, seeded, start + (0 if self.smooth else seeded / 100))
            design = design[np.argsort(self._losses(few, design.T), kind="stable")]
        for point in (x for x in design if self._search.loss(x) < np.inf):
            causes.append(self.coordinates.undetermined(self._search.scores(point)))
            if causes[-1] and self.gradient and not self._trusts_gradient(point):
                return self._peaks(start)
            starts += [] if causes[-1] else [point]
            if starts and not self.smooth and is_open.any():
                losses, rough_losses = (partial(self._losses, x) for x in (self.data, few))
                return [among_jumps(losses, rough_losses, design)]
            if len(starts) == climbs:
                break
        if not starts:
            nowhere = "the data have no positive likelihood at any parameters that were tried"
            raise EstimationError(causes[0] if causes else nowhere)
        return self._search.peaks(starts)

    def _ends(self, peak: Peak) -> tuple[Array, Array, dict[str, float]]:
        """The peak's point, with each parameter that is best at a range's end moved towards it.

        The other results are which parameters have a standard error, and the closed ends reached.
        """
        point, is_inside, ends = peak.point, np.ones(len(peak.point), dtype=bool), {}
        for k in self._search.loose(peak.point):
            name, (points, losses) = self.coordinates.names[k], self._search.ladder(point, k)
            losses -= peak.loss
            side = int(abs(losses[-1]) < abs(losses[0]))
            (end, is_closed), loss = self.coordinates.end(k, side), abs(losses[-side])
            if losses[np.isfinite(losses)].max(initial=0) < NO_LOSS:
                warn(f"{name} has no effect at this estimate, so its value means nothing")
                is_inside[k] = False
            elif loss < NO_LOSS:
                warn_of_boundary(name, end)
                point, is_inside[k] = points[-side] if np.isfinite(end) else point, False
                at_end = np.where(np.arange(len(point)) == k, np.inf if side else -np.inf, point)
                if is_closed and self._loss(at_end) < peak.loss + NO_LOSS:
                    ends[name] = end
            elif loss < _SLIGHT_LOSS:
                warn(
                    f"the data cannot tell {name} from the boundary of its range, at {end:g}, so "
                    "its standard error is only a guide"
                )
        return point, is_inside, ends

    def _refined(self, point: Array, chosen: Array, is_level: bool) -> tuple[Array, Array]:
        """The point after a last Newton step, and the `spread` of the chosen coordinates.

        That comes from the observed information, or from the scores' outer product if the peak is a
        jump. On ranks that information is the bread of Genest, Ghoudi and Rivest's (1995) sandwich.
        """

        def own(at: Array, data: Array | None = self.data) -> Array:
            return np.asarray(self._scores(at, data)[:, chosen])

        rows, axes = self._search.scores(point)[:, chosen], np.eye(len(point))[chosen]
        none, information = np.full((1, len(axes)), np.nan), rows.T @ rows
        # A moving support ends within one standard error only if the density falls to its edge no
        # faster than linearly, which is where the usual theory fails.
        reaches = axes * (1 / np.sqrt(np.diag(information) + 4) + _STEP)[:, None]
        if any(self._loss(point + x, invalid=0) == np.inf for x in (*reaches, *-reaches)):
            warn("the support moves with the parameters, so the estimate has no standard errors")
            return point, none
        if not is_level and any(self._loss(point + x / 1e4) == np.inf for x in (*axes, *-axes)):
            warn("the estimate lies on the boundary of its domain, and has no standard errors")
            return point, none
        if is_level:
            # A generated gradient is exact enough for shorter steps.
            width = _SHORT_STEP if self.gradient else _WIDE_STEP
            slopes = [(own(point - x) - own(point + x)).sum(axis=0) for x in width * axes]
            curvature = np.array(slopes) / (2 * width)
            information = (curvature + curvature.T) / 2
        sizes = np.sqrt(abs(np.diag(information))) + np.finfo(float).tiny
        if not np.linalg.eigvalsh(scaled := information / sizes / sizes[:, None])[0] > 1e-7:
            warn("the likelihood has a ridge at the estimate, so there are no standard errors")
            return point, none
        spread = np.linalg.inv(np.linalg.cholesky(scaled)) / sizes
        covariance = spread.T @ spread
        step = covariance @ rows.sum(axis=0) @ axes
        if self.ranks and self.data is not None:
            rows = rows + rank_terms(self.data, rows, lambda moved: own(point, moved))
            spread = spread_of(rows @ covariance * len(rows), len(rows))
        is_short = is_level and abs(step).max() < 0.01
        return point + step if is_short else point, spread
