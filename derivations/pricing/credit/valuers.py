"""Values of payments that depend on the number of defaults: exact on a chain, or by quadrature."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Protocol, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError

from ...models.markov.base import Markovian, Period
from ..varying import valuation_by_periods
from .panels import Rule, adapted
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
    model: Underlying, rate: sp.Expr, dates: Sequence[sp.Expr], has_symbols: bool
) -> Valuer:
    """Formulas where the model has them, unless they would be long and hold only numbers."""
    is_exact = isinstance(model, Markovian) and (has_symbols or not model.is_large)
    if is_exact and (periods := cast(Markovian, model).counting_periods()):
        return ExactValuer(periods, rate)
    return NumericValuer(model, rate, dates)


class ExactValuer:
    def __init__(self, periods: Sequence[Period], rate: sp.Expr) -> None:
        self._periods, self._valuation = periods, valuation_by_periods(periods, rate)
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

    def __init__(self, model: Underlying, rate: sp.Expr, dates: Sequence[sp.Expr]) -> None:
        if not all(x.is_number for x in (rate, *dates)):
            raise ModelError(
                "this model is priced with numbers; give the rate and the maturity values"
            )
        self._model, self._rate, self._dates = model, float(rate), np.array(dates, dtype=np.float64)

    @cached_property
    def _laws(self) -> tuple[Rule, Array]:
        """The law of the count at the nodes, whose weights are discounted, and at the dates."""
        model, end = self._model, self._dates[-1]
        # Panels shrink towards 0, where a law may start like a fractional power of the time, and
        # towards each date from which a chain may have fast rates.
        starts = [0, *model.knots] if isinstance(model, Markovian) else [0]
        shrinking = np.add.outer(starts, min(end, 0.25) / 4.0 ** np.arange(1, 7))
        cuts = [*self._dates, *np.arange(0, end, 0.25), *shrinking.flat, *model.knots]
        edges = np.unique([x for x in cuts if x <= end])
        rule, at_edges = adapted(lambda times: _count_law(model, tuple(times)), edges)
        discounted = Rule(rule.nodes, rule.weights * np.exp(-self._rate * rule.nodes), rule.values)
        return discounted, at_edges[np.searchsorted(edges, self._dates)]

    def _means(self, amounts: ByCount) -> tuple[Array, Array]:
        """The expected amount at the nodes and at the dates."""
        (rule, at_dates), values = self._laws, _floats(amounts)
        return rule.values @ values, at_dates @ values

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        return sp.Float(_count_law(self._model, (*_floats([date]),))[0] @ _floats(amounts))

    def on_dates(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        values = self._means(amounts)[1] * np.exp(-self._rate * self._dates)
        return sp.Float(np.diff(self._dates) @ values[1:])

    def continuous(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        return sp.Float(self._laws[0].weights @ self._means(amounts)[0])

    def increments(self, amounts: ByCount, end: sp.Expr) -> sp.Expr:
        at_nodes, at_dates = self._means(amounts)
        last = at_dates[-1] * np.exp(-self._rate * self._dates[-1])
        return sp.Float(last - at_dates[0] + self._rate * self._laws[0].weights @ at_nodes)

    def accrued(self, amounts: ByCount, dates: Sequence[sp.Expr]) -> sp.Expr:
        at_nodes, at_dates = self._means(amounts)
        times, weights, _ = self._laws[0]
        period = np.searchsorted(self._dates, times)
        slope = 1 - self._rate * (times - self._dates[period - 1])
        return sp.Float((weights * slope) @ (at_nodes - at_dates[period]))


@lru_cache(maxsize=32)
def _count_law(model: Underlying, times: tuple[float, ...]) -> Array:
    """Remembered, because the tranches of one portfolio all need the same law."""
    return model.count_law(np.array(times))


def _floats(values: Sequence[sp.Expr]) -> Array:
    if not all(x.is_number for x in values):
        raise ModelError("this model is priced with numbers; give the contract's terms values")
    return np.array([float(x) for x in values])
