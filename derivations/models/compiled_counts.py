"""The costly steps of a factor model's law of the loss, in machine code."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import variable
from markopula.codegen.numerics.distributions import Normal
from markopula.codegen.program import Domain, Program
from markopula.codegen.runtime import jit

# The number of quadrature nodes that go through the recursion together, as one vector.
_TOGETHER = 64
_jitted = cache(jit)


def _recursion(chances: Array, law: Array, own: Array) -> None:
    """Fill `law` with the law of the count, a name at a time (Andersen, Sidenius and Basu 2003).

    `own` is scratch space.
    """
    most = len(law) - 1
    for start in range(0, chances.shape[1], _TOGETHER):
        own[0], own[1:] = 1.0, 0.0
        for name in range(len(chances)):
            chance = chances[name, start : start + _TOGETHER]
            for k in range(min(name + 1, most), -1, -1):
                here, below = own[k], own[max(k - 1, 0)]
                gains, loses = min(k, 1), min(most - k, 1)
                if 0 < k < most:
                    for j in range(len(chance)):
                        here[j] += chance[j] * (below[j] - here[j])
                else:
                    for j in range(len(chance)):
                        here[j] += chance[j] * (gains * below[j] - loses * here[j])
        for k in range(most + 1):
            for j in range(min(_TOGETHER, law.shape[1] - start)):
                law[k, start + j] = own[k, j]


@cache
def compiled_steps() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The normal cdf and the recursion, as `factor_law` takes them."""
    x, loop = variable("x"), _jitted(_recursion)
    cdf = function("cdf", "The normal cdf.", Domain.REAL, (x,), Normal().cdf(x).p)

    def recursion(chances: Array, most: int) -> Array:
        law = np.empty((most + 1, chances.shape[1]))
        loop(chances, law, np.empty((most + 1, _TOGETHER)))
        return law

    return Compiled(Program("The normal cdf.", [cdf]), "numba").cdf, recursion


def _spread(chances: Array, targets: Array, law: Array, own: Array) -> None:
    """Fill `law` with the law of the loss, where a default moves level k to `targets[name, k]`."""
    for start in range(0, chances.shape[1], _TOGETHER):
        own[0], own[1:], highest = 1.0, 0.0, 0
        for name in range(len(chances)):
            chance = chances[name, start : start + _TOGETHER]
            for k in range(highest, -1, -1):
                if targets[name, k] > k:
                    here, there = own[k], own[targets[name, k]]
                    for j in range(len(chance)):
                        moved = chance[j] * here[j]
                        here[j] -= moved
                        there[j] += moved
            highest = targets[name, highest]
        for k in range(len(law)):
            for j in range(min(_TOGETHER, law.shape[1] - start)):
                law[k, start + j] = own[k, j]


def spread_losses(targets: Array, chances: Array) -> Array:
    law = np.empty((targets.shape[1], chances.shape[1]))
    _jitted(_spread)(chances, targets, law, np.empty((len(law), _TOGETHER)))
    return law
