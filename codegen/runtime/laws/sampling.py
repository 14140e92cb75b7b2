"""Random draws."""

import numpy as np

from ..calling.arguments import _Array
from ..chains.chain import _Chain


def _uniform(count: int, rng: np.random.Generator, column: int = 0) -> _Array:
    """Uniform draws strictly between 0 and 1. `column` only tells one call from another."""
    return np.maximum(rng.random(count), 2.0**-54)


def _entry_times(chain: _Chain, count: int, rng: np.random.Generator) -> _Array:
    """Follow `count` paths jump by jump. Row k holds the times at which they enter set k."""
    rates = chain.rates
    exits = rates.sum(axis=1)
    sources, targets = rates.nonzero()
    # The cumulative law of a jump from state i, shifted into (i, i + 1], so one search serves all.
    shares = np.split(rates[sources, targets], np.flatnonzero(np.diff(sources)) + 1)
    thresholds = sources + np.concatenate([x / x[-1:] for x in map(np.cumsum, shares)])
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
        state = targets[np.searchsorted(thresholds, draw)]
        times[:, paths] = np.minimum(times[:, paths], np.where(chain.sets[:, state], now, np.inf))
    return times
