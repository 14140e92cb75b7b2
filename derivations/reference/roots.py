"""Roots and inverses of monotone functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

from markopula.codegen.precision import mp

from .balls import Ball, ImpreciseError
from .jets import Jet, reverted

# A root that lies beyond this, on a logarithmic scale, is taken to lie at infinity.
FARTHEST = 2**22


def crossing(
    rising: Callable[[Any], tuple[Any, Any]],
    start: Any,
    bits: int,
    reach: Any = 1,
    farthest: float = FARTHEST,
) -> Any:
    """Where an increasing function passes 0, to within `2**-bits`. It may jump, or be flat.

    `rising(z)` gives its value and its slope. This is Newton's method, in steps that begin at
    `reach` and grow until they bracket the root, and with bisection wherever it does badly.
    """
    low, high, z, previous = -mp.inf, mp.inf, mp.mpf(start), mp.inf
    tolerance, quadratic = mp.ldexp(1, -bits), mp.ldexp(1, -bits // 2 - 6)
    while abs(z) <= farthest:
        value, slope = rising(z)
        if not value:
            return z
        low, high = (z, high) if value < 0 else (low, z)
        step = abs(value / slope) if slope > 0 else mp.inf
        if max(step, abs(value)) < quadratic:
            return z - mp.sign(value) * step
        if high - low <= tolerance + abs(z) * mp.eps * 4 and mp.isfinite(high - low):
            return high
        if step < tolerance < min(previous, high - low):
            # So steep a function has its root within one tolerance, and this step closes on it.
            step = tolerance
        elif mp.isinf(high - low):
            slow = step > previous / 2 or step < tolerance
            step, reach = reach if slow else min(step, reach), reach * (16 if reach < 1 else 2)
        elif not tolerance / 2 < step < min(high - low, previous / 2):
            step = (high - low) / 2
        z, previous = z - mp.sign(value) * step, step
    return mp.sign(z) * mp.inf


class Scale(NamedTuple):
    """A map from the whole line onto a function's domain, its slope there, and its inverse."""

    point: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    place: Callable[[Any], Any]


UNIT = Scale(lambda z: 1 / (1 + mp.exp(-z)), lambda t: t * (1 - t), lambda t: mp.log(t / (1 - t)))
POSITIVE = Scale(mp.exp, lambda t: t, mp.log)
REAL = Scale(mp.sinh, lambda t: mp.hypot(1, t), mp.asinh)


def inverse(
    function: Callable[[Jet], Jet], level: Jet, scale: Scale, start: Any, rises: bool = True
) -> Jet:
    """The inverse of a positive monotone function at a level.

    If the function never reaches the level, the result is the end of its domain.
    """
    target, side = level[0], 1 if rises else -1
    if target.sign() <= 0:
        raise ImpreciseError
    error = [0.0]

    def excess(z: Any) -> tuple[Any, Any]:
        if not scale.slope(t := scale.point(z)):
            raise ImpreciseError
        found = function(Jet.variable(Ball.of(t)))
        # The rounding of t itself moves the function.
        slope = found[1]
        gap = (found[0] - target).widened(slope.size + mp.mag(t) - mp.prec)
        if not gap.has_sign and not slope.has_sign:
            raise ImpreciseError
        error[0] = max(gap.error, target.size - mp.prec) - slope.size + 6
        if not gap.has_sign:
            return 0, 0
        if not found[0].has_sign:
            return side * gap.value, 0
        ratio = gap.value / target.value
        return (
            side * (ratio if abs(ratio) < 1e-30 else mp.log(found[0].value / target.value)),
            side * slope.value * scale.slope(t) / found[0].value,
        )

    z = crossing(excess, scale.place(start), mp.prec - 16)
    if mp.isinf(z):
        if mp.isinf(scale.point(z)):
            raise ImpreciseError
        return Jet.of(scale.point(z))
    t = scale.point(z)
    root = Ball.of(t, mp.prec - 4).widened(max(error[0], mp.mag(scale.slope(t)) + 20 - mp.prec))

    def series(_: Ball, order: int) -> list[Ball]:
        return [
            root,
            *(reverted(function(Jet.variable(root, order=order)), order) if order else ()),
        ]

    return level.through(series)
