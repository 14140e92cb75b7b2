"""A measure of how long a formula is to read."""

from functools import lru_cache

import sympy as sp

# The penalty for a fraction within a fraction, a split root, or a factor that is not drawn out.
_FLAW = 4


def is_below(factor: sp.Basic) -> bool:
    """Whether the factor prints under the line of a fraction."""
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.is_negative)


def is_fraction(term: sp.Expr) -> bool:
    return any(is_below(x) or (x.is_Rational and x.q > 1) for x in sp.Mul.make_args(term))


def is_negated(term: sp.Expr) -> bool:
    """Whether the term prints with a minus sign in front."""
    first = sp.Mul.make_args(term)[0]
    return bool(first.is_Number and first.is_negative)


def powers(term: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    """The rational exponent of each factor that is no rational number."""
    factors = (x for x in sp.Mul.make_args(term) if not x.is_Rational)
    return dict(x.args if x.is_Pow and x.exp.is_Rational else (x, sp.S.One) for x in factors)


def common_powers(total: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    """The lowest power of each factor that all terms have in the numerator, or all below it."""
    first, *others = map(powers, sp.Add.make_args(total))
    shared = (
        x for x, k in first.items() if others and all(own.get(x, 0) * k > 0 for own in others)
    )
    return {x: min(own[x] for own in (first, *others)) for x in shared}


@lru_cache(maxsize=1 << 16)
def length(node: sp.Basic) -> int:
    """The count of a formula's symbols, operations and brackets, plus a penalty for each flaw."""
    if node.is_Add:
        terms = sum(length(x) - is_negated(x) + 1 for x in node.args)
        return terms - (not all(map(is_negated, node.args))) + _FLAW * bool(common_powers(node))
    if node.is_Rational:
        return 2 * int(node.q > 1) + int(node.p < 0)
    if not (node.is_Mul or node.is_Pow):
        return sum(map(length, node.args)) + 1
    number, factors = sp.S.One, list(sp.Mul.make_args(node))
    if factors[0].is_Rational:
        number = factors.pop(0)
    above = sum(not is_below(x) for x in factors) + (abs(number.p) != 1)
    below = sum(map(is_below, factors)) + (number.q > 1)
    total, roots = max(above - 1, 0) + below + bool(below) + (number.p < 0), []
    for factor in factors:
        base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
        power = abs(power) if power.is_Rational else power
        total += length(base) + (length(power) + 1 if power != 1 else 0)
        total += bool(
            base.is_Add and power.is_Integer and (below if is_below(factor) else above) > 1
        )
        total += _FLAW * bool(below and base.is_Add and any(map(is_fraction, base.args)))
        roots += [base] * (power == sp.S.Half)
    return int(total + _FLAW * (len(roots) > 1 and not all(x.is_Add for x in roots)))
