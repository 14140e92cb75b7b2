"""Finite sums, finite products and Dirac's delta, in terms of what has code."""

from functools import cache

import sympy as sp

from markopula.codegen.errors import LimitError

MOST_TERMS = 1000


def written_out(formula: sp.Expr) -> sp.Expr:
    """The formula with sums, products and deltas written out, except inside integrands."""
    terms = 0

    @cache
    def written(node: sp.Basic) -> sp.Basic:
        nonlocal terms
        if isinstance(node, sp.Sum | sp.Product):
            *inner, (index, first, last) = node.limits
            if not (first.is_Integer and last.is_Integer):
                raise LimitError(f"the limits of a {type(node).__name__} must be whole numbers")
            if (terms := terms + abs(last + 1 - first)) > MOST_TERMS:
                raise LimitError(f"sums and products are limited to {MOST_TERMS} terms in all")
            term = node.func(node.function, *inner) if inner else node.function
            parts = [written(term.subs(index, k)) for k in range(*sorted((first, last + 1)))]
            # As in SymPy, limits in the wrong order undo the terms between them.
            sign = 1 if first <= last else -1
            return sign * sp.Add(*parts) if isinstance(node, sp.Sum) else sp.Mul(*parts) ** sign
        if isinstance(node, sp.Lambda | sp.Integral) or not node.args:
            return node
        for delta in (x for x in sp.Mul.make_args(node) if isinstance(x, sp.DiracDelta)):
            factor, is_off = written(node / delta), sp.Ne(written(delta.args[0]), 0)
            # On the spike there is no value, unless a continuous factor vanishes there.
            is_plain = len(delta.args) == 1 and not factor.has(sp.sign, sp.Heaviside, sp.Piecewise)
            is_zero = is_off | sp.Eq(factor, 0) if is_plain else is_off
            return sp.Piecewise((0, is_zero), (sp.nan, True))
        parts = list(map(written, node.args))
        return (
            node
            if all(x is y or x == y for x, y in zip(parts, node.args, strict=True))
            else node.func(*parts)
        )

    return written(formula)
