"""The accuracy contract, applied to one value."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ..errors import VerificationError
from ..precision import mp

RELATIVE_ERROR = 1e-13
PER_CONDITION = 1e-14

Point = tuple[float, ...]

DIGITS = 32
_MORE_DIGITS = (48, 96, 192, 384, 768)
_SETTLED = 1e-22
# The relative step of the difference quotients that give the condition number.
_NUDGE = 2.0**-60
_NEARBY = 2.0**-49


class UnresolvedError(VerificationError):
    """The reference has no value at this point. It may still know that none exceeds `ceiling`."""

    def __init__(self, reason: str, ceiling: float = math.inf) -> None:
        super().__init__(reason)
        self.ceiling = ceiling


@dataclass(frozen=True)
class Check:
    """One function at some points, for one choice of the parameters.

    `reference(*point, **parameters)` takes and returns mpmath numbers. Errors are relative to the
    larger of the true value and `floor`. A reference that `cancels` is believed only once more
    digits confirm it. `bound(point, value)` may bound the error more cheaply than the reference
    finds the value, as the forward function does for an inverse.
    """

    function: str
    reference: Callable[..., Any]
    points: Sequence[Point]
    parameters: Mapping[str, float] = field(default_factory=dict)
    floor: float = 0.0
    cancels: bool = False
    bound: Callable[[Point, float], float] | None = None
    # The entry that is checked, if the function gives a matrix.
    index: tuple[int, ...] = ()


def settled(function: Callable[[], Any], floor: float = 0.0) -> tuple[Any, int]:
    """The value of `function()` once more digits no longer change it, and the digits needed."""
    with mp.workdps(DIGITS):
        previous = function()
    for digits in _MORE_DIGITS:
        with mp.workdps(digits):
            value = function()
            if value == previous or abs(value - previous) <= _SETTLED * max(abs(value), floor):
                return value, digits
        previous = value
    raise UnresolvedError(f"the reference does not settle within {_MORE_DIGITS[-1]} digits")


def judge(check: Check, point: Point, value: float) -> tuple[float, float]:
    """The error of `value` at a point, and that error as a share of what the contract allows."""
    inputs = [*point, *check.parameters.values()]

    def reference(*changes: tuple[int, float]) -> Any:
        moved = [mp.mpf(x) for x in inputs]
        for index, change in changes:
            moved[index] += moved[index] * change
        keywords = dict(zip(check.parameters, moved[len(point) :], strict=True))
        return check.reference(*moved[: len(point)], **keywords)

    def size(true: Any) -> Any:
        return max(abs(true), check.floor, sys.float_info.min)

    def error_against(true: Any) -> float:
        if not math.isfinite(value) or math.isinf(true):
            return 0.0 if value == float(true) else math.inf
        underflows = max(abs(value), size(true)) <= sys.float_info.min
        return 0.0 if underflows else float(abs(value - true) / size(true))

    def allowance(error: float, *moved: tuple[int, float]) -> float:
        """The error that the contract allows here, from the condition number.

        Elasticities are added until they cover the error. Each ignores a jump on one side.
        """
        here, condition = reference(*moved), 0.0
        for k in free if mp.isfinite(here) else ():
            change = min(abs(reference(*moved, (k, step)) - here) for step in (_NUDGE, -_NUDGE))
            condition += float(change / size(here) / _NUDGE)
            if PER_CONDITION * condition > 4 * error:
                break
        return max(RELATIVE_ERROR, PER_CONDITION * condition)

    # A value on the edge of its range cannot move.
    free = [k for k, x in enumerate(inputs) if x not in (0, 1, -1, math.inf)]
    with mp.workdps(DIGITS):
        if check.bound and (error := check.bound(point, value)) <= RELATIVE_ERROR:
            return error, error / RELATIVE_ERROR
        true, digits = settled(reference, check.floor) if check.cancels else (reference(), DIGITS)
    with mp.workdps(digits):
        error = error_against(true)
        if error <= RELATIVE_ERROR / 2 or math.isnan(value):
            return error, error / RELATIVE_ERROR
        allowed = allowance(error)
        # Rounding cannot tell on which side of a jump or a kink a point this near to it lies.
        for k, sign in product(free, (1, -1)):
            if error <= allowed:
                break
            moved = k, sign * _NEARBY * (min(1, 1 / inputs[k] - 1) if 0 < inputs[k] < 1 else 1)
            if abs((beside := reference(moved)) - true) > 100 * allowed * size(true):
                is_between = min(true, beside) <= value <= max(true, beside)
                error = 0.0 if is_between else min(error, error_against(beside))
            if allowed < error < 1e6 * allowed:
                allowed = max(allowed, allowance(error, moved))
        return error, error / allowed if math.isfinite(error) else math.inf
