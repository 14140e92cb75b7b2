"""Definite integrals in closed form, with work that is bounded by size.

The range is cut where the integrand changes its case. On each piece a substitution clears roots
and exponentials, which must leave terms `R(x) b(x)**s log(l(x))**m` with R rational. Partial
fractions and integration by parts then give logarithms, arctangents and dilogarithms. Every sign
that the result depends on is proved, or becomes a case of its own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, reduce
from math import lcm
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..algebra.cases import NoResultError, Region, by_cases, sign
from ..algebra.exponential import common_divisor
from ..algebra.identities import vanishes
from ..algebra.normal_forms import with_powers
from ..balls.cuts import with_cases
from ..balls.evaluation import distinct
from ..let import has_huge_power
from ..solving import isolate
from .partial_fractions import (
    Pole,
    by_powers,
    coefficients,
    factors,
    gathered,
    normal,
    reduced,
    taylor,
)
from .special_functions import polylog

_MOST_TERMS, _HIGHEST_POWER, _MOST_CUTS = 3000, 64, 6
_MOST_CASES, _HIGHEST_OF_SUMS = 30, 24
# The distance from an end, and its logarithm.
_NEAR, _LOG_NEAR = sp.Dummy("e", positive=True), sp.Dummy("L", real=True)
# The new variable at each depth of substitution. With the same ones, a retry finds its work cached.
_SUBSTITUTES = [sp.Dummy("y", positive=True) for _ in range(_MOST_CUTS + 1)]
_KINKS = sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.sign
_ONE = sp.S.One


class _Kind(NamedTuple):
    """The factor `base**exponent log(inside)**order` of a term."""

    base: sp.Expr = _ONE
    exponent: sp.Expr = sp.S.Zero
    inside: sp.Expr = _ONE
    order: int = 0


# The rational function that goes with each kind.
Terms: TypeAlias = dict[_Kind, sp.Expr]
# A rational function, and its factor in logarithms and the like.
Product: TypeAlias = tuple[sp.Expr, sp.Expr]


class _CutError(Exception):
    """Asks for the range to be cut at the point that is its argument."""


def closed_integral(
    integrand: sp.Expr,
    x: sp.Symbol,
    ends: tuple[sp.Expr, sp.Expr],
    region: Region | None,
    unknown: Callable[[sp.Expr], sp.Expr],
) -> sp.Expr | None:
    """The integral between rising ends, for parameters in the region, or None if none is found.

    Where some parameters tie, its case may hold `unknown(integrand)`. Without a region, the
    result must need no cases.
    """
    if not _is_elementary(integrand, x) or has_huge_power(integrand):
        return None

    def compute(parts: sp.Tuple, region: Region) -> sp.Expr:
        return _Range(x, parts[1], parts[2], region).integral(parts[0])

    def left(parts: sp.Tuple) -> sp.Expr:
        return unknown(parts[0])

    parts, most = sp.Tuple(with_cases(integrand), *ends), _MOST_CASES if region else 1
    with suppress(NoResultError):
        return by_cases(compute, parts, region or Region(), left, most, only_at_ties=True)
    return None


def _is_elementary(node: sp.Basic, x: sp.Symbol) -> bool:
    if node.is_Atom or not node.has(x):
        return True
    if isinstance(node, sp.Piecewise):
        return all(_is_elementary(value, x) for value, _ in node.args)
    if (
        node.is_Pow
        and node.base.is_Add
        and node.exp.is_Rational
        and abs(node.exp) > _HIGHEST_OF_SUMS
    ):
        return False
    kinds = sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, *_KINKS
    return isinstance(node, kinds) and all(_is_elementary(part, x) for part in node.args)


class _Range:
    """A range of x, over which functions are integrated for parameters in a region."""

    def __init__(
        self, x: sp.Symbol, low: sp.Expr, high: sp.Expr, region: Region, cuts: int = 0
    ) -> None:
        self._x, self._low, self._high, self._region, self._cuts = x, low, high, region, cuts
        self._inside = region.between(x, low, high)
        self._terms, self._side = cache(self._terms_of), cache(self._side_of)

    def integral(self, integrand: sp.Expr) -> sp.Expr:
        if self._high is not sp.oo and normal(self._high - self._low) == 0:
            return sp.S.Zero
        try:
            constant, plain = self._in_its_case(integrand).as_independent(self._x, as_Add=False)
            if (found := self._substituted(plain)) is not None:
                return constant * found
            parts = [y for kind, c in self._terms(plain).items() for y in self._primitive(kind, c)]
            return constant * (
                self._at_end(parts, self._high, -1) - self._at_end(parts, self._low, 1)
            )
        except _CutError as cut:
            if self._cuts >= _MOST_CUTS:
                raise NoResultError from None
            pieces = (self._low, cut.args[0]), (cut.args[0], self._high)
        ranges = (_Range(self._x, *ends, self._region, self._cuts + 1) for ends in pieces)
        return sp.Add(*(own.integral(integrand) for own in ranges))

    # Signs and cases.

    def _side_of(self, value: sp.Expr) -> int:
        """The sign of a value throughout the range. Where that changes, the range is cut."""
        if not value.has(self._x):
            return sign(value, self._region)
        while len(found := self._inside.signs(value)) > 1:
            factor = self._inside.open_factor(value, lambda own: len(own) > 1)
            side = self._by_root(factor) if factor.has(self._x) else sign(factor, self._region)
            if (narrower := self._inside.where(factor, side)) == self._inside:
                raise NoResultError
            self._inside = narrower
        return min(found, default=0)

    def _by_root(self, factor: sp.Expr) -> int:
        root = isolate(factor, self._x, sp.S.Zero, in_radicals=False)
        slope = normal(factor.diff(self._x))
        is_monotone = not slope.has(self._x) or len(self._inside.signs(slope)) == 1
        if root is None or not is_monotone or not _is_real(root, self._region):
            raise NoResultError
        root = normal(root).replace(sp.exp, _as_power)
        if sign(root - self._low, self._region) <= 0:
            return self._side(slope)
        if self._high is not sp.oo and sign(self._high - root, self._region) <= 0:
            return -self._side(slope)
        raise _CutError(root)

    def _holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, sp.Eq | sp.Ne) and condition.has(self._x):
            return isinstance(condition, sp.Ne)
        if condition.is_Relational:
            gap = self._in_its_case(condition.lhs - condition.rhs)
            return bool(condition.func(self._side(gap), 0))
        if isinstance(condition, sp.And | sp.Or):
            parts = sorted(sp.ordered(condition.args), key=lambda x: not isinstance(x, sp.Eq))
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, parts))
        return bool(
            condition.func(*map(self._holds, condition.args)) if condition.args else condition
        )

    def _in_its_case(self, node: sp.Expr) -> sp.Expr:
        if isinstance(node, sp.Piecewise):
            return self._in_its_case(
                next((x for x, rule in node.args if self._holds(rule)), sp.nan)
            )
        if node is sp.nan:
            raise NoResultError
        return node.func(*map(self._in_its_case, node.args)) if node.has(sp.Piecewise) else node

    # Substitutions.

    def _substituted(self, integrand: sp.Expr) -> sp.Expr | None:
        """The integral in a variable that clears exponentials, roots or an infinite end, if any."""
        x, y, low, high = self._x, _SUBSTITUTES[self._cuts], self._low, self._high
        if growths := [own for own in distinct(integrand, sp.exp) if own.has(x)]:
            rates = {own: normal(own.exp.diff(x)) for own in growths}
            if any(rate.has(x) for rate in rates.values()):
                raise NoResultError
            unit = common_divisor(-r if r.could_extract_minus_sign() else r for r in rates.values())
            unit = unit * sign(unit, self._region) if unit and inner_parts(integrand, x) else _ONE
            back, ends = (
                -sp.log(y) / unit,
                [sp.exp(-unit * low), sp.exp(-unit * high) if high is not sp.oo else 0],
            )
            change = {
                own: y ** normal(-r / unit) * own.xreplace({x: 0}) for own, r in rates.items()
            }
        elif high is sp.oo:
            back, ends, change = low - 1 + 1 / y, [_ONE, sp.S.Zero], {}
        elif roots := _roots_in_sums(integrand, x):
            base, degree = roots[0].base, lcm(*(own.exp.q for own in roots))
            if degree > _HIGHEST_POWER or any(own.base != base for own in roots):
                raise NoResultError
            if (back := isolate(base, x, y**degree, in_radicals=False)) is None:
                raise NoResultError
            ends = [
                normal(normal(base).xreplace({x: end})) ** sp.Rational(1, degree)
                for end in (low, high)
            ]
            change = {own: y ** (own.exp * degree) for own in roots}
        else:
            return None
        if self._cuts >= _MOST_CUTS or sp.Tuple(*ends).has(sp.zoo, sp.nan):
            raise NoResultError
        side = -1 if growths or high is sp.oo else self._side(base.diff(x))
        own = integrand.xreplace(change).xreplace({x: back}) * normal(side * back.diff(y))
        low, high = (self._in_its_case(with_cases(sp.S(end))) for end in ends[::side])
        return _Range(y, low, high, self._region, self._cuts + 1).integral(own)

    # The terms.

    def _terms_of(self, node: sp.Expr) -> Terms:
        x = self._x
        if not node.has(x) or node == x:
            return {_Kind(): node}
        if node.is_Add:
            return _collected(pair for part in node.args for pair in self._terms(part).items())
        if node.is_Mul:
            return reduce(_times, map(self._terms, node.args))
        if isinstance(node, sp.log):
            constant, parts = self._positive_factors(node.args[0])
            logs = ((_Kind(inside=base, order=1), k) for base, k in parts)
            return _collected([(_Kind(), self._log(constant)), *logs])
        if not node.is_Pow or node.exp.has(x):
            raise NoResultError
        if node.base == x and x.is_positive:
            return _power(x, node.exp)
        if abs(whole := sp.floor(node.exp.as_coeff_Add()[0])) > _HIGHEST_POWER:
            raise NoResultError
        if node.exp != whole:
            constant, parts = self._positive_factors(node.base)
            powers = (_power(base, k * node.exp) for base, k in parts)
            return reduce(_times, powers, {_Kind(): constant**node.exp})
        if len(own := self._terms(node.base)) == 1 and not (kind := min(own)).order:
            return _times(_power(kind.base, whole * kind.exponent), {_Kind(): own[kind] ** whole})
        if whole < 0:
            raise NoResultError
        return reduce(_times, [own] * int(whole))

    def _positive_factors(self, value: sp.Expr) -> tuple[sp.Expr, list[Product]]:
        """A positive value as a constant, times powers of polynomials that are positive."""
        constant, parts = _ONE, []
        for base, k in factors(value):
            if not base.has(self._x):
                constant *= base**k
            elif base.is_polynomial(self._x) and not k.has(self._x):
                side = self._side(base)
                constant *= sp.S(side) ** k
                parts.append((side * base, k))
            elif not (k.is_Integer or k.has(self._x)) and self._side(base) > 0:
                inner, own = self._positive_factors(base)
                constant *= inner**k
                parts += ((y, j * k) for y, j in own)
            else:
                raise NoResultError
        return constant, parts

    def _split(self, value: sp.Expr) -> list[Product]:
        """A positive constant as positive bases and their exponents, as far as signs are known."""
        found, rest = list[Product](), _ONE
        for base, k in factors(value, with_powers):
            if base.is_Rational and k.is_real:
                rest *= sp.sign(base) ** k
                found += ((sp.S(p), j * k) for p, j in sp.factorrat(abs(base), 1000).items())
            elif len(own := self._region.signs(base) - {0}) == 1 and (k.is_Integer or 1 in own):
                rest *= sp.S(min(own)) ** k
                found.append((min(own) * base, k))
            else:
                rest *= base**k
        return [*found, (rest, _ONE)]

    def _log(self, value: sp.Expr) -> sp.Expr:
        logs = (k * (x.exp if isinstance(x, sp.exp) else sp.log(x)) for x, k in self._split(value))
        return sp.Add(*logs)

    def _sqrt(self, value: sp.Expr) -> sp.Expr:
        return sp.Mul(*(base ** (k / 2) for base, k in self._split(value)))

    # The antiderivative.

    def _primitive(self, kind: _Kind, fraction: sp.Expr) -> list[Product]:
        x, (_, exponent, inside, order) = self._x, kind
        if exponent != 0:
            return self._by_power_rule(kind, fraction)
        if x.is_positive and inner_parts(fraction, x) | {inside} <= {x, _ONE}:
            return self._by_power_rule(kind._replace(base=x), fraction)
        whole, poles = reduced(fraction, x)
        # A pole inside the range is cut out, so that it shows whether the integral converges.
        for pole, _ in (own for own in factors(fraction) if own[0].has(x) and own[1] < 0):
            if len(coefficients(pole, x)) == 2:
                self._side(pole)
            else:
                self._quadratic(pole)
        found = [(whole, sp.log(inside) ** order if order else _ONE)]
        if order and whole != 0:
            lower = _Kind(inside=inside if order > 1 else _ONE, order=order - 1)
            found += self._primitive(lower, -order * whole * inside.diff(x) / inside)
        for own in poles:
            found += self._with_log(own, inside, order) if order else self._of_pole(own)
        return found

    def _quadratic(self, polynomial: sp.Expr) -> None:
        """Make sure that an irreducible quadratic has no root inside the range."""
        c, b, a = coefficients(polynomial, self._x)
        if sign(square := b * b - 4 * a * c, self._region) > 0:
            for side in (1, -1):
                self._side(self._x + (b + side * self._sqrt(square)) / (2 * a))

    def _of_pole(self, pole: Pole) -> list[Product]:
        centre, square, even, odd = pole
        if square == 0:
            return [(even, self._log_of_size(self._x - centre))]
        side, shifted = sign(square, self._region), self._x - centre
        root = self._sqrt(side * square)
        if side < 0:
            return [(even / 2, sp.log(shifted**2 - square)), (odd / root, sp.atan(shifted / root))]
        return [
            ((even + k * odd / root) / 2, self._log_of_size(shifted - k * root)) for k in (1, -1)
        ]

    def _log_of_size(self, line: sp.Expr) -> sp.Expr:
        return sp.log(self._side(line) * line)

    def _with_log(self, pole: Pole, y: sp.Expr, order: int) -> list[Product]:
        """The antiderivative of a simple pole times a power of `log(y)`."""
        if pole.square != 0 or y.diff(self._x).has(self._x):
            raise NoResultError
        there, log = normal(y.xreplace({self._x: pole.centre})), sp.log(y)
        if there == 0:
            return [(pole.even / (order + 1), log ** (order + 1))]
        if order > 1:
            raise NoResultError
        if self._side(1 - y / there) > 0:
            return [(pole.even, log * sp.log(1 - y / there) + polylog(2, y / there))]
        return [(pole.even, log**2 / 2 + log * sp.log(1 - there / y) - polylog(2, there / y))]

    def _by_power_rule(self, kind: _Kind, fraction: sp.Expr) -> list[Product]:
        base, exponent, inside, order = kind
        if len(line := coefficients(base, self._x)) != 2 or (order and inside != base):
            raise NoResultError
        own, found = fraction.xreplace({self._x: (_NEAR - line[0]) / line[1]}) / line[1], []
        own = own if base == self._x and not inner_parts(own, _NEAR) - {_NEAR} else normal(own)
        for k, c in by_powers(own, _NEAR).items():
            if (s := normal(exponent + k + 1)) == 0:
                found.append((c / (order + 1), sp.log(base) ** (order + 1)))
            else:
                weights = ((-1) ** j * sp.ff(order, j) / s ** (j + 1) for j in range(order + 1))
                logs = (w * sp.log(base) ** (order - j) for j, w in enumerate(weights))
                found.append((c, sp.Pow(base, s, evaluate=False) * sp.Add(*logs)))
        return found

    # The values at the ends.

    def _at_end(self, parts: list[Product], end: sp.Expr, side: int) -> sp.Expr:
        """The limit of an antiderivative at an end. Its parts may be infinite, if they cancel."""
        near, total = {self._x: end + side * _NEAR}, defaultdict[sp.Expr, list[sp.Expr]](list)
        for fraction, factor in parts:
            if not fraction.has(self._x):
                (value,) = taylor(self._near(factor.xreplace(near)), _NEAR, sp.S.Zero, 1)
                total[0].append(fraction * value.replace(sp.log, self._log))
                continue
            own = normal(fraction.xreplace(near))
            count = 1 - int(dict(factors(own)).get(_NEAR, 0))
            if own == 0 or count < 1:
                continue
            regular = normal(own * _NEAR ** (count - 1)) * self._near(factor.xreplace(near))
            for k, c in enumerate(taylor(regular, _NEAR, sp.S.Zero, count), 1 - count):
                total[k].append(c.replace(sp.log, self._log))
        sums = {k: sp.Add(*own) for k, own in total.items()}
        value = sums.pop(0, sp.S.Zero)
        finite = value.xreplace({_LOG_NEAR: sp.S.Zero})
        if finite.has(sp.nan, sp.zoo, sp.oo) or not all(
            map(vanishes, [value - finite, *sums.values()])
        ):
            raise NoResultError
        return finite

    def _near(self, node: sp.Expr) -> sp.Expr:
        """A factor near an end, in terms of `_LOG_NEAR` and of functions that are smooth there."""
        if not node.has(_NEAR) or node == _NEAR:
            return node
        if isinstance(node, sp.log):
            k = dict(factors(node.args[0])).get(_NEAR, 0)
            return k * _LOG_NEAR + sp.log(normal(node.args[0] / _NEAR**k))
        if node.is_Pow and not node.base.has(sp.log) and (k := dict(factors(node.base)).get(_NEAR)):
            if sign(k * node.exp, self._region) <= 0:
                raise NoResultError
            return sp.S.Zero
        if node.is_Add or node.is_Mul or (node.is_Pow and node.base.has(sp.log)):
            return node.func(*(self._near(part) for part in node.args))
        return node.func(*map(normal, node.args))


def _as_power(exponent: sp.Expr) -> sp.Expr:
    """The exponential, with each multiple of a logarithm in it as a power."""
    found = []
    for term in sp.Add.make_args(sp.expand_mul(exponent)):
        multiple, log = term.as_independent(sp.log, as_Add=False)
        found.append(log.args[0] ** multiple if isinstance(log, sp.log) else sp.exp(term))
    return sp.Mul(*found)


def _is_real(value: sp.Expr, region: Region) -> bool:
    """Whether every root and logarithm in the value is that of a positive quantity."""
    powers = (x.base for x in value.atoms(sp.Pow) if not x.exp.is_Integer)
    inner = (*powers, *(x.args[0] for x in value.atoms(sp.log)))
    return not value.has(sp.I, sp.zoo, sp.nan) and all(region.signs(x) == {1} for x in inner)


def inner_parts(integrand: sp.Expr, x: sp.Symbol) -> set[sp.Expr]:
    """The functions of x under a root, a logarithm or a fraction's line."""
    powers = distinct(integrand, sp.Pow)
    bases = {own.base for own in powers if not (own.exp.is_Integer and own.exp > 0)}
    return {
        own for own in bases | {log.args[0] for log in distinct(integrand, sp.log)} if own.has(x)
    }


def _roots_in_sums(integrand: sp.Expr, x: sp.Symbol) -> list[sp.Pow]:
    """The roots in the integrand, unless it is a sum of powers, which needs no substitution."""
    roots = (own for own in distinct(integrand, sp.Pow) if own.exp.is_Rational and own.exp.q > 1)
    return [own for own in roots if own.has(x)] if len(inner_parts(integrand, x)) > 1 else []


def _power(base: sp.Expr, exponent: sp.Expr) -> Terms:
    """The power as a term, with the whole part of its exponent in the rational function."""
    exponent = sp.expand_mul(exponent)
    whole = sp.floor(exponent.as_coeff_Add()[0])
    whole = whole if abs(whole) <= _HIGHEST_POWER else 0
    return {_Kind(base, exponent - whole) if exponent != whole else _Kind(): base**whole}


def _times(first: Terms, second: Terms) -> Terms:
    def product(a: _Kind, b: _Kind, fraction: sp.Expr) -> tuple[_Kind, sp.Expr]:
        bases, insides = {a.base, b.base} - {_ONE}, {a.inside, b.inside} - {_ONE}
        if len(bases) > 1 or len(insides) > 1:
            raise NoResultError
        ((kind, whole),) = _power(min(bases, default=_ONE), a.exponent + b.exponent).items()
        inside = min(insides, default=_ONE)
        return kind._replace(inside=inside, order=a.order + b.order), whole * fraction

    return _collected(product(a, b, c * d) for a, c in first.items() for b, d in second.items())


def _collected(pairs: Iterable[tuple[_Kind, sp.Expr]]) -> Terms:
    return gathered(pairs, _MOST_TERMS)
