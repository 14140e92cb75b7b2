"""Special functions that SymPy lacks, or knows too little about."""

from typing import Any

import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import EPSILON, trusted, within
from markopula.codegen.functions.debye import debye
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from ..balls.evaluation import Balls, Enclosed, Lambdifiable

_X = sp.Dummy("x", real=True)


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


class LogRatio(Enclosed):
    """`LogRatio(n, x)` is the integral of `u**n / (1 + x u)**(n + 1)` over u from 0 to 1.

    These are `log(1 + x) / x` and its derivatives, with values at 0 too.
    """

    def __new__(cls, order: int, x: sp.Expr) -> sp.Expr:
        return sp.Rational(1, order + 1) if x == 0 else sp.Expr.__new__(cls, sp.Integer(order), x)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        order, x = self.args
        return -(order + 1) * self.func(order + 1, x) * x.diff(symbol)

    def doit(self, **hints: Any) -> sp.Expr:
        """The closed form, which is 0/0 at 0."""
        return _closed(self.args[0]).xreplace({_X: self.args[1]})

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.doit())})"

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.doit())}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        n, x = int(self.args[0]), lowering.value(self.args[1])
        line = within(1 / (n + 1 + 0 * x) - (n + 1) * x / (n + 2), (n + 1) * (n + 2) * x * x)
        return select(trusted(x * x - EPSILON) < 0, line, Lowering({_X: x}).value(_closed(n)))

    def enclosure(self, balls: Balls) -> Any:
        n, x = int(self.args[0]), balls(self.args[1])
        if abs(x) < 0.25:
            return (-x).hypgeom_2f1(arb(n + 1), arb(n + 1), arb(n + 2)) / (n + 1)
        return Balls({_X: x}, balls.goal, balls.last)(_closed(n))


def _closed(n: int) -> sp.Expr:
    series = sp.Add(*((_X / (1 + _X)) ** k / k for k in range(1, n + 1)))
    return (sp.log(1 + _X) - series) / _X ** (n + 1)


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
