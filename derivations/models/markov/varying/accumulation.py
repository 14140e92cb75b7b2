"""The integral of a rate over time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise, product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from markopula.codegen.errors import MarkopulaError

from ....laws.law import TIME
from ....symbolic.balls.cuts import Switch, explicit_zero, slope_between_cuts, switches, with_cases
from ....symbolic.balls.evaluation import evaluate, holds
from ....symbolic.exact.integrals import unit_integral
from ....symbolic.exact.quadrature import Quadrature

_HIGHEST_DEGREE = 100
# The times at which a rate is tried for a negative value.
_TRIED = [sp.Rational(7, 5) ** k for k in range(-12, 28)]
# The slopes above which a function's argument counts as steep. Below the first, the function
# changes over weeks, which a quadrature resolves. A trigonometric argument has a higher limit, as
# it rises for only part of each period, and each period takes several cuts.
_STEEP, _STEEP_WAVE = 30, 500
_BESIDE = sp.Rational(1, 2**30)
_UNSCALED = TrigonometricFunction, sp.Piecewise, sp.floor, sp.ceiling, sp.log


class Accumulated(Quadrature):
    """The integral of a user's rate, to a finite time or infinity. `doit` seeks a closed form."""

    def __new__(cls, function: sp.Lambda, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        return (
            total(function(TIME + start))
            if end is sp.oo
            else super().__new__(cls, function, start, end)
        )

    def doit(self, **hints: Any) -> sp.Expr:
        found = self if super().own_switches() else self.as_integral().doit(**hints)
        return self if found.has(sp.Integral) else found

    def own_switches(self, only_jumps: bool = False) -> list[Switch]:
        cases = super().own_switches(only_jumps)
        return cases if only_jumps else _with_smooth_cuts(self.args[0], tuple(cases))


@lru_cache(maxsize=256)
def _with_smooth_cuts(function: sp.Lambda, cases: tuple[Switch, ...]) -> list[Switch]:
    """The `cases` of a rate, with further cuts where a smooth rate may have a narrow peak.

    Such a peak lies where a steep argument crosses 0 or turns. A condition is also cut where it
    turns, since it has at most one zero between two turning points.
    """
    (t,), rate = function.variables, function.expr

    def zeros(value: sp.Expr) -> Sequence[Switch]:
        keeps_sign = value.is_nonnegative or value.is_nonpositive or not value.has(t)
        return () if keeps_sign else switches(sp.sign(value, evaluate=False))

    def turns(value: sp.Expr) -> list[Switch]:
        """Cuts on both sides of each turning point, so that compiled code ends a piece there."""
        slope = slope_between_cuts(value, t)
        return [x for side in (-1, 1) for x in zeros(slope.xreplace({t: t * (1 + side * _BESIDE)}))]

    found: list[Switch] = []
    for case in cases:
        is_plain = case.is_periodic or case.value.has(TrigonometricFunction)
        found += [case] if is_plain else [*zeros(slope_between_cuts(case.value, t)), case]
    for node in dict.fromkeys(sp.postorder_traversal(rate)):
        if node.is_Pow:
            inner = (
                [node.exp, node.exp * node.base]
                if not node.is_polynomial(t) or node.exp > 20
                else []
            )
        else:
            is_smooth = isinstance(node, sp.Function) and not isinstance(node, _UNSCALED)
            inner = list(node.args) if is_smooth else []
        for value in (x for x in inner if x.has(t) and _is_steep(x, t)):
            found += [*turns(value), *zeros(value)]
    return [x for x in dict.fromkeys(found) if x.value.has(t)]


def _is_steep(value: sp.Expr, t: sp.Symbol) -> bool:
    slope = slope_between_cuts(value, t)
    least = _STEEP_WAVE if value.has(TrigonometricFunction) else _STEEP
    return any(abs(x) > least for x in _tried(slope, t, _TRIED[:26]))


def _tried(value: sp.Expr, t: sp.Symbol, times: Sequence[sp.Expr]) -> Iterator[sp.Expr]:
    """Trial values at these times, with all parameters small, and then with each one large."""
    small = dict.fromkeys(value.free_symbols - {t}, sp.Rational(1, 64))
    for at, time in product([small, *(small | {x: sp.Integer(64)} for x in small)], times):
        with suppress(MarkopulaError):
            yield evaluate(value, 2, at | {t: time}, floor=-100)


def accumulated(rate: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """The integral of a rate from 0 to `TIME`, in stretches between the dates that it names.

    It is closed on each stretch where the rate is a polynomial. `time` names the variable.
    """
    if rate.has(AppliedUndef):
        return sp.Integral(rate.xreplace({TIME: time}), (time, 0, TIME))
    rate, own = with_cases(rate), sp.Dummy(time.name, positive=True)
    dates = sorted({*dates_in(rate)})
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
    if any(x < -1e-29 for x in _tried(rate, TIME, times)):
        return sp.Piecewise((sp.nan, sp.Min(rate, change) < 0), (change, True))
    return change


def dates_in(rate: sp.Expr) -> list[sp.Expr]:
    """The positive numerical times at which a condition of the rate, linear in time, switches."""
    zeros = (explicit_zero(x, TIME) for x in switches(rate))
    return [x for x in zeros if x is not None and x.is_number and x.is_positive]


def _between(rate: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """The rate between two neighbouring dates, with its constant conditions decided."""
    inside = {TIME: start + 1 if end is sp.oo else (start + end) / 2}

    def is_fixed(x: sp.Basic) -> bool:
        is_in_time = x.is_Relational and x.free_symbols == {TIME}
        return bool(is_in_time and explicit_zero(Switch(x.lhs - x.rhs), TIME) is not None)

    return rate.replace(is_fixed, lambda x: sp.S(holds(x, inside)))


def total(rate: sp.Expr) -> sp.Expr:
    """A rate's integral over all time, taken as infinite unless it falls far faster than 1/t."""
    if rate == 0:
        return rate
    if rate.is_polynomial(TIME) or rate.has(AppliedUndef):
        return sp.oo
    # The trial times may miss a periodic window, so bound the rate by the sum of its cases.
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
    cuts = _with_smooth_cuts(sp.Lambda(TIME, rate), ())
    function = sp.Lambda(w, rate.xreplace({TIME: w / (1 - w)}) / (1 - w) ** 2)
    return Accumulated(function, sp.S.Zero, sp.S.One) if cuts else unit_integral(function.expr, w)
