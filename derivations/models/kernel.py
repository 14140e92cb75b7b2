"""A joint law arranged for floating point, and the functions of its module."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress

from markopula.codegen.accuracy.functions import array_function, function
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import INFINITY, ZERO, Node, maximum, minimum, select, variable
from markopula.codegen.program import Domain, Function

from ..laws.status import STATUSES, Status

_SUMMARIES = {
    "cdf": "The probability that each firm has defaulted by its time.",
    "sf": "The probability that each firm survives its time.",
    "pdf": "The joint density of the default times, where no two are equal.",
    "transition": "The transition matrix from time 0 to t, on the last two axes.",
    "default_count": "The probabilities of 0, 1, ... defaults by time t, on the last axis.",
}


class JointKernel(ABC):
    # Whether times below 1e-8 need double-double, as the exponent of a power does.
    has_deep_tails = True
    # Whether no firm can have defaulted at time 0.
    starts_alive = True
    # The size of the transition matrix, if there is one.
    states = 0

    @abstractmethod
    def weight(self, status: Status, times: Sequence[Node]) -> Node:
        """The probability, or density, that each firm has the status at a time from 0 to infinity.

        A LimitError leaves the function out of the module.
        """

    @abstractmethod
    def counts(self, t: Node) -> Node:
        """A call to the library that gives the law of the number of defaults."""

    def transition(self, t: Node) -> Node:
        raise NotImplementedError

    def functions(self, size: int) -> list[Function]:
        found, t = [], variable("t")
        for name, status in STATUSES.items() if size else ():
            with suppress(LimitError):
                found.append(self._joint(name, status, size))
        if self.states:
            found.append(_table("transition", t, self.transition(t), self.states, self.states))
        return [*found, _table("default_count", t, self.counts(t), size + 1)]

    def _joint(self, name: str, status: Status, size: int) -> Function:
        times = tuple(variable(f"t{k + 1}" if size > 1 else "t") for k in range(size))

        def value(at: Sequence[Node]) -> Node:
            weight = self.weight(status, at)
            return weight if status is Status.DEFAULTS_NOW else minimum(weight, 1)

        edge = value([maximum(t, 0) for t in times])
        if status is Status.DEFAULTS_NOW:
            edge = select(maximum(*times) < INFINITY, edge, 0)
        before = ZERO if status is not Status.ALIVE else edge if self.starts_alive else math.nan
        domain = Domain.DEEP_TIME if self.has_deep_tails else Domain.TIME
        edge = select(minimum(*times) < 0, before, edge)
        return function(name, _SUMMARIES[name], domain, times, value(times), edge)


def _table(name: str, t: Node, value: Node, *shape: int) -> Function:
    return array_function(name, _SUMMARIES[name], t, value, shape)
