"""Integrals over the ranges that formulas need, in closed form where one is found."""

import sympy as sp

from ..algebra.cases import Region
from ..balls.evaluation import Sealed
from .closed_integrals import inner_parts
from .quadrature import OverTime, Quadrature, closed


def unit_integral(
    integrand: sp.Expr, x: sp.Symbol, *splits: sp.Expr, region: Region | None = None
) -> sp.Expr:
    """Integrate over (0, 1), in closed form if one is found.

    Given the `region` of the parameters, that may have a case for each part of the region.
    """
    if not integrand.has(x):
        return integrand
    return closed(Quadrature(_of_fresh(x, integrand), 0, 1, *splits), region)


def time_integral(integrand: sp.Expr, t: sp.Symbol, scale: sp.Expr, region: Region) -> sp.Expr:
    """Integrate over all positive times, in closed form if one is found."""
    return closed(OverTime(_of_fresh(t, integrand), 0, sp.oo, scale), region)


def _of_fresh(x: sp.Symbol, value: sp.Expr) -> sp.Lambda:
    """The value as a function of a new variable, which no outer integral can capture."""
    own = sp.Dummy(x.name, **x.assumptions0)
    return sp.Lambda(own, value.xreplace({x: own}))


def over_square(
    integrand: sp.Expr, x: sp.Symbol, y: sp.Symbol, region: Region, scale: sp.Expr | None = None
) -> sp.Expr:
    """Integrate over the unit square, or over two times of this `scale`, closed if possible."""

    def nested(outer: sp.Symbol, inner: sp.Symbol) -> sp.Expr:
        if scale is not None:
            first = OverTime(_of_fresh(inner, integrand), 0, sp.oo, scale)
            return OverTime(_of_fresh(outer, first), 0, sp.oo, scale)
        # Strong dependence makes a steep ridge along one of the diagonals.
        first = Quadrature(_of_fresh(inner, integrand), 0, 1, outer, 1 - outer)
        return Quadrature(_of_fresh(outer, first), 0, 1)

    orders = [nested(x, y), nested(y, x)]
    if scale is not None:
        # Only a time that stands in no denominator is sure to give a closed inner integral.
        orders = [orders[bool(inner_parts(integrand, y))]]
    return next((found for own in orders if (found := closed(own, region)) != own), orders[0])


def over_levels(integrand: sp.Expr, u: sp.Dummy, bound: sp.Expr = sp.S.One) -> sp.Expr:
    """Integrate over the levels u in (0, 1)."""
    return Quadrature(Sealed(u, integrand), 0, 1, Sealed(u, bound), 0, 1)


def over_line(
    integrand: sp.Expr, x: sp.Dummy, bound: sp.Expr, centre: sp.Expr, scale: sp.Expr
) -> sp.Expr:
    """Integrate over the whole line."""
    return Quadrature(Sealed(x, integrand), -sp.oo, sp.oo, Sealed(x, bound), centre, scale)


def from_end(
    integrand: sp.Expr, x: sp.Dummy, bound: sp.Expr, low: sp.Expr, scale: sp.Expr
) -> sp.Expr:
    """Integrate from `low` to infinity. The integrand must be 0 at `low` if that moves."""
    return Quadrature(Sealed(x, integrand), low, sp.oo, Sealed(x, bound), low, scale)
