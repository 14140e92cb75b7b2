"""The engine that values payments in floats, from the law of a count, by integration by parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.lowering import Lowering
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Domain

from ..numerics import on_arrays
from .discount import Curve, DiscountFunction, Interest, NoFormulaError, as_curve
from .panels import adapted
from .valuer import ByCount, Counts

# A discount function's weight in the error estimate is this high, as its kinks affect every leg.
_KINK_WEIGHT = 100
# Panels are quarter-years up to the time `_EVEN`. After that, as when time counts in days, they
# grow geometrically by `_GROWTH`.
_EVEN, _GROWTH = 100, 1.01
END = sp.Dummy("T", positive=True)


@runtime_checkable
class Capped(Protocol):
    """Counts whose law is quicker to find if the high ones need not be told apart."""

    def _capped_law(self, times: Array, most: int) -> Array:
        """As `_count_law`, but the last column is for `most` or more."""


class InFloats:
    """A `Valuer` by quadrature, with short panels after the `starts`, where rates may be fast."""

    def __init__(
        self, counts: Counts, interest: Interest, dates: Sequence[sp.Expr], starts: Iterable[float]
    ) -> None:
        self._counts, self._curve, self._starts = counts, as_curve(interest), starts
        self._dates, self._laws = np.array(dates, dtype=np.float64), cache(self._integrated)

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        return sp.Float(_law(self._counts, (*_floats([date]),), None)[0] @ _floats(amounts))

    def on_dates(self, amounts: ByCount) -> sp.Expr:
        return self._value(Legs.on_dates, amounts)

    def continuous(self, amounts: ByCount) -> sp.Expr:
        return self._value(Legs.continuous, amounts)

    def increments(self, amounts: ByCount) -> sp.Expr:
        return self._value(Legs.increments, amounts)

    def premiums(self, amounts: ByCount) -> sp.Expr:
        return self._value(lambda legs, own: legs.on_dates(own) + legs.accrued(own), amounts)

    def _value(self, leg: Callable[[Legs, Amounts], float], amounts: ByCount) -> sp.Expr:
        values, most = _floats(amounts), None
        if isinstance(self._counts, Capped):
            most = int(np.flatnonzero(np.diff(values)).max(initial=0)) + 1
        legs, laws = self._laws(most)
        return sp.Float(leg(legs, Amounts(*(law @ values[: law.shape[1]] for law in laws))))

    def _integrated(self, most: int | None) -> tuple[Legs, Amounts]:
        """A quadrature, and the law of the count at its nodes and at the dates."""
        counts = self._counts
        return legs_for(
            self._curve,
            self._dates,
            lambda times: _law(counts, tuple(times), most),
            counts._knots,
            self._starts,
        )


@lru_cache(maxsize=32)
def _law(counts: Any, times: tuple[float, ...], most: int | None) -> Array:
    """The law of the count at the times, cached because a portfolio's tranches may share it."""
    at = np.array(times)
    return np.asarray(counts._count_law(at) if most is None else counts._capped_law(at, most))


def _floats(values: Sequence[sp.Expr]) -> Array:
    values = [x if isinstance(x, sp.Expr) else sp.S(x) for x in values]
    return np.array([x.p / x.q if x.is_Rational else float(x) for x in values])


class Amounts(NamedTuple):
    at_nodes: Array
    at_dates: Array


class Legs(NamedTuple):
    """A quadrature from the first date to the last. All is discounted to the first."""

    dates: Array
    factors: Array
    nodes: Array
    # The quadrature weights for an amount times the discount factor D, and against `-dD`.
    weights: Array
    falls: Array

    def on_dates(self, amounts: Amounts) -> float:
        """The value of the amount times each period's length, paid at the period's end."""
        return float(np.diff(self.dates) @ (amounts.at_dates * self.factors)[1:])

    def continuous(self, amounts: Amounts) -> float:
        return float(self.weights @ amounts.at_nodes)

    def increments(self, amounts: Amounts) -> float:
        """The value of each increase of the amount, paid when it happens."""
        at_nodes, at_dates = amounts
        return float(at_dates[-1] * self.factors[-1] - at_dates[0] + self.falls @ at_nodes)

    def accrued(self, amounts: Amounts) -> float:
        """The value of each decrease of the amount, times the time since the period began."""
        period = np.searchsorted(self.dates, self.nodes)
        weights = self.weights - self.falls * (self.nodes - self.dates[period - 1])
        return float(weights @ (amounts.at_nodes - amounts.at_dates[period]))


def legs_for(
    curve: Curve,
    dates: Array,
    amounts: Callable[[Array], Array],
    knots: Iterable[float] = (),
    starts: Iterable[float] = (),
) -> tuple[Legs, Amounts]:
    """A quadrature adapted to `amounts`, and their values at its nodes and at the dates.

    `amounts` gives a row for each time, and may have kinks at the `knots`. Panels shrink towards
    the first date, where a law may start like a fractional power of the time, and towards the
    `starts`, from which rates may be fast.
    """
    first, last = dates[0], dates[-1]
    growing = _EVEN * _GROWTH ** np.arange(np.log(max(last / _EVEN, 1)) / np.log(_GROWTH))
    regular = [*np.arange(first, min(last, first + _EVEN), 0.25), *first + growing]
    shrinking = np.add.outer([first, *starts], min(last - first, 0.25) / 4.0 ** np.arange(1, 7))
    cuts = [*dates, *regular, *shrinking.flat, *knots, *curve.knots]
    edges = np.unique([x for x in cuts if first <= x <= last])
    is_function = isinstance(curve, DiscountFunction)
    with np.errstate(over="ignore"):
        if not np.isfinite(factors := curve.factors(dates)).all():
            raise LimitError("the discount factor overflows; give the rate as a fraction a year")

    def with_curve(times: Array) -> Array:
        return np.column_stack([_KINK_WEIGHT * curve.factors(times), amounts(times)])

    rule, at_edges = adapted(with_curve if is_function else amounts, edges)
    own = slice(int(is_function), None)
    weights = rule.weights * curve.factors(rule.nodes), curve.falls(rule)
    legs = Legs(dates, factors / factors[0], rule.nodes, *(x / factors[0] for x in weights))
    return legs, Amounts(rule.values[:, own], at_edges[np.searchsorted(edges, dates), own])


def in_floats(total: sp.Expr, curve: Curve, now: float, end: float) -> float:
    """The value of payments whose expected `total` is a formula in the time `END` from now."""
    so_far = over_time(total)
    legs, found = legs_for(curve, np.array([now, end]), lambda t: so_far(t - now)[:, None])
    return legs.increments(Amounts(*(x[:, 0] for x in found)))


@lru_cache(maxsize=32)
@exclusive
def over_time(value: sp.Expr) -> Callable[[Array], Array]:
    """A formula in `END` as a function of an array, with a double's digits in absolute terms."""
    if value.free_symbols - {END}:
        raise NoFormulaError
    return on_arrays(
        lambda t: formula(Lowering({END: t}, any_sign=True).value(value)), Domain.TIME, floor=1
    )
