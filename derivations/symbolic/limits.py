"""Limits at 0 that hold at every value of the parameters, with work that is bounded by size."""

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
from .expansion import Expander, with_enough_terms

_X = sp.Dummy("x", positive=True)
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
        return with_enough_terms(lambda own: own.limit(formula), x, region)

    return by_cases(compute, with_cases(formula), region, lambda left: Limit(left, x, 0))


def limit_at(formula: sp.Expr, symbol: sp.Symbol, end: sp.Expr, region: Region) -> sp.Expr:
    """The limit as a parameter tends to a point, from within the region."""
    side = 1 if end.is_infinite or 1 in region.signs(symbol - end) else -1
    near = sp.sign(end) / _X if end.is_infinite else end + side * _X
    return limit_at_zero(formula.xreplace({symbol: near}), _X, region.without(symbol))


def order_at_zero(formula: sp.Expr, x: sp.Symbol, region: Region) -> sp.Expr:
    """The power of x like which a formula falls to 0, under `by_cases`. It may be infinite."""

    def order(expander: Expander) -> sp.Expr:
        own = expander.in_its_case(with_cases(formula))
        vanishes = not isinstance(own, sp.exp) and not any(expander.of(own))
        return sp.oo if vanishes else expander.limit(sp.log(own) / sp.log(x))

    return with_enough_terms(order, x, region)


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
