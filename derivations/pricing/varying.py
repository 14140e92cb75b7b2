"""The value of cash flows on a chain whose rates change with time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ..laws.base import TIME
from ..models.markov.base import Period
from ..models.markov.process import Weights
from ..models.markov.varying.schedule import Schedule, merged_exponentials
from ..symbolic.formulas import time_within
from ..symbolic.quadrature import Quadrature
from .valuation import OnJumps, Valuation


def valuation_by_periods(
    periods: Sequence[Period], rate: sp.Expr
) -> "Valuation | PiecewiseValuation":
    return PiecewiseValuation(periods, rate) if periods[1:] else Valuation(periods[0].process, rate)


class _Part(NamedTuple):
    """The paths that begin a period in one state, with their discounted probability."""

    start: sp.Expr
    end: sp.Expr
    weight: sp.Expr
    valuation: Valuation


class PiecewiseValuation:
    """As `Valuation`, period by period."""

    def __init__(self, periods: Sequence[Period], rate: sp.Expr) -> None:
        self._parts: list[_Part] = []
        weights, ends = dict(periods[0].process.start), [*(x.start for x in periods[1:]), sp.oo]
        for (start, process), end in zip(periods, ends, strict=True):
            own = {i: Valuation(process, rate, state=i) for i in weights}
            self._parts += [_Part(start, end, weights[i], own[i]) for i in weights]
            reached = sorted(process.reachable(weights)) if end is not sp.oo else []
            weights = {
                j: sp.Add(
                    *(w * own[i].at_date({j: sp.S.One}, end - start) for i, w in weights.items())
                )
                for j in reached
            }

    def at_date(self, amounts: Weights, date: sp.Expr) -> sp.Expr:
        terms = (
            sp.Piecewise(
                (x.weight * x.valuation.at_date(amounts, date - x.start), holds), (0, True)
            )
            for x in self._parts
            if (holds := sp.And(x.start <= date, date < x.end)) != sp.false
        )
        return sp.Add(*terms)

    def while_in(self, rates: Weights, end: sp.Expr) -> sp.Expr:
        return sp.Add(
            *(x.weight * x.valuation.while_in(rates, span) for x, span in self._until(end))
        )

    def on_jumps(self, amounts: OnJumps, end: sp.Expr) -> sp.Expr:
        return sp.Add(
            *(x.weight * x.valuation.on_jumps(amounts, span) for x, span in self._until(end))
        )

    def accruing_on_jumps(self, amounts: OnJumps, start: sp.Expr, end: sp.Expr) -> sp.Expr:
        terms = []
        for part, last in self._until(end):
            if (first := time_within(start, part.start, part.end)) != last:
                own, before = part.valuation, part.start + first - start
                paid = own.on_jumps(amounts, last) - own.on_jumps(amounts, first)
                terms.append(
                    part.weight * (own.accruing_on_jumps(amounts, first, last) + before * paid)
                )
        return sp.Add(*terms)

    def _until(self, end: sp.Expr) -> list[tuple[_Part, sp.Expr]]:
        """The parts that have begun, each with how long it has run."""
        spans = ((part, time_within(end, part.start, part.end)) for part in self._parts)
        return [(part, span) for part, span in spans if span != 0]


@dataclass(frozen=True)
class IntegralValuation:
    """As `Valuation`, by exact integrals, where the rates change continuously."""

    schedule: Schedule
    rate: sp.Expr

    def at_date(self, amounts: Weights, date: sp.Expr) -> sp.Expr:
        row = self.schedule.occupation(TIME)
        expected = merged_exponentials(sp.Add(*(x * row[i] for i, x in amounts.items())))
        return (sp.exp(-self.rate * TIME) * expected).subs(TIME, date)

    def while_in(self, rates: Weights, end: sp.Expr) -> sp.Expr:
        t = sp.Dummy("t", positive=True)
        return Quadrature(sp.Lambda(t, self.at_date(rates, t)), 0, end) if rates else sp.S.Zero

    def on_jumps(self, amounts: OnJumps, end: sp.Expr) -> sp.Expr:
        rates: dict[int, sp.Expr] = {}
        for (i, j), amount in amounts.items():
            rates[i] = rates.get(i, 0) + amount * self.schedule.rates.jumps[i].get(j, 0)
        return self.while_in(rates, end)
