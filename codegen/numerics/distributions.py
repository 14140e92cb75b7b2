"""The normal and Student laws, with relative accuracy in both tails, in any precision."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, Protocol

from ..accuracy.marks import in_doubles, settled
from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    as_fraction,
    constant,
    exp,
    expm1,
    log,
    log1p,
    minimum,
    named,
    product,
    select,
    sqrt,
    variable,
)
from ..precision import mp
from ..program import Kind, Routine, refine
from .fitting import RationalFit, chebyshev_nodes, fit_rational
from .roots import lifetime_quantile
from .special import Probability, bernoulli, cumulative_hazard, horner, split_horner

with mp.workdps(30):
    PI = constant(as_fraction(mp.pi))
_MILLS_SCALE = 5
_MILLS_TERMS = 27
# The continued fraction needs this many terms at x**2 = 3 as the degrees of freedom grow.
_DEPTH = 150


class Symmetric(Protocol):
    """A law that is symmetric about 0, as a margin of an elliptical one."""

    def cdf(self, x: Node) -> Probability: ...

    def quantile(self, level: Probability) -> Node: ...

    def log_pdf(self, x: Node) -> Node: ...

    def radial_sf(self, square: Node) -> Node:
        """The probability that the squared radius of the law in two dimensions exceeds this."""

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        """The law of an uncorrelated coordinate once this one is x, and its scale."""


def _sides(x: Node, tail: Node) -> Probability:
    return Probability(select(x < 0, tail, 1 - tail), select(x < 0, 1 - tail, tail))


@cache
def _mills_coefficients() -> list[Node]:
    def scaled_ratio(z: Any) -> Any:
        x = _MILLS_SCALE * z / max(1 - z, 1e-9)
        return mp.ncdf(-x) / mp.npdf(x) * (x + _MILLS_SCALE)

    with mp.workdps(40):
        return [constant(float(c)) for c in mp.chebyfit(scaled_ratio, [0, 1], _MILLS_TERMS)[::-1]]


def mills_ratio(x: Node) -> Node:
    """The normal tail over the density at `x >= 0`."""
    return in_doubles("mills_ratio", _mills_ratio, x)


def _mills_ratio(x: Node) -> Node:
    inverse = 1 / (x + _MILLS_SCALE)
    z = minimum(x, 1e300) * inverse
    return named("mills", split_horner(_mills_coefficients(), z) * inverse)


@cache
def _quantile_seed() -> RationalFit:
    """`r - x` in terms of `r = sqrt(-2 log(tail(x)))`."""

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
        return _sides(x, exp(self.log_pdf(x)) * mills_ratio(abs(x)))

    def log_cdf(self, x: Node) -> Node:
        return select(x < 0, self.log_pdf(x) + log(mills_ratio(abs(x))), log1p(-self.cdf(x).q))

    def quantile(self, level: Probability) -> Node:
        """A fitted seed and one Halley step."""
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

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        return self, ONE


@dataclass(frozen=True)
class Student:
    nu: Node

    def cdf(self, x: Node) -> Probability:
        return _sides(x, self.folded(abs(x))[1] / 2)

    def quantile(self, level: Probability) -> Node:
        p, q, nu = map(variable, ("p", "q", "degrees"))
        inner, outer = abs(p - q), 2 * minimum(p, q)
        hazard = named("hazard", cumulative_hazard(inner, outer))
        seed = sqrt(nu * expm1(2 * hazard / nu) * hazard / (hazard + 1))
        law, target = Student(nu).folded, variable("target")
        wanted = (target > 0) & (target < INFINITY)
        root = settled(
            lifetime_quantile(
                "student_step", law, hazard, seed, given={nu: nu}, wanted=wanted, smooth=True
            )
        )
        _, sf, pdf = law(root)
        size = select(outer > 0, select(inner > 0, root + (sf - outer) / pdf, 0), INFINITY)
        signed = select(p < q, -size, size)
        return Routine("student_quantile", "Student's quantile.", (p, q, nu), (signed,))(
            *level, self.nu
        )[0]

    def log_pdf(self, x: Node) -> Node:
        return in_doubles("student_peak", self._log_peak, self.nu) - (self.nu + 1) / 2 * log1p(
            x * x / self.nu
        )

    def radial_sf(self, square: Node) -> Node:
        return exp(-self.nu / 2 * log1p(square / self.nu))

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        return Student(self.nu + 1), sqrt((self.nu + x * x) / (self.nu + 1))

    @staticmethod
    def _log_peak(nu: Node) -> Node:
        """`log(gamma(a + 1/2) / gamma(a) / sqrt(2 pi a))` at `a = nu / 2`, by Stirling's series."""
        a, shift = nu / 2, 10
        terms = [(2 ** Fraction(1 - n) - 2) * bernoulli(n) / (n * (n - 1)) for n in range(2, 18, 2)]
        z = 1 / (a + shift)
        stepped = product((a + k) / (a + k + Fraction(1, 2)) for k in range(shift))
        return (
            z * horner([*map(constant, terms)], z * z)
            + log(stepped * stepped / (z * a * 2 * PI)) / 2
        )

    def folded(self, x: Node) -> tuple[Node, Node, Node]:
        """The cdf, survival function and density of the absolute value, at `x >= 0`."""
        t, nu = variable("x"), variable("degrees")
        density = named("density", 2 * exp(Student(nu).log_pdf(t)))
        is_far = named("is_far", t * t > 3 * nu / (nu + 2))
        near = t * density * _central_series(select(is_far, 0, t * t / (nu + t * t)), nu)
        far = density * (1 / t + t / nu) / _tail_fraction(select(is_far, nu / (t * t), 0), nu)
        far = select(t < INFINITY, far, 0)
        outputs = select(is_far, 1 - far, near), select(is_far, far, 1 - near), density
        cdf, sf, pdf = Routine("student", "The law of the size of Student's t.", (t, nu), outputs)(
            x, self.nu
        )
        return cdf, sf, pdf


def _central_series(argument: Node, degrees: Node) -> Node:
    """The hypergeometric `F((nu + 1) / 2, 1; 3/2; w)`, whose terms are all positive."""
    total, term, k, w, nu = map(variable, ("total", "term", "k", "w", "degrees"))
    following = named("following", term * w * (nu + 1 + k) / (3 + k))
    return refine(
        "student_series",
        "One more term of the series for the centre.",
        state={total: (ONE, total + following), term: (ONE, following), k: (ZERO, k + 2)},
        given={w: argument, nu: degrees},
        unsettled=following > 1e-18,
        kind=Kind.SERIES,
        in_doubles=True,
    )[0]


def _tail_fraction(argument: Node, degrees: Node) -> Node:
    """`1 / F(1/2, 1; nu / 2 + 1; -z)`, by Gauss's continued fraction, whose terms are positive."""
    value, k, z, nu = map(variable, ("value", "k", "z", "degrees"))
    term = named("term", k * (nu + k - 1) / ((nu + 2 * k - 2) * (nu + 2 * k)))
    depth = constant(_DEPTH)
    for levels in (64, 32, 16, 8):
        # Each level divides the error by `exp(2 asinh(z**-1/2))` or more, and 20 digits are enough.
        with mp.workdps(20):
            reach = float(mp.nstr(mp.sinh(mp.mpf(23) / (levels - 1)) ** -2, 2))
        depth = select(argument < reach, levels, depth)
    return refine(
        "student_fraction",
        "One level up in the continued fraction for the tail.",
        state={value: (ONE, 1 + term * z / value), k: (select(argument > 0, depth, 1), k - 1)},
        given={z: argument, nu: degrees},
        unsettled=k > 1,
        kind=Kind.SERIES,
        in_doubles=True,
    )[0]
