"""Student's law at any degrees of freedom, with relative accuracy in both tails.

With `x = nu / (nu + t**2)`, the probability of a size above t is the incomplete beta function
`I(x; nu / 2, 1/2)`. A recurrence raises its first parameter until an expansion in the normal tail
holds (DiDonato and Morris 1992). Both have fixed lengths, and coefficients that depend on nu alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from itertools import accumulate
from math import factorial
from operator import mul

from ..accuracy.marks import in_doubles, settled
from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    exp,
    expm1,
    floor,
    log,
    log1p,
    minimum,
    named,
    product,
    select,
    sqrt,
    variable,
)
from ..program import Routine, refine
from .distributions import PI, Symmetric, mills_ratio, two_sides
from .special import Probability, bernoulli, cumulative_hazard, horner, split_horner

_HALF = Fraction(1, 2)
# With these steps of the recurrence and terms of the expansion, the error is below 1e-17.
_RAISED, _EXPANDED = 12, 8
# The central series is used while `(nu + 1) (1 - x)` is below the first. The second is its length.
_CENTRE, _CENTRAL_TERMS = 0.2, 22
# An even nu below 2 to this power takes multiplications in place of a logarithm.
_EVEN_BITS = 4


@dataclass(frozen=True)
class Student:
    nu: Node

    def cdf(self, x: Node) -> Probability:
        return two_sides(x, self.folded(abs(x))[1] / 2)

    def quantile(self, level: Probability) -> Node:
        """Student's quantile, by a search in doubles and one Newton step at working precision."""
        p, q, nu = map(variable, ("p", "q", "degrees"))
        inner, outer = 1 - 2 * minimum(p, q), 2 * minimum(p, q)
        found = _search(cumulative_hazard(inner, outer), nu)
        root = named("root", settled(sqrt(nu * expm1(found * found))))
        cdf, sf, pdf = Student(nu).folded(root)
        step = select(inner < outer, inner - cdf, sf - outer) / pdf
        size = select(outer > 0, root + step, INFINITY)
        signed = select(p < q, -size, size)
        routine = Routine("student_quantile", "Student's quantile.", (p, q, nu), (signed,))
        return routine(*level, self.nu)[0]

    def log_pdf(self, x: Node) -> Node:
        return _log_peak(self.nu) - (self.nu + 1) / 2 * log1p(x * x / self.nu)

    def radial_sf(self, square: Node) -> Node:
        return exp(-self.nu / 2 * log1p(square * (1 / self.nu)))

    @property
    def is_even(self) -> Node:
        return equal(2 * floor(self.nu / 2), self.nu) & (self.nu < 1 << _EVEN_BITS)

    def even_radial_sf(self, square: Node) -> Node:
        """The value of `radial_sf` for a nu that `is_even`, by repeated squaring."""
        share, found = 1 / (1 + square * (1 / self.nu)), ONE
        for bit in range(1, _EVEN_BITS):
            whole = floor(self.nu / 2**bit)
            found, share = found * select(whole > 2 * floor(whole / 2), share, 1), share * share
        return found

    def radial_hazard(self, square: Node) -> Node:
        return self.nu / 2 / (self.nu + square)

    def radial_beyond(self, square: Node, hazard: float) -> Node:
        return square + (self.nu + square) * expm1(2 * hazard / self.nu)

    def given(self, x: Node) -> tuple[Symmetric, Node]:
        return Student(self.nu + 1), sqrt((self.nu + x * x) / (self.nu + 1))

    def folded(self, size: Node) -> tuple[Node, ...]:
        """The cdf, survival function and density of the absolute value."""
        t, nu = variable("size"), variable("degrees")
        odds = named("odds", t * t * (1 / nu))
        x, decay = named("x", 1 / (1 + odds)), named("decay", log1p(odds))
        y = named("y", select(odds < 1, odds * x, 1 - x))
        power = named("power", exp(_log_peak(nu) - nu / 2 * decay))
        density, w = named("density", 2 * power * sqrt(x)), (nu + 1) * y
        near = t * density * in_doubles("student_centre", _centre, w, nu)
        far = power * sqrt(nu) * in_doubles("student_tail", _tail, x, sqrt(y), sqrt(decay), nu)
        outputs = select(w < _CENTRE, near, 1 - far), select(w < _CENTRE, 1 - near, far), density
        summary = "The law of the size of Student's t."
        return Routine("student", summary, (t, nu), outputs)(size, self.nu)


def _log_peak(nu: Node) -> Node:
    """`log(gamma(a + 1/2) / gamma(a) / sqrt(2 pi a))` at `a = nu / 2`."""
    return in_doubles("student_peak", _by_stirling, nu)


def _by_stirling(nu: Node) -> Node:
    a, shift = nu / 2, 10
    terms = [(2 ** Fraction(1 - n) - 2) * bernoulli(n) / (n * (n - 1)) for n in range(2, 18, 2)]
    z = 1 / (a + shift)
    stepped = product((a + k) / (a + k + _HALF) for k in range(shift))
    series = z * horner([*map(constant, terms)], z * z)
    return series + log(stepped * stepped / (z * a * 2 * PI)) / 2


def _centre(w: Node, nu: Node) -> Node:
    """The hypergeometric `F((nu + 1) / 2, 1; 3/2; w / (nu + 1))`, whose terms are all positive."""
    ratios = ((1 + 2 * k * (1 / (nu + 1))) / (3 + 2 * k) for k in range(_CENTRAL_TERMS))
    return split_horner([ONE, *accumulate(ratios, mul)], w)


@cache
def _expansion() -> list[Fraction]:
    """The coefficients of `(sinh(s / 2) / (s / 2))**(-1/2)` in `s**2`, by Miller's recurrence."""
    found = [Fraction(1)]
    for n in range(1, _EXPANDED + 1):
        terms = (
            (k * _HALF - n) * found[n - k] / 4**k / factorial(2 * k + 1) for k in range(1, n + 1)
        )
        found.append(sum(terms, Fraction()) / n)
    return found


def _tail(x: Node, root_y: Node, s: Node, nu: Node) -> Node:
    """`I(x; a, 1/2) B(a, 1/2) / x**a` at `a = nu / 2`, where `x = 1 - root_y**2 = exp(-s**2)`."""
    a, s = nu / 2, minimum(s, 30)
    ratios = ((a + k + _HALF) / (a + k + 1) for k in range(_RAISED))
    *steps, last = accumulate(ratios, mul, initial=1 / a)
    # The rest is a sum of incomplete gamma functions, each of which recurs down to the first.
    rate, weights = named("rate", a + (_RAISED - _HALF / 2)), [ZERO]
    for j in range(2 * _EXPANDED, -1, -1):
        own = 0 if j % 2 else _expansion()[j // 2]
        weights.insert(0, (own + (j + _HALF) * weights[0]) * (1 / rate))
    scale = sqrt(2 * rate)
    rest = weights[0] * scale * mills_ratio(scale * s) + s * split_horner(weights[1:-1], s * s)
    shrunk = exp((_HALF / 2 - _RAISED) * (s * s))
    return root_y * split_horner(steps, x) + (a + _RAISED) * last * shrunk * rest


@lru_cache(maxsize=16)
def _search(hazard: Node, degrees: Node) -> Node:
    """The argument s of `_tail` at which `|t|` has this cumulative hazard, which is convex in s."""
    s, target, nu = map(variable, ("s", "target", "degrees"))
    y = named("y", -expm1(-s * s))
    tail = named("tail", _tail(1 - y, sqrt(y), s, nu))
    residual = named("residual", nu / 2 * s * s - log(sqrt(nu) * tail) - _log_peak(nu) - target)
    slope = named("slope", 2 * s / (sqrt(y) * tail))
    bend = slope - (nu - 1) * s + (y - s * s) / (s * y)
    # Near the median the seed is better than rounding lets a step be.
    step = named("step", select(target > 1e-6, residual / (slope - residual * bend / 2), 0))
    first_slope = 2 * sqrt(degrees) * exp(_log_peak(degrees))
    return refine(
        "student_step",
        "One Halley step towards Student's quantile.",
        state={s: (hazard / sqrt(first_slope**2 + degrees / 2 * hazard), s - step)},
        given={target: hazard, nu: degrees},
        unsettled=abs(step) * (1 + s * s) > 1e-3 * s,
        in_doubles=True,
    )[0]
