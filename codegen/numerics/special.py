"""Functions that lose their digits when written the obvious way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import factorial
from typing import Any, NamedTuple, Protocol

from ..accuracy.marks import either, settled, trusted
from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    constant,
    exp,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    product,
    select,
    total,
    variable,
)
from ..precision import mp

# Below this, 1 - exp(-z) equals z in double precision.
_NEGLIGIBLE = 1e-17
# The first term left out of the series below is at most 19/20!, about 8e-18.
_SERIES_TERMS = 18


@cache
def bernoulli(n: int) -> Fraction:
    return Fraction(*map(int, mp.bernfrac(n)))


def interpolated(function: Callable[[Any], Any], low: float, high: float, terms: int) -> list[Node]:
    """The coefficients, lowest first, of the function's interpolant at Chebyshev's nodes."""
    with mp.workdps(60):
        shares = ((1 + mp.cospi(mp.mpf(2 * k + 1) / (2 * terms))) / 2 for k in range(terms))
        nodes = [low + (mp.mpf(high) - low) * x for x in shares]
        powers = mp.matrix([[x**k for k in range(terms)] for x in nodes])
        return [constant(float(c)) for c in mp.lu_solve(powers, list(map(function, nodes)))]


def horner(coefficients: Sequence[Node], z: Node) -> Node:
    """The sum of `coefficients[k] * z**k`."""
    value = ZERO
    for coefficient in reversed(coefficients):
        value = coefficient + z * value
    return value


def homogeneous(coefficients: Sequence[Node], x: Node, y: Node) -> Node:
    """The sum of `coefficients[k] * x**(n - k) * y**k`."""
    value = ZERO
    for k, coefficient in enumerate(coefficients):
        value = value * x + coefficient * y**k
    return value


def decay_integral(rates: Sequence[Node], t: Node) -> Node:
    """The convolution of 1 with `exp(-r t)` for each of a few rates `r >= 0`.

    Up to its sign this is the divided difference of `exp(-r t)` at 0 and the rates. It keeps its
    relative accuracy where rates meet or vanish.
    """
    if not rates:
        return ONE
    if len(rates) == 1:
        (rate,) = rates
        plain = -expm1(-rate * t) / rate
        if rate.op == "constant" and rate is not ZERO:
            return plain
        return select(rate * t > _NEGLIGIBLE, plain, t)

    *lower, high = ascending(rates)
    later = exp(-lower[0] * t) * decay_integral([x - lower[0] for x in (*lower[1:], high)], t)
    by_recurrence = (decay_integral(lower, t) - later) / high
    # The sums of all products of k rates, in units of the highest.
    sums, count = [ONE] * _SERIES_TERMS, len(rates)
    for ratio in (select(high > 0, x / high, 0) for x in lower):
        sums = [horner(sums[k::-1], ratio) for k in range(_SERIES_TERMS)]
    series = [x * Fraction((-1) ** k, factorial(k + count)) for k, x in enumerate(sums)]
    return select(high * t < 1, t**count * horner(series, high * t), by_recurrence)


def ascending(values: Sequence[Node]) -> list[Node]:
    """The values from the least to the greatest."""
    found: list[Node] = []
    for x in values:
        for k, y in enumerate(found):
            found[k], x = minimum(y, x), maximum(y, x)
        found.append(x)
    return found


class Wide(Protocol):
    """A non-negative number that may lie below the range of a double."""

    def over(self, *divisors: Node) -> Node:
        """This number over the divisors, accurate whenever the quotient is in a double's range."""

    def log_over(self, *divisors: Node) -> Node:
        """The logarithm of this number over the divisors, even if the quotient is out of range."""


@dataclass(frozen=True)
class ExponentialSum:
    """The sum of `factor * exp(sum(exponents))` over terms with non-negative factors."""

    terms: tuple[tuple[Node, tuple[Node, ...]], ...] = ()

    @classmethod
    def of(cls, factor: Node, *exponents: Node) -> ExponentialSum:
        if factor is ZERO:
            return cls()
        return cls(((factor, tuple(z for z in exponents if z is not ZERO)),))

    def __add__(self, other: ExponentialSum) -> ExponentialSum:
        merged: dict[tuple[Node, ...], Node] = {}
        for factor, exponents in self.terms + other.terms:
            merged[exponents] = merged.get(exponents, ZERO) + factor
        return ExponentialSum(tuple((factor, exponents) for exponents, factor in merged.items()))

    def __mul__(self, other: ExponentialSum) -> ExponentialSum:
        terms = (ExponentialSum.of(a * b, *z, *w) for a, z in self.terms for b, w in other.terms)
        return sum(terms, ExponentialSum())

    def over(self, *divisors: Node) -> Node:
        values = []
        for factor, exponents in self.terms:
            # Applied in two halves, the exponential cannot underflow before the result does.
            half = product(exp(z / 2) for z in exponents)
            values.append(factor / product(divisors) * half * half)
        return total(values)

    def log_over(self, *divisors: Node) -> Node:
        if not self.terms:
            return log(ZERO)
        powers = [total(exponents) for _, exponents in self.terms]
        top = settled(maximum(*powers)) if powers[1:] else powers[0]
        shifted = total(
            factor if power is top else factor * exp(power - top)
            for (factor, _), power in zip(self.terms, powers, strict=True)
        )
        return log(shifted / product(divisors)) + top


@dataclass(frozen=True)
class Either:
    """`chosen` where the condition holds, and `otherwise` elsewhere."""

    condition: Node
    chosen: Wide
    otherwise: Wide

    def over(self, *divisors: Node) -> Node:
        return select(self.condition, self.chosen.over(*divisors), self.otherwise.over(*divisors))

    def log_over(self, *divisors: Node) -> Node:
        sides = (side.log_over(*divisors) for side in (self.chosen, self.otherwise))
        return select(self.condition, *sides)


class Probability(NamedTuple):
    """A probability p and `q = 1 - p`, each to its own relative accuracy."""

    p: Node
    q: Node

    @classmethod
    def of(cls, p: Node) -> Probability:
        return cls(p, 1 - p)

    @classmethod
    def input(cls, name: str) -> Probability:
        """A probability whose p and q are separate input variables of a routine."""
        return cls(variable(name), variable(f"{name}_bar"))

    @classmethod
    def from_hazard(cls, x: Node) -> Probability:
        """The probability `exp(-x)`."""
        return cls(exp(-x), -expm1(-x))

    @classmethod
    def choice(cls, condition: Node, chosen: Probability, otherwise: Probability) -> Probability:
        return cls(*(select(condition, a, b) for a, b in zip(chosen, otherwise, strict=True)))

    @property
    def is_plain(self) -> bool:
        """Whether q is computed from p, and so has no digits of its own."""
        return self.q is 1 - self.p

    @property
    def flipped(self) -> Probability:
        return Probability(self.q, self.p)

    @property
    def consistent(self) -> Probability:
        """This probability with its larger side computed from the smaller, to sum to exactly 1."""
        if self.is_plain or self.flipped.is_plain:
            return self
        sides = Probability.of(self.p), Probability.of(self.q).flipped
        return Probability.choice(trusted(self.p) < 0.5, *sides)

    @property
    def hazard(self) -> Node:
        """`-log(p)`."""
        if self.is_plain:
            return -log(self.p)
        return -log1p(-self.q) if self.p is 1 - self.q else cumulative_hazard(self.q, self.p)

    def minus(self, other: Probability) -> Node:
        """`self.p - other.p`, computed from the complements where those have more digits."""
        if self.is_plain and other.is_plain:
            return self.p - other.p
        return select(self.p + other.p < 1, self.p - other.p, other.q - self.q)


def cumulative_hazard(cdf: Node, sf: Node) -> Node:
    """`-log(sf)`, from whichever of the two probabilities has the digits."""
    # One logarithm serves both: `lost` is what rounding took from 1 - cdf.
    rounded = select(cdf < 0.5, 1 - cdf, sf)
    lost = select(cdf < 0.5, cdf - (1 - rounded), 0)
    return lost * (1 + minimum(cdf, 1)) - log(rounded)


def nonzero(x: Node, least: float = 1e-60) -> Node:
    """x, or where it is zero a number so small that `f(x) / x` is its limit there."""
    return select(abs(x) < least, least, x)


def log1p_scaled(factor: Node, exponent: Node) -> Node:
    """`log(1 + factor exp(exponent))` without overflow, for a factor above 1e-200 in size."""
    capped = minimum(exponent, either(600, 1e9))
    return log1p(factor * exp(capped)) + select(factor > 0, exponent - capped, 0)


def log1mexp(x: Node) -> Node:
    """`log(1 - exp(-x))` for `x >= 0`."""
    return select(x < 0.7, log(-expm1(-x)), log1p(-exp(-x)))


def log1mexp_of_log(size: Node) -> Node:
    """`log(1 - exp(-x))` at `x = exp(size)`, even where x underflows."""
    return select(size < -37, size, log1mexp(exp(size)))


def log_add(first: Node, *rest: Node) -> Node:
    """The logarithm of the sum of the exponentials."""
    top = maximum(first, *rest)
    return select(abs(top) < INFINITY, top + log(total(exp(x - top) for x in (first, *rest))), top)


def tilted(theta: Node, plus: Node, minus: Node) -> Node:
    """`1 + theta z` for theta and z in [-1, 1], from `plus = 1 + z` and `minus = 1 - z`."""
    return (1 - abs(theta)) + abs(theta) * select(theta > 0, plus, minus)


def split_horner(coefficients: Sequence[Node], z: Node) -> Node:
    """The sum of `coefficients[k] * z**k`, by two Horner chains that can run side by side."""
    return horner(coefficients[::2], z * z) + z * horner(coefficients[1::2], z * z)
