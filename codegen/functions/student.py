"""Student's law to the working precision, and the derivative of its cdf in the degrees of freedom.

These are the hypergeometric series of the incomplete beta function, about 0 and about infinity.
"""

import math

from ..accuracy.marks import EPSILON, trusted, within
from ..graph import ONE, ZERO, Node, exp, log, log1p, named, select, variable
from ..program import Kind, refine
from .gamma import log_gamma, polygamma
from .series import PI, newton_root

# The series about 0 takes about as many terms as the square of x, and is given up beyond this.
_LARGEST_SQUARE = 2000


def _sums(square: Node, nu: Node, is_far: Node) -> tuple[Node, Node]:
    """The series and its derivative in nu. `rise` is the derivative of a term's logarithm."""
    names = "total", "slope", "term", "rise", "k", "degrees", "base", "change", "far"
    total, slope, term, rise, k, degrees, base, change, far = map(variable, names)
    above, below = degrees + 2 * k - 1, select(far > 0, degrees, 1) + 2 * k
    factor = above / below * base
    following, risen = named("following", term * factor), rise + 1 / above - far / below + change
    is_within_reach = is_far | (trusted(square) < _LARGEST_SQUARE)
    found, derivative, last, last_rise, _ = refine(
        "student_series",
        "One more term of a series, and of its derivative.",
        state={
            total: (ONE, total + following),
            slope: (ZERO, slope + following * risen),
            term: (ONE, following),
            rise: (ZERO, risen),
            k: (ONE, k + 1),
        },
        given={
            degrees: nu,
            base: select(is_within_reach, select(is_far, nu, square), math.nan) / (nu + square),
            change: select(is_far, square / nu, -1) / (nu + square),
            far: select(is_far, 1, 0),
        },
        unsettled=(16 * following > EPSILON * total) | (factor > 0.6),
        kind=Kind.SERIES,
    )
    return within(found, 2 * last), within(derivative, last * (2 * abs(last_rise) + 8 / nu))


def _parts(x: Node, nu: Node) -> tuple[Node, Node, Node]:
    """The density, the smaller tail, and the derivative of the cdf in nu."""
    square, nu = x * x, select(nu > 0, nu, math.nan)
    is_far, spread = trusted(square) > trusted(nu), log1p(square / nu)
    peak = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - log(PI * nu) / 2
    density, (total, slope) = exp(peak - (nu + 1) / 2 * spread), _sums(square, nu, is_far)
    score = polygamma(ZERO, (nu + 1) / 2) - polygamma(ZERO, nu / 2) - spread
    score = (score + (square - 1) / (nu + square)) / 2
    mass = abs(x) * density * total
    change = select(is_far, -((score - 1 / nu) * total + slope) / nu, score * total + slope)
    return density, select(is_far, mass / nu, 0.5 - mass), x * density * change


def cdf_slope(x: Node, nu: Node) -> Node:
    """The derivative of the cdf in nu."""
    return _parts(x, nu)[2]


def polished_quantile(seed: Node, tail: Node, nu: Node) -> Node:
    """Student's quantile that has `tail` beyond it, refined from a `seed` of the same sign."""
    level, degrees = variable("level"), variable("degrees")

    def step(x: Node) -> Node:
        density, beyond, _ = _parts(x, degrees)
        return select(trusted(x) < 0, beyond - level, level - beyond) / density

    return newton_root("student_polish", step, trusted(seed), {level: tail, degrees: nu})
