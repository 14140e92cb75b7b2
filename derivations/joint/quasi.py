"""Quasi-copulas: their test, and the bounds that known values give (Nelsen and others 2001)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np
import sympy as sp
from scipy.optimize import linprog

from markopula.codegen.errors import ModelError
from markopula.codegen.storing import stored

from ..copulas.copula import Copula
from ..laws.backed import Level
from ..symbolic.checking import Verdict, check
from ..symbolic.formulas import Argument, probability
from ..symbolic.parsing import Rate, is_list, read_formula
from ..symbolic.ranges import UNIT

Known: TypeAlias = Mapping[tuple[Rate, Rate], Rate]
Value: TypeAlias = tuple[sp.Expr, sp.Expr, sp.Expr]
_MOST_KNOWN = 50


@stored
@dataclass(frozen=True)
class QuasiCopula:
    """The least or greatest quasi-copula with some values. A rectangle's mass may be negative."""

    _known: tuple[Value, ...]
    _is_upper: bool

    def __repr__(self) -> str:
        return f"<{'upper' if self._is_upper else 'lower'} bound from {len(self._known)} values>"

    def cdf(self, u: Argument, v: Argument) -> sp.Expr:
        """The value of the quasi-copula.

        Parameters
        ----------
        u, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        levels = (Level(x, 1 - x) for x in map(probability, (u, v)))
        return self._quadrant((False, False), *levels).doit()

    def _quadrant(self, sides: tuple[bool, ...], u: Level, v: Level) -> sp.Expr:
        """The bound on a quadrant's probability. Flipping one variable exchanges the two bounds."""
        is_upper = self._is_upper == (sides[0] == sides[1])
        sign, cones = 1 if is_upper else -1, []
        for a, b, c in self._known:
            a, c = (1 - a, b - c) if sides[0] else (a, c)
            b, c = (1 - b, a - c) if sides[1] else (b, c)
            gaps = (sp.Max(sign * x, 0, evaluate=False) for x in (u.p - a, v.p - b))
            cones.append(c + sign * sp.Add(*gaps))
        if is_upper:
            return sp.Min(u.p, v.p, *cones, evaluate=False)
        least = sp.Min(u.p, v.p, evaluate=False) - sp.Min(u.q, v.q, evaluate=False)
        return sp.Max(0, least, *cones, evaluate=False)


def copula_bounds(known: Known) -> tuple[QuasiCopula, QuasiCopula]:
    """The bounds on all pair copulas that have some values. Without any, they are Frechet's.

    Parameters
    ----------
    known : dict
        The value `C(u, v)` for each pair `(u, v)`.

    Returns
    -------
    (lower, upper)
        Two quasi-copulas, each with a `cdf`.

    Examples
    --------
    >>> [bound.cdf("9/20", "11/20") for bound in copula_bounds({(0.5, 0.5): 0.4})]
    [7/20, 9/20]
    """
    if not isinstance(known, Mapping) or not all(is_list(x) and len(x) == 2 for x in known):
        raise ModelError("give the known values as a dictionary, as in {(0.5, 0.5): 0.4}")
    if len(known) > _MOST_KNOWN:
        raise ModelError(f"give at most {_MOST_KNOWN} known values")
    values = tuple(_value(*point, value) for point, value in known.items())
    bounds = QuasiCopula(values, False), QuasiCopula(values, True)
    for a, b, c in values:
        if bounds[0].cdf(a, b) != bounds[1].cdf(a, b):
            raise ModelError(f"no copula has these values: C({a}, {b}) = {c} is out of bounds")
    if len(values) > 2 and not _has_masses(values):
        raise ModelError("no copula has these values: some rectangle would have negative mass")
    return bounds


def _value(u: Rate, v: Rate, value: Rate) -> Value:
    a, b, c = (read_formula(x, "a known value") for x in (u, v, value))
    if not all(x.is_number and 0 <= x <= 1 for x in (a, b, c)):
        raise ModelError("known values, and their places, are numbers from 0 to 1")
    return a, b, c


def _has_masses(values: Sequence[Value]) -> bool:
    """Whether the grid cells between the known points can have masses that give the values."""
    us, vs = (np.array(sorted({1.0, *(float(x[k]) for x in values)})) for k in (0, 1))
    edges = [(u, 1, u) for u in us] + [(1, v, v) for v in vs]
    rows = np.array([*values, *edges], dtype=np.float64)
    cells = np.array(list(product(us, vs)))
    below = (cells[None] <= rows[:, None, :2]).all(axis=2)
    options = {"primal_feasibility_tolerance": 1e-10}
    return bool(linprog(np.zeros(len(cells)), A_eq=below, b_eq=rows[:, 2], options=options).success)


def is_quasi_copula(
    function: str | sp.Expr | Copula | QuasiCopula, variables: Sequence[str | sp.Symbol] = "uv"
) -> Verdict:
    """Check that a function of two levels is a quasi-copula (Genest and others 1999).

    It must lie between Frechet's bounds, and rise in each level, but no faster than that level.

    Parameters
    ----------
    function : str, sympy.Expr, or a pair with a `cdf`
    variables : pair of str or sympy.Symbol
        Of a formula. Every other name is a positive parameter.

    Returns
    -------
    Verdict
        As from `check`: that of the first condition that fails, or else the weakest.

    Examples
    --------
    >>> bool(is_quasi_copula("min(u, v)")), bool(is_quasi_copula("u*v*(1 + 2*(1 - u)*(1 - v))"))
    (True, False)
    """
    if len(names := list(map(str, variables))) != 2:
        raise ModelError("a quasi-copula is checked in two variables")
    u, v, later = (sp.Symbol(x, positive=True) for x in (*names, names[0] + "'"))
    if isinstance(function, Copula | QuasiCopula):
        value = function.cdf(u, v)
    else:
        value = read_formula(function, "the function")
        value = value.xreplace(
            {x: y for x in value.free_symbols for y in (u, v) if x.name == y.name}
        )
    ranges = {x.name: own for x, own in getattr(function, "_free", {}).items()}
    ranges |= dict.fromkeys((u.name, v.name, later.name), UNIT.interior)
    claims = [(high, value, sp.true) for high in (u, v)]
    claims += [(value, low, sp.true) for low in (sp.S.Zero, u + v - 1)]
    for x in (u, v):
        moved = value.xreplace({x: later})
        claims += [(moved, value, x < later), (value + later - x, moved, x < later)]
    found = []
    for high, low, where in claims:
        found.append(
            check(sp.Ge(high, low, evaluate=False), where=where, ranges=ranges, points=200)
        )
        if not found[-1]:
            return found[-1]
    return min(found, key=lambda x: x.kind == "proved")
