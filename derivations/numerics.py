"""Numerical tools in doubles: Gauss panels, a bracketed root, and a graph as a function."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import Node, variable
from markopula.codegen.program import Domain, Program

_gauss_rule = lru_cache(np.polynomial.legendre.leggauss)


def gauss_panels(edges: Array, nodes_each: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss-Legendre rules between neighbouring edges."""
    nodes, weights = _gauss_rule(nodes_each)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def rising_root(
    rising: Callable[[float], float], guess: float, highest: float = math.inf, **tolerances: float
) -> float | None:
    """The point where a function that is negative at 0 reaches 0, or None beyond `highest`.

    The bracket grows from a positive guess, and Brent's method takes the `tolerances`.
    """
    while (above := rising(guess)) < 0:
        if (guess := 8 * guess) > highest:
            return None

    def known(x: float) -> float:
        return above if x == guess else rising(x)

    return float(scipy.optimize.brentq(known, 0, guess, **tolerances))


def on_arrays(
    graph: Callable[[Node], Node], domain: Domain, parameters: Sequence[str] = (), floor: float = 0
) -> Callable[..., Array]:
    """The graph of one variable as a NumPy function, which takes the `parameters` as keywords.

    Where the graph holds a formula, its error is relative to the larger of its value and `floor`.
    """
    x = variable("x")
    made = function("value", "A step of a derivation.", domain, (x,), graph(x), floor=floor)
    return Compiled(Program("A step of a derivation.", [made], parameters), "numpy").value  # type: ignore[no-any-return]
