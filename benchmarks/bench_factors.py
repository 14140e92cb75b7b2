"""An affine survival function against its Riccati equations, and how the filter's time grows."""

import os
import sys
from functools import partial

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
from races import Result, print_table
from scipy import integrate
from timing import best_times, hardware, once

import markopula as mk

SETS, HORIZON, MOST_GROWTH = 1000, 5, 15
RANGES = {
    "start": (0.005, 0.2),
    "speed": (0.05, 3),
    "mean": (0.005, 0.2),
    "sigma": (0.02, 0.8),
    "rate": (0.02, 2),
    "jump": (0.005, 0.3),
}


def integrated(start, speed, mean, sigma, rate, jump):
    """The survival function, for one set of parameters or for arrays of them."""

    def slopes(_, state):
        b = state[: len(state) // 2]
        constant = speed * mean * b + rate * jump * b / (1 + jump * b)
        return np.concatenate([1 - speed * b - (sigma * b) ** 2 / 2, constant])

    first = np.zeros(2 * np.size(start))
    path = integrate.solve_ivp(slopes, (0, HORIZON), first, "DOP853", rtol=1e-12, atol=1e-12)
    b, a = np.split(path.y[:, -1], 2)
    return np.exp(-a - b * start)


def survival():
    rng = np.random.default_rng(0)
    sets = {name: np.exp(rng.uniform(*np.log(ends), SETS)) for name, ends in RANGES.items()}
    law = mk.affine({"A": "X"}, {"X": mk.cir(*RANGES)}).marginal()
    ours = partial(law.compile().sf, HORIZON, **sets)
    peers = {
        "solve_ivp for each set": (lambda: np.concatenate([*map(integrated, *sets.values())]), 100),
        "solve_ivp on all sets as one system": (partial(integrated, **sets), 0),
    }
    for name, (theirs, target) in peers.items():
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
        times = np.multiply(best_times(ours, theirs), 1e3)
        yield Result(f"Affine survival, {SETS} sets of parameters", name, *times, target, "ms")


def filtering(readings):
    """Daily readings of a signal, and a default after each thousand."""
    chains = [mk.exchangeable(20, rate) for rate in (0.01, 0.1)]
    model = mk.regimes([[-0.1, 0.1], [0.5, -0.5]], chains, [0.8, 0.2])
    days = np.arange(1, readings + 1) / 250
    walk = np.random.default_rng(0).normal(0.002, 250**-0.5, readings).cumsum()
    defaults = {str(k + 1): day for k, day in enumerate(days[499::1000])}
    signal = dict(zip(days, walk, strict=True))
    return min(once(partial(model.filter, days[-1], defaults, signal, [0, 1]))[0] for _ in range(3))


def main():
    print(f"{hardware()}\n")
    print_table(results := list(survival()))
    times = {readings: filtering(readings) for readings in (100, 1000, 10_000)}
    print()
    for readings, seconds in times.items():
        print(f"Filter on {readings:6} readings {seconds:8.3f} s")
    growth = times[10_000] / times[1000]
    print(f"Ten times the readings take {growth:.1f} times as long; target {MOST_GROWTH}")
    return int(growth > MOST_GROWTH or any(x.is_missed for x in results))


if __name__ == "__main__":
    sys.exit(main())
