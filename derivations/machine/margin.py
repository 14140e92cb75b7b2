"""The program of one default time."""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from markopula.codegen.bernstein import normalised
from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    maximum,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Routine, library
from markopula.codegen.roots import lifetime_quantile, two_phase_seed
from markopula.codegen.special import Level, cumulative_hazard
from markopula.derivations.algebra import smallest, tidy
from markopula.derivations.machine import paths
from markopula.derivations.machine.clock import FOREVER, Clock, Moment, excess
from markopula.derivations.machine.draws import SAMPLE_INPUTS
from markopula.derivations.machine.ladder import LadderClock
from markopula.derivations.machine.powers import PowerClock
from markopula.derivations.process import Mark, Process


def clock_for(process: Process, name: str, precise: bool = False) -> Clock:
    return (paths.PathClock if paths.suits(process) else LadderClock)(process, name, precise)


def function(
    name: str,
    summary: str,
    domain: Domain,
    inputs: tuple[Node, ...],
    interior: Node,
    boundary: Node | None = None,
) -> Function:
    edge = (
        Routine(f"{name}_on_edge", "The limits on the edge.", inputs, (boundary,))
        if boundary is not None
        else None
    )
    return Function(name, summary, domain, Routine(name, summary, inputs, (interior,)), edge)


def polished(law: Callable[[Node], tuple[Node, Node, Node]], t: Node, q: Node) -> Moment:
    """The root `t` of `sf(t) = q`, with the digits past a double that a small q needs."""
    _, sf, pdf = law(t)
    return Moment(t, select((q < 0.5) & (abs(sf - q) < 1e-9 * t * pdf), (sf - q) / pdf, 0))


class MarginCode:
    """The routines of a process with one firm. `tag` tells them from those of other firms."""

    def __init__(self, process: Process, tag: str, precise: bool = False) -> None:
        self.process, self.tag = process, tag
        self.clock = clock_for(process, tag, precise)

    @cached_property
    def time_scale(self) -> Node:
        """The order of the time of the first jump."""
        process = self.process
        return 1 / lower(sp.Add(*(w * process.exits[i] for i, w in process.start.items())))

    def law(self, moment: Moment) -> tuple[Node, Node, Node]:
        return self.clock.law(Moment(minimum(moment.t, FOREVER), moment.rest))

    def solve(self, level: Level) -> Moment:
        """The time at which the cdf is at the level, by a method that suits every chain."""
        hazard = named("hazard", level.flipped.hazard)
        seed, step = self._seed(hazard), f"quantile_step_{self.tag}"
        return Moment(lifetime_quantile(step, self._law_at, hazard, seed, given={}, smooth=True))

    def _seed(self, hazard: Node) -> Node:
        process = self.process
        alive = process.alive(0)
        if len(alive) != 2 or len(process.start) > 1 or not process.is_acyclic:
            return hazard * self.time_scale
        (first,), exits = process.start, [process.exits[i] for i in alive]
        own = process.row_sums(0, Mark.DEFAULTS_NOW).get(first, sp.S.Zero)
        least = smallest(exits)
        gap = maximum(*(excess(rate, least) for rate in exits))
        rise = minimum(*(lower(tidy(rate - own)) for rate in least))
        return two_phase_seed(hazard, lower(own), rise, gap)

    def _law_at(self, t: Node) -> tuple[Node, Node, Node]:
        return self.clock.law(Moment(t))

    def quantile(self, level: Node, upper: bool = False) -> Moment:
        """The time at which the cdf, or the survival function if `upper`, is at the level."""
        u = variable("u")
        goal = Level.of(u).flipped if upper else Level.of(u)
        if powers := PowerClock.of(self.process):
            x, y = normalised(*powers.quantile(f"quantile_step_{self.tag}", 0, u, upper))
            t = cumulative_hazard(y, x) / lower(powers.g)
        else:
            t = self.solve(goal).t
        outputs = [named(f"t_{self.tag}", t)]
        if self.clock.precise:
            outputs.append(named(f"rest_{self.tag}", polished(self._law_at, t, goal.q).rest))
        side = "survival probability" if upper else "default probability"
        name = f"time_{'above' if upper else 'below'}_{self.tag}"
        return Moment(
            *Routine(name, f"The time at which the {side} is u.", (u,), (*outputs,))(level)
        )

    def functions(self, invertible: bool, prefix: str = "") -> list[Function]:
        t, u = variable("t"), variable("u")

        def of_time(
            name: str, summary: str, value: Callable[[Node], Node], before: int, last: Node
        ) -> Function:
            edge = select(t < 0, before, select(t > 0, last, value(ZERO)))
            return function(prefix + name, summary, Domain.TIME, (t,), value(t), edge)

        def law(index: int) -> Callable[[Node], Node]:
            return lambda at: self.law(Moment(at))[index]

        limits = (ONE, ZERO) if invertible else self.law(Moment(t))[:2]
        found = [
            of_time("cdf", "P(tau <= t).", lambda at: minimum(law(0)(at), 1), 0, limits[0]),
            of_time("sf", "P(tau > t).", lambda at: minimum(law(1)(at), 1), 1, limits[1]),
            of_time("pdf", "The density of the default time.", law(2), 0, ZERO),
        ]
        if not invertible:
            return found

        def hazard(at: Node) -> Node:
            return self.clock.hazard(minimum(at, FOREVER))

        found.append(of_time("hazard", "pdf(t) / sf(t).", hazard, 0, self.clock.last_default(0)[0]))
        for name, inverted, upper in (("ppf", "cdf", False), ("isf", "sf", True)):
            edge = select(u > 0, *((ZERO, INFINITY) if upper else (INFINITY, ZERO)))
            time = self.quantile(u, upper).t
            summary = f"The inverse of {inverted}."
            found.append(function(prefix + name, summary, Domain.PROBABILITY, (u,), time, edge))
        draws = self.quantile(library("_uniform", *SAMPLE_INPUTS)[0]).t
        summary = "Random default times. rng is a seed or a numpy Generator."
        return [*found, function(f"{prefix}rvs", summary, Domain.SAMPLE, SAMPLE_INPUTS, draws)]
