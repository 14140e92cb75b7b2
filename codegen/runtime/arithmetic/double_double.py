"""Numbers of about 30 digits and of nearly any size, in whole-array operations."""

import decimal
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np

from ..calling.arguments import _Array
from .numbers import _LARGEST_EXPONENT, _Real
from .pairs import (
    _as_pair,
    _exact_product,
    _exact_sum,
    _Pair,
    _pair_product,
    _pair_quotient,
    _pair_sum,
)

# The exponent of zero is below any other.
_ZERO_EXPONENT = -(2.0**60)
# Below 2 to this power, expm1(x) and log1p(x) are x.
_LINEAR_BELOW = -110
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_TABLE_SIZE = 1024
_INVERSE_FACTORIALS = [_as_pair(Fraction(1, n)) for n in (24, 6, 2, 1)]


@cache
def _powers_of_two() -> _Array:
    """The pairs `2**x - 1` at even steps of x from -1/2 to 1/2, as two rows."""
    context = decimal.Context(prec=50)
    step, powers = (
        context.power(2, decimal.Decimal(1 / _TABLE_SIZE)),
        [context.sqrt(decimal.Decimal("0.5"))],
    )
    for _ in range(_TABLE_SIZE):
        powers.append(context.multiply(powers[-1], step))
    powers[_TABLE_SIZE // 2] = decimal.Decimal(1)
    return np.array([_as_pair(Fraction(x) - 1) for x in powers]).T.copy()


def _exponential(x: _Pair) -> tuple[_Pair, _Array]:
    """p and k, for which `exp(x) = (1 + p) 2**k`."""
    steps = np.rint(x[0] * (_TABLE_SIZE / _LN2[0]))
    r = _exact_sum(*_pair_sum(x, _pair_product((steps * (-1 / _TABLE_SIZE), 0.0), _LN2)))
    small = _exact_product(r[0], 1 / 120 + r[0] * (1 / 720 + r[0] * (1 / 5040 + r[0] / 40320)))
    for coefficient in _INVERSE_FACTORIALS:
        small = _pair_product(r, _pair_sum(coefficient, small))
    k = np.rint(steps / _TABLE_SIZE)
    place = (steps - k * _TABLE_SIZE).astype(np.intp) + _TABLE_SIZE // 2
    table, is_lanes = _powers_of_two(), hasattr(place, "taken_from")
    high, low = place.taken_from(table) if is_lanes else table.take(place, axis=1, mode="clip")
    return _pair_sum(_pair_sum((high, low), small), _pair_product((high, low), small)), k


def _logarithm(f: _Pair, k: Any) -> _Pair:
    """`log(1 + f) + k log(2)` for a small f, by one Newton step from the double."""
    seed = np.log1p(f[0])
    (high, low), _ = _exponential((seed, 0.0))
    step = ((f[0] - high) + (f[1] - low)) / (1 + high)
    return _pair_sum((seed, step), _pair_product((k, 0.0), _LN2))


class _DoubleDouble(_Real):
    """Numbers `(high + low) * 2**exponent`, with `high` between 1/2 and 1 in size."""

    def __init__(self, high: Any, low: Any, exponent: Any) -> None:
        high, low = _exact_sum(high, np.where(np.isfinite(low), low, 0.0))
        high, shift = np.frexp(high)
        is_plain = np.isfinite(high)
        exponent = np.where(high == 0, _ZERO_EXPONENT, np.where(is_plain, exponent + shift, 0.0))
        self.parts = high, np.where(is_plain, np.ldexp(low, -shift), 0.0), exponent

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        return cls.constant(value) if isinstance(value, float) else cls(np.squeeze(value), 0.0, 0.0)

    @classmethod
    @lru_cache(maxsize=1024)
    def constant(cls, value: float) -> Self:
        return cls(np.float64(value), 0.0, 0.0)

    @classmethod
    @lru_cache(maxsize=1024)
    def rational(cls, above: int, below: int) -> Self:
        exponent = above.bit_length() - below.bit_length()
        high, low = _as_pair(Fraction(above, below) / Fraction(2) ** exponent)
        return cls(np.float64(high), low, float(exponent))

    @classmethod
    def bits(cls) -> float:
        return 102

    def scaled(self, exponent: Any = 0.0) -> _Pair:
        """The number divided by `2**exponent`, as a pair of doubles."""
        high, low, own = self.parts
        shift = np.maximum(np.minimum(own - exponent, 4000), -4000).astype(np.int32)
        return np.ldexp(high, shift), np.ldexp(low, shift)

    def rounded(self) -> Any:
        return self.scaled()[0]

    def size(self) -> Any:
        """The binary logarithm of the absolute value."""
        return np.log2(abs(self.parts[0])) + self.parts[2]

    def rounding(self, operation: str, *operands: Self) -> _Array:
        """The binary logarithm of a bound on the error of the operation that gave this number."""
        if operation == "rational":
            return np.asarray(self.parts[2] - self.bits())
        if operation in ("exp", "expm1", "log", "log1p"):
            # The argument's reduction by log(2) costs its size, and the table costs ten bits.
            growth = np.maximum(operands[0].parts[2], 0) if operation.startswith("exp") else 0
            is_exact = (self.parts[0] == 0) | (operands[0].parts[0] == 0)
            return np.where(is_exact, -np.inf, self.parts[2] + growth + 10 - self.bits())
        (_, low, first), (_, other, second) = operands[0].parts, operands[-1].parts
        is_exact, size = (low == 0) & (other == 0), self.parts[2]
        if operation == "add":
            size, least = np.maximum(first, second), np.minimum(first, second)
            is_exact = (is_exact & (size - least < 900)) | (least == _ZERO_EXPONENT)
        elif operation != "multiply":
            is_exact = is_exact & (self.parts[1] == 0)
        return np.where(is_exact | (size == _ZERO_EXPONENT), -np.inf, size - self.bits())

    def compared(self, other: Self, holds: Any) -> Any:
        top = np.maximum(self.parts[2], other.parts[2])
        (a, c), (b, d) = self.scaled(top), other.scaled(top)
        return holds(np.where(a == b, c - d, a - b), 0)

    def __neg__(self) -> Self:
        return self.joined((-self.parts[0], -self.parts[1], self.parts[2]))

    def __abs__(self) -> Self:
        high, low, exponent = self.parts
        return self.joined((abs(high), low * np.sign(high), exponent))

    def __add__(self, other: Any) -> Self:
        other = self.of(other)
        top = np.maximum(self.parts[2], other.parts[2])
        return type(self)(*_pair_sum(self.scaled(top), other.scaled(top)), top)

    def __mul__(self, other: Any) -> Self:
        a, b = self.parts, self.of(other).parts
        return type(self)(*_pair_product(a[:2], b[:2]), a[2] + b[2])

    def __truediv__(self, other: Any) -> Self:
        a, b = self.parts, self.of(other).parts
        return type(self)(*_pair_quotient(a[:2], b[:2]), a[2] - b[2])

    def sqrt(self) -> Self:
        half = np.floor(self.parts[2] / 2)
        high, low = self.scaled(2 * half)
        square, rest = _exact_product(root := np.sqrt(high), root)
        return type(self)(root, ((high - square) - rest + low) / (2 * root), half)

    def floor(self) -> Self:
        high, low = self.scaled()
        whole = np.floor(high)
        found = type(self)(whole, np.where(whole == high, np.floor(low), 0.0), 0.0)
        small = self.of(np.where(self.parts[0] < 0, -1.0, 0.0))
        return self.where(self.parts[2] > 1000, self, self.where(self.parts[2] < 0, small, found))

    def _grown(self) -> tuple[_Pair, Any, Self]:
        """p and k for which the exponential is `(1 + p) 2**k`, and the exponential."""
        high, low = self.scaled()
        small, k = _exponential((high, low))
        whole, rest = _pair_sum((1.0, 0.0), small)
        beyond = abs(high) > _LARGEST_EXPONENT
        whole, rest = np.where(beyond, np.exp(high), whole), np.where(beyond, 0.0, rest)
        return small, k, type(self)(whole, rest, k)

    def exp(self) -> Self:
        return self._grown()[2]

    def expm1(self) -> Self:
        small, k, whole = self._grown()
        found = type(self)(*small, 0.0)
        found = found if (k == 0).all() else self.where(k == 0, found, whole - 1.0)
        return self.where(self.parts[2] < _LINEAR_BELOW, self, found)

    def log_or_near(self, is_near: Any, near: _Pair) -> Self:
        """The logarithm. Where the number `is_near` 1, it is 1 plus the pair `near`."""
        high, _, exponent = self.parts
        k = np.where(is_near, 0.0, exponent - (high < 0.7071))
        far = _exact_sum(*_pair_sum(self.scaled(k), (-1.0, 0.0)))
        f = np.where(is_near, near[0], far[0]), np.where(is_near, near[1], far[1])
        whole, rest = _logarithm(f, k)
        is_plain = (high > 0) & (high < np.inf)
        return type(self)(np.where(is_plain, whole, np.log(high)), rest * is_plain, 0.0)

    def log(self) -> Self:
        return self.log_or_near(False, (0.0, 0.0))

    def log1p(self) -> Self:
        near = self.scaled()
        found = (self + 1.0).log_or_near(abs(near[0]) < 0.29, near)
        return self.where(self.parts[2] < _LINEAR_BELOW, self, found)
