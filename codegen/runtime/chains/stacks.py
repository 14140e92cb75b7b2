"""Chains with their own rates at each point, whose exponentials are worked out side by side.

The method is that of `_Chain`, in doubles, and with nothing kept for later times.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..calling.arguments import _Array

# A status is a set of states and one of these: being in it, outside it, or entering it now.
_IN, _OUT, _ENTERS = range(3)
# A result below this may have lost terms to underflow.
_UNDERFLOW = 1e-270
# Terms of the uniformised series beyond the longest path. The next is below 2**-17 / 17!.
_EXTRA_TERMS = 16
# After 2 to this power of steps, every chain has settled.
_MOST_SQUARINGS = 200


def _on_edges(edges: Sequence[tuple[int, int]], size: int, values: Any) -> _Array:
    """Matrices with these entries, of which each may be an array. Their rows sum to 0."""
    entries = np.moveaxis(np.array(np.broadcast_arrays(*values), np.float64), 0, -1)
    matrices, states = np.zeros((*entries.shape[:-1], size, size)), np.arange(size)
    matrices[..., *np.transpose(edges)] = entries
    matrices[..., states, states] = -matrices.sum(axis=-1)
    return matrices


def _exponentials(generators: _Array, t: _Array, depth: int, slopes: _Array) -> tuple[Any, Any]:
    """`exp(Q t)` for each generator and its time, and its derivatives as Q moves along `slopes`.

    The slopes have one more leading axis than the generators, which may be empty.
    """
    eye = np.eye(generators.shape[-1])
    speed = 2.0 ** np.frexp(-generators.min(axis=(1, 2), keepdims=True))[1]
    steps = np.minimum(2 * speed * t[:, None, None], 2.0**_MOST_SQUARINGS)
    squarings = np.maximum(np.frexp(steps)[1], 0)
    mean = np.ldexp(steps / 2, -squarings)
    jump, moves = (eye + generators / speed) * mean, slopes * (mean / speed)
    power, change = eye, 0 * moves
    for k in range(depth + _EXTRA_TERMS, 0, -1):
        change = (change @ jump + power @ moves) / k if len(slopes) else change
        power = eye + power @ (jump / k)
    sums = power.sum(axis=2, keepdims=True)
    power, change = power / sums, change / sums
    for k in range(squarings.max(initial=0)):
        left = np.flatnonzero(squarings > k)
        half, own = power[left], change[:, left]
        square = half @ half
        power[left] = square = square / square.sum(axis=2, keepdims=True)
        if len(slopes):
            # A row's derivatives sum to 0, so its largest entry takes that of the others.
            is_top = eye[square.argmax(axis=2)] > 0
            own = np.where(is_top, 0, own @ half + half @ own)
            change[:, left] = own - is_top * own.sum(axis=3, keepdims=True)
    return power, change


def _moving(edges: Sequence[tuple[int, int]], size: int, t: Any, values: Any) -> tuple[Any, Any]:
    """Generators and their slopes, from the rates on the edges and then each set of slopes."""
    columns = np.broadcast_arrays(t, *values)[1:]
    starts = range(0, len(columns), len(edges))
    found = np.array([_on_edges(edges, size, columns[k : k + len(edges)]) for k in starts])
    return found[0], found[1:]


def _transition_slopes(
    edges: Sequence[tuple[int, int]], size: int, depth: int, t: _Array, *values: Any
) -> _Array:
    """The derivatives of the transition matrix, with a row for each parameter and entry."""
    generators, slopes = _moving(edges, size, t, values)
    found: _Array = _exponentials(generators, t, depth, slopes)[1]
    return np.moveaxis(found, 1, -1).reshape(-1, len(t))


class _Stack:
    """A chain for each point, with the same edges, and the same sets that it never leaves."""

    def __init__(self, generators: _Array, start: _Array, sets: _Array, depth: int) -> None:
        self.generators, self.start, self.sets, self.depth = generators, start, sets, depth

    def transition(self, t: _Array) -> _Array:
        stack = np.broadcast_to(self.generators, (len(t), *self.generators.shape[-2:]))
        return np.asarray(_exponentials(stack, t, self.depth, np.empty((0, *stack.shape)))[0])

    def advance(self, rows: _Array, t: _Array) -> _Array:
        return _times_each(rows, self.transition(t))

    def split(self, rows: _Array, which: int) -> tuple[_Array, _Array, _Array]:
        """The rows' parts in a set and outside it, and the flow by which they enter it."""
        inside, outside = rows * self.sets[which], rows * ~self.sets[which]
        return inside, outside, _times_each(outside, self.generators) * self.sets[which]

    def weigh(self, statuses: Sequence[tuple[int, int]], times: _Array, slopes: Any = ()) -> Any:
        """The weight of the paths that meet each status, at its time in each row of `times`.

        It comes with a row for its derivative along each of the generators' `slopes`, and then
        with a row for that in each time.
        """
        order, count = np.argsort(times, axis=1, kind="stable"), len(slopes)
        spans = np.diff(np.take_along_axis(times, order, 1), axis=1, prepend=0)
        speeds = np.diff(np.eye(len(statuses))[order], axis=1, prepend=0).T
        generators = np.broadcast_to(self.generators, (len(times), *self.generators.shape[-2:]))
        slopes, points = np.reshape(slopes, (count, *generators.shape)), np.arange(len(times))
        rows = np.zeros((1 + count + len(statuses), *generators.shape[:2]))
        rows[0] = self.start
        for k, due in enumerate(order.T):
            power, changes = _exponentials(generators, spans[:, k], self.depth, slopes)
            moved, rows = _times_each(rows[0], changes), _times_each(rows, power)
            rows[1 : 1 + count] += moved
            rows[1 + count :] += speeds[:, k, :, None] * _times_each(rows[0], generators)
            kept = np.array([self.split(rows, which)[kind] for which, kind in statuses])
            for own, (which, kind) in zip(kept, statuses, strict=True):
                if kind == _ENTERS:
                    entering = _times_each(rows[0] * ~self.sets[which], slopes)
                    own[1 : 1 + count] += entering * self.sets[which]
            rows = kept[due, :, points].swapaxes(0, 1)
        return rows.sum(axis=2)


def _times_each(rows: _Array, matrices: _Array) -> _Array:
    return np.asarray((rows[..., None, :] @ matrices)[..., 0, :])


def _members(sets: Sequence[Sequence[int]], count: int) -> _Array:
    return np.array([np.isin(np.arange(count), states) for states in sets])


def _unless_lost(weight: _Array) -> _Array:
    """A stack's weight, or NaN where underflow may have cost it digits."""
    return np.where(weight < _UNDERFLOW, np.nan, weight)


def _weigh_with_slopes(shape: Any, statuses: Sequence[tuple[int, int]], *numbers: Any) -> Any:
    """The results of `_Stack.weigh`. `numbers` holds the times, start, rates and slopes."""
    (edges, size, sets, depth), count = shape, len(statuses)
    columns = np.broadcast_arrays(*map(np.atleast_1d, numbers))
    times, start = np.transpose(columns[:count]), np.transpose(columns[count : count + size])
    generators, slopes = _moving(edges, size, columns[0], columns[count + size :])
    stack = _Stack(generators, start, _members(sets, size), depth)
    return tuple(stack.weigh(statuses, np.maximum(times, 0), slopes))
