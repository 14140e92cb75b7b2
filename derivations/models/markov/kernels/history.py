"""The law of each firm's default time, given those of the firms before it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from markopula.codegen.graph import ZERO, Node, minimum, named, select, variable
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import library, literal
from markopula.codegen.runtime.chains.chain_conditionals import _conditional_law

from .evaluator import SplitTime
from .laws import ChainLaws
from .squaring import SquaringEvaluator

# The relative error of a time, and of the level that it comes from.
_ROUNDING = 2e-15
# Rounding a level near 1 may move its time far, but never ties times that differ by this share.
_APART = 1e-3


class _Default(NamedTuple):
    t: Node
    rest: Node
    # 1 if it comes on the same jump as an earlier firm's, and else 0.
    follows: Node


class History:
    """The conditional laws of the default times, which take the firms one at a time.

    Times that are equal but for rounding count as a joint default.
    """

    def __init__(self, laws: ChainLaws) -> None:
        self._laws, self._defaults, self._errors = laws, list[_Default](), list[Node]()
        self._chain = SquaringEvaluator(laws.process, "joint", laws.precise).chain

    def observe(self, level: Probability) -> Probability:
        """Record the next firm's level, and return its cdf given the earlier firms."""
        firm, earlier = len(self._defaults), list(self._defaults)
        time = self._taken(self._laws.time(firm, level), level)
        if not earlier:
            return level
        return self._laws.oriented(firm, Probability(*self._law(earlier, *time)[:2]))

    def solve(self, conditional: Probability) -> Probability:
        """Record and return the next firm's level, from its cdf given the earlier firms."""
        laws, firm = self._laws, len(self._defaults)
        own = [_Default(*(variable(f"{x}{k + 1}") for x in _Default._fields)) for k in range(firm)]
        given = dict(zip(sum(own, ()), sum(self._defaults, ()), strict=True))
        (hazard, survival), seed = laws.target(firm, conditional), self._defaults[0].t
        step, law = f"time{firm + 1}_step", partial(self._law, own)
        root = lifetime_quantile(step, law, hazard, seed * hazard, given=given)
        time = laws.refined(partial(self._law, list(self._defaults)), root, survival)
        return laws.level(firm, SplitTime(*self._taken(time, None)))

    def _taken(self, time: SplitTime, level: Probability | None) -> tuple[Node, Node]:
        firm, t, rest, follows = len(self._defaults), time.t, time.rest, ZERO
        error = _ROUNDING * t
        if level is not None:
            error += minimum(_ROUNDING * level.p / self._laws.own_density(firm, time), _APART * t)
        for other, (earlier, known) in enumerate(zip(self._defaults, self._errors, strict=True)):
            if self._laws.process.about([other, firm]).has_joint_defaults:
                # A time from `solve` was not rounded to a level, so the earlier error is not added.
                tied = named(
                    "tied", abs(t - earlier.t) <= error + (ZERO if level is None else known)
                )
                t, rest = select(tied, earlier.t, t), select(tied, earlier.rest, rest)
                follows = select(tied, 1, follows)
        self._defaults.append(_Default(t, rest, follows))
        self._errors.append(error)
        return t, rest

    def _law(
        self, given: Sequence[_Default], t: Node, rest: Node = ZERO
    ) -> tuple[Node, Node, Node]:
        times, rests, follows = zip(*given, strict=True)
        counts_ties = literal(int(not self._laws.flips[len(given)]))
        columns = *times, t, *rests, rest, *follows
        cdf, sf, pdf = library(_conditional_law, self._chain, counts_ties, *columns, results=3)
        return cdf, sf, pdf
