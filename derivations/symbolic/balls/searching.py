"""Searches in ball arithmetic that need no derivative."""

from collections.abc import Callable, Iterable
from typing import Any

from flint import arb

Function = Callable[[Any], Any]
# By default, a root below this size counts as 0.
UNDERFLOW = arb(2) ** -1100
# No step shrinks by more than this. The root of a small power has an exponent in the billions.
_FARTHEST = arb(2) ** -(2**56)


def crossing(
    rising: Function,
    low: Any,
    high: Any,
    bits: int,
    starts: Iterable[Any] = (),
    floor: int = 0,
    underflow: Any = UNDERFLOW,
) -> Any:
    """Enclose the first point at which an increasing function reaches 0, or else give NaN.

    Secant steps are taken while they shrink, and else the bracket is halved. The function may
    jump or be infinite, and so may the ends. The bits count from the larger of root and `floor`.
    """
    waiting, known, steps = list(starts), list[tuple[Any, Any]](), [arb("inf")] * 2
    share, shrink, last = arb(2) ** -bits, arb(0.5), arb(0)
    for _ in range(8 * bits + 200):
        if low.is_finite() and high.is_finite():
            size = abs(low).max(abs(high)).max(floor)
            if high - low < share * (2 * size + underflow):
                return low.union(high)
        x = waiting.pop(0) if waiting else _by_secant(known, steps[-2], share, floor)
        if not low < x < high:
            x, shrink = _between(low, high, shrink)
        if shrink < _FARTHEST:
            break
        steps, last, value = [steps[-1], (abs(x - last) / 2).mid()], x, rising(x)
        if value.is_nan():
            return value
        if 0 in value:
            least = share * (arb(1) if x.is_zero() else abs(x).max(floor))
            found = _proved(rising, x, value, known, least)
            if found.is_finite() or value.rad() > share:
                return found
            known = []
        elif value.is_finite():
            known = [*known[-1:], (x, value.mid())]
        low, high = (x, high) if value < 0 else (low, x)
    return arb("nan")


def _by_secant(known: list[tuple[Any, Any]], longest: Any, share: Any, floor: int) -> Any:
    """The next point by the secant method, or NaN if the step is not shorter than `longest`.

    It aims a little beside the root, where the value still has a sure sign. A step that would be
    too short to count goes just past the root, and closes the bracket.
    """
    if len(known) < 2:
        return arb("nan")
    (a, first), (b, second) = known
    step, shortest = second * (a - b) / (second - first), 1.8 * abs(b).max(floor) * share
    if not abs(step) < longest:
        return arb("nan")
    return (b + (step + shortest / 2 if abs(step) > shortest else -second.sgn() * shortest)).mid()


def _between(low: Any, high: Any, shrink: Any) -> tuple[Any, Any]:
    """A point inside the bracket, and the next `shrink`. Steps to 0 or infinity grow fast."""
    near, far = (high, low) if abs(low) > abs(high) else (low, high)
    side = 1 if far > 0 else -1
    if not far.is_finite():
        point = abs(near).max(1) / shrink if near.is_finite() else arb(1)
        return (side * point).mid(), (shrink * shrink).mid()
    if not near * side > 0:
        return (far * shrink).mid(), (shrink * shrink).mid()
    return (side * (near * far).sqrt() if far / near > 4 else (near + far) / 2).mid(), shrink


def _proved(rising: Function, x: Any, value: Any, known: list[tuple[Any, Any]], least: Any) -> Any:
    """Find a ball around x at whose ends the signs are sure. A flat stretch has none."""
    reach = least
    for before, height in known[-1:]:
        reach = reach.max(4 * value.rad() * abs((x - before) / height))
    for width in (reach.upper(), (reach * 2**12).upper()):
        if rising((x - width).mid()) < 0 < rising((x + width).mid()):
            return arb(x, width)
    return arb("nan")


def summit(function: Function, low: Any, best: Any, high: Any, bits: int) -> Any:
    """Find a function's peak near `best`, where it is higher than at both ends.

    Golden sections need no slope, so the peak may be a corner, and the values may be doubles.
    """
    height = function(best).mid()
    for _ in range(3 * bits // 2):
        far = high if high - best > best - low else low
        x = (best + (far - best) * 0.382).mid()
        if (value := function(x).mid()) > height:
            x, best, height = best, x, value
        low, high = (x, high) if x < best else (low, x)
    return best
