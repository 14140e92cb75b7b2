"""Limits at 0 that hold at every value of the parameters, with work that is bounded by size."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp

from markopula.codegen.accuracy import marks
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from .algebra.cases import Region, by_cases, in_each_case
from .balls.cuts import with_cases
from .balls.evaluation import evaluate, is_costly
from .expansion import CancelledError, Expander

# The numbers of Taylor terms to try in turn. More are taken where the first ones cancel.
_ORDERS = (1, 2, 3, 5)
# A limit without a closed form is estimated from the values at 2**-k, for these k.
_DEPTHS = (200, 400)


@stored
class Limit(sp.Limit):  # type: ignore[misc]
    """A limit at 0 for which no formula was found. Given numbers, `float` evaluates it."""

    stays_code = True

    def doit(self, **hints: Any) -> sp.Expr:
        """Find the limit anew, as SymPy's overlooks special parameters and branches of roots."""
        return limit_at_zero(*self.args[:2], Region())

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        found = self.doit()
        return _settled(*self.args[:2]) if found.has(Limit) else found.evalf(bits // 3)


@lru_cache(maxsize=256)
def limit_at_zero(formula: sp.Expr, x: sp.Symbol, region: Region) -> sp.Expr:
    """The limit from the right, with a case wherever parameters in the region change its form."""

    def compute(formula: sp.Expr, region: Region) -> sp.Expr:
        for order in _ORDERS[:-1]:
            with suppress(CancelledError):
                return Expander(x, region, order).limit(formula)
        return Expander(x, region, _ORDERS[-1]).limit(formula)

    return by_cases(compute, with_cases(formula), region, lambda left: Limit(left, x, 0))


def where_found(limit: sp.Expr) -> sp.Expr:
    """The limit, with NaN in the cases for which no formula was found."""
    return in_each_case(lambda x: sp.nan if x.has(Limit) else x, limit)


def in_code(limit: sp.Expr) -> Node:
    """The graph of a limit that depends on the parameters alone."""
    return marks.formula(Lowering({}).value(where_found(limit)))


def as_double(number: sp.Expr) -> sp.Expr:
    """An exact number, evaluated to the digits of a double."""
    number = number.replace(sp.Limit, lambda *parts: Limit(*parts).evalf(17))
    # SymPy's `evalf` would ask an integral for more digits than that, and more than once.
    return evaluate(number, 15, floor=-1070) if is_costly(number) else number.evalf(17)


def _settled(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    near, far = (evaluate(formula, 20, {x: sp.S.Half**k}, floor=-90) for k in _DEPTHS)
    if abs(far) < 1e-24 or abs(far) < abs(near) / 1e6:
        return sp.S.Zero
    if abs(far - near) > 1e-17 * abs(far):
        raise LimitError("the limit has no closed form, and converges too slowly to evaluate")
    return sp.Float(far, 17)
