"""A numerical test of the copula axioms, which names a counterexample when it finds one."""

from itertools import pairwise

import numpy as np
import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError

from ..symbolic.evaluation import evaluate
from ..verification.parameters import Space
from .base import Copula

# A limit on an edge is taken this near to it.
_NEAR = sp.Rational(1, 10**40)
_TOLERANCE = 1e-12
_POINTS = 400


def check_axioms(copula: Copula) -> None:
    """Uniform margins, and no box of a grid with negative mass, at some parameter values."""
    for values in Space(copula.free).landmarks():
        where = "".join(f" with {name} = {value:g}" for name, value in values.items())
        try:
            flaw = _flaw(copula.substituted({s: sp.Rational(values[s.name]) for s in copula.free}))
        except ArgumentError as error:
            flaw = str(error)
        if flaw:
            advice = "; give the parameters a narrower domain" * bool(values)
            raise ModelError(f"this is not a copula{where}: {flaw}{advice}")


def _flaw(copula: Copula) -> str | None:
    formula, count = copula.formula(()), copula.dimension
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
            return f"C({shown}) is not a real number"
        on_edge = 0 in index or sum(k != len(grid) - 1 for k in index) <= 1
        if on_edge and abs(value - float(min(point))) > _TOLERANCE:
            return f"C({shown}) is {value:.6g}, and must be {round(float(min(point)), 12):g}"
        values[index] = value
    for axis in range(count):
        values = np.diff(values, axis=axis)
    worst = np.unravel_index(np.argmin(values), values.shape)
    if values[worst] >= -_TOLERANCE:
        return None
    sides = [f"[{round(float(a), 12):g}, {float(b):g}]" for a, b in pairwise(grid)]
    return f"the box {' x '.join(sides[k] for k in worst)} has the mass {values[worst]:.3g}"
