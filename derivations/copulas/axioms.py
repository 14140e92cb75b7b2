"""A numerical test of the copula axioms, which names a counterexample when it finds one."""

from functools import cache
from itertools import pairwise, product
from typing import Any

import flint
import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen.errors import ArgumentError, ModelError
from markopula.codegen.precision import exclusive

from ..symbolic.balls.evaluation import Balls, evaluate, is_costly
from ..symbolic.ranges import closed_ends
from ..verification.parameters import Space
from .copula import Copula

# A limit on an edge is taken this near to it.
_NEAR = sp.Rational(1, 10**40)
_TOLERANCE = 1e-12
_POINTS = 400
_NEAR_ENDS = [sp.Rational(1, x) for x in (10**12, 10**4, 30, 6)]


def check_axioms(copula: Copula, is_archimedean: bool = False) -> None:
    """Raise a ModelError if trial parameters give a non-uniform margin or negative mass."""
    choices = Space(copula._free).landmarks()
    ends = closed_ends(copula._free)
    for values in (*choices, *(choices[0] | {x.name: end} for x, end in ends)):
        where = "".join(f" with {name} = {float(value):g}" for name, value in values.items())
        try:
            own = copula._substituted({s: sp.Rational(values[s.name]) for s in copula._free})
            is_tiny = any(abs(x) < 1e-3 for x in values.values())
            # At an end the formula may be 0/0, and near 0 a root may be too small to evaluate.
            flaw = _flaw(own, is_tiny) if values in choices else None
            flaw = flaw or _negative_density(own, is_archimedean)
        except ArgumentError as error:
            flaw = str(error) if values in choices else None
        if flaw:
            advice = "; give the parameters a narrower domain" * bool(values)
            raise ModelError(f"this is not a copula{where}: {flaw}{advice}")


def _flaw(copula: Copula, may_fail: bool) -> str | None:
    formula, count = copula._formula(()), copula.dimension
    implicit = any(x.has(sp.Lambda) for x in (formula.result, *formula.used_steps.values()))
    steps = max(round((_POINTS / 10 if implicit else _POINTS) ** (1 / count)) - 4, 1)
    inner = [sp.Rational(k, steps + 1) for k in range(1, steps + 1)]
    ends = [_NEAR, sp.Rational(1, 200)] if count < 4 else [_NEAR]
    grid = [*ends, *inner, *(1 - x for x in ends[::-1])]
    values = np.empty((len(grid),) * count)
    for index in np.ndindex(values.shape):
        point = [grid[k] for k in index]
        shown = ", ".join(f"{round(float(x), 12):g}" for x in point)
        try:
            value = float(
                evaluate(
                    formula.result,
                    15,
                    formula.used_steps | dict(zip(formula.arguments, point, strict=True)),
                    floor=-60,
                )
            )
        except ArgumentError:
            return None if may_fail and implicit else f"C({shown}) is not a real number"
        on_edge = 0 in index or sum(k != len(grid) - 1 for k in index) <= 1
        if on_edge and abs(value - float(min(point))) > _TOLERANCE:
            return f"C({shown}) is {value:.12g}, and must be {round(float(min(point)), 12):g}"
        values[index] = value
    for axis in range(count):
        values = np.diff(values, axis=axis)
    worst = np.unravel_index(np.argmin(values), values.shape)
    if values[worst] >= -_TOLERANCE:
        return None
    sides = [f"[{round(float(a), 12):g}, {float(b):g}]" for a, b in pairwise(grid)]
    return f"the box {' x '.join(sides[k] for k in worst)} has the mass {values[worst]:.3g}"


@exclusive
def _negative_density(copula: Copula, is_archimedean: bool) -> str | None:
    """A message that names a point of negative density, or None if none is found.

    A density turns negative first in a corner, which only a tiny box shows. An Archimedean density
    has the same sign all along a level curve, so its diagonal is enough.
    """
    formula, count = copula._formula(()), copula.dimension
    parts = formula.result, *formula.used_steps.values()
    if is_costly(*parts):
        return None
    is_implicit = any(x.has(sp.Lambda) for x in parts)
    near = _NEAR_ENDS[:: 3 if is_implicit else 1]
    levels = [*near, sp.Rational(3, 7), *(1 - x for x in near)]
    points = [(x,) * count for x in levels]
    if not is_archimedean and count <= 4:
        own = levels if count == 2 and not is_implicit else [near[0], 1 - near[0]]
        points += product(own, repeat=count)

    @cache
    def cdf(*point: sp.Expr) -> Any:
        values = formula.used_steps | dict(zip(formula.arguments, point, strict=True))
        return Balls(values, 0, last=True)(formula.result)

    with flint.ctx.workprec(128 + 56 * count):
        for point in dict.fromkeys(points):
            mass, sides = arb(0), [(x + min(x, 1 - x) / 1024, x) for x in point]
            for choice in product((0, 1), repeat=count):
                corner = [side[k] for side, k in zip(sides, choice, strict=True)]
                mass += (-1) ** sum(choice) * cdf(*(sorted(corner) if is_archimedean else corner))
            if mass < 0:
                return (
                    f"its density is negative at ({', '.join(f'{float(x):.13g}' for x in point)})"
                )
    return None
