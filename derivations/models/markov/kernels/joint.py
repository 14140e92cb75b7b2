"""The kernel of a chain's joint law, transition matrix and default count."""

from collections.abc import Callable, Sequence
from functools import cache

import sympy as sp

from markopula.codegen.graph import Node, maximum, minimum, variable
from markopula.codegen.program import Domain, Function, Routine, library, literal
from markopula.codegen.runtime.chains.stacks import _transition_slopes
from markopula.codegen.runtime.chains.varying import _count_law, _transition
from markopula.codegen.verification.gradients import SUFFIX

from ....laws.kernel import FOREVER
from ....laws.status import Status
from ...kernel import JointKernel
from ..process import Process
from ..submodel import Submodel
from .evaluator import Event, SplitTime
from .margin import evaluator_for
from .slopes import rates_and_slopes
from .squaring import SquaringEvaluator


class ChainJointKernel(JointKernel):
    """The kernel of a chain's joint law, in which state i of `whole` has `counts[i]` defaults.

    `apart()` gives the chain that tells the firms apart.
    """

    has_deep_tails = False

    def __init__(
        self, whole: Process, counts: Sequence[int], size: int, apart: Callable[[], Submodel]
    ) -> None:
        self._counts, self._size, self._apart = counts, size, cache(apart)
        self._chain = SquaringEvaluator(whole, "whole", precise=False).chain
        self.states = 0 if whole.is_sparse else len(whole.states)
        self.starts_alive = not any(counts[i] for i in whole.start)

    def weight(self, status: Status, times: Sequence[Node]) -> Node:
        evaluator = evaluator_for(self._apart().process, "joint")
        events = [Event(k, status, SplitTime(minimum(t, FOREVER))) for k, t in enumerate(times)]
        if len(events) == 1:
            return evaluator.law(events[0].time)[status]
        return evaluator.weight(events).over()

    def counts(self, t: Node) -> Node:
        return library(
            _count_law, literal(tuple(self._counts)), literal(self._size), self._chain, t
        )[0]

    def transition(self, t: Node) -> Node:
        return library(_transition, self._chain, t)[0]


def transition_gradient(process: Process, symbols: Sequence[sp.Symbol]) -> Function:
    """The derivatives of the transition matrix in some symbols, or else in time."""
    size, t = len(process.states), variable("t")
    shape = map(literal, (tuple(process.edges), size, process.depth))
    rates, time = rates_and_slopes(process, symbols), t if symbols else maximum(t, 1e-100)
    # A longer time does the same as a rise of all rates in proportion.
    in_time = [] if symbols else [x / time for x in rates]
    found = library(_transition_slopes, *shape, time, *rates, *in_time)
    name, summary = f"transition{SUFFIX}", "The gradient of transition."
    keys = tuple(x.name for x in symbols) or ("t",)
    routine = Routine(name, summary, (t,), found)
    return Function(name, summary, Domain.TABLE, routine, shape=(size, size), keys=keys)
