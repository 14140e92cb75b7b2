"""The search for the highest peak of a likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array

# A loss of log likelihood that the search cannot tell from none.
NO_LOSS = 1e-3
# The values tried for a coordinate whose scores have vanished. The outer two stand for its ends.
_LADDER = np.array([-24, -16, -11, -8, -6, -4, -2, 0, 2, 4, 6, 8, 11, 16, 24.0])
# A climb is given up once it has moved so far, which is a factor of 1e13 in a rate.
_ASTRAY = 30.0
# Squared distances from a peak in standard errors: that at which a climb stops, and the largest
# at which one that can go no further has arrived.
_ARRIVED, _NEAR = 1e-8, 1e-4
_MOST_STEPS, _ISLANDS = 100, 6
# SciPy's evolution needs bounds. A peak that comes anywhere near them has not converged.
_WIDEST = 300


class Peak(NamedTuple):
    """Where a climb ended. It `is_level` if the scores sum to zero there."""

    loss: float
    point: Array
    is_level: bool
    has_converged: bool


@dataclass
class Search:
    """A search for peaks. `loss` is minus the log likelihood, and `scores` are by observation."""

    loss: Callable[[Array], float]
    scores: Callable[[Array], Array]
    _last = b"", np.empty(0), np.empty(0)

    def peaks(self, starts: Sequence[Array]) -> list[Peak]:
        """The highest peak, listed last, after any higher points where a climb did not converge."""
        found = self._highest(starts, [])
        for _ in range(2 * len(starts[0])):
            best = found[-1]
            if not best.has_converged or not (higher := self._beyond_plateau(best)):
                break
            if (found := self._highest(higher, found))[-1] is best:
                break
        return found

    def loose(self, point: Array) -> list[int]:
        """The coordinates whose scores have all but vanished, as towards the end of a range."""
        return list(np.flatnonzero(self._moments(point)[1].diagonal() < 1))

    def ladder(self, point: Array, k: int) -> tuple[Array, Array]:
        """Points from one end of coordinate k to the other, and the loss at each."""
        points = np.tile(point, (len(_LADDER), 1))
        points[:, k] = [min(_LADDER[0], point[k]), *_LADDER[1:-1], max(_LADDER[-1], point[k])]
        return points, np.array(list(map(self.loss, points)))

    def _highest(self, starts: Sequence[Array], known: list[Peak]) -> list[Peak]:
        """The result of `peaks` for the `known` ones and for climbs from these starts.

        It stops early once more climbs in a row than there are coordinates find nothing new.
        """
        found, climbs, repeats = list(known), list[tuple[Peak, Array]](), 0
        for start in starts:
            if peak := self._climb(start, [x for x, _ in climbs if x.is_level]):
                climbs.append((peak, start))
            if (repeats := 0 if peak else repeats + 1) > len(start):
                break
        for peak, start in sorted(climbs, key=lambda x: x[0].loss):
            is_stuck = not peak.is_level and not _is_astray(peak.point, start)
            found.append(self._by_simplex(peak.point) if is_stuck else peak)
            if found[-1].has_converged:
                break
        found.sort(key=lambda x: x.loss)
        return found[: next((k + 1 for k, x in enumerate(found) if x.has_converged), 1)]

    def _beyond_plateau(self, peak: Peak) -> list[Array]:
        """Starts that beat the peak, along coordinates whose scores have vanished near an end."""
        ladders = (self.ladder(peak.point, k) for k in self.loose(peak.point))
        return [x[losses.argmin()] for x, losses in ladders if losses.min() < peak.loss - NO_LOSS]

    def _moments(self, point: Array) -> tuple[Array, Array]:
        """The slope of the loss, and the outer product of the scores."""
        if (key := point.tobytes()) != self._last[0]:
            rows = self.scores(point)
            self._last = key, -rows.sum(axis=0), rows.T @ rows
        return self._last[1:]

    def _distance(self, point: Array) -> float:
        """The squared distance from the peak, in standard errors that count as 10 at most."""
        slope, product = self._moments(point)
        sizes, axes = np.linalg.eigh(product)
        return float(np.square(slope @ axes) @ (1 / (abs(sizes) + 0.01)))

    def _climb(self, start: Array, known: Sequence[Peak]) -> Peak | None:
        """The end of a climb, or None if it comes within a standard error of a `known` peak.

        It uses a trust region, which unlike a line search steps back from impossible parameters.
        """
        from scipy import optimize

        path: list[tuple[Array, Array]] = []

        def curvature(point: Array) -> Array:
            """The scores' outer product, with the BFGS correction for the last step."""
            slope, matrix = self._moments(point)
            path.append((point, slope))
            step, change = point - path[-2:][0][0], slope - path[-2:][0][1]
            if (bend := step @ change) > 0 and (guess := step @ matrix @ step) > 0:
                along = matrix @ step
                matrix = matrix + change[:, None] * change / bend - along[:, None] * along / guess
            return np.asarray(matrix)

        def is_known(point: Array) -> bool:
            near = (x for x in known if np.linalg.norm(self.scores(point) @ (point - x.point)) < 1)
            return any(0 < self.loss(point) - x.loss < 1 for x in near)

        def stop_if_done(point: Array) -> None:
            # With many rows a step is costly, and the fit's last Newton step covers what is left.
            is_long = len(self.scores(point)) > 5000
            is_sharp = is_long and self._moments(point)[1].diagonal().min() > 100
            allowed = _NEAR / 2 if is_sharp else _ARRIVED
            if self._distance(point) < allowed or _is_astray(point, start) or is_known(point):
                raise StopIteration

        options = {"gtol": 1e-12, "maxiter": _MOST_STEPS, "max_trust_radius": 4}
        found = optimize.minimize(
            self.loss,
            start,
            (),
            "trust-ncg",
            lambda point: self._moments(point)[0],
            curvature,
            callback=stop_if_done,
            options=options,
        )
        is_level = self._distance(found.x) < _NEAR
        return None if is_known(found.x) else Peak(found.fun, found.x, is_level, is_level)

    def _by_simplex(self, start: Array) -> Peak:
        """The peak by Nelder-Mead, which goes on where the likelihood jumps or its support ends."""
        from scipy import optimize

        def stop_if_astray(point: Array) -> None:
            if _is_astray(point, start):
                raise StopIteration

        simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": np.inf}
        options["maxfev"] = 500 * len(start)
        found = optimize.minimize(
            self.loss, start, method="Nelder-Mead", callback=stop_if_astray, options=options
        )
        # At a pole of a density the likelihood falls steeply on both sides, and has no peak.
        sides = ([self.loss(found.x + k * x) for k in (-1, 1)] for x in np.eye(len(start)) / 1e4)
        is_pole = any(min(x) > found.fun + 0.1 and max(x) < np.inf for x in sides)
        is_level = self._distance(found.x) < _NEAR
        return Peak(found.fun, found.x, is_level, is_level or (found.success and not is_pole))


def among_jumps(
    losses: Callable[[Array], Array],
    rough_losses: Callable[[Array], Array],
    design: Array,
) -> Peak:
    """The peak of a likelihood that jumps, by differential evolution (Storn and Price 1997).

    Small populations search apart on the `rough_losses`, and then their best members together.
    Each trial is an affine combination of members, so the choice of axes changes nothing.
    Both functions take a column for each point.
    """
    from scipy import optimize

    size = len(design[0])
    evolve = partial(
        optimize.differential_evolution,
        bounds=[(-_WIDEST, _WIDEST)] * size,
        mutation=(0.4, 0.9),
        recombination=1,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=np.random.default_rng(0),
    )
    islands = [
        evolve(rough_losses, init=design[k::_ISLANDS][: 5 * size], atol=1, maxiter=30)
        for k in range(_ISLANDS)
    ]
    members = np.vstack([island.population for island in islands])
    best = members[np.argsort(losses(members.T))[: 15 * size]]
    found = evolve(losses, strategy="rand1bin", init=best, atol=NO_LOSS, maxiter=400)
    return Peak(found.fun, found.x, False, found.success and abs(found.x).max() < _WIDEST / 2)


def _is_astray(point: Array, start: Array) -> bool:
    return bool(abs(point - start).max() > _ASTRAY)
