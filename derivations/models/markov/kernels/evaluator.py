"""What the programs need from a chain, however its transition probabilities are evaluated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import sympy as sp

from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    maximum,
    minimum,
    rounded,
    select,
    total,
)
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.special import Wide

from ....laws.status import Status
from ....symbolic.algebra.normal_forms import smallest, tidy
from ..process import Process


@dataclass(frozen=True)
class SplitTime:
    """The time `t + rest`, where `rest` carries digits that one double cannot hold."""

    t: Node
    rest: Node = ZERO


class Event(NamedTuple):
    firm: int
    status: Status
    time: SplitTime


class TransitionEvaluator(ABC):
    """Evaluates the laws of a process at times. `name` goes into the names of routines.

    A `precise` evaluator keeps relative accuracy in `exp(-r t)` down to 1e-100 and below, where the
    rounding of `r t` alone would cost two digits.
    """

    def __init__(self, process: Process, name: str, precise: bool) -> None:
        self.process, self.name, self.precise = process, name, precise
        self.last_default = cache(self._last_default)

    @abstractmethod
    def weight(self, events: Sequence[Event]) -> Wide:
        """The probability, or density, of the events. At equal times they apply as listed."""

    @abstractmethod
    def law(self, time: SplitTime) -> tuple[Node, Node, Node]:
        """The cdf, survival function and density of the first firm's default time."""

    @abstractmethod
    def hazard(self, t: Node) -> Node:
        """The first firm's density over its survival function, also where both underflow."""

    @abstractmethod
    def given_first(self, firm: int, event: Event) -> Wide:
        """The limit of the event's weight given the firm's default at a time that goes to 0."""

    @abstractmethod
    def given_last(self, firm: int, event: Event) -> Wide:
        """The limit of the event's weight as the firm's given default time goes to infinity."""

    def first_default(self, firm: int) -> dict[int, sp.Expr]:
        """The law of the state just after the firm's default at a time that goes to 0."""
        _, ends = self.process.first_default(firm)
        return {state: tidy(weight / sp.Add(*ends.values())) for state, weight in ends.items()}

    def corner_density(self, first: int) -> Node:
        """The limit of a pair's copula density as this firm defaults early, the other late."""
        _, shares = self.last_default(1 - first)
        after = self.first_default(first)
        return total(lower(weight) * shares.get(i, ZERO) for i, weight in after.items())

    def slowest_exits(self, firm: int) -> tuple[sp.Expr, ...]:
        return smallest([self.process.exits[i] for i in self.process.alive(firm)])

    def _last_default(self, firm: int) -> tuple[Node, dict[int, Node]]:
        """The firm's hazard at infinity, and each state's density over the start's there.

        Without cycles the limits follow from the leading pole of the Laplace transform. Going
        backwards, each state's pole has an order, which grows at every slowest state on the way,
        and a coefficient.
        """
        process, slowest = self.process, self.slowest_exits(firm)
        direct = process.row_sums(firm, Status.DEFAULTS_NOW)
        poles: dict[int, tuple[Node, Node]] = {}

        def leading(terms: list[tuple[Node, Node]]) -> tuple[Node, Node]:
            top = maximum(*(order for order, _ in terms))
            return top, total(select(equal(order, top), c, 0) for order, c in terms)

        def onward(weights: dict[int, sp.Expr]) -> list[tuple[Node, Node]]:
            return [(poles[j][0], lower(q) * poles[j][1]) for j, q in weights.items() if j in poles]

        for (i,) in reversed(process.blocks):
            if i not in process.defaulted[firm]:
                own = [(ZERO, lower(direct[i]))] if i in direct else []
                order, c = leading(own + onward(dict(process.jumps[i])))
                gap = excess(process.exits[i], slowest)
                c /= select(gap > 0, gap, ONE)
                # In a vast chain, exact fractions would grow to thousands of digits.
                c = constant(rounded(c)) if process.is_vast else c
                poles[i] = order + select(gap > 0, 0, 1), c
        top, scale = leading(onward(dict(process.start)))
        shares = {i: select(equal(order, top), c / scale, 0) for i, (order, c) in poles.items()}
        return minimum(*map(lower, slowest)), shares


def excess(rate: sp.Expr, least: Sequence[sp.Expr]) -> Node:
    """`rate - min(least)`, subtracted exactly before it is rounded."""
    return maximum(*(lower(tidy(rate - other)) for other in least))
