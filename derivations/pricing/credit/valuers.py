"""Values of payments that depend on the number of defaults: exact on a chain, or by quadrature."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Protocol, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError

from ...models.copula_model import CopulaModel
from ...models.interpolation import interpolated
from ...models.markov.base import Markovian, Period
from ...models.one_factor import OneFactor
from ..discount import Curve, DiscountFunction, Interest, as_curve
from ..legs import Amounts, Legs, legs_for
from ..on_curves import discounted
from ..varying import valuation_by_periods
from .underlying import Underlying

# An amount for each number of defaults.
ByCount = Sequence[sp.Expr]


class Valuer(Protocol):
    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        """The expected amount at a date, not discounted."""

    def on_dates(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        """At each date but the first, the amount times the length of the period before it."""

    def continuous(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        """The amount as a rate until `end`."""

    def increments(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        """Each increase of the amount, when it happens."""

    def accrued(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        """Each decrease of the amount, times the time since the last date."""


def valuer_for(
    model: Underlying, rate: Interest, dates: Sequence[sp.Expr], has_symbols: bool
) -> Valuer:
    """Formulas where the model has them, unless they would be long and hold only numbers."""
    is_exact = isinstance(model, Markovian) and (has_symbols or not model.is_large)
    is_exact &= not isinstance(rate, DiscountFunction)
    if is_exact and (periods := cast(Markovian, model).counting_periods()):
        return ExactValuer(periods, rate)
    return NumericValuer(model, rate, dates)


class ExactValuer:
    def __init__(self, periods: Sequence[Period], rate: Interest) -> None:
        self._periods, self._valuation = (
            periods,
            discounted(partial(valuation_by_periods, periods), rate),
        )
        self._counts = periods[0].process.counts

    def _by_state(self, amounts: ByCount) -> dict[int, sp.Expr]:
        return {i: amounts[count] for i, count in enumerate(self._counts)}

    def _changes(self, amounts: ByCount) -> dict[tuple[int, int], sp.Expr]:
        values = self._by_state(amounts)
        edges = (edge for _, process in self._periods for edge in process.graph.edges)
        return {(i, j): values[j] - values[i] for i, j in edges}

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        return valuation_by_periods(self._periods, sp.S.Zero).at_date(self._by_state(amounts), date)

    def on_dates(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(
            *(
                (b - a) * self._valuation.at_date(self._by_state(amounts), b)
                for a, b in pairwise(dates)
            )
        )

    def continuous(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        return self._valuation.while_in(self._by_state(amounts), end)

    def increments(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        return self._valuation.on_jumps(self._changes(amounts), end)

    def accrued(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        changes = self._changes(amounts)
        return -sp.Add(
            *(self._valuation.accruing_on_jumps(changes, *period) for period in pairwise(dates))
        )


class NumericValuer:
    """The same from the law of the count alone, after an integration by parts."""

    def __init__(self, model: Underlying, rate: Interest, dates: Sequence[sp.Expr]) -> None:
        if not all(isinstance(x, Curve) or x.is_number for x in (rate, *dates)):
            raise ModelError(
                "this model is priced with numbers; give the rate and the maturity values"
            )
        self._model, self._curve = model, as_curve(rate)
        self._dates, self._laws = np.array(dates, dtype=np.float64), cache(self._integrated)

    def _integrated(self, most: int) -> tuple[Legs, Amounts]:
        """A quadrature, and the law of the count at its nodes and at the dates."""
        model = self._model
        if model.free:
            raise ModelError("this model is priced with numbers; give its parameters values")
        starts = model.knots if isinstance(model, Markovian) else ()
        return legs_for(
            self._curve,
            self._dates,
            lambda t: _count_law(model, tuple(t), most),
            model.knots,
            starts,
        )

    def _value(self, leg: Callable[[Legs, Amounts], float], amounts: ByCount) -> sp.Expr:
        values, most = _floats(amounts), len(amounts) - 1
        if isinstance(self._model, CopulaModel | OneFactor):
            most = int(np.flatnonzero(np.diff(values)).max(initial=0)) + 1
        legs, laws = self._laws(most)
        return sp.Float(leg(legs, Amounts(*(law @ values[: most + 1] for law in laws))))

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        law = _count_law(self._model, (*_floats([date]),), len(amounts) - 1)
        return sp.Float(law[0] @ _floats(amounts))

    def on_dates(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        return self._value(Legs.on_dates, amounts)

    def continuous(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        return self._value(Legs.continuous, amounts)

    def increments(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        return self._value(Legs.increments, amounts)

    def accrued(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        return self._value(Legs.accrued, amounts)


@lru_cache(maxsize=32)
def _count_law(model: Underlying, times: tuple[float, ...], most: int) -> Array:
    """The last column is for `most` defaults or more. Factor and copula models gain by fewer.

    It is remembered, because the tranches of one portfolio may all need the same law.
    """
    if isinstance(model, OneFactor):
        return interpolated(partial(model.count_law, most=most), np.array(times), model.knots)
    if isinstance(model, CopulaModel):
        return model.count_law(np.array(times), most)
    return model.count_law(np.array(times))


def _floats(values: Sequence[sp.Expr]) -> Array:
    if not all(x.is_number for x in values):
        raise ModelError("this model is priced with numbers; give the contract's terms values")
    return np.array([x.p / x.q if x.is_Rational else float(x) for x in values])
