"""Whether the moments of a law exist, by the powers with which its tails fall."""

from collections.abc import Callable, Iterable

import sympy as sp

from markopula.codegen.errors import ModelError

from ..symbolic.balls.evaluation import evaluate
from ..symbolic.exact.binding import as_result

# Its index makes it the same symbol in every process, as pickles need.
X = sp.Dummy("x", dummy_index=2, real=True)


def rounded(value: sp.Expr) -> sp.Expr:
    """A fraction near the value, if that is a number."""
    return sp.Rational(evaluate(value, 15, floor=-400)) if value.is_number else value


def mean_by_tails(value: Callable[[], sp.Expr], lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    """The mean: `value()` if both tail powers exceed 1, and infinite if only one does."""
    if (lower <= 1) is sp.true:
        if (upper <= 1) is sp.true:
            raise ModelError("the mean does not exist, since both tails are too heavy")
        return -sp.oo
    return sp.Piecewise((if_finite(value, [upper], 1), lower > 1), (sp.nan, True))


def if_finite(
    value: Callable[[], sp.Expr], powers: Iterable[sp.Expr], order: int, what: str = ""
) -> sp.Expr:
    """The value where all these tail powers exceed the order, and else infinity.

    If `what` names the quantity, a result that is surely infinite raises an error instead.
    """
    exists = sp.And(*(power > order for power in powers))
    if exists is sp.false and what:
        moment = ("mean", "variance")[order - 1]
        raise ModelError(f"{what} does not exist, since a tail is too heavy to have a {moment}")
    if exists in (sp.true, sp.false):
        return as_result(value()) if exists else sp.oo
    return sp.Piecewise((value(), exists), (sp.oo, True))
