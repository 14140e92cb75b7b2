"""Random draws."""

import numpy as np

from .arguments import _Array
from .chain import _Chain


def _uniform(count: int, rng: np.random.Generator, column: int = 0) -> _Array:
    """Uniform draws strictly between 0 and 1. `column` only tells one call from another."""
    return np.maximum(rng.random(count), 2.0**-54)


def _entry_times(chain: _Chain, count: int, rng: np.random.Generator) -> _Array:
    """Follow `count` paths jump by jump. Row k holds the times at which they enter set k."""
    rates = chain.rates
    exits = rates.sum(axis=1)
    # Row i of the cumulative jump law, shifted into (i, i + 1], so that one search serves all.
    cumulative = np.cumsum(rates, axis=1)
    shares = np.divide(cumulative, cumulative[:, -1:], where=exits[:, None] > 0, out=cumulative * 0)
    thresholds = (shares + np.arange(len(exits))[:, None]).ravel()
    reach = chain.sets.T.copy()
    for _ in range(chain.depth):
        reach = reach | ((rates > 0) @ reach)
    unfinished = (reach & ~chain.sets.T).sum(axis=1) > 0

    state = rng.choice(len(exits), size=count, p=chain.start / chain.start.sum())
    times = np.where(chain.sets[:, state], 0.0, np.inf)
    paths, now = np.arange(count), np.zeros(count)
    while (going := unfinished[state]).any():
        paths, now, state = paths[going], now[going], state[going]
        now = now + rng.standard_exponential(len(state)) / exits[state]
        draw = state + np.maximum(rng.random(len(state)), 2.0**-43)
        state = np.searchsorted(thresholds, draw) - state * len(exits)
        times[:, paths] = np.minimum(times[:, paths], np.where(chain.sets[:, state], now, np.inf))
    return times
