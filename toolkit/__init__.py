"""Exact copulas of Markov chains of defaults: formulas, LaTeX and verified fast code."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from markopula.codegen.errors import MarkopulaError, MarkopulaWarning

if TYPE_CHECKING:
    from markopula.derivations.data.observations import load_data
    from markopula.derivations.joint.law import JointLaw as joint
    from markopula.derivations.models.affine.building import affine
    from markopula.derivations.models.affine.factor import Cir as cir
    from markopula.derivations.models.hawkes import Hawkes as hawkes
    from markopula.derivations.models.markov.chain import Chain
    from markopula.derivations.models.markov.contagion import contagion, exchangeable, two_firms
    from markopula.derivations.models.markov.regimes import regimes
    from markopula.derivations.models.markov.varying.chain import common_shock, piecewise
    from markopula.derivations.risk.process import MarkovProcess as markov_process
    from markopula.derivations.symbolic.checking import check

    from . import credit, families, laws, options, plot, risk
    from .compiling import compile
    from .exporting import export
    from .io.model_files import load

__all__ = [
    "Chain",
    "MarkopulaError",
    "MarkopulaWarning",
    "affine",
    "check",
    "cir",
    "common_shock",
    "compile",
    "contagion",
    "credit",
    "exchangeable",
    "export",
    "families",
    "hawkes",
    "joint",
    "laws",
    "load",
    "load_data",
    "markov_process",
    "options",
    "piecewise",
    "plot",
    "regimes",
    "risk",
    "two_firms",
]

# Loaded on first use, so that generated modules can be imported without SymPy.
_MODULES = ("credit", "families", "laws", "options", "plot", "risk")
_HOMES = {
    "Chain": "derivations.models.markov.chain",
    "affine": "derivations.models.affine.building",
    "check": "derivations.symbolic.checking",
    "cir": "derivations.models.affine.factor:Cir",
    "common_shock": "derivations.models.markov.varying.chain",
    "compile": "compiling",
    "contagion": "derivations.models.markov.contagion",
    "exchangeable": "derivations.models.markov.contagion",
    "export": "exporting",
    "hawkes": "derivations.models.hawkes:Hawkes",
    "joint": "derivations.joint.law:JointLaw",
    "load": "io.model_files",
    "load_data": "derivations.data.observations",
    "markov_process": "derivations.risk.process:MarkovProcess",
    "piecewise": "derivations.models.markov.varying.chain",
    "regimes": "derivations.models.markov.regimes",
    "two_firms": "derivations.models.markov.contagion",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"markopula.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'markopula' has no attribute {name!r}")
    home, _, own = _HOMES[name].partition(":")
    return getattr(import_module(f"markopula.{home}"), own or name)


def __dir__() -> list[str]:
    return sorted(__all__)
