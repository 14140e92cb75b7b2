"""Signs over a region of the parameters, and results that have a case for each sign that matters.

What is claimed here is proved. Where no proof is found, a sign counts as possible.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import sympy as sp

from ..balls.evaluation import sign_of_number
from .normal_forms import tidy

Change = dict[sp.Symbol, sp.Expr]
_ANY = frozenset({-1, 0, 1})
_MOST_INEQUALITIES, _MOST_ATTEMPTS = 400, 80


class Bound(NamedTuple):
    """The inequality `value > 0` if `is_strict`, and otherwise `value >= 0`."""

    value: sp.Expr
    is_strict: bool


@dataclass(frozen=True)
class Region:
    """The values of the parameters that meet some bounds, and make some quantities not 0."""

    bounds: frozenset[Bound] = frozenset()
    nonzero: frozenset[sp.Expr] = frozenset()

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
        return Region(frozenset(Bound(x.value, True) for x in self.bounds), self.nonzero)

    def where(self, value: sp.Expr, *allowed: int) -> Region:
        """The part of the region in which the value has one of the `allowed` signs."""
        fresh = {Bound(-side * value, 0 not in allowed) for side in (1, -1) if side not in allowed}
        apart = {value, -value} if 0 not in allowed else set()
        return Region(self.bounds | fresh, self.nonzero | apart)

    def substituted(self, change: Change) -> Region:
        bounds = (Bound(value.xreplace(change), is_strict) for value, is_strict in self.bounds)
        return Region(frozenset(bounds), frozenset(x.xreplace(change) for x in self.nonzero))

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
    if factor.is_Add and len(factor.args) == 2 and any(map(_is_transcendental, factor.args)):
        for high, low in (factor.args, factor.args[::-1]):
            parts = (x.as_base_exp()[0] for x in sp.Mul.make_args(high) + sp.Mul.make_args(-low))
            if all(region.signs(x) == {1} for x in parts):
                return _logarithm(high) - _logarithm(-low)
    return factor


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
    if factor.is_number or isinstance(factor, sp.exp) or (factor.is_Symbol and factor.is_positive):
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
    return found - {0} if factor in region.nonzero else found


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
) -> sp.Expr:
    """The result of `compute`, with a case wherever it asks for a sign that the region leaves open.

    In the case that a quantity is 0, `compute` runs again with that put into the formula. A case in
    which it gives up, or which comes after too many others, holds `unknown(formula)`.
    """
    attempts = count()

    def result(formula: sp.Expr, region: Region) -> sp.Expr:
        if formula.has(sp.nan, sp.zoo):
            return sp.nan
        try:
            if next(attempts) < _MOST_ATTEMPTS:
                return compute(formula, region)
        except _OpenSignError as question:
            return split(formula, region, *question.args)
        except NoResultError:
            pass
        return unknown(formula)

    def split(formula: sp.Expr, region: Region, value: sp.Expr, is_signed: bool) -> sp.Expr:
        possible = region.signs(value)
        kinds: list[tuple[int, ...]] = [(1,), (-1,)] if is_signed else [(1, -1)]
        sides = {k: result(formula, region.where(value, *k)) for k in kinds if possible & {*k}}
        change, tie = solved_for_one(value, region), []
        if 0 in possible and change is None:
            tie = [(unknown(formula), relation(value, {0}))]
        elif 0 in possible and change and not (there := region.substituted(change)).is_empty:
            own = result(formula.xreplace(change), there)
            kind = next((k for k, x in sides.items() if _same(x.xreplace(change), own)), None)
            tie = [] if kind else [(own, relation(value, {0}))]
            sides = {(*k, 0) if k == kind else k: x for k, x in sides.items()}
        *first, (last, _) = ((x, relation(value, set(kind))) for kind, x in sides.items())
        cases = (*tie, *first, (last, sp.true))
        return sp.Piecewise(*((x, rule & own) for y, rule in cases for x, own in cases_of(y)))

    return result(formula, region)


def cases_of(value: sp.Expr) -> Sequence[tuple[sp.Expr, sp.Basic]]:
    """The value's outermost cases. SymPy's folding would also lift cases out of a limit."""
    return list(value.args) if isinstance(value, sp.Piecewise) else [(value, sp.true)]


def in_each_case(function: Callable[[sp.Expr], sp.Expr], value: sp.Expr) -> sp.Expr:
    return sp.Piecewise(*((function(x), condition) for x, condition in cases_of(value)))


def _same(first: sp.Expr, second: sp.Expr) -> bool:
    return bool(first == second or (first.is_finite and tidy(first - second) == 0))


def relation(value: sp.Expr, allowed: set[int]) -> sp.Basic:
    """The condition that a value has one of these signs, with no minus sign on either side."""
    left, right = sp.sift(sp.Add.make_args(value), lambda x: not x.could_extract_minus_sign(), True)
    kind = "!=" if allowed >= {1, -1} else "".join("=><"[x] for x in (1, -1, 0) if x in allowed)
    found = sp.Rel(sp.Add(*left), -sp.Add(*right), "==" if kind == "=" else kind)
    return found.canonical if found.is_Relational else found
