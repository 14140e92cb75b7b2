"""Pieces that routines call, on NumPy arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .arguments import _chosen, _Routine

_MOST_STEPS = 200


def _floats(*values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def _leading_bits(x: Any) -> Any:
    return (np.asarray(x, np.float64).view(np.int64) >> 27 << 27).view(np.float64)


def _iterated(count: int) -> Callable[[_Routine], _Routine]:
    """Repeat a step until no point moves. Its first `count` arguments are its state.

    A point that never settles gives NaN.
    """

    def settle(step: _Routine, *arguments: Any) -> Any:
        size = max(map(np.size, arguments))
        state = [np.full(size, x, np.float64) for x in arguments[:count]]
        given, active = list(arguments[count:]), np.arange(size)
        for _ in range(_MOST_STEPS):
            *following, moving = step(*(x[active] for x in state), *given)
            for x, value in zip(state, following, strict=True):
                x[active] = value
            if not np.all(moving):
                moving = np.broadcast_to(moving, active.shape)
                active, given = active[moving], _chosen(given, moving)
            if not active.size:
                break
        for x in state:
            x[active] = np.nan
        return tuple(state) if count > 1 else state[0]

    return lambda step: partial(settle, step)
