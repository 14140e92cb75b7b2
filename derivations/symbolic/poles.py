"""Code for a formula that divides by differences of its parameters, but is continuous in them."""

import math
from functools import reduce
from operator import or_

import sympy as sp

from markopula.codegen.accuracy.marks import either, trusted
from markopula.codegen.graph import Node, parameter, select, total
from markopula.codegen.lowering import Lowering, lower

from .algebra.cases import Region
from .balls.evaluation import distinct
from .formulas import Formula

# A divisor below this share of its terms leaves doubles too few digits, even for a draw.
_NEAR = 1e-5
_NUDGE = 2.0**-70


class _Nudged(sp.Expr):  # type: ignore[misc]
    """`_Nudged(symbol, k, *divisors)` is the k-th parameter, as code that keeps off the poles.

    In doubles it is NaN near a zero of a divisor. With more digits it is moved a little, so that no
    divisor is 0.
    """

    def lowered(self, lowering: Lowering) -> Node:
        symbol, k, *divisors = self.args
        x = parameter(symbol.name)
        shares = (abs(lower(d)) / total(abs(lower(term)) for term in d.args) for d in divisors)
        is_near = reduce(or_, (trusted(share) < _NEAR for share in shares))
        return either(select(is_near, math.nan, x), x + x * (_NUDGE * math.sqrt(k + 2)))


def off_poles(formula: Formula) -> Formula:
    """A version of the formula for code, which holds too where parameters make a divisor 0."""
    powers = distinct(sp.Tuple(formula.result, *formula.used_steps.values()), sp.Pow)
    sums = dict.fromkeys(x.base for x in powers if x.exp.is_negative and x.base.is_Add)
    divisors = [x for x in sums if not x.has(sp.Dummy) and Region().signs(x) >= {-1, 1}]
    symbols = sorted(sp.Tuple(*divisors).free_symbols, key=str)
    moved = [(x, _Nudged(x, sp.S(k), *divisors)) for k, x in enumerate(symbols)]
    return Formula(formula.arguments, formula.result, [*moved, *formula.steps])
