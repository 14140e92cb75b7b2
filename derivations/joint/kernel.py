"""The functions of a joint law's module."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from markopula.codegen.accuracy.functions import function
from markopula.codegen.accuracy.marks import either, formula, trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, maximum, minimum, product, select, variable
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Function

from ..copulas.copula import Copula
from ..copulas.kernels.many import FEW_VARIABLES
from ..laws.backed import in_code
from ..laws.law import Law
from .backed import by_kernel

# Below this level a kernel needs more than a double's digits.
_DEEP = 1e-8


def joint_functions(copula: Copula, margins: Sequence[Law]) -> list[Function]:
    if len(margins) > FEW_VARIABLES:
        raise LimitError(f"a joint law is compiled for at most {FEW_VARIABLES} variables")
    xs = tuple(variable(f"x{k + 1}") for k in range(len(margins)))
    laws = [in_code(law, x) for law, x in zip(margins, xs, strict=True)]
    levels = [Probability(cdf, sf) for cdf, sf, _ in laws]
    least = trusted(minimum(*(side for level in levels for side in level)))

    def made(name: str, summary: str, value: Node) -> Function:
        checked = formula(either(select(least < _DEEP, math.nan, value), value))
        return function(name, summary, Domain.REAL, xs, checked)

    def below(own: Copula, at: Sequence[Probability]) -> Node:
        most = minimum(*(level.p for level in at))
        value = minimum(maximum(_part(own, lambda kernel: kernel.cdf, at), 0), most)
        return select(trusted(most) > 0, value, 0)

    found = [made("cdf", "P(X1 <= x1, X2 <= x2, ...).", below(copula, levels))]
    with suppress(LimitError):
        above = below(copula.survival(), [level.flipped for level in levels])
        found.append(made("sf", "P(X1 > x1, X2 > x2, ...).", above))
    own = product(pdf for _, _, pdf in laws)
    density = select(trusted(own) <= 0, 0, _part(copula, lambda kernel: kernel.pdf, levels) * own)
    return [*found, made("pdf", "The density of the continuous part.", density)]


def _part(
    copula: Copula, method: Callable[..., Callable[..., Node]], levels: Sequence[Probability]
) -> Node:
    kernel = copula._kernel()
    return by_kernel(kernel, method(kernel), levels)[0]
