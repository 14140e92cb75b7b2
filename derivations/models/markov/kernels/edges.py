"""A chain's copula on the edges of the square, where a firm defaults at time 0 or at infinity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from markopula.codegen.graph import ONE, ZERO, Node, constant, log, minimum, select, variable
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.numerics.special import Probability, Wide, cumulative_hazard

from ....copulas.kernels.base import Kernel, on_edge
from ....laws.kernel import FOREVER
from ....laws.status import Status
from .evaluator import Event, SplitTime
from .laws import ChainLaws, off_edge, quotient

# A function that gives the probability or density of the other firm's status at a time, given this
# firm's default.
Conditional: TypeAlias = Callable[[Status, SplitTime], Node]


@dataclass
class ChainEdges(Kernel):
    """A pair's kernel where a level is 0 or 1. The first argument belongs to the firm `first`."""

    laws: ChainLaws
    first: int

    def swapped(self) -> Kernel:
        return replace(self, first=1 - self.first)

    def cdf(self, u: Probability, v: Probability) -> Node:
        return minimum(u.p, v.p)

    def pdf(self, u: Probability, v: Probability) -> Node:
        return self._density(u, v, take_log=False)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return self._density(u, v, take_log=True)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        other = 1 - self.first
        time = self.laws.time(other, off_edge(v))
        statuses = [self.laws.below(other, above) for above in (False, True)]
        return self._at_ends(u, v, lambda law: Probability(*(law(x, time) for x in statuses)))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        return self._at_ends(u, w, lambda law: self._invert(law, off_edge(w)))

    def _is_early(self, firm: int, level: Probability) -> Node:
        """Whether a level of 0 or 1 stands for time 0, and not for infinity."""
        return level.p > 0.5 if self.laws.flips[firm] else level.p < 0.5

    def _density(self, u: Probability, v: Probability, take_log: bool) -> Node:
        laws, levels = self.laws, (v, u) if self.first else (u, v)
        evaluator, early = laws.evaluator, [self._is_early(k, x) for k, x in enumerate(levels)]

        def along(firm: int) -> Node:
            time = laws.time(1 - firm, off_edge(levels[1 - firm]))
            event, density = (
                Event(1 - firm, Status.DEFAULTS_NOW, time),
                laws.own_density(1 - firm, time),
            )
            ends = (end(firm, event) for end in (evaluator.given_first, evaluator.given_last))
            return select(early[firm], *(quotient(x, [density], take_log) for x in ends))

        value = select(on_edge(u), along(self.first), along(1 - self.first))
        for firm in (0, 1):
            corner, late = (
                evaluator.corner_density(firm),
                self._is_early(1 - firm, levels[1 - firm].flipped),
            )
            is_there = on_edge(u) & on_edge(v) & early[firm] & late
            value = select(is_there, log(corner) if take_log else corner, value)
        return value

    def _at_ends(
        self, u: Probability, v: Probability, value: Callable[[Conditional], Probability]
    ) -> Probability:
        """`value` applied to the other firm's law, given that the first firm's level is 0 or 1."""
        firm, evaluator = self.first, self.laws.evaluator

        def given(end: Callable[[int, Event], Wide]) -> Conditional:
            return lambda status, time: end(firm, Event(1 - firm, status, time)).over()

        ends = (value(given(end)) for end in (evaluator.given_first, evaluator.given_last))
        return Probability.choice(on_edge(v), v, Probability.choice(self._is_early(firm, u), *ends))

    def _invert(self, conditional: Conditional, level: Probability) -> Probability:
        """The other firm's level at which its conditional law reaches `level`.

        That law may have mass at time 0 and at infinity.
        """
        laws, other = self.laws, 1 - self.first
        hazard, q = laws.target(other, level)

        def law(s: Node) -> tuple[Node, Node, Node]:
            cdf, sf, pdf = (conditional(status, SplitTime(s)) for status in Status)
            return cdf, sf, pdf

        at_once, ever = (cumulative_hazard(*law(end)[:2]) for end in (ZERO, constant(FOREVER)))
        between = variable("between")
        root = lifetime_quantile(
            f"hinv{self.first + 1}_step_on_edge",
            law,
            hazard,
            laws.margins[other].time_scale,
            given={between: select((at_once < hazard) & (hazard < ever), 1, 0)},
            wanted=between > 0,
            smooth=True,
        )
        start = laws.oriented(other, Probability(ZERO, ONE))
        value = Probability.choice(
            hazard >= ever, start.flipped, laws.level(other, laws.refined(law, root, q))
        )
        return Probability.choice(hazard <= at_once, start, value)
