"""Values at a stationary point, and formulas that compile as a kernel."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any

import sympy as sp

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.graph import INFINITY, Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from ..balls.cuts import Switch, switches
from ..balls.evaluation import Balls, Cancelling, Enclosed, Sealed, has_doubles
from ..formulas import Formula
from ..let import Let, Shown

# In generated code this flag is 0 at the points where an integral's value will not be used.
WANTED: sp.Dummy = sp.Dummy("wanted")


class Stationary(Let):
    """A function's value at a root of its derivative, where the root's error has no effect."""

    precedence = sp.printing.precedence.PRECEDENCE["Atom"]

    def _parts(self, printer: Any) -> list[str]:
        function, root = self.args
        return list(map(printer._print, (function.expr, *function.variables, root)))

    def _sympystr(self, printer: Any) -> str:
        return "({} where {} = {})".format(*self._parts(printer))

    def _latex(self, printer: Any) -> str:
        return r"\left[{}\right]_{{{} = {}}}".format(*self._parts(printer))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        function, root = self.args
        return Let(Sealed(function.variables, function.expr.diff(symbol)), root)

    def enclosure(self, balls: Balls) -> Any:
        """Enclose the value. A root computed from doubles cannot narrow, so use its midpoint."""
        function, root = self.args[0], balls(self.args[1])
        is_middle = root.is_finite() and has_doubles(self.args[1])
        return balls.binding(function)(root.mid() if is_middle else root)(function.expr)

    def lowered(self, lowering: Lowering) -> Node:
        root = lowering.value(self.args[1])
        return select(root > -INFINITY, self.at_nodes(lowering, [trusted(root)]), math.nan)


@stored
class Held(sp.AtomicExpr):  # type: ignore[misc]
    """An object and the name of one of its functions, as a part of a formula."""

    def __new__(cls, owner: Any, name: Hashable) -> Any:
        held = super().__new__(cls)
        held.owner, held.name = owner, name
        return held

    def __getnewargs__(self) -> tuple[Any, Hashable]:
        return self.owner, self.name

    def _hashable_content(self) -> tuple[int, str]:
        return id(self.owner), str(self.name)


class Backed(Shown):
    """`Backed(formula, held, values, *arguments)` acts as the formula but compiles as a kernel.

    The kernel is that of the object in `held`, with `values` for its free parameters. If those vary
    from point to point, the formula itself is compiled.
    """

    stays_code = True

    @property
    def is_patchy(self) -> bool:
        """Whether the function may jump or vanish between the nodes of a quadrature rule."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether it is known to have no jump of its own."""
        return False

    @classmethod
    def of(cls, owner: Any, name: Hashable, formula: sp.Expr, *arguments: sp.Expr) -> sp.Expr:
        return cls(formula, Held(owner, name), sp.Tuple(*owner._free), *arguments)

    def doit(self, **hints: Any) -> sp.Expr:
        return self.args[0].doit() if isinstance(self.args[0], Let) else self.args[0]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        return self.args[0].diff(symbol)

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        is_passed = only_jumps and self.is_continuous
        return switches(sp.Tuple(*self.args[3:]) if is_passed else self.args[0], only_jumps)

    def enclosure(self, balls: Balls) -> Any:
        return balls(self.args[0])

    def owner_for(self, lowering: Lowering) -> Any:
        """The held object at its parameter values, or None if they vary from point to point."""
        owner, values = self.args[1].owner, self.args[2]
        if values.free_symbols & lowering.known.keys():
            return None
        change = {x: value for x, value in zip(owner._free, values, strict=True) if x != value}
        return owner._substituted(change) if change else owner


def as_result(value: sp.Expr) -> sp.Expr:
    """The value for a user, wrapped if SymPy's `evalf` would lose digits or repeat integrals."""
    if value.has(sp.Add) and not isinstance(value, Enclosed) and value.has(Enclosed):
        return Cancelling(value) if value.is_number else value
    return value if value.has(Enclosed) else Formula((), value)()
