"""The positive dependence properties of a pair, as inequalities (Nelsen 2006, section 5.2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from ..symbolic.balls.cuts import switches
from ..symbolic.checking import Verdict, check, is_proved
from ..symbolic.parsing import shown
from ..symbolic.ranges import UNIT

if TYPE_CHECKING:
    from .copula import Copula

# Each property, with those that imply it.
_STRONGER = {
    "pqd": ("ltd", "rti", "si", "tp2"),
    "ltd": ("si", "tp2"),
    "rti": ("si", "tp2"),
    "si": ("tp2",),
    "tp2": (),
}


def satisfies(pair: Copula, name: str, points: int) -> Verdict:
    if name not in _STRONGER:
        raise ArgumentError(
            f"the property must be one of {', '.join(_STRONGER)}, not {shown(name)}"
        )
    if pair.dimension != 2:
        raise ArgumentError("these properties are those of a pair; name two variables")
    if name == "tp2" and not pair.has_density:
        raise LimitError(
            "tp2 is a property of the density, and this copula may have a singular part"
        )
    taken = {x.name for x in pair._free}
    names = ("u", "v", "u_2", "v_2")
    u, v, u2, v2 = (sp.Symbol(x + "'" * (x in taken), positive=True) for x in names)
    ranges = {x.name: UNIT.interior for x in (u, v, u2, v2)} | {
        x.name: own for x, own in pair._free.items()
    }
    where = sp.And(*(x > 0 for x in pair._conditions.values()))
    cdf, given, density = (_at(pair, orders) for orders in ((), (0,), (0, 1)))
    sides: dict[str, Callable[[], tuple[sp.Expr, sp.Expr]]] = {
        "pqd": lambda: (cdf(u, v), u * v),
        "ltd": lambda: (cdf(u, v), u * given(u, v)),
        "rti": lambda: ((1 - u) * given(u, v), v - cdf(u, v)),
        "si": lambda: (given(u, v), given(u2, v)),
        "tp2": lambda: (density(u, v) * density(u2, v2), density(u, v2) * density(u2, v)),
    }
    order = {"si": u < u2, "tp2": (u < u2) & (v < v2)}.get(name, sp.true)
    claim = sp.Ge(*sides[name](), evaluate=False)
    verdict = check(claim, where=where & order, ranges=ranges, points=points)
    if verdict.kind != "holds":
        return verdict

    def gap(own: str) -> sp.Expr | None:
        """A formula that is nowhere negative if the property holds. Derivatives need one case."""
        if own not in ("si", "tp2"):
            return sides[own]()[0] - sides[own]()[1]
        if not pair.has_density or any(x.value.has(u, v) for x in switches(cdf(u, v))):
            return None
        return -given(u, v).diff(u) if own == "si" else sp.log(density(u, v)).diff(u, v)

    region = pair._region.between(u, *UNIT.args[:2]).between(v, *UNIT.args[:2])
    gaps = (gap(own) for own in (*[x for x in ("si", "tp2") if x == name], *_STRONGER[name]))
    is_known = any(x is not None and is_proved(x, {0, 1}, region) for x in gaps)
    return replace(verdict, kind="proved") if is_known else verdict


def _at(pair: Copula, given: tuple[int, ...]) -> Callable[[sp.Expr, sp.Expr], sp.Expr]:
    return lambda u, v: pair._formula(given)(u, v)
