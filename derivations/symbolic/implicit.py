"""Exact SymPy functions for what has no closed form. They print, differentiate and evaluate."""

from functools import lru_cache
from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import formula, trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.functions.matrix_exponential import matrix_exponential
from markopula.codegen.functions.series import newton_root
from markopula.codegen.graph import INFINITY, Node, equal, select, variable
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.numerics.special import cumulative_hazard

from .evaluation import Balls, Cancelling, Enclosed, Sealed, distinct, is_costly

_SEARCH_STEPS = 100
_SPARE_BITS = 24
_LONGEST_POWER = 500


class Quantile(Enclosed):
    """`Quantile(u, F)` is the time t > 0 at which the increasing `Lambda` F takes the value u."""

    is_nonnegative = True

    def __new__(cls, level: sp.Expr, cdf: sp.Lambda) -> sp.Expr:
        if level.is_number and (level.is_zero or (level - 1).is_zero):
            return sp.S.Zero if level.is_zero else sp.oo
        # In an exponent, SymPy would work out `log(x**c)` for each `c log(x)` in here.
        logs = {
            log: Cancelling(log)
            for product in distinct(cdf, sp.Mul)
            if (c := product.args[0]).is_Rational and max(abs(c.p), c.q) > _LONGEST_POWER
            for log in product.args
            if isinstance(log, sp.log) and log.is_number
        }
        return sp.Expr.__new__(cls, level, Sealed(*cdf.xreplace(logs).args))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        level, cdf = self.args
        (t,), at_root = cdf.variables, {cdf.variables[0]: self}
        shift = level.diff(symbol) - cdf.expr.diff(symbol).xreplace(at_root)
        return shift / cdf.expr.diff(t).xreplace(at_root)

    def _latex(self, printer: Any) -> str:
        level, cdf = map(printer._print, self.args)
        return rf"{cdf}^{{-1}}\!\left({level}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        level, cdf = self.args
        known, given = lowering.as_variables(cdf.free_symbols)

        def law(t: Node) -> tuple[Node, Node, Node]:
            inner = Lowering({**known, cdf.variables[0]: t}, lowering.any_sign)
            density = inner.value(_derivative(cdf.expr, *cdf.variables))
            return formula(inner.value(cdf.expr)), formula(-inner.less_one(cdf.expr)), density

        p, q = variable("level"), variable("level_bar")

        def step(t: Node) -> Node:
            below, above, density = law(t)
            return select(trusted(p) < 0.5, below - p, q - above) / density

        sides = {p: lowering.value(level), q: -lowering.less_one(level)}
        hazard = cumulative_hazard(*sides.values())
        seed = trusted(lifetime_quantile("quantile_step", law, hazard, hazard, given=given))
        root = newton_root("quantile_polish", step, seed, given | sides)
        return select(equal(sides[p], 0), 0, select(equal(sides[q], 0), INFINITY, root))

    def enclosure(self, balls: Balls) -> Any:
        if not is_costly(self.args[1]):
            return self._root(balls)
        with flint.ctx.workprec(2 * _SPARE_BITS + 16):
            rough = self._root(Balls(balls.values, _SPARE_BITS, balls.last))
        # The root has only the digits of the integrals, and another integral may need them all.
        with flint.ctx.workprec(flint.ctx.prec + _SPARE_BITS):
            return self._root(Balls(balls.values, balls.goal + _SPARE_BITS, balls.last), rough)

    def _root(self, balls: Balls, rough: Any = 0) -> Any:
        level, cdf = balls(self.args[0]), self.args[1]
        (t,) = cdf.variables
        density = _derivative(cdf.expr, t)
        at = balls.binding(cdf)

        def proved(time: Any, *radii: Any) -> Any:
            """The smallest of these balls over which the function is sure to pass the level."""
            for radius in radii:
                if at(time - radius)(cdf.expr) < level < at(time + radius)(cdf.expr):
                    return arb(time, radius)
            return arb("nan")

        low, high, time, previous = arb(0), arb("inf"), arb(1), arb("inf")
        if rough > 0 and rough.rel_accuracy_bits() > 8:
            low, high, time = (rough * 0.98).mid(), (rough * 1.02).mid(), rough.mid()
        finest = arb(2) ** (8 - flint.ctx.prec)
        for step in range(_SEARCH_STEPS + 2 * flint.ctx.prec):
            here = at(time)
            excess = here(cdf.expr) - level
            try:
                slope = here(density)
            except LimitError:
                # The derivative of an integral may cancel to nearly nothing.
                nudge = (time * arb(2) ** -(balls.goal // 2)).mid()
                slope = (at(time + nudge)(cdf.expr) - level - excess) / nudge
            if 0 in excess or excess.is_nan():
                # The root is as near as this precision can tell, or the function jumps here.
                newton = 4 * (excess / slope).abs_upper() + time * finest
                return proved(time, newton, time * finest**0.5)
            low, high = (time, high) if excess < 0 else (low, time)
            if high - low < low * finest:
                return low.union(high)
            change = (excess / slope).mid()
            if high < 1.1 * low and low < time - change < high and 2 * abs(change) < previous:
                following = time - change
            elif low > 0 and high.is_finite():
                following = (low * high).sqrt()
            elif step < _SEARCH_STEPS:
                # The root of a small power may have an exponent in the billions.
                stride = 2 ** max(min(step, 8), step - 50)
                following = time * arb(2) ** (stride * (1 if excess < 0 else -1))
            else:
                break
            time, previous = following.mid(), abs(following - time).mid()
        return arb("nan")


_derivative = lru_cache(maxsize=64)(sp.diff)


class MatrixExponential(Enclosed):
    """`MatrixExponential(row, Q, column, t)` is the number `row exp(Q t) column`."""

    def __new__(
        cls, row: sp.Matrix, generator: sp.Matrix, column: sp.Matrix, t: sp.Expr
    ) -> sp.Expr:
        if t == 0 or column.is_zero_matrix:
            return (row * column)[0]
        if t is sp.oo:
            # The projection on the null space of Q along its range, which is semisimple.
            right, left = (sp.Matrix.hstack(*q.nullspace()) for q in (generator, generator.T))
            return sp.factor((row * right * (left.T * right).inv() * left.T * column)[0])
        matrices = map(sp.ImmutableMatrix, (row, generator, column))
        return sp.Expr.__new__(cls, *matrices, t)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        row, generator, column, t = self.args
        parts = [
            self.func(row, generator, generator * column, t) * t.diff(symbol),
            self.func(row, generator, column.diff(symbol), t),
        ]
        if row.has(symbol):
            parts.append(self.func(row.diff(symbol), generator, column, t))
        if generator.has(symbol):
            # Van Loan (1978): the derivative is a corner of the exponential of a block matrix.
            blocks = [[generator, generator.diff(symbol)], [0 * generator, generator]]
            matrix = sp.BlockMatrix(blocks).as_explicit()
            parts.append(self.func(row.row_join(0 * row), matrix, (0 * column).col_join(column), t))
        return sp.Add(*parts)

    def _latex(self, printer: Any) -> str:
        row, generator, column, t = self.args
        ends = [printer._print(vector) for vector in (row, column.T)]
        power = printer.parenthesize(t, sp.printing.precedence.PRECEDENCE["Mul"])
        return rf"{ends[0]} \exp\left({power} {printer._print(generator)}\right) {ends[1]}^\top"

    def lowered(self, lowering: Lowering) -> Node:
        row, generator, column, t = self.args
        first, last, *rows = (
            list(map(lowering.value, x)) for x in (row, column, *generator.tolist())
        )
        return matrix_exponential(first, rows, last, lowering.value(t))

    def enclosure(self, balls: Balls) -> Any:
        row, generator, column = (
            flint.arb_mat(*matrix.shape, list(map(balls, matrix))) for matrix in self.args[:3]
        )
        return (row * (generator * balls(self.args[3])).exp() * column)[0, 0]
