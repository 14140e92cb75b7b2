"""A law arranged for floating point, and the functions of its module."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    exp,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.numerics.draws import SAMPLE_INPUTS, Draws, sampler
from markopula.codegen.numerics.roots import certified, lifetime_quantile
from markopula.codegen.numerics.special import Probability, cumulative_hazard
from markopula.codegen.program import Domain, Function, library
from markopula.codegen.runtime.laws.sampling import _uniform

from ..symbolic.balls.evaluation import is_costly
from ..symbolic.formulas import Formula

# A time by which every law has reached its limit, and whose square is still a double.
FOREVER = 1e150


class Atoms(NamedTuple):
    """The probabilities of a default at time 0, of one at any finite time, and of none."""

    at_start: Node
    ever: Node
    never: Node


class LawKernel(ABC):
    """A law arranged for floating point, as graphs from which its code is generated."""

    # Whether times and levels below 1e-8 need double-double, as the exponent of a power does.
    has_deep_tails = True

    @abstractmethod
    def at(self, t: Node) -> tuple[Node, Node, Node]:
        """The cdf, the survival function and the density, at a time from 0 to infinity."""

    @abstractmethod
    def hazard(self, t: Node) -> Node:
        """The density over the survival function, also where both underflow."""

    @abstractmethod
    def time_at(self, u: Node, upper: bool) -> Node:
        """The time at which the cdf, or the survival function if `upper`, is u."""

    def anywhere(self, t: Node) -> tuple[Node, Node, Node]:
        """The cdf, the survival function and the density at any finite number, of either sign."""
        cdf, sf, pdf = self.at(select(t > 0, minimum(t, FOREVER), 1))
        return select(t > 0, cdf, 0), select(t > 0, sf, 1), select(t > 0, pdf, 0)

    def at_level(self, level: Probability) -> Node:
        early, late = (self.time_at(minimum(*level), upper) for upper in (False, True))
        return select(trusted(level.p) < 0.5, early, late)

    def cumulative_hazard(self, t: Node) -> Node:
        """Minus the log of the survival function. A subclass may know it where that underflows."""
        return cumulative_hazard(*self.at(t)[:2])

    def final_hazard(self) -> Node:
        """The limit of the hazard rate."""
        return self.hazard(INFINITY)

    def _time_within(self, u: Node, upper: bool, atoms: Atoms | None) -> Node:
        """The result of `time_at`, but 0 or infinity at the levels that the atoms cover."""
        if atoms is None:
            return self.time_at(u, upper)
        first, last = (1 - atoms.at_start, atoms.never) if upper else atoms[:2]
        is_early, is_late = (u >= first, u <= last) if upper else (u <= first, u >= last)
        time = self.time_at(select(is_early | is_late, trusted((first + last) / 2), u), upper)
        return select(is_early, 0, select(is_late, INFINITY, time))

    def functions(self, atoms: Atoms | None = None, prefix: str = "") -> list[Function]:
        """The module's functions. `atoms` is None if default is sure, and after time 0."""
        t, u, deep = variable("t"), variable("u"), self.has_deep_tails

        def of_time(
            name: str, summary: str, value: Callable[[Node], Node], before: int, last: Node
        ) -> Function:
            edge = select(t < 0, before, select(t < INFINITY, value(t if deep else ZERO), last))
            domain = Domain.DEEP_TIME if deep else Domain.TIME
            return function(prefix + name, summary, domain, (t,), value(t), edge)

        def quantile(name: str, inverted: str, upper: bool) -> Function:
            time = self._time_within(u, upper, atoms)
            first, last = (ZERO, INFINITY)[:: -1 if upper else 1]
            edge = select(u > 0, select(u < 1, time, last) if deep else last, first)
            domain = Domain.DEEP_PROBABILITY if deep else Domain.PROBABILITY
            return function(prefix + name, f"The inverse of {inverted}.", domain, (u,), time, edge)

        limits = atoms[1:] if atoms else (ONE, ZERO)
        # Where the survival function stays above 0, nothing underflows.
        hazard = self.hazard if limits[1] is ZERO else lambda x: self.at(x)[2] / self.at(x)[1]
        final = self.final_hazard() if limits[1] is ZERO else ZERO
        draws = self._time_within(library(_uniform, *SAMPLE_INPUTS)[0], False, atoms)
        return [
            of_time("cdf", "P(tau <= t).", lambda x: minimum(self.at(x)[0], 1), 0, limits[0]),
            of_time("sf", "P(tau > t).", lambda x: minimum(self.at(x)[1], 1), 1, limits[1]),
            of_time("pdf", "The density of the default time.", lambda x: self.at(x)[2], 0, ZERO),
            of_time("hazard", "pdf(t) / sf(t).", hazard, 0, final),
            quantile("ppf", "cdf", upper=False),
            quantile("isf", "sf", upper=True),
            sampler(f"{prefix}rvs", "Random default times.", [draws]),
        ]


def searched(law: Callable[[Node], tuple[Node, Node, Node]], u: Node, upper: bool) -> Node:
    """The quantile of `time_at` by a root search, where `law` gives the cdf, sf and density."""
    level = Probability.of(u)
    hazard = named("hazard", (level if upper else level.flipped).hazard)
    root = lifetime_quantile("quantile_step", law, hazard, hazard, given={})
    return certified("quantile_excess", law, hazard, root, {})


@dataclass
class HazardKernel(LawKernel):
    """A kernel made from the cumulative hazard, its derivative, and its inverse if known."""

    cumulative: Callable[[Node], Node]
    rate: Callable[[Node], Node]
    inverse: Callable[[Node], Node] | None = None

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        spent = named("cumulative_hazard", self.cumulative(t))
        # Applied in two halves, the exponential cannot underflow before the density does.
        half = exp(-spent / 2)
        return -expm1(-spent), exp(-spent), select(half > 0, self.rate(t) * half * half, 0)

    def hazard(self, t: Node) -> Node:
        return self.rate(t)

    def cumulative_hazard(self, t: Node) -> Node:
        return self.cumulative(t)

    def time_at(self, u: Node, upper: bool) -> Node:
        if self.inverse is None:
            return searched(self.at, u, upper)
        return self.inverse(-log(u) if upper else -log1p(-u))


@dataclass
class LineKernel(LawKernel):
    """The formulas of a law on the whole line, as code that checks its own digits."""

    formula: Callable[[str], Formula]
    ends: tuple[sp.Expr, sp.Expr]
    is_trusted: bool

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        cdf, sf, pdf = (maximum(self.formula(x).lowered([t]), 0) for x in ("cdf", "sf", "pdf"))
        return cdf, sf, pdf

    anywhere = at

    def hazard(self, t: Node) -> Node:
        return self.formula("hazard").lowered([t])

    def time_at(self, u: Node, upper: bool) -> Node:
        value = self.formula("isf" if upper else "ppf").lowered([Probability.of(u)])
        return trusted(value) if self.is_trusted else value

    def at_level(self, level: Probability) -> Node:
        return self.formula("ppf").lowered([level])

    def functions(self, atoms: Atoms | None = None, prefix: str = "") -> list[Function]:
        x, u = variable("x"), variable("u")
        (cdf, sf, pdf), (low, high) = self.at(x), (Formula((), e).lowered([]) for e in self.ends)

        def of_point(name: str, summary: str, value: Node, first: float, last: float) -> Function:
            return function(name, summary, Domain.REAL, (x,), value, select(x < 0, first, last))

        def of_level(name: str, summary: str, first: Node, last: Node) -> Function:
            value, edge = self.time_at(u, name == "isf"), select(u > 0, last, first)
            return function(name, summary, Domain.PROBABILITY, (u,), value, edge)

        return [
            of_point("cdf", "P(X <= x).", minimum(cdf, 1), 0, 1),
            of_point("sf", "P(X > x).", minimum(sf, 1), 1, 0),
            of_point("pdf", "The density.", pdf, 0, 0),
            of_point("hazard", "pdf(x) / sf(x).", self.hazard(x), 0, math.nan),
            of_level("ppf", "The inverse of cdf.", low, high),
            of_level("isf", "The inverse of sf.", high, low),
            sampler("rvs", "Random draws.", [self.at_level(Draws().uniform())]),
        ]


@dataclass
class FormulaKernel(LawKernel):
    """The formulas of a default time, as code that checks its own digits."""

    formula: Callable[[str], Formula]
    at_start: Callable[[str], Formula]
    horizon: Node

    def _inside(self, name: str, t: Node) -> Node:
        value = self.formula(name).lowered([t if name == "hazard" else minimum(t, self.horizon)])
        if name in ("sf", "hazard") and is_costly(self.formula(name).result):
            # An integral out to infinity is the harder one to bound.
            cdf = self._inside("cdf", t)
            early = (1 - cdf) if name == "sf" else self._inside("pdf", t) / (1 - cdf)
            return select(trusted(cdf) < 0.9, early, value)
        return value

    def _value(self, name: str, t: Node) -> Node:
        first = self.at_start(name).lowered([])
        inside = self._inside(name, select(t <= 0, 1, minimum(t, FOREVER)))
        return maximum(select(t <= 0, first, inside), 0)

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        return self._value("cdf", t), self._value("sf", t), self._value("pdf", t)

    def hazard(self, t: Node) -> Node:
        return self._value("hazard", t)

    def time_at(self, u: Node, upper: bool) -> Node:
        def law(t: Node) -> tuple[Node, Node, Node]:
            return self._inside("cdf", t), self._inside("sf", t), self._inside("pdf", t)

        return searched(law, u, upper)
