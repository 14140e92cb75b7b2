"""The trapezoidal rule in `log d`, for integrands that die away fast at both ends.

On a smooth one it needs far fewer points than adaptive panels. It does not settle on any other.
"""

import numpy as np

from ..calling.arguments import _Array, _Routine

_FIRST_STEP, _REACH = 0.25, 6.5
_MOST_NODES, _MOST_LEVELS = 512, 10
_AGREEMENT, _NEGLIGIBLE = 6e-15, 1e-18


def _by_trapezoids(integrand: _Routine, points: _Array) -> _Array:
    """A row of integrals and a row of their errors, with NaN where the rule does not settle."""
    results, active = np.full((2, points.size), np.nan), np.arange(points.size)
    step, nodes = _FIRST_STEP, np.arange(-_REACH, _REACH + _FIRST_STEP, _FIRST_STEP)
    total, error, first, last = np.zeros(points.size), np.zeros(points.size), _REACH, -_REACH
    for level in range(_MOST_LEVELS):
        distances, shape = np.exp(nodes), (active.size, nodes.size)
        found = integrand(points[active].repeat(nodes.size), 0.0, np.tile(distances, active.size))
        values, errors = (np.broadcast_to(x, shape[0] * shape[1]).reshape(shape) for x in found)
        known = np.isfinite(values + errors)
        values, errors = np.where(known, np.maximum(values, 0), 0), np.where(known, errors, 0)
        previous, total = total, total / 2 + values @ distances * step
        error = error / 2 + errors @ distances * step
        counts = values * distances > _NEGLIGIBLE * total[:, None]
        # The integrand must have died away before it has no value, and before the rule ends.
        is_cut = ((counts[:, 1:] > known[:, :-1]) | (counts[:, :-1] > known[:, 1:])).any(axis=1)
        is_sound = (total > 0) & ~is_cut & (level > 0 or ~counts[:, [0, -1]].any(axis=1))
        done = is_sound & (level > 1) & (abs(total - previous) <= _AGREEMENT * total + error / 8)
        results[:, active[done]] = total[done], error[done]
        going = is_sound & ~done
        active, total, error = active[going], total[going], error[going]
        inside = nodes[counts[going].any(axis=0)]
        first, last = inside.min(initial=first), inside.max(initial=last)
        nodes, step = np.arange(first - step / 2, last + step, step), step / 2
        if not active.size or nodes.size > _MOST_NODES:
            break
    return results
