"""Exact formulas as candidates. They are evaluated in ball arithmetic, and held like any code."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import flint
import sympy as sp

from markopula.codegen.errors import LimitError, MarkopulaError
from markopula.codegen.precision import exclusive
from markopula.codegen.verification import Audit
from markopula.codegen.verification.audit import Parameters

from ..symbolic.balls.evaluation import Balls, distinct, evaluate, nesting
from ..symbolic.formulas import Formula, is_infinite
from .parameters import Choice, Space

LABEL = "formulas"
_SHOWN, _MOST_SPECIAL = 17, 3
# Absolute errors below 2 to this power do not show in a double.
_FLOOR = -1070


def _known(formula: Formula, parameters: Parameters) -> dict[sp.Expr, sp.Expr]:
    steps = formula.used_steps
    symbols = formula.result.free_symbols.union(*(x.free_symbols for x in steps.values()))
    return {
        s: sp.Rational(parameters[s.name]) for s in symbols - {*steps} if not s.is_Dummy
    } | steps


def formula_values(formula: Formula, *columns: Any, **parameters: float) -> Any:
    known = _known(formula, parameters)

    def at(*point: float) -> Any:
        values = known | dict(zip(formula.arguments, map(sp.Rational, point), strict=True))
        if is_infinite(formula.result, values):
            return math.inf
        if not formula.result.is_Matrix:
            return float(evaluate(formula.result, _SHOWN, values, _FLOOR))
        return [float(evaluate(x, _SHOWN, values, _FLOOR)) for x in formula.result]

    return [at(*point) for point in zip(*columns, strict=True)] if columns else at()


def formula_audit(derivations: Mapping[str, Callable[[], Formula]], thorough: bool) -> Audit:
    functions: dict[str, Callable[..., Any]] = {}
    audit = Audit(functions)
    for name, derive in derivations.items():
        try:
            formula = derive()
        except LimitError as error:
            audit.skip(name, f"it is refused, since {error}")
            continue
        parts = sp.Tuple(formula.result, *formula.used_steps.values())
        if parts.has(sp.Limit) or any(len(x.limits) > 1 for x in parts.atoms(sp.Integral)):
            audit.skip(name, "the formula is a limit or an integral that does not evaluate")
        elif nesting(parts) > 1 and not formula.arguments and not thorough:
            audit.skip(name, "it is a multiple integral; verify(thorough=True) checks it")
        else:
            functions[name] = partial(formula_values, formula)
    return audit


def ordinary(choices: list[dict[str, float]], exits: Collection[sp.Expr]) -> list[dict[str, float]]:
    """The choices at which a formula must give a number. At those of `at_ties` it may be 0/0."""

    def are_apart(values: Parameters) -> bool:
        at = {s: sp.Rational(values[s.name]) for x in exits for s in x.free_symbols}
        return len({x.xreplace(at) for x in exits}) == len(exits)

    return [x for x in choices if not {0, 1, -1, 2} & {*x.values()} and are_apart(x)][::2]


def at_ties(space: Space, exits: Sequence[sp.Expr], formulas: Sequence[Formula]) -> list[Choice]:
    """The special choices at which all the formulas give a number, which must then be right.

    Those are where exit rates meet, where a case changes, and at 0, 1, -1 or 2.
    """
    parts = sp.Tuple(*(x for own in formulas for x in (own.result, *own.used_steps.values())))
    gaps = (x.lhs - x.rhs for x in distinct(parts, sp.Rel))
    ties = space.ties((x for x in gaps if not x.has(sp.Dummy)), exits)
    special = [x for x in space.bases if {0, 1, -1, 2} & {*x.values()}][:_MOST_SPECIAL]
    return [x for x in (*ties, *special) if all(_has_value(own, x) for own in formulas)]


@exclusive
def _has_value(formula: Formula, parameters: Parameters) -> bool:
    probes = [sp.Rational(k + 1, len(formula.arguments) + 2) for k in range(len(formula.arguments))]
    results = list(formula.result) if formula.result.is_Matrix else [formula.result]
    with flint.ctx.workprec(128), suppress(MarkopulaError):
        points = (dict(zip(formula.arguments, probes[::k], strict=True)) for k in (1, -1))
        balls = [Balls(_known(formula, parameters) | point, 20, last=True) for point in points]
        return all(own(x).rad() < 1e-3 for own in balls for x in results)
    return False


def formulas_of(audit: Audit) -> dict[str, Formula]:
    """The formulas behind the functions of a `formula_audit`."""
    return {name: function.args[0] for name, function in audit.functions.items()}  # type: ignore[attr-defined]
