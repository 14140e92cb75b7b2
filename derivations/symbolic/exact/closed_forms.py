"""The usual form of a sum of logarithms and dilogarithms."""

import sympy as sp

from ..algebra.cases import Region, cases_of, folded
from ..algebra.length import length
from ..algebra.normal_forms import generators, with_powers
from ..algebra.shortening import as_short_fraction
from ..balls.evaluation import is_costly, nesting
from .binding import as_result
from .special_functions import polylog

_LONGEST_TO_SHORTEN = 300


def finished(value: sp.Expr) -> sp.Expr:
    """A formula that is made of integrals, in its usual form in each case where they are closed."""
    cases, earlier = [], sp.false
    for x, rule in cases_of(folded(value)):
        if rule is sp.true or Region().where_holds(rule & ~earlier):
            cases.append((x if is_costly(x) else _tidied(x), rule))
            earlier |= rule
    value = sp.Piecewise(*cases)
    return value if nesting(value) == 1 else as_result(value)


def _tidied(value: sp.Expr) -> sp.Expr:
    """The value with a factored coefficient for each product of functions, and few dilogarithms."""
    value = with_powers(
        value.xreplace({x: _in_usual_range(x.args[1]) for x in value.atoms(polylog)})
    )
    functions = [
        x
        for x in sp.ordered(generators(value))
        if isinstance(x, sp.log | sp.atan | polylog) or x is sp.pi
    ]
    names = {x: sp.Dummy() for x in functions}
    if (
        not (plain := value.xreplace(names)).is_polynomial(*names.values())
        or length(value) > _LONGEST_TO_SHORTEN
    ):
        return value
    constant, rest = plain.as_independent(*names.values(), as_Add=False)
    terms = sp.Poly(rest, *names.values()).terms() if names else [((), rest)]
    products = (
        as_short_fraction(constant * c)
        * sp.Mul(*(x**k for x, k in zip(functions, powers, strict=True)))
        for powers, c in terms
    )
    return sp.Add(*products)


def _in_usual_range(z: sp.Expr) -> sp.Expr:
    """The dilogarithm of a fraction by that of one in [1/2, 1), after Landen and Euler."""
    if not z.is_Rational or z >= sp.S.Half:
        return polylog(2, z)
    log, other = (sp.expand_log(sp.log(abs(x)), factor=True) for x in (z, 1 - z))
    if z < 0:
        return -_in_usual_range(z / (z - 1)) - other**2 / 2
    return sp.pi**2 / 6 - log * other - polylog(2, 1 - z)
