"""SymPy's functions as graphs that hold at any precision, and know their own truncation errors."""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_

from ..graph import INFINITY, ONE, ZERO, Node, equal, floor, maximum, minimum, select
from . import error_function, gamma, lambert, trigonometric


def is_real(*values: Node) -> Node:
    """The condition that none of the values is NaN, which a comparison alone would pass over."""
    return reduce(and_, (x >= -INFINITY for x in values), ONE)


def _of_reals(function: Callable[..., Node]) -> Callable[..., Node]:
    return lambda *values: select(is_real(*values), function(*values), math.nan)


# The graph of each function, by its SymPy name. Each takes the nodes of its arguments.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    "Abs": abs,
    "Min": _of_reals(minimum),
    "Max": _of_reals(maximum),
    "sign": lambda x: select(x > 0, 1, select(x < 0, -1, x)),
    "Heaviside": _of_reals(lambda x, at_zero: select(equal(x, 0), at_zero, select(x > 0, 1, 0))),
    "re": lambda x: x,
    "im": _of_reals(lambda x: ZERO),
    "floor": floor,
    "ceiling": lambda x: -floor(-x),
    "erf": error_function.erf,
    "erfc": error_function.erfc,
    "erfcinv": lambda x: error_function.erfinv(1 - x, x, 2 - x),
    "LambertW": lambert.lambert_w,
    **trigonometric.FUNCTIONS,
    **gamma.FUNCTIONS,
}
