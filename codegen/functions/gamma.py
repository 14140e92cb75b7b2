"""The gamma function and its relatives.

Stirling's series has a fixed number of terms here, so all that use it stop at about 140 digits.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from numpy.polynomial import Polynomial

from ..accuracy.marks import EPSILON, either, trusted, within
from ..errors import LimitError
from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    constant,
    equal,
    exp,
    floor,
    log,
    log1p,
    minimum,
    select,
    variable,
)
from ..numerics.special import bernoulli, horner
from ..program import Kind, integral, refine
from .series import PI, parity, series
from .trigonometric import cos, sin

_TERMS_IN_DOUBLES, _TERMS = 9, 30
_LONGEST_SHIFT = 1000
_HIGHEST_ORDER = 12


def _shifted(
    name: str, x: Node, first: Node, step: Callable[[Node, Node], Node], order: int = 0
) -> tuple[Node, ...]:
    """Add 1 to x until Stirling's series holds, and carry `step(carried, x)` along."""
    z, carried, goal = map(variable, ("z", "carried", "goal"))
    needed = exp((math.log(abs(bernoulli(2 * _TERMS))) - log(EPSILON)) / (2 * _TERMS))
    return refine(
        name,
        "One step of the recurrence towards a large argument.",
        state={z: (x, z + 1), carried: (first, step(carried, z))},
        given={goal: trusted(either(8, minimum(needed, _LONGEST_SHIFT)) + 2 * order)},
        unsettled=z < goal,
        kind=Kind.SERIES,
    )


def _asymptotic(weight: Callable[[int], Fraction], z: Node) -> Node:
    """The sum of `B(n) weight(n) / z**n` over even n from 2. The error is below the next term."""
    square = 1 / (z * z)

    def up_to(terms: int) -> Node:
        *kept, left = (constant(bernoulli(n) * weight(n)) for n in range(2, 2 * terms + 1, 2))
        return within(square * horner(kept, square), left * square**terms)

    return either(up_to(_TERMS_IN_DOUBLES), up_to(_TERMS))


def log_gamma(x: Node) -> Node:
    """`log(gamma(x))` for a positive x, by Stirling's series."""
    z, product = _shifted("gamma_shift", select(x > 0, x, math.nan), ONE, lambda p, z: p * z)
    stirling = (z - 0.5) * log(z) - z + z * _asymptotic(lambda n: Fraction(1, n * (n - 1)), z)
    return select(equal(x, 1) | equal(x, 2), 0, stirling + log(2 * PI) / 2 - log(product))


def gamma(x: Node) -> Node:
    """The gamma function. Below 0, it comes from Euler's reflection formula."""
    is_positive, turns = trusted(x) > 0, trusted(floor(trusted(x + 0.5)))
    size = log_gamma(select(is_positive, x, 1 - x))
    factor = select(is_positive, 1, parity(turns) * PI / sin(PI * (x - turns)))
    return factor * exp(select(is_positive, size, -size))


def polygamma(order: Node, x: Node) -> Node:
    while order.op == "either":
        order = order.args[0]
    if order.op != "constant" or order.data not in range(_HIGHEST_ORDER + 1):
        raise LimitError(
            f"cannot generate code for polygamma, but for the orders 0 to {_HIGHEST_ORDER}"
        )
    m = int(order.data)
    is_positive = trusted(x) > 0
    z, total = _shifted(
        "polygamma_shift", select(is_positive, x, 1 - x), ZERO, lambda s, z: s + z ** -(m + 1), m
    )
    tail = _asymptotic(lambda n: Fraction(math.factorial(n + m - 1), math.factorial(n)), z)
    rest = (math.factorial(m) / (2 * z) + tail) * z**-m + math.factorial(m) * total
    value = (-1) ** (m + 1) * (math.factorial(m - 1) * z**-m + rest) if m else log(z) - rest
    # Below 0, the reflection formula has the derivatives of the cotangent, polynomials in it.
    angle, powers = PI * (x - trusted(floor(trusted(x + 0.5)))), Polynomial([0, 1])
    for _ in range(m):
        powers = -Polynomial([1, 0, 1]) * powers.deriv()
    slope = horner([constant(int(c)) for c in powers.coef], cos(angle) / sin(angle))
    return select(is_positive, value, (-1) ** m * value - PI ** (m + 1) * slope)


def incomplete(a: Node, x: Node, whole: Node) -> tuple[Node, Node]:
    """The lower and the upper incomplete gamma function, which add up to `whole`. a is positive.

    Where the series for the lower changes to the asymptotic one for the upper, each gives that
    function to half the working digits.
    """
    is_far = trusted(x) > trusted(2 * a - log(EPSILON) / 2)
    front = select(x < 0, parity(a), 1) * select(equal(x, INFINITY), 0, exp(a * log(abs(x)) - x))
    within_reach = select(
        trusted(abs(x)) < _LONGEST_SHIFT, x, select((x > 0) & (trusted(x) < a / 2), x, math.nan)
    )
    near = series(
        "lower_gamma_series", lambda k, a, x: x / (a + k), a, select(is_far, 0, within_reach)
    )
    far = series(
        "upper_gamma_series",
        lambda k, a, z: (a - k) * z,
        a,
        select(is_far, 1 / x, 0),
        goes_on=lambda k, a, z: (k - a) * z < 1,
    )
    lower, upper = front / a * near, front / x * far
    return select(is_far, whole - upper, lower), select(is_far, upper, whole - lower)


def expint(order: Node, x: Node, wanted: Node = ONE) -> Node:
    """The exponential integral `E_order(x)` for `x > 0`, by quadrature, to a double's digits."""

    def decay(distance: Node, order: Node, x: Node) -> Node:
        return exp(-distance - order * log1p(distance / x))

    def near_zero(distance: Node, order: Node, x: Node) -> Node:
        return exp(-distance) * decay(exp(-distance), order, x)

    def beyond_one(distance: Node, order: Node, x: Node) -> Node:
        return decay(distance + 1, order, x)

    parts = (
        integral(f"expint_{f.__name__}", f, order, x, wanted=wanted & (x > 0))
        for f in (near_zero, beyond_one)
    )
    return select(x > 0, exp(-x) / x * sum(parts, ZERO), math.nan)


def _incomplete(a: Node, x: Node) -> tuple[Node, Node]:
    positive = select(a > 0, a, math.nan)
    return incomplete(positive, x, exp(log_gamma(positive)))


def upper_gamma(a: Node, x: Node) -> Node:
    return select(a > 0, _incomplete(a, x)[1], exp(a * log(x)) * expint(1 - a, x, wanted=a <= 0))


def beta(a: Node, b: Node) -> Node:
    """The beta function. Where poles of its gamma functions cancel, it is reflected off them."""
    is_first = trusted(a) < trusted(b)
    low, high = select(is_first, a, b), select(is_first, b, a)
    is_turned = (high > 0) & (low + high <= 0) & equal(floor(low), low) & equal(floor(high), high)
    low = select(is_turned, 1 - low - high, low)
    return select(is_turned, parity(high), 1) * gamma(low) * gamma(high) / gamma(low + high)


def binomial(n: Node, k: Node) -> Node:
    """The binomial coefficient. For whole n and k, a negative n is reflected to `k - n - 1`."""
    is_turned = (n < 0) & equal(floor(n), n) & equal(floor(k), k)
    top = select(is_turned, k - n - 1, n)
    value = gamma(top + 1) / (gamma(k + 1) * gamma(top - k + 1))
    return select(is_turned, select(k < 0, 0, parity(k) * value), value)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "gamma": gamma,
    "loggamma": log_gamma,
    "polygamma": polygamma,
    "factorial": lambda x: gamma(x + 1),
    "beta": beta,
    "binomial": binomial,
    "lowergamma": lambda a, x: _incomplete(a, x)[0],
    "uppergamma": upper_gamma,
    "expint": expint,
}
