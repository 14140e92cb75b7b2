"""Series of a high order in FLINT, since an operation on them takes `order**3` steps."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import flint
from mpmath import libmp

from markopula.codegen.precision import mp

from .balls import EXACT, Ball, ImpreciseError


def _as_arb(ball: Ball) -> Any:
    sign, mantissa, exponent, _ = ball.raw
    radius = 0 if ball.error == EXACT else (1, math.ceil(ball.error))
    return flint.arb((-int(mantissa) if sign else int(mantissa), exponent), radius)


def _as_ball(number: Any) -> Ball:
    if not number.is_finite():
        raise ImpreciseError
    size, exponent = map(int, number.rad().man_exp())
    middle = libmp.from_man_exp(*map(int, number.mid().man_exp()))
    return Ball(middle, exponent + size.bit_length() if size else EXACT)


def in_flint(operation: Callable[..., Any], *series: Sequence[Ball]) -> list[Ball]:
    """The coefficients of an operation on series, which are all equally long."""
    length, cap = len(series[0]), flint.ctx.cap
    with flint.ctx.workprec(mp.prec):
        flint.ctx.cap = length
        try:
            found = operation(*(flint.arb_series(list(map(_as_arb, x)), length) for x in series))
        finally:
            flint.ctx.cap = cap
        return [_as_ball(found[k]) for k in range(length)]
