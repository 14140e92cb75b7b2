"""Two pair copulas side by side: their concordance, their order and their distances."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, ModelError

from ..symbolic.improper import over_levels
from ..symbolic.quadrature import unit_integral
from ..symbolic.terms import ranges_of
from .core import P, Q
from .measures import CopulaMeasures

# Steps of 1/128, and both tails down to 1e-12.
_TAIL = np.logspace(-12, -2.2, 40)
_GRID = np.concatenate([_TAIL, np.arange(1, 128) / 128, 1 - _TAIL[::-1]])
_PEAKS, _ZOOMS, _ROUNDING = 24, 44, 1e-12


class CopulaComparisons(CopulaMeasures):
    def concordance(self, other: CopulaComparisons) -> sp.Expr:
        """The probability of concordance less that of discordance, for a draw from each pair.

        Parameters
        ----------
        other : Copula

        Returns
        -------
        sympy.Expr
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.fgm("a").concordance(mk.families.fgm("b"))
        a/9 + b/9
        """
        _require_pairs(self, other)
        if other is self:
            return self.kendall_tau()
        for own, rest in ((self, other), (other, self)):
            if own.strips:
                return 4 * sp.Add(*(_along(rest, *strip) for strip in own.strips)) - 1
        for own, rest in ((self, other), (other, self)):
            if own.formula(())(P, Q) == P * Q:
                return rest.spearman_rho() / 3
        return 1 - 4 * _over_square(self.formula((0,))(P, Q) * other.formula((1,))(P, Q))

    def is_less_concordant(self, other: CopulaComparisons) -> bool:
        """Whether its cdf is nowhere above the other's. A search can refute that, but not prove it.

        Parameters
        ----------
        other : Copula
            Neither has a free parameter.

        Returns
        -------
        bool

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).is_less_concordant(mk.families.clayton(2))
        True
        """
        own, rest = _cdfs(self, other)

        def excess(u: Array, v: Array) -> Array:
            a, b = own(u, v), rest(u, v)
            return np.asarray((a - b) / (a + b + 1e-280))

        return _highest(excess) <= _ROUNDING

    def uniform_distance(self, other: CopulaComparisons) -> float:
        """The greatest difference between two cdfs, from a search of the square.

        Parameters
        ----------
        other : Copula
            Neither has a free parameter.

        Returns
        -------
        float

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.upper_frechet().uniform_distance(mk.families.independence())
        0.25
        """
        own, rest = _cdfs(self, other)
        return _highest(lambda u, v: abs(own(u, v) - rest(u, v)))

    def strong_distance(self, other: CopulaComparisons) -> sp.Expr:
        """The integral over the square of the absolute difference between the two `hfunc1`.

        Parameters
        ----------
        other : Copula

        Returns
        -------
        sympy.Expr
            An exact integral, which `float` evaluates.
        """
        _require_pairs(self, other)
        if self.strips and other.strips:
            first, second = (x.inverse_formula(0)(P, Q) for x in (self, other))
            edges = (strip.left for x in (self, other) for strip in x.strips)
            return unit_integral(abs(first - second), P, *edges)
        for own, rest in ((self, other), (other, self)):
            if own.strips:
                return sp.Add(*(_from_step(rest, *strip) for strip in own.strips))
        gap = self.formula((0,))(P, Q) - other.formula((0,))(P, Q)
        size = sp.Piecewise((gap, sp.Ge(gap, 0, evaluate=False)), (-gap, True))
        # There are corners at places that are not known, so the rules must adapt.
        return over_levels(over_levels(size, Q), P)


def _require_pairs(own: CopulaMeasures, other: object) -> None:
    if not isinstance(other, CopulaMeasures) or (own.dimension, other.dimension) != (2, 2):
        raise ModelError("give two copulas of two variables each")
    ranges_of([own, other])


def _over_square(integrand: sp.Expr) -> sp.Expr:
    return unit_integral(unit_integral(integrand, Q, P, 1 - P), P)


def _on_strip(left: sp.Expr, bottom: sp.Expr, width: sp.Expr, falls: bool) -> tuple[sp.Expr, ...]:
    return left + width * P, bottom + width * (1 - P if falls else P)


def _along(copula: CopulaMeasures, *strip: sp.Expr) -> sp.Expr:
    """The integral of the cdf along a strip of a shuffle."""
    return strip[2] * unit_integral(copula.formula(())(*_on_strip(*strip)), P, sp.S.Half)


def _from_step(copula: CopulaMeasures, *strip: sp.Expr) -> sp.Expr:
    """A strip's share of the strong distance. The shuffle's conditional is 0, and then 1."""
    (u, v), conditional = _on_strip(*strip), copula.formula((0,))
    gap = v * conditional(u, v * Q) + (1 - v) * (1 - conditional(u, v + (1 - v) * Q))
    return strip[2] * unit_integral(unit_integral(gap, Q), P)


def _cdfs(own: CopulaMeasures, other: CopulaMeasures) -> list[Callable[..., Array]]:
    _require_pairs(own, other)
    if own.free or other.free:
        raise ArgumentError("this needs numbers for all parameters; use subs()")
    return [getattr(x, "compile")("numpy").cdf for x in (own, other)]  # noqa: B009


def _highest(function: Callable[[Array, Array], Array]) -> float:
    """The highest peaks of a grid are climbed, each on a small grid that shrinks around it."""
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
