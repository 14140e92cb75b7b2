"""The normal law, with relative accuracy in both tails, in any precision."""

from __future__ import annotations

from fractions import Fraction
from functools import cache
from typing import Any, Protocol

from ..accuracy.marks import in_doubles
from ..graph import (
    INFINITY,
    ONE,
    Node,
    as_fraction,
    constant,
    exp,
    log,
    log1p,
    minimum,
    named,
    select,
    sqrt,
)
from ..precision import mp
from .fitting import RationalFit, chebyshev_nodes, fit_rational
from .special import Probability, interpolated, split_horner

with mp.workdps(30):
    PI = constant(as_fraction(mp.pi))
_MILLS_SCALE = 5
_MILLS_TERMS = 27


class Symmetric(Protocol):
    """A law that is symmetric about 0, as a margin of an elliptical one."""

    def cdf(self, x: Node) -> Probability: ...

    def quantile(self, level: Probability) -> Node: ...

    def log_pdf(self, x: Node) -> Node: ...

    def radial_sf(self, square: Node) -> Node:
        """The probability that the squared radius of the law in two dimensions exceeds this."""

    def radial_hazard(self, square: Node) -> Node:
        """The hazard rate of that squared radius."""

    def radial_beyond(self, square: Node, hazard: float) -> Node:
        """The squared radius whose cumulative hazard exceeds that of `square` by `hazard`."""

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        """The law of an uncorrelated coordinate once this one is x, and its scale."""


def two_sides(x: Node, tail: Node) -> Probability:
    return Probability(select(x < 0, tail, 1 - tail), select(x < 0, 1 - tail, tail))


@cache
def _mills_coefficients() -> list[Node]:
    def scaled_ratio(z: Any) -> Any:
        x = _MILLS_SCALE * z / max(1 - z, 1e-9)
        return mp.ncdf(-x) / mp.npdf(x) * (x + _MILLS_SCALE)

    return interpolated(scaled_ratio, 0, 1, _MILLS_TERMS)


def mills_ratio(x: Node) -> Node:
    """The normal tail over the density at `x >= 0`."""
    return in_doubles("mills_ratio", _mills_ratio, x)


def _mills_ratio(x: Node) -> Node:
    inverse = 1 / (x + _MILLS_SCALE)
    z = minimum(x, 1e300) * inverse
    return named("mills", split_horner(_mills_coefficients(), z) * inverse)


@cache
def _quantile_seed() -> RationalFit:
    """A rational fit of `r - x` as a function of `r = sqrt(-2 log(tail(x)))`."""

    def sample(y: Fraction) -> tuple[Fraction, Fraction]:
        with mp.workdps(20):
            x = 4 * mp.mpf(float(y)) / (1.1 - float(y))
            r = mp.sqrt(-2 * mp.log(mp.ncdf(-x)))
            return as_fraction(r), as_fraction(r - x)

    fit = fit_rational(sample, chebyshev_nodes(100), 5e-7)
    assert fit is not None
    return fit


def _normal_seed(log_tail: Node) -> Node:
    r = sqrt(-2 * log_tail)
    above, below = _quantile_seed().at(r)
    return r - above / below


class Normal:
    def cdf(self, x: Node) -> Probability:
        return two_sides(x, exp(self.log_pdf(x)) * mills_ratio(abs(x)))

    def log_cdf(self, x: Node) -> Node:
        return select(x < 0, self.log_pdf(x) + log(mills_ratio(abs(x))), log1p(-self.cdf(x).q))

    def log_hazard(self, x: Node) -> Node:
        """The logarithm of the hazard rate, which is the density over the upper tail."""
        return select(x > 0, -log(mills_ratio(abs(x))), self.log_pdf(x) - self.log_cdf(-x))

    def far_quantile(self, hazard: Node) -> Node:
        """The x whose upper tail is `exp(-hazard)`, for a hazard in the hundreds or more."""
        x = sqrt(2 * hazard - log(4 * PI * hazard))
        for _ in range(2):
            x = named("x", x + (self.log_cdf(-x) + hazard) * mills_ratio(x))
        return x

    def quantile(self, level: Probability) -> Node:
        """The normal quantile, from a fitted seed and one Halley step."""
        tail = minimum(level.p, level.q)
        seed = named("seed", in_doubles("normal_seed", _normal_seed, log(tail)))
        # tail / pdf(seed), in two factors so that neither overflows first.
        half = exp(seed * seed / 4)
        step = named("step", mills_ratio(seed) - sqrt(2 * PI) * (tail * half) * half)
        size = select(tail > 0, seed + (step + seed / 2 * (step * step)), INFINITY)
        return select(level.p < level.q, -size, size)

    def log_pdf(self, x: Node) -> Node:
        return -log(2 * PI) / 2 - x * x / 2

    def radial_sf(self, square: Node) -> Node:
        return exp(-square / 2)

    def radial_hazard(self, square: Node) -> Node:
        return ONE / 2

    def radial_beyond(self, square: Node, hazard: float) -> Node:
        return square + 2 * hazard

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        return self, ONE
