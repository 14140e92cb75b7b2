"""Inverses of users' formulas, with bounded work."""

import sympy as sp

from .exact.implicit import Quantile

_INVERSES = {sp.asin: sp.sin, sp.atan: sp.tan, sp.erf: sp.erfinv, sp.erfc: sp.erfcinv}


def isolate(expression: sp.Expr, x: sp.Symbol, value: sp.Expr) -> sp.Expr | None:
    """The x at which the expression has the value, by undoing one operation after another.

    The base of a power is taken to keep the sign that it has at x = 1/2. The result is None where x
    cannot be isolated.
    """
    while expression != x:
        inner = [argument for argument in expression.args if argument.has(x)]
        if len(inner) != 1:
            return _linear_fraction(expression, x, value)
        others = [argument for argument in expression.args if not argument.has(x)]
        if expression.is_Add or expression.is_Mul:
            value = value - sp.Add(*others) if expression.is_Add else value / sp.Mul(*others)
        elif expression.is_Pow and expression.exp.is_Integer:
            sign = sp.S(-1 if expression.base.xreplace({x: sp.S.Half}).is_negative else 1)
            value = sign * (sign ** others[0] * value) ** (1 / others[0])
        elif expression.is_Pow:
            value = (
                value ** (1 / others[0])
                if expression.base.has(x)
                else sp.log(value) / sp.log(others[0])
            )
        elif isinstance(expression, sp.exp | sp.log):
            value = sp.log(value) if isinstance(expression, sp.exp) else sp.exp(value)
        elif type(expression) in _INVERSES:
            value = _INVERSES[type(expression)](value)
        else:
            return None
        expression = inner[0]
    return value


def _linear_fraction(expression: sp.Expr, x: sp.Symbol, value: sp.Expr) -> sp.Expr | None:
    """Solve as `isolate` does for `(a y + b) / (c y + d)`, where y is x or one function of it."""
    y = sp.Dummy()
    for inner in (x, *sorted(expression.atoms(sp.Pow, sp.exp, sp.log), key=sp.default_sort_key)):
        fraction = expression.xreplace({inner: y})
        if (
            inner != expression
            and inner.has(x)
            and not fraction.has(x)
            and fraction.is_rational_function(y)
        ):
            above, below = (sp.Poly(side, y) for side in sp.together(fraction).as_numer_denom())
            if max(above.degree(), below.degree()) == 1:
                (a, b), (c, d) = ((side.nth(1), side.nth(0)) for side in (above, below))
                return isolate(inner, x, (d * value - b) / (a - c * value))
    return None


def unit_root(rising: sp.Expr, x: sp.Symbol, level: sp.Expr) -> sp.Expr:
    """The exact, implicit x in (0, 1) at which a function that rises from 0 to 1 has the level."""
    t = sp.Dummy("t", positive=True)
    return 1 - sp.exp(-Quantile(level, sp.Lambda(t, rising.xreplace({x: 1 - sp.exp(-t)}))))
