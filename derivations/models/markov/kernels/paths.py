"""Laws as sums over paths, for chains that make at most two jumps.

A path contributes the product of its rates and a divided difference of `exp` at its exit rates
(Stotska 2011, section 3.3). Both are non-negative, and parameters may stay free.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import sympy as sp

from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    leading_bits,
    maximum,
    minimum,
    named,
    select,
)
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.special import (
    Either,
    ExponentialSum,
    Wide,
    ascending,
    decay_integral,
)

from ....laws.status import Status
from ....symbolic.algebra.normal_forms import smallest, tidy
from ..process import Process, Weights
from .evaluator import Event, SplitTime, TransitionEvaluator, excess

Time = TypeVar("Time")
MOST_JUMPS, MOST_STATES = 2, 8


def suits(process: Process) -> bool:
    short = process.is_acyclic and process.depth <= MOST_JUMPS
    return short and len(process.jumps) <= MOST_STATES and len(process.defaulted) <= 2


def in_either_order(
    process: Process,
    statuses: Sequence[tuple[int, Status]],
    order: tuple[Node, Time, Time],
    law: Callable[[Weights, Weights, Time], ExponentialSum],
) -> Wide:
    """The probability or density that two firms have their statuses, whichever time is earlier.

    `order` holds whether they come as listed, the earlier time, and the gap between the two.
    """
    first_is_earlier, earlier, gap = order

    def ordered(first: tuple[int, Status], second: tuple[int, Status]) -> ExponentialSum:
        end = process.row_sums(*second)
        terms = (
            law(process.start, column, earlier) * law({state: sp.S.One}, end, gap)
            for state, column in process.columns(*first).items()
        )
        return sum(terms, ExponentialSum())

    return Either(
        first_is_earlier, ordered(statuses[0], statuses[1]), ordered(statuses[1], statuses[0])
    )


def above_least(rates: Sequence[sp.Expr]) -> list[Node]:
    """By how much all rates but the least exceed that one, which may depend on the parameters."""
    above = [excess(rate, smallest(list(rates))) for rate in rates]
    if ZERO in above:
        above.remove(ZERO)
        return above
    return ascending(above)[1:] if above[2:] else [maximum(*above)]


class PathEvaluator(TransitionEvaluator):
    def weight(self, events: Sequence[Event]) -> Wide:
        first, second = events
        statuses = [(event.firm, event.status) for event in events]
        return in_either_order(
            self.process, statuses, self._order(first.time, second.time), self._sum
        )

    def law(self, time: SplitTime) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = (self._marginal(status, time).over() for status in Status)
        return cdf, sf, pdf

    def hazard(self, t: Node) -> Node:
        slowest = self.slowest_exits(0)
        pdf, sf = (
            self._marginal(m, SplitTime(t), slowest) for m in (Status.DEFAULTS_NOW, Status.ALIVE)
        )
        return pdf.over(sf.over())

    def given_first(self, firm: int, event: Event) -> Wide:
        end = self.process.row_sums(event.firm, event.status)
        return self._sum(self.first_default(firm), end, event.time)

    def given_last(self, firm: int, event: Event) -> Wide:
        _, shares = self.last_default(firm)
        slowest = self.slowest_exits(firm)
        terms = (
            ExponentialSum.of(shares[j])
            * self._sum(self.process.start, column, event.time, slowest)
            for j, column in self.process.columns(event.firm, event.status).items()
            if j in shares
        )
        return sum(terms, ExponentialSum())

    def _marginal(
        self, status: Status, time: SplitTime, shift: Sequence[sp.Expr] = ()
    ) -> ExponentialSum:
        return self._sum(self.process.start, self.process.row_sums(0, status), time, shift)

    def _order(self, first: SplitTime, second: SplitTime) -> tuple[Node, SplitTime, SplitTime]:
        if first == second:
            return ONE, first, SplitTime(ZERO)
        lead = second.t - first.t + (second.rest - first.rest)
        in_order, gap = named("in_order", lead >= 0), named("gap", abs(lead))
        t = named("earlier", select(in_order, first.t, second.t))
        earlier = SplitTime(t, select(in_order, first.rest, second.rest))
        if not self.precise:
            return in_order, earlier, SplitTime(gap)
        later = select(in_order, second.t, first.t), select(in_order, second.rest, first.rest)
        rough = later[0] - t
        lost = (later[0] - rough) - t + (rough - gap)
        return in_order, earlier, SplitTime(gap, lost + (later[1] - earlier.rest))

    def _sum(
        self, row: Weights, column: Weights, time: SplitTime, shift: Sequence[sp.Expr] = ()
    ) -> ExponentialSum:
        """`row exp(Q t) column`, times `exp(t min(shift))` if a shift is given."""
        weights = {column.get(state, sp.S.Zero) for state in self.process.reachable(row)}
        if len(weights) == 1 and not shift:
            return ExponentialSum.of(lower(tidy(weights.pop() * sp.Add(*row.values()))))
        by_rates: dict[tuple[sp.Expr, ...], sp.Expr] = {}
        for state, weight in row.items():
            for path, product in self._paths(state):
                if path[-1] in column:
                    rates = tuple(self.process.exits[i] for i in path)
                    by_rates[rates] = by_rates.get(rates, 0) + weight * product * column[path[-1]]
        terms = (self._term(lower(w), rates, time, shift) for rates, w in by_rates.items())
        return sum(terms, ExponentialSum())

    def _paths(self, state: int) -> Iterator[tuple[tuple[int, ...], sp.Expr]]:
        yield (state,), sp.S.One
        for following, rate in self.process.jumps[state].items():
            for path, product in self._paths(following):
                yield (state, *path), rate * product

    def _term(
        self, weight: Node, rates: Sequence[sp.Expr], time: SplitTime, shift: Sequence[sp.Expr]
    ) -> ExponentialSum:
        least = smallest(list(rates))
        slowest = minimum(*(excess(rate, shift or [sp.S.Zero]) for rate in least))
        factor = weight * decay_integral(above_least(rates), time.t)
        if not self.precise:
            return ExponentialSum.of(factor, -(slowest * time.t))
        rate, t = leading_bits(slowest), leading_bits(time.t)
        rest = (slowest - rate) * t + slowest * (time.t - t + time.rest)
        return ExponentialSum.of(factor, -(rate * t), -rest)
