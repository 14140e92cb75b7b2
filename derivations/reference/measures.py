"""Measures of dependence from their definitions, as integrals of a pair's functions on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array

from .cubature import integrals

# Panels shrink towards the ends, where a sliver of mass could hide behind a weight of zero.
_CUTS = (0, 2**-13, 2**-7, 0.5, 1 - 2**-7, 1 - 2**-13, 1)
# The nodes in a panel. At this accuracy, a high order takes far fewer panels.
_ORDER = 33


def _stretched(x: Array) -> tuple[Array, Array]:
    """A map of (0, 1) onto itself that flattens singularities at the ends, and its slope."""
    cube, rest = x * x * x, 1 - x
    scale = cube + rest * rest * rest
    return (cube / scale).clip(1e-30, 1 - 2.0**-53), 3 * (x * rest / scale) ** 2


def along_diagonals(cdf: Callable[..., Any]) -> dict[str, float]:
    def integrand(_: Array, x: Array) -> Array:
        u, slope = _stretched(x)
        # On a diagonal itself, a formula may need many digits to choose between its cases.
        return np.array([cdf(u, np.nextafter(v, 0)) * slope for v in (u, 1 - u)])

    (rising,), (falling,) = integrals(integrand, np.linspace(0, 1, 9)[None], 1e-14, _ORDER)
    return {"spearman_footrule": 6 * rising - 2, "gini_gamma": 4 * (rising + falling) - 2}


def over_square(hfunc1: Callable[..., Any], hfunc2: Callable[..., Any]) -> dict[str, float]:
    def across(_: Array, x: Array) -> Array:
        u, weight = _stretched(x)

        def integrand(rows: Array, y: Array) -> Array:
            v, slope = _stretched(y)
            first, second = hfunc1(u[rows], v), hfunc2(u[rows], v)
            return np.array([second, u[rows], first] * (first * slope * weight[rows]))

        # Strong dependence makes a steep ridge along one of the diagonals.
        cuts = np.sort(np.c_[np.tile(_CUTS, (len(x), 1)), x, 1 - x])
        return integrals(integrand, cuts, 3e-14, _ORDER)

    (both,), (moment,), (square,) = integrals(across, np.linspace(0, 1, 5)[None], 1e-13, _ORDER)
    return {
        "kendall_tau": 1 - 4 * both,
        "spearman_rho": 3 - 12 * moment,
        "chatterjee_xi": 6 * square - 2,
    }
