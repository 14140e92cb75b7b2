"""Quantiles of polynomial laws, to full relative accuracy in both tails.

A law is given by the non-negative coefficients of `x**(n - k) * y**k` in its cdf and its survival
function, where `x + y = 1`. The quantile at p solves `(1 - p) cdf = p sf`. In the odds `w = y / x`
this is well conditioned: `log(cdf / sf)` has a slope between 1 and n against `log(w)`.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from ..graph import (
    ONE,
    ZERO,
    Node,
    maximum,
    minimum,
    named,
    rough_exp2,
    rough_log2,
    select,
    sqrt,
    variable,
)
from ..program import refine
from .fitting import RationalFit, chebyshev_nodes, fit_rational
from .roots import LAST_STEP
from .special import homogeneous, horner

Coefficients = Sequence[Node]
# Halley's step cubes a relative error, and multiplies it by less than 6 up to degree 8.
_SEED_ERROR = 2e-6


def bernstein_quantile(
    name: str, cdf: Coefficients, sf: Coefficients, p: Node
) -> tuple[Node, Node]:
    """A positive multiple of the pair (x, y) at which the cdf is p.

    The multiple is left for the caller to divide out, since divisions are what takes the time.
    It lies within 1e-90 and 1e90. `name` is for the routine that iterates, if one is needed.
    """
    q = 1 - p
    if len(cdf) == 2:
        return q, p
    if len(cdf) == 3:
        root = named("root", sqrt(cdf[1] ** 2 * q + sf[1] ** 2 * p))
        return q * (cdf[1] + root), p * (sf[1] + root)
    if fit := _fitted_odds(tuple(cdf), tuple(sf)):
        above, below = fit.at(p)
        return _one_halley_step(cdf, sf, p, named("odds", p * above / (q * below)))
    return _by_iteration(name, cdf, sf, p, q)


@lru_cache(maxsize=64)
def _fitted_odds(cdf: Coefficients, sf: Coefficients) -> RationalFit | None:
    """`w q / p` as a rational function of p, if the law is fixed and one of low degree is close."""
    if any(c.op != "constant" for c in (*cdf, *sf)) or cdf[1] is ZERO or sf[-2] is ZERO:
        return None

    def sample(y: Fraction) -> tuple[Fraction, Fraction]:
        def value(coefficients: Coefficients) -> Fraction:
            terms = (
                c.data * y**k * (1 - y) ** (len(coefficients) - 1 - k)
                for k, c in enumerate(coefficients)
            )
            return sum(terms, Fraction())

        return y * value(cdf[1:]), value(sf[:-1]) / value(cdf[1:])

    ends = [Fraction(1, 2**k) for k in range(8, 60, 2)]
    return fit_rational(sample, [*chebyshev_nodes(200), *ends, *(1 - y for y in ends)], _SEED_ERROR)


def _one_halley_step(cdf: Coefficients, sf: Coefficients, p: Node, odds: Node) -> tuple[Node, Node]:
    equation = [(1 - p) * rising - p * falling for rising, falling in zip(cdf, sf, strict=True)]
    taylor = []
    for _ in range(3):
        # Synthetic division: its remainders are the Taylor coefficients at the seed.
        equation = [horner(equation[k:], odds) for k in range(len(equation))]
        taylor.append(equation.pop(0))
    value, slope, bend = map(named, ("residual", "slope", "bend"), taylor)
    scale = named("scale", slope * slope - value * bend)
    x, y = scale, odds * scale - value * slope
    return (x, y) if len(cdf) <= 5 else normalised(x, y)


def _by_iteration(
    name: str, cdf: Coefficients, sf: Coefficients, p: Node, q: Node
) -> tuple[Node, Node]:
    degree = len(cdf) - 1
    x, y, below, above = map(variable, ("x", "y", "p", "q"))
    lower, upper = named("cdf", homogeneous(cdf, x, y)), named("sf", homogeneous(sf, x, y))
    derivative = [(k + 1) * cdf[k + 1] - (degree - k) * cdf[k] for k in range(degree)]
    mirrored = [(degree - k) * sf[k] - (k + 1) * sf[k + 1] for k in range(degree)]
    # The two agree. Each is free of cancellation at the end where its own coefficients are small.
    density = derivative[: degree // 2] + mirrored[degree // 2 :]
    slope = named("slope", x * y * homogeneous(density, x, y) / (lower * upper))
    residual = named("residual", below * upper - above * lower)
    scale = named("scale", slope * (below * upper + above * lower))
    # Newton's step in the log odds, with Pade approximants for the logarithm and the exponential.
    # Where the cdf underflows the quotient means nothing, and the seed stands.
    step = named("step", select(abs(residual) < scale, residual / scale, 0))
    following = normalised(x - x * step, y + y * step)
    odds = named("odds", rough_exp2(_dominant_balance(cdf, sf, rough_log2(p) - rough_log2(q))))
    seed = normalised(ONE, odds)
    x_root, y_root = refine(
        name,
        "One Newton step in log(y / x) towards q cdf = p sf.",
        state={x: (seed[0], following[0]), y: (seed[1], following[1])},
        given={below: p, above: q},
        unsettled=abs(step) > LAST_STEP,
    )
    return x_root, y_root


def normalised(x: Node, y: Node) -> tuple[Node, Node]:
    inverse = 1 / (x + y)
    return x * inverse, y * inverse


def _dominant_balance(cdf: Coefficients, sf: Coefficients, log_level: Node) -> Node:
    """The log odds at which the largest term of `q cdf` equals the largest of `p sf`."""
    crossings = [
        [
            (log_level + (rough_log2(falling) - rough_log2(rising))) / (k - j)
            for j, falling in enumerate(sf[:k])
            if falling is not ZERO
        ]
        for k, rising in enumerate(cdf)
        if rising is not ZERO
    ]
    return minimum(*(maximum(*row) for row in crossings))
