"""The law of the number of events that happen, in doubles and to an absolute accuracy."""

import importlib
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..calling.arguments import _Array

# A normal score beyond this has no weight in a sum that comes to 1e-9 or more.
_FARTHEST = 8.5
_CHANCES_AT_ONCE = 2**16


def _factor_counts(loadings: tuple[float, ...], *probabilities: Any) -> _Array:
    """The law of the number of these events that happen, in a one-factor Gaussian model."""
    columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, probabilities)), dtype=np.float64)
    return _factor_law(np.array(loadings), columns, len(columns))


def _recursion(chances: _Array, most: int) -> _Array:
    """The law of the count, up to `most` or more, for each column of independent chances."""
    law = np.zeros((most + 1, chances.shape[1]))
    law[0] = 1
    for k, chance in enumerate(chances, 1):
        moved = law[: min(k, most)] * chance
        law[: len(moved)] -= moved
        law[1 : len(moved) + 1] += moved
    return law


def _everywhere_negative(own: _Array, slopes: _Array, factor: _Array) -> Any:
    """For each column and level z of the factor, whether `own - slopes z < 0` in every row."""
    with np.errstate(divide="ignore", invalid="ignore"):
        edges = own / (slopes[:, None] + 0.0)
    low = edges[slopes >= 0].max(axis=0, initial=-np.inf)
    high = edges[slopes < 0].min(axis=0, initial=np.inf)
    return (low[:, None] < factor) & (factor < high[:, None])


def _factor_law(
    loadings: _Array,
    probabilities: _Array,
    most: int,
    cdf: Any = None,
    recursion: Any = None,
    needed: int | None = None,
    farthest: float = _FARTHEST,
) -> _Array:
    """The law of the count in a one-factor Gaussian model, a row for each column of chances.

    `cdf` and `recursion` may replace the normal cdf and `_recursion`. A recursion may count
    something other than events, and reach `most` after `needed` of them.
    """
    special, size = importlib.import_module("scipy.special"), len(probabilities)
    rests = np.sqrt(1 - loadings**2)
    own, slopes = special.ndtri(probabilities).clip(-40, 40) / rests[:, None], loadings / rests
    # The trapezoidal rule converges fast once its step resolves the law given the factor.
    step = min(0.4, 0.9 / np.sqrt(slopes @ slopes)) if slopes.any() else 20.0
    factor = step * np.arange(-(farthest // step), farthest // step + 1)
    weights = np.exp(-(factor**2) / 2) / np.exp(-(factor**2) / 2).sum()
    # At most nodes of a strong factor, no event happens or enough do.
    count = max(most if needed is None else needed, 1)
    enough = -special.ndtri(special.betaincinv(size - count + 1, count, 1e-14))
    has_none = _everywhere_negative(own + farthest, slopes, factor)
    has_most = _everywhere_negative(enough - own, -slopes, factor)
    law = np.zeros((most + 1, probabilities.shape[1]))
    law[0] = has_none @ weights
    law[most] += (has_most & ~has_none) @ weights
    rows, nodes = np.nonzero(~(has_none | has_most))
    is_alike = needed is None and size < 1000 and (own == own[0]).all() and np.ptp(slopes) == 0
    for start in range(0, len(rows), count := max(_CHANCES_AT_ONCE // size, 64)):
        row, node = rows[start : start + count], nodes[start : start + count]
        if is_alike:
            given = _binomial(
                size, most, own[0, row] - slopes[0] * factor[node], farthest > _FARTHEST
            )
        else:
            scores = own.take(row, axis=1) - np.outer(slopes, factor[node])
            given = (recursion or _recursion)((cdf or special.ndtr)(scores), most)
        firsts = np.flatnonzero(np.diff(row, prepend=-1))
        law[:, row[firsts]] += np.add.reduceat(given * weights[node], firsts, axis=1)
    return law.T


def _binomial(size: int, most: int, scores: _Array, is_rare: bool) -> _Array:
    """Binomial laws up to `most` or more, which is a difference from 1 unless it `is_rare`."""
    special, count = importlib.import_module("scipy.special"), np.arange(most + 1)[:, None]
    law = count * special.log_ndtr(scores) + (size - count) * special.log_ndtr(-scores)
    law += _log_ways(size)[: most + 1]
    np.exp(law, out=law)
    if most < size and is_rare:
        law[most] = special.bdtrc(most - 1, size, special.ndtr(scores))
    elif most < size:
        law[most] = np.maximum(1 - law[:most].sum(axis=0), 0)
    return np.asarray(law)


@lru_cache(maxsize=8)
def _log_ways(size: int) -> _Array:
    return np.asarray(np.log([[float(math.comb(size, k))] for k in range(size + 1)]))


def _counts_from_sums(*sums: Any) -> _Array:
    """The law of the count, by inclusion and exclusion.

    The k-th sum adds up the joint probabilities of all groups of k events.
    """
    table, sizes = np.stack(np.broadcast_arrays(1.0, *sums), axis=-1), range(len(sums) + 1)
    signs = [[(-1) ** (k + m) * math.comb(k, m) for m in sizes] for k in sizes]
    return np.asarray(np.maximum(table @ signs, 0), dtype=np.float64)


def _side_by_side(*columns: Any) -> _Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
