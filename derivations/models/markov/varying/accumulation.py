"""The integral of a rate over time."""

from contextlib import suppress
from itertools import pairwise, product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from markopula.codegen.errors import MarkopulaError

from ....laws.base import TIME
from ....symbolic.cuts import Switch, explicit_zero, switches, with_cases
from ....symbolic.evaluation import evaluate, holds
from ....symbolic.quadrature import Quadrature, unit_integral

_HIGHEST_DEGREE = 100
# The times at which a rate is tried for a negative value.
_TRIED = [sp.Rational(7, 5) ** k for k in range(-12, 28)]


class Accumulated(Quadrature):
    """The integral of a user's rate. It may run for ever, and `doit` asks SymPy for its form."""

    def __new__(cls, function: sp.Lambda, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        return (
            total(function(TIME + start))
            if end is sp.oo
            else super().__new__(cls, function, start, end)
        )

    def doit(self, **hints: Any) -> sp.Expr:
        found = self if self.own_switches() else self.as_integral().doit(**hints)
        return self if found.has(sp.Integral) else found


def accumulated(rate: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """The integral of a rate from 0 to `TIME`, in stretches between the dates that it names.

    It is closed on each stretch where the rate is a polynomial. `time` names the variable.
    """
    if rate.has(AppliedUndef):
        return sp.Integral(rate.xreplace({TIME: time}), (time, 0, TIME))
    rate, own = with_cases(rate), sp.Dummy(time.name, positive=True)
    # A square in an exponent or a divisor may make a narrow peak, at the zero of its base.
    squares = (x.base for x in rate.atoms(sp.Pow) if x.exp.is_even and not rate.is_polynomial(TIME))
    dates = sorted({*dates_in(rate), *(x for base in squares for x in dates_in(sp.Abs(base)))})
    cases, before = [], sp.S.Zero
    for start, end in pairwise([sp.S.Zero, *dates, sp.oo]):
        here = _between(rate, start, end)
        if here.is_polynomial(TIME) and all(
            x.exp <= _HIGHEST_DEGREE for x in here.atoms(sp.Pow) if x.has(TIME)
        ):
            shifted = sp.Poly(here.xreplace({TIME: start + own}), own)
            since = shifted.integrate().as_expr().xreplace({own: TIME - start})
        else:
            since = Accumulated(sp.Lambda(own, here.xreplace({TIME: own})), start, TIME)
        cases.append((before + since, end > TIME))
        before += since.xreplace({TIME: end}) if end.is_finite else 0
    return sp.Piecewise(*cases)


def while_valid(change: sp.Expr) -> sp.Expr:
    """The integral of a rate, with no value where it or the rate is negative."""
    rate = change.diff(TIME)
    if change.has(sp.nan, AppliedUndef) or rate.is_nonnegative:
        return change
    times = [*_TRIED, *((a + b) / 2 for a, b in pairwise(sorted(dates_in(rate))))]
    small = dict.fromkeys(rate.free_symbols - {TIME}, sp.Rational(1, 64))
    for at, t in product([small, *(small | {x: sp.Integer(64)} for x in small)], times):
        with suppress(MarkopulaError):
            if evaluate(rate, 2, at | {TIME: t}, floor=-100) < -1e-29:
                return sp.Piecewise((sp.nan, sp.Min(rate, change) < 0), (change, True))
    return change


def dates_in(rate: sp.Expr) -> list[sp.Expr]:
    """The times, as far as they are numbers, at which a condition that is linear in time acts."""
    zeros = (explicit_zero(x, TIME) for x in switches(rate))
    return [x for x in zeros if x is not None and x.is_number and x.is_positive]


def _between(rate: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """The rate with the conditions decided that cannot change between two neighbouring dates."""
    inside = {TIME: start + 1 if end is sp.oo else (start + end) / 2}

    def is_fixed(x: sp.Basic) -> bool:
        is_in_time = x.is_Relational and x.free_symbols == {TIME}
        return bool(is_in_time and explicit_zero(Switch(x.lhs - x.rhs), TIME) is not None)

    return rate.replace(is_fixed, lambda x: sp.S(holds(x, inside)))


def total(rate: sp.Expr) -> sp.Expr:
    """The integral of a rate over all time, if it falls much faster than 1 / t."""
    if rate == 0:
        return rate
    if rate.is_polynomial(TIME) or rate.has(AppliedUndef):
        return sp.oo
    # The times that are tried may miss a window that comes again and again.
    most = rate
    if any(x.is_periodic for x in switches(rate)):
        most = rate.replace(sp.Piecewise, lambda *cases: sp.Add(*(abs(x) for x, _ in cases)))
    for size, t in product((sp.Rational(1, 64), sp.Integer(64)), (10**40 + 1, 10**41 + 3)):
        at = dict.fromkeys(rate.free_symbols, size) | {TIME: sp.Integer(t)}
        try:
            if abs(evaluate(most * TIME, 2, at, floor=-100)) > 1e-19:
                return sp.oo
        except MarkopulaError:
            return sp.oo
    w = sp.Dummy("w", positive=True)
    return unit_integral(rate.xreplace({TIME: w / (1 - w)}) / (1 - w) ** 2, w)
