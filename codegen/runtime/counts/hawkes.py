"""The law of a Hawkes count, in doubles and to an absolute accuracy."""

import importlib
from typing import Any

import numpy as np

from ..calling.arguments import _Array

# The limits on the fastest rate times t, and on the count.
_LONGEST_RUN, _HIGHEST_COUNT = 2e4, 2000


def _hawkes_law(terms: tuple[float, ...], most: int, times: _Array) -> _Array:
    """The probabilities of the counts up to `most`, a row for each time, by Cauchy's formula.

    At each point z of a circle, the generating function comes from its Riccati equations.
    """
    start, speed, mean, sigma, excitation = terms
    size = 8 * max(most + 1, 8)
    # Higher counts leak in with the weight `radius**size`.
    radius = 1e-13 ** (1 / size)
    z = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)

    def slope(_: float, both: _Array) -> _Array:
        b = both[: z.size]
        return np.append(1 - z * np.exp(-excitation * b) - (speed + sigma**2 / 2 * b) * b, b)

    law = np.full((len(times), most + 1), np.nan)
    law[times == 0] = np.eye(1, most + 1)
    inside = (times > 0) & (times * (speed + excitation + sigma) < _LONGEST_RUN)
    if inside.any():
        dates, places = np.unique(times[inside], return_inverse=True)
        solve = importlib.import_module("scipy.integrate").solve_ivp
        first, scale = np.zeros(2 * z.size, complex), 1 + start + speed * mean
        found = solve(slope, (0, dates[-1]), first, "DOP853", dates, rtol=3e-14, atol=1e-15 / scale)
        b, area = np.split(found.y, 2)
        values = np.fft.irfft(np.exp(-speed * mean * area - start * b).T, size)[:, : most + 1]
        law[inside] = (values / radius ** np.arange(most + 1)).clip(0, 1)[places]
    return law


def _hawkes_probability(terms: tuple[float, ...], k: Any, t: Any) -> _Array:
    k, t = np.broadcast_arrays(np.atleast_1d(k), t)
    is_count = (k == np.floor(k)) & (k >= 0)
    known, found = is_count & (k <= _HIGHEST_COUNT), np.where(is_count | np.isnan(k + t), np.nan, 0)
    dates, places = np.unique(t[known], return_inverse=True)
    counts = k[known].astype(int)
    found[known] = _hawkes_law(terms, int(counts.max(initial=0)), dates)[places, counts]
    return found
