"""Values under a discount curve, from those at constant rates."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.accuracy.marks import formula
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import variable
from markopula.codegen.lowering import Lowering
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Domain, Program

from ..models.markov.process import Weights
from ..symbolic.formulas import time_within
from .discount import IN_NUMBERS, Curve, Interest, ZeroCurve
from .legs import Amounts, legs_for
from .valuation import OnJumps

# From a constant rate and a time to the value of the payments until then.
Paid = Callable[[sp.Expr, sp.Expr], sp.Expr]
END = sp.Dummy("T", positive=True)


def present_value(
    paid: Paid,
    interest: Interest,
    end: sp.Expr,
    now: sp.Expr = sp.S.Zero,
    start: sp.Expr = sp.S.Zero,
) -> sp.Expr:
    """At the time `now`, from which the others count, of the payments from `start` to `end`."""
    if not isinstance(interest, Curve):
        return paid(interest, end)
    if not isinstance(interest, ZeroCurve):
        if not (now.is_number and end.is_number):
            raise ModelError(IN_NUMBERS)
        return sp.Float(in_floats(paid(sp.S.Zero, END), interest, float(now), float(now + end)))
    terms = []
    for first, last, forward in interest.pieces:
        low, high = (first + time_within(now + x, first, last) - now for x in (start, end))
        if low != high:
            # On this piece, the discount factor is a multiple of that of its forward rate.
            scale = interest.factor(first) / interest.factor(now) * sp.exp(forward * (first - now))
            terms.append(
                scale * (paid(forward, high) - (paid(forward, low) if low != start else 0))
            )
    return sp.Add(*terms)


def in_floats(total: sp.Expr, curve: Curve, now: float, end: float) -> float:
    """The value of payments whose expected `total` is a formula in the time `END` from now."""
    so_far = on_arrays(total)
    legs, found = legs_for(curve, np.array([now, end]), lambda t: so_far(t - now)[:, None])
    return legs.increments(Amounts(*(x[:, 0] for x in found)))


@lru_cache(maxsize=32)
@exclusive
def on_arrays(value: sp.Expr) -> Callable[[Array], Array]:
    """A formula in `END`, right to a double's digits in absolute terms."""
    if value.free_symbols - {END}:
        raise ModelError(IN_NUMBERS)
    t = variable("t")
    node = formula(Lowering({END: t}, any_sign=True).value(value))
    made = function("value", "An expected amount.", Domain.TIME, (t,), node, floor=1)
    return Compiled(Program("For a price.", [made]), "numpy").value  # type: ignore[no-any-return]


class CurveValuation:
    """As `Valuation`, at the time `now`. `at_rate` gives that for a constant rate."""

    def __init__(self, at_rate: Callable[[sp.Expr], Any], curve: Curve, now: sp.Expr) -> None:
        self._at_rate, self._curve, self._now = cache(at_rate), curve, now

    def _value(self, method: str, *arguments: Any, start: sp.Expr = sp.S.Zero) -> sp.Expr:
        def paid(rate: sp.Expr, end: sp.Expr) -> sp.Expr:
            return getattr(self._at_rate(rate), method)(*arguments[:-1], end)

        return present_value(paid, self._curve, arguments[-1], self._now, start)

    def at_date(self, amounts: Weights, date: sp.Expr) -> sp.Expr:
        factor = self._curve.factor(self._now + date) / self._curve.factor(self._now)
        return factor * self._at_rate(sp.S.Zero).at_date(amounts, date)

    def while_in(self, rates: Weights, end: sp.Expr) -> sp.Expr:
        return self._value("while_in", rates, end)

    def on_jumps(self, amounts: OnJumps, end: sp.Expr) -> sp.Expr:
        return self._value("on_jumps", amounts, end)

    def accruing_on_jumps(self, amounts: OnJumps, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        return self._value("accruing_on_jumps", amounts, start, end, start=start)


def discounted(
    at_rate: Callable[[sp.Expr], Any], interest: Interest, now: sp.Expr = sp.S.Zero
) -> Any:
    """The valuation under any interest."""
    if isinstance(interest, Curve):
        return CurveValuation(at_rate, interest, now)
    return at_rate(interest)
