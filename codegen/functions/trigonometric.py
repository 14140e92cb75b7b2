"""The circular and hyperbolic functions and their inverses."""

from collections.abc import Callable
from fractions import Fraction

from .. import graph
from ..accuracy.marks import either, trusted
from ..graph import Node, equal, exp, expm1, floor, log1p, named, select, sqrt
from .series import PI, series

_HALF = Fraction(1, 2)
# A series is summed at a small angle. Each of these steps costs less than one of its terms.
_TRIPLINGS, _HALVINGS = 8, 12


def _turned_sine(x: Node, shift: Fraction) -> Node:
    """`sin(x + shift pi)`. Any number of half turns may be taken out, so that is never in doubt."""
    turns = trusted(floor(trusted(x / PI + shift + _HALF)))
    rest = named("rest", (x - (turns - shift) * PI) / 3**_TRIPLINGS)
    sine = rest * series(
        "sine_series",
        lambda k, square: square / (-2 * k * (2 * k + 1)),
        rest * rest,
        goes_on=lambda k, square: square < 4,
    )
    for _ in range(_TRIPLINGS):
        sine = named("sine", sine * (3 - 4 * (sine * sine)))
    return select(equal(2 * floor(turns / 2), turns), sine, -sine)


def sin(x: Node) -> Node:
    return either(graph.sin(x), _turned_sine(x, Fraction(0)))


def cos(x: Node) -> Node:
    return either(graph.cos(x), _turned_sine(x, _HALF))


def atan(x: Node) -> Node:
    """The arctangent, by Euler's series after the angle has been halved many times."""
    small = select(equal(abs(x), graph.INFINITY), select(x < 0, -1, 1), x / (1 + sqrt(1 + x * x)))
    for _ in range(_HALVINGS - 1):
        small = named("tangent", small / (1 + sqrt(1 + small * small)))
    secant = 1 + small * small
    total = series("arctan_series", lambda k, z: z * 2 * k / (2 * k + 1), small * small / secant)
    return either(graph.arctan(x), 2**_HALVINGS * small / secant * total)


def atan2(y: Node, x: Node) -> Node:
    is_steep, side = trusted(abs(y)) > trusted(abs(x)), select(y < 0, -PI, PI)
    angle = atan(select(is_steep, x / y, y / x))
    return select(is_steep, side / 2 - angle, select(x < 0, angle + side, angle))


def asin(x: Node) -> Node:
    return 2 * atan(x / (1 + sqrt((1 - x) * (1 + x))))


def acos(x: Node) -> Node:
    return atan2(sqrt((1 - x) * (1 + x)), x)


def _odd(function: Callable[[Node], Node]) -> Callable[[Node], Node]:
    """The odd extension of a function, whose formula must hold a little below 0 too."""

    def apply(x: Node) -> Node:
        sign = select(trusted(x) < 0, -1, 1)
        return sign * function(sign * x)

    return apply


def sinh(x: Node) -> Node:
    return (expm1(x) - expm1(-x)) / 2


def cosh(x: Node) -> Node:
    return (exp(x) + exp(-x)) / 2


tanh = _odd(lambda x: -expm1(-2 * x) / (2 + expm1(-2 * x)))
asinh = _odd(lambda x: log1p(x + x * x / (1 + sqrt(1 + x * x))))
atanh = _odd(lambda x: log1p(2 * x / (1 - x)) / 2)


def acosh(x: Node) -> Node:
    return log1p((x - 1) + sqrt(x - 1) * sqrt(x + 1))


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "sin": sin,
    "cos": cos,
    "tan": lambda x: sin(x) / cos(x),
    "cot": lambda x: cos(x) / sin(x),
    "sec": lambda x: 1 / cos(x),
    "csc": lambda x: 1 / sin(x),
    "sinc": lambda x: select(equal(x, 0), 1, sin(x) / x),
    "asin": asin,
    "acos": acos,
    "atan": atan,
    "atan2": atan2,
    "acot": lambda x: atan(1 / x),
    "asec": lambda x: acos(1 / x),
    "acsc": lambda x: asin(1 / x),
    "sinh": sinh,
    "cosh": cosh,
    "tanh": tanh,
    "coth": lambda x: 1 / tanh(x),
    "sech": lambda x: 1 / cosh(x),
    "csch": lambda x: 1 / sinh(x),
    "asinh": asinh,
    "acosh": acosh,
    "atanh": atanh,
    "acoth": lambda x: atanh(1 / x),
    "asech": lambda x: acosh(1 / x),
    "acsch": lambda x: asinh(1 / x),
}
