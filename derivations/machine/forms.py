"""A copula's forms for the machine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    equal,
    exp,
    maximum,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.program import integral
from markopula.codegen.roots import lifetime_quantile
from markopula.codegen.special import Level
from markopula.derivations.machine.draws import Draws

# A level this near an edge stands for the edge, and results of its order for zero.
_TINY = 1e-300
_SUBNORMAL = 1e-308


class Forms(ABC):
    """The forms of a copula inside the square. Arguments come with their complements, so the
    same forms serve its rotations. They must not overflow in long double from 1e-300 up."""

    # Whether `end_masses` is void at these parameters, as at independence.
    lacks_end_masses: Node = ZERO

    @abstractmethod
    def cdf(self, u: Level, v: Level) -> Node: ...

    @abstractmethod
    def log_pdf(self, u: Level, v: Level) -> Node: ...

    @abstractmethod
    def conditional(self, u: Level, v: Level) -> Level:
        """`P(V <= v | U = u)`."""

    def pdf(self, u: Level, v: Level) -> Node:
        return exp(self.log_pdf(u, v))

    def inverse(self, u: Level, w: Level) -> Level:
        """The v at which `conditional` is w."""
        given = Level(variable("u"), variable("u_bar"))

        def law(v: Level) -> tuple[Level, Node]:
            return self.conditional(given, v), self.pdf(given, v)

        root = unit_quantile("hinv_step", law, inside(w), dict(zip(given, u, strict=True)))
        return Level.choice(on_edge(w), w, Level(*(_flushed(side, on_edge(u)) for side in root)))

    def sample(self, count: int, draws: Draws) -> Sequence[Level]:
        first = draws.uniform()
        return first, self.inverse(first, draws.uniform())

    def swapped(self) -> Forms:
        """The forms with the arguments exchanged."""
        return self

    def reflected(self, flips: Sequence[bool]) -> Forms:
        """The forms of the copula with some variables flipped to `1 - U`."""
        return _Reflected(self, *flips)

    def end_masses(self) -> tuple[Node | None, Node | None]:
        """If V given U = 0, and given U = 1, lies at 0 or 1: the probability of 0. Else None."""
        return None, None

    def closed(self) -> Forms:
        """Forms that hold on the edges too."""
        return _Closed(self)


class ManyForms(ABC):
    """The forms of a copula of more than two variables."""

    @abstractmethod
    def cdf(self, *levels: Level) -> Node: ...

    @abstractmethod
    def log_pdf(self, *levels: Level) -> Node: ...

    @abstractmethod
    def sample(self, count: int, draws: Draws) -> Sequence[Level]:
        """A draw of the copula, which has so many variables."""


def unit_quantile(
    name: str, law: Callable[[Level], tuple[Level, Node]], level: Level, given: Mapping[Node, Node]
) -> Level:
    """The point of (0, 1) at which a law's cdf is at the level. `law` also gives the density."""

    def in_hazard(t: Node) -> tuple[Node, Node, Node]:
        v = Level.from_hazard(t).flipped
        cdf, pdf = law(v)
        # Below the normal doubles a law may have no value, and a root there is as good as 0.
        cdf = Level.choice(minimum(*v) < _SUBNORMAL, Level.of(select(v.p < v.q, 0, 1)), cdf)
        return *cdf, pdf * v.q

    target = level.flipped.hazard
    root = lifetime_quantile(name, in_hazard, target, target, given=given)
    return Level.from_hazard(root).flipped


def inside(u: Level, distance: float = _TINY) -> Level:
    return Level(*(select(side <= 0, distance, side) for side in u))


def on_edge(u: Level) -> Node:
    return (u.p <= 0) | (u.q <= 0)


@dataclass
class _Reflected(Forms):
    inner: Forms
    flips_u: bool
    flips_v: bool

    def _back(self, u: Level, v: Level) -> tuple[Level, Level]:
        return u.flipped if self.flips_u else u, v.flipped if self.flips_v else v

    def swapped(self) -> Forms:
        return _Reflected(self.inner.swapped(), self.flips_v, self.flips_u)

    def reflected(self, flips: Sequence[bool]) -> Forms:
        both = self.flips_u != flips[0], self.flips_v != flips[1]
        return _Reflected(self.inner, *both) if any(both) else self.inner

    def closed(self) -> Forms:
        return _Reflected(self.inner.closed(), self.flips_u, self.flips_v)

    def cdf(self, u: Level, v: Level) -> Node:
        """The difference of the definition, or where that cancels the integral of `conditional`."""
        sign, inner = (-1) ** (self.flips_u + self.flips_v), self.inner.cdf(*self._back(u, v))
        both = u.minus(v.flipped)
        margins = both if self.flips_u and self.flips_v else v.p if self.flips_u else u.p
        plain = named("plain", margins + sign * inner)
        is_lost = named("is_lost", (plain < inner / 30) & (minimum(u.p, v.p) > 0))

        def slope(distance: Node, *given: Node) -> Node:
            end, other = Level(*given[:2]), Level(*given[2:])
            shrunk = Level.from_hazard(distance)
            at = Level(maximum(end.p * shrunk.p, _TINY), end.q + end.p * shrunk.q)
            return end.p * shrunk.p * self.conditional(at, other).p

        return select(is_lost, integral("conditional", slope, *u, *v, wanted=is_lost), plain)

    def log_pdf(self, u: Level, v: Level) -> Node:
        return self.inner.log_pdf(*self._back(u, v))

    def pdf(self, u: Level, v: Level) -> Node:
        return self.inner.pdf(*self._back(u, v))

    def conditional(self, u: Level, v: Level) -> Level:
        return self._back(u, self.inner.conditional(*self._back(u, v)))[1]

    def inverse(self, u: Level, w: Level) -> Level:
        return self._back(u, self.inner.inverse(*self._back(u, w)))[1]


class _Closed(Forms):
    def __init__(self, inner: Forms) -> None:
        self._inner = inner

    def swapped(self) -> Forms:
        return _Closed(self._inner.swapped())

    def _ends(self, u: Level) -> list[tuple[Node, Node]]:
        """For each end at which V has two points: whether u is there, and the mass at 0."""
        dependent = (
            equal(self._inner.lacks_end_masses, 0)
            if self._inner.lacks_end_masses.op == "constant"
            else select(self._inner.lacks_end_masses, 0, 1) > 0
        )
        masses = zip(u, self._inner.end_masses(), strict=True)
        return [((side <= 0) & dependent, mass) for side, mass in masses if mass is not None]

    def cdf(self, u: Level, v: Level) -> Node:
        return select(
            on_edge(u) | on_edge(v), minimum(u.p, v.p), self._inner.cdf(inside(u), inside(v))
        )

    def log_pdf(self, u: Level, v: Level) -> Node:
        value = self._inner.log_pdf(inside(u), inside(v))
        for at_end, _ in self._ends(u) + _Closed(self._inner.swapped())._ends(v):
            value = select(at_end, -INFINITY, value)
        return value

    def pdf(self, u: Level, v: Level) -> Node:
        return _flushed(exp(self.log_pdf(u, v)), on_edge(u) | on_edge(v))

    def conditional(self, u: Level, v: Level) -> Level:
        inner = self._inner.conditional(inside(u), inside(v))
        value = Level(*(_flushed(side, on_edge(u)) for side in inner))
        for at_end, mass in self._ends(u):
            value = Level.choice(at_end, Level.of(mass), value)
        return Level.choice(on_edge(v), v, value)

    def inverse(self, u: Level, w: Level) -> Level:
        inner = self._inner.inverse(inside(u), inside(w))
        value = Level(*(_flushed(side, on_edge(u)) for side in inner))
        for at_end, mass in self._ends(u):
            value = Level.choice(at_end, Level.of(select(w.p <= mass, ZERO, ONE)), value)
        return Level.choice(on_edge(w), w, value)


def _flushed(value: Node, is_limit: Node) -> Node:
    return select(is_limit & (value < 1e10 * _TINY), 0, value)
