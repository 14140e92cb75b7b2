"""The derivative of a value that has no formula for it, from differences in ball arithmetic."""

from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.errors import LimitError

from .evaluation import Balls, Enclosed, Sealed, has_doubles


class Slope(Enclosed):
    """`Slope(f, x)` is the derivative of the `Lambda` f at x, to any precision.

    At a corner of f it is the mean of the slopes on the two sides. A third argument is a formula
    for it, which is shown and compiled, and gives the value wherever it has one.
    """

    costly = stays_code = True

    @classmethod
    def of(cls, value: sp.Expr, symbol: sp.Symbol, *formula: sp.Expr) -> sp.Expr:
        if symbol not in value.free_symbols:
            return sp.S.Zero
        own = sp.Dummy(symbol.name, **symbol.assumptions0)
        return cls(Sealed(own, value.xreplace({symbol: own})), symbol, *formula)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Slope.of(self, symbol, *(x.diff(symbol) for x in self.args[2:]))

    def lowered(self, lowering: Any) -> Any:
        if not self.args[2:]:
            raise LimitError("this derivative has no formula to compile; float() evaluates it")
        return lowering.value(self.args[2])

    def _sympystr(self, printer: Any) -> str:
        function, point, *formula = self.args
        if formula:
            return str(printer.parenthesize(*formula, sp.printing.precedence.PRECEDENCE["Mul"]))
        slope = sp.Derivative(function.expr, *function.variables)
        return str(printer._print(sp.Subs(slope, function.variables, (point,))))

    _latex = _sympystr

    def enclosure(self, balls: Balls) -> Any:
        """Enclose the slope by central differences at two steps, whose gap bounds the error."""
        if self.args[2:] and (found := balls(self.args[2])).is_finite():
            return found
        if has_doubles(self):
            raise LimitError("this derivative needs more digits than SciPy's doubles have")
        (function, point), lost = self.args[:2], balls.goal // 2 + 8
        given = {symbol: balls(symbol) for symbol in function.free_symbols}
        # A difference would magnify the errors of the inputs, so it is taken at their midpoints.
        inputs = [x := balls(point), *given.values()]
        inherited = sum(y.rad() / _size(y) for y in inputs)
        with flint.ctx.workprec(flint.ctx.prec + lost + 8):
            middles = {symbol: y.mid() for symbol, y in given.items()}
            at = Balls(middles, balls.goal + lost + 8, balls.last).binding(function)

            def difference(h: Any) -> Any:
                above, below = (at(x.mid() + k * h)(function.expr) for k in (1, -1))
                return (above - below) / (2 * h)

            near, far = (difference(_size(x) * arb(2) ** (k - lost)) for k in (0, 1))
            return near + arb(0, (abs(near - far) + abs(near) * inherited).abs_upper())


def _size(x: Any) -> Any:
    return arb(1) if 0 in x else abs(x.mid())
