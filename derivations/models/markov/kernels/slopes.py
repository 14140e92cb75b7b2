"""A chain's laws as graphs that can be differentiated in its rates, even where those meet."""

import math
from collections.abc import Sequence
from copy import copy

import sympy as sp

from markopula.codegen.accuracy.marks import settled, trusted, within
from markopula.codegen.differentiation import stated
from markopula.codegen.graph import ONE, ZERO, Node, constant, minimum, select, total
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.special import ExponentialSum, Probability, decay_integral
from markopula.codegen.program import library, literal
from markopula.codegen.runtime.chains.stacks import _weigh_with_slopes

from ....laws.status import Status
from ....symbolic.algebra.normal_forms import smallest
from ..process import Process
from .copula import ChainKernel
from .evaluator import Event, SplitTime, TransitionEvaluator, excess
from .laws import ChainLaws
from .margin import MarginKernel
from .paths import PathEvaluator, above_least, suits
from .squaring import SquaringEvaluator

# The relative error of a kernel's value.
_ERROR = constant(1e-15)


def divisor(weight: Node) -> Node:
    """The weight, or NaN where its slopes or its reciprocal may not be normal doubles."""
    return select(trusted(weight) < 1e-303, math.nan, weight)


class SmoothPaths(PathEvaluator):
    """A path's slope in an exit rate is the weight of the path that stays twice in that state."""

    def __init__(self, process: Process) -> None:
        super().__init__(process, "", precise=False)

    def _term(
        self, weight: Node, rates: Sequence[sp.Expr], time: SplitTime, shift: Sequence[sp.Expr]
    ) -> ExponentialSum:
        t, least = time.t, smallest(list(rates))
        if len(rates) == 1:
            return ExponentialSum.of(weight, -(lower(rates[0]) * t))
        above = above_least(rates)
        # This 1 has the error of a factor, which grows no faster than the cube of t.
        unit = within(ONE, _ERROR) * select(t > 0, t / settled(t), 1) ** 3
        value, *longer = (
            unit * settled(decay_integral([*above, *more], t))
            for more in ([], *([excess(x, least)] for x in rates))
        )
        slopes = [(lower(x), -weight) for x, weight in zip(rates, longer, strict=True)]
        # The slope in t follows from the others, as a change of the unit of time shows.
        in_time = (len(above) * value + total(x * slope for x, slope in slopes)) / t
        factor = stated(value, *slopes, (t, in_time))
        return ExponentialSum.of(weight * factor, stated(-(minimum(*map(lower, least)) * t)))


class SmoothSquaring(SquaringEvaluator):
    """The library works out the slopes beside the weights. The start must hold no parameter."""

    def __init__(self, process: Process) -> None:
        super().__init__(process, "", precise=False)

    def weight(self, events: Sequence[Event]) -> ExponentialSum:
        process, times = self.process, [event.time.t for event in events]
        symbols = sorted(sp.Tuple(*process.edges.values()).free_symbols, key=str)
        sets = tuple(tuple(sorted(states)) for states in process.defaulted)
        shape = literal((tuple(process.edges), len(process.states), sets, process.depth))
        statuses = literal(tuple((event.firm, int(event.status)) for event in events))
        start = (lower(process.start.get(i, sp.S.Zero)) for i in process.states)
        moving = [*map(lower, symbols), *times]
        numbers = *times, *start, *rates_and_slopes(process, symbols)
        found = library(_weigh_with_slopes, shape, statuses, *numbers, results=1 + len(moving))
        value, *slopes = map(settled, found)
        return ExponentialSum.of(stated(value, *zip(moving, slopes, strict=True)))

    def law(self, time: SplitTime) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = (self.weight([Event(0, status, time)]).over() for status in Status)
        # The smaller of the two has the digits of their slopes.
        return select(cdf < 0.5, cdf, 1 - sf), select(cdf < 0.5, 1 - cdf, sf), pdf


def rates_and_slopes(process: Process, symbols: Sequence[sp.Symbol]) -> list[Node]:
    """The rates on a chain's edges, and then their derivatives in each symbol."""
    rates = process.edges.values()
    return [*map(lower, rates), *(lower(rate.diff(x)) for x in symbols for rate in rates)]


def smooth_evaluator(process: Process) -> TransitionEvaluator | None:
    """An evaluator with slopes, or None where the derivatives of the formulas serve better."""
    if suits(process):
        return SmoothPaths(process)
    has_fixed_start = all(x.is_number for x in process.start.values())
    is_dense = not (process.is_acyclic or process.is_sparse)
    return SmoothSquaring(process) if is_dense and has_fixed_start else None


def has_rough_slopes(process: Process) -> bool:
    return isinstance(smooth_evaluator(process), SmoothSquaring)


class SmoothMargin(MarginKernel):
    def __init__(self, plain: MarginKernel, evaluator: TransitionEvaluator) -> None:
        self._plain, self.evaluator = plain, evaluator

    def hazard(self, t: Node) -> Node:
        _, sf, pdf = self.at(t)
        return pdf / divisor(sf)

    def quantile(self, level: Probability, upper: bool = False) -> SplitTime:
        """The quantile, which moves so that the survival function stays at its level."""
        root = settled(self._plain.quantile(level, upper).t)
        _, sf, pdf = self.evaluator.law(SplitTime(root))
        # The root is right for a level that is off by a rounding error.
        t = root + settled(root + minimum(*level) / pdf) * within(ZERO, _ERROR)
        return SplitTime(stated(t, (sf, 1 / pdf), (level.p, (-1 if upper else 1) / pdf)))


def smooth_kernel(plain: ChainLaws) -> ChainKernel | None:
    """The kernel of a pair with slopes, if each of its laws has them."""
    joint = smooth_evaluator(plain.process)
    own = [smooth_evaluator(x.process) for x in plain.margins]
    if not joint or None in own:
        return None
    laws = copy(plain)
    laws.evaluator, laws._bernstein = joint, None
    laws.margins = [SmoothMargin(x, y) for x, y in zip(plain.margins, own, strict=True) if y]
    return ChainKernel(laws)
