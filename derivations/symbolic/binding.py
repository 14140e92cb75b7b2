"""A formula at a root, and a formula that knows a kernel for its code."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any

import sympy as sp

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.graph import INFINITY, Node, select
from markopula.codegen.lowering import Lowering

from .cuts import Switch, switches
from .evaluation import Balls, Cancelling, Enclosed, Sealed, has_doubles
from .formulas import Formula, Shown
from .formulas import Let as Let

# In code, this stands for 0 at the points where an integral will not be used.
WANTED: sp.Dummy = sp.Dummy("wanted")


class Stationary(Let):
    """A function at a root of its derivative, so that the root's error does not count."""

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
        """A root that rests on doubles cannot be narrowed, so its middle serves."""
        root = balls(self.args[1])
        is_middle = root.is_finite() and has_doubles(self.args[1])
        return self.at_balls(balls, [root.mid() if is_middle else root])

    def lowered(self, lowering: Lowering) -> Node:
        root = lowering.value(self.args[1])
        return select(root > -INFINITY, self.at_nodes(lowering, [trusted(root)]), math.nan)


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
    """`Backed(formula, held, values, *arguments)` is the formula, but its code is a kernel's.

    The kernel is that of the held object, with these values for its free parameters. Where they
    vary from point to point, the formula is all that there is.
    """

    stays_code = True

    @property
    def is_patchy(self) -> bool:
        """Whether it may jump or vanish between the nodes of a rule."""
        return False

    @property
    def is_continuous(self) -> bool:
        """Whether it is known to have no jump of its own."""
        return False

    @classmethod
    def of(cls, owner: Any, name: Hashable, formula: sp.Expr, *arguments: sp.Expr) -> sp.Expr:
        return cls(formula, Held(owner, name), sp.Tuple(*owner.free), *arguments)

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
        """Give the held object at its parameters' values, or None if they vary in the code."""
        owner, values = self.args[1].owner, self.args[2]
        if values.free_symbols & lowering.known.keys():
            return None
        change = {x: value for x, value in zip(owner.free, values, strict=True) if x != value}
        return owner.substituted(change) if change else owner


def as_result(value: sp.Expr) -> sp.Expr:
    """A number is wrapped where SymPy's own `evalf` would lose digits, or repeat an integral."""
    if value.has(sp.Add) and not isinstance(value, Enclosed) and value.has(Enclosed):
        return Cancelling(value) if value.is_number else value
    return value if value.has(Enclosed) else Formula((), value)()
