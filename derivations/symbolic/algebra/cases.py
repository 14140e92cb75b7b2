"""Signs over a region of the parameters, and results that have a case for each sign that matters.

What is claimed here is proved. Where no proof is found, a sign counts as possible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations, count, product
from operator import sub
from typing import Any, NamedTuple, TypeAlias

import sympy as sp

from ..balls.evaluation import sign_of_number
from .identities import vanishes
from .length import length
from .normal_forms import generators, tidy

Change: TypeAlias = Mapping[sp.Symbol, sp.Expr]
_ANY = frozenset({-1, 0, 1})
_MOST_INEQUALITIES, _MOST_ATTEMPTS = 400, 80
_MOST_OPERATIONS, _HIGHEST_DEGREE, _MOST_COMPARISONS = 300, 12, 7


class Bound(NamedTuple):
    """The inequality `value > 0` if `is_strict`, and otherwise `value >= 0`."""

    value: sp.Expr
    is_strict: bool


@dataclass(frozen=True)
class Region:
    """The values of the parameters that meet some bounds, and make some quantities not 0.

    In the `variables`, as in those of an integral, a result need not hold at single points.
    """

    bounds: frozenset[Bound] = frozenset()
    nonzero: frozenset[sp.Expr] = frozenset()
    variables: frozenset[sp.Symbol] = frozenset()

    @staticmethod
    def of(ranges: Mapping[sp.Symbol, sp.Interval], positive: Iterable[sp.Expr] = ()) -> Region:
        sides = (
            Bound(gap, bool(is_open))
            for x, own in ranges.items()
            for gap, is_open in ((x - own.start, own.left_open), (own.end - x, own.right_open))
            if not gap.has(sp.oo, -sp.oo)
        )
        return Region(frozenset([*sides, *(Bound(x, True) for x in positive)]))

    @property
    def interior(self) -> Region:
        return replace(self, bounds=frozenset(Bound(x.value, True) for x in self.bounds))

    def where(self, value: sp.Expr, *allowed: int) -> Region:
        """The part of the region in which the value has one of the `allowed` signs."""
        fresh = {Bound(-side * value, 0 not in allowed) for side in (1, -1) if side not in allowed}
        apart = {value, -value} if 0 not in allowed else set()
        return Region(self.bounds | fresh, self.nonzero | apart, self.variables)

    def where_holds(self, condition: sp.Basic) -> list[Region]:
        """Regions that together cover the part in which the condition holds, and perhaps more."""
        found = []
        for case in sp.Or.make_args(sp.to_dnf(condition)):
            region = self
            for x in (x for x in sp.And.make_args(case) if x.is_Relational):
                region = region.where(x.lhs - x.rhs, *(k for k in _ANY if x.func(k, 0)))
            found += [region] if case is not sp.false and not region.is_empty else []
        return found

    def between(self, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Region:
        """The region with one more variable, strictly between ends that may be infinite."""
        gaps = (Bound(gap, True) for gap in (x - low, high - x) if not gap.has(sp.oo))
        return Region(self.bounds | {*gaps}, self.nonzero, self.variables | {x})

    def without(self, x: sp.Symbol) -> Region:
        """The region of the other symbols, without the bounds that they share with this one."""
        return replace(self, bounds=frozenset(own for own in self.bounds if not own.value.has(x)))

    def substituted(self, change: Change) -> Region:
        bounds = (Bound(value.xreplace(change), is_strict) for value, is_strict in self.bounds)
        nonzero = frozenset(x.xreplace(change) for x in self.nonzero)
        return Region(frozenset(bounds), nonzero, self.variables)

    @property
    def is_empty(self) -> bool:
        return 0 in self.nonzero or _contradict(self.bounds)

    def signs(self, value: sp.Expr) -> frozenset[int]:
        return _signs(self, value)

    def open_factor(self, value: sp.Expr, is_open: Callable[[frozenset[int]], bool]) -> sp.Expr:
        """The simplest factor of the value whose possible signs satisfy `is_open`."""
        factors = (_with_same_sign(self, x) for x in sp.Mul.make_args(tidy(value)))
        found = next((x for x in factors if is_open(self.signs(x))), value)
        return found if found in (value, tidy(value)) else self.open_factor(found, is_open)


def _with_same_sign(region: Region, factor: sp.Expr) -> sp.Expr:
    """A simpler expression with the factor's zeros, and with its sign unless that is known."""
    if factor.is_Pow or isinstance(factor, sp.Abs | sp.log):
        return factor.args[0] - 1 if isinstance(factor, sp.log) else factor.args[0]
    if factor.is_Add and all(map(_is_plain_log, factor.args)):
        logs = (x.as_coeff_Mul() for x in factor.args)
        sides = sp.sift(
            ((c, x.args[0]) for c, x in logs), lambda pair: bool(pair[0] > 0), binary=True
        )
        return sp.expand_mul(sub(*(sp.Mul(*(x ** abs(c) for c, x in own)) for own in sides)))
    if factor.is_Add and len(factor.args) == 2 and any(map(_is_transcendental, factor.args)):
        for high, low in (factor.args, factor.args[::-1]):
            parts = (x.as_base_exp()[0] for x in sp.Mul.make_args(high) + sp.Mul.make_args(-low))
            if all(region.signs(x) == {1} for x in parts):
                return _logarithm(high) - _logarithm(-low)
    return factor


def _is_plain_log(term: sp.Expr) -> bool:
    """Whether the term is a small whole multiple of a logarithm."""
    multiple, log = term.as_coeff_Mul()
    return bool(
        multiple.is_Integer and abs(multiple) <= _HIGHEST_DEGREE and isinstance(log, sp.log)
    )


def _is_transcendental(term: sp.Expr) -> bool:
    return any(not x.as_base_exp()[1].is_Integer for x in sp.Mul.make_args(term) if x.free_symbols)


def _logarithm(product: sp.Expr) -> sp.Expr:
    powers = (x.as_base_exp() for x in sp.Mul.make_args(product))
    return sp.Add(*(k * sp.expand_log(sp.log(base), factor=base.is_Rational) for base, k in powers))


@lru_cache(maxsize=1 << 14)
def _signs(region: Region, value: sp.Expr) -> frozenset[int]:
    if value.is_number:
        return frozenset({sign_of_number(value)})
    if (whole := tidy(value)).is_Mul or whole.is_number:
        found = {1}
        for factor in sp.Mul.make_args(whole):
            found = {a * b for a in found for b in _of_factor(region, factor)}
        return frozenset(found)
    return _of_factor(region, whole)


def _of_factor(region: Region, factor: sp.Expr) -> frozenset[int]:
    """The possible signs of one factor. Powers are taken to be real, and divisors not 0."""
    if (
        factor.is_number
        or isinstance(factor, sp.exp | sp.erfc)
        or (factor.is_Symbol and factor.is_positive)
    ):
        return frozenset({sign_of_number(factor) if factor.is_number else 1})
    if (simpler := _with_same_sign(region, factor)) != factor:
        found = region.signs(simpler)
        if isinstance(factor, sp.Abs) or (factor.is_Pow and not factor.exp.is_odd):
            found = frozenset(map(abs, found))
        if factor.is_Pow and 0 in found:
            # A power of 0 is 0 or 1, or has no value.
            found = (
                found - {0} if factor.exp.is_negative else found | {int(not factor.exp.is_number)}
            )
        return found
    known = region.bounds | _of_terms(region, factor)
    found = frozenset(
        sign for sign in _ANY if not _contradict(Region(known).where(factor, sign).bounds)
    )
    if len(found) > 1 and factor.is_Add:
        found &= _by_coefficients(region, factor)
    return found - {0} if factor in region.nonzero else found


def _by_coefficients(region: Region, total: sp.Expr) -> frozenset[int]:
    """The possible signs of a polynomial, from its Bernstein coefficients in one variable.

    Between two bounds of that variable, the polynomial is a sum of those with positive weights.
    A power, an exponential or a logarithm counts as a variable too.
    """
    if total.count_ops() > _MOST_OPERATIONS:
        return _ANY
    x = sp.Dummy()
    for variable in sorted(sp.ordered(generators(total)), key=lambda own: own.is_Symbol):
        polynomial = total.xreplace({variable: x})
        if variable.is_number or not polynomial.is_polynomial(x):
            continue
        lows, highs, rest = _bounds_of(region, variable)
        if (lows or highs) and not (variable.is_Symbol and polynomial.has(variable)):
            low, high = (
                max(own, key=partial(_tightness, side), default=None)
                for own, side in ((lows, 1), (highs, -1))
            )
            return _between(rest, polynomial, x, low, high)
    return _ANY


def _tightness(side: int, end: Bound) -> tuple[Any, ...]:
    """The key by which a bound in other variables, or else the nearest number, comes last."""
    number = side * end.value if end.value.is_number else 0
    return len(end.value.free_symbols), number, end.is_strict, end.value.sort_key()


def _bounds_of(region: Region, variable: sp.Expr) -> tuple[list[Bound], list[Bound], Region]:
    """The values below a variable and those above it, and the region of the other variables."""
    sides: dict[int, list[Bound]] = {1: [], -1: []}
    if not variable.is_Symbol:
        for level in (sp.S.Zero, sp.S.One)[: 1 + isinstance(variable, sp.exp | sp.Pow)]:
            simpler = _with_same_sign(region, variable - level) if level else variable
            own = _ANY if level and simpler == variable - level else region.signs(simpler)
            for side in (side for side in sides if -side not in own):
                sides[side].append(Bound(level, 0 not in own))
        return sides[1], sides[-1], region
    rest = region.without(variable)
    sides[1] += [Bound(sp.S.Zero, True)] if variable.is_positive else []
    for value, is_strict in region.bounds - rest.bounds:
        if not (slope := value.diff(variable)).has(variable):
            end = -value.xreplace({variable: sp.S.Zero}) / slope
            for side in (side for side in sides if rest.signs(slope) == {side}):
                sides[side].append(Bound(end, is_strict))
    return sides[1], sides[-1], rest


def _between(
    region: Region, polynomial: sp.Expr, x: sp.Symbol, low: Bound | None, high: Bound | None
) -> frozenset[int]:
    """The signs of a polynomial in x between its ends, of which one may be missing."""
    if (first := low or high) is None or (degree := sp.degree(polynomial, x)) > _HIGHEST_DEGREE:
        return _ANY
    z, last = sp.Dummy(), high if low else None
    above = first.value + z * (last.value if last else 1 if low else -1)
    terms = enumerate(reversed(sp.Poly(polynomial, x).all_coeffs()))
    whole = sum(c * above**k * (1 + z if last else 1) ** (degree - k) for k, c in terms)
    coefficients = [sp.Poly(whole, z).nth(k) for k in range(degree + 1)]
    own = list[frozenset[int]]()
    for coefficient in coefficients:
        own.append(region.signs(coefficient))
        if {1, -1} <= set().union(*own):
            return _ANY
    at_ends = (x for x, end in ((own[0], first), (own[-1], last)) if end and not end.is_strict)
    may_vanish = all(0 in x for x in own) or any(0 in x for x in at_ends)
    return frozenset().union(*own) - {0} | ({0} if may_vanish else set())


def _of_terms(region: Region, total: sp.Expr) -> set[Bound]:
    """Bounds on the signs of a sum's terms, which `_contradict` treats as variables."""
    found = set()
    for term in total.args if total.is_Add else ():
        own = _ANY if term.is_number else region.signs(term)
        found |= {Bound(-side * term, 0 not in own) for side in (1, -1) if side not in own}
    return found


@lru_cache(maxsize=1 << 14)
def _contradict(bounds: frozenset[Bound]) -> bool:
    """Whether Fourier-Motzkin elimination shows that the bounds cannot all hold.

    Each product or function in them counts as a variable of its own.
    """
    rows = [(dict(sp.expand_mul(x.value).as_coefficients_dict()), x.is_strict) for x in bounds]
    for name in sp.ordered({x for row, _ in rows for x in row if x != 1}):
        kept = [own for own in rows if not own[0].get(name)]
        above, below = ([x for x in rows if side * x[0].get(name, 0) > 0] for side in (1, -1))
        if len(above) * len(below) > _MOST_INEQUALITIES:
            return False
        rows = kept + [
            ({x: a.get(x, 0) / a[name] - b.get(x, 0) / b[name] for x in a | b}, one or other)
            for a, one in above
            for b, other in below
        ]
    return any(row.get(1, 0) < 0 or (is_strict and row.get(1, 0) == 0) for row, is_strict in rows)


def solved_for_one(value: sp.Expr, region: Region) -> Change | None:
    """The solution of `value = 0` for a symbol in which it is linear, or None if none is."""
    found = []
    for x in sp.ordered(value.free_symbols):
        slope = value.diff(x)
        if not slope.has(x) and 0 not in region.signs(slope):
            found.append({x: tidy(-value.xreplace({x: sp.S.Zero}) / slope)})
    # A root that is plainly positive keeps the symbol's own assumption.
    return max(found, key=lambda x: region.signs(*x.values()) == {1}, default=None)


class NoResultError(Exception):
    """Raised by a computation under `by_cases` to give up on its case."""


class _OpenSignError(Exception):
    """Asks `by_cases` to split on a quantity: by its sign, or only by whether it is 0.

    The arguments are the quantity, and whether its sign matters.
    """


def sign(value: sp.Expr, region: Region) -> int:
    """The value's sign in the region. If it may have several, `by_cases` retries with each."""
    if len(found := region.signs(value)) > 1:
        raise _OpenSignError(region.open_factor(value, lambda x: len(x) > 1), True)
    return min(found, default=0)


def is_zero(value: sp.Expr, region: Region) -> bool:
    """Whether the value is 0 in the region. If that is open, `by_cases` retries both ways."""
    if 0 in (found := region.signs(value)) and len(found) > 1:
        raise _OpenSignError(region.open_factor(value, lambda x: 0 in x and len(x) > 1), False)
    return 0 in found


def by_cases(
    compute: Callable[[sp.Expr, Region], sp.Expr],
    formula: sp.Expr,
    region: Region,
    unknown: Callable[[sp.Expr], sp.Expr],
    most_attempts: int = _MOST_ATTEMPTS,
    *,
    only_at_ties: bool = False,
) -> sp.Expr:
    """The result of `compute`, with a case wherever it asks for a sign that the region leaves open.

    In the case that a quantity is 0, `compute` runs again with that put into the formula. A case in
    which it gives up, or which comes after too many others, holds `unknown(formula)`. If that is
    allowed `only_at_ties`, the first other such case raises `NoResultError`.
    """
    attempts = count()

    def result(formula: sp.Expr, region: Region, is_tied: bool) -> sp.Expr:
        if formula.has(sp.nan, sp.zoo):
            return sp.nan
        try:
            if next(attempts) < most_attempts:
                return compute(formula, region)
        except _OpenSignError as question:
            return split(formula, region, is_tied, *question.args)
        except NoResultError:
            pass
        if only_at_ties and not is_tied:
            raise NoResultError
        return unknown(formula)

    def split(
        formula: sp.Expr, region: Region, is_tied: bool, value: sp.Expr, is_signed: bool
    ) -> sp.Expr:
        possible = region.signs(value) - ({0} if value.has(*region.variables) else set())
        kinds: list[tuple[int, ...]] = [(1,), (-1,)] if is_signed else [(1, -1)]
        kinds = [k for k in kinds if possible & {*k}]
        sides = {k: result(formula, region.where(value, *k), is_tied) for k in kinds}
        if len(sides) == 2 and _same(*sides.values()):
            sides = {(1, -1): min(sides.values(), key=length)}
        change, tie = solved_for_one(value, region), []
        if 0 in possible and change is None:
            tie = [(unknown(formula), relation(value, {0}))]
        elif 0 in possible and change and not (there := region.substituted(change)).is_empty:
            own = result(changed(formula, change), there, True)
            kind = next((k for k, x in sides.items() if _same(changed(x, change), own)), None)
            tie = [] if kind else [(own, relation(value, {0}))]
            sides = {(*k, 0) if k == kind else k: x for k, x in sides.items()}
        *first, (last, _) = ((x, relation(value, set(kind))) for kind, x in sides.items())
        cases = (*tie, *first, (last, sp.true))
        return sp.Piecewise(*((x, rule & own) for y, rule in cases for x, own in cases_of(y)))

    return result(formula, region, False)


def cases_of(value: sp.Expr) -> Sequence[tuple[sp.Expr, sp.Basic]]:
    """The value's outermost cases. SymPy's folding would also lift cases out of a limit."""
    return list(value.args) if isinstance(value, sp.Piecewise) else [(value, sp.true)]


def folded(value: sp.Expr) -> sp.Expr:
    """The value with the cases of its terms and factors brought to the outside."""
    if isinstance(value, sp.Piecewise):
        return sp.Piecewise(
            *((x, rule & own) for y, rule in value.args for x, own in cases_of(folded(y)))
        )
    if not (value.is_Add or value.is_Mul):
        return value
    choices = product(*(cases_of(folded(x)) for x in value.args))
    return sp.Piecewise(
        *((value.func(*(x for x, _ in own)), sp.And(*(y for _, y in own))) for own in choices)
    )


def is_tie(condition: sp.Basic) -> bool:
    """Whether the condition holds only where some equation does."""
    if isinstance(condition, sp.And | sp.Or):
        return (any if isinstance(condition, sp.And) else all)(map(is_tie, condition.args))
    return isinstance(condition, sp.Eq)


def in_each_case(function: Callable[[sp.Expr], sp.Expr], value: sp.Expr) -> sp.Expr:
    return sp.Piecewise(*((function(x), condition) for x, condition in cases_of(value)))


def changed(formula: sp.Expr, change: Change) -> sp.Expr:
    """The formula after the change, or NaN if that leaves a comparison without a value."""
    with suppress(TypeError):
        return formula.xreplace(change)
    return sp.nan


def _same(first: sp.Expr, second: sp.Expr) -> bool:
    return bool(
        first == second
        or (
            not sp.Tuple(first, second).has(sp.oo, -sp.oo, sp.zoo, sp.nan)
            and vanishes(first - second)
        )
    )


def relation(value: sp.Expr, allowed: set[int]) -> sp.Basic:
    """The condition that a value has one of these signs, with no minus sign on either side."""
    left, right = sp.sift(sp.Add.make_args(value), lambda x: not x.could_extract_minus_sign(), True)
    kind = "!=" if allowed >= {1, -1} else "".join("=><"[x] for x in (1, -1, 0) if x in allowed)
    found = sp.Rel(sp.Add(*left), -sp.Add(*right), "==" if kind == "=" else kind)
    return found.canonical if found.is_Relational else found


def decided(value: sp.Expr, region: Region) -> sp.Expr:
    """The formula without the cases that the region rules out."""
    truths = {x: {x.func(k, 0) for k in region.signs(x.lhs - x.rhs)} for x in value.atoms(sp.Rel)}
    return value.xreplace({x: own.pop() for x, own in truths.items() if len(own) == 1})


def with_fewest_cases(value: sp.Expr, region: Region) -> sp.Expr:
    """A continuous formula with only those comparisons that tell its different cases apart."""
    cases = cases_of(value := decided(value, region))
    gaps = {x: x.lhs - x.rhs for _, rule in cases for x in rule.atoms(sp.Rel)}
    atoms = list(sp.ordered({max(x, -x, key=sp.default_sort_key) for x in gaps.values()}))
    if len(atoms) > _MOST_COMPARISONS or value.has(sp.Eq, sp.Ne):
        return value
    cells = [(dict[sp.Expr, int](), region)]
    for atom in atoms:
        cells = [
            (own | {atom: k}, part.where(atom, k))
            for own, part in cells
            for k in (-1, 1)
            if k in part.signs(atom)
        ]

    def chosen(sides: Mapping[sp.Expr, int]) -> sp.Expr:
        known = {x: x.func(sides.get(gap) or -sides[-gap], 0) for x, gap in gaps.items()}
        return next(x for x, rule in cases if rule.xreplace(known))

    table = [(sides, chosen(sides)) for sides, _ in cells]
    for atom in atoms[::-1]:
        rest = [x for x in atoms if x != atom]
        pairs = combinations(table, 2)
        if all(any(a[k] != b[k] for k in rest) or _same(x, y) for (a, x), (b, y) in pairs):
            atoms = rest

    def tree(rows: list[tuple[dict[sp.Expr, int], sp.Expr]], left: list[sp.Expr]) -> sp.Expr:
        if all(_same(x, rows[0][1]) for _, x in rows):
            return rows[0][1]
        below, above = ([row for row in rows if row[0][left[0]] == k] for k in (-1, 1))
        if not below or not above:
            return tree(rows, left[1:])
        # The cases are nested, as a later comparison may have a value only on one side.
        first, second = (tree(own, left[1:]) for own in (below, above))
        return sp.Piecewise((first, relation(left[0], {-1, 0})), (second, True))

    return tree(table, atoms)
