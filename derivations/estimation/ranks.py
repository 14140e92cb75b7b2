"""Ranks, Kendall's tau of a sample, and how much each observation moves them."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from markopula.codegen.arrays import Array

# The difference step, in the log odds of a level.
_STEP = 1e-3
# Limits on the rows sampled for a variance, where each row's influence takes a pass over the data.
_FEWEST, _MOST, _MOST_CELLS = 300, 1000, 2e8


def ranked(values: Array) -> Array:
    """Each column's ranks over n + 1. Equal values share their mean rank."""
    from scipy.stats import rankdata

    return np.asarray(rankdata(values, axis=0) / (len(values) + 1))


def rank_terms(levels: Array, scores: Array, scores_at: Callable[[Array], Array]) -> Array:
    """What each observation adds to the mean score, by raising the ranks of those above it."""
    total = np.zeros(scores.shape)
    for k, u in enumerate(levels.T):
        moved, step = levels.copy(order="F"), _STEP * u * (1 - u)
        moved[:, k] += step
        slopes = (scores_at(moved) - scores) / step[:, None]
        order = np.argsort(u)
        below = np.vstack([0 * slopes[:1], np.cumsum(slopes[order], axis=0)])
        for side in ("left", "right"):
            total += below[-1] - below[np.searchsorted(u[order], u, side)]
    return total / (2 * len(levels))


def some_rows(data: Array) -> Array:
    """The indices of all rows, or of a seeded sample of them if the data are large."""
    count = int(np.clip(_MOST_CELLS / data.size, _FEWEST, _MOST))
    return np.random.default_rng(0).permutation(len(data))[:count]


def sample_taus(data: Array) -> Array:
    """Kendall's tau-b of each pair, row by row above the diagonal."""
    from scipy.stats import kendalltau

    return np.array([kendalltau(*pair).statistic for pair in combinations(data.T, 2)])


def tau_influences(data: Array) -> Iterator[Array]:
    """Each sampled row's influence on the taus, whose mean has their variance (Hoeffding 1948)."""
    above = np.triu_indices(data.shape[1], 1)
    for row in data[some_rows(data)]:
        signs = np.sign(data - row)
        yield 2 * (signs.T @ signs)[above] / (len(data) - 1)


def spread_of(influences: Array, count: int) -> Array:
    """The `spread` of an estimate that is a mean of `count` influences, from some of them."""
    centred = influences - influences.mean(axis=0)
    return np.asarray(centred / np.sqrt(count * (len(influences) - 1)))
