"""Helpers that routines call, on NumPy arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..calling.arguments import _chosen, _Routine

_MOST_STEPS = 200


def _floats(*values: Any) -> Any:
    """A table as a tuple of floats, or as an array of rows if the parameters differ by point."""
    is_shared = not any(getattr(x, "ndim", 0) for x in values)
    return tuple(map(float, values)) if is_shared else np.array(np.broadcast_arrays(*values))


def _leading_bits(x: Any) -> Any:
    return (np.asarray(x, np.float64).view(np.int64) >> 27 << 27).view(np.float64)


def _iterated(count: int) -> Callable[[_Routine], _Routine]:
    """Repeat a step until no point moves. Its first `count` arguments are its state.

    A point that never settles gives NaN, and so does a state that starts with NaN everywhere.
    """

    def settle(step: _Routine, *arguments: Any) -> Any:
        for lanes in (x for x in arguments if hasattr(x, "settled")):
            return lanes.settled(step, count, arguments)
        size = max(map(np.size, arguments))
        state = [np.full(size, x, np.float64) for x in arguments[:count]]
        given, active, found = (
            list(arguments[count:]),
            np.arange(size),
            np.full((count, size), np.nan),
        )
        for _ in range(0 if np.isnan(state[0]).all() else _MOST_STEPS):
            *state, moving = step(*state, *given)
            state = [x if np.ndim(x) else np.full(active.size, x) for x in state]
            if not np.all(moving):
                moving = np.broadcast_to(moving, active.shape).astype(bool, copy=False)
                done, left = np.flatnonzero(~moving), np.flatnonzero(moving)
                for row, x in zip(found, state, strict=True):
                    row[active[done]] = x[done]
                active, state, given = active[left], _chosen(state, left), _chosen(given, left)
            if not active.size:
                break
        return tuple(found) if count > 1 else found[0]

    return lambda step: partial(settle, step)
