"""The functions of a copula's module, from its kernel."""

from collections.abc import Callable

from markopula.codegen.accuracy.functions import function, row_function
from markopula.codegen.graph import ONE, Node, maximum, minimum, variable
from markopula.codegen.numerics.draws import Draws, sampler
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Function, Paired

from .base import Kernel
from .many import Levels, ManyKernel

_SUMMARIES = {
    "cdf": "The copula C.",
    "pdf": "The density of the copula's continuous part.",
    "logpdf": "The logarithm of pdf, also where pdf underflows.",
    "hfunc1": "dC/du, which is P(V <= v | U = u).",
    "hfunc2": "dC/dv, which is P(U <= u | V = v).",
    "hinv1": "The inverse of hfunc1 in v.",
    "hinv2": "The inverse of hfunc2 in u.",
}
ROSENBLATT = Paired(
    "rosenblatt", "Each variable's cdf, given those to its left.", "points", "hfunc1"
)
INVERSE = Paired("inverse_rosenblatt", "The inverse of rosenblatt.", "levels", "hinv1")


def level_variables(count: int) -> tuple[Node, ...]:
    return tuple(map(variable, "uv" if count == 2 else (f"u{k + 1}" for k in range(count))))


# The graph of each function, from a kernel and the levels. The last four are for a pair.
VALUES: dict[str, Callable[..., Node]] = {
    "cdf": lambda own, *levels: own.cdf(*levels),
    "pdf": lambda own, *levels: own.pdf(*levels),
    "logpdf": lambda own, *levels: own.log_pdf(*levels),
    "hfunc1": lambda own, *levels: own.conditional(*levels).p,
    "hfunc2": lambda own, *levels: own.swapped().conditional(*levels[::-1]).p,
    "hinv1": lambda own, *levels: own.inverse(*levels).p,
    "hinv2": lambda own, *levels: own.swapped().inverse(*levels[::-1]).p,
}


def kernel_functions(kernel: Kernel | ManyKernel, count: int) -> list[Function]:
    inputs = level_variables(count)
    levels = list(map(Probability.of, inputs))

    def within(value: Node, *bounds: Node) -> Node:
        return minimum(maximum(value, 0) if kernel.may_cancel else value, *bounds or (ONE,))

    def value(name: str, own: Kernel | ManyKernel) -> Node:
        found = VALUES[name](own, *levels)
        return found if name.endswith("pdf") else within(found, *inputs * (name == "cdf"))

    domain = Domain.DEEP_PROBABILITY if kernel.has_deep_tails else Domain.PROBABILITY
    boundary = kernel.closed() if kernel.has_deep_tails else kernel.on_edges()
    found = [
        function(
            name,
            _SUMMARIES[name],
            domain,
            inputs,
            value(name, kernel),
            value(name, boundary),
            floor=name == "logpdf",
        )
        for name in list(VALUES)[: None if isinstance(kernel, Kernel) else 3]
    ]
    draws = (within(level.p) for level in kernel.sample(count, Draws()))
    return [*found, sampler("rvs", "A sample of the copula, one draw a row.", draws)]


def transform(
    kernel: ManyKernel, count: int, named: Paired, value: Callable[[Levels], Levels]
) -> Function:
    """The module's function for a map from levels to levels, such as Rosenblatt's transform."""
    inputs = level_variables(count)
    found = tuple(minimum(maximum(x.p, 0), 1) for x in value(list(map(Probability.of, inputs))))
    is_deep = not kernel.conditions_in_doubles
    return row_function(named.name, named.summary, named.argument, inputs, found, is_deep)
