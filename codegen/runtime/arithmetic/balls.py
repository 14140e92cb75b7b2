"""Numbers that carry a bound on their own error."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..calling.arguments import _Array
from .decimals import _Decimals
from .double_double import _DoubleDouble
from .numbers import _LARGEST_EXPONENT, _Real

# From this precision on, two numbers that cannot be told apart compare as equal.
_TIE_BITS = 2400
# The error of an exact number. It is recognised by identity, which saves adding it.
_NO_ERROR = np.float64("-inf")
# Up to this many points, an operation costs about as much as it does on one.
_FEW_POINTS = 256


def _log_sum(first: Any, *rest: Any) -> Any:
    """A close upper bound on the binary logarithm of a sum, from those of its terms."""
    for term in rest:
        if term is _NO_ERROR or first is _NO_ERROR:
            first = first if term is _NO_ERROR else term
            continue
        gap = np.fmin(abs(first - term), 1e9)
        first = np.maximum(first, term) + 1 / (1 + gap * (0.45 + 0.25 * gap))
    return first


@lru_cache(maxsize=128)
def _shelf(key: tuple[Any, ...]) -> list[Any]:
    return []


def _reused(operation: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The operation with a cache of recent results, which a search asks for again at each step."""

    def call(ball: Any) -> Any:
        if ball.parts[0].size > _FEW_POINTS:
            return operation(ball)
        parts = (tuple(map(str, x)) if x.dtype == object else x.tobytes() for x in ball.parts)
        key: Any = operation, type(ball), ball.bits(), ball.parts[0].ndim, *parts
        if not (kept := _shelf(key)):
            kept.append(operation(ball))
        return kept[0]

    return call


class _Truth(NamedTuple):
    """A comparison of balls: what it says of their midpoints, and where that is sure."""

    value: _Array
    is_sure: Any

    def __and__(self, other: "_Truth") -> "_Truth":
        fails = (self.is_sure & ~self.value) | (other.is_sure & ~other.value)
        return _Truth(self.value & other.value, fails | (self.is_sure & other.is_sure))

    def __or__(self, other: "_Truth") -> "_Truth":
        holds = (self.is_sure & self.value) | (other.is_sure & other.value)
        return _Truth(self.value | other.value, holds | (self.is_sure & other.is_sure))


class _Ball(_Real):
    """A midpoint with a radius. Its parts are the midpoint's, then the radius's binary logarithm.

    That logarithm is minus infinity for an exact number, and infinity or NaN if nothing is known. A
    midpoint that is not finite is either exact or wholly unknown.
    """

    kind: ClassVar[Any]

    @classmethod
    def around(cls, centre: Any, error: Any) -> Self:
        ball = cls.joined((*centre.parts, error if hasattr(error, "size") else np.float64(error)))
        ball.centre = centre
        return ball

    @cached_property
    def centre(self) -> Any:
        return self.kind.joined(self.parts[:-1])

    @property
    def error(self) -> Any:
        return self.parts[-1]

    @cached_property
    def size(self) -> Any:
        """The binary logarithm of the midpoint's size, or 0 if that is not finite."""
        size = self.centre.size()
        return np.where(size < np.inf, size, 0.0)

    @property
    def has_sign(self) -> Any:
        return (self.error < self.size - 4) | (self.error == -np.inf)

    @classmethod
    def result(cls, operation: str, centre: Any, carried: Any, *operands: Self) -> Self:
        """The ball around an operation's result, with its own rounding error added.

        `carried` maps the result's `size` to the error that comes from the operands.
        """
        size = centre.size()
        is_finite = size < np.inf
        size = np.where(is_finite, size, 0.0)
        error = carried(size)
        total = _log_sum(error, centre.rounding(operation, *(x.centre for x in operands)))
        if not is_finite.all():
            is_sure = error < np.inf
            for operand in operands if operation == "multiply" else ():
                is_sure = is_sure & operand.has_sign
            total = np.where(is_finite, total, np.where(is_sure, -np.inf, np.inf))
        return cls.around(centre, total).of_size(size)

    def of_size(self, size: Any) -> Self:
        self.size = size
        return self

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, float):
            return cls.constant(value.hex())
        return value if isinstance(value, cls) else cls.around(cls.kind.of(value), _NO_ERROR)

    @classmethod
    @lru_cache(maxsize=1024)
    def constant(cls, digits: str) -> Self:
        return cls.around(cls.kind.of(float.fromhex(digits)), _NO_ERROR)

    @classmethod
    def rational(cls, above: int, below: int) -> Self:
        return cls.result("rational", cls.kind.rational(above, below), lambda _: -np.inf)

    @classmethod
    def bits(cls) -> float:
        return float(cls.kind.bits())

    def rounded(self) -> Any:
        return self.centre.rounded()

    def midpoint(self) -> Self:
        return self.around(self.centre, _NO_ERROR).of_size(self.size)

    def radius(self) -> Self:
        power = np.where(self.error < np.inf, self.error * math.log(2), np.inf)
        return self.around(self.kind.of(power).exp(), -np.inf)

    def rough_radius(self) -> Any:
        return np.exp2(self.error)

    def widened(self, by: Any) -> Self:
        by = self.of(by)
        return self.around(self.centre, _log_sum(self.error, by.centre.size(), by.error))

    def compared(self, other: Self, holds: Any) -> _Truth:
        error, value = _log_sum(self.error, other.error), self.centre.compared(other.centre, holds)
        if error is _NO_ERROR:
            return _Truth(value, np.True_)
        is_sure = (abs(self.size - other.size) > 1) & self.has_sign & other.has_sign
        is_sure = is_sure | (error == -np.inf)
        if not is_sure.all():
            is_sure = is_sure | (
                (error < np.inf) & ~((self.centre - other.centre).size() <= error + 1)
            )
        if self.bits() >= _TIE_BITS:
            is_tie = ~is_sure & (error < np.maximum(self.size, 0) - _TIE_BITS / 2)
            return _Truth(np.where(is_tie, holds(0, 0), value), is_sure | is_tie)
        return _Truth(value, is_sure)

    @classmethod
    def where(cls, condition: Any, chosen: Any, otherwise: Any) -> Self:
        """A choice by the condition. Where that is in doubt, the ball covers both values."""
        value, is_sure = condition if isinstance(condition, _Truth) else (condition, np.True_)
        found = super().where(value, chosen, otherwise)
        if is_sure.all():
            return found
        gap = cls.of(chosen) - otherwise
        both = _log_sum(gap.centre.size(), gap.error)
        return cls.around(found.centre, np.where(is_sure, found.error, both))

    def __neg__(self) -> Self:
        return self.around(-self.centre, self.error).of_size(self.size)

    def __abs__(self) -> Self:
        return self.around(abs(self.centre), self.error).of_size(self.size)

    def __add__(self, other: Any) -> Self:
        other = self.of(other)
        error = _log_sum(self.error, other.error)
        return self.result("add", self.centre + other.centre, lambda _: error, self, other)

    def __mul__(self, other: Any) -> Self:
        if isinstance(other, float) and other == 1:
            return self
        other = self.of(other)
        error = _NO_ERROR if self.error is _NO_ERROR else other.size + self.error
        if other.error is not _NO_ERROR:
            error = _log_sum(error, _log_sum(self.size, self.error) + other.error)
        return self.result("multiply", self.centre * other.centre, lambda _: error, self, other)

    def __truediv__(self, other: Any) -> Self:
        other = self.of(other)

        def carried(size: Any) -> Any:
            own = np.where(other.size > -np.inf, self.error - other.size, -np.inf)
            is_sure = (other.size > -np.inf) | self.has_sign
            error = _log_sum(own + 0.2, other.through(size - other.size, other.size))
            return np.where(is_sure, error, np.inf)

        return self.result("divide", self.centre / other.centre, carried, self, other)

    def through(self, slope: Any, reach: Any) -> Any:
        """The error after a function whose slope changes little within a sixteenth of `reach`.

        `slope`, `reach` and the result are binary logarithms.
        """
        error = np.where(self.error < reach - 4, self.error + slope + 0.2, np.inf)
        return np.where(self.error == -np.inf, -np.inf, error)

    def sqrt(self) -> Self:
        root = self.result(
            "sqrt", self.centre.sqrt(), lambda size: self.through(-size - 1, self.size), self
        )
        if self.bits() < _TIE_BITS:
            return root
        return self.where(
            self.compared(self.of(0.0), np.equal).value,
            self.around(self.kind.of(0.0), self.error / 2),
            root,
        )

    def floor(self) -> Self:
        whole = self.around(self.centre.floor(), np.where(self.error < -2, -np.inf, np.inf))
        return self.where(
            self >= whole + 1.0, whole + 1.0, self.where(self < whole, whole - 1.0, whole)
        )

    def _exponential(self, operation: str) -> Self:
        x = self.rounded()
        error = self.through(np.maximum(x, -_LARGEST_EXPONENT) / math.log(2), 0)
        is_beyond = (abs(x) > _LARGEST_EXPONENT) & (self.centre.size() < np.inf)
        error = np.where(
            is_beyond, np.where((x < 0) & self.has_sign, -_LARGEST_EXPONENT, np.inf), error
        )
        return self.result(operation, getattr(self.centre, operation)(), lambda _: error, self)

    @_reused
    def exp(self) -> Self:
        return self._exponential("exp")

    @_reused
    def expm1(self) -> Self:
        return self._exponential("expm1")

    @_reused
    def log(self) -> Self:
        error = self.through(-self.size, self.size)
        return self.result("log", self.centre.log(), lambda _: error, self)

    @_reused
    def log1p(self) -> Self:
        size = self.around(self.centre + 1.0, 0.0).size
        return self.result("log1p", self.centre.log1p(), lambda _: self.through(-size, size), self)


class _ShortBall(_Ball):
    """A ball whose midpoint is a double-double."""

    kind = _DoubleDouble


class _LongBall(_Ball):
    """A ball whose midpoint has the digits of the decimal context."""

    kind = _Decimals
