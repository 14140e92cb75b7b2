"""An exact number that keeps its named quantities, as it would be far too long without them."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from .evaluation import Balls, Enclosed

# The most nodes that `evalf` may have to visit. This many take SymPy about half a second.
_MOST_WORK = 50_000


def is_too_long(result: sp.Expr, steps: Mapping[sp.Dummy, sp.Expr]) -> bool:
    """Whether SymPy would be slow on the result, because the steps build on each other."""
    work = dict[sp.Basic, int]()

    def of(node: sp.Basic) -> int:
        if node not in work:
            # `evalf` goes over the factors of a product twice.
            work[node] = 1 + (1 + node.is_Mul) * sum(map(of, node.args))
        return work[node]

    for symbol, value in steps.items():
        work[symbol] = of(value)
    return of(result) > max(_MOST_WORK, 100 * len(work))


class Stepwise(Enclosed):
    """`Stepwise(result, *steps)` is a number with (symbol, value) steps. `doit` writes it out."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set()

    def doit(self, **hints: Any) -> sp.Expr:
        known = dict[sp.Dummy, sp.Expr]()
        for symbol, value in self.args[1:]:
            known[symbol] = value.xreplace(known)
        return self.args[0].xreplace(known)

    def enclosure(self, balls: Balls) -> Any:
        return Balls(dict(self.args[1:]), balls.goal, balls.last)(self.args[0])

    def lowered(self, lowering: Any) -> Any:
        own = type(lowering)(known := dict[sp.Expr, Any]())
        for symbol, value in self.args[1:]:
            known[symbol] = own.value(value)
        return own.value(self.args[0])

    def _sympystr(self, printer: Any) -> str:
        return f"<exactly {self.evalf(15)}...>"

    def _latex(self, printer: Any) -> str:
        return rf"{printer._print(self.evalf(15))}\ldots"
