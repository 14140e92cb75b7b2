"""Special functions that SymPy lacks, or knows too little about."""

from functools import partial
from typing import Any

import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import EPSILON, trusted, within
from markopula.codegen.functions.debye import debye
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from ..asymptotics import Expandable, Hooks
from ..balls.evaluation import Balls, Lambdifiable
from ..expansion import Expander, Expansion
from .root_expansion import expanded_root

_X = sp.Dummy("x", real=True)


class Debye(Expandable):
    """`Debye(n, x)` is `n x**-n` times the integral of `t**n / (exp(t) - 1)` from 0 to x."""

    def __new__(cls, order: int, x: sp.Expr) -> sp.Expr:
        return sp.S.One if x == 0 else sp.Expr.__new__(cls, sp.S(order), x)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        n, x = self.args
        return n * (1 / (sp.exp(x) - 1) - self / x) * x.diff(symbol)

    def doit(self, **hints: Any) -> sp.Expr:
        """The function by polylogarithms of `exp(-|x|)`, if the sign of x is known."""
        n, x = self.args
        if not hints.get("deep", True) or not (x.is_positive or x.is_negative):
            return self
        size = abs(x)
        logs = [
            sp.log(1 - sp.exp(-size)),
            *(-polylog(k + 1, sp.exp(-size)) for k in range(1, n + 1)),
        ]
        tail = sum(size**k / sp.factorial(k) * logs[n - k] for k in range(n + 1))
        return n * sp.factorial(n) * (sp.zeta(n + 1) + tail) / size**n + n * (size - x) / (
            2 * n + 2
        )

    def expanded(self, expander: Expander) -> Expansion:
        n, x = self.args
        if (centre := expander.limit(x)).is_infinite:
            size = x if centre is sp.oo else -x
            far = n * sp.factorial(n) * sp.zeta(n + 1) / size**n + n * (size - x) / (2 * n + 2)
            return expander.plus(expander.of(far), expander.bounded_by(expander.of(sp.exp(-size))))
        if centre != 0:
            return expander.smooth(partial(Debye, n), x)
        # Bernoulli's second number has either sign, by convention.
        numbers = (sp.bernoulli(k, 0) for k in range(expander.order))
        series = sum(n * b * x**k / (sp.factorial(k) * (n + k)) for k, b in enumerate(numbers))
        return expander.plus(
            expander.of(series), expander.bounded_by(expander.of(x**expander.order))
        )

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


class LogRatio(Expandable):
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

    def expanded(self, expander: Expander) -> Expansion:
        return expander.of(self.doit())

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
class LambertW(Hooks, Lambdifiable, sp.LambertW):  # type: ignore[misc]
    """Lambert's W where it is known to be real. SymPy takes branch -1 of a symbol to be complex."""

    def _eval_is_extended_real(self) -> bool:
        return True

    def expanded(self, expander: Expander) -> Expansion:
        """Branch -1 is `-1 - t`, where t is a quantile of the sum of two exponential variables."""
        z, t = self.args[0], sp.Dummy("t", positive=True)
        if self.args[1:] != (-1,):
            return expander.smooth(self.func, z)

        def solve(level: sp.Expr, _: sp.Lambda) -> sp.Expr:
            return -1 - self.func((level - 1) / sp.E, -1)

        root = expanded_root(expander, 1 + sp.E * z, sp.Lambda(t, 1 - (1 + t) * sp.exp(-t)), solve)
        return expander.times(expander.plus(root, expander.of(sp.S.One)), expander.of(-sp.S.One))


@stored
class expint(Lambdifiable, sp.expint):  # type: ignore[misc]
    """The generalised exponential integral. SciPy's would cut its order to a whole number."""


@stored
class polylog(Lambdifiable, sp.polylog):  # type: ignore[misc]
    """The polylogarithm, which SciPy does not have."""

    @classmethod
    def eval(cls, order: sp.Expr, z: sp.Expr) -> sp.Expr | None:
        """Give the special values at fractions only. SymPy would simplify any z, to test for 1."""
        return super().eval(order, z) if z.is_Rational else None
