"""The expansion of an integral, from the integrals of its integrand's terms."""

import random
from collections.abc import Callable

import sympy as sp

from markopula.codegen.errors import MarkopulaError

from ..algebra.cases import NoResultError, Region, by_cases, cases_of
from ..balls.evaluation import evaluate
from ..expansion import Expander, Expansion

# The expansion is held against the integral at these values of the small variable.
_NEAR, _NEARER = sp.Rational(1, 2**7), sp.Rational(1, 2**12)
_MOST_TRIALS = 200


def by_terms(
    expander: Expander,
    whole: sp.Expr,
    function: sp.Lambda,
    ends: tuple[sp.Expr, sp.Expr],
    integral: Callable[[sp.Expr], sp.Expr],
) -> Expansion:
    """Expand the integral `whole` of a function. `integral` integrates a term between the ends.

    A term that dies away faster at some points than at others leaves a boundary layer. Then only
    the limit is known, with a rest that is taken to vanish more slowly than any power.
    """
    (t,), found = function.variables, list[Expansion]()
    inside = expander.region.between(t, *ends)

    def compute(value: sp.Expr, region: Region) -> sp.Expr:
        found.append(Expander(expander.x, region, expander.order).of(value))
        return sp.Symbol(str(len(found) - 1))

    numbered = by_cases(compute, function.expr, inside, lambda _: sp.nan)
    cases = cases_of(numbered)
    if any(k is sp.nan for k, rule in cases):
        raise NoResultError
    parts = [(found[int(k.name)], rule) for k, rule in cases]
    scales = {scale for own, _ in parts for scale in own.terms}
    rest = {scale for own, _ in parts for scale in own.rest}
    if layers := {scale for scale in scales | rest if expander.written({scale: 1}).has(t)}:
        scales, rest = (
            scales - layers,
            {*(rest - layers), *expander.of(1 / sp.log(expander.x)).terms},
        )
    terms = {
        s: integral(sp.Piecewise(*((own.terms.get(s, 0), rule) for own, rule in parts)))
        for s in scales
    }
    result = expander.plus(Expansion({s: c for s, c in terms.items() if c != 0}, frozenset(rest)))
    _confirm(expander, whole, result)
    return result


def _confirm(expander: Expander, whole: sp.Expr, result: Expansion) -> None:
    """Give up unless the integral's values approach the expansion as fast as it claims.

    Terms may be integrated only if they converge evenly, which is not proved here.
    """
    gap = whole - expander.written(result.terms)
    bound = sp.Add(*(abs(expander.written({scale: 1})) for scale in result.rest))
    point = _some_point(gap.free_symbols - {expander.x}, expander.region)
    try:
        near, nearer = (
            abs(evaluate(gap / (bound or 1), 2, point | {expander.x: x}, floor=-22))
            for x in (_NEAR, _NEARER)
        )
    except MarkopulaError:
        raise NoResultError from None
    if nearer > 1.25 * near + 2.0**-20:
        raise NoResultError


def _some_point(symbols: set[sp.Symbol], region: Region) -> dict[sp.Symbol, sp.Expr]:
    draw = random.Random(0)
    for _ in range(_MOST_TRIALS):
        point = {
            x: sp.Rational(draw.randrange(1, 40), 13) * draw.choice([1, 1, -1])
            for x in sp.ordered(symbols)
        }
        if (
            all(y > 0 for x, y in point.items() if x.is_positive)
            and not region.substituted(point).is_empty
        ):
            return point
    raise NoResultError
