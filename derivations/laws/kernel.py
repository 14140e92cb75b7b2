"""A law arranged for floating point, and the functions of its module."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from markopula.codegen.accuracy.functions import function
from markopula.codegen.graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    exp,
    expm1,
    log,
    log1p,
    minimum,
    named,
    select,
    variable,
)
from markopula.codegen.numerics.draws import SAMPLE_INPUTS, sampler
from markopula.codegen.program import Domain, Function, library

# A time by which every law has reached its limit, and whose square is still a double.
FOREVER = 1e150


class LawKernel(ABC):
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

    def final_hazard(self) -> Node:
        """The limit of the hazard rate."""
        return self.hazard(INFINITY)

    def functions(self, invertible: bool, prefix: str = "") -> list[Function]:
        """A law that is not `invertible` has no quantiles, hazard rate or sampler."""
        t, u, deep = variable("t"), variable("u"), self.has_deep_tails

        def of_time(
            name: str, summary: str, value: Callable[[Node], Node], before: int, last: Node
        ) -> Function:
            edge = select(t < 0, before, select(t < INFINITY, value(t if deep else ZERO), last))
            domain = Domain.DEEP_TIME if deep else Domain.TIME
            return function(prefix + name, summary, domain, (t,), value(t), edge)

        def quantile(name: str, inverted: str, upper: bool) -> Function:
            time, (first, last) = self.time_at(u, upper), (ZERO, INFINITY)[:: -1 if upper else 1]
            edge = select(u > 0, select(u < 1, time, last) if deep else last, first)
            domain = Domain.DEEP_PROBABILITY if deep else Domain.PROBABILITY
            return function(prefix + name, f"The inverse of {inverted}.", domain, (u,), time, edge)

        limits = (ONE, ZERO) if invertible else self.at(t)[:2]
        found = [
            of_time("cdf", "P(tau <= t).", lambda x: minimum(self.at(x)[0], 1), 0, limits[0]),
            of_time("sf", "P(tau > t).", lambda x: minimum(self.at(x)[1], 1), 1, limits[1]),
            of_time("pdf", "The density of the default time.", lambda x: self.at(x)[2], 0, ZERO),
        ]
        if not invertible:
            return found
        draws = self.time_at(library("_uniform", *SAMPLE_INPUTS)[0], upper=False)
        return [
            *found,
            of_time("hazard", "pdf(t) / sf(t).", self.hazard, 0, self.final_hazard()),
            quantile("ppf", "cdf", upper=False),
            quantile("isf", "sf", upper=True),
            sampler(f"{prefix}rvs", "Random default times.", [draws]),
        ]


@dataclass
class HazardKernel(LawKernel):
    """From the cumulative hazard, its derivative and its inverse."""

    cumulative: Callable[[Node], Node]
    rate: Callable[[Node], Node]
    inverse: Callable[[Node], Node]

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        spent = named("cumulative_hazard", self.cumulative(t))
        # Applied in two halves, the exponential cannot underflow before the density does.
        half = exp(-spent / 2)
        return -expm1(-spent), exp(-spent), select(half > 0, self.rate(t) * half * half, 0)

    def hazard(self, t: Node) -> Node:
        return self.rate(t)

    def time_at(self, u: Node, upper: bool) -> Node:
        return self.inverse(-log(u) if upper else -log1p(-u))
