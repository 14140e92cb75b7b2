"""The matrix exponential of any generator, with every entry to relative accuracy.

This is scaling and squaring, with every square exp(Q h 2**k) kept. A row moves forward by one of
them for each binary digit of t / h, and by uniformisation for the remainder. No step subtracts, and
none divides by a difference of rates, so stiff rates, equal rates and cycles need no special care.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .arguments import _Array
from .wide import _WideArray

# What a status asks of a set of states: to be in it, to be outside it, or to enter it just now.
_IN, _OUT, _ENTERS = range(3)
# Terms of the uniformised series beyond the longest path. The next is below 2**-17 / 17!.
_EXTRA_TERMS = 16
# A result below this may have lost terms to underflow.
_UNDERFLOW = 1e-270
_WIDE_SQUARES = 56
# Extended precision has no BLAS, and is too slow for larger matrices.
_MOST_EXTENDED = 128


class _Chain:
    """A chain: its rates between states, its first distribution, and sets it never leaves."""

    def __init__(self, rates: _Array, start: _Array, sets: _Array, depth: int) -> None:
        self.rates, self.start, self.sets, self.depth = rates, start, sets, depth
        exits = rates.sum(axis=1)
        self.speed = 2.0 ** np.frexp(float(exits.max()))[1]
        self.step = 0.5 / self.speed
        self.jump = rates / self.speed + np.diag(1 - exits / self.speed)
        self.squares: list[_Array] = []
        self.wide_squares: list[_WideArray] = []

    def status(self, which: int, kind: int) -> _Array:
        inside = self.sets[which]
        if kind == _ENTERS:
            return np.asarray(self.rates * np.outer(~inside, inside), dtype=np.float64)
        return np.diag((inside == (kind == _IN)).astype(np.float64))

    def uniformised(self, rows: Any, jump: _Array, mean: Any) -> Any:
        total = rows
        for k in range(self.depth + _EXTRA_TERMS, 0, -1):
            total = rows + (total @ jump) * (mean / k)
        return total * np.exp(-mean)

    def powers(self) -> list[_Array]:
        """The squares, up to the time from which nothing changes."""
        if not self.squares:
            kind = self.rates.dtype.type if len(self.start) <= _MOST_EXTENDED else np.float64
            power = self.uniformised(np.eye(len(self.start)), self.jump.astype(kind), kind(0.5))
            squares: list[_Array] = []
            while len(squares) < 2 or not np.allclose(squares[-1], squares[-2], 4e-16, 0, True):
                # Rows that sum to 1 keep squaring from doubling the error each time.
                power /= power.sum(axis=1, keepdims=True)
                squares.append(power.astype(np.float64))
                power = power @ power
                if len(squares) > 1000:
                    break
            self.squares = squares
        return self.squares

    def wide_powers(self) -> list[_WideArray]:
        if not self.wide_squares:
            plain = self.powers()
            squares = [_WideArray(plain[0])]
            for k in range(1, _WIDE_SQUARES):
                known = plain[min(k, len(plain) - 1)]
                squares.append(squares[-1] @ squares[-1])
                squares[-1][known > _UNDERFLOW] = _WideArray(known[known > _UNDERFLOW])
            self.wide_squares = squares
        return self.wide_squares

    def advance(self, rows: Any, t: _Array) -> Any:
        """Each row times exp(Q t), with its own t."""
        squares: Sequence[Any] = (
            self.wide_powers() if isinstance(rows, _WideArray) else self.powers()
        )
        steps = np.fmin(t / self.step, 2.0 ** (len(squares) - 1))
        whole = np.floor(steps)
        remainder = (steps - whole).astype(np.float64)
        rows = self.uniformised(rows, self.jump.astype(np.float64), 0.5 * remainder[:, None])
        whole = whole.astype(np.float64)
        for square in squares:
            if not whole.any():
                break
            half = np.floor(0.5 * whole)
            odd = np.flatnonzero(whole != 2 * half)
            rows[odd] = rows[odd] @ square
            whole = half
        return rows

    def first_rows(self, count: int, wide: bool = False) -> Any:
        rows = np.tile(self.start, (count, 1))
        return _WideArray(rows) if wide else rows

    def weigh(self, statuses: Sequence[tuple[int, int]], times: _Array, wide: bool = False) -> Any:
        """The weight of the paths that meet each status at its time: one column of `times` each."""
        order = np.argsort(times, axis=1, kind="stable")
        gaps = np.diff(np.take_along_axis(times, order, axis=1), axis=1, prepend=0)
        rows = self.first_rows(len(times), wide)
        for gap, due in zip(gaps.T, order.T, strict=True):
            rows = self.advance(rows, gap)
            for index, status in enumerate(statuses):
                rows[due == index] = rows[due == index] @ self.status(*status)
        return (rows @ np.ones((len(self.start), 1)))[:, 0]


@lru_cache(maxsize=32)
def _chain(
    edges: tuple[tuple[int, int], ...],
    rates: tuple[float, ...],
    corrections: tuple[float, ...],
    start: tuple[float, ...],
    sets: tuple[tuple[int, ...], ...],
    depth: int,
) -> _Chain:
    """The rate along an edge is `rate + correction`, to more digits than one double holds."""
    matrix = np.zeros((len(start), len(start)), dtype=np.longdouble)
    rows, columns = np.array(edges, dtype=int).reshape(-1, 2).T
    matrix[rows, columns] = np.add(rates, corrections or 0, dtype=np.longdouble)
    members = np.array([np.isin(np.arange(len(start)), states) for states in sets])
    return _Chain(matrix, np.array(start), members, depth)


@lru_cache(maxsize=32)
def _restarted(chain: _Chain, start: tuple[float, ...]) -> _Chain:
    return _Chain(chain.rates, np.array(start), chain.sets, chain.depth)


@lru_cache(maxsize=32)
def _conditioned(chain: _Chain, weights: tuple[float, ...]) -> _Chain:
    """Doob's transform of the chain by a function of its state."""
    weight = np.array(weights)
    ratios = np.where(weight[:, None] > 0, weight / weight[:, None], 0)
    return _Chain(chain.rates * ratios, chain.start * weight, chain.sets, chain.depth)


@lru_cache(maxsize=32)
def _last_entry(chain: _Chain, which: int) -> tuple[float, ...]:
    """The limit of the hazard of entering a set, then each state's share of a very late entry."""
    outside = ~chain.sets[which]
    blocks = [square * np.outer(outside, outside) for square in chain.powers()]
    power = [block for block in blocks if block.max() > 1e-3 * blocks[0].max()][-1]
    for _ in range(60):
        previous, power = power, power @ power
        power /= power.max()
        if np.allclose(power, previous, 1e-13, 1e-300):
            break
    entries = power @ chain.status(which, _ENTERS).sum(axis=1)
    density = chain.start @ entries
    return density / (chain.start @ power.sum(axis=1)), *(entries / density)


def _exact_times(times: Sequence[Any], rests: Sequence[Any]) -> _Array:
    columns = [np.add(t, rest, dtype=np.longdouble) for t, rest in zip(times, rests, strict=True)]
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), axis=1)


def _law(chain: _Chain, t: Any, rest: Any) -> tuple[_Array, ...]:
    """The cdf, survival function and density of the time of entry into the first set."""
    times = _exact_times([t], [rest])[:, 0]
    rows = chain.advance(chain.first_rows(len(times)), times)
    return tuple(rows @ chain.status(0, kind).sum(axis=1) for kind in (_IN, _OUT, _ENTERS))


def _chain_hazard(chain: _Chain, t: Any) -> _Array:
    t = np.atleast_1d(t)
    _, sf, pdf = _law(chain, t, 0.0)
    hazard, lost = pdf / sf, sf < _UNDERFLOW
    if lost.any():
        above, below = (chain.weigh([(0, k)], t[lost, None], wide=True) for k in (_ENTERS, _OUT))
        hazard[lost] = above.scaled(below.exponent) / below.mantissa
    return np.asarray(hazard)


def _weigh(
    chain: _Chain, statuses: Sequence[tuple[int, int]], *instants: Any
) -> tuple[_Array, _Array]:
    """The weight as `factor * exp(exponent)`. `instants` are the times, then their corrections."""
    times = _exact_times(instants[: len(statuses)], instants[len(statuses) :])
    factor, exponent = chain.weigh(statuses, times), np.zeros(len(times))
    lost = factor < _UNDERFLOW
    if lost.any():
        wide = chain.weigh(statuses, times[lost], wide=True)
        factor[lost] = wide.mantissa
        exponent[lost] = np.where(wide.mantissa > 0, wide.exponent * np.log(2), 0)
    return factor, exponent
