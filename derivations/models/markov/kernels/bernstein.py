"""Laws as polynomials in `x = exp(-g t)` and `y = 1 - x`, where the exit rates allow it.

In Bernstein form their coefficients are not negative, so nothing cancels, and a copula needs no
exponential or logarithm at all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import sympy as sp

from markopula.codegen.graph import Node, named, select
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.bernstein import bernstein_quantile, normalised
from markopula.codegen.numerics.special import ExponentialSum, Wide, homogeneous

from ....laws.status import Status
from ....symbolic.algebra.exponential import ExponentialPolynomial, common_divisor
from ....symbolic.algebra.normal_forms import signs, tidy
from ..process import Process, Weights
from ..transition import transitions
from .paths import in_either_order

# Powers of x up to this one cannot underflow, since x is at least about 1e-16.
HIGHEST_DEGREE = 8
_MOST_STATES = 16

# A pair that is a positive multiple of (x, y).
Power = tuple[Node, Node]


@dataclass(frozen=True)
class BernsteinEvaluator:
    process: Process
    g: sp.Expr

    @classmethod
    def of(cls, process: Process) -> BernsteinEvaluator | None:
        """The evaluator, if every law of the process is a polynomial of low degree."""
        if not process.is_acyclic or len(process.jumps) > _MOST_STATES:
            return None
        exits, g = process.exits, common_divisor(process.exits)
        if g is None or any(tidy(rate / g) > HIGHEST_DEGREE for rate in exits):
            return None
        repeats = (
            exits[i] == exits[j] for i in process.states for j in process.reachable([i]) - {i}
        )
        return None if any(repeats) else cls(process, g)

    def quantile(self, name: str, firm: int, level: Node, upper: bool = False) -> Power:
        margin = self.process.about([firm])
        laws = [
            (margin.start, margin.row_sums(0, status))
            for status in (Status.DEFAULTED, Status.ALIVE)
        ]
        cdf, sf = self._bernstein(margin, laws)
        if upper:
            return bernstein_quantile(name, sf[::-1], cdf[::-1], level)[::-1]
        return bernstein_quantile(name, cdf, sf, level)

    def density(self, firm: int, power: Power) -> Node:
        exits = self.process.row_sums(firm, Status.DEFAULTS_NOW)
        return self._law(self.process.start, exits, normalised(*power)).over()

    def weight(self, events: Sequence[tuple[int, Status, Power]]) -> Wide:
        (x1, y1), (x2, y2) = (power for _, _, power in events)
        # x1 - x2 = x1 y2 - x2 y1, and the right side keeps its digits at both ends.
        in_order = named("in_order", x1 * y2 >= x2 * y1)
        x, y = select(in_order, x1, x2), select(in_order, y1, y2)
        x_later = select(in_order, x2, x1)
        size, size_later = x + y, x_later + select(in_order, y2, y1)
        # One division serves for both 1 / size and 1 / (x size_later).
        inverse = named("inverse", 1 / (size * (x * size_later)))
        over_size, over_gap = inverse * (x * size_later), inverse * size
        x, y = named("x", x * over_size), named("y", y * over_size)
        x_gap = named("x_gap", x_later * size * over_gap)
        y_gap = named("y_gap", abs(x1 * y2 - x2 * y1) * over_gap)
        statuses = [(firm, status) for firm, status, _ in events]
        return in_either_order(
            self.process, statuses, (in_order, (x, y), (x_gap, y_gap)), self._law
        )

    def _law(self, row: Weights, column: Weights, power: Power) -> ExponentialSum:
        (coefficients,) = self._bernstein(self.process, [(row, column)])
        return ExponentialSum.of(homogeneous(coefficients, *power))

    def _bernstein(
        self, process: Process, laws: Sequence[tuple[Weights, Weights]]
    ) -> list[list[Node]]:
        """The coefficients of `x**(n - k) y**k`, for the least n at which none is negative.

        That n is at most the largest exit rate over g: a sum of exponential times with distinct
        rates among g, 2g, ..., ng is a mixture of the order statistics of n times with rate g.
        """
        found = [transitions(process).law(row, column) for row, column in laws]
        powers = [law.in_powers(self.g) for law in found if isinstance(law, ExponentialPolynomial)]
        lowest = max(max(by_power, default=0) for by_power in powers)
        highest = max(int(tidy(rate / self.g)) for rate in process.exits)
        for n in range(lowest, highest + 1):
            forms = [
                [
                    tidy(sp.Add(*(c * comb(n - m, k) for m, c in by_power.items())))
                    for k in range(n + 1)
                ]
                for by_power in powers
            ]
            if not any(-1 in signs(c) for form in forms for c in form):
                break
        return [list(map(lower, form)) for form in forms]
