"""The shortest form of a product: its signs, its numbers, and which factors to multiply out."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import combinations, product

import sympy as sp

from .length import is_negated, length

# Two sums are multiplied out only up to so many terms.
_MOST_TERMS = 12


@lru_cache(maxsize=1 << 14)
def shortest_product(parts: tuple[sp.Expr, ...]) -> sp.Expr:
    best = oriented(parts)
    while True:
        factors = sp.Mul.make_args(best)
        trials = (
            oriented((joined, *(x for k, x in enumerate(factors) if k not in pair)))
            for pair in combinations(range(len(factors)), 2)
            for order in (pair, pair[::-1])
            if (joined := _joined(*(factors[k] for k in order))) is not None
        )
        if (shorter := min((best, *trials), key=length)) is best:
            return best
        best = shorter


def _joined(first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
    """Two factors multiplied out as one power, or None if they do not combine.

    They must be equal powers of two sums, or the square root of a sum and a positive factor.
    """
    (total, power), (base, other) = first.as_base_exp(), second.as_base_exp()
    if not (total.is_Add and power.is_Rational and other.is_Rational):
        return None
    if abs(power) == sp.S.Half and base.is_positive and not base.is_Add:
        base = second ** (1 / power)
        if second.is_Rational and base * total.as_coeff_Add()[0] != 1:
            return None
    elif other != power or not base.is_Add or not (power.is_Integer or base.is_positive):
        return None
    if len(total.args) * len(sp.Add.make_args(base)) > _MOST_TERMS:
        return None
    return multiplied(total, base) ** power


def oriented(parts: Iterable[sp.Expr]) -> sp.Expr:
    """The product, with each sum's number drawn out and its sign as it reads best."""
    number, factors = sp.S.One, []
    for factor in (x for part in parts for x in sp.Mul.make_args(part)):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and not base.is_number:
            content, base = base.primitive()
            if _lean(base) < 0:
                content, base = -content, -base
            number, factor = number * content**power, base**power
        if factor.is_Rational:
            number *= factor
        else:
            factors.append(factor)
    content, rest = sp.Mul(*factors).as_coeff_Mul()
    number, factors = number * content, list(sp.Mul.make_args(rest))
    for k, factor in enumerate(factors):
        base, power = factor.as_base_exp()
        if number < 0 and base.is_Add and power.is_odd and abs(_lean(base)) < 1:
            number, factors[k] = -number, (-base) ** power
    return scaled(number, sp.Mul(*factors))


def scaled(number: sp.Expr, rest: sp.Expr) -> sp.Expr:
    """`number * rest`, without SymPy's multiplying the number into a sum."""
    is_kept = rest.is_Add and abs(number) != 1
    return sp.Mul(number, rest, evaluate=False) if is_kept else number * rest


def _lean(total: sp.Expr) -> float:
    """A score above 0 if most terms are positive. Ties go by the constant, then SymPy's order."""
    balance = sum(-1 if is_negated(x) else 1 for x in total.args)
    return (
        balance or int(sp.sign(total.as_coeff_Add()[0])) or 0.5 - total.could_extract_minus_sign()
    )


def with_sign(found: sp.Expr) -> sp.Expr:
    """The product with its minus sign moved into a lone sum, unless that leaves it too negative."""
    number, rest = found.as_coeff_Mul()
    return scaled(-number, -rest) if number < 0 and rest.is_Add and _lean(-rest) > -2 else found


def multiplied(*factors: sp.Expr) -> sp.Expr:
    return sp.Add(*(sp.Mul(*terms) for terms in product(*map(sp.Add.make_args, factors))))


def turned(value: sp.Expr, is_backwards: Callable[[sp.Expr], bool]) -> sp.Expr:
    """The value with each factor `a - b` that `is_backwards` as `b - a`, and signs to match."""
    if value.is_Add:
        return sp.Add(*(turned(x, is_backwards) for x in value.args))
    sign, factors = sp.S.One, []
    for factor in sp.Mul.make_args(value):
        base, k = factor.as_base_exp()
        if base.is_Add and k.is_Integer:
            is_turned = is_backwards(base)
            sign *= (-1) ** k if is_turned else 1
            factor = (-base if is_turned else turned(base, is_backwards)) ** k
        factors.append(factor)
    if sign == 1 and tuple(factors) == sp.Mul.make_args(value):
        return value
    number, rest = sp.sift(factors, lambda x: x.is_Rational, binary=True)
    return scaled(sign * sp.Mul(*number), sp.Mul(*rest))


def one_way(value: sp.Expr) -> sp.Expr:
    """The value with only one of `a - b` and `b - a` among its divisors."""
    divisors = {x.base for x in value.atoms(sp.Pow) if x.base.is_Add and x.exp.is_negative}
    twins = {x for x in divisors if -x in divisors and _lean(x) < 0}
    return turned(value, twins.__contains__) if twins else value
