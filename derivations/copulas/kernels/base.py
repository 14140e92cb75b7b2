"""A kernel is a copula arranged for floating point, so that it keeps its digits."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from markopula.codegen.accuracy.marks import formula, trusted
from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    equal,
    exp,
    expm1,
    maximum,
    minimum,
    named,
    select,
)
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.roots import ROOT_WIDTH, certified, lifetime_quantile
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import integral

# A level this near an edge stands for the edge, and results of its order for zero.
_TINY = 1e-300
_SUBNORMAL = 1e-308


class AnyKernel(ABC):
    """The base of the kernels of pairs and of more variables."""

    # Whether levels below 1e-8 go to `closed()`, in double-double. If not, only the edges leave the
    # interior, and they go to `on_edges()`.
    has_deep_tails = True
    # Whether rounding may take a probability below zero.
    may_cancel = True

    @abstractmethod
    def closed(self) -> Any:
        """A kernel that holds on the edges too."""

    def on_edges(self) -> Any:
        """A kernel that need only hold where some level is 0 or 1."""
        return self.closed()


class Kernel(AnyKernel):
    """The kernel of a pair copula, inside the unit square.

    Arguments come with their complements, so the same kernel serves the rotations. It must hold
    from 1e-300 up, given an exponent that cannot overflow.
    """

    # Whether `end_masses` does not apply at these parameters, as at independence.
    lacks_end_masses: Node = ZERO
    # Whether more precision makes `cdf` as accurate as is wanted. It must approximate nothing, and
    # take no exponential, logarithm or root of a constant, since the graph would round that.
    is_exact = False
    # Whether `cdf` is a difference of another copula's values.
    subtracts = False

    @abstractmethod
    def cdf(self, u: Probability, v: Probability) -> Node: ...

    @abstractmethod
    def log_pdf(self, u: Probability, v: Probability) -> Node: ...

    @abstractmethod
    def conditional(self, u: Probability, v: Probability) -> Probability:
        """`P(V <= v | U = u)`."""

    def pdf(self, u: Probability, v: Probability) -> Node:
        return exp(self.log_pdf(u, v))

    def log_share(self, u: Probability, v: Probability) -> Node | None:
        """`log(C(u, v) / u)` in a form that keeps its digits near 0, or None if there is none."""
        return None

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """The v at which `conditional` is w."""
        given = Probability.input("u")

        def law(v: Probability) -> tuple[Probability, Node]:
            return self.conditional(given, v), self.pdf(given, v)

        known, reseed = dict(zip(given, u, strict=True)), partial(self.seeds, u, w)
        root = unit_quantile("hinv_step", law, inside(w), known, reseed)
        return Probability.choice(
            on_edge(w), w, Probability(*(_flushed(side, on_edge(u)) for side in root))
        )

    def seeds(self, u: Probability, w: Probability, rough: Node) -> Sequence[Node]:
        """Starting points in `-log(1 - v)` for a finer `inverse`, from the `rough` root."""
        return [rough]

    def sample(self, count: int, draws: Draws) -> Sequence[Probability]:
        first = draws.uniform()
        return first, self.inverse(first, draws.uniform())

    def roots(self, u: Probability, v: Probability) -> Sequence[Node]:
        """Values in doubles for any implicit quantiles that the formulas have at the two levels."""
        return ()

    def gaps(self, u: Probability, v: Probability) -> list[Node]:
        """The differences between the sides of the conditions that choose a formula's cases."""
        return []

    def swapped(self) -> Kernel:
        """The kernel with the arguments exchanged."""
        return self

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        """The kernel of the copula with some variables flipped to `1 - U`."""
        return _Reflected(self, *flips)

    def end_masses(self) -> tuple[Node | None, Node | None]:
        """The probabilities that V is 0, given U = 0 and given U = 1.

        Each is None unless V then takes only the values 0 and 1.
        """
        return None, None

    def closed(self) -> Kernel:
        return _Closed(self)


def unit_quantile(
    name: str,
    law: Callable[[Probability], tuple[Probability, Node]],
    level: Probability,
    given: Mapping[Node, Node],
    reseed: Callable[[Node], Sequence[Node]] = lambda rough: [rough],
    wanted: Node = ONE,
) -> Probability:
    """The point of (0, 1) at which a law's cdf is at the level. `law` also gives the density."""

    def in_hazard(t: Node) -> tuple[Node, Node, Node]:
        v = Probability.from_hazard(t).flipped
        cdf, pdf = law(v)
        # Below the normal doubles a law may have no value, and a root there is as good as 0.
        cdf = Probability.choice(
            minimum(*v) < _SUBNORMAL, Probability.of(select(v.p < v.q, 0, 1)), cdf
        )
        return *cdf, pdf * v.q

    target = level.flipped.hazard
    root = lifetime_quantile(
        name, in_hazard, target, target, given=given, wanted=wanted, reseed=reseed
    )
    # The point and its complement each need the root to their own accuracy.
    widths = minimum(ROOT_WIDTH * expm1(root) / root, 1e-10), ROOT_WIDTH / maximum(root, 1)
    p, q = (certified(f"{name}_excess", in_hazard, target, root, given, trusted(x)) for x in widths)
    return Probability(-expm1(-p), exp(-q))


def inside(u: Probability, distance: float = _TINY) -> Probability:
    return Probability(*(select(side <= 0, distance, side) for side in u))


def on_edge(u: Probability) -> Node:
    return (u.p <= 0) | (u.q <= 0)


@dataclass
class _Reflected(Kernel):
    inner: Kernel
    flips_u: bool
    flips_v: bool
    subtracts = True

    def __post_init__(self) -> None:
        self.has_deep_tails = self.inner.has_deep_tails

    def _back(self, u: Probability, v: Probability) -> tuple[Probability, Probability]:
        return u.flipped if self.flips_u else u, v.flipped if self.flips_v else v

    def swapped(self) -> Kernel:
        return _Reflected(self.inner.swapped(), self.flips_v, self.flips_u)

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        both = self.flips_u != flips[0], self.flips_v != flips[1]
        return _Reflected(self.inner, *both) if any(both) else self.inner

    def closed(self) -> Kernel:
        return _Reflected(self.inner.closed(), self.flips_u, self.flips_v)

    def cdf(self, u: Probability, v: Probability) -> Node:
        """The cdf by inclusion and exclusion, or by an integral if more digits cannot save that."""
        if self.inner.is_exact:
            u, v = u.consistent, v.consistent
        sign, inner = (-1) ** (self.flips_u + self.flips_v), self.inner.cdf(*self._back(u, v))
        both = u.minus(v.flipped)
        margins = both if self.flips_u and self.flips_v else v.p if self.flips_u else u.p
        plain = named("plain", margins + sign * inner)
        if self.inner.is_exact:
            return formula(plain)
        is_lost = named("is_lost", (plain < inner / 30) & (minimum(u.p, v.p) > 0))

        def slope(distance: Node, *given: Node) -> Node:
            end, other = Probability(*given[:2]), Probability(*given[2:])
            shrunk = Probability.from_hazard(distance)
            at = Probability(maximum(end.p * shrunk.p, _TINY), end.q + end.p * shrunk.q)
            return end.p * shrunk.p * self.conditional(at, other).p

        return select(is_lost, integral("conditional", slope, *u, *v, wanted=is_lost), plain)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return self.inner.log_pdf(*self._back(u, v))

    def pdf(self, u: Probability, v: Probability) -> Node:
        return self.inner.pdf(*self._back(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return self._back(u, self.inner.conditional(*self._back(u, v)))[1]

    def inverse(self, u: Probability, w: Probability) -> Probability:
        return self._back(u, self.inner.inverse(*self._back(u, w)))[1]


class _Closed(Kernel):
    """A kernel extended to the edges, by its end masses and by values just inside the square."""

    def __init__(self, inner: Kernel) -> None:
        self._inner, self.is_exact = inner, inner.is_exact

    def swapped(self) -> Kernel:
        return _Closed(self._inner.swapped())

    def ends(self, u: Probability) -> list[tuple[Node, Node]]:
        """For each end of U at which V is 0 or 1: whether u is there, and V's mass at 0."""
        dependent = (
            equal(self._inner.lacks_end_masses, 0)
            if self._inner.lacks_end_masses.op == "constant"
            else select(self._inner.lacks_end_masses, 0, 1) > 0
        )
        masses = zip(u, self._inner.end_masses(), strict=True)
        return [((side <= 0) & dependent, mass) for side, mass in masses if mass is not None]

    def cdf(self, u: Probability, v: Probability) -> Node:
        return select(
            on_edge(u) | on_edge(v), minimum(u.p, v.p), self._inner.cdf(inside(u), inside(v))
        )

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        value = self._inner.log_pdf(inside(u), inside(v))
        for at_end, _ in self.ends(u) + _Closed(self._inner.swapped()).ends(v):
            value = select(at_end, -INFINITY, value)
        return value

    def pdf(self, u: Probability, v: Probability) -> Node:
        return _flushed(exp(self.log_pdf(u, v)), on_edge(u) | on_edge(v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        inner = self._inner.conditional(inside(u), inside(v))
        value = Probability(*(_flushed(side, on_edge(u)) for side in inner))
        for at_end, mass in self.ends(u):
            value = Probability.choice(at_end, Probability.of(mass), value)
        return Probability.choice(on_edge(v), v, value)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        inner = self._inner.inverse(inside(u), inside(w))
        value = Probability(*(_flushed(side, on_edge(u)) for side in inner))
        for at_end, mass in self.ends(u):
            value = Probability.choice(
                at_end, Probability.of(select(w.p <= mass, ZERO, ONE)), value
            )
        return Probability.choice(on_edge(w), w, value)


def _flushed(value: Node, is_limit: Node) -> Node:
    return select(is_limit & (value < 1e10 * _TINY), 0, value)
