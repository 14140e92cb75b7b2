"""What the kinds of number that are wider than a double have in common.

A precise routine takes such a kind as its first argument, `real`, and computes with arrays of it.
"""

import math
from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np

from ..calling.arguments import _Array

# exp() of more than this overflows even here.
_LARGEST_EXPONENT = 7e11


@cache
def _pi(bits: int) -> Fraction:
    """Pi to this many bits, by Machin's formula."""
    unit = 1 << bits + 16

    def arccot(n: int) -> int:
        orders = range(1, int(bits / math.log2(n)) + 8, 2)
        return sum((-1) ** (k // 2) * (unit // (k * n**k)) for k in orders)

    return Fraction(16 * arccot(5) - 4 * arccot(239), unit)


class _Real:
    """An array of numbers, held in `parts`. A part of size 1 serves every point.

    A subclass gives the arithmetic, `of`, `rational`, `compared`, `rounded` and `bits`.
    """

    parts: tuple[Any, ...]
    # NumPy leaves the operators to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, value: Any) -> Self:
        """The exact value of a double, or of an array of them, as this kind of number."""
        raise NotImplementedError

    @classmethod
    def rational(cls, above: int, below: int) -> Self:
        raise NotImplementedError

    @classmethod
    def bits(cls) -> float:
        raise NotImplementedError

    def compared(self, other: Self, holds: Any) -> Any:
        """The truth of `holds(self - other, 0)` at each point."""
        raise NotImplementedError

    def rounded(self) -> _Array:
        """The nearest doubles."""
        raise NotImplementedError

    @classmethod
    def joined(cls, parts: Any) -> Self:
        number = object.__new__(cls)
        number.parts = tuple(parts)
        return number

    @classmethod
    def pi(cls) -> Self:
        return cls.rational(*_pi(int(cls.bits()) + 16).as_integer_ratio())

    @classmethod
    def epsilon(cls) -> Self:
        return cls.rational(1, 1 << int(cls.bits()))

    @classmethod
    def where(cls, condition: Any, chosen: Any, otherwise: Any) -> Self:
        if (count := np.count_nonzero(condition)) in (0, condition.size):
            return cls.of(chosen if count else otherwise)
        pairs = zip(cls.of(chosen).parts, cls.of(otherwise).parts, strict=True)
        return cls.joined(np.where(condition, a, b) for a, b in pairs)

    @classmethod
    def minimum(cls, first: Any, second: Any) -> Self:
        """The smaller of two numbers, or NaN if the first is NaN."""
        return cls.where(cls.of(first) > second, second, first)

    @classmethod
    def maximum(cls, first: Any, second: Any) -> Self:
        return cls.where(cls.of(first) < second, second, first)

    def __getitem__(self, index: Any) -> Self:
        return self.joined(x[index] if x.size > 1 else x for x in self.parts)

    def __float__(self) -> float:
        return float(self.rounded().item())

    def __sub__(self: Any, other: Any) -> Any:
        return self + -self.of(other)

    def __radd__(self: Any, other: Any) -> Any:
        return self + other

    def __rsub__(self: Any, other: Any) -> Any:
        return -self + other

    def __rmul__(self: Any, other: Any) -> Any:
        return self * other

    def __rtruediv__(self: Any, other: Any) -> Any:
        return self.of(other) / self

    def __lt__(self, other: Any) -> Any:
        return self.compared(self.of(other), np.less)

    def __le__(self, other: Any) -> Any:
        return self.compared(self.of(other), np.less_equal)

    def __gt__(self, other: Any) -> Any:
        return self.compared(self.of(other), np.greater)

    def __ge__(self, other: Any) -> Any:
        return self.compared(self.of(other), np.greater_equal)

    def __eq__(self, other: object) -> Any:
        return self.compared(self.of(other), np.equal)

    # Only a ball has a radius.

    def midpoint(self) -> Self:
        return self

    def radius(self) -> Self:
        return self.of(0.0)

    def rough_radius(self) -> Any:
        return 0.0

    def widened(self, by: Any) -> Self:
        return self
