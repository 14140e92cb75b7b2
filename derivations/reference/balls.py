"""mpmath numbers that know how many of their bits are right.

Definitions are evaluated as they are written, and may cancel thousands of digits. A first-order
bound on the error travels with each number, and tells when to evaluate again with more bits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from mpmath import libmp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError
from markopula.codegen.verification.gradients import WANTED_BITS

EXACT = -math.inf
# The bits that a reference must have right. The bound is a rough one, so some are to spare.
GOOD_BITS = 88
# A number below 2 to this power is zero as a double, whatever its digits.
UNDERFLOW = -1100
_PRECISIONS = (128, 256, 512, 1280, 2560)
# From this precision on, two numbers that cannot be told apart are taken to be equal.
_TIES = 1280


class ImpreciseError(ArithmeticError):
    """The working precision cannot tell a sign, or a divisor from zero."""


class Ball:
    """A number in mpmath's raw form, whose error is about `2**error` at most."""

    __slots__ = ("error", "raw", "size")

    def __init__(self, raw: tuple[int, int, int, int], error: float = EXACT) -> None:
        self.raw, self.error = raw, error
        # The number lies below 2**size.
        self.size: float = raw[2] + raw[3] if raw[1] else EXACT

    @staticmethod
    def of(number: Any, bits: float = math.inf) -> Ball:
        """The ball of a finite number that is exact, or right to this many `bits`."""
        if isinstance(number, Ball):
            return number
        if isinstance(number, int) and bits == math.inf:
            return _whole(number)
        ball = Ball(mp.convert(number)._mpf_)
        ball.error = ball.size - bits
        return ball

    @property
    def value(self) -> Any:
        return mp.make_mpf(self.raw)

    @property
    def is_zero(self) -> bool:
        return self.size == EXACT == self.error

    @property
    def has_sign(self) -> bool:
        return self.error < self.size - 4

    def sign(self) -> int:
        if self.has_sign:
            return -1 if self.raw[0] else 1
        if self.is_zero or mp.prec >= _TIES:
            return 0
        raise ImpreciseError

    def widened(self, error: float) -> Ball:
        return Ball(self.raw, max(self.error, error))

    def __neg__(self) -> Ball:
        return Ball(libmp.mpf_neg(self.raw), self.error)

    def __add__(self, other: Ball) -> Ball:
        if self.size == EXACT == self.error:
            return other
        if other.size == EXACT == other.error:
            return self
        bits = mp.prec
        total = Ball(libmp.mpf_add(self.raw, other.raw, bits, "n"), max(self.error, other.error))
        if max(self.size, other.size) - min(self.raw[2], other.raw[2]) >= bits:
            total.error = max(total.error, total.size - bits)
        return total

    def __sub__(self, other: Ball) -> Ball:
        return self + -other

    def __mul__(self, other: Ball) -> Ball:
        if self is ONE or other is ONE:
            return other if self is ONE else self
        bits, first, second = mp.prec, self.error, other.error
        error = max(first + other.size, second + self.size, first + second)
        if self.raw[3] + other.raw[3] > bits:
            error = max(error, self.size + other.size - bits)
        return Ball(libmp.mpf_mul(self.raw, other.raw, bits, "n"), error)

    def __truediv__(self, other: Ball) -> Ball:
        if other is ONE:
            return self
        if not other.has_sign:
            raise ImpreciseError
        quotient = Ball(libmp.mpf_div(self.raw, other.raw, mp.prec, "n"))
        quotient.error = max(self.error - other.size, quotient.size + other.error - other.size)
        # A power of two divides exactly.
        return quotient if other.raw[1] == 1 else quotient.widened(quotient.size - mp.prec)

    def through(self, value: Any, slope: float) -> Ball:
        """A function's value at this number, where its slope is below `2**slope`."""
        if isinstance(value, Ball):
            return value.widened(self.error + slope)
        if not isinstance(value, mp.mpf) or not mp.isfinite(value):
            raise ImpreciseError
        result = Ball(value._mpf_)
        result.error = max(self.error + slope, result.size - mp.prec)
        return result

    def exp(self) -> Ball:
        if self.error > -4 or self.size > 1000:
            raise ImpreciseError
        if self.is_zero:
            return ONE
        result = Ball(libmp.mpf_exp(self.raw, mp.prec, "n"))
        return result.widened(result.size + max(self.error, -mp.prec))

    def log(self) -> Ball:
        if not self.has_sign or self.raw[0]:
            raise ImpreciseError
        # mpmath 1.3 takes a long number just above 1/4 to be one just above 1.
        raw = self.raw if self.size >= 0 else libmp.mpf_pos(self.raw, mp.prec)
        result = Ball(libmp.mpf_log(raw, mp.prec, "n"))
        return result.widened(max(self.error - self.size, result.size - mp.prec))


ZERO, ONE = Ball(libmp.fzero), Ball(libmp.fone)


@lru_cache(maxsize=256)
def _whole(number: int) -> Ball:
    return ONE if number == 1 else Ball(libmp.from_int(number))


def resolved(compute: Callable[[], Ball], negligible: float = UNDERFLOW) -> Ball:
    """The result of `compute`, once it has `GOOD_BITS` or an error below `2**negligible`."""
    ceiling, good = math.inf, max(GOOD_BITS, WANTED_BITS.get())
    for bits in (x for x in _PRECISIONS if x > good):
        with mp.workprec(bits):
            try:
                ball = compute()
            except ImpreciseError:
                continue
        if ball.error <= max(ball.size - good, negligible):
            return ball
        ceiling = max(ball.size, ball.error) + 8
    raise CancellationError(ceiling)


class CancellationError(UnresolvedError):
    """A definition cancels too many digits. Its value is known only to lie below `2**size`."""

    def __init__(self, size: float) -> None:
        ceiling = math.inf if size > 1000 else math.ldexp(1, int(max(size, -1022)))
        super().__init__("the definition cancels more than 750 digits", ceiling)
        self.size = size
