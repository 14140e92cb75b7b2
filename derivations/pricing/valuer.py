"""What a price needs of a model, and what it asks of the engines that value payments."""

from collections.abc import Collection, Hashable, Sequence
from typing import Protocol, TypeAlias

import sympy as sp

from markopula.codegen.arrays import Array

from ..symbolic.balls.evaluation import distinct, evaluate, is_costly
from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.formulas import Formula

# An amount for each count, from 0 on.
ByCount: TypeAlias = Sequence[sp.Expr]


class Counts(Hashable, Protocol):
    """The law over time of a count: of defaults, or of the levels of a loss.

    Every law, model and Hawkes count is one.
    """

    @property
    def _size(self) -> int:
        """The highest count."""

    @property
    def _free(self) -> Collection[sp.Symbol]: ...

    @property
    def _knots(self) -> Sequence[float]:
        """The times at which the law has a kink."""

    def _count_law(self, times: Array) -> Array:
        """The law of the count, with a row for each time and a column for each count."""


class Valuer(Protocol):
    """Present values of amounts that depend on the count, over the periods between some dates."""

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        """The expected amount at any date, not discounted."""

    def on_dates(self, amounts: ByCount) -> sp.Expr:
        """The value of the amount times each period's length, paid at the period's end."""

    def continuous(self, amounts: ByCount) -> sp.Expr:
        """The value of the amount as a rate."""

    def increments(self, amounts: ByCount) -> sp.Expr:
        """The value of each increase of the amount, paid when it happens."""

    def premiums(self, amounts: ByCount) -> sp.Expr:
        """`on_dates`, plus the value of each decrease times the time since its period began."""


def guarded(price: sp.Expr) -> sp.Expr:
    """A price that is a number, in a form whose `evalf` and `float` survive any cancellation.

    So is one with a double integral, which SymPy would work out again and again.
    """
    if any(is_costly(x.args[0]) for x in distinct(price, Quadrature)):
        return Formula((), price).at()
    if not price.is_number or price.is_Float:
        return price
    return evaluate(price, 15) if price.has(sp.Float) else Formula((), price)()
