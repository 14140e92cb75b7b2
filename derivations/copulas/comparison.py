"""Two pair copulas side by side: their concordance, their order and their distances."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError

from ..symbolic.algebra.cases import Region
from ..symbolic.exact.closed_forms import finished
from ..symbolic.exact.integrals import over_levels, over_square, unit_integral
from ..symbolic.terms import ranges_of
from .square import P, Q

if TYPE_CHECKING:
    from .copula import Copula

# The grid has steps of 1/128, and reaches to 1e-12 from both ends.
_TAIL = np.logspace(-12, -2.2, 40)
_GRID = np.concatenate([_TAIL, np.arange(1, 128) / 128, 1 - _TAIL[::-1]])
_PEAKS, _ZOOMS, _ROUNDING = 24, 44, 1e-12


def concordance(copula: Copula, other: Copula) -> sp.Expr:
    if other is copula:
        return copula.kendall_tau()
    for own, rest in ((copula, other), (other, copula)):
        if own._strips:
            return 4 * sp.Add(*(_along(rest, *strip) for strip in own._strips)) - 1
    for own, rest in ((copula, other), (other, copula)):
        if own._formula(())(P, Q) == P * Q:
            return rest.spearman_rho() / 3
    both, region = (
        copula._formula((0,))(P, Q) * other._formula((1,))(P, Q),
        Region.of(ranges_of([copula, other]).free),
    )
    return finished(1 - 4 * over_square(both, P, Q, region))


def is_less_concordant(copula: Copula, other: Copula) -> bool:
    own, rest = _cdfs(copula, other)

    def excess(u: Array, v: Array) -> Array:
        a, b = own(u, v), rest(u, v)
        return np.asarray((a - b) / (a + b + 1e-280))

    return _highest(excess) <= _ROUNDING


def uniform_distance(copula: Copula, other: Copula) -> float:
    own, rest = _cdfs(copula, other)
    return _highest(lambda u, v: abs(own(u, v) - rest(u, v)))


def strong_distance(copula: Copula, other: Copula) -> sp.Expr:
    if copula._strips and other._strips:
        first, second = (x._inverse_formula(0)(P, Q) for x in (copula, other))
        edges = (strip.left for x in (copula, other) for strip in x._strips)
        return unit_integral(abs(first - second), P, *edges)
    for own, rest in ((copula, other), (other, copula)):
        if own._strips:
            return sp.Add(*(_from_step(rest, *strip) for strip in own._strips))
    gap = copula._formula((0,))(P, Q) - other._formula((0,))(P, Q)
    size = sp.Piecewise((gap, sp.Ge(gap, 0, evaluate=False)), (-gap, True))
    # There are corners at places that are not known, so the rules must adapt.
    return over_levels(over_levels(size, Q), P)


def _on_strip(left: sp.Expr, bottom: sp.Expr, width: sp.Expr, falls: bool) -> tuple[sp.Expr, ...]:
    return left + width * P, bottom + width * (1 - P if falls else P)


def _along(copula: Copula, *strip: sp.Expr) -> sp.Expr:
    """The integral of the cdf along a strip of a shuffle."""
    return strip[2] * unit_integral(copula._formula(())(*_on_strip(*strip)), P, sp.S.Half)


def _from_step(copula: Copula, *strip: sp.Expr) -> sp.Expr:
    """A strip's share of the strong distance. The shuffle's conditional is 0, and then 1."""
    (u, v), conditional = _on_strip(*strip), copula._formula((0,))
    gap = v * conditional(u, v * Q) + (1 - v) * (1 - conditional(u, v + (1 - v) * Q))
    return strip[2] * unit_integral(unit_integral(gap, Q), P)


def _cdfs(own: Copula, other: Copula) -> list[Callable[..., Array]]:
    if own._free or other._free:
        raise ArgumentError("this needs numbers for all parameters; use subs()")
    return [x.compile("numpy").cdf for x in (own, other)]


def _highest(function: Callable[[Array, Array], Array]) -> float:
    """The maximum on the unit square, by zooming in on the highest peaks of a grid."""
    values = function(_GRID[:, None], _GRID)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, "edge"), (3, 3))
    peaks = np.where(values >= around.max(axis=(2, 3)), values, -np.inf)
    places = np.unravel_index(np.argsort(-peaks, axis=None)[:_PEAKS], values.shape)
    (u, v), (du, dv) = ([x[k][:, None] for k in places] for x in (_GRID, np.gradient(_GRID)))
    across, up = np.mgrid[-2:2:9j, -2:2:9j].reshape(2, -1)
    for zoom in range(_ZOOMS):
        sides = (u, du * across), (v, dv * up)
        us, vs = (np.clip(x + step / 2**zoom, _GRID[0], _GRID[-1]) for x, step in sides)
        best = (values := function(us, vs)).argmax(axis=1)[:, None]
        u, v = (np.take_along_axis(x, best, 1) for x in (us, vs))
    return float(values.max())
