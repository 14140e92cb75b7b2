"""The program of a chain's copula."""

from collections.abc import Callable, Sequence

from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    log,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.program import Domain, Function, Routine
from markopula.codegen.roots import lifetime_quantile
from markopula.codegen.special import Wide, cumulative_hazard
from markopula.derivations.machine.clock import FOREVER, Event, Moment
from markopula.derivations.machine.draws import SAMPLE_INPUTS
from markopula.derivations.machine.functions import SUMMARIES, level_variables
from markopula.derivations.machine.ladder import LadderClock
from markopula.derivations.machine.margin import (
    MarginCode,
    clock_for,
    function,
    polished,
)
from markopula.derivations.machine.powers import Power, PowerClock
from markopula.derivations.process import Mark, Process

# The ends of the range that the accuracy contract covers.
_NEAR_ZERO, _NEAR_ONE = 1e-100, 1 - 2.0**-53
# The weight of the other firm's mark at a moment, given this firm's default, as a probability.
Conditional = Callable[[Mark, Moment], Node]


class CopulaCode:
    """The copula's functions. A survival copula reads its arguments as survival probabilities."""

    def __init__(self, process: Process, tags: Sequence[str], survival: bool) -> None:
        self.process, self.survival = process, survival
        self.margins = [MarginCode(process.about([k]), tag, survival) for k, tag in enumerate(tags)]
        self.clock = clock_for(process, "joint", survival)
        # Survival probabilities go down to 1e-100, whose powers underflow.
        self.powers = PowerClock.of(process) if len(tags) == 2 and not survival else None
        self.mark = Mark.ALIVE if survival else Mark.DEFAULTED
        self.levels = level_variables(len(tags))

    def functions(self) -> list[Function]:
        firms, levels, pair = range(len(self.levels)), self.levels, len(self.levels) == 2
        cdf = minimum(self._weight([])[0].over(), *levels)
        density, divisors = self._weight(firms)
        found = [self._function("cdf", cdf, self._cdf_on_edge())]
        for name, take_log in (("pdf", False), ("logpdf", True)):
            edge = self._pdf_on_edge(take_log) if pair else self._pdf_beside_edge(take_log)
            found.append(self._function(name, _quotient(density, divisors, take_log), edge))
        if pair:
            found += [make(firm) for make in (self._hfunc, self._hinv) for firm in firms]
        return [*found, self._sampler()]

    def _function(self, name: str, interior: Node, edge: Node) -> Function:
        return function(name, SUMMARIES[name], Domain.PROBABILITY, self.levels, interior, edge)

    def _moment(self, firm: int, level: Node) -> Moment:
        return self.margins[firm].quantile(level, upper=self.survival)

    def _density(self, firm: int, moment: Moment) -> Node:
        return named(f"f_{self.margins[firm].tag}", self.margins[firm].clock.law(moment)[2])

    def _order(self, given: Sequence[int]) -> list[tuple[int, Mark]]:
        """The marks, listed so that a tie counts towards the conditional cdf."""
        marks = [
            (k, Mark.DEFAULTS_NOW if k in given else self.mark) for k in range(len(self.levels))
        ]
        return sorted(marks, key=lambda mark: (mark[0] in given) == self.survival)

    def _weight(self, given: Sequence[int], levels: Sequence[Node] = ()) -> tuple[Wide, list[Node]]:
        """The joint law, differentiated in the times of the `given` firms, and their densities."""
        if self.powers:
            at = [self._power(self.powers, firm) for firm in (0, 1)]
            weight = self.powers.weight([(k, mark, at[k]) for k, mark in self._order(given)])
            densities = (self.powers.density(k, at[k]) for k in given)
            tags = (self.margins[k].tag for k in given)
            return weight, [named(f"f_{tag}", f) for tag, f in zip(tags, densities, strict=True)]
        moments = [self._moment(k, u) for k, u in enumerate(levels or self.levels)]
        weight = self.clock.weight([Event(k, mark, moments[k]) for k, mark in self._order(given)])
        return weight, [self._density(k, moments[k]) for k in given]

    def _power(self, powers: PowerClock, firm: int) -> Power:
        tag = self.margins[firm].tag

        def solve(u: Node) -> Power:
            x, y = powers.quantile(f"quantile_step_{tag}", firm, u)
            return named(f"x_{tag}", x), named(f"y_{tag}", y)

        u = variable("u")
        summary = "In proportion, x = exp(-g t) and y = 1 - x when the default probability is u."
        routine = Routine(f"power_{tag}", summary, (u,), solve(u))
        # A closed form goes inline, which lets the whole function be one loop.
        x, y = routine(self.levels[firm]) if routine.callees else solve(self.levels[firm])
        return x, y

    def _cdf_on_edge(self) -> Node:
        if len(self.levels) == 2:
            return minimum(*self.levels)
        events = []
        for firm, u in enumerate(self.levels):
            moment = self._moment(firm, _inside(u))
            t = select(u < 1, moment.t, 0 if self.survival else FOREVER)
            events.append(Event(firm, self.mark, Moment(t, select(u < 1, moment.rest, 0))))
        return minimum(self.clock.weight(events).over(), *self.levels)

    def _pdf_beside_edge(self, take_log: bool) -> Node:
        density, divisors = self._weight(range(len(self.levels)), list(map(_inside, self.levels)))
        return _quotient(density, divisors, take_log)

    def _by_end(self, level: Node, first: Node, last: Node) -> Node:
        """For a level of 0 or 1: `first` if it stands for time 0, and `last` if for infinity."""
        return select(level < 0.5, *((last, first) if self.survival else (first, last)))

    def _pdf_on_edge(self, take_log: bool) -> Node:
        def along(firm: int) -> Node:
            moment = self._moment(1 - firm, _inside(self.levels[1 - firm]))
            event, density = (
                Event(1 - firm, Mark.DEFAULTS_NOW, moment),
                self._density(1 - firm, moment),
            )
            ends = (end(firm, event) for end in (self.clock.given_first, self.clock.given_last))
            return self._by_end(
                self.levels[firm], *(_quotient(w, [density], take_log) for w in ends)
            )

        def corner(first: int) -> Node:
            value = self.clock.corner_density(first)
            return log(value) if take_log else value

        u, v = self.levels
        on_side = select(_on_edge(u), along(0), along(1))
        return select(
            equal(abs(u - v), 1) & _on_edge(u) & _on_edge(v),
            self._by_end(u, corner(0), corner(1)),
            on_side,
        )

    def _at_ends(self, firm: int, value: Callable[[Conditional], Node]) -> Node:
        """A value of the other firm's law, given that this firm's level is 0 or 1."""

        def given(end: Callable[[int, Event], Wide]) -> Conditional:
            return lambda mark, moment: end(firm, Event(1 - firm, mark, moment)).over()

        ends = (value(given(end)) for end in (self.clock.given_first, self.clock.given_last))
        other = self.levels[1 - firm]
        return select(_on_edge(other), other, minimum(self._by_end(self.levels[firm], *ends), 1))

    def _hfunc(self, firm: int) -> Function:
        weight, divisors = self._weight([firm])
        moment = self._moment(1 - firm, _inside(self.levels[1 - firm]))
        edge = self._at_ends(firm, lambda conditional: conditional(self.mark, moment))
        return self._function(f"hfunc{firm + 1}", minimum(weight.over(*divisors), 1), edge)

    def _hinv(self, firm: int) -> Function:
        level = _inside(self.levels[1 - firm])
        edge = self._at_ends(firm, lambda law: self._invert_limit(firm, law, level))
        return self._function(f"hinv{firm + 1}", self._invert(firm, self.levels[1 - firm]), edge)

    def _target(self, level: Node) -> tuple[Node, Node]:
        """The other firm's conditional cumulative hazard and survival probability at the level."""
        p, q = (1 - level, level) if self.survival else (level, 1 - level)
        return named("hazard", cumulative_hazard(p, q)), q

    def _level(self, firm: int, moment: Moment) -> Node:
        return minimum(self.margins[firm].law(moment)[self.mark], 1)

    def _invert(self, firm: int, level: Node) -> Node:
        """The other firm defaults before this one, with it, or after it. Solve in that range."""
        other, (hazard, q) = 1 - firm, self._target(level)
        default = self._moment(firm, self.levels[firm])
        density = self._density(firm, default)

        def law(
            at: Moment, density: Node, s: Moment, before: bool = False
        ) -> tuple[Node, Node, Node]:
            own = Event(firm, Mark.DEFAULTS_NOW, at)
            pairs = ([own, Event(other, mark, s)][:: -1 if before else 1] for mark in Mark)
            cdf, sf, pdf = (self.clock.weight(events).over(density) for events in pairs)
            return cdf, sf, pdf

        early = named(
            "early", hazard < cumulative_hazard(*law(default, density, default, True)[:2])
        )
        late = named("late", hazard > cumulative_hazard(*law(default, density, default)[:2]))
        t, rest, f, origin, apart = map(variable, ("t_given", "rest", "f_given", "origin", "apart"))
        at = Moment(t, rest if self.survival else ZERO)
        start = named("origin", select(late, default.t, 0))
        given = {t: default.t, f: density, origin: start, apart: select(early | late, 1, 0)}
        root = start + lifetime_quantile(
            f"hinv{firm + 1}_step",
            lambda z: law(at, f, Moment(origin + z)),
            hazard,
            select(late, self.margins[other].time_scale, default.t / 2),
            given=given | ({rest: default.rest} if self.survival else {}),
            headroom=select(late, float("inf"), log(2)),
            wanted=apart > 0,
            resolution=1e-16 * origin,
            smooth=True,
        )
        s = (
            polished(lambda s: law(default, density, Moment(s)), root, q)
            if self.survival
            else Moment(root)
        )
        chosen = (
            select(early | late, *sides) for sides in ((s.t, default.t), (s.rest, default.rest))
        )
        return self._level(other, Moment(*chosen))

    def _invert_limit(self, firm: int, conditional: Conditional, level: Node) -> Node:
        """The same on an edge, where the conditional law may have mass at 0 and at infinity."""
        hazard, q = self._target(level)

        def law(s: Node) -> tuple[Node, Node, Node]:
            cdf, sf, pdf = (conditional(mark, Moment(s)) for mark in Mark)
            return cdf, sf, pdf

        ends = (ZERO, constant(FOREVER))
        at_once, ever = (cumulative_hazard(*law(end)[:2]) for end in ends)
        between = variable("between")
        root = lifetime_quantile(
            f"hinv{firm + 1}_step_on_edge",
            law,
            hazard,
            self.margins[1 - firm].time_scale,
            given={between: select((at_once < hazard) & (hazard < ever), 1, 0)},
            wanted=between > 0,
            smooth=True,
        )
        value = self._level(1 - firm, polished(law, root, q) if self.survival else Moment(root))
        first, last = (ONE, ZERO) if self.survival else (ZERO, ONE)
        return select(hazard <= at_once, first, select(hazard >= ever, last, value))

    def _sampler(self) -> Function:
        times = LadderClock(self.process, "joint", self.survival).entry_times(len(self.levels))
        columns = tuple(self._level(firm, Moment(t)) for firm, t in enumerate(times))
        summary = SUMMARIES["rvs"]
        return Function(
            "rvs", summary, Domain.SAMPLE, Routine("rvs", summary, SAMPLE_INPUTS, columns)
        )


def _quotient(weight: Wide, divisors: Sequence[Node], take_log: bool) -> Node:
    return weight.log_over(*divisors) if take_log else weight.over(*divisors)


def _on_edge(level: Node) -> Node:
    return (level <= 0) | (level >= 1)


def _inside(level: Node) -> Node:
    return select(level <= 0, _NEAR_ZERO, minimum(level, _NEAR_ONE))
