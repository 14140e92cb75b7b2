"""A guess at how wide a formula prints."""

import re
from functools import lru_cache

import sympy as sp
from sympy.core.symbol import Str

from ..symbolic.algebra.length import is_below, is_negated
from ..symbolic.algebra.long_numbers import as_text
from ..symbolic.algebra.ordering import Layout, as_chain, unsigned
from .text import GREEK


@lru_cache(maxsize=1 << 14)
def width(node: sp.Basic) -> float:
    """Roughly how many digits wide the node prints."""
    if node is sp.true:
        return 0
    if node.is_Symbol:
        head, _, tail = node.name.partition("_")
        return 1.2 * (1 if head in GREEK else len(head)) + 0.9 * len(tail)
    if isinstance(node, Str):
        return len(re.sub(r"\\text|[{}_^]", "", node.name)) - len("Named")
    if node.is_Rational:
        digits = len(as_text(max(abs(node.p), node.q)))
        return digits + int(node.q != 1) / 2 + (1.5 if node < 0 else 0)
    if node.is_Add:
        return (
            sum(width(unsigned(x)) + 2.5 for x in node.args)
            - 2.5
            + 1.5 * all(map(is_negated, node.args))
        )
    if node.is_Mul or is_below(node):
        above, below, after = (sum(map(_factor_width, side)) for side in Layout.of(node))
        return 1 + max(above, below) + after
    if isinstance(node, sp.exp):
        return 1 + _script_width(node.exp)
    if node.is_Pow and node.exp == sp.S.Half:
        return 2 + width(node.base)
    if node.is_Pow:
        # Over a subscript, an exponent takes no room of its own.
        shared = 0.9 * (node.base.is_Symbol and "_" in node.base.name)
        return _factor_width(node.base) + max(_script_width(node.exp) - shared, 0)
    if isinstance(node, sp.And | sp.Or) and not (isinstance(node, sp.And) and as_chain(node)):
        return sum(width(argument) + 5 for argument in node.args) - 5
    if node.is_Relational or isinstance(node, sp.And):
        return (
            sum(width(x) + 3 for x in (node.args if node.is_Relational else as_chain(node) or ()))
            - 3
        )
    return len(type(node).__name__) + 3 + sum(map(width, node.args))


def _factor_width(factor: sp.Expr) -> float:
    return width(factor) + (2.5 if factor.is_Add else 0.15)


def _script_width(exponent: sp.Expr) -> float:
    """The width of an exponent, in which signs have no space around them."""
    if exponent.is_Add:
        return sum(_script_width(x) + 1.3 * (not is_negated(x)) for x in exponent.args)
    above, below, after = Layout.of(exponent)
    widths = (
        _script_width(x) + 0.5 if x.is_Add else 0.85 * width(x) for x in above + below + after
    )
    return 1.3 * is_negated(exponent) + 0.9 * bool(below) + sum(widths)
