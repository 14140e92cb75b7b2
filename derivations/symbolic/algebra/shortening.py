"""The shortest of a formula's equal forms, by a bounded search from the inside out.

A sum may be factored, or split into parts that are. Factors may be multiplied out in pairs. Roots
and functions count as variables, so nothing here needs `simplify`.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from math import prod

import sympy as sp

from ..balls.evaluation import Enclosed
from .length import common_powers, is_below, is_negated, length
from .normal_forms import signs, tidy
from .products import multiplied, oriented, shortest_product, with_sign

# A sum that multiplies out to more terms is left as it is.
_MOST_TERMS = 48
# Up to so many terms, every way to split a sum is tried. Above, only the most promising one.
_FEW_TERMS = 6
_LONGEST_FOR_PARTIAL_FRACTIONS = 60


@lru_cache(maxsize=1 << 14)
def shortened(node: sp.Basic) -> sp.Basic:
    if not node.args or isinstance(node, Enclosed | sp.Lambda | sp.Integral | sp.Limit):
        return node
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*(tuple(map(shortened, case)) for case in node.args))
    arguments = tuple(map(shortened, node.args))
    if node.is_Mul:
        found = shortest_product(arguments)
        may_cancel = _denominator(found) and any(x.is_Add for x in found.args) and is_small(found)
        return min(found, _merged_factors(found), key=length) if may_cancel else found
    if isinstance(node, sp.exp) and is_negated(node.exp):
        # A decay keeps its minus sign in front.
        return node
    node = node if arguments == node.args else node.func(*arguments)
    if node.is_Add:
        return _sum(node)
    if node.is_Relational:
        return _comparison(node)
    return shortest_product((node,)) if node.is_Mul or node.is_Pow else node


def reduced(value: sp.Expr, zeros: Iterable[sp.Expr]) -> sp.Expr:
    """The shortest form of a value to which any of the `zeros` may be added, since they vanish."""
    best = shortened(value)
    for zero in zeros:
        if is_small(value + zero):
            trial = flat(value + zero)
            if len(sp.Add.make_args(trial)) < len(sp.Add.make_args(flat(value))):
                value, best = trial, min(best, shortened(trial), key=length)
    return best


def as_short_fraction(value: sp.Expr) -> sp.Expr:
    """The shortest form of a rational function, with its partial fractions among those tried.

    It stays factored if a linear factor shows where it changes its sign.
    """
    forms, whole = [shortened(value)], tidy(value)
    if length(whole) <= _LONGEST_FOR_PARTIAL_FRACTIONS and whole.is_rational_function():
        if any(_is_line(x) and signs(x) >= {-1, 1} for x in sp.Mul.make_args(whole)):
            return whole
        whole = shortened(whole)
        poles = sorted(sp.denom(whole).free_symbols, key=str)
        forms += [shortened(sp.apart(whole, x)) for x in poles if len(poles) <= 2]
    return min(whole, *forms, key=length)


def _is_line(value: sp.Expr) -> bool:
    return bool(value.is_Add and all(x.as_coeff_Mul()[1].is_Atom for x in value.args))


@lru_cache(maxsize=1 << 14)
def _count_terms(node: sp.Expr) -> int:
    """An upper bound on the number of terms, once the node is multiplied out."""
    if node.is_Add or node.is_Mul:
        counts = list(map(_count_terms, node.args))
        return sum(counts) if node.is_Add else prod(counts)
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return int(_count_terms(node.base) ** min(int(node.exp), _MOST_TERMS))
    return 1


def is_small(node: sp.Expr) -> bool:
    """Whether it multiplies out to few terms."""
    return _count_terms(node) <= _MOST_TERMS


def flat(node: sp.Expr) -> sp.Expr:
    """The node multiplied out, but not within functions, powers and denominators."""
    if node.is_Add:
        return sp.Add(*map(flat, node.args))
    return multiplied(*map(flat, node.args)) if node.is_Mul else node


@lru_cache(maxsize=1 << 14)
def _sum(total: sp.Expr) -> sp.Expr:
    if not total.is_Add:
        return shortest_product((total,))
    if total.is_number or len(total.args) > _MOST_TERMS:
        return total
    forms = [total, with_sign(oriented([total])), *_split(total, _denominator)]
    if common := [x**k for x, k in common_powers(total).items()]:
        rest = sp.Add(*(sp.Mul(term, *(1 / x for x in common)) for term in total.args))
        forms.append(shortest_product((*common, rest if common_powers(rest) else _sum(rest))))
    if is_small(total):
        forms += [_merged_factors(total), *_grouped(flat(total))]
    return min(forms, key=length)


def factored(total: sp.Expr) -> sp.Expr:
    """The expression factored in lowest terms, with each factor in its shortest form."""

    def factor(power: sp.Expr) -> sp.Expr:
        base, k = power.as_base_exp()
        is_new = base.is_Add and k.is_Integer and len(base.args) <= _MOST_TERMS
        return min(base, *_grouped(base), key=_length_of_factor) ** k if is_new else power

    # Different fractions go over one line only if the numerator stays short.
    is_mixed = not total.is_Add or len(set(map(_denominator, total.args))) > 1
    if (whole := tidy(total, 2 * _FEW_TERMS if is_mixed else _MOST_TERMS)) == total:
        return total
    return oriented(map(factor, sp.Mul.make_args(whole)))


def _merged_factors(value: sp.Expr) -> sp.Expr:
    return with_sign(shortest_product((factored(value),)))


def _length_of_factor(polynomial: sp.Expr) -> tuple[int, int]:
    """The sort key for the forms of a factor: length, and in one variable Horner's form next."""
    return length(polynomial), polynomial.count_ops() if len(polynomial.free_symbols) == 1 else 0


@lru_cache(maxsize=1 << 14)
def _grouped(total: sp.Expr) -> tuple[sp.Expr, ...]:
    """Forms of a sum: itself, and splits into the terms with and without a frequent factor."""
    terms = sp.Add.make_args(total)
    bases = [{x.as_base_exp()[0] if x.is_Pow else x for x in sp.Mul.make_args(t)} for t in terms]
    counts = {x: sum(x in own for own in bases) for x in set().union(*bases) if not x.is_number}
    shared = [x for x, count in counts.items() if 1 < count < len(terms)]
    shared.sort(key=lambda x: (-counts[x], length(x), str(x) if x.is_Atom else "", x.sort_key()))
    holds = dict(zip(terms, bases, strict=True))
    splits = (
        _split(total, lambda term, x=x: x in holds[term])  # type: ignore[misc]
        for x in shared[: 3 if len(terms) <= _FEW_TERMS else 1]
    )
    return total, *(form for forms in splits for form in forms)


def _denominator(term: sp.Expr) -> Hashable:
    return frozenset(x.base for x in sp.Mul.make_args(term) if is_below(x) and x.base.is_Add)


def _split(total: sp.Expr, key: Callable[[sp.Expr], Hashable]) -> Iterator[sp.Expr]:
    groups = sp.sift(total.args, key).values()
    if 1 < len(groups) < len(total.args):
        yield sp.Add(*(_sum(sp.Add(*group)) for group in groups))


def _comparison(relation: sp.Basic) -> sp.Basic:
    """The relation with positive factors dropped and negative terms moved across, if shorter."""
    difference = relation.lhs - relation.rhs
    if relation.lhs.is_Atom or relation.rhs.is_Atom or not is_small(difference):
        return relation
    factors = [x for x in sp.Mul.make_args(tidy(difference)) if not x.is_positive]
    if len(factors) != 1:
        return relation
    right, left = sp.sift(sp.Add.make_args(factors[0].primitive()[1]), is_negated, binary=True)
    trial = relation.func(_sum(sp.Add(*left)), _sum(-sp.Add(*right)))
    return min(relation, trial, key=length)
