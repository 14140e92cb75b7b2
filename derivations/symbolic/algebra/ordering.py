"""The order in which terms and factors read best, in any notation."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from ..balls.evaluation import Enclosed
from .length import is_below, is_fraction, is_negated, length


def ordered_terms(total: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum: the constant, then by rising decay and degree. A positive one leads."""
    terms = sorted(sp.Add.make_args(total), key=lambda x: (bool(x.is_Order), _term_rank(x)))
    leading = next((x for x in terms if not (is_negated(x) or x.is_Order)), terms[0])
    return [leading, *(x for x in terms if x is not leading)]


def unsigned(term: sp.Expr) -> sp.Expr:
    """The term without its minus sign. A factor that is a sum is not multiplied out."""
    if not is_negated(term):
        return term
    number, *rest = sp.Mul.make_args(term)
    return sp.Mul(*[-number] * (number != -1), *rest, evaluate=False)


def as_chain(condition: sp.And) -> list[sp.Expr] | None:
    """The terms of `a <= b <= c`, if that is what the condition says."""
    if not all(isinstance(x, sp.LessThan | sp.GreaterThan) for x in condition.args):
        return None
    following = {x.lts: x.gts for x in condition.args}
    chain = [x for x in following if x not in following.values()]
    while len(chain) <= len(following) and chain and chain[-1] in following:
        chain.append(following[chain[-1]])
    links = set(pairwise(chain))
    return chain if links == {(x.lts, x.gts) for x in condition.args} else None


class Layout(NamedTuple):
    """The factors of an unsigned product: those `above` and `below` the line, and `after` it."""

    above: list[sp.Expr]
    below: list[sp.Expr]
    after: list[sp.Expr]

    @classmethod
    def of(cls, product: sp.Expr) -> "Layout":
        found = cls([], [], [])
        for factor in sorted(sp.Mul.make_args(unsigned(product)), key=_factor_rank):
            if factor.is_Rational:
                found.above.extend([sp.Integer(factor.p)] * (factor.p != 1))
                found.below.extend([sp.Integer(factor.q)] * (factor.q != 1))
            elif is_below(factor):
                found.below.append(factor.base**-factor.exp)
            else:
                (found.after if _is_tall(factor) else found.above).append(factor)
        varying, fixed = sp.sift(found.above, _varies, binary=True)
        is_coefficient = any(x.free_symbols for x in fixed) and not any(map(_varies, found.below))
        if found.below and is_coefficient and all(x.as_base_exp()[0].is_Symbol for x in varying):
            return cls(fixed, found.below, varying + found.after)
        return found


def _is_tall(factor: sp.Expr) -> bool:
    """Whether the factor is a function or a sum of fractions, and so awkward in a numerator."""
    base = factor.base if factor.is_Pow else factor
    return _holds_a_fraction(base) if base.is_Add else isinstance(base, sp.Function)


def _holds_a_fraction(node: sp.Basic) -> bool:
    """Whether the node holds a fraction outside its exponents."""
    inner = () if isinstance(node, sp.exp) else node.args[: 1 if node.is_Pow else None]
    return (isinstance(node, sp.Expr) and is_fraction(node)) or any(map(_holds_a_fraction, inner))


def _varies(node: sp.Expr) -> bool:
    """Whether the node depends on a variable, and not only on parameters."""
    return any(x.is_Dummy for x in node.free_symbols)


def _factor_rank(factor: sp.Expr) -> tuple[Any, ...]:
    base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
    name = getattr(base, "name", "")
    is_root = not power.is_Integer and base.is_Add
    kinds = factor.is_Rational, factor.is_number, not _varies(base), base.is_Symbol, not is_root
    # A function's value goes last, or a bracket after it would read as its argument.
    return "(" in name, *(not kind for kind in kinds), name, sp.default_sort_key(factor)


def _typical(name: str) -> sp.Expr:
    """A stand-in value for sorting, which rises with the name, and steeply for t_1, t_2, ..."""
    rank = sp.Rational(ord(name[0]), 64) + sp.Rational(ord(name[-1]), 4096)
    return 16 ** int(name[-1]) if re.fullmatch(r"t_[0-9]", name) else rank


@lru_cache(maxsize=1 << 14)
def _term_rank(term: sp.Expr) -> tuple[Any, ...]:
    if term.is_Rational and term < 0:
        # A negative constant goes after the plain powers, as in u + v - 1.
        return 0, True, 1, sp.oo
    factors = [x for x in sp.Mul.make_args(term) if not x.is_Rational]
    exponent = sp.Add(*(x.exp for x in factors if isinstance(x, sp.exp)))
    exponent = sp.S.Zero if exponent.has(Enclosed, sp.Function, sp.Integral) else exponent
    rate = exponent.xreplace({x: _typical(x.name) for x in exponent.free_symbols})
    powers = [x.as_base_exp() for x in factors if _varies(x) or not _varies(term)]
    depth = max((length(base) for base, _ in powers), default=0)
    degree = sum(abs(k) for base, k in powers if k.is_Rational and not base.is_number)
    names = sorted(x.name for x in term.free_symbols)
    rest = sp.default_sort_key(term)
    return abs(rate) if rate.is_Rational else 0, _varies(term), depth, degree, names, rest
