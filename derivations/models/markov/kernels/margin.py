"""The kernel of one default time in a chain."""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from markopula.codegen.graph import (
    Node,
    maximum,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.bernstein import normalised
from markopula.codegen.numerics.roots import lifetime_quantile, two_phase_seed
from markopula.codegen.numerics.special import Probability, cumulative_hazard
from markopula.codegen.program import Routine

from ....laws.kernel import FOREVER, LawKernel
from ....laws.status import Status
from ....symbolic.algebra.normal_forms import smallest, tidy
from ..process import Process
from . import paths
from .bernstein import BernsteinEvaluator
from .evaluator import SplitTime, TransitionEvaluator, excess
from .squaring import SquaringEvaluator


def evaluator_for(process: Process, name: str, precise: bool = False) -> TransitionEvaluator:
    return (paths.PathEvaluator if paths.suits(process) else SquaringEvaluator)(
        process, name, precise
    )


def polished(law: Callable[[Node], tuple[Node, Node, Node]], t: Node, q: Node) -> SplitTime:
    """The root `t` of `sf(t) = q`, with the digits past a double that a small q needs."""
    _, sf, pdf = law(t)
    return SplitTime(t, select((q < 0.5) & (abs(sf - q) < 1e-9 * t * pdf), (sf - q) / pdf, 0))


class MarginKernel(LawKernel):
    """The routines of a process with one firm. `tag` tells them from those of other firms."""

    has_deep_tails = False

    def __init__(self, process: Process, tag: str, precise: bool = False) -> None:
        self.process, self.tag = process, tag
        self.evaluator = evaluator_for(process, tag, precise)

    @cached_property
    def time_scale(self) -> Node:
        """The time scale of the first jump: the reciprocal of the mean exit rate at the start."""
        process = self.process
        return 1 / lower(sp.Add(*(w * process.exits[i] for i, w in process.start.items())))

    def law(self, time: SplitTime) -> tuple[Node, Node, Node]:
        return self.evaluator.law(SplitTime(minimum(time.t, FOREVER), time.rest))

    def _solve(self, level: Probability) -> Node:
        """The time at which the cdf is at the level, by a method that suits every chain."""
        hazard = named("hazard", level.flipped.hazard)
        seed, step = self._seed(hazard), f"quantile_step_{self.tag}"
        return lifetime_quantile(step, self._law_at, hazard, seed, given={}, smooth=True)

    def _seed(self, hazard: Node) -> Node:
        process = self.process
        alive = process.alive(0)
        is_plain = len(process.start) == 1 and process.is_acyclic and process.is_proper(0)
        if len(alive) != 2 or not is_plain:
            return hazard * self.time_scale
        (first,), exits = process.start, [process.exits[i] for i in alive]
        own = process.row_sums(0, Status.DEFAULTS_NOW).get(first, sp.S.Zero)
        least = smallest(exits)
        gap = maximum(*(excess(rate, least) for rate in exits))
        rise = minimum(*(lower(tidy(rate - own)) for rate in least))
        return two_phase_seed(hazard, lower(own), rise, gap)

    def _law_at(self, t: Node) -> tuple[Node, Node, Node]:
        return self.evaluator.law(SplitTime(t))

    def quantile(self, level: Probability, upper: bool = False) -> SplitTime:
        """The time at which the cdf, or the survival function if `upper`, is at the level."""
        u = variable("u")
        own = Probability.of(u) if level.is_plain else Probability(u, variable("u_bar"))
        goal = own.flipped if upper else own
        is_plain = level.is_plain and self.process.is_proper(0)
        if is_plain and (bernstein := BernsteinEvaluator.of(self.process)):
            x, y = normalised(*bernstein.quantile(f"quantile_step_{self.tag}", 0, u, upper))
            t = cumulative_hazard(y, x) / lower(bernstein.g)
        else:
            t = self._solve(goal)
        outputs = [named(f"t_{self.tag}", t)]
        if self.evaluator.precise:
            outputs.append(named(f"rest_{self.tag}", polished(self._law_at, t, goal.q).rest))
        side = "survival probability" if upper else "default probability"
        name, count = f"time_{'above' if upper else 'below'}_{self.tag}", 2 - level.is_plain
        routine = Routine(name, f"The time at which the {side} is u.", own[:count], (*outputs,))
        return SplitTime(*routine(*level[:count]))

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        return self.law(SplitTime(t))

    def hazard(self, t: Node) -> Node:
        return self.evaluator.hazard(minimum(t, FOREVER))

    def final_hazard(self) -> Node:
        return self.evaluator.last_default(0)[0]

    def root(self, u: Node, upper: bool) -> Node:
        """The quantile, in doubles at any precision."""
        level, summary = variable("u"), "The quantile in doubles."
        time = self.time_at(level, upper)
        return Routine("quantile", summary, (level,), (time,), in_doubles=True)(u)[0]

    def time_at(self, u: Node, upper: bool) -> Node:
        return self.quantile(Probability.of(u), upper).t
