"""Bounds on the law of a sum of two variables, over all copulas (Makarov 1981)."""

from collections.abc import Sequence

import sympy as sp

from markopula.codegen.errors import LimitError

from ..data.frames import shared_labels
from ..joint.integrals import Leg
from ..laws.classical import Symmetric
from ..laws.extremes import Lomax
from ..laws.reading import MarginLike, read_continuous
from ..laws.weibull import Weibull
from ..symbolic.balls.evaluation import Sealed
from ..symbolic.exact.binding import as_result
from ..symbolic.exact.supremum import Supremum
from ..symbolic.parsing import Rate, read_formula
from .sums import read_legs, read_level


def value_at_risk_bounds(
    margins: Sequence[MarginLike], level: Rate, weights: Sequence[Rate] = (1, 1)
) -> tuple[sp.Expr, sp.Expr]:
    """The best and the worst value at risk of a sum, over all copulas.

    Parameters
    ----------
    margins : sequence of two laws
    level : number, str or sympy.Expr
    weights : sequence of numbers, str or sympy.Expr

    Returns
    -------
    (best, worst)
        Closed forms, or exact suprema that `float` evaluates.

    Examples
    --------
    >>> import markopula as mk
    >>> value_at_risk_bounds([mk.laws.lomax(1)] * 2, "99/100")
    (99, 398)
    """
    (first, second), at, w = two_legs(margins, weights), read_level(level), _share()
    if closed := _closed(first, second, at):
        return as_result(closed[0]), as_result(closed[1])
    best = first.quantile(at * w) + second.quantile(at * (1 - w))
    worst = first.quantile((1 - at) * w, True) + second.quantile((1 - at) * (1 - w), True)
    return Supremum(Sealed(w, best)), -Supremum(Sealed(w, -worst))


def probability_bounds(
    margins: Sequence[MarginLike], x: Rate, weights: Sequence[Rate] = (1, 1)
) -> tuple[sp.Expr, sp.Expr]:
    """The least and the greatest probability that a sum is at most x, over all copulas.

    Parameters
    ----------
    margins : sequence of two laws
    x : number, str or sympy.Expr
    weights : sequence of numbers, str or sympy.Expr

    Returns
    -------
    (low, high)
        Exact suprema, which `float` evaluates.
    """
    (first, second), w = two_legs(margins, weights), _share()
    above, below = second.beyond(read_formula(x, "x") - first.quantile(w))[1]
    low, high = Supremum(Sealed(w, w - above)), -Supremum(Sealed(w, -w - below))
    return sp.Max(low, 0, evaluate=False), sp.Min(high, 1, evaluate=False)


def _share() -> sp.Dummy:
    return sp.Dummy("w", positive=True)


def two_legs(margins: Sequence[MarginLike], weights: Sequence[Rate]) -> list[Leg]:
    labels = shared_labels(margins, weights)
    if len(laws := read_continuous(margins, labels)) != 2:
        raise LimitError(f"these bounds are for two margins, and there are {len(laws)}")
    legs = read_legs(laws, weights, labels)
    if any(leg.weight == 0 for leg in legs):
        raise LimitError("with a weight of 0 the copula does not matter; use that one margin")
    return legs


def _closed(first: Leg, second: Leg, level: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """The best and the worst value at risk in closed form, or None if the margins have none.

    The extremes lie where the two quantile functions are equally steep, or at an end.
    """
    (a, v), (b, w) = first, second
    if isinstance(a, Symmetric) and isinstance(b, Symmetric):
        if a._standard != b._standard or first.width != second.width:
            return None
        centre = v * a._typical[0] + w * b._typical[0]
        best, worst = (centre + 2 * first.width * a._standard.ppf((level + k) / 2) for k in (0, 1))
        return best, worst
    if isinstance(a, Weibull) and isinstance(b, Weibull) and a.shape == b.shape == 1:
        power = sp.S.One
    elif isinstance(a, Lomax) and isinstance(b, Lomax) and a._tail_powers == b._tail_powers:
        power = a._tail_powers[1] / (a._tail_powers[1] + 1)
    else:
        return None
    if not (first.is_long and second.is_long):
        return None
    ratio = (first.width / second.width) ** power
    tails = (1 - level) * ratio / (1 + ratio), (1 - level) / (1 + ratio)
    best = sp.Max(first.width, second.width) * v * a.ppf(level) / first.width
    return best, v * a._formula("isf")(tails[0]) + w * b._formula("isf")(tails[1])
