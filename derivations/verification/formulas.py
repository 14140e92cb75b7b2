"""Exact formulas as candidates. They are evaluated in ball arithmetic, and held like any code."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.verification import Audit
from markopula.codegen.verification.audit import Parameters

from ..symbolic.evaluation import evaluate, nesting
from ..symbolic.formulas import Formula, is_infinite

LABEL = "formulas"
_SHOWN = 17
# Absolute errors below 2 to this power do not show in a double.
_FLOOR = -1070


def formula_values(formula: Formula, *columns: Any, **parameters: float) -> Any:
    steps = formula.used_steps
    symbols = formula.result.free_symbols.union(*(x.free_symbols for x in steps.values()))
    known = {
        s: sp.Rational(parameters[s.name]) for s in symbols - {*steps} if not s.is_Dummy
    } | steps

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
    """A formula may be 0/0 where a parameter is 0, 1, -1 or 2, or two exit rates meet."""

    def are_apart(values: Parameters) -> bool:
        at = {s: sp.Rational(values[s.name]) for x in exits for s in x.free_symbols}
        return len({x.xreplace(at) for x in exits}) == len(exits)

    return [x for x in choices if not {0, 1, -1, 2} & {*x.values()} and are_apart(x)][::2]
