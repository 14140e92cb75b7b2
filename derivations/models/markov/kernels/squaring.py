"""Laws of any finite chain, through the matrix exponential of the run-time library."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import sympy as sp

from markopula.codegen.graph import ZERO, Node, constant
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.draws import SAMPLE_INPUTS
from markopula.codegen.numerics.special import ExponentialSum, Wide
from markopula.codegen.program import Routine, library, literal, table
from markopula.codegen.runtime.chains.chain import _chain
from markopula.codegen.runtime.chains.chain_laws import (
    _chain_hazard,
    _conditioned,
    _last_entry,
    _law,
    _restarted,
    _weigh,
)
from markopula.codegen.runtime.chains.sparse import _sparse_chain
from markopula.codegen.runtime.laws.sampling import _entry_times

from .evaluator import Event, SplitTime, TransitionEvaluator


class SquaringEvaluator(TransitionEvaluator):
    @cached_property
    def chain(self) -> Node:
        """The chain as an object of the library."""
        process = self.process
        edges = {edge: lower(q) for edge, q in process.edges.items()}
        lost = (
            constant(q.data - Fraction(float(q.data))) if q.op == "constant" else ZERO
            for q in edges.values()
        )
        outputs = library(
            _sparse_chain if process.is_sparse else _chain,
            literal(tuple(edges)),
            table(edges.values()),
            table(lost if self.precise and not process.is_sparse else ()),
            table(lower(process.start.get(i, sp.S.Zero)) for i in process.states),
            literal(tuple(tuple(sorted(states)) for states in process.defaulted)),
            literal(process.depth),
        )
        summary = "The chain: its jumps, their rates, its start, and the states of default."
        return Routine(f"chain_{self.name}", summary, (), outputs)()[0]

    def entry_times(self, count: int) -> tuple[Node, ...]:
        """Random default times of `count` firms. A count of 1 gives all times as one array."""
        return library(_entry_times, self.chain, *SAMPLE_INPUTS, results=count)

    def weight(self, events: Sequence[Event]) -> Wide:
        return _weighed(self.chain, events)

    def law(self, time: SplitTime) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = library(_law, self.chain, time.t, time.rest, results=3)
        return cdf, sf, pdf

    def hazard(self, t: Node) -> Node:
        return library(_chain_hazard, self.chain, t)[0]

    def given_first(self, firm: int, event: Event) -> Wide:
        after = self.first_default(firm)
        start = table(lower(after.get(i, sp.S.Zero)) for i in self.process.states)
        return _weighed(library(_restarted, self.chain, start)[0], [event])

    def given_last(self, firm: int, event: Event) -> Wide:
        _, shares = self.last_default(firm)
        weights = table(shares.get(i, ZERO) for i in self.process.states)
        return _weighed(library(_conditioned, self.chain, weights)[0], [event])

    def _last_default(self, firm: int) -> tuple[Node, dict[int, Node]]:
        if self.process.is_acyclic:
            return super()._last_default(firm)
        count = len(self.process.jumps) + 1
        rate, *shares = library(_last_entry, self.chain, literal(firm), results=count)
        return rate, dict(enumerate(shares))


def _weighed(chain: Node, events: Sequence[Event]) -> Wide:
    statuses = literal(tuple((event.firm, int(event.status)) for event in events))
    times = [event.time.t for event in events] + [event.time.rest for event in events]
    return ExponentialSum.of(*library(_weigh, chain, statuses, *times, results=2))
