"""A chain's joint law at the firms' quantiles, of which every function of its copula is made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from markopula.codegen.graph import Node, minimum, named, select, variable
from markopula.codegen.numerics.special import Probability, Wide, cumulative_hazard
from markopula.codegen.program import Routine

from ....copulas.kernels.base import inside
from ....laws.status import Status
from ..process import Process
from .bernstein import BernsteinEvaluator, Power
from .evaluator import Event, SplitTime
from .margin import MarginKernel, evaluator_for, polished
from .squaring import SquaringEvaluator

# The ends of the range that the accuracy contract covers.
_NEAR_ZERO, _NEAR_ONE = 1e-100, 1 - 2.0**-53
LawAt: TypeAlias = Callable[[Node], tuple[Node, Node, Node]]


def off_edge(level: Probability) -> Probability:
    if not level.is_plain:
        return inside(level, _NEAR_ZERO)
    return Probability.of(select(level.p <= 0, _NEAR_ZERO, minimum(level.p, _NEAR_ONE)))


def quotient(weight: Wide, divisors: Sequence[Node], take_log: bool) -> Node:
    return weight.log_over(*divisors) if take_log else weight.over(*divisors)


class ChainLaws:
    """A chain's laws at its copula's levels. Where `flips` is set, a level is the firm's sf."""

    def __init__(self, process: Process, tags: Sequence[str], flips: Sequence[bool]) -> None:
        self.process, self._tags, self.flips = process, tags, tuple(flips)
        # Survival probabilities go down to 1e-100, whose powers underflow.
        self.precise = any(flips)
        self.margins = [
            MarginKernel(process.about([k]), x, self.precise) for k, x in enumerate(tags)
        ]
        self.evaluator = evaluator_for(process, "joint", self.precise)
        self._bernstein = (
            BernsteinEvaluator.of(process) if len(tags) == 2 and not self.precise else None
        )

    def reflected(self, flips: Sequence[bool]) -> ChainLaws:
        both = [a != b for a, b in zip(self.flips, flips, strict=True)]
        return ChainLaws(self.process, self._tags, both)

    def below(self, firm: int, above: bool = False) -> Status:
        """The firm's status when its copula variable is below its level, or above if `above`."""
        return Status.ALIVE if self.flips[firm] != above else Status.DEFAULTED

    def oriented(self, firm: int, level: Probability) -> Probability:
        """A level of the copula as a probability of default, or the other way round."""
        return level.flipped if self.flips[firm] else level

    def time(self, firm: int, level: Probability) -> SplitTime:
        return self.margins[firm].quantile(level, upper=self.flips[firm])

    def level(self, firm: int, time: SplitTime) -> Probability:
        return self.oriented(firm, Probability(*self.margins[firm].law(time)[:2]))

    def own_density(self, firm: int, time: SplitTime) -> Node:
        return named(f"f_{self._tags[firm]}", self.margins[firm].evaluator.law(time)[2])

    def target(self, firm: int, level: Probability) -> tuple[Node, Node]:
        """The cumulative hazard and the survival probability that a level stands for."""
        p, q = self.oriented(firm, level)
        return named("hazard", cumulative_hazard(p, q)), q

    def refined(self, law: LawAt, root: Node, survival: Node) -> SplitTime:
        return polished(law, root, survival) if self.precise else SplitTime(root)

    def weight(
        self, given: Sequence[int], levels: Sequence[Probability], above: bool = False
    ) -> tuple[Wide, list[Node]]:
        """The joint law, differentiated in the times of the `given` firms, and their densities."""
        # In this order, a simultaneous default counts towards the conditional cdf.
        order = sorted(range(len(levels)), key=lambda k: 1 if k in given else 2 - 2 * self.flips[k])
        statuses = [(k, Status.DEFAULTS_NOW if k in given else self.below(k, above)) for k in order]
        if (bernstein := self._bernstein) and all(level.is_plain for level in levels):
            at = [self._power(bernstein, k, level.p) for k, level in enumerate(levels)]
            densities = [named(f"f_{self._tags[k]}", bernstein.density(k, at[k])) for k in given]
            return bernstein.weight([(k, status, at[k]) for k, status in statuses]), densities
        times = [self.time(k, level) for k, level in enumerate(levels)]
        weight = self.evaluator.weight([Event(k, status, times[k]) for k, status in statuses])
        return weight, [self.own_density(k, times[k]) for k in given]

    def density(self, levels: Sequence[Probability], take_log: bool) -> Node:
        return quotient(*self.weight(range(len(levels)), levels), take_log)

    def sample(self) -> list[Probability]:
        times = SquaringEvaluator(self.process, "joint", self.precise).entry_times(len(self.flips))
        return [self.level(firm, SplitTime(t)) for firm, t in enumerate(times)]

    def _power(self, bernstein: BernsteinEvaluator, firm: int, level: Node) -> Power:
        tag = self._tags[firm]

        def solve(u: Node) -> Power:
            x, y = bernstein.quantile(f"quantile_step_{tag}", firm, u)
            return named(f"x_{tag}", x), named(f"y_{tag}", y)

        u = variable("u")
        summary = "In proportion, x = exp(-g t) and y = 1 - x when the default probability is u."
        routine = Routine(f"power_{tag}", summary, (u,), solve(u))
        # A closed form goes inline, which lets the whole function be one loop.
        x, y = routine(level) if routine.callees else solve(level)
        return x, y
