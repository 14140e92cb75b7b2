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
from .pairs import (
    _exact_sum,
    _Pair,
    _pair_matrix_product,
    _pair_quotient,
    _pair_row_sums,
    _pair_sum,
)
from .wide import _WideArray

# What a status asks of a set of states: to be in it, to be outside it, or to enter it just now.
_IN, _OUT, _ENTERS = range(3)
# Terms of the uniformised series beyond the longest path. The next is below 2**-17 / 17!.
_EXTRA_TERMS = 16
# A result below this may have lost terms to underflow.
_UNDERFLOW = 1e-270
_WIDE_SQUARES = 56
# Double-double has no BLAS, and is too slow for larger matrices.
_MOST_EXTENDED = 128


class _Chain:
    """A chain: its rates between states, its first distribution, and sets it never leaves.

    `rests` may hold the digits of the rates beyond a double. With None, doubles are enough.
    """

    def __init__(
        self, rates: _Array, start: _Array, sets: _Array, depth: int, rests: Any = 0.0
    ) -> None:
        self.rates, self.start, self.sets, self.depth = rates, start, sets, depth
        self.rests, self.is_extended = rests, rests is not None and len(start) <= _MOST_EXTENDED
        exits = rates.sum(axis=1)
        self.speed = 2.0 ** np.frexp(float(exits.max()))[1]
        self.step = 0.5 / self.speed
        self.jump = rates / self.speed + np.diag(1 - exits / self.speed)
        self.squares: list[_Array] = []
        self.wide_squares: list[_WideArray] = []

    def status(self, which: int, kind: int) -> _Array:
        inside = self.sets[which]
        if kind == _ENTERS:
            return np.asarray(self.rates * np.outer(~inside, inside))
        return np.diag((inside == (kind == _IN)).astype(np.float64))

    def uniformised(self, rows: Any, mean: Any) -> Any:
        total = rows
        for k in range(self.depth + _EXTRA_TERMS, 0, -1):
            total = rows + (total @ self.jump) * (mean / k)
        return total * np.exp(-mean)

    def first_power(self) -> _Pair:
        """The transition matrix of one step."""
        eye = np.eye(len(self.start))
        if not self.is_extended:
            return self.uniformised(eye, 0.5), 0 * eye
        moves = self.rates / self.speed, (self.rests + 0 * eye) / self.speed
        exits = _pair_row_sums(moves)
        stays = _exact_sum(*_pair_sum((1.0, 0.0), (-exits[0], -exits[1])))
        jump, power = (moves[0] + stays[0] * eye, moves[1] + stays[1] * eye), (eye, 0 * eye)
        for k in range(self.depth + _EXTRA_TERMS + 2, 0, -1):
            term = _pair_quotient(_pair_matrix_product(power, jump), (2.0 * k, 0.0))
            power = _pair_sum((eye, 0.0), term)
        return power

    def powers(self) -> list[_Array]:
        """The squares, up to the time from which nothing changes."""
        if not self.squares:
            power, squares = self.first_power(), list[_Array]()
            while len(squares) < 2 or (abs(squares[-1] - squares[-2]) > 4e-16 * squares[-2]).any():
                # Rows that sum to 1 keep squaring from doubling the error each time.
                if self.is_extended:
                    power = _exact_sum(*_pair_quotient(power, _pair_row_sums(power)))
                    squares.append(power[0])
                    power = _pair_matrix_product(power, power)
                else:
                    squares.append(power[0] / power[0].sum(axis=1, keepdims=True))
                    power = squares[-1] @ squares[-1], 0.0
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

    def advance(self, rows: Any, t: _Array, rest: Any = 0.0) -> Any:
        """Each row times exp(Q t), with its own t. `rest` has the digits of t beyond a double."""
        squares: Sequence[Any] = (
            self.wide_powers() if isinstance(rows, _WideArray) else self.powers()
        )
        steps = np.fmin(t / self.step, 2.0 ** (len(squares) - 1))
        whole = np.floor(steps)
        remainder = (steps - whole) + np.where(steps < 2.0**52, rest / self.step, 0)
        carry = np.maximum(np.floor(remainder), -whole)
        rows = self.uniformised(rows, 0.5 * np.maximum(remainder - carry, 0)[:, None])
        whole = whole + carry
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
        """The weight of the paths that meet each status at its time.

        `times[point, k]` holds the time of status k, and then its rest.
        """
        order = np.lexsort((times[..., 1], times[..., 0]), axis=1)
        ends, now = np.take_along_axis(times, order[..., None], axis=1), np.zeros((2, len(times)))
        rows = self.first_rows(len(times), wide)
        for end, due in zip(ends.transpose(1, 2, 0), order.T, strict=True):
            rows, now = self.advance(rows, *_exact_sum(*_pair_sum(end, (-now[0], -now[1])))), end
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
    matrix, rests = np.zeros((2, len(start), len(start)))
    rows, columns = np.array(edges, dtype=int).reshape(-1, 2).T
    matrix[rows, columns], rests[rows, columns] = rates, corrections or 0
    members = np.array([np.isin(np.arange(len(start)), states) for states in sets])
    return _Chain(matrix, np.array(start), members, depth, rests)


@lru_cache(maxsize=32)
def _restarted(chain: _Chain, start: tuple[float, ...]) -> _Chain:
    return _Chain(chain.rates, np.array(start), chain.sets, chain.depth, chain.rests)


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
    """By point and time, a double and its rest. An infinite time is as late as any."""
    columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, (*times, *rests))), np.float64)
    pair = _exact_sum(np.minimum(columns[: len(times)], 1e300), columns[len(times) :])
    return np.transpose(pair)


def _law(chain: _Chain, t: Any, rest: Any) -> tuple[_Array, ...]:
    """The cdf, survival function and density of the time of entry into the first set."""
    times = _exact_times([t], [rest])[:, 0]
    rows = chain.advance(chain.first_rows(len(times)), *times.T)
    return tuple(rows @ chain.status(0, kind).sum(axis=1) for kind in (_IN, _OUT, _ENTERS))


def _chain_hazard(chain: _Chain, t: Any) -> _Array:
    t = np.atleast_1d(t)
    _, sf, pdf = _law(chain, t, 0.0)
    hazard, lost = pdf / sf, sf < _UNDERFLOW
    if lost.any():
        above, below = (
            chain.weigh([(0, k)], _exact_times([t[lost]], [0.0]), wide=True)
            for k in (_ENTERS, _OUT)
        )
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
