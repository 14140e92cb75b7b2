"""A chain's copula as forms, so that it can be rotated, mixed and fitted like any other."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from markopula.codegen.graph import Node, exp, log, minimum, select, variable
from markopula.codegen.roots import lifetime_quantile
from markopula.codegen.special import Level, Wide
from markopula.derivations.machine import paths
from markopula.derivations.machine.clock import FOREVER, Event, Moment
from markopula.derivations.machine.draws import Draws
from markopula.derivations.machine.forms import Forms, ManyForms, inside, on_edge
from markopula.derivations.machine.ladder import LadderClock
from markopula.derivations.machine.margin import MarginCode, clock_for
from markopula.derivations.process import Mark
from markopula.derivations.view import View


class ManyChainForms(ManyForms):
    """The level of a firm that `flips` is its survival probability."""

    def __init__(self, view: View, flips: Sequence[bool]) -> None:
        self._view, self._flips = view, tuple(flips)
        # The tails of survival run in long double. Only the library needs telling to keep it.
        margins = [view.process.about([k]) for k in range(len(flips))]
        self._clock = clock_for(view.process, "joint", not paths.suits(view.process))
        self._margins = [
            MarginCode(process, tag, not paths.suits(process))
            for process, tag in zip(margins, view.tags, strict=True)
        ]

    def _oriented(self, firm: int, level: Level) -> Level:
        """A level of the copula as a probability of default, or the other way round."""
        return level.flipped if self._flips[firm] else level

    def _level(self, firm: int, t: Node) -> Level:
        return self._oriented(firm, Level(*self._margins[firm].law(Moment(t))[:2]))

    def _event(self, firm: int, level: Level, mark: Mark | None = None) -> Event:
        """By default, the event that the firm's variable lies below the level."""
        moment = self._margins[firm].solve(self._oriented(firm, level))
        below = Mark.ALIVE if self._flips[firm] else Mark.DEFAULTED
        return Event(firm, below if mark is None else mark, moment)

    def _density(self, event: Event) -> Node:
        return self._margins[event.firm].clock.law(event.moment)[2]

    def cdf(self, *levels: Level) -> Node:
        return self._clock.weight([self._event(k, u) for k, u in enumerate(levels)]).over()

    def log_pdf(self, *levels: Level) -> Node:
        events = [self._event(k, u, Mark.DEFAULTS_NOW) for k, u in enumerate(levels)]
        return self._clock.weight(events).log_over(*map(self._density, events))

    def sample(self, count: int, draws: Draws) -> list[Level]:
        times = LadderClock(self._view.process, "joint", precise=False).entry_times(count)
        return [self._level(firm, t) for firm, t in enumerate(times)]


class ChainForms(ManyChainForms, Forms):
    def swapped(self) -> Forms:
        return type(self)(self._view.only([1, 0]), self._flips[::-1])

    def reflected(self, flips: Sequence[bool]) -> Forms:
        return type(self)(self._view, [a != b for a, b in zip(self._flips, flips, strict=True)])

    def closed(self) -> Forms:
        return _ClosedChainForms(self._view, self._flips)

    def _given(self, u: Level) -> list[Node]:
        """What `_weigh` needs to know of the first firm's default."""
        own = self._event(0, u, Mark.DEFAULTS_NOW)
        return [own.moment.t, self._density(own)]

    def _weigh(self, given: Sequence[Node], other: Event) -> Node:
        """The conditional weight of an event of the second firm."""
        own = Event(0, Mark.DEFAULTS_NOW, Moment(given[0]))
        # A simultaneous default counts towards the conditional cdf.
        return self._clock.weight([other, own] if self._flips[1] else [own, other]).over(given[1])

    def conditional(self, u: Level, v: Level) -> Level:
        events = (self._event(1, v, mark) for mark in (Mark.DEFAULTED, Mark.ALIVE))
        return self._oriented(1, Level(*(self._weigh(self._given(u), x) for x in events)))

    def inverse(self, u: Level, w: Level) -> Level:
        """Solved in time, so that no step needs a quantile."""
        given = {variable(f"given{k + 1}"): x for k, x in enumerate(self._given(u))}

        def law(t: Node) -> tuple[Node, Node, Node]:
            cdf, sf, pdf = (self._weigh(list(given), Event(1, mark, Moment(t))) for mark in Mark)
            # On an edge, some of the mass may lie at infinity.
            return select(t > FOREVER, 1, cdf), select(t > FOREVER, 0, sf), pdf

        hazard, seed = self._oriented(1, w).flipped.hazard, self._margins[1].time_scale
        t = lifetime_quantile("hinv_step", law, hazard, hazard * seed, given=given)
        return self._level(1, t)


class _ClosedChainForms(ChainForms):
    """On an edge, a firm's default is given at a time that goes to 0 or to infinity."""

    def _is_early(self, firm: int, level: Level) -> Node:
        return self._oriented(firm, level).p <= 0

    def _at_end(self, firm: int, early: Node, other: Event, take: Callable[[Wide], Node]) -> Node:
        ends = (take(end(firm, other)) for end in (self._clock.given_first, self._clock.given_last))
        return select(early, *ends)

    def _given(self, u: Level) -> list[Node]:
        end = select(on_edge(u), select(self._is_early(0, u), -1, 1), 0)
        return [*super()._given(inside(u)), end]

    def _weigh(self, given: Sequence[Node], other: Event) -> Node:
        limit = self._at_end(0, given[2] < 0, other, lambda weight: weight.over())
        return select(abs(given[2]) > 0, limit, super()._weigh(given, other))

    def cdf(self, *levels: Level) -> Node:
        u, v = levels
        return select(on_edge(u) | on_edge(v), minimum(u.p, v.p), super().cdf(inside(u), inside(v)))

    def log_pdf(self, *levels: Level) -> Node:
        def along(firm: int) -> Node:
            other = self._event(1 - firm, inside(levels[1 - firm]), Mark.DEFAULTS_NOW)
            early, density = self._is_early(firm, levels[firm]), self._density(other)
            return self._at_end(firm, early, other, lambda weight: weight.log_over(density))

        u, v = levels
        value = select(on_edge(v), along(1), super().log_pdf(inside(u), inside(v)))
        value = select(on_edge(u), along(0), value)
        for first in (0, 1):
            last = self._is_early(1 - first, levels[1 - first].flipped)
            corner = log(self._clock.corner_density(first))
            value = select(self._is_early(first, levels[first]) & last, corner, value)
        return value

    def pdf(self, u: Level, v: Level) -> Node:
        return exp(self.log_pdf(u, v))

    def conditional(self, u: Level, v: Level) -> Level:
        return Level.choice(on_edge(v), v, super().conditional(u, inside(v)))

    def inverse(self, u: Level, w: Level) -> Level:
        return Level.choice(on_edge(w), w, super().inverse(u, inside(w)))
