"""The program of a copula's module."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, minimum, select, total
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Function, Program

from ..gradients import Differentiable, logarithm, never
from ..symbolic.balls.evaluation import is_costly
from ..symbolic.formulas import Formula
from .kernels.base import Kernel
from .kernels.functions import INVERSE, ROSENBLATT, VALUES, kernel_functions, transform
from .kernels.many import FEW_VARIABLES, ManyKernel
from .measures import MEASURES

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


def formulas(copula: Copula) -> dict[str, Callable[[], Formula]]:
    """For each function and measure that has a formula, by name, a function that derives it."""
    every = tuple(range(copula.dimension))
    found: dict[str, Callable[[], Formula]] = {
        "cdf": partial(copula._formula, ()),
        "pdf": partial(copula._formula, every),
    }
    for k in every if copula.dimension == 2 else ():
        found[f"hfunc{k + 1}"] = partial(copula._formula, (k,))
        found[f"hinv{k + 1}"] = partial(copula._inverse_formula, k)
    return found | {x: partial(lambda x: Formula((), copula._measure(x)), x) for x in MEASURES}


def differentiable(copula: Copula) -> dict[str, Differentiable]:
    def on_edge(u: Node) -> Node:
        return (u <= 0) | (u >= 1)

    def is_fixed(*levels: Node) -> Node:
        """Whether the axioms of a copula give its value."""
        return (minimum(*levels) <= 0) | (total(select(u < 1, 1, 0) for u in levels) < 2)

    flat: dict[str, Callable[..., Node]] = {
        "cdf": is_fixed,
        "hfunc1": lambda u, v: on_edge(v),
        "hfunc2": lambda u, v: on_edge(u),
    }
    own = formulas(copula)
    own["logpdf"] = lambda: logarithm(own["pdf"]())

    def in_doubles(name: str, *levels: Probability) -> Node | None:
        kernel = copula._smooth_kernel() if name in VALUES else None
        return VALUES[name](kernel, *levels) if kernel else None

    def roots(*levels: Probability) -> Sequence[Node]:
        return kernel.roots(*levels) if isinstance(kernel := copula._kernel(), Kernel) else ()

    return {
        name: Differentiable(x, flat.get(name, never), partial(in_doubles, name), roots)
        for name, x in own.items()
        if name in (*flat, "pdf", "logpdf", *_IN_MODULES)
    }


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
