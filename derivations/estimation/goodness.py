"""The Cramér-von Mises test with a parametric bootstrap (Genest and Rémillard 2008)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.errors import EstimationError, held_warnings, warn
from markopula.codegen.progress import track
from markopula.codegen.runtime import random_generator, whole_number

Values = Mapping[str, float]
# The empirical cdf compares every row with this many others at a time.
_BLOCK = 2048


class GoodnessOfFit(NamedTuple):
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    statistic : float
        The sum over the rows of the squared gap between the empirical cdf and the fitted one.
    pvalue : float
        The share of samples from the fitted law whose statistic is as large.
    pvalue_error : float
        Its standard error, which comes from the simulation.
    samples : int
    """

    statistic: float
    pvalue: float
    pvalue_error: float
    samples: int


def bootstrap(
    rows: Array,
    fit: Callable[[Array, Values], Values],
    cdf: Callable[[Array, Values], Array],
    draw: Callable[[np.random.Generator, Values], Array],
    start: Values,
    samples: int,
    rng: Seed,
) -> GoodnessOfFit:
    """Test a family, whose `fit` to some rows begins at the given parameters."""
    samples = whole_number("samples", samples, 1)

    def statistic(own: Array, values: Values) -> float:
        if own.shape[1] > 1:
            return float(np.square(empirical_cdf(own) - cdf(own, values)).sum())
        middles = (np.arange(len(own)) + 0.5) / len(own)
        return float(np.square(middles - np.sort(cdf(own, values))).sum()) + 1 / (12 * len(own))

    generator, found = random_generator(rng), []
    with held_warnings():
        observed = statistic(rows, fitted := fit(rows, start))
        for _ in track(range(samples), "Bootstrap"):
            own = draw(generator, fitted)
            try:
                found.append(statistic(own, fit(own, fitted)))
            except EstimationError:
                found.append(np.nan)
    if np.isnan(observed) or (failed := int(np.isnan(found).sum())) > samples / 10:
        raise EstimationError("too many samples of the bootstrap cannot be fitted to give a test")
    if failed:
        warn(f"{failed} of the {samples} samples cannot be fitted, and are left out of the test")
    count = samples - failed
    pvalue = (int(np.sum(np.array(found) >= observed)) + 1) / (count + 1)
    return GoodnessOfFit(observed, pvalue, (pvalue * (1 - pvalue) / count) ** 0.5, count)


def empirical_cdf(rows: Array) -> Array:
    """For each row, the share of the rows that are nowhere above it.

    The rows of a block that lie below a value are a set of bits, so 64 are compared at once.
    """
    counts = np.zeros(len(rows))
    for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
        common = ~np.uint64(0)
        for own, every in zip(block.T, rows.T, strict=True):
            order, bits = np.argsort(own), np.zeros((len(own) + 1, len(own) // 64 + 1), np.uint64)
            bits[np.arange(len(own)) + 1, order // 64] = 1 << (order % 64).astype(np.uint64)
            common = common & bits.cumsum(axis=0)[np.searchsorted(own[order], every, "right")]
        counts += np.bitwise_count(common).sum(axis=1)
    return counts / len(rows)
