"""Histories of a chain, drawn move by move without the package."""

import numpy as np


def generator(size, rates):
    """The matrix with these rates, by pair of states from 1."""
    q = np.zeros((size, size))
    for (i, j), rate in rates.items():
        q[i - 1, j - 1] = rate
    return q - np.diag(q.sum(axis=1))


def path(periods, rng, first, end):
    """The times and states of the moves until `end`. `periods` gives a generator from each date."""
    moves, now, dates = [(0.0, first)], 0.0, [*periods, np.inf]
    while True:
        k = np.searchsorted(dates, now, "right") - 1
        rates = periods[dates[k]][moves[-1][1]].clip(0)
        now = min(now + (rng.exponential(1 / rates.sum()) if rates.any() else np.inf), dates[k + 1])
        if now >= end:
            return moves
        if now < dates[k + 1]:
            moves.append((now, rng.choice(len(rates), p=rates / rates.sum())))


def histories(q, subjects, seed, exact, end=6.0):
    """Columns of sightings, with states from 1. The last state absorbs.

    `exact` is True for every move, False for visits, and else lists the states seen on entry.
    """
    rng, periods, rows = np.random.default_rng(seed), q if isinstance(q, dict) else {0: q}, []
    size = len(periods[0])
    for subject in range(subjects):
        moves = path(periods, rng, subject % (size - 1), end)
        times, states = zip(*moves, strict=True)
        visits = [0, end, *rng.uniform(0, end, 0 if exact is True else 3)]
        seen = {t: states[np.searchsorted(times, t, "right") - 1] for t in visits}
        seen |= {t: x for t, x in moves if exact is True or x + 1 in (exact or ())}
        for t, state in sorted(seen.items()):
            rows.append((subject, t, state + 1))
            if state == size - 1:
                break
    return dict(
        zip(("subject", "time", "state"), map(np.array, zip(*rows, strict=True)), strict=True)
    )
