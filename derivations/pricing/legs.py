"""Present values in floats, from an expected amount over time, by integration by parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError

from .discount import Curve, DiscountFunction
from .panels import adapted

# A kink in a discount function touches every leg at once, so it counts so many times.
_KINK_WEIGHT = 100
# Panels are quarters for so long. Later, as where time counts in days, each is a little longer.
_EVEN, _GROWTH = 100, 1.01


class Amounts(NamedTuple):
    at_nodes: Array
    at_dates: Array


class Legs(NamedTuple):
    """A quadrature from the first date to the last. All is discounted to the first."""

    dates: Array
    factors: Array
    nodes: Array
    # For the integrals of an amount times the discount factor, and times its fall.
    weights: Array
    falls: Array

    def on_dates(self, amounts: Amounts) -> float:
        """At each date but the first, the amount times the length of the period before it."""
        return float(np.diff(self.dates) @ (amounts.at_dates * self.factors)[1:])

    def continuous(self, amounts: Amounts) -> float:
        return float(self.weights @ amounts.at_nodes)

    def increments(self, amounts: Amounts) -> float:
        """Each increase of the amount, when it happens."""
        at_nodes, at_dates = amounts
        return float(at_dates[-1] * self.factors[-1] - at_dates[0] + self.falls @ at_nodes)

    def accrued(self, amounts: Amounts) -> float:
        """Each decrease of the amount, times the time since the last date."""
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
    """A quadrature that suits `amounts`, which give a row for each time, with its rows.

    They may have a kink at the `knots`. Panels shrink towards the first date, where a law may start
    like a fractional power of the time, and towards the `starts`, from which rates may be fast.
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
