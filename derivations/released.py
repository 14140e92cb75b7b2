"""The paths and attributes that earlier releases had, so that their pickles still open.

A pickle names each class by its module. `install` lets Python import those modules, as stand-ins
that hand out today's classes, and lets today's modules answer for the classes that left them.
`migrated` then renames the attributes of what was stored.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_MARKOV = "models.markov"
# For each old module, where to seek its names. An old package has no names of its own.
_MODULES = {
    "chain": [f"{_MARKOV}.chain"],
    "chain_copula": [f"{_MARKOV}.copula"],
    "marginal": [f"{_MARKOV}.marginal"],
    "portfolio": [f"{_MARKOV}.portfolio"],
    "process": [f"{_MARKOV}.process"],
    "view": [f"{_MARKOV}.submodel"],
    "time_varying": ["laws.survival"],
    "evaluation": ["symbolic.evaluation"],
    "exponential": ["symbolic.exponential"],
    "implicit": ["symbolic.implicit"],
    "quadrature": ["symbolic.quadrature"],
    "special_functions": ["symbolic.special_functions"],
    "symbolic.jumps": ["symbolic.quadrature"],
    "copulas.markov_product": ["copulas.base"],
    "copulas.reflection": ["copulas.base"],
    "copulas.symmetric_laws": ["laws.symmetric"],
    "credit": [],
    "credit.bonds": ["pricing.credit.bonds"],
    "credit.cash_flows": ["pricing.valuation"],
    "credit.contract": ["pricing.compiled", "pricing.contract"],
    "credit.counterparty": ["pricing.credit.counterparty"],
    "credit.counts": ["models.factor", "models.copula_model"],
    "credit.margins": ["laws.weibull", "laws.hazard_curve"],
    "credit.swaps": ["pricing.credit.swaps", "pricing.credit.tranche"],
    "credit.valuers": ["pricing.credit.valuers"],
    "families": [],
    "machine": [],
    "machine.forms": ["copulas.kernels.base"],
}
# For each module that still exists, where to seek the classes that left it.
_SUCCESSORS = {
    "symbolic.improper": "symbolic.quadrature",
}
_CLASSES = {
    "Forms": "Kernel",
    "Improper": "Quadrature",
    "Lifetime": "FromSurvival",
    "MarkovProduct": "ProductCopula",
    "Reflection": "ReflectedCopula",
    "Transposed": "TransposedCopula",
    "View": "Submodel",
}
_ATTRIBUTES = {
    "_description": "description",
    "_levels": "levels",
    "_process": "process",
    "_view": "submodel",
    "strips": "_strips",
}


def _homes(module: str) -> list[str] | None:
    name = module.removeprefix(f"{__package__}.")
    if name == module:
        return None
    return [f"copulas.{name}"] if name.startswith("families.") else _MODULES.get(name)


class _StandIns(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        homes = _homes(name)
        return None if homes is None else ModuleSpec(name, self, is_package=not homes)

    def exec_module(self, module: ModuleType) -> None:
        for home in _homes(module.__name__) or ():
            names = vars(import_module(f"{__package__}.{home}"))
            vars(module).update({k: x for k, x in names.items() if not k.startswith("__")})
            vars(module).update({old: names[new] for old, new in _CLASSES.items() if new in names})


class _WithOldNames(SourceFileLoader):
    """Loads one of today's modules, which imports its successor only if an old name is sought."""

    def exec_module(self, module: ModuleType) -> None:
        def successor(name: str) -> Any:
            if name not in _CLASSES:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            home = _SUCCESSORS[self.name.removeprefix(f"{__package__}.")]
            return getattr(import_module(f"{__package__}.{home}"), _CLASSES[name])

        super().exec_module(module)
        vars(module)["__getattr__"] = successor


class _Predecessors(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_listed = any(name == f"{__package__}.{module}" for module in _SUCCESSORS)
        spec = PathFinder.find_spec(name, path) if is_listed else None
        if spec and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Predecessors())
    sys.meta_path.append(_StandIns())


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a stored law, copula or model, under today's names."""
    return {_ATTRIBUTES.get(name, name): value for name, value in state.items()}
