"""Inverses and limits of users' formulas, with bounded work."""

from contextlib import suppress

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from .cuts import with_cases
from .evaluation import evaluate, holds, is_costly
from .implicit import Quantile
from .time_limit import in_time

# The case of a formula that holds here is taken to hold in the limit.
_NEAR_ZERO = sp.Rational(1, 10**200)
# A limit without a closed form is told from the values at 2**-k, for these k.
_DEPTHS = (200, 400)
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
    """The same for `(a y + b) / (c y + d)`, where y is x or one function of it."""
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


def limit_at_zero(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The limit from the right, or the unevaluated `Limit` if SymPy does not find it soon."""

    def near_zero(*cases: sp.Tuple) -> sp.Expr:
        if any(condition.free_symbols - {x} for _, condition in cases):
            return sp.Piecewise(*cases)
        return next(value for value, condition in cases if holds(condition, {x: _NEAR_ZERO}))

    unevaluated = sp.Limit(with_cases(expression).replace(sp.Piecewise, near_zero), x, 0)
    if unevaluated.has(sp.Lambda):
        return unevaluated
    above = unevaluated.args[0] * x
    # A smooth function over x needs only its derivative, which SymPy's limits may not notice.
    value, slope = (f.xreplace({x: sp.S.Zero}) for f in (above, above.diff(x)))
    if value == 0 and slope.is_finite:
        return slope
    found = in_time(sp.Limit.doit, unevaluated)
    if found is None or found.has(sp.nan, sp.zoo, sp.oo, sp.AccumBounds):
        return unevaluated
    return unevaluated if _is_refuted(found, unevaluated.args[0], x) else found


def _is_refuted(limit: sp.Expr, expression: sp.Expr, x: sp.Symbol) -> bool:
    """SymPy's limits may take the wrong branch of a root. Values that settle elsewhere show it."""
    if expression.free_symbols != {x}:
        return False
    with suppress(ArgumentError, LimitError):
        return bool(abs(_settled_near_zero(expression, x) - limit.evalf(20)) > 1e-12)
    return False


def as_double(number: sp.Expr) -> sp.Expr:
    """An exact number with the digits of a double. Limits at 0 are taken numerically."""
    number = number.replace(sp.Limit, lambda f, x, *_: _settled_near_zero(f, x))
    # SymPy's `evalf` would ask an integral for more digits than that, and more than once.
    return evaluate(number, 15, floor=-1070) if is_costly(number) else number.evalf(17)


def _settled_near_zero(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    near, far = (evaluate(expression, 20, {x: sp.S.Half**k}, floor=-90) for k in _DEPTHS)
    if abs(far) < 1e-24 or abs(far) < abs(near) / 1e6:
        return sp.S.Zero
    if abs(far - near) > 1e-17 * abs(far):
        raise LimitError("the limit has no closed form, and converges too slowly to evaluate")
    return far
