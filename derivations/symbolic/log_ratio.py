"""`log(1 + x) / x` and its derivatives, which have values at 0 too."""

from typing import Any

import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import EPSILON, trusted, within
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering

from .evaluation import Balls, Enclosed

_X = sp.Dummy("x", real=True)


class LogRatio(Enclosed):
    """`LogRatio(n, x)` is the integral of `u**n / (1 + x u)**(n + 1)` over u from 0 to 1."""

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
