"""Exact draws of a chain on factors, from one event to the next, with no grid of times.

Between its jumps, a factor is a square-root process. Given that it has caused no event, its next
level is a Poisson mixture of gamma laws (Dassios and Zhao 2017).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array

from .driven import Driven

# The bisection for a waiting time: the bounds on its logarithm, and the number of steps.
_SHORTEST, _LONGEST, _HALVINGS = -90.0, 90.0, 54
# Above this shape, a gamma variable equals its mean to half the digits of a double.
_SHARP = 1e15


class Diffusion(NamedTuple):
    """A square-root process that causes events at q times its level."""

    speed: float
    mean: float
    sigma: float

    def _parts(self, t: Array, q: Array) -> tuple[Array, ...]:
        s = self.sigma**2 / 2
        g = np.sqrt(self.speed**2 + 4 * s * q)
        limit, h = 2 * q / (g + self.speed), -np.expm1(-g * t) / g
        return limit, h, 1 - s * limit * h, np.exp(-g * t)

    def _cumulative_hazard(self, t: Array, q: Array, x: Array) -> Array:
        (limit, h, below, _), s = self._parts(t, q), self.sigma**2 / 2
        bend = np.log1p(-s * limit * h) / s if s else -limit * h
        return np.asarray(self.speed * self.mean * (limit * t + bend) + q * h / below * x)

    def wait(self, q: Array, x: Array, longest: Array, rng: np.random.Generator) -> Array:
        """The time to the next event, or infinity if that is longer than `longest`."""
        goal, found = rng.exponential(size=len(x)), np.full(len(x), np.inf)
        comes = self._cumulative_hazard(np.minimum(longest, np.exp(_LONGEST)), q, x) > goal
        goal, q, x = goal[comes], q[comes], x[comes]
        low, width = np.full(len(x), _SHORTEST), _LONGEST - _SHORTEST
        for _ in range(_HALVINGS):
            width /= 2
            low += width * (self._cumulative_hazard(np.exp(low + width), q, x) < goal)
        found[comes] = np.exp(low)
        return found

    def level(self, t: Array, q: Array, x: Array, fires: Array, rng: np.random.Generator) -> Array:
        """A draw of the level after a time t with no event, starting from the level x.

        Where an event `fires` at t, the law is weighted by the level.
        """
        _, h, below, decay = self._parts(t, q)
        own, left = self.speed * self.mean * h / below, x * decay / below**2
        scale = self.sigma**2 / 2 * h / below
        is_random, found = own + left < _SHARP * scale, own + left
        own, left, scale = own[is_random], left[is_random], scale[is_random]
        more = 1 + (rng.random(len(own)) * (own + left) < left)
        shape = own / scale + rng.poisson(left / scale) + fires[is_random] * more
        found[is_random] = rng.gamma(shape) * scale
        return np.asarray(found)


def entry_times(driven: Driven, size: int, rng: np.random.Generator) -> Array:
    """Draws of the time at which the chain enters each default set, with a row for each path."""
    process, count = driven.lumped, len(driven.factors)
    rates = np.zeros((count + 1, len(process.states), len(process.states)))
    for (i, j), rate in process.edges.items():
        rates[:, i, j] = driven.parts(rate)
    terms = np.array([x._terms.values for x in driven.factors.values()], dtype=np.float64)
    factors, exits = [Diffusion(*own[1:4]) for own in terms], rates.sum(axis=2)
    inside = np.array([[i in own for own in process.defaulted] for i in process.states])
    start = np.array([process.start.get(i, 0) for i in process.states], dtype=np.float64)
    state = rng.choice(len(start), size, p=start / start.sum())
    times, paths = np.where(inside[state], 0, np.inf), np.arange(size)
    now, levels = np.zeros(size), terms[:, :1].repeat(size, axis=1)
    while (goes_on := exits[:, state].any(axis=0)).any():
        paths, state, now, levels = paths[goes_on], state[goes_on], now[goes_on], levels[:, goes_on]
        wait, cause = _next_event(factors, exits[:, state], levels, terms[:, 4], rng)
        for k, factor in enumerate(factors):
            levels[k] = factor.level(wait, exits[k + 1, state], levels[k], cause == k + 1, rng)
            levels[k] += (cause == count + k + 1) * rng.exponential(terms[k, 5], len(now))
        now, moves = now + wait, cause <= count
        reach = rates[cause[moves], state[moves]].cumsum(axis=1)
        state[moves] = (reach > rng.random((len(reach), 1)) * reach[:, -1:]).argmax(axis=1)
        times[paths] = np.minimum(times[paths], np.where(inside[state], now[:, None], np.inf))
    return times


def _next_event(
    factors: Sequence[Diffusion],
    exits: Array,
    levels: Array,
    jump_rates: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """A draw of the waiting time to the next event, and the index of its cause.

    The causes are numbered in order: the constant rates, each factor, and each factor's jump.
    """
    size = levels.shape[1]
    with np.errstate(divide="ignore"):
        constant = rng.exponential(size=(1, size)) / exits[0]
        jumps = rng.exponential(size=levels.shape) / jump_rates[:, None]
    longest = np.minimum(constant[0], jumps.min(axis=0))
    own = [x.wait(q, at, longest, rng) for x, q, at in zip(factors, exits[1:], levels, strict=True)]
    waits = np.vstack([constant, own, jumps])
    return waits.min(axis=0), waits.argmin(axis=0)


def excited_counts(
    terms: Sequence[float], times: Array, size: int, rng: np.random.Generator
) -> Array:
    """Draws of a Hawkes count, with a row for each path and a column for each time."""
    start, *diffusion, excitation = terms
    factor, counts = Diffusion(*diffusion), np.zeros((size, len(times)), dtype=np.int64)
    paths, now, level = np.arange(size), np.zeros(size), np.full(size, start)
    while paths.size:
        wait = factor.wait(np.ones(paths.size), level, times.max() - now, rng)
        fires = np.isfinite(wait)
        paths, now, level, wait = paths[fires], (now + wait)[fires], level[fires], wait[fires]
        level = (
            factor.level(wait, np.ones(paths.size), level, np.ones(paths.size), rng) + excitation
        )
        counts[paths] += now[:, None] <= times
    return counts
