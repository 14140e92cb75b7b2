"""The kernels of a chain whose rates change with time, through the run-time library."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.graph import Node, minimum, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.program import library, literal
from markopula.codegen.runtime.chains.varying import (
    _count_law,
    _transition,
    _varying_hazard,
    _varying_law,
    _weigh_varying,
)

from ....laws.kernel import FOREVER, LawKernel, searched
from ....laws.law import TIME
from ....laws.status import Status
from ....symbolic.algebra.cases import cases_of
from ...kernel import JointKernel
from ..kernels.squaring import SquaringEvaluator
from .schedule import Schedule


class TimeChanges:
    """A schedule's factors as objects of the library, and its time changes as nodes."""

    def __init__(self, schedule: Schedule) -> None:
        factors = (replace(factor, defaulted=schedule.defaulted) for factor in schedule.factors)
        self.chains = [SquaringEvaluator(x, str(k + 1), False).chain for k, x in enumerate(factors)]
        # The library tests the signs itself, so the case of a negative rate is left out.
        cases = ([x for x in cases_of(own) if x[0] is not sp.nan] for own in schedule.time_changes)
        self._changes = [sp.Piecewise(*own) for own in cases]
        self._slopes = [change.diff(TIME) for change in self._changes]

    def values(self, t: Node) -> list[Node]:
        lowering = Lowering({TIME: minimum(t, FOREVER)})
        return [
            select(t > 0, minimum(formula(lowering.value(x)), FOREVER), 0) for x in self._changes
        ]

    def slopes(self, t: Node) -> list[Node]:
        return list(map(formula, map(Lowering({TIME: t}).value, self._slopes)))

    def event(self, t: Node) -> list[Node]:
        """The library's arguments for a time: t, the time changes at t, and their slopes."""
        return [t, *self.values(t), *self.slopes(t)]

    def event_without_slopes(self, t: Node) -> list[Node]:
        """As `event`, with only negative slopes kept: a probability needs no rate at t itself."""
        return [t, *self.values(t), *(select(x < 0, x, 0) for x in self.slopes(t))]


class VaryingJointKernel(JointKernel):
    def __init__(self, schedule: Schedule) -> None:
        self._time, self._counts = TimeChanges(schedule), schedule.rates.counts
        self._size, self.states = len(schedule.defaulted), len(self._counts)
        self.starts_alive = not any(self._counts[i] for i in schedule.rates.start)

    def weight(self, status: Status, times: Sequence[Node]) -> Node:
        statuses = literal(tuple((firm, int(status)) for firm in range(len(times))))
        event = (
            self._time.event if status is Status.DEFAULTS_NOW else self._time.event_without_slopes
        )
        events = (x for t in times for x in event(t))
        return library(_weigh_varying, statuses, *self._time.chains, *events)[0]

    def counts(self, t: Node) -> Node:
        counts = literal(tuple(self._counts)), literal(self._size)
        return library(_count_law, *counts, *self._time.chains, *self._time.values(t))[0]

    def transition(self, t: Node) -> Node:
        return library(_transition, *self._time.chains, *self._time.values(t))[0]


class VaryingLawKernel(LawKernel):
    def __init__(self, schedule: Schedule) -> None:
        self._time = TimeChanges(schedule)

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        cdf, sf, _ = self._law(self._time.event_without_slopes(t))
        return cdf, sf, self._law(self._time.event(t))[2]

    def hazard(self, t: Node) -> Node:
        return library(_varying_hazard, *self._time.chains, *self._time.event(t))[0]

    def time_at(self, u: Node, upper: bool) -> Node:
        return searched(lambda t: self._law(self._time.event(t)), u, upper)

    def _law(self, event: Sequence[Node]) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = library(_varying_law, *self._time.chains, *event, results=3)
        return cdf, sf, pdf
