"""A chain's probabilities as functions of time, by a Taylor polynomial on each step.

Over a step no rate adds up to more than 2, so the terms cancel little, and each value keeps its
relative accuracy. A polynomial is worked out when a time first falls on its step.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends.for_numpy import _polynomials
from ..calling.arguments import _Array

# The most doubles that one curve keeps, and the most values that it computes at once.
_MOST_KEPT, _MOST_VALUES = 2**24, 2**18


class _Pieces(NamedTuple):
    """A curve's polynomials, in which `coefficients[slots[k], power, column]` is for step k.

    Slot 0 holds NaN, and slot -1 marks a step that has not been computed.
    """

    slots: _Array
    coefficients: _Array
    terms: int


def _in_fours(count: int) -> int:
    return count + -count % 4


class _Curve:
    """`vector exp(Q t) read`, or `read.T exp(Q t) vector` if it goes `backward`.

    Its pieces are replaced and never changed, so threads may share it.
    """

    def __init__(self, chain: Any, vector: _Array, read: Any, backward: bool = False) -> None:
        self.chain, self.read, self.width = chain, read.T, read.shape[1]
        self.at_steps = chain.grid(vector, backward)
        self.slope = chain.slope if backward else chain.slope.T
        unknown = np.append(np.full(chain.most_steps, -1, np.int32), np.int32(0))
        # Columns and terms come in fours, for the processor's vectors.
        self.terms = _in_fours(chain.terms)
        beyond = np.full((1, self.terms, _in_fours(self.width)), np.nan)
        self.empty = self.pieces = _Pieces(unknown, beyond, 4)
        self.room = max(_MOST_KEPT // max(self.empty.coefficients.size, 1), 2)
        self.points_at_once = max(_MOST_VALUES // max(self.width, 1), 1)

    @property
    def size(self) -> int:
        """Roughly how many doubles the curve keeps."""
        last = np.flatnonzero(self.pieces.slots > 0).max(initial=0) * self.chain.keeps_every_step
        return int(self.pieces.coefficients.size + last * len(self.chain.start))

    def __call__(self, t: _Array, rest: Any) -> _Array:
        """The curve at the times t, a row for each column of `read`, or NaN past `most_steps`."""
        pieces, scale = self.pieces, 1 / self.chain.step
        values, is_whole = _polynomials(*pieces, t, rest, scale)
        values = values[: self.width]
        if is_whole:
            return values
        steps = np.fmin(t * scale, len(pieces.slots) - 1).astype(np.intp)
        wanted = np.unique(steps)
        if len(wanted) > self.room:
            for part in (steps < np.median(wanted), steps >= np.median(wanted)):
                values[:, part] = self(t[part], rest[part] if np.ndim(rest) else rest)
            return values
        is_full = len(pieces.coefficients) + (pieces.slots[wanted] < 0).sum() > self.room + 1
        self.pieces = pieces = self.extended(self.empty if is_full else pieces, wanted)
        return _polynomials(*pieces, t, rest, scale)[0][: self.width]

    def extended(self, pieces: _Pieces, wanted: _Array) -> _Pieces:
        steps, slots = wanted[pieces.slots[wanted] < 0], pieces.slots.copy()
        slots[steps] = len(pieces.coefficients) + np.arange(len(steps))
        parts = np.array_split(steps, 1 + len(steps) * len(self.chain.start) // _MOST_VALUES)
        found = np.concatenate([pieces.coefficients, *map(self.taylor, parts)])
        used = np.flatnonzero(found[len(pieces.coefficients) :].any(axis=(0, 2)))
        return _Pieces(slots, found, max(pieces.terms, _in_fours(int(used.max(initial=0)) + 1)))

    def taylor(self, steps: _Array) -> _Array:
        vectors, terms = self.at_steps(steps), []
        for power in range(1, self.terms + 1):
            terms.append((self.read @ vectors).T)
            vectors = self.slope @ vectors / power
        found = np.pad(np.stack(terms, axis=1), ((0, 0), (0, 0), (0, -self.width % 4)))
        return np.where(abs(found) > 1e-18 * np.maximum.accumulate(abs(found), axis=1), found, 0)
