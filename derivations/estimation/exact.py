"""Parameters in closed form, from equations that can be solved one after another."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product

import sympy as sp

from markopula.codegen.errors import MarkopulaError

from ..symbolic.algebra.cases import Region, cases_of
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.algebra.shortening import shortened
from ..symbolic.balls.evaluation import evaluate, holds
from ..symbolic.solving import isolate

Equation = tuple[sp.Expr, sp.Expr]
Solution = dict[sp.Symbol, sp.Expr]


def solved_exactly(
    equations: Sequence[Equation],
    ranges: Mapping[sp.Symbol, sp.Interval],
    near: Mapping[str, float],
) -> Solution | None:
    """The parameters at which each formula equals its target, or None if no closed form is found.

    The solution is the one `near` these floats. Without them, it must be proved to be the only one.
    """
    point = {x: sp.Rational(near[x.name]) for x in ranges if x.name in near}
    with suppress(MarkopulaError):
        if point:
            equations = [
                (next(y for y, rule in cases_of(x) if holds(rule, point)), goal)
                for x, goal in equations
            ]
        found = _eliminated(equations, ranges, point)
        errors = (
            (abs(evaluate(found[x], 15, floor=-60) - y) / max(abs(y), 1) for x, y in point.items())
            if found
            else ()
        )
        return found if all(error < 1e-6 for error in errors) else None
    return None


def _eliminated(
    equations: Sequence[Equation], ranges: Mapping[sp.Symbol, sp.Interval], point: Solution
) -> Solution | None:
    if not equations:
        return {}
    region = Region.of(ranges).interior
    for (formula, goal), x in product(equations, sp.ordered(ranges)):
        is_last = len(equations) == 1 and len(formula.free_symbols & ranges.keys()) > 1
        if not formula.has(x) or is_last or (not point and len(region.signs(formula.diff(x))) > 1):
            continue
        root = isolate(formula, x, goal, point.get(x, _middle(ranges[x])))
        if root is None and point and len(equations) == 1:
            # Near a simple root the numerator is monotone too.
            root = isolate(sp.expand_mul(sp.numer(tidy(formula - goal))), x, sp.S.Zero, point[x])
        if root is None:
            continue
        others = [
            (tidy(y.xreplace({x: root})), z) for y, z in equations if (y, z) != (formula, goal)
        ]
        rest = {y: own for y, own in ranges.items() if y != x}
        if (found := _eliminated(others, rest, point)) is not None and not (
            value := root.xreplace(found)
        ).has(*rest):
            return {**found, x: shortened(tidy(value))}
    return None


def _middle(allowed: sp.Interval) -> sp.Expr:
    """A point inside a range, away from 0 and 1, at which formulas tend to be special."""
    low = allowed.start if allowed.start.is_finite else min(allowed.end - 2, 0)
    return low + min(allowed.end - low, 1) * sp.Rational(5, 7)
