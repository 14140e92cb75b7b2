"""Special functions that SymPy lacks, or knows too little about."""

from typing import Any

import sympy as sp
from flint import arb

from markopula.codegen.functions.debye import debye
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from .evaluation import Balls, Enclosed, Lambdifiable


class Debye(Enclosed):
    """`Debye(n, x)` is `n x**-n` times the integral of `t**n / (exp(t) - 1)` from 0 to x."""

    def __new__(cls, order: int, x: sp.Expr) -> sp.Expr:
        return sp.S.One if x == 0 else sp.Expr.__new__(cls, sp.S(order), x)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        n, x = self.args
        return n * (1 / (sp.exp(x) - 1) - self / x) * x.diff(symbol)

    def _latex(self, printer: Any) -> str:
        n, x = map(printer._print, self.args)
        return rf"D_{{{n}}}\!\left({x}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        return debye(int(self.args[0]), lowering.value(self.args[1]))

    def enclosure(self, balls: Balls) -> Any:
        """Enclose it by polylogarithms of `exp(-|x|)` and `D(-x) = D(x) + n x / (n + 1)`."""
        n, x = int(self.args[0]), balls(self.args[1])
        size = abs(x)
        tail = sum(size**k / arb.fac_ui(k) * (-size).exp().polylog(n + 1 - k) for k in range(n + 1))
        return n * arb.fac_ui(n) * (arb(n + 1).zeta() - tail) / size**n + n * (size - x) / (
            2 * n + 2
        )


@stored
class LambertW(Lambdifiable, sp.LambertW):  # type: ignore[misc]
    """Lambert's W where it is known to be real. SymPy takes branch -1 of a symbol to be complex."""

    def _eval_is_extended_real(self) -> bool:
        return True


@stored
class expint(Lambdifiable, sp.expint):  # type: ignore[misc]
    """The generalised exponential integral. SciPy's would cut its order to a whole number."""


@stored
class polylog(Lambdifiable, sp.polylog):  # type: ignore[misc]
    """The polylogarithm, which SciPy does not have."""
