"""From a copula's forms for the machine to a compiled object."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Program, Routine
from markopula.derivations.copulas.measures import NAMES
from markopula.derivations.evaluation import is_costly
from markopula.derivations.machine.functions import functions
from markopula.derivations.solving import as_double

if TYPE_CHECKING:
    from markopula.derivations.copulas.base import Copula

_IN_MODULES = {"kendall_tau": "Kendall's tau.", "spearman_rho": "Spearman's rho."}


def program(copula: Copula, made: Sequence[Function], **options: Any) -> Program:
    """A program of these functions, with the copula's parameters and their ranges."""
    bounds = {
        symbol.name: (
            float(x.start),
            float(x.end),
            "[("[bool(x.left_open)] + "])"[bool(x.right_open)],
        )
        for symbol, x in copula._free.items()
        if x != sp.Interval.open(0, sp.oo)
    }
    constraints = {name: lower(value) for name, value in copula._conditions.items()}
    summary = f"The {copula._description}."
    return Program(
        summary,
        made,
        sorted(map(str, (s.name for s in copula._free))),
        constraints,
        bounds=bounds,
        **options,
    )


def measure_functions(copula: Copula) -> Iterator[Function]:
    """Tau and rho, where they are closed numbers or rational in the parameters."""
    for name, summary in _IN_MODULES.items():
        with suppress(LimitError):
            value = getattr(copula, name)()
            entries = list(value) if value.is_Matrix else [value]
            if all(x.is_rational_function() and not is_costly(x) for x in entries):
                routine = Routine(name, summary, (), tuple(map(lower, entries)))
                yield Function(name, summary, Domain.NONE, routine)


def at_doubles(copula: Copula, values: Mapping[str, float]) -> Copula:
    """The copula with a double for each parameter. The last few hundred are remembered."""

    def substituted(*numbers: float) -> Copula:
        return copula._substituted(dict(zip(copula._free, map(sp.Rational, numbers), strict=True)))

    recent = copula._remembered("recent", lambda: lru_cache(maxsize=256)(substituted))
    return recent(*(values[symbol.name] for symbol in copula._free)) if copula._free else copula


def exact_measure(copula: Copula, name: str, values: Mapping[str, float]) -> sp.Expr:
    value = getattr(at_doubles(copula, values), name)()
    return value.applyfunc(as_double) if value.is_Matrix else as_double(value)


def compiled(copula: Copula, backend: str, name: str, delegate: str | None = None) -> Compiled:
    """`delegate` names a function that makes the copula, for the measures that the module lacks."""
    made = [*functions(copula._forms(), copula.dimension), *measure_functions(copula)]
    missing = [x for x in _IN_MODULES if x not in {function.name for function in made}]
    delegates = dict.fromkeys(missing, delegate) if delegate else {}
    return Compiled(program(copula, made, delegates=delegates), backend, NAMES, name, copula)
