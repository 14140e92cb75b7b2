"""The error function, its complement and its inverse."""

from fractions import Fraction
from math import factorial

from ..accuracy.marks import either, trusted, within
from ..graph import Node, constant, equal, exp, minimum, select, sqrt, variable
from ..numerics.distributions import Normal, mills_ratio
from ..numerics.special import Probability, horner
from .gamma import incomplete
from .series import PI, newton_root

_TAYLOR = [constant(Fraction((-1) ** k, factorial(k) * (2 * k + 1))) for k in range(13)]
# The relative error of the polynomial for the Mills ratio.
_FIT_ERROR = 3e-16


def _both(x: Node) -> tuple[Node, Node]:
    """`erf(|x|)` and `erfc(|x|)`."""
    root, size = sqrt(PI), abs(x)
    tail = exp(-x * x) * mills_ratio(sqrt(2) * size) * (sqrt(2) / root)
    tail = within(tail, _FIT_ERROR * tail)
    centre = select(trusted(size) < 0.5, 2 / root * size * horner(_TAYLOR, x * x), 1 - tail)
    lower, upper = incomplete(constant(0.5), x * x, root)
    return either(centre, lower / root), either(tail, upper / root)


def erf(x: Node) -> Node:
    return select(x < 0, -_both(x)[0], _both(x)[0])


def erfc(x: Node) -> Node:
    return select(x < 0, 2 - _both(x)[1], _both(x)[1])


def erfinv(y: Node, below_one: Node, above_minus_one: Node) -> Node:
    """The inverse error function at y. The other arguments are `1 - y` and `1 + y`."""
    inner, outer = variable("inner"), variable("outer")

    def step(x: Node) -> Node:
        residual = select(trusted(inner) < 0.5, _both(x)[0] - inner, outer - _both(x)[1])
        return residual * sqrt(PI) / 2 * exp(x * x)

    size, tail = abs(y), minimum(below_one, above_minus_one)
    far = -Normal().quantile(Probability.of(tail / 2)) / sqrt(2)
    seed = trusted(select(size < 1e-4, sqrt(PI) / 2 * size, far))
    root = newton_root("erfinv_step", step, seed, {inner: size, outer: tail})
    root = select(equal(tail, 0), float("inf"), select(equal(y, 0), 0, root))
    return select(y < 0, -root, root)
