"""Inverses of users' formulas, with bounded work."""

from collections.abc import Iterator
from itertools import starmap
from math import gcd

import sympy as sp

from . import radicals
from .algebra.exponential import common_divisor
from .algebra.normal_forms import generators, signs, tidy
from .algebra.shortening import shortened
from .let import Substitution
from .steps import Steps

_INVERSES = {sp.asin: sp.sin, sp.atan: sp.tan, sp.erf: sp.erfinv, sp.erfc: sp.erfcinv}
_Y, _LEVEL = sp.Dummy("y", real=True), sp.Dummy("q", real=True)


def isolate(
    expression: sp.Expr,
    x: sp.Symbol,
    value: sp.Expr,
    inside: sp.Expr = sp.S.Half,
    *,
    in_radicals: bool = True,
) -> sp.Expr | None:
    """The x at which the expression has the value, by undoing one operation after another.

    The root is that on the monotone branch through the point `inside`. A polynomial of degree two
    to four is solved only `in_radicals`. The result is None where x cannot be isolated.
    """
    while expression != x:
        inner = [argument for argument in expression.args if argument.has(x)]
        if len(inner) != 1:
            for part, fraction in starmap(_in_lowest_degree, _as_fractions(expression, x)):
                root = _root(fraction, value, part.xreplace({x: inside}), in_radicals)
                if root is not None:
                    return isolate(part, x, root, inside, in_radicals=in_radicals)
            return None
        others = [argument for argument in expression.args if not argument.has(x)]
        if expression.is_Add or expression.is_Mul:
            value = value - sp.Add(*others) if expression.is_Add else value / sp.Mul(*others)
        elif expression.is_Pow and expression.exp.is_Integer:
            sign = sp.S(-1 if expression.base.xreplace({x: inside}).is_negative else 1)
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


def _as_fractions(expression: sp.Expr, x: sp.Symbol) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Functions of x, each with the expression as a rational function of it in `_Y`."""
    parts = [own for own in sp.ordered(generators(expression)) if own.has(x)]
    if len(parts) == 1 and parts[0] != expression:
        yield parts[0], expression.xreplace({parts[0]: _Y})
        yield 1 / parts[0], expression.xreplace({parts[0]: 1 / _Y})
    for base in dict.fromkeys(own.as_base_exp()[0] for own in parts):
        powers = {own: own.as_base_exp()[1] for own in parts if own.as_base_exp()[0] == base}
        # A base that is no symbol may also stand by itself, or in whole powers.
        powers |= (
            {base: sp.S.One}
            if base.is_Add and expression.xreplace(dict.fromkeys(powers, _Y)).has(x)
            else {}
        )
        constants = {
            own: k.as_independent(x, as_Add=True)[0] if k.has(x) else 0 for own, k in powers.items()
        }
        exponents = {own: k - constants[own] for own, k in powers.items()}
        unit = common_divisor(
            [-k if k.could_extract_minus_sign() else k for k in exponents.values()]
        )
        if len(powers) > 1 and unit is not None:
            for side in (1, -1):
                change = {
                    own: base ** constants[own] * _Y ** tidy(side * k / unit)
                    for own, k in exponents.items()
                }
                if not (fraction := expression.xreplace(change)).has(x):
                    yield base ** (side * unit), fraction


def _in_lowest_degree(part: sp.Expr, fraction: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The same pair for a power of the part, if the fraction is a function of that power."""
    powers = {own: own.exp for own in fraction.atoms(sp.Pow) if own.base == _Y}
    if fraction.xreplace(dict.fromkeys(powers, sp.Dummy())).has(_Y) or not all(
        k.is_Integer for k in powers.values()
    ):
        return part, fraction
    unit = gcd(*powers.values()) * (-1 if max(powers.values(), default=0) < 0 else 1) or 1
    return part**unit, fraction.xreplace({own: _Y ** (k // unit) for own, k in powers.items()})


def _root(fraction: sp.Expr, value: sp.Expr, inside: sp.Expr, in_radicals: bool) -> sp.Expr | None:
    """The `_Y` at which a rational function has the value, on the branch through `inside`."""
    powers = (own.exp for own in fraction.atoms(sp.Pow) if own.base.has(_Y))
    is_low = all(k.is_Integer and abs(k) <= radicals.HIGHEST_DECOMPOSED_DEGREE for k in powers)
    if not is_low or any(own.has(_Y) for own in generators(fraction) - {_Y}):
        return None
    # The search for signs would take a user's real symbol to be positive.
    own = {
        x: sp.Dummy(x.name, real=True) for x in fraction.free_symbols - {_Y} if not x.is_positive
    }
    fraction, inside = tidy(fraction.xreplace(own)), inside.xreplace(own)
    above, below = (sp.Poly(side, _Y) for side in fraction.as_numer_denom())
    degree = max(above.degree(), below.degree())
    equation = [above.nth(k) - _LEVEL * below.nth(k) for k in range(degree + 1)]
    side = _side(fraction.diff(_Y) * below.as_expr(), inside) if 1 < degree <= 4 else 0
    if degree == 1:
        root = -equation[0] / equation[1]
    elif not in_radicals or not side or (below.degree() and degree > 2):
        return None
    elif below.degree():
        c, b, a = (side * x for x in equation)
        radical = sp.sqrt(shortened(sp.expand(b * b - 4 * a * c)))
        root = shortened((radical - b) / (2 * a) if a.is_nonzero else -2 * c / (radical + b))
    else:
        steps, level = Steps(for_print=True), side * (_LEVEL * below.nth(0) - above.nth(0))
        coefficients = [sp.S.Zero, *(side * x for x in equation[1:])]
        root = radicals.root(coefficients, q := sp.Dummy(real=True), steps, inside, is_level=False)
        root = Substitution({q: level, **dict(steps.steps)})(root)
    return root.xreplace({_LEVEL: value, **{twin: x for x, twin in own.items()}})


def _side(slope: sp.Expr, inside: sp.Expr) -> sp.Expr:
    """The sign of the slope at a point, as a formula if it depends on the parameters."""
    value = tidy(slope.xreplace({_Y: inside}))
    found = signs(value) - {0}
    return sp.S(min(found, default=0)) if len(found) < 2 else sp.sign(value)
