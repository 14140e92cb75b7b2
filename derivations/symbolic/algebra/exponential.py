"""Exponential polynomials: sums of `c t**k exp(-r t)`, the form of every law of a chain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import perm

import sympy as sp

from ..balls.evaluation import with_exponent
from .length import length
from .normal_forms import reciprocal, signs, tidy
from .products import one_way, oriented, scaled
from .shortening import flat, is_small

# A coefficient whose factors would be longer than this reads better as a sum over paths.
_LONGEST_FACTOR = 12
_FEW_DECAYS = 8


@dataclass(frozen=True)
class Instant:
    """A time in a formula. It may be known through powers: `exp(-time) = prod(x**(1 / g))`.

    If it is a quantile, `law` identifies the law that it belongs to, and `rank` rises with the
    time.
    """

    time: sp.Expr
    powers: tuple[tuple[sp.Expr, sp.Expr], ...] | None = None
    law: object = None
    rank: sp.Expr = sp.S.Zero
    # The part of a difference of times that the powers leave out.
    rest: sp.Expr = sp.S.Zero

    @classmethod
    def from_power(cls, x: sp.Expr, g: sp.Expr) -> Instant:
        """The time at which `exp(-g t)` is `x`."""
        return cls(-sp.log(x) / g, ((x, g),))

    def exponent(self, rate: sp.Expr) -> sp.Expr:
        """The exponent `-rate * time`, with any numeric factor kept in front."""
        number, rest = rate.primitive() if rate.is_Add else rate.as_coeff_Mul()
        return scaled(-number, rest * self.time) if rate != 0 else sp.S.Zero

    def decay(self, rate: sp.Expr) -> sp.Expr:
        if self.powers is None:
            return sp.exp(self.exponent(rate))
        rest = Instant(self.rest).decay(rate) if self.rest != 0 else sp.S.One
        return sp.Mul(rest, *(x ** tidy(rate / g) for x, g in self.powers))

    def __sub__(self, earlier: Instant) -> Instant:
        if not self.powers and not earlier.powers:
            return Instant(self.time - earlier.time)
        powers = (*(self.powers or ()), *((x, -g) for x, g in earlier.powers or ()))
        own, other = (x.rest if x.powers else x.time for x in (self, earlier))
        return Instant(self.time - earlier.time, powers, rest=own - other)


ORIGIN = Instant(sp.S.Zero, ())


@dataclass(frozen=True)
class ExponentialPolynomial:
    """A sum in which `terms[r, k]`, never zero, is the coefficient of `t**k exp(-r t)`."""

    terms: Mapping[tuple[sp.Expr, int], sp.Expr]

    @classmethod
    def collect(cls, terms: Iterable[tuple[sp.Expr, int, sp.Expr]]) -> ExponentialPolynomial:
        grouped: dict[tuple[sp.Expr, int], list[sp.Expr]] = {}
        for rate, power, coefficient in terms:
            grouped.setdefault((rate, power), []).append(coefficient)
        sums = {key: _sum(parts) for key, parts in grouped.items()}
        return cls({key: value for key, value in sums.items() if value != 0})

    @classmethod
    def combine(
        cls, parts: Iterable[tuple[sp.Expr, ExponentialPolynomial]]
    ) -> ExponentialPolynomial:
        """The linear combination with these weights."""
        return cls.collect(
            (rate, power, weight * c)
            for weight, part in parts
            for (rate, power), c in part.terms.items()
        )

    @property
    def rates(self) -> list[sp.Expr]:
        return list(dict.fromkeys(rate for rate, _ in self.terms))

    def decayed(self, rate: sp.Expr, initial: sp.Expr) -> ExponentialPolynomial:
        """The solution of `y' = self - rate y` with `y(0) = initial`."""
        terms = [(rate, 0, initial)]
        for (own, k), c in self.terms.items():
            difference = tidy(rate - own)
            if difference == 0:
                terms.append((rate, k + 1, c / (k + 1)))
                continue
            inverse = reciprocal(difference)
            parts = [(-1) ** j * perm(k, j) * c * inverse ** (j + 1) for j in range(k + 1)]
            terms += [(own, k - j, part) for j, part in enumerate(parts)]
            terms.append((rate, 0, -parts[-1]))
        return self.collect(terms)

    def at(self, instant: Instant) -> sp.Expr:
        """The value, in real form: conjugate rates give a cosine and a sine."""
        t = instant.time
        if t is sp.oo:
            return self.terms.get((sp.S.Zero, 0), sp.S.Zero)
        values = []
        for (rate, power), c in self.terms.items():
            if rate.has(sp.I):
                rate, frequency = rate.as_real_imag()
                real, imaginary = c.as_real_imag()
                c = real * sp.cos(frequency * t) + imaginary * sp.sin(frequency * t)
            elif c.has(sp.I):
                c = sp.re(c)
            c, decay = oriented([c]) if c.is_Mul else c, instant.decay(rate)
            # Most terms are a number times an exponential, which is in SymPy's form as it stands.
            plain = not power and c.is_Rational and c != 1 and isinstance(decay, sp.exp)
            values.append(sp.Mul(c, decay, evaluate=False) if plain else sp.Mul(c, t**power, decay))
        is_symbolic = any(c.is_Mul for c in self.terms.values())
        return one_way(sp.Add(*values)) if is_symbolic else sp.Add(*values)

    def in_powers(self, g: sp.Expr) -> dict[int, sp.Expr]:
        """The coefficients by power of `exp(-g t)`, for a `g` that divides every rate."""
        return {int(tidy(rate / g)): c for (rate, _), c in self.terms.items()}

    @property
    def has_powers_of_time(self) -> bool:
        return any(power for _, power in self.terms)


def by_decay(value: sp.Expr, times: Sequence[sp.Expr]) -> sp.Expr:
    """The value regrouped with one exponential to a term, if that gives few terms or is shorter."""
    if not is_small(value):
        return value
    grouped: dict[sp.Expr, list[sp.Expr]] = {}
    for term in sp.Add.make_args(flat(value)):
        rest, exponent = with_exponent(term)
        decay = sp.exp(sp.Add(*(Instant(t).exponent(tidy(-exponent.diff(t))) for t in times)))
        constant, varying = rest.as_independent(*times, as_Add=False)
        grouped.setdefault(decay * varying, []).append(constant)
    merged = sp.Add(*(oriented([_sum(parts)]) * x for x, parts in grouped.items()))
    return merged if len(grouped) <= _FEW_DECAYS else min(value, merged, key=length)


def common_divisor(rates: Iterable[sp.Expr]) -> sp.Expr | None:
    """The greatest `g` of which every rate is a whole multiple, if their ratios are rational."""
    positive = [rate for rate in rates if rate != 0]
    if not positive or any(rate.has(sp.I) for rate in positive):
        return None
    ratios = [tidy(rate * reciprocal(positive[0])) for rate in positive]
    if not all(ratio.is_Rational and signs(ratio) == {1} for ratio in ratios):
        return None
    return tidy(positive[0] * reduce(sp.gcd, ratios))


def _sum(parts: list[sp.Expr]) -> sp.Expr:
    total = sum(parts[1:], parts[0]) if parts[0].is_Rational else sp.Add(*parts)
    return total if total.is_Rational else tidy(total, _LONGEST_FACTOR)
