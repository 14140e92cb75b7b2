"""The hooks by which SymPy's `limit` and `series` take our functions, and formulas with cases."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sympy as sp

from markopula.codegen.storing import stored

from .algebra.cases import NoResultError, Region, by_cases, cases_of, in_each_case, is_tie
from .algebra.shortening import shortened
from .balls.cuts import with_cases
from .balls.evaluation import Enclosed
from .expansion import CancelledError, Expander, with_enough_terms
from .ranges import assumed_range

_MOST_CASES = 16
_X = sp.Dummy("x", positive=True)
# The factor of the terms that an expansion leaves out. A limit that needs them holds it.
_UNKNOWN = sp.Dummy("unknown", real=True)


def _near_zero(
    value: sp.Expr,
    x: sp.Symbol,
    at: sp.Expr,
    compute: Callable[[Expander, sp.Expr], sp.Expr],
    *orders: int,
) -> sp.Expr:
    """A result from the expansion of the value, as x is `at` a function of `_X` that falls to 0."""
    own, failed = with_cases(value.xreplace({x: at})), sp.Dummy()
    region = Region.of({y: assumed_range(y) for y in own.free_symbols - {_X}})
    for part in own.atoms(Expandable):
        for bound in (y for y in part.positive_parts() if not y.has(_X)):
            region = region.where(bound, 1)

    def in_case(formula: sp.Expr, region: Region) -> sp.Expr:
        return with_enough_terms(lambda own: compute(own, formula), _X, region, orders)

    with suppress(NoResultError):
        found = by_cases(in_case, own, region, lambda _: failed, _MOST_CASES, only_at_ties=True)
        if all(y is not sp.nan or is_tie(rule) for y, rule in cases_of(found)):
            return in_each_case(lambda y: sp.nan if y == failed else y, found)
    raise sp.PoleError(f"no expansion of this {type(value).__name__} was found")


class Hooks:
    """SymPy's hooks for a leading term, a series and a limit at infinity, from our expansions."""

    def _eval_is_meromorphic(self, x: sp.Symbol, point: sp.Expr) -> None:
        """Leave that open, so that SymPy asks for the leading term."""

    def _eval_as_leading_term(self, x: sp.Symbol, logx: Any = None, cdir: int = 0) -> sp.Expr:
        def first(expander: Expander, formula: sp.Expr) -> sp.Expr:
            if not any(whole := expander.of(formula)):
                return sp.S.Zero
            coefficient, scale, _ = expander.leading(whole)
            return expander.written({scale: coefficient})

        side = -1 if cdir == -1 else 1
        return _in_x(_near_zero(self, x, side * _X, first, 1, 2, 3, 5), side * x, logx)

    def _eval_nseries(self, x: sp.Symbol, n: Any, logx: Any = None, cdir: int = 0) -> sp.Expr:
        is_exact = True

        def terms(expander: Expander, formula: sp.Expr) -> sp.Expr:
            nonlocal is_exact
            # The rest may hold logarithms, as in SymPy's own series.
            whole = expander.of(formula)
            if any(key == 1 and not k.is_number for s in whole.rest for key, k in s):
                # There would be a case for each number of terms that such a power may need.
                raise NoResultError
            kept, rest = ([s for s in own if expander.exceeds(s, n)] for own in whole)
            if rest:
                raise CancelledError
            is_exact &= not whole.rest and len(kept) == len(whole.terms)
            return expander.written({scale: shortened(whole.terms[scale]) for scale in kept})

        side, least = -1 if cdir == -1 else 1, max(int(sp.ceiling(n)), 1)
        found = _near_zero(self, x, side * _X, terms, *(least + k for k in (0, 1, 2, 4, least + 5)))
        return _in_x(found, side * x, logx) + (0 if is_exact else sp.Order(x**n, x))

    def _eval_rewrite_as_tractable(self: Any, *_: Any, limitvar: Any = None, **__: Any) -> Any:
        def terms(expander: Expander, formula: sp.Expr) -> sp.Expr:
            whole = expander.of(formula)
            if len(whole.terms) < 2 and whole.rest and expander.order < 4:
                raise CancelledError
            return expander.written(whole.terms) + expander.written(
                dict.fromkeys(whole.rest, _UNKNOWN)
            )

        if limitvar is None or limitvar not in self.free_symbols:
            return None
        # After a PoleError, SymPy would go on to take the limits of the arguments.
        try:
            found = _near_zero(self, limitvar, 1 / _X, terms, 3, 4)
        except sp.PoleError as error:
            raise NotImplementedError(str(error)) from None
        if isinstance(found, sp.Piecewise):
            raise NotImplementedError("the limit depends on other symbols; give them numbers")
        return found.xreplace({_X: 1 / limitvar})


def _in_x(value: sp.Expr, x: sp.Expr, logx: sp.Expr | None) -> sp.Expr:
    return value.xreplace({sp.log(_X): logx} if logx and x.is_Symbol else {}).xreplace({_X: x})


class Expandable(Hooks, Enclosed):
    """An exact function with limits and series. A subclass gives `expanded(expander)`."""

    def positive_parts(self) -> tuple[sp.Expr, ...]:
        """The quantities that are positive wherever the function has a value."""
        return ()


class Piecewise(Hooks, sp.Piecewise):  # type: ignore[misc]
    """SymPy's `Piecewise`, with the limits and series of the case that holds near the point."""

    __hash__ = sp.Piecewise.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, sp.Piecewise) and self.args == other.args

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> sp.Expr:
        """Substitute. After a shift the conditions stay open, whatever the symbol's assumptions.

        For a limit from the left, SymPy shifts a positive symbol and then takes it to be negative.
        """
        if not (old.is_Symbol and isinstance(new, sp.Expr) and (new - old).is_number):
            return super()._eval_subs(old, new)
        signed = sp.Dummy(real=True)
        cases = [
            (x._subs(old, new), rule.xreplace({old: signed + new - old})) for x, rule in self.args
        ]
        with sp.evaluate(False):
            return self.func(*((x, rule.xreplace({signed: old})) for x, rule in cases))


stored(Piecewise, "Cases")


def with_limits(value: sp.Expr) -> sp.Expr:
    """The value with its cases as our `Piecewise`."""
    if isinstance(value, Enclosed) or not value.free_symbols or not value.has(sp.Piecewise):
        return value
    if isinstance(value, sp.Piecewise):
        return Piecewise(*((with_limits(x), rule) for x, rule in value.args), evaluate=False)
    return value.func(*map(with_limits, value.args))
