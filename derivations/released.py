"""Support for opening the pickles of release 0.1, in both of its formats.

They name each class by its module. `install` lets Python import those modules, as stand-ins that
hand out today's classes. `migrated` then gives a stored object today's attributes. Later pickles
name no module, so that only a renamed attribute needs an entry here.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OPERATIONS = [
    f"copulas.operations.{x}" for x in ("reflection", "transformation", "markov_product")
]
_EXACT = "implicit", "quadrature", "root", "series", "special_functions", "supremum"
# For each old module, where to seek its names. An old package has no names of its own.
_MODULES = {
    "chain": ["models.markov.chain"],
    "chain_copula": ["models.markov.copula"],
    "marginal": ["models.markov.marginal"],
    "portfolio": ["models.markov.portfolio"],
    "process": ["models.markov.process"],
    "view": ["models.markov.submodel"],
    "time_varying": ["laws.survival"],
    "evaluation": ["symbolic.balls.evaluation", "symbolic.let"],
    "exponential": ["symbolic.algebra.exponential"],
    "implicit": ["symbolic.exact.implicit"],
    "quadrature": ["symbolic.exact.quadrature"],
    "special_functions": ["symbolic.exact.special_functions"],
    "copulas.base": _OPERATIONS,
    "copulas.markov_product": _OPERATIONS,
    "copulas.mixture": ["copulas.operations.weighted_sum"],
    "copulas.reflection": _OPERATIONS,
    "copulas.strips": ["copulas.square"],
    "copulas.symmetric_laws": ["laws.symmetric"],
    "credit": [],
    "credit.bonds": ["pricing.credit.bonds"],
    "credit.cash_flows": ["released"],
    "credit.contract": ["pricing.contract"],
    "credit.counterparty": ["pricing.credit.counterparty"],
    "credit.counts": ["models.factor", "models.copula_model"],
    "credit.margins": ["laws.weibull", "laws.hazard_curve"],
    "credit.swaps": ["pricing.credit.swaps", "pricing.credit.tranche"],
    "credit.valuers": ["released"],
    "families": [],
    "laws.base": ["laws.law"],
    "pricing.compiled": ["pricing.contract"],
    "symbolic.binding": ["symbolic.exact.binding", "symbolic.let"],
    "symbolic.evaluation": ["symbolic.balls.evaluation", "symbolic.let"],
    "symbolic.exponential": ["symbolic.algebra.exponential"],
    "symbolic.log_ratio": ["symbolic.exact.special_functions"],
    "symbolic.long_numbers": ["symbolic.algebra.long_numbers"],
    "symbolic.stepwise": ["symbolic.let"],
    **{f"symbolic.{x}": [f"symbolic.exact.{x}"] for x in _EXACT},
    "symbolic.improper": ["symbolic.exact.quadrature"],
}
_NAMES = {
    "ExactValuer": "Discarded",
    "Improper": "Quadrature",
    "Lifetime": "FromSurvival",
    "MarkovProduct": "ProductCopula",
    "NumericValuer": "Discarded",
    "Reflection": "ReflectedCopula",
    "Transposed": "TransposedCopula",
    "Valuation": "Discarded",
    "View": "Submodel",
}
_TIME = "laws.law", "TIME"
_NOW_PRIVATE = "define", "description", "is_smooth", "levels", "process", "schedule", "size"
_ATTRIBUTES = {
    **{x: f"_{x}" for x in (*_NOW_PRIVATE, "strips", "submodel", "tag", "terms", "within")},
    "_probabilities": "_chances",
    "_view": "_submodel",
}


class Discarded:
    """A placeholder for a contract's pickled valuer or valuation, which is derived again."""


def _homes(module: str) -> list[str] | None:
    name = module.removeprefix(f"{__package__}.")
    if name == module:
        return None
    return [f"copulas.{name}"] if name.startswith("families.") else _MODULES.get(name)


def _find(homes: Sequence[str], name: str) -> Any:
    modules = (vars(import_module(f"{__package__}.{home}")) for home in homes)
    for names in () if name.startswith("__") else modules:
        if (today := _NAMES.get(name, name)) in names:
            return names[today]
    raise AttributeError(name)


class _StandIns(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        homes = _homes(name)
        return None if homes is None else ModuleSpec(name, self, is_package=not homes)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, _homes(module.__name__) or ())


def install() -> None:
    sys.meta_path.append(_StandIns())


def in_todays(formula: Any, variable: tuple[str, str] = _TIME) -> Any:
    """A pickled formula, with the writing process's dummy variable replaced by `variable`."""
    own = _find(variable[:1], variable[1])
    return formula.xreplace({x: own for x in formula.free_symbols if x.is_Dummy})


def migrated(owner: object, stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a stored object, as its class has them today."""
    kind = type(owner).__name__
    state = {_ATTRIBUTES.get(name, name): value for name, value in stored.items()}
    if kind == "CopulaModel" and "copula" in state:
        state["_copula"] = state.pop("copula")
    if kind == "GaussianFactor" and state.get("correlation") is not None and "_rho" not in state:
        state["_rho"] = _find(["symbolic.parsing"], "read_formula")(state["correlation"], "rho")
    if kind == "FromSurvival":
        state["_written"] = in_todays(state.pop("_survival", state.get("_written")))
    if kind == "TransformedCopula":
        state["_g"] = in_todays(state["_g"], ("copulas.operations.transformation", "T"))
    if kind == "Written":
        (text,) = state["_parts"]
        state["_parts"] = (type(text)(in_todays(text.parts, ("laws.moments", "X"))),)
    errors, likelihood = state.pop("standard_errors", None), state.pop("log_likelihood", None)
    if errors is not None:
        values = {name: state["_values"][name] for name in errors}
        state["_fit"] = _find(["estimation.estimate"], "Estimate")(values, errors, likelihood)
    return state
