"""Exact SymPy functions for what has no closed form. They print, differentiate and evaluate."""

from functools import lru_cache
from typing import Any

import flint
import sympy as sp

from markopula.codegen.accuracy.marks import formula, trusted
from markopula.codegen.functions.matrix_exponential import matrix_exponential
from markopula.codegen.functions.series import newton_root
from markopula.codegen.graph import INFINITY, Node, equal, select, variable
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.numerics.special import cumulative_hazard

from ..balls.evaluation import Balls, Cancelling, Enclosed, Sealed, distinct
from ..expansion import Expander, Expansion
from ..solving import isolate
from .binding import as_result
from .root import Root
from .root_expansion import expanded_root

_LONGEST_POWER = 500


class Quantile(Root):
    """`Quantile(u, F)` is the time t > 0 at which the increasing `Lambda` F takes the value u.

    It is a `Root` that prints under a short name, and whose generated code uses Newton's method.
    """

    is_nonnegative = True
    stays_code = False
    _underflow, _starts = 0, (flint.arb(1),)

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

    @property
    def _problem(self) -> tuple[Any, ...]:
        level, cdf = self.args
        return cdf, _complement(cdf), level, sp.S.Zero, sp.oo

    def _at_root(self, x: sp.Symbol, value: sp.Expr) -> sp.Expr:
        return value.xreplace({x: self})

    def doit(self, **hints: Any) -> sp.Expr:
        """The quantile in closed form, if its equation can be solved."""
        if not hints.get("deep", True):
            return self
        return explicit(self.func(*(x.doit() for x in self.args)))

    def _eval_subs(self, old: sp.Expr, new: sp.Expr) -> sp.Expr | None:
        """Substitute. New values in the equation may make it solvable."""
        level, cdf = (x._subs(old, new) for x in self.args)
        if (
            cdf == self.args[1]
            or not cdf.free_symbols <= self.free_symbols - {old} | new.free_symbols
            or old in new.free_symbols
        ):
            return None
        return explicit(self.func(level, cdf))

    def positive_parts(self) -> tuple[sp.Expr, ...]:
        level = self._problem[2]
        return level, 1 - level

    def expanded(self, expander: Expander) -> Expansion:
        cdf, _, level = self._problem[:3]
        return expanded_root(expander, level, cdf, lambda *own: explicit(Quantile(*own)))

    def _sympystr(self, printer: Any) -> str:
        return f"Quantile({printer.stringify(self.args, ', ')})"

    def _latex(self, printer: Any) -> str:
        level, cdf = map(printer._print, self.args)
        return rf"{cdf}^{{-1}}\!\left({level}\right)"

    def lowered(self, lowering: Lowering) -> Node:
        cdf, _, level = self._problem[:3]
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
        if not isinstance(seed := lowering.known.get(self), Node):
            seed = lifetime_quantile("quantile_step", law, hazard, hazard, given=given)
        root = newton_root("quantile_polish", step, trusted(seed), given | sides)
        return select(equal(sides[p], 0), 0, select(equal(sides[q], 0), INFINITY, root))


@lru_cache(maxsize=256)
def explicit(quantile: sp.Expr) -> sp.Expr:
    """A `Quantile` in closed form if its equation can be solved, and otherwise as it is."""
    if not isinstance(quantile, Quantile):
        return quantile
    cdf, _, level = quantile._problem[:3]
    if cdf.has(sp.nan, sp.zoo):
        return sp.nan
    found = isolate(cdf.expr, cdf.variables[0], level)
    return quantile if found is None else as_result(found) if found.is_number else found


def unit_root(rising: sp.Expr, x: sp.Symbol, level: sp.Expr) -> sp.Expr:
    """The exact, implicit x in (0, 1) at which a function that rises from 0 to 1 has the level."""
    t = sp.Dummy("t", positive=True)
    return 1 - sp.exp(-Quantile(level, sp.Lambda(t, rising.xreplace({x: 1 - sp.exp(-t)}))))


class PositiveRoot(Quantile):
    """`PositiveRoot(0, f)` is the x > 0 at which the increasing `Lambda` f is 0."""

    def __new__(cls, zero: sp.Expr, rising: sp.Lambda) -> sp.Expr:
        return sp.Expr.__new__(cls, zero, Sealed(*rising.args))

    def as_quantile(self) -> sp.Expr:
        """Write it as the median of `1/2 + f`, in which form it is searched for and exported."""
        return _median(self.args[1])

    @property
    def _problem(self) -> tuple[Any, ...]:
        return tuple(self.as_quantile()._problem)

    def _sympystr(self, printer: Any) -> str:
        (x,), rising = self.args[1].args
        return f"(the {printer._print(x)} > 0 at which {printer._print(rising)} = 0)"


def positive_root(rising: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Give the x > 0 at which an increasing formula is 0. The formula should have a size near 1."""
    return PositiveRoot(sp.S.Zero, sp.Lambda(x, rising))


@lru_cache(maxsize=64)
def _median(rising: sp.Lambda) -> sp.Expr:
    return Quantile(sp.S.Half, sp.Lambda(rising.variables, sp.S.Half + rising.expr))


@lru_cache(maxsize=256)
def _complement(cdf: sp.Lambda) -> sp.Lambda:
    return Sealed(cdf.variables, 1 - cdf.expr)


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
