"""The values on the edges of a kernel that comes from formulas."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    exp,
    log,
    maximum,
    minimum,
    select,
)
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine

from .base import Kernel, inside, on_edge, unit_quantile

_DISTANCES, _BETWEEN = (1e-150, 1e-300), 1e-225


class WithLimits(Kernel):
    """A kernel whose values on the edges are estimated from two points very near the edge.

    A value that changes between them, but too slowly to be a power of the distance, gives NaN.
    So does one whose case is yet to change.
    """

    def __init__(self, inner: Kernel) -> None:
        self._inner, self.is_exact = inner, inner.is_exact

    def swapped(self) -> Kernel:
        return WithLimits(self._inner.swapped())

    def cdf(self, u: Probability, v: Probability) -> Node:
        return select(on_edge(u) | on_edge(v), minimum(u.p, v.p), self._inner.cdf(u, v))

    def pdf(self, u: Probability, v: Probability) -> Node:
        """The density. In a corner it is the limit along u, with v at 1e-100 from its edge."""
        other = Probability.choice(on_edge(u), inside(v, 1e-100), v)
        points = [(inside(u, x), inside(other, x)) for x in _DISTANCES]
        value = _limit(*(self._inner.pdf(*point) for point in points))
        return select(self._is_changing(points), math.nan, value)

    def _is_changing(self, points: Sequence[tuple[Probability, Probability]]) -> Node:
        """Whether the two sides of some condition still draw together."""
        near, far = (self._inner.gaps(*point) for point in points)
        closing = (trusted(abs(b) / abs(a)) < 1 - 1e-9 for a, b in zip(near, far, strict=True))
        return reduce(or_, closing, ZERO)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        points = [(inside(u, x), _off_edge(v)) for x in _DISTANCES]
        found = _level_limit(*(self._inner.conditional(*point) for point in points))
        found = Probability(*(select(self._is_changing(points), math.nan, side) for side in found))
        return Probability.choice(on_edge(v), v, found)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The v at which `conditional` is w, as a limit in u.

        If the root passes a point between the two distances, it is taken to go to the edge with u.
        That saves two searches, which would be long ones.
        """
        given, level = map(Probability.input, "uw")
        search = Routine(
            "inverse", "hinv inside.", (*given, *level), self._inner.inverse(given, level)
        )
        low = Probability.of(constant(_BETWEEN))
        below, above = (
            [self._inner.conditional(inside(u, x), v).p for x in _DISTANCES]
            for v in (low, low.flipped)
        )
        to_zero = (w.p > 1e-50) & (below[0] < w.p) & (below[1] > w.p)
        to_one = (above[0] > w.p) & (above[1] < w.p)
        wanted = [select(to_zero | to_one | on_edge(w), math.nan, side) for side in w]
        found = _level_limit(*(search(*inside(u, x), *wanted) for x in _DISTANCES))
        found = Probability.choice(to_zero | to_one, Probability.of(select(to_one, 1, 0)), found)
        return Probability.choice(on_edge(w), w, found)


def _off_edge(u: Probability) -> Probability:
    """The level, or 1/2 in place of an edge, where the result will not be used."""
    return Probability(*(select(on_edge(u), 0.5, side) for side in u))


def _level_limit(near: Sequence[Node], far: Sequence[Node]) -> Probability:
    p, q = map(_limit, near, far)
    is_one = (abs(1 - far[0]) < 1e-17) & (abs(1 - near[0]) < 1e-3)
    return Probability(select(is_one, 1, p), select(p <= 0, 1, q))


# Takes the arguments in which the cdf is differentiated, and the number of the one that goes to an
# end. Gives the limits at 0 and at 1 as functions of the other, or None where none is found.
Edges = Callable[[tuple[int, ...], int], Iterable[Callable[[Probability], Probability] | None]]


class WithExpansions(WithLimits):
    """A kernel whose edge values come from the formula's leading terms, where those are found."""

    def __init__(self, inner: Kernel, edges: Edges, first: int = 0) -> None:
        super().__init__(inner)
        self._edges, self._first = edges, first

    def swapped(self) -> Kernel:
        return WithExpansions(self._inner.swapped(), self._edges, 1 - self._first)

    def _exact(
        self,
        given: tuple[int, ...],
        k: int,
        end: Probability,
        other: Probability,
        rest: Probability,
    ) -> Probability:
        for limit, side in zip(self._edges(given, k), end, strict=True):
            rest = Probability.choice(side <= 0, limit(other), rest) if limit else rest
        return rest

    def pdf(self, u: Probability, v: Probability) -> Node:
        found = Probability.of(super().pdf(u, v))
        for k, end, other in ((1 - self._first, v, u), (self._first, u, v)):
            found = self._exact((0, 1), k, end, inside(other, 1e-100), found)
        return found.p

    def conditional(self, u: Probability, v: Probability) -> Probability:
        found = self._exact((self._first,), self._first, u, _off_edge(v), super().conditional(u, v))
        return Probability.choice(on_edge(v), v, found)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The v at which `conditional` is w. A root from near the edge is checked on the edge."""

        def excess(odds: Node) -> Node:
            """The relative excess of the edge's cdf over w, or 0 if that cdf is unknown."""
            v = Probability(odds / (1 + odds), 1 / (1 + odds))
            law = self._exact((self._first,), self._first, u, v, w)
            return trusted(law.minus(w) / minimum(*w))

        found = super().inverse(u, w)
        odds = trusted(minimum(maximum(found.p / found.q, 1e-100), 1e100))
        is_early = (found.p <= 1e-100) | (excess(odds * (1 - 1e-9)) <= 1e-13)
        is_late = (found.q <= 1e-100) | (excess(odds * (1 + 1e-9)) >= -1e-13)
        found = Probability(*(select(is_early & is_late, side, math.nan) for side in found))
        to_zero, to_one = excess(constant(1e-300)) > 1e-13, excess(constant(1e300)) < -1e-13
        found = Probability.choice(to_zero | to_one, Probability.of(select(to_one, 1, 0)), found)
        return Probability.choice(on_edge(w), w, found)


class WithPowers(WithExpansions):
    """A kernel whose conditional cdf, given a level of 0, is a power with one of `exponents`."""

    def __init__(self, inner: Kernel, edges: Edges, exponents: Sequence[Node], first: int) -> None:
        super().__init__(inner, edges, first)
        self._exponents = exponents

    def swapped(self) -> Kernel:
        return WithPowers(self._inner.swapped(), self._edges, self._exponents, 1 - self._first)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        power = Probability.from_hazard(w.hazard / self._exponents[self._first])
        return Probability.choice((u.p <= 0) & (w.q > 0), power, super().inverse(u, w))


def _limit(near: Node, far: Node) -> Node:
    moving = select(far < near / 1000, 0, select(near < far / 1000, INFINITY, math.nan))
    # Roots are known only to about 1e-14, so two values may agree as computed, even where their
    # error bounds cannot prove it.
    are_close = (abs(a - b) <= 1e-14 * a for a, b in ((trusted(far), trusted(near)), (far, near)))
    return select(reduce(or_, are_close) | equal(near, far), far, moving)


class GeneratorEnds(NamedTuple):
    """The limits and functions of a generator on which an Archimedean copula's edges depend."""

    # The limits of `-t phi'(t)` at 0, which may be infinite, and of `-phi'(t)` at 1.
    at_zero: Node
    at_one: Node
    # At a level: phi, `-1 / phi'` and the logarithm of `phi'' / phi'**2`.
    phi: Callable[[Probability], Node]
    run: Callable[[Probability], Node]
    log_bend: Callable[[Probability], Node]
    # The inverse of the generator, with its complement.
    psi: Callable[[Node], Probability]


class WithEnds(WithLimits):
    """An Archimedean kernel with exact edges, from the generator's behaviour at its ends.

    The cdf of V is `exp(-phi(v) / at_zero)` given u = 0, and `at_one / -phi'(v)` given u = 1.
    """

    def __init__(self, inner: Kernel, ends: GeneratorEnds, holds_inside: bool) -> None:
        super().__init__(inner)
        self._ends, self._holds_inside = ends, holds_inside
        self._is_spread = (ends.at_zero > 0) & (ends.at_zero < INFINITY)

    def swapped(self) -> Kernel:
        return self

    def _given_zero(self, v: Probability) -> tuple[Probability, Node]:
        """The cdf of V given U = 0, and the logarithm of its density."""
        rate, ends = self._ends.at_zero, self._ends
        hazard, point = ends.phi(v) / rate, Probability.of(select(rate > 0, 1, 0))
        log_pdf = select(self._is_spread, -hazard - log(rate * ends.run(v)), -INFINITY)
        return Probability.choice(self._is_spread, Probability.from_hazard(hazard), point), log_pdf

    def _given_one(self, v: Probability) -> tuple[Probability, Node]:
        rate, ends = self._ends.at_one, self._ends
        log_pdf = select(rate > 0, log(rate) + ends.log_bend(v), -INFINITY)
        return Probability.of(select(rate > 0, rate * ends.run(v), 0)), log_pdf

    def _or_inside(self, name: str, u: Probability, v: Probability, *on_edges: Node) -> list[Node]:
        if not self._holds_inside:
            return list(on_edges)
        found = getattr(self._inner, name)(_off_edge(u), _off_edge(v))
        sides = zip(on_edges, found if isinstance(found, Probability) else [found], strict=True)
        return [select(on_edge(u) | on_edge(v), *pair) for pair in sides]

    def cdf(self, u: Probability, v: Probability) -> Node:
        return self._or_inside("cdf", u, v, minimum(u.p, v.p))[0]

    def pdf(self, u: Probability, v: Probability) -> Node:
        return exp(self.log_pdf(u, v))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        end, other = (Probability.choice(on_edge(u), *pair) for pair in ((u, v), (v, u)))
        other = inside(other, 1e-100)
        value = select(end.p <= 0, self._given_zero(other)[1], self._given_one(other)[1])
        return self._or_inside("log_pdf", u, v, value)[0]

    def conditional(self, u: Probability, v: Probability) -> Probability:
        laws = (given(_off_edge(v))[0] for given in (self._given_zero, self._given_one))
        value = Probability.choice(on_edge(v), v, Probability.choice(u.p <= 0, *laws))
        return Probability(*self._or_inside("conditional", u, v, *value))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        ends, zero, one = self._ends, Probability.of(constant(0)), Probability.of(ONE)
        point = Probability.choice(ends.at_zero > 0, zero, one)
        first = Probability.choice(
            self._is_spread, ends.psi(ends.at_zero * _off_edge(w).hazard), point
        )

        def law(v: Probability) -> tuple[Probability, Node]:
            cdf, log_pdf = self._given_one(v)
            return cdf, exp(log_pdf)

        is_atom = self._given_one(inside(zero))[0].p >= w.p
        is_sought = (u.q <= 0) & (ends.at_one > 0)
        level = Probability(
            *(select(is_sought, select(is_atom | on_edge(w), math.nan, x), math.nan) for x in w)
        )
        root = unit_quantile("hinv_at_one_step", law, level, {})
        last = Probability.choice(ends.at_one > 0, Probability.choice(is_atom, zero, root), one)
        value = Probability.choice(on_edge(w), w, Probability.choice(u.p <= 0, first, last))
        return Probability(*self._or_inside("inverse", u, w, *value))
