"""Improper integrals over all levels, the line or a half-line, as `Quadrature` describes them."""

import sympy as sp

from .evaluation import Sealed
from .quadrature import Quadrature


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
