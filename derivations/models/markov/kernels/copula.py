"""The kernel of a chain's copula. It serves the survival copula, rotations and mixtures too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from markopula.codegen.graph import ZERO, Node, log, minimum, named, select, variable
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.numerics.special import Probability, cumulative_hazard
from markopula.codegen.program import Routine

from ....copulas.kernels.base import Kernel, on_edge
from ....copulas.kernels.many import Levels, ManyKernel
from ....laws.kernel import FOREVER
from ....laws.status import Status
from .edges import ChainEdges
from .evaluator import Event, SplitTime
from .history import History
from .laws import ChainLaws, off_edge


class ManyChainKernel(ManyKernel):
    """The kernel of a chain's copula of three or more firms. A flipped firm's level is its sf."""

    has_deep_tails, may_cancel, conditions_in_doubles = False, False, True

    def __init__(self, laws: ChainLaws) -> None:
        self._laws = laws

    def cdf(self, *levels: Probability) -> Node:
        return self._laws.weight([], levels)[0].over()

    def pdf(self, *levels: Probability) -> Node:
        return self._laws.density(levels, take_log=False)

    def log_pdf(self, *levels: Probability) -> Node:
        return self._laws.density(levels, take_log=True)

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        return self._laws.sample()

    def conditionals(self, levels: Levels) -> Levels:
        history = History(self._laws)
        return [history.observe(level) for level in levels]

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        history = History(self._laws)
        for level in levels[:known]:
            history.observe(level)
        return [*levels[:known], *map(history.solve, levels[known:])]

    def closed(self) -> ManyKernel:
        return _ClosedMany(self._laws)


class _ClosedMany(ManyChainKernel):
    """The same kernel extended to the edges, where the density is that at a nearby point inside."""

    def cdf(self, *levels: Probability) -> Node:
        laws, events = self._laws, []
        for firm, u in enumerate(levels):
            time, end = laws.time(firm, off_edge(u)), 0 if laws.flips[firm] else FOREVER
            at = SplitTime(select(u.q > 0, time.t, end), select(u.q > 0, time.rest, 0))
            events.append(Event(firm, laws.below(firm), at))
        return minimum(laws.evaluator.weight(events).over(), *(u.p for u in levels))

    def pdf(self, *levels: Probability) -> Node:
        return super().pdf(*map(off_edge, levels))

    def log_pdf(self, *levels: Probability) -> Node:
        return super().log_pdf(*map(off_edge, levels))


@dataclass
class ChainKernel(Kernel):
    """The kernel of a pair's copula, whose first argument is the level of the firm `first`."""

    laws: ChainLaws
    first: int = 0
    has_deep_tails, may_cancel = False, False

    def _by_firm(self, u: Any, v: Any) -> list[Any]:
        return [v, u] if self.first else [u, v]

    def swapped(self) -> Kernel:
        return replace(self, first=1 - self.first)

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return replace(self, laws=self.laws.reflected(self._by_firm(*flips)))

    def roots(self, u: Probability, v: Probability) -> Sequence[Node]:
        firms = zip(self.laws.margins, self._by_firm(u, v), self.laws.flips, strict=True)
        return self._by_firm(*(margin.root(level.p, flip) for margin, level, flip in firms))

    def on_edges(self) -> Kernel:
        return ChainEdges(self.laws, self.first)

    def closed(self) -> Kernel:
        return _Closed(self)

    def cdf(self, u: Probability, v: Probability) -> Node:
        return self.laws.weight([], self._by_firm(u, v))[0].over()

    def pdf(self, u: Probability, v: Probability) -> Node:
        return self.laws.density(self._by_firm(u, v), take_log=False)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return self.laws.density(self._by_firm(u, v), take_log=True)

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        return self._by_firm(*self.laws.sample())

    def conditional(self, u: Probability, v: Probability) -> Probability:
        sides = (
            self.laws.weight([self.first], self._by_firm(u, v), above) for above in (False, True)
        )
        return Probability(*(weight.over(*divisors) for weight, divisors in sides))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The inverse of the conditional cdf, given the level u of the first firm.

        The other firm defaults before that one, with it or after it, and is solved for in that
        range.
        """
        laws, firm, other = self.laws, self.first, 1 - self.first
        hazard, q = laws.target(other, w)
        default = laws.time(firm, u)
        density = laws.own_density(firm, default)

        def law(
            at: SplitTime, density: Node, s: SplitTime, before: bool = False
        ) -> tuple[Node, Node, Node]:
            own = Event(firm, Status.DEFAULTS_NOW, at)
            pairs = ([own, Event(other, status, s)][:: -1 if before else 1] for status in Status)
            cdf, sf, pdf = (laws.evaluator.weight(events).over(density) for events in pairs)
            return cdf, sf, pdf

        early = named(
            "early", hazard < cumulative_hazard(*law(default, density, default, True)[:2])
        )
        late = named("late", hazard > cumulative_hazard(*law(default, density, default)[:2]))
        t, rest, f, origin, apart = map(variable, ("t_given", "rest", "f_given", "origin", "apart"))
        at = SplitTime(t, rest if laws.precise else ZERO)
        start = named("origin", select(late, default.t, 0))
        given = {t: default.t, f: density, origin: start, apart: select(early | late, 1, 0)}
        root = start + lifetime_quantile(
            f"hinv{firm + 1}_step",
            lambda z: law(at, f, SplitTime(origin + z)),
            hazard,
            select(late, laws.margins[other].time_scale, default.t / 2),
            given=given | ({rest: default.rest} if laws.precise else {}),
            headroom=select(late, float("inf"), log(2)),
            wanted=apart > 0,
            resolution=1e-16 * origin,
            smooth=True,
        )
        s = laws.refined(lambda s: law(default, density, SplitTime(s)), root, q)
        sides = (s.t, default.t), (s.rest, default.rest)
        return laws.level(other, SplitTime(*(select(early | late, *pair) for pair in sides)))


@dataclass
class _Closed(Kernel):
    """A kernel for both the interior and the edges, for use with other copulas, all in doubles."""

    inner: Kernel

    def swapped(self) -> Kernel:
        return _Closed(self.inner.swapped())

    def _value(self, name: str, u: Probability, v: Probability) -> Any:
        first, second = map(Probability.input, "uv")
        limit = getattr(self.inner.on_edges(), name)(first, second)
        value = getattr(self.inner, name)(off_edge(first), off_edge(second))
        is_pair = isinstance(value, Probability)
        sides = zip(limit, value, strict=True) if is_pair else [(limit, value)]
        outputs = tuple(select(on_edge(first) | on_edge(second), *pair) for pair in sides)
        summary = "A function of a chain's copula, on the edges too."
        found = Routine(f"closed_{name}", summary, (*first, *second), outputs, in_doubles=True)(
            *u, *v
        )
        return Probability(*found) if is_pair else found[0]

    def cdf(self, u: Probability, v: Probability) -> Any:
        return self._value("cdf", u, v)

    def pdf(self, u: Probability, v: Probability) -> Any:
        return self._value("pdf", u, v)

    def log_pdf(self, u: Probability, v: Probability) -> Any:
        return self._value("log_pdf", u, v)

    def conditional(self, u: Probability, v: Probability) -> Any:
        return self._value("conditional", u, v)

    def inverse(self, u: Probability, w: Probability) -> Any:
        return self._value("inverse", u, w)
