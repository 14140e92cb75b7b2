"""The parameter at which a price takes a given value."""

import math
from collections.abc import Callable

import sympy as sp
from scipy.optimize import brentq

# Steps outwards from the middle of the range, in the log-odds or the logarithm of the parameter.
_STEPS = (0.5, 1, 2, 3, 4.5, 6, 9, 12, 16)
_LARGEST = 500


def implied_value(
    price: Callable[[float], float], target: float, allowed: sp.Interval
) -> float | None:
    """The first parameter value found at which the price is `target`, or None if none is found.

    The search goes outwards from the middle. In an ordered family there is no second solution.
    """
    low, high = float(allowed.start), float(allowed.end)

    def place(t: float) -> float:
        if math.isfinite(high - low):
            return low + (high - low) / (1 + math.exp(-t))
        if math.isinf(low) and math.isinf(high):
            return math.sinh(t)
        return low + math.exp(t) if math.isfinite(low) else high - math.exp(-t)

    # The start is off the middle, where a family may have only a limit.
    middle = place(0.0625)
    sides = [[x for t in _STEPS if abs(x := place(sign * t)) < _LARGEST] for sign in (-1, 1)]
    sides[0] += [low] * (not allowed.left_open)
    sides[1] += [high] * (not allowed.right_open)
    first = price(middle) - target
    sides.sort(key=lambda points: (price(points[0]) - target) * math.copysign(1, first))
    for points in sides:
        for near, far in zip([middle, *points], points, strict=False):
            if (price(far) - target) * first <= 0:
                return float(brentq(lambda x: price(x) - target, near, far, xtol=1e-15))
    return None
