"""The exact root of an increasing function. `implicit.py` has its special cases."""

from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.brackets import bracketed_quantile
from markopula.codegen.numerics.special import Probability

from ..asymptotics import Expandable
from ..balls.evaluation import Balls, Sealed, has_doubles, is_costly
from ..balls.searching import UNDERFLOW, crossing
from ..let import Let
from .binding import WANTED, Stationary

_ROUGH_BITS, _SPARE_BITS = 20, 8


class _AtRoot(Stationary):
    """A function's value at a `Root`, printed with the root once. The root's error counts here."""

    _eval_derivative, lowered = Let._eval_derivative, Let.lowered


class Root(Expandable):
    """`Root(cdf, sf, level, low, high)` is the least x at which the `Lambda` cdf reaches the level.

    `sf` is 1 less `cdf`, in the same variable. The root lies between the ends, which may be
    infinite. The cdf may jump, and needs no derivative.
    """

    stays_code = True
    # The size below which the root counts as 0, and the points that the search tries first.
    _underflow: Any = UNDERFLOW
    _starts: tuple[Any, ...] = ()

    def __new__(cls, cdf: sp.Lambda, sf: sp.Lambda, *numbers: sp.Expr) -> sp.Expr:
        return sp.Expr.__new__(cls, Sealed(*cdf.args), Sealed(*sf.args), *numbers)

    @property
    def _problem(self) -> tuple[Any, ...]:
        """The arguments `(cdf, sf, level, low, high)`, which a subclass derives from its own."""
        return tuple(self.args)

    def _parts(self, printer: Any) -> list[str]:
        cdf, _, level = self.args[:3]
        return list(map(printer._print, (*cdf.variables, cdf.expr, level)))

    def _sympystr(self, printer: Any) -> str:
        return "(the least {} at which {} >= {})".format(*self._parts(printer))

    def _latex(self, printer: Any) -> str:
        return r"\inf\left\{{{} : {} \geq {}\right\}}".format(*self._parts(printer))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Apply the implicit function theorem."""
        cdf, _, level = self._problem[:3]
        (x,), rising = cdf.args
        if x in level.free_symbols:
            x = sp.Dummy(x.name, **x.assumptions0)
            rising = rising.xreplace({cdf.variables[0]: x})
        return self._at_root(x, (level.diff(symbol) - rising.diff(symbol)) / rising.diff(x))

    def _at_root(self, x: sp.Symbol, value: sp.Expr) -> sp.Expr:
        return _AtRoot(Sealed(x, value), self)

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
        """Enclose the root. Where each value is an integral, a rough search comes first."""
        if not is_costly(self._problem[0]):
            return self._search(balls, flint.ctx.prec - 16)
        bits = balls.goal + (0 if has_doubles(self) else _SPARE_BITS)
        # Two secant steps triple the bits of their starts.
        few = max(_ROUGH_BITS, bits // 3 + 4)
        with flint.ctx.workprec(few + 48):
            rough = self._search(Balls(balls.values, few + 2, balls.last), few)
        starts = [(rough + k * 4 * rough.rad()).mid() for k in (-1, 1) if rough.is_finite()]
        with flint.ctx.workprec(flint.ctx.prec + 2 * _SPARE_BITS):
            return self._search(Balls(balls.values, bits + 2, balls.last), bits, starts)

    def _search(self, balls: Balls, bits: int, starts: Any = ()) -> Any:
        cdf, sf, *numbers = self._problem
        level, low, high = map(balls, numbers)
        if not 0 < level < 1 or low.is_nan() or high.is_nan():
            return arb("nan")
        side, function, target = (1, cdf, level) if level < 0.5 else (-1, sf, 1 - level)
        at = balls.binding(function)

        def excess(x: Any) -> Any:
            """The signed log of the tail over its target, which is nearly linear far out."""
            ratio = at(x)(function.expr) / target
            if ratio > 0:
                return side * ratio.log()
            return arb("-inf" if side > 0 else "inf") if ratio < 1 else arb("nan")

        low, high = (
            (x + k * (abs(x) / 1000 + x.rad())).mid() if x.is_finite() else x.mid()
            for x, k in ((low, -1), (high, 1))
        )
        return crossing(excess, low, high, bits, starts or self._starts, underflow=self._underflow)
