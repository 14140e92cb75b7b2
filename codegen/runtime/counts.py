"""The law of the number of events that happen, in doubles and to an absolute accuracy."""

import importlib
import math
from typing import Any

import numpy as np

from .arguments import _Array


def _factor_counts(correlation: tuple[float], *probabilities: Any) -> _Array:
    """Events with these probabilities, which are independent given a normal factor."""
    special, (rho,) = importlib.import_module("scipy.special"), correlation
    size, count = len(probabilities), np.arange(len(probabilities) + 1)
    # The trapezoidal rule converges fast once its step resolves the law given the factor.
    step = min(0.4, 0.8 * np.sqrt((1 - rho) / (rho * size))) if rho else 20.0
    factor = step * np.arange(-(8.5 // step), 8.5 // step + 1)
    weights = np.exp(-(factor**2) / 2) / np.exp(-(factor**2) / 2).sum()
    columns = np.broadcast_arrays(*map(np.atleast_1d, probabilities))
    thresholds, rows = special.ndtri(np.array(columns, dtype=np.float64)).clip(-40, 40), []
    ways = np.array([float(math.comb(size, k)) for k in count]) if size < 1000 else None
    for own in thresholds.T:
        if ways is not None and (own == own[0]).all():
            z = (own[0] - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho)
            logs = np.log(ways) + count * special.log_ndtr(z) + count[::-1] * special.log_ndtr(-z)
            rows.append(weights @ np.exp(logs))
            continue
        law = np.outer(count == 0, weights)
        for k, z in enumerate((own[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho), 1):
            moved = law[:k] * special.ndtr(z)
            law[:k] *= special.ndtr(-z)
            law[1 : k + 1] += moved
        rows.append(law.sum(axis=1))
    return np.array(rows)


def _counts_from_sums(*sums: Any) -> _Array:
    """By inclusion and exclusion. Sum k is that of the probabilities of all groups of k events."""
    table, sizes = np.stack(np.broadcast_arrays(1.0, *sums), axis=-1), range(len(sums) + 1)
    signs = [[(-1) ** (k + m) * math.comb(k, m) for m in sizes] for k in sizes]
    return np.asarray(np.maximum(table @ signs, 0), dtype=np.float64)
