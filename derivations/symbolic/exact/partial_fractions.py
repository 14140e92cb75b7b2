"""The integral of a rational function, by partial fractions over its real factors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import sympy as sp

from ..algebra.cases import NoResultError
from ..algebra.normal_forms import in_lowest_terms

_HIGHEST_DEGREE, _MOST_TERMS = 80, 200
Key = TypeVar("Key")
_ROOT = sp.Dummy("r")


class Pole(NamedTuple):
    """The fraction `(even (x - centre) + odd) / ((x - centre)**2 - square)`.

    If the square is 0, so is `odd`, and the fraction is `even / (x - centre)`.
    """

    centre: sp.Expr
    square: sp.Expr
    even: sp.Expr
    odd: sp.Expr


def normal(value: sp.Expr) -> sp.Expr:
    """A rational function in lowest terms and factored. If that is too long, there is no result."""
    if (found := in_lowest_terms(value, _MOST_TERMS)) is None:
        raise NoResultError
    return found


def factors(
    value: sp.Expr, factored: Callable[[sp.Expr], sp.Expr] = normal
) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The base and the exponent of each irreducible factor."""
    return (x.args if x.is_Pow else (x, sp.S.One) for x in sp.Mul.make_args(factored(value)))


def coefficients(polynomial: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The coefficients in x, from the constant upwards."""
    found = by_powers(polynomial, x)
    if min(found) < 0 or max(found) > _HIGHEST_DEGREE:
        raise NoResultError
    return [found.get(k, sp.S.Zero) for k in range(max(found) + 1)]


def by_powers(value: sp.Expr, x: sp.Symbol) -> dict[int, sp.Expr]:
    """The coefficient of each whole power of x, for a sum of such powers however high."""
    if value == x or not value.has(x):
        return {1: sp.S.One} if value == x else {0: value}
    if value.is_Pow and value.exp.is_Integer and len(own := by_powers(value.base, x)) == 1:
        return {k * int(value.exp): c**value.exp for k, c in own.items()}
    if value.is_Add:
        return gathered(pair for part in value.args for pair in by_powers(part, x).items())
    if not (value.is_Mul or (value.is_Pow and value.exp in range(_HIGHEST_DEGREE))):
        raise NoResultError
    found = {0: sp.S.One}
    for part in value.args if value.is_Mul else [value.base] * int(value.exp):
        own = by_powers(part, x)
        found = gathered((j + k, c * d) for j, c in found.items() for k, d in own.items())
    return found


def gathered(terms: Iterable[tuple[Key, sp.Expr]], most: int = _MOST_TERMS) -> dict[Key, sp.Expr]:
    """The sum of the terms that share each key. With more keys than `most` there is no result."""
    found = defaultdict[Key, list[sp.Expr]](list)
    for key, term in terms:
        found[key].append(term)
    if len(found) > most:
        raise NoResultError
    return {key: sp.Add(*own) for key, own in found.items()}


def taylor(value: sp.Expr, x: sp.Symbol, centre: sp.Expr, count: int) -> list[sp.Expr]:
    """The first coefficients of the Taylor series."""
    found = []
    for k in range(count):
        value = normal(value.diff(x) / k) if k else value
        found.append(normal(value.xreplace({x: centre})))
    return found


def _by_division(fraction: sp.Expr, x: sp.Symbol, centre: sp.Expr, count: int) -> list[sp.Expr]:
    """As `taylor`, for a rational function, which is quicker to divide than to differentiate."""
    found = [normal(fraction.xreplace({x: centre}))]
    for _ in range(count - 1):
        fraction = normal((fraction - found[-1]) / (x - centre))
        found.append(normal(fraction.xreplace({x: centre})))
    return found


def reduced(fraction: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, list[Pole]]:
    """Write a rational function as the derivative of another, and a sum of simple poles."""
    whole, poles, integral, taken = normal(fraction), [], [], []
    for base, power in ((y, k) for y, k in factors(whole) if y.has(x) and k.is_negative):
        if not power.is_Integer or len(own := coefficients(base, x)) > 3:
            raise NoResultError
        order, centre = int(-power), normal(-own[-2] / own[-1] / (len(own) - 1))
        square = normal(centre**2 - own[0] / own[2]) if own[2:] else sp.S.Zero
        # A quadratic has the roots `centre + r` and `centre - r`, where r squared is the square.
        root = centre + _ROOT if own[2:] else centre
        other = (x - centre + _ROOT) ** order if own[2:] else 1
        regular = normal(whole * base**order) / (own[-1] ** order * other)
        *higher, simple = _by_division(regular, x, root, order)
        terms = (c * (x - root) ** k / k for k, c in enumerate(higher, 1 - order))
        integral.append(_over_roots(sp.Add(*terms), square))
        poles.append(Pole(centre, square, *(_over_roots(simple * k, square) for k in (1, _ROOT))))
        taken += [integral[-1].diff(x), _fraction(poles[-1], x)]
    polynomial = coefficients(normal(whole - sp.Add(*taken)), x)
    integral += (c * x**k / k for k, c in enumerate(polynomial, 1))
    return sp.Add(*integral), [pole for pole in poles if pole.even != 0 or pole.odd != 0]


def _fraction(pole: Pole, x: sp.Symbol) -> sp.Expr:
    return (pole.even * (x - pole.centre) + pole.odd) / ((x - pole.centre) ** 2 - pole.square)


def _over_roots(value: sp.Expr, square: sp.Expr) -> sp.Expr:
    """The sum of a formula in `_ROOT` over the distinct square roots of `square`."""
    if square == 0:
        return value.xreplace({_ROOT: sp.S.Zero})
    even = sp.fraction(normal(value + value.xreplace({_ROOT: -_ROOT})))
    powers = (by_powers(side, _ROOT).items() for side in even)
    above, below = (sp.Add(*(c * square ** (k // 2) for k, c in own)) for own in powers)
    return normal(above / below)
