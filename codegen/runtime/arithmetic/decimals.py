"""Numbers with as many digits as the context of `decimal` has, one point at a time."""

import decimal
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ..calling.arguments import _Array
from .numbers import _LARGEST_EXPONENT, _Real

_TWO = decimal.Decimal(2)


def _with_digits(digits: int) -> AbstractContextManager[decimal.Context]:
    """A decimal context for this thread, in which overflow and the like give infinity or NaN."""
    rounding, least, most = decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX
    return decimal.localcontext(decimal.Context(digits, rounding, least, most, traps=[]))


@lru_cache(maxsize=1024)
def _exponential_series(digits: int, magnitude: int) -> tuple[int, list[decimal.Decimal]]:
    """How often to halve a number below `10**magnitude`, and expm1's series, highest term first."""
    halvings = max(int(math.sqrt(digits) + 3.4 * magnitude), 0)
    place, coefficients = magnitude - halvings * math.log10(2), [decimal.Decimal(1)]
    while coefficients[-1].adjusted() + place * (len(coefficients) - 1) > -digits:
        coefficients.append(coefficients[-1] / (len(coefficients) + 1))
    return halvings, coefficients[::-1]


def _less_one(x: decimal.Decimal) -> Any:
    """expm1 of a small x, by Taylor's series at `x / 2**k` and k doublings."""
    halvings, coefficients = _exponential_series(decimal.getcontext().prec, x.adjusted() + 1)
    x, total = x / 2**halvings, decimal.Decimal(0)
    for coefficient in coefficients:
        total = (total + coefficient) * x
    for _ in range(halvings):
        total *= total + _TWO
    return total


def _with_spare_digits(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function computed with 24 more digits. It serves exp and log, slow in `decimal`."""

    def call(x: decimal.Decimal, *options: bool) -> Any:
        with decimal.localcontext(prec=decimal.getcontext().prec + 24) as finer:
            value = function(x, *options)
        decimal.getcontext().flags[decimal.Inexact] = finer.flags[decimal.Inexact]
        return +value

    return call


@_with_spare_digits
def _decimal_exp(x: decimal.Decimal, less_one: bool) -> Any:
    if not x or not abs(x) < int(_LARGEST_EXPONENT):
        return (x * decimal.Decimal("inf") if x else x).exp() - less_one
    growth = max(math.frexp(x)[1], 0)
    small = _less_one(x / 2**growth)
    decimal.getcontext().flags[decimal.Inexact] = True
    return small if less_one and not growth else (small + 1) ** 2**growth - less_one


@_with_spare_digits
def _decimal_log(x: decimal.Decimal, plus_one: bool) -> Any:
    """`log(x)`, or `log1p(x)` if `plus_one`: a double, corrected by the series of `2 atanh`."""
    whole, near = (x + 1, x) if plus_one else (x, x - 1)
    if not near or not 0 < whole < decimal.Decimal("inf") or abs(whole.adjusted()) > 1e11:
        return whole.ln()
    is_near, power = abs(near) < 0.5, whole.adjusted()
    seed = math.log1p(near) if is_near else math.log(whole.scaleb(-power)) + power * math.log(10)
    y = decimal.Decimal(seed)
    grown = _decimal_exp(y, is_near)
    gap = (near if is_near else whole) - grown
    ratio = gap / (2 * (grown + is_near) + gap)
    term, square, order = 2 * ratio, ratio * ratio, 1
    while (following := y + term / order) != y:
        y, term, order = following, term * square, order + 2
    decimal.getcontext().flags[decimal.Inexact] = True
    return y


class _Decimals(_Real):
    """Numbers at the precision of the decimal context, held as one array of `Decimal`."""

    # Where the operation that gave this number had to round.
    is_rounded: _Array

    @classmethod
    def computed(cls, function: Callable[..., Any], *operands: Any) -> Self:
        flags = decimal.getcontext().flags

        def one(*values: Any) -> tuple[Any, bool]:
            flags[decimal.Inexact] = False
            return function(*values), flags[decimal.Inexact]

        values, rounded = np.frompyfunc(one, len(operands), 2)(
            *(cls.of(x).parts[0] for x in operands)
        )
        number = cls.joined([values])
        number.is_rounded = rounded.astype(bool)
        return number

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        return cls.joined([np.array(list(map(decimal.Decimal, np.ravel(value).tolist())), object)])

    @classmethod
    def rational(cls, above: int, below: int) -> Self:
        return cls.computed(lambda _: decimal.Decimal(above) / below, 0.0)

    @classmethod
    def bits(cls) -> float:
        return (decimal.getcontext().prec - 1) * math.log2(10)

    def rounded(self) -> _Array:
        return np.asarray(self.parts[0].astype(np.float64))

    def size(self) -> _Array:
        """The binary logarithm of the absolute value."""
        return self._size

    @cached_property
    def _size(self) -> _Array:
        short, values = decimal.getcontext().copy(), self.parts[0].tolist()
        short.prec, exponents = 6, [x.adjusted() for x in values]
        leading = [float(short.scaleb(x, -k)) for x, k in zip(values, exponents, strict=True)]
        return np.asarray(np.log2(np.abs(leading)) + np.multiply(exponents, math.log2(10)))

    def rounding(self, operation: str, *operands: Self) -> _Array:
        """The binary logarithm of a bound on the error of the operation that gave this number."""
        return np.where(self.is_rounded, self.size() - self.bits(), -np.inf)

    def compared(self, other: Self, holds: Any) -> Any:
        return holds(self.parts[0], other.parts[0])

    def __neg__(self) -> Self:
        return self.joined([np.frompyfunc(decimal.Decimal.copy_negate, 1, 1)(self.parts[0])])

    def __abs__(self) -> Self:
        return self.joined([np.frompyfunc(decimal.Decimal.copy_abs, 1, 1)(self.parts[0])])

    def __add__(self, other: Any) -> Self:
        return self.computed(decimal.Decimal.__add__, self, other)

    def __mul__(self, other: Any) -> Self:
        return self.computed(decimal.Decimal.__mul__, self, other)

    def __truediv__(self, other: Any) -> Self:
        return self.computed(decimal.Decimal.__truediv__, self, other)

    def sqrt(self) -> Self:
        return self.computed(decimal.Decimal.sqrt, self)

    def floor(self) -> Self:
        return self.computed(lambda x: x.to_integral_value(decimal.ROUND_FLOOR), self)

    def exp(self) -> Self:
        return self.computed(lambda x: _decimal_exp(x, False), self)

    def expm1(self) -> Self:
        return self.computed(lambda x: _decimal_exp(x, True), self)

    def log(self) -> Self:
        return self.computed(lambda x: _decimal_log(x, False), self)

    def log1p(self) -> Self:
        return self.computed(lambda x: _decimal_log(x, True), self)
