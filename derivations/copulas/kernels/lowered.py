"""Kernels straight from a copula's formulas, for when it has no better one."""

import math
from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from markopula.codegen.accuracy import marks
from markopula.codegen.graph import (
    ONE,
    Node,
    constant,
    maximum,
    minimum,
)
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine

from ...symbolic.algebra.cases import Region
from ...symbolic.balls.evaluation import Enclosed, distinct, is_costly
from ...symbolic.formulas import Formula
from ...symbolic.limits import Limit, limit_at_zero, where_found
from .archimedean import Generator
from .base import Kernel
from .limits import GeneratorEnds, WithEnds, WithExpansions, WithLimits, WithPowers
from .many import Levels, ManyKernel

# The copula's formula, differentiated in the arguments with these numbers.
Derivatives = Callable[[tuple[int, ...]], Formula]
Sampler = Callable[[int, Draws], Sequence[Probability]]
_NEAR, _OTHER = sp.Dummy("x", positive=True), sp.Dummy("v", positive=True)


def lowered(formula: Formula, levels: Sequence[Probability], log: bool = False) -> Probability:
    """The formula's value, or its logarithm, with the complement.

    In doubles it is inline. For more digits it is a routine, which a module needs only once.
    """

    def sides(at: Sequence[Probability]) -> tuple[Node, ...]:
        lowering, result = formula.lowering(at), formula.result
        return (
            (lowering.log(result),) * 2
            if log
            else (lowering.value(result), -lowering.less_one(result))
        )

    levels = [u.consistent for u in levels]
    inputs = [Probability.input(f"u{k + 1}") for k in range(len(levels))]
    routine = Routine("formula", "A formula, and 1 less it.", sum(inputs, ()), sides(inputs))
    pairs = zip(sides(levels), routine(*sum(levels, ())), strict=True)
    return Probability(*(marks.formula(marks.either(*pair)) for pair in pairs))


def _is_implicit(formula: Formula) -> bool:
    """Whether the formula holds an integral, a root or the like, which cannot be expanded."""
    parts = sp.Tuple(formula.result, *formula.used_steps.values())
    return not all(x.is_number for x in distinct(parts, Enclosed))


class LoweredKernel(Kernel):
    """The kernel of a pair, made directly from the formulas of its cdf and `derivatives`.

    `complements` gives 1 less a first derivative, where more digits would not recover it. Given the
    `region` of the parameters, the edges are the formulas' limits over it.
    """

    has_deep_tails = False

    def __init__(
        self,
        derivatives: Derivatives,
        sampler: Sampler | None = None,
        first: int = 0,
        complements: Derivatives | None = None,
        region: Region | None = None,
    ) -> None:
        self._derivatives, self._sampler, self._first = derivatives, sampler, first
        self._complements, self._region = complements, region
        self.is_exact = not is_costly(derivatives(()).result)

    def sample(self, count: int, draws: Draws) -> Sequence[Probability]:
        """Draw a pair. Where the inverse fails in doubles and v is nearly 1, v is taken as 1."""
        if self._sampler:
            return self._sampler(count, draws)
        u, w = draws.uniform(), draws.uniform()
        found, near = self.inverse(u, w), Probability(ONE, constant(math.nan))
        is_beyond = self.conditional(u, Probability.of(ONE - 2.0**-48)).p < w.p
        return u, Probability.choice(
            found.p >= 0, found, Probability.choice(is_beyond, near, found)
        )

    def _value(self, given: tuple[int, ...], u: Probability, v: Probability) -> Probability:
        return lowered(self._derivatives(given), (v, u) if self._first else (u, v))

    def swapped(self) -> Kernel:
        return LoweredKernel(
            self._derivatives, None, 1 - self._first, self._complements, self._region
        )

    def closed(self) -> Kernel:
        return WithExpansions(self, self._edges, self._first) if self._region else WithLimits(self)

    def gaps(self, u: Probability, v: Probability) -> list[Node]:
        """The gaps between the sides of each condition, if the formula cannot be expanded."""
        formula = self._derivatives((self._first,))
        parts = sp.Tuple(formula.result, *formula.used_steps.values())
        known = parts.free_symbols
        found = (x for x in distinct(parts, sp.Rel) if x.free_symbols <= known)
        sides = [x.lhs - x.rhs for x in found if _is_implicit(formula) and 0 not in x.args]
        at = (v, u) if self._first else (u, v)
        return [lowered(formula.with_result(gap), at).p for gap in sides]

    def _edges(
        self, given: tuple[int, ...], k: int
    ) -> Iterator[Callable[[Probability], Probability] | None]:
        assert self._region
        formula = self._derivatives(given)
        region = self._region.where(_OTHER, 1).where(1 - _OTHER, 1)
        for end in (_NEAR, 1 - _NEAR):
            limit = Limit(_NEAR, _NEAR, 0)
            if not _is_implicit(formula):
                limit = limit_at_zero(formula(*(end, _OTHER)[:: -1 if k else 1]), _NEAR, region)
            own = Formula((_OTHER,), where_found(limit))
            yield None if isinstance(limit, Limit) else lambda x, own=own: lowered(own, [x])

    def cdf(self, u: Probability, v: Probability) -> Node:
        return self._value((), u, v).p

    def pdf(self, u: Probability, v: Probability) -> Node:
        return maximum(self._value((0, 1), u, v).p, 0)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return lowered(self._derivatives((0, 1)), (v, u) if self._first else (u, v), log=True).p

    def conditional(self, u: Probability, v: Probability) -> Probability:
        p, q = self._value((self._first,), u, v)
        if self._complements:
            q = lowered(self._complements((self._first,)), (v, u) if self._first else (u, v)).p
        return Probability(maximum(p, 0), maximum(q, 0))


class ArchimedeanKernel(LoweredKernel):
    """An Archimedean pair's kernel from its formulas.

    `is_bounded` says that the generator is finite at 0, so that a region has no mass.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        sampler: Sampler,
        ends: GeneratorEnds | None,
        generator: Generator,
        is_bounded: bool,
    ) -> None:
        super().__init__(derivatives, sampler)
        self._ends, self._generator, self._is_bounded = ends, generator, is_bounded

    def seeds(self, u: Probability, w: Probability, rough: Node) -> Sequence[Node]:
        """Starting points for `inverse`: beside the region without mass, or else the diagonal."""
        if not self._is_bounded:
            return [rough, _beside(u)]
        t, phi, s, psi = self._generator
        inputs = Probability.input("u"), Probability.input("w")
        about = "The log of C over u, at the inverse."
        share = (self._generator.reached(*inputs),)
        routine = Routine("reached", about, sum(inputs, ()), share, in_doubles=True)
        (log_share,) = routine(*map(marks.trusted, (*u, *w)))
        c = sp.Dummy("c", positive=True)
        level = Formula((t, c), psi[0], [(s, phi.xreplace({t: c}) - phi)])
        reached = Probability.from_hazard(u.consistent.hazard - marks.trusted(log_share))
        return [_beside(lowered(level, [u, reached])), rough]

    def swapped(self) -> Kernel:
        return self

    def closed(self) -> Kernel:
        return WithEnds(self, self._ends, holds_inside=True) if self._ends else super().closed()

    def on_edges(self) -> Kernel:
        return WithEnds(self, self._ends, holds_inside=False) if self._ends else super().closed()


def _beside(v: Probability) -> Node:
    """A starting point just beside v, since on a jump no precision would decide the side."""
    return v.flipped.hazard + 3e-15 * minimum(v.flipped.hazard, 1)


class ExtremeValueKernel(LoweredKernel):
    """An extreme-value kernel from its formulas, with the `exponents` of `WithPowers`."""

    def __init__(
        self, derivatives: Derivatives, region: Region, exponents: Sequence[Node], first: int = 0
    ) -> None:
        super().__init__(derivatives, first=first, region=region)
        self._exponents = exponents

    def swapped(self) -> Kernel:
        assert self._region
        return ExtremeValueKernel(self._derivatives, self._region, self._exponents, 1 - self._first)

    def closed(self) -> Kernel:
        return WithPowers(self, self._edges, self._exponents, self._first)


class LoweredManyKernel(ManyKernel):
    """The kernel of more than two variables, made directly from the copula's formulas.

    `leading(k)` gives the derivatives of the copula of the first k variables. A kernel for
    `conditioning` gives the conditionals and their inverses, in place of those formulas.
    """

    has_deep_tails = False

    def __init__(
        self,
        leading: Callable[[int], Derivatives],
        sampler: Sampler | None = None,
        conditioning: ManyKernel | None = None,
    ) -> None:
        self._leading, self._sampler, self._conditioning = leading, sampler, conditioning

    def _value(self, levels: Levels, given: int) -> Node:
        return lowered(self._leading(len(levels))(tuple(range(given))), levels).p

    def cdf(self, *levels: Probability) -> Node:
        return self._value(levels, 0)

    def log_pdf(self, *levels: Probability) -> Node:
        return lowered(self._leading(len(levels))(tuple(range(len(levels)))), levels, log=True).p

    def pdf(self, *levels: Probability) -> Node:
        return maximum(self._value(levels, len(levels)), 0)

    def _law(self, *levels: Probability) -> tuple[Probability, Node]:
        k = len(levels) - 1
        cdf, pdf = (self._value(levels, order) for order in (k, k + 1))
        scale = self._value(levels[:k], k) if k > 1 else 1
        return Probability.of(minimum(cdf / scale, 1)), pdf / scale

    def conditionals(self, levels: Levels) -> Levels:
        if self._conditioning:
            return self._conditioning.conditionals(levels)
        return [levels[0], *(self._law(*levels[: k + 1])[0] for k in range(1, len(levels)))]

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        if self._conditioning:
            return self._conditioning.inverses(levels, known)
        return super().inverses(levels, known)

    def sample(self, count: int, draws: Draws) -> Levels:
        """Draw by the sampler, or else each variable from its law given the earlier ones."""
        if self._sampler:
            return self._sampler(count, draws)
        return self.inverses([draws.uniform() for _ in range(count)])
