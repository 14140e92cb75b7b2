"""The accuracy contract for a gradient, against differences of its function's reference."""

import math
import sys
from collections.abc import Mapping
from contextvars import ContextVar, copy_context
from typing import Any

from ..precision import mp
from .contract import Check, Point, UnresolvedError

# What follows the name of a function in that of its gradient.
SUFFIX = "_gradient"
GRADIENT_ERROR = 1e-11
# The bits that a reference must have right, where that is more than usual.
WANTED_BITS = ContextVar("wanted bits", default=0)
# Each attempt has a relative step of 2 to the minus first, and values right to so many bits.
_ATTEMPTS = (26, 88), (90, 320)
# A gradient in doubles alone is held only to this share of the function's value, if that is more.
_SHARE_OF_VALUE = 1e-3


def judge_gradient(
    check: Check,
    point: Point,
    slopes: Mapping[str, float],
    direction: Mapping[str, float],
    is_rough: bool,
) -> tuple[float, float]:
    """The gradient's error along a direction, and that as a share of what the contract allows.

    The reference is taken only beside the parameters, so they may tie, or lie at a range's end.
    """
    if all(map(math.isnan, slopes.values())):
        if {*point} & {0, 1, math.inf}:
            raise UnresolvedError("it has no value on that edge")
        if is_rough and check.function in ("hazard", "logpdf"):
            raise UnresolvedError("it has no value, as where a probability underflows")
    claimed = sum(x * slopes[name] for name, x in direction.items())
    largest = max(abs(x * slopes[name]) for name, x in direction.items())
    allowed = GRADIENT_ERROR * len(direction)
    is_far_off = False
    for step, bits in _ATTEMPTS:
        try:
            found = _differences(check, point, direction, step, bits)
            if is_far_off and not abs(found[2]) < 1e-3 * abs(found[1]):
                break
        except UnresolvedError:
            # A reference in few digits can still show a large error.
            if not is_far_off:
                raise
            break
        value, true, bend = found
        noise = mp.ldexp(max(value, check.floor), step + 3 - bits)
        size = max(largest, _SHARE_OF_VALUE * value * is_rough, sys.float_info.min)
        error, doubt = float(abs(claimed - true) / size), float((abs(bend) + noise) / size)
        if error + doubt <= allowed or (error <= allowed and not largest):
            return error, error / allowed
        is_far_off = not abs(claimed - true) < 1e-8 * value
    if abs(true) / min(map(abs, direction.values())) > sys.float_info.max and math.isnan(error):
        raise UnresolvedError("it lies beyond the range of a double")
    if error <= allowed + doubt or not abs(bend) <= 1e-3 * abs(true) + 8 * noise:
        raise UnresolvedError("differences of the reference do not settle")
    return (error, error / allowed) if math.isfinite(error) else (math.inf, math.inf)


def _differences(
    check: Check, point: Point, direction: Mapping[str, float], step: int, bits: int
) -> tuple[Any, Any, Any]:
    """The reference's size, its slope along the direction, and that slope's likely error."""

    def beside(k: int) -> Any:
        moved = {x: y + k * mp.ldexp(direction[x], -step) for x, y in check.parameters.items()}
        return context.run(check.reference, *map(mp.mpf, point), **moved)

    context = copy_context()
    context.run(WANTED_BITS.set, bits)
    with mp.workprec(bits + 22):
        a, b, c, d = map(beside, (1, 2, 3, 4))
        slope, bend = 8 * b - 5 * a - 3 * c, 4 * (d - a + 3 * (b - c))
        return abs(a), mp.ldexp(slope, step - 1), mp.ldexp(bend, step - 1)
