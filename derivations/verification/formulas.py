"""Checks of the exact formulas, which are evaluated in ball arithmetic and held like any code."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, verifying
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import DIGITS
from markopula.derivations.copulas.measures import NAMES
from markopula.derivations.evaluation import evaluate, nesting
from markopula.derivations.formulas import Formula
from markopula.derivations.reference.semigroup import total
from markopula.derivations.verification.copulas import Verification
from markopula.derivations.verification.effort import FOR_FORMULAS
from markopula.derivations.verification.margins import Margin

if TYPE_CHECKING:
    from markopula.derivations.copulas.base import Copula
    from markopula.derivations.marginal import Marginal
    from markopula.derivations.view import View

_LABEL = "formulas"
_SHOWN = 17
# Absolute errors below 2 to this power do not show in a double.
_FLOOR = -1070


def _values(formula: Formula, *columns: Any, **parameters: float) -> Any:
    steps = formula.used_steps
    symbols = formula.result.free_symbols.union(*(x.free_symbols for x in steps.values()))
    known = {s: sp.Rational(parameters[s.name]) for s in symbols if not s.is_Dummy} | steps

    def at(*point: float) -> Any:
        values = known | dict(zip(formula.arguments, map(sp.Rational, point), strict=True))
        if not formula.result.is_Matrix:
            return float(evaluate(formula.result, _SHOWN, values, _FLOOR))
        return [float(evaluate(x, _SHOWN, values, _FLOOR)) for x in formula.result]

    return [at(*point) for point in zip(*columns, strict=True)] if columns else at()


def _audit(derivations: Mapping[str, Callable[[], Formula]], thorough: bool) -> Audit:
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
            functions[name] = partial(_values, formula)
    return audit


def _of_margin(margin: Marginal, names: Mapping[str, str]) -> dict[str, Callable[[], Formula]]:
    return {name: partial(margin._formula, kind) for kind, name in names.items() if kind != "rvs"}


def _ordinary(
    choices: list[dict[str, float]], exits: Collection[sp.Expr]
) -> list[dict[str, float]]:
    """A formula may be 0/0 where a parameter is 0, 1, -1 or 2, or two exit rates meet."""

    def are_apart(values: Parameters) -> bool:
        at = {s: sp.Rational(values[s.name]) for x in exits for s in x.free_symbols}
        return len({x.xreplace(at) for x in exits}) == len(exits)

    return [x for x in choices if not {0, 1, -1, 2} & {*x.values()} and are_apart(x)][::2]


@verifying
def copula_formulas(copula: Copula, only: Collection[str] = (), thorough: bool = False) -> Report:
    """`only` names the functions, of the copula and of its margins, if not all are wanted."""
    every = tuple(range(copula.dimension))
    derivations: dict[str, Callable[[], Formula]] = {
        "cdf": partial(copula._formula, ()),
        "pdf": partial(copula._formula, every),
    }
    for k in every if copula.dimension == 2 else ():
        derivations[f"hfunc{k + 1}"] = partial(copula._formula, (k,))
        derivations[f"hinv{k + 1}"] = partial(copula._derive_inverse, k)
    derivations |= {x: partial(lambda x: Formula((), getattr(copula, x)()), x) for x in NAMES}
    derivations = {name: x for name, x in derivations.items() if not only or name in only}
    verification = Verification(copula, FOR_FORMULAS)
    for firm, names in verification.margin_names.items():
        own = {kind: name for kind, name in names.items() if not only or kind in only}
        derivations |= _of_margin(copula.margins[firm], own)  # type: ignore[attr-defined]
    audit = _audit(derivations, thorough)
    verification.choices = _ordinary(verification.choices, copula._exit_rates)
    verification.run(audit, ())
    return audit.report(_LABEL)


@verifying
def margin_formulas(margin: Marginal, only: Collection[str] = ()) -> Report:
    view = margin._view
    names = {name: name for name in margin._names if not only or name in only}
    audit, choices = _audit(_of_margin(margin, names), False), view.parameter_choices()
    checker = Margin(audit, view.definition, 0, {name: name for name in margin._names})
    checker.check(_ordinary(choices, view.exit_rates), FOR_FORMULAS, lambda: None)
    return audit.report(_LABEL)


@verifying
def state_formulas(formulas: Sequence[Formula], view: View) -> Report:
    """The probability of each state in turn, as a formula in time."""
    audit = Audit({f"p_{state}": partial(_values, x) for state, x in enumerate(formulas)})

    def reference(state: int, t: Any, /, **parameters: Any) -> Any:
        return total(view.definition.at(parameters).state_at(t), [state])

    for parameters in _ordinary(view.parameter_choices(), view.exit_rates):
        with mp.workdps(DIGITS):
            unit = 1 / float(view.definition.at(parameters).semigroup.fastest)
        times = [(float(t),) for t in unit * np.geomspace(1e-3, 1e2, 4)]
        for state, name in enumerate(audit.functions):
            audit.compare(Check(name, partial(reference, state), times, parameters))
    return audit.report(_LABEL)
