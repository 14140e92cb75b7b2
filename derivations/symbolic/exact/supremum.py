"""The supremum of a function over all levels, as an exact SymPy function."""

import math
from typing import Any

import flint
import sympy as sp
from flint import arb

from ..balls.differences import Slope
from ..balls.evaluation import Balls, Enclosed, Sealed
from ..balls.searching import summit

# The log-odds of a level is sinh(t). The outermost points stand for the limits at 0 and 1.
_GRID = [k / 8 for k in range(-56, 57) if abs(k) <= 24 or k % 4 == 0]


class Supremum(Enclosed):
    """`Supremum(f)` is the supremum of the `Lambda` f on (0, 1), found from a grid's peaks."""

    costly = True

    def __new__(cls, function: sp.Lambda) -> sp.Expr:
        return sp.Expr.__new__(cls, Sealed(*function.args))

    def _parts(self, printer: Any) -> list[str]:
        return list(map(printer._print, (*self.args[0].variables, self.args[0].expr)))

    def _sympystr(self, printer: Any) -> str:
        return "(the supremum over 0 < {} < 1 of {})".format(*self._parts(printer))

    def _latex(self, printer: Any) -> str:
        return r"\sup_{{0 < {} < 1}} \left({}\right)".format(*self._parts(printer))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Use finite differences, since the envelope theorem fails at a corner or an end."""
        return Slope.of(self, symbol)

    def enclosure(self, balls: Balls) -> Any:
        function = self.args[0]
        at = balls.binding(function, last=True)

        def value(t: Any) -> Any:
            with flint.ctx.workprec(flint.ctx.prec + int(1.5 * abs(math.sinh(float(t))))):
                return at(1 / (1 + (-arb(t).sinh()).exp()))(function.expr)

        points = [(arb(k), x) for k in _GRID if (x := value(k)).is_finite()]
        found = [x for _, x in points]
        if 2 * len(found) < len(_GRID):
            return arb("nan")
        for (a, left), (t, x), (b, right) in zip(points, points[1:], points[2:], strict=False):
            if not (x < left or x < right) and (x > left or x > right):
                found.append(value(summit(value, a, t, b, balls.goal)))
        highest = max(found, key=arb.mid)
        return highest + arb(0, highest.abs_upper() * arb(2) ** -balls.goal)
