"""The leading terms of a formula as a variable falls to 0, with parameters in its exponents too.

Each term is a coefficient times a scale: a product of powers of x, of its iterated logarithms and
of exponentials of those. No sign is guessed: the expansion asks `cases` for each one that it needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial, reduce
from itertools import starmap
from typing import NamedTuple, TypeAlias, TypeVar, cast

import sympy as sp

from .algebra.cases import NoResultError, Region, is_zero, sign
from .algebra.identities import vanishes
from .algebra.normal_forms import tidy
from .balls.cuts import with_cases
from .balls.evaluation import Cancelling, evaluate
from .let import Deferred, Shown, power

# The exponential of a sum of multiples of large scales, as pairs of a scale and its multiple.
# A whole number n stands for the logarithm of 1 / x, taken n times.
Scale: TypeAlias = frozenset[tuple["int | Scale", sp.Expr]]
_ONE: Scale = frozenset()
_Z = sp.Dummy("z", real=True)
_SMOOTH = sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.erfc
_SMOOTH_INSIDE = sp.asin, sp.acos, sp.acosh, sp.atanh, sp.tan
# These are smooth in their last argument wherever their derivatives are finite.
_SPECIAL = sp.polylog, sp.polygamma, sp.gamma, sp.loggamma, sp.erfinv, sp.erfcinv
Found = TypeVar("Found")
# The numbers of Taylor terms to try in turn.
_ORDERS = (1, 2, 3, 5)
_MOST_TERMS, _EQUAL_DIGITS = 400, 360


class CancelledError(NoResultError):
    """Raised when all the terms that were kept have cancelled, so that more are needed."""


class Expansion(NamedTuple):
    """A sum of coefficients times scales, and a rest that is bounded by the scales of `rest`."""

    terms: dict[Scale, sp.Expr]
    rest: frozenset[Scale] = frozenset()


@lru_cache(maxsize=1 << 14)
def _product(first: Scale, second: Scale, exponent: sp.Expr = sp.S.One) -> Scale:
    """The first scale times the second raised to `exponent`."""
    found = dict(first)
    for key, multiple in second:
        found[key] = tidy(found.get(key, 0) + exponent * multiple)
    return frozenset((key, multiple) for key, multiple in found.items() if multiple != 0)


def _as_scale(key: int | Scale) -> Scale:
    return frozenset({(key + 1, sp.S.One)}) if isinstance(key, int) else key


def _as_key(scale: Scale) -> int | Scale:
    (key, multiple), *others = scale
    return key - 1 if isinstance(key, int) and key > 0 and multiple == 1 and not others else scale


def _constant(value: sp.Expr, scale: Scale = _ONE) -> Expansion:
    return Expansion({} if value == 0 else {scale: value})


@lru_cache(maxsize=1 << 12)
def _recognised(coefficient: sp.Expr) -> sp.Expr:
    """The coefficient, with a product of `Deferred` powers as the fraction it equals, if any.

    Such powers do not cancel in symbols, so the fraction is recognised by its digits.
    """
    number, rest = sp.sift(sp.Mul.make_args(coefficient), lambda x: x.is_number, binary=True)
    if not sp.Mul(*number).has(Deferred):
        return coefficient
    value = sp.Rational(evaluate(sp.Mul(*number), _EQUAL_DIGITS + 5))
    short = value.limit_denominator(10 ** (_EQUAL_DIGITS // 3))
    return (
        sp.Mul(short, *rest) if abs(short - value) * 10**_EQUAL_DIGITS < abs(value) else coefficient
    )


def _in_order(scales: Iterable[Scale]) -> list[Scale]:
    """The scales in an order that is the same in every run, so that results are too."""

    def text(key: int | Scale) -> str:
        return str(key if isinstance(key, int) else sorted((text(k), str(x)) for k, x in key))

    return sorted(scales, key=text)


class Expander:
    """Expands formulas as x falls to 0 over a region, with `order` terms of each Taylor series."""

    def __init__(self, x: sp.Symbol, region: Region, order: int) -> None:
        self.x, self.region, self.order = x, region, order
        self.of = cache(self._of)

    def limit(self, formula: sp.Expr) -> sp.Expr:
        expansion = self.of(formula)
        if any(self.size(x) > 0 for x in _in_order(expansion.terms)):
            coefficient, scale, _ = self.leading(expansion)
            if self.size(scale) > 0:
                return sign(coefficient, self.region) * sp.oo
        return self.split(expansion)[1]

    def written(self, terms: Mapping[Scale, sp.Expr]) -> sp.Expr:
        """The sum of some terms, as a formula in x."""

        def size(key: int | Scale) -> sp.Expr:
            if not isinstance(key, int):
                return self.written({key: sp.S.One})
            return (
                1 / self.x if key == 0 else -sp.log(self.x) if key == 1 else sp.log(size(key - 1))
            )

        def factor(key: int | Scale, multiple: sp.Expr) -> sp.Expr:
            is_power = isinstance(key, int) and key > 0
            return (
                size(cast(int, key) - 1) ** multiple if is_power else sp.exp(multiple * size(key))
            )

        return sp.Add(*(sp.Mul(c, *starmap(factor, scale)) for scale, c in terms.items()))

    def exceeds(self, scale: Scale, power: sp.Expr) -> bool:
        """Whether the scale is larger than this power of x, by more than logarithms."""
        plain = frozenset(pair for pair in scale if not isinstance(pair[0], int) or pair[0] <= 1)
        return self.size(_product(plain, frozenset({(1, sp.S(power))}))) > 0

    def smaller_than(self, whole: Expansion, bound: Scale) -> Expansion:
        """The expansion without its terms of this scale or a larger one."""
        kept = (x for x in _in_order(whole.terms) if self.size(_product(x, bound, -sp.S.One)) < 0)
        return Expansion({x: whole.terms[x] for x in kept}, whole.rest)

    def bounded_by(self, size: Expansion) -> Expansion:
        """A rest that is at most of this size."""
        return self._sum((), (*size.terms, *size.rest))

    def size(self, scale: Scale, ask: Callable[[sp.Expr, Region], int] = sign) -> int:
        """The scale's trend as x falls to 0: 1 if it grows, -1 if it dies away, 0 if it is 1."""
        if not scale:
            return 0
        multiples = {_as_scale(key): multiple for key, multiple in scale}
        if all(isinstance(key, int) for key, _ in scale):
            multiple = min(scale, key=lambda pair: pair[0])[1]
        else:
            multiple = multiples[self.largest(multiples, ask)]
        if not (found := ask(multiple, self.region)):
            # The multiple is 0 without looking so, which would make equal scales seem different.
            raise NoResultError
        return found

    def largest(
        self, scales: Iterable[Scale], ask: Callable[[sp.Expr, Region], int] = sign
    ) -> Scale:
        def larger(a: Scale, b: Scale) -> Scale:
            return a if self.size(_product(a, b, -sp.S.One), ask) >= 0 else b

        return reduce(larger, _in_order(scales))

    def _is_within(self, scale: Scale, bound: Scale) -> bool:
        """Whether the scale is known to be at most `bound`, without splitting into cases."""

        def known(value: sp.Expr, region: Region) -> int:
            if len(found := region.signs(value)) != 1:
                raise NoResultError
            return min(found)

        try:
            return self.size(_product(scale, bound, -sp.S.One), known) <= 0
        except NoResultError:
            return False

    def _sum(self, pairs: Iterable[tuple[Scale, sp.Expr]], rest: Iterable[Scale]) -> Expansion:
        bounds = list[Scale]()
        for scale in _in_order(set(rest)):
            if not any(self._is_within(scale, x) for x in bounds):
                bounds = [scale, *(x for x in bounds if not self._is_within(x, scale))]
        parts: dict[Scale, list[sp.Expr]] = {}
        for scale, coefficient in pairs:
            parts.setdefault(scale, []).append(coefficient)
        if len(parts) > _MOST_TERMS:
            raise NoResultError
        kept = (x for x in parts if not any(self._is_within(x, bound) for bound in bounds))
        totals = {x: tidy(sp.Add(*map(_recognised, parts[x]))) for x in kept}
        terms = {x: c for x, c in totals.items() if not (parts[x][1:] and vanishes(c))}
        return Expansion(terms, frozenset(bounds))

    def plus(self, *parts: Expansion) -> Expansion:
        pairs = (pair for part in parts for pair in part.terms.items())
        return self._sum(pairs, (x for part in parts for x in part.rest))

    def times(self, a: Expansion, b: Expansion) -> Expansion:
        pairs = ((_product(x, y), c * d) for x, c in a.terms.items() for y, d in b.terms.items())
        sides = ((a.rest, (*b.terms, *b.rest)), (b.rest, a.terms))
        return self._sum(pairs, (_product(x, y) for xs, ys in sides for x in xs for y in ys))

    def leading(self, whole: Expansion) -> tuple[sp.Expr, Scale, Expansion]:
        """The coefficient and the scale of the largest term, and the others relative to it."""
        if not whole.terms:
            raise CancelledError
        scale = self.largest(whole.terms)
        others = Expansion({x: c for x, c in whole.terms.items() if x != scale}, whole.rest)
        if is_zero(coefficient := whole.terms[scale], self.region):
            return self.leading(others)
        share = self.times(others, _constant(1 / coefficient, _product(_ONE, scale, -sp.S.One)))
        if any(self.size(x) >= 0 for x in _in_order(share.rest)):
            raise CancelledError
        return coefficient, scale, share

    def split(self, whole: Expansion) -> tuple[dict[Scale, sp.Expr], sp.Expr, Expansion]:
        """Split an expansion into the terms that grow, the constant, and the part that vanishes."""
        if any(self.size(x) >= 0 for x in _in_order(whole.rest)):
            raise CancelledError
        sizes = {x: self.size(x) for x in _in_order(whole.terms)}
        large, small = ({x: whole.terms[x] for x in sizes if sizes[x] == k} for k in (1, -1))
        return large, whole.terms.get(_ONE, sp.S.Zero), Expansion(small, whole.rest)

    def taylor(self, function: sp.Expr, centre: sp.Expr, small: Expansion) -> Expansion:
        """The Taylor series of a function of `_Z` at `centre + small`, as `small` vanishes."""
        terms, raised = [], _constant(sp.S.One)
        for k in range(self.order):
            if (coefficient := function.xreplace({_Z: centre})).has(sp.zoo, sp.nan, sp.oo, sp.I):
                raise NoResultError
            terms.append(self.times(_constant(coefficient / sp.factorial(k)), raised))
            function, raised = function.diff(_Z), self.times(raised, small)
        rest = (_product(_ONE, x, sp.S(self.order)) for x in (*small.terms, *small.rest))
        return self.plus(*terms, Expansion({}, frozenset(rest)))

    def smooth(self, function: Callable[[sp.Expr], sp.Expr], argument: sp.Expr) -> Expansion:
        """A function that is smooth at the finite limit of its argument."""
        large, centre, small = self.split(self.of(argument))
        last = function(_Z).diff(_Z, self.order).xreplace({_Z: centre})
        if large or sp.expand_func(last).has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise NoResultError
        return self.taylor(function(_Z), centre, small)

    def _power(self, base: Expansion, exponent: sp.Expr) -> Expansion:
        if exponent.is_Integer and 0 < exponent <= 4:
            return reduce(self.times, [base] * int(exponent))
        if not (base.terms or base.rest) and sign(exponent, self.region) > 0:
            return base
        coefficient, scale, share = self.leading(base)
        first = _constant(self._raised(coefficient, exponent), _product(_ONE, scale, exponent))
        return self.times(first, self.taylor(_Z**exponent, sp.S.One, share))

    def _raised(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        """A power of a coefficient, factor by factor where that merges powers or takes a root."""
        pairs = [x.as_base_exp() for x in sp.Mul.make_args(tidy(base))]
        if exponent.is_Integer or all(k == 1 or x.is_number for x, k in pairs):
            return power(base, exponent)
        sides = [
            sign(x, self.region) if k.is_even else min(self.region.signs(x) - {0}, default=0)
            for x, k in pairs
        ]
        if any(side < 0 and not k.is_even for side, (_, k) in zip(sides, pairs, strict=True)):
            return power(base, exponent)
        return sp.Mul(
            *(
                power(side * x, tidy(k * exponent))
                for side, (x, k) in zip(sides, pairs, strict=True)
            )
        )

    def _log(self, value: Expansion) -> Expansion:
        coefficient, scale, share = self.leading(value)
        large = Expansion({_as_scale(key): multiple for key, multiple in scale})
        small = self.taylor(sp.log(_Z), sp.S.One, share)
        return self.plus(large, _constant(sp.log(coefficient)), small)

    def _exponential(self, constant: sp.Expr) -> sp.Expr:
        """The exponential of a coefficient, with each multiple of a logarithm as a power."""
        terms = (x.as_independent(sp.log, as_Add=False) for x in sp.Add.make_args(constant))
        return sp.Mul(
            *(
                self._raised(x.args[0], tidy(k)) if isinstance(x, sp.log) else sp.exp(k * x)
                for k, x in terms
            )
        )

    def _exp(self, value: Expansion) -> Expansion:
        large, constant, small = self.split(value)
        scale = frozenset((_as_key(x), multiple) for x, multiple in large.items())
        first = _constant(self._exponential(constant), scale)
        return self.times(first, self.taylor(sp.exp(_Z), sp.S.Zero, small))

    def _sign(self, formula: sp.Expr) -> int:
        value = self.of(formula)
        return sign(self.leading(value)[0], self.region) if value.terms or value.rest else 0

    def _of(self, node: sp.Expr) -> Expansion:
        if not node.has(self.x):
            return _constant(node.replace(sp.Pow, power))
        if node == self.x:
            return _constant(sp.S.One, frozenset({(1, -sp.S.One)}))
        if node.is_Add:
            return self.plus(*map(self.of, node.args))
        if node.is_Mul:
            return reduce(self.times, map(self.of, node.args))
        if isinstance(node, sp.log) and isinstance(node.args[0], sp.exp):
            return self.of(node.args[0].exp)
        if isinstance(node, sp.exp | sp.log):
            return (self._exp if isinstance(node, sp.exp) else self._log)(self.of(node.args[0]))
        if node.is_Pow and node.exp.has(self.x):
            return self._exp(self.times(self.of(node.exp), self._log(self.of(node.base))))
        if node.is_Pow:
            return self._power(self.of(node.base), node.exp)
        if isinstance(node, sp.Piecewise):
            return self.of(self.in_its_case(node))
        if isinstance(node, _SMOOTH + _SMOOTH_INSIDE):
            return self._function(node)
        if isinstance(node, Shown | Cancelling) and not isinstance(node, Deferred):
            return self.of(with_cases(node.doit(deep=False)))
        if isinstance(node, _SPECIAL) and not any(y.has(self.x) for y in node.args[:-1]):
            return self.smooth(partial(node.func, *node.args[:-1]), node.args[-1])
        if hasattr(node, "expanded"):
            return cast(Expansion, node.expanded(self))
        raise NoResultError

    def in_its_case(self, node: sp.Expr) -> sp.Expr:
        while isinstance(node, sp.Piecewise):
            node = next((x for x, rule in node.args if self.holds(rule)), sp.nan)
        return node

    def holds(self, condition: sp.Basic) -> bool:
        if condition.is_Relational:
            return bool(condition.func(self._sign(condition.lhs - condition.rhs), 0))
        return bool(
            condition.func(*map(self.holds, condition.args)) if condition.args else condition
        )

    def _function(self, node: sp.Function) -> Expansion:
        (z,) = node.args
        if not self.of(z).terms or self.size(self.leading(self.of(z))[1]) <= 0:
            _, centre, small = self.split(self.of(z))
            if isinstance(node, sp.asin | sp.acos) and centre in (1, -1):
                sine = centre * (sp.pi / 2 - 2 * sp.asin(sp.sqrt((1 - centre * z) / 2)))
                return self.of(sine if isinstance(node, sp.asin) else sp.pi / 2 - sine)
            if isinstance(node, _SMOOTH_INSIDE) and not centre.is_number:
                raise NoResultError
            return self.taylor(node.func(_Z), centre, small)
        side = self._sign(z)
        if isinstance(node, sp.atan):
            return self.of(side * sp.pi / 2 - sp.atan(1 / z))
        if isinstance(node, sp.erf | sp.erfc):
            # The first term of the tail is enough for a limit that does not cancel it.
            first = self.of(sp.exp(-(z**2)) / (z * sp.sqrt(sp.pi)))
            error = Expansion({_ONE: sp.S.One}, frozenset(self.of(z**-2).terms))
            flip = -1 if isinstance(node, sp.erf) else 1
            tail = self.times(self.times(first, error), _constant(sp.S(flip)))
            return self.plus(_constant(node.func(side * sp.oo)), tail)
        if isinstance(node, sp.sinh | sp.cosh | sp.tanh | sp.asinh | sp.acosh):
            return self.of(
                node.rewrite(sp.log if node.func.__name__[0] == "a" else sp.exp, deep=False)
            )
        raise NoResultError


def with_enough_terms(
    compute: Callable[[Expander], Found],
    x: sp.Symbol,
    region: Region,
    orders: Sequence[int] = _ORDERS,
) -> Found:
    """The result with the first of these numbers of terms at which not all of them cancel."""
    for order in orders[:-1]:
        with suppress(CancelledError):
            return compute(Expander(x, region, order))
    return compute(Expander(x, region, orders[-1]))
