"""The program of a copula's module."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from markopula.codegen.errors import LimitError
from markopula.codegen.program import Function, Program

from ..symbolic.balls.evaluation import is_costly
from .kernels.functions import INVERSE, ROSENBLATT, kernel_functions, transform
from .kernels.many import FEW_VARIABLES, ManyKernel

if TYPE_CHECKING:
    from .copula import Copula

_IN_MODULES = {"kendall_tau": "Kendall's tau.", "spearman_rho": "Spearman's rho."}


def copula_program(copula: Copula, delegate: str | None = None) -> Program:
    """The program of a copula's module: its functions, its measures and its margins.

    `delegate` names a function that makes the copula, for the measures that the module lacks.
    """
    kernel, count = copula._kernel(), copula.dimension
    made = kernel_functions(kernel, count)
    if isinstance(kernel, ManyKernel) and copula._has_conditionals:
        made.append(transform(kernel, count, ROSENBLATT, kernel.conditionals))
        made.append(transform(kernel, count, INVERSE, kernel.inverses))
    made += _measure_functions(copula) if count <= FEW_VARIABLES else ()
    missing = [x for x in _IN_MODULES if x not in {function.name for function in made}]
    margins = {}
    for firm, (prefix, law, _) in copula._named_margins().items():
        own = law._kernel().functions(prefix=prefix)
        margins[firm] = {function.name.removeprefix(prefix): function.name for function in own}
        made += own
    return copula._program(
        made,
        groups={"margins": margins} if margins else {},
        delegates=dict.fromkeys(missing, delegate) if delegate else {},
        outline=copula._outline(),
        paired=(ROSENBLATT, INVERSE) * (count == 2),
        labels=copula.labels,
    )


def _measure_functions(copula: Copula) -> Iterator[Function]:
    """The generated functions for tau and rho, where those have closed forms."""
    for name, summary in _IN_MODULES.items():
        if copula._is_in_floats(name):
            continue
        with suppress(LimitError):
            value = copula._measure(name)
            entries = list(value) if value.is_Matrix else [value]
            if not (is_costly(*entries) or any(x.is_Float for x in entries)):
                yield copula._measure_function(name, summary, entries)
