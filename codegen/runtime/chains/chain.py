"""The matrix exponential of any generator, with every entry to relative accuracy.

This is scaling and squaring, with every square exp(Q h 2**k) kept. A row moves forward by one of
them for each binary digit of t / h, and by uniformisation for the remainder. No step subtracts, and
none divides by a difference of rates, so stiff rates, equal rates and cycles need no special care.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arithmetic.pairs import (
    _exact_sum,
    _Pair,
    _pair_matrix_product,
    _pair_quotient,
    _pair_row_sums,
    _pair_sum,
)
from ..arithmetic.wide import _WideArray
from ..backends.for_numpy import _moved
from ..calling.arguments import _Array
from .stacks import _ENTERS, _EXTRA_TERMS, _IN, _UNDERFLOW, _members, _on_edges, _Stack

_WIDE_SQUARES = 56
# Double-double has no BLAS, and is too slow for larger matrices.
_MOST_EXTENDED = 128
_MOST_ENTRIES = 2**21


class _Chain:
    """A chain: its rates between states, its first distribution, and sets it never leaves.

    `rests` may hold the digits of the rates beyond a double. With None, doubles are enough.
    """

    # The fastest rate times a step, the Taylor terms beyond the longest path, and a curve's steps.
    span, extra_terms, most_steps = 0.5, 19, 2**16
    keeps_every_step = False

    @staticmethod
    def diagonal(values: _Array) -> Any:
        return np.diag(values)

    def __init__(
        self, rates: Any, start: _Array, sets: _Array, depth: int, rests: Any = 0.0
    ) -> None:
        self.rates, self.start, self.sets, self.depth = rates, start, sets, depth
        self.rests, self.is_extended = rests, rests is not None and len(start) <= _MOST_EXTENDED
        exits = rates.sum(axis=1)
        self.speed = 2.0 ** np.frexp(float(exits.max()))[1]
        self.step, self.terms = self.span / self.speed, depth + self.extra_terms
        self.jump = rates / self.speed + self.diagonal(1 - exits / self.speed)
        self.slope = (rates - self.diagonal(exits)) * self.step
        self.squares: list[_Array] = []
        self.wide_squares: list[_WideArray] = []
        # What other parts of the library work out once for this chain.
        self.kept: dict[Any, Any] = {}

    def status(self, which: int, kind: int) -> Any:
        inside = self.sets[which]
        if kind == _ENTERS:
            return self.rates * ~inside[:, None] * inside
        return self.diagonal((inside == (kind == _IN)).astype(np.float64))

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
        """The transition matrices of 1, 2, 4, ... steps, until they no longer change."""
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

    def grid(self, vector: _Array, backward: bool) -> Callable[[_Array], _Array]:
        """A function that gives the vector after whole numbers of steps, a column for each."""

        def at_steps(steps: _Array) -> _Array:
            squares = [x.T if backward else x for x in self.powers()]
            whole = np.minimum(steps, 2.0 ** (len(squares) - 1))
            return np.asarray(self.squared(np.tile(vector, (len(steps), 1)), whole, squares).T)

        return at_steps

    @staticmethod
    def squared(rows: Any, whole: _Array, squares: Sequence[Any]) -> Any:
        for square in squares:
            if not whole.any():
                break
            half = np.floor(0.5 * whole)
            odd = np.flatnonzero(whole != 2 * half)
            rows[odd] = rows[odd] @ square
            whole = half
        return rows

    def advance(self, rows: Any, t: _Array, rest: Any = 0.0) -> Any:
        """Each row times exp(Q t), with its own t. `rest` has the digits of t beyond a double."""
        is_wide = isinstance(rows, _WideArray)
        squares: Sequence[Any] = self.wide_powers() if is_wide else self.powers()
        steps = np.fmin(t / self.step, 2.0 ** (len(squares) - 1))
        whole = np.floor(steps)
        remainder = (steps - whole) + np.where(steps < 2.0**52, rest / self.step, 0)
        carry = np.maximum(np.floor(remainder), -whole)
        mean, whole = 0.5 * np.maximum(remainder - carry, 0), whole + carry
        if is_wide:
            return self.squared(self.uniformised(rows, mean[:, None]), whole, squares)
        return _moved(self, rows, mean, whole)

    def first_rows(self, count: int, wide: bool = False) -> Any:
        rows = np.tile(self.start, (count, 1))
        return _WideArray(rows) if wide else rows

    def weigh(self, statuses: Sequence[tuple[int, int]], times: _Array, wide: bool = False) -> Any:
        """The probability, or density, of the paths that meet each status at its time.

        `times[point, k]` holds the time of status k as a double, and then its rounding error.
        """
        if len(times) > 1 and len(times) * len(self.start) > _MOST_ENTRIES and not wide:
            return np.concatenate([self.weigh(statuses, x) for x in np.array_split(times, 2)])
        order = np.lexsort((times[..., 1], times[..., 0]), axis=1)
        ends, now = np.take_along_axis(times, order[..., None], axis=1), np.zeros((2, len(times)))
        rows = self.first_rows(len(times), wide)
        for end, due in zip(ends.transpose(1, 2, 0), order.T, strict=True):
            rows, now = self.advance(rows, *_exact_sum(*_pair_sum(end, (-now[0], -now[1])))), end
            for index, status in enumerate(statuses):
                rows[due == index] = rows[due == index] @ self.status(*status)
        return (rows @ np.ones((len(self.start), 1)))[:, 0]

    def weigh_widely(self, statuses: Any, times: _Array) -> tuple[_Array, _Array]:
        """The result of `weigh` as a mantissa and a binary exponent, which cannot underflow."""
        found = self.weigh(statuses, times, wide=True)
        return found.mantissa, np.where(found.mantissa > 0, found.exponent, 0)


def _chain(edges: Any, rates: Any, corrections: Any, start: Any, sets: Any, depth: int) -> Any:
    """The chain with these rates and this start, or a stack of chains if either has arrays."""
    if isinstance(rates, tuple) and isinstance(start, tuple):
        return _one_chain(edges, rates, corrections, start, sets, depth)
    size = len(start)
    return _Stack(_on_edges(edges, size, rates), np.transpose(start), _members(sets, size), depth)


@lru_cache(maxsize=32)
def _one_chain(
    edges: tuple[tuple[int, int], ...],
    rates: tuple[float, ...],
    corrections: tuple[float, ...] | None,
    start: tuple[float, ...],
    sets: tuple[tuple[int, ...], ...],
    depth: int,
) -> _Chain:
    """The chain whose rate along each edge is `rate + correction`, to more digits than a double.

    With None for the corrections, doubles are enough throughout.
    """
    matrix, rests = np.zeros((2, len(start), len(start)))
    rows, columns = np.array(edges, dtype=int).reshape(-1, 2).T
    matrix[rows, columns], rests[rows, columns] = rates, corrections or 0
    return _Chain(
        matrix,
        np.array(start),
        _members(sets, len(start)),
        depth,
        None if corrections is None else rests,
    )
