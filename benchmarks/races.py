"""Races between our functions and a peer's, and their table, with the slowest ratios first."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from timing import POINTS, best_times, once, uniform

# A side takes an array with a row for each point. Its columns are contiguous.
Side = Callable[[np.ndarray], object]
_ROWS = np.asfortranarray(uniform(columns=4).T)
_FEWEST, _SECONDS_A_CALL = 4000, 0.08


class Result(NamedTuple):
    work: str
    peer: str
    ours: float
    theirs: float
    target: float
    unit: str = "ns"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours

    @property
    def is_missed(self) -> bool:
        return bool(self.ratio < self.target)


def by_columns(function: Callable[..., object], **parameters: float) -> Side:
    return lambda rows: function(*rows.T, **parameters)


def drawing(sample: Callable[[int], object]) -> Side:
    return lambda rows: sample(len(rows))


def nanoseconds(*sides: Side, columns: int = 2) -> list[float]:
    """The time for a point. Each side gets a million points, or fewer if it is slow."""
    calls, sizes = [], []
    for side in sides:
        size, seconds = _FEWEST, 0.0
        side(_ROWS[:size, :columns])
        while size < POINTS and seconds < _SECONDS_A_CALL:
            rows = np.asfortranarray(_ROWS[: (size := min(4 * size, POINTS)), :columns])
            seconds = once(partial(side, rows))[0]
        calls.append(partial(side, rows))
        sizes.append(size)
    return list(np.array(best_times(*calls, seconds=0.2, warm=False)) * 1e9 / sizes)


def print_table(results: Iterable[Result]) -> None:
    print("| Work | Against | Ours | Theirs | Ratio | Target |\n" + "|---" * 6 + "|")
    for x in sorted(results, key=lambda x: x.ratio):
        target = f"{x.target:.2g}{', MISSED' * x.is_missed}" if x.target else ""
        times = (
            f"{t:.3g} {x.unit}" if t < 100 else f"{t:.0f} {x.unit}" for t in (x.ours, x.theirs)
        )
        print(f"| {x.work} | {x.peer} | {' | '.join(times)} | {x.ratio:.3g} | {target} |")


def summary(title: str, results: Sequence[Result]) -> float:
    """Print the mean and the least ratio, and return the mean."""
    mean, least = (
        np.exp(np.mean(np.log([x.ratio for x in results]))),
        min(results, key=lambda x: x.ratio),
    )
    print(f"{title}: {len(results)} races, geometric mean {mean:.3g},", end=" ")
    print(f"least {least.ratio:.2g} ({least.work})")
    return float(mean)


def in_milliseconds(work: str, peer: str, ours: object, theirs: object, target: float) -> Result:
    return Result(work, peer, *(1e3 * x for x in best_times(ours, theirs)), target, "ms")
