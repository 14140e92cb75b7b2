"""Derivatives by arithmetic on Taylor series, whose cost is only quadratic in the order."""

from functools import cache, partial, reduce
from math import factorial

import sympy as sp

from .graph import ZERO, Node, constant, select, total
from .lowering import Lowering

Series = list[Node]


def derivative(lowering: Lowering, expression: sp.Expr, x: sp.Symbol, order: int) -> Node:
    """The expression's derivative of this order in x, at the value that the lowering gives x."""

    @cache
    def series(e: sp.Expr) -> Series:
        if not e.has(x) or e == x:
            return [lowering.value(e), constant(int(e == x)), *[ZERO] * order][: order + 1]
        if e.is_Add:
            return [
                lowering.value(e),
                *map(total, list(zip(*map(series, e.args), strict=True))[1:]),
            ]
        if e.is_Mul:
            return reduce(_product, map(series, e.args))
        if isinstance(e, sp.Piecewise):
            *earlier, (last, _) = ((series(value), condition) for value, condition in e.args)
            for values, condition in reversed(earlier):
                last = list(map(partial(select, lowering.condition(condition)), values, last))
            return last
        found = [lowering.value(e)]
        for k in range(1, order + 1):
            found.append(following(e, found, k))
        return found

    def following(e: sp.Expr, y: Series, k: int) -> Node:
        """Coefficient k from the earlier ones, by the function's differential equation."""
        if isinstance(e, sp.exp) or (e.is_Pow and e.exp.has(x)):
            a = series(e.exp * sp.log(e.base))
            return total(j * a[j] * y[k - j] for j in range(1, k + 1)) / k
        if e.is_Pow:
            a, power = series(e.base), lowering.value(e.exp)
            return total((j * power - (k - j)) * a[j] * y[k - j] for j in range(1, k + 1)) / (
                k * a[0]
            )
        if isinstance(e, sp.log):
            a = series(e.args[0])
            return (a[k] - total(j * y[j] * a[k - j] for j in range(1, k)) / k) / a[0]
        return lowering.value(e.diff(x, k)) / factorial(k)

    return series(expression)[order] * factorial(order)


def _product(a: Series, b: Series) -> Series:
    return [total(a[j] * b[k - j] for j in range(k + 1)) for k in range(len(a))]
