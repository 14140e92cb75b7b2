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
from .estimate import Estimate, warn_of_boundary
from .ranks import rank_terms
from .search import NO_LOSS, Peak, Search, among_jumps

# A function from the data and the parameters to a value, or a row, for each observation.
ByObservation = Callable[[Any, Mapping[str, float]], Array]
# Difference steps in the coordinates: the first for the scores, the others for their slopes.
_STEP, _WIDE_STEP, _SHORT_STEP = 1e-4, 1e-3, 1e-6
# A loss of log likelihood that no test can tell from none.
_SLIGHT_LOSS = 0.1
# About this many rows are used to choose where the search starts.
_FEW_ROWS = 1000
# The numbers of starting points to try, and of climbs from the best. Where there may be several
# peaks, both grow with the number of parameters.
_SCREENED, _CLIMBS = 24, 3


@dataclass
class Likelihood:
    """A likelihood to maximise. Without a `gradient`, its scores are finite differences.

    Any `data` have a row for each observation. If they are `ranks`, the errors allow for that. A
    likelihood that is not `smooth` jumps. Unless it has `one_peak`, there are several climbs.
    """

    coordinates: Coordinates
    log_density: ByObservation
    data: Array | None = None
    gradient: ByObservation | None = None
    smooth: bool = True
    ranks: bool = False
    one_peak: bool = False

    def __post_init__(self) -> None:
        rows = lru_cache(maxsize=2)(lambda *point: self._scores(np.array(point), self.data))
        loss = lru_cache(maxsize=2)(lambda *point: self._loss(np.array(point)))
        self._search = Search(lambda point: loss(*point), lambda point: rows(*point))
        # The search tries wild parameters, and what cannot be computed there concerns no user.
        self._quietly = copy_context()
        self._quietly.run(VERIFYING.set, True)

    def maximum(self) -> Estimate:
        if not self.coordinates.names:
            raise EstimationError("there is no free parameter to fit")
        *higher, peak = self._peaks()
        if not peak.has_converged:
            raise EstimationError(f"the fit did not converge: {self._rise(peak)}")
        if higher and higher[0].loss < peak.loss - NO_LOSS:
            warn(f"the estimate is only the highest peak: {self._rise(higher[0])}")
        point, is_inside, ends = self._ends(peak)
        errors = np.full(len(point), np.nan)
        if is_inside.any():
            point, errors[is_inside] = self._refined(point, is_inside, peak.is_level)
        errors *= self.coordinates.slopes(point)
        values = self.coordinates.values(point) | ends
        named = dict(zip(self.coordinates.names, errors.tolist(), strict=True))
        rows = self.log_density(self.data, values)
        return Estimate(values, named, float(rows.sum()), len(rows))

    def _rise(self, peak: Peak) -> str:
        values = ", ".join(f"{k} = {x:.3g}" for k, x in self.coordinates.values(peak.point).items())
        return f"the likelihood still rises at {values}, and may have no maximum"

    def _loss(self, point: Array, data: Array | None = None, invalid: float = np.inf) -> float:
        """Minus the log likelihood: infinite if that is not finite, `invalid` off the domain."""
        try:
            at = self.coordinates.values(point)
            rows = self._quietly.run(self.log_density, self.data if data is None else data, at)
        except MarkopulaError:
            return invalid
        return -float(rows.sum()) if np.isfinite(rows).all() else np.inf

    def _losses(self, data: Array | None, points: Array) -> Array:
        """The loss at each column. For few rows, one call with arrays of parameters is quicker."""
        if data is not None and len(data) <= _FEW_ROWS:
            values = list(map(self.coordinates.values, points.T))
            at: Any = {k: np.array([[x[k]] for x in values]) for k in self.coordinates.names}
            with suppress(MarkopulaError):
                rows = self._quietly.run(self.log_density, data, at)
                return np.asarray(np.where(np.isfinite(rows), -rows, np.inf).sum(axis=1))
        return np.array([self._loss(x, data) for x in points.T])

    def _scores(self, point: Array, data: Array | None) -> Array:
        """Each observation's gradient in the coordinates, with 0 where that is not defined."""
        at, run = self.coordinates.values, self._quietly.run

        def beside(step: Array) -> Array:
            try:
                return run(self.log_density, data, at(point + step))
            except MarkopulaError:
                return np.full(len(run(self.log_density, data, at(point))), np.nan)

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

    def _peaks(self) -> list[Peak]:
        """The peaks found from the best starting points at which every parameter has an effect."""
        size = len(self.coordinates.names)
        few = None if self.data is None else self.data[:: 1 + len(self.data) // _FEW_ROWS]
        rough_loss = partial(self._loss, data=few)
        count, climbs = (
            (_SCREENED, 1) if self.one_peak else (_SCREENED * (size + 1), _CLIMBS * size)
        )
        design, causes, starts = sorted(self.coordinates.starts(count), key=rough_loss), [], []
        for point in (x for x in design if self._search.loss(x) < np.inf):
            causes.append(self.coordinates.undetermined(self._search.scores(point)))
            starts += [] if causes[-1] else [point]
            if starts and not self.smooth:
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
        """The point after a last Newton step, and the standard errors of the chosen coordinates.

        They come from the observed information, or from the scores' outer product if the peak is a
        jump. On ranks that information is the bread of Genest, Ghoudi and Rivest's (1995) sandwich.
        """

        def own(at: Array, data: Array | None = self.data) -> Array:
            return np.asarray(self._scores(at, data)[:, chosen])

        rows, axes = self._search.scores(point)[:, chosen], np.eye(len(point))[chosen]
        none, information = np.full(len(axes), np.nan), rows.T @ rows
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
            # A generated gradient is exact enough for short steps to one side.
            width = _SHORT_STEP if self.gradient else _WIDE_STEP
            slopes = [
                rows - own(point + x) if self.gradient else (own(point - x) - own(point + x)) / 2
                for x in width * axes
            ]
            curvature = np.sum(slopes, axis=1) / width
            information = (curvature + curvature.T) / 2
        sizes = np.sqrt(abs(np.diag(information))) + np.finfo(float).tiny
        if not np.linalg.eigvalsh(scaled := information / sizes / sizes[:, None])[0] > 1e-7:
            warn("the likelihood has a ridge at the estimate, so there are no standard errors")
            return point, none
        covariance = np.linalg.inv(scaled) / sizes / sizes[:, None]
        step = covariance @ rows.sum(axis=0) @ axes
        if self.ranks and self.data is not None:
            rows = rows + rank_terms(self.data, rows, lambda moved: own(point, moved))
            covariance = covariance @ np.atleast_2d(np.cov(rows.T)) @ covariance * len(rows)
        is_short = is_level and abs(step).max() < 0.01
        return point + step if is_short else point, np.sqrt(np.diag(covariance))
