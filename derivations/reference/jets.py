"""Truncated Taylor series, with which a reference differentiates a definition by itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul
from typing import Any

from markopula.codegen.precision import mp

from .balls import EXACT, ONE, ZERO, Ball, ImpreciseError
from .long_series import in_flint

# A function's Taylor coefficients at a number, up to an order.
Series = Callable[[Ball, int], Sequence[Ball]]
# Above this order, FLINT does the work.
_LOW_ORDER = 12


class Jet:
    """A polynomial in small quantities, by its coefficients.

    With an `order` above 1 it is a series in one quantity, and the keys are its powers. Otherwise
    it has any number of quantities whose squares vanish, and the keys are sets of them, as bits.
    The coefficients are then the mixed first derivatives.
    """

    __slots__ = ("order", "terms")

    def __init__(self, terms: dict[int, Ball], order: int = 1) -> None:
        self.terms, self.order = terms, order

    @staticmethod
    def of(number: Any) -> Jet:
        return number if isinstance(number, Jet) else Jet({0: Ball.of(number)})

    @staticmethod
    def variable(value: Ball, index: int = 0, order: int = 1) -> Jet:
        return Jet({0: value, 1 << index: ONE} if order else {0: value}, max(order, 1))

    def __getitem__(self, key: int) -> Ball:
        return self.terms.get(key, ZERO)

    def listed(self, order: int) -> list[Ball]:
        return [self[k] for k in range(order + 1)]

    @property
    def depth(self) -> int:
        """The highest power of its small part that does not vanish."""
        if self.order > 1 and len(self.terms) > 1:
            return self.order
        return reduce(int.__or__, self.terms).bit_count()

    def __neg__(self) -> Jet:
        return Jet({key: -x for key, x in self.terms.items()}, self.order)

    def __add__(self, other: Any) -> Jet:
        other, terms = Jet.of(other), dict(self.terms)
        for key, x in other.terms.items():
            terms[key] = terms[key] + x if key in terms else x
        return Jet(terms, max(self.order, other.order))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Jet:
        return self + -Jet.of(other)

    def __rsub__(self, other: Any) -> Jet:
        return -self + Jet.of(other)

    def __mul__(self, other: Any) -> Jet:
        other = Jet.of(other)
        order, terms = max(self.order, other.order), dict[int, Ball]()
        if order > _LOW_ORDER and min(len(self.terms), len(other.terms)) > 2:
            return _long(mul, self.listed(order), other.listed(order))
        for i, x in self.terms.items():
            for j, y in other.terms.items():
                if i + j <= order if order > 1 else not i & j:
                    terms[i + j] = terms[i + j] + x * y if i + j in terms else x * y
        return Jet(terms, order)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Jet:
        return self * Jet.of(other) ** -1

    def __rtruediv__(self, other: Any) -> Jet:
        return self**-1 * Jet.of(other)

    def __pow__(self, exponent: Any) -> Jet:
        if isinstance(exponent, int) and 0 < exponent <= 4:
            return reduce(Jet.__mul__, [self] * exponent)
        power = Jet.of(exponent)
        if power.depth:
            return exp(power * log(self))
        if all(x.is_zero for x in self.terms.values()) and power[0].sign() > 0:
            return self
        return self.through(lambda x, order: _power(x, power[0], order))

    def through(self, series: Series) -> Jet:
        """The function with these Taylor coefficients, at this jet."""
        first, *higher = series(self[0], self.depth)
        power = small = Jet({key: x for key, x in self.terms.items() if key}, self.order)
        terms = {0: first}
        if len(higher) > _LOW_ORDER:
            return _long(lambda f, x: f(x), [first, *higher], small.listed(self.order))
        for k, coefficient in enumerate(higher):
            power = power * small if k else power
            for key, x in power.terms.items():
                terms[key] = terms[key] + x * coefficient if key in terms else x * coefficient
        return Jet(terms, self.order)


def _long(operation: Callable[..., Any], *series: Sequence[Ball]) -> Jet:
    return Jet(dict(enumerate(in_flint(operation, *series))), len(series[0]) - 1)


def _power(x: Ball, exponent: Ball, order: int) -> list[Ball]:
    whole = exponent.error == EXACT and exponent.raw[2] >= 0
    if whole and exponent.value == -1:
        found = [ONE / x]
    elif whole and x.sign() < 0:
        size = (exponent * (-x).log()).exp()
        found = [-size if int(exponent.value) % 2 else size]
    else:
        found = [(exponent * x.log()).exp()]
    for k in range(order):
        found.append(found[-1] * (exponent - Ball.of(k)) / (x * Ball.of(k + 1)))
    return found


def _exponential(x: Ball, order: int) -> list[Ball]:
    found = [x.exp()]
    for k in range(order):
        found.append(found[-1] / Ball.of(k + 1))
    return found


def _logarithm(x: Ball, order: int) -> list[Ball]:
    return [x.log(), *_slopes(x, order)]


def _slopes(x: Ball, order: int) -> list[Ball]:
    """The Taylor coefficients of the logarithm at x, from the first order up."""
    found, power = [], -ONE
    for k in range(order):
        power = -power / x
        found.append(power / Ball.of(k + 1))
    return found


def exp(x: Jet) -> Jet:
    return x.through(_exponential)


def log(x: Jet) -> Jet:
    return x.through(_logarithm)


def primitive(value: Callable[[Any], Any], slope: Callable[[Jet], Jet]) -> Callable[[Jet], Jet]:
    """The function that has this value in mpmath, and this derivative."""

    def series(x: Ball, order: int) -> list[Ball]:
        slopes = slope(Jet.variable(x, order=max(order - 1, 0)))
        first = x.through(value(x.value), max(slopes[0].size, slopes[0].error))
        return [first, *(slopes[k] / Ball.of(k + 1) for k in range(order))]

    return lambda x: x.through(series)


def _near_zero(plain: Callable[[Ball], Ball], x: Ball) -> Ball:
    """`plain(x)` for a function that is x to first order, with extra bits for what cancels."""
    if max(x.size, x.error) < -mp.prec:
        return x.widened(x.size - mp.prec)
    with mp.extraprec(int(max(-x.size, 0)) if x.has_sign else 0):
        return plain(x)


def expm1(x: Jet) -> Jet:
    return x.through(
        lambda at, n: [_near_zero(lambda y: y.exp() - ONE, at), *_exponential(at, n)[1:]]
    )


def log1p(x: Jet) -> Jet:
    return x.through(
        lambda at, n: [_near_zero(lambda y: (ONE + y).log(), at), *_slopes(ONE + at, n)]
    )


def trigonometric(x: Jet, quarter_turns: int) -> Jet:
    """The sine of x plus this many quarter turns."""

    def series(at: Ball, order: int) -> list[Ball]:
        cosine, sine = (at.through(y, 0) for y in mp.cos_sin(at.value))
        cycle = sine, cosine, -sine, -cosine
        return [cycle[(k + quarter_turns) % 4] / Ball.of(mp.factorial(k)) for k in range(order + 1)]

    return x.through(series)


def reverted(series: Jet, order: int) -> list[Ball]:
    """The higher Taylor coefficients of the inverse function, by Lagrange's formula."""
    if not series[1].has_sign:
        raise ImpreciseError
    if order > _LOW_ORDER:
        return in_flint(lambda f: f.reversion(), [ZERO, *series.listed(order)[1:]])[1:]
    ratio = [ONE / series[1]]
    for k in range(1, order):
        ratio.append(-reduce(add, (series[j + 2] * ratio[k - 1 - j] for j in range(k))) * ratio[0])
    factor = power = Jet(dict(enumerate(ratio)), max(order, 2))
    found = []
    for k in range(order):
        power = power * factor if k else power
        found.append(power[k] / Ball.of(k + 1))
    return found
