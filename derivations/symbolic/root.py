"""The quantile of a law on the whole line, as an exact SymPy function."""

from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.brackets import bracketed_quantile
from markopula.codegen.numerics.special import Probability

from .binding import WANTED, Let, Stationary
from .evaluation import Balls, Enclosed, Sealed, has_doubles, is_costly
from .searching import crossing

_ROUGH_BITS, _SPARE_BITS = 20, 8


class _AtRoot(Stationary):
    """A function at a root, which prints once beside it. Here the root's error does count."""

    _eval_derivative, lowered = Let._eval_derivative, Let.lowered


class Root(Enclosed):
    """`Root(cdf, sf, level, low, high)` is the least x at which the `Lambda` cdf reaches the level.

    `sf` is 1 less `cdf`, in the same variable. The root lies between the ends, which may be
    infinite. The cdf may jump, and needs no derivative.
    """

    stays_code = True

    def __new__(cls, cdf: sp.Lambda, sf: sp.Lambda, *numbers: sp.Expr) -> sp.Expr:
        return sp.Expr.__new__(cls, Sealed(*cdf.args), Sealed(*sf.args), *numbers)

    def _parts(self, printer: Any) -> list[str]:
        cdf, _, level = self.args[:3]
        return list(map(printer._print, (*cdf.variables, cdf.expr, level)))

    def _sympystr(self, printer: Any) -> str:
        return "(the least {} at which {} >= {})".format(*self._parts(printer))

    def _latex(self, printer: Any) -> str:
        return r"\inf\left\{{{} : {} \geq {}\right\}}".format(*self._parts(printer))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        cdf, _, level = self.args[:3]
        (x,) = cdf.variables
        slope = (level.diff(symbol) - cdf.expr.diff(symbol)) / cdf.expr.diff(x)
        return _AtRoot(Sealed(x, slope), self)

    def lowered(self, lowering: Lowering) -> Node:
        cdf, sf, level, *ends = self.args
        known, given = lowering.as_variables(cdf.free_symbols | sf.free_symbols)

        def law(x: Node, is_low: Node) -> Probability:
            def tail(side: sp.Lambda, is_used: int) -> Node:
                own = {**known, side.variables[0]: x, WANTED: select(is_low, is_used, 1 - is_used)}
                return formula(Lowering(own, lowering.any_sign).value(side.expr))

            return Probability(tail(cdf, 1), tail(sf, 0))

        sides = Probability(lowering.value(level), -lowering.less_one(level))
        low, high = map(lowering.value, ends)
        return bracketed_quantile("quantile", law, sides, low, high, given, not is_costly(cdf))

    def enclosure(self, balls: Balls) -> Any:
        if not is_costly(self.args[0]):
            return self._search(balls, flint.ctx.prec - 16)
        with flint.ctx.workprec(_ROUGH_BITS + 48):
            rough = self._search(balls, _ROUGH_BITS)
        starts = [(rough + k * 4 * rough.rad()).mid() for k in (-1, 1) if rough.is_finite()]
        with flint.ctx.workprec(flint.ctx.prec + 2 * _SPARE_BITS):
            spare = 0 if has_doubles(self) else _SPARE_BITS
            return self._search(balls, balls.goal + spare, starts)

    def _search(self, outer: Balls, bits: int, starts: Any = ()) -> Any:
        balls = Balls(outer.values, bits + 2, outer.last)
        level, low, high = map(balls, self.args[2:])
        if not 0 < level < 1 or low.is_nan() or high.is_nan():
            return arb("nan")
        side, target = (1, level) if level < 0.5 else (-1, 1 - level)
        function = self.args[side < 0]
        at = balls.binding(function)

        def excess(x: Any) -> Any:
            """Logarithms make a tail nearly a straight line."""
            ratio = at(x)(function.expr) / target
            if ratio > 0:
                return side * ratio.log()
            return arb("-inf" if side > 0 else "inf") if ratio < 1 else arb("nan")

        low, high = (
            (x + k * (abs(x) / 1000 + x.rad())).mid() if x.is_finite() else x.mid()
            for x, k in ((low, -1), (high, 1))
        )
        return crossing(excess, low, high, bits, starts)
