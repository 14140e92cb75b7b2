"""The integrals of a pair's law: the tails of a weighted sum, and the means of payoffs.

Each integrand is the probability of a quadrant, or a conditional one, and so nothing cancels.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from ..copulas.copula import Copula
from ..laws.backed import Level, level_of, of_law
from ..laws.law import Law
from ..symbolic.exact.integrals import from_end, over_levels, over_line
from .backed import of_copula

# A function that gives a quadrant's probability, from whether each variable lies above its point,
# and the probability of each of those two events.
Quadrant = Callable[[tuple[bool, ...], Level, Level], sp.Expr]


class Leg(NamedTuple):
    """A multiple of a variable. The weight has a known sign."""

    law: Law
    weight: sp.Expr

    @property
    def is_long(self) -> bool:
        return bool(self.weight.is_positive)

    @property
    def tail_power(self) -> sp.Expr:
        """The order from which the moments of the leg's upper tail are infinite."""
        return self.law._tail_powers[self.is_long]

    @property
    def width(self) -> sp.Expr:
        return abs(self.weight) * self.law._typical[1]

    def beyond(self, x: sp.Expr, above: bool = True) -> tuple[bool, Level]:
        """The event that the leg is above x, or below: the variable's side, and its chance."""
        side = above == self.is_long
        return side, level_of(self.law, x / self.weight, side)

    def quantile(self, level: sp.Expr, upper: bool = False) -> sp.Expr:
        return self.weight * of_law(self.law, "ppf" if upper != self.is_long else "isf", level)


def quadrant_of(copula: Copula) -> Quadrant:
    return lambda sides, u, v: of_copula(copula._turned(sides), (), u, v)


def both(quadrant: Quadrant, *events: tuple[bool, Level]) -> tuple[sp.Expr, sp.Expr]:
    """The probability of an event of each variable, and Frechet's bound on it."""
    sides, (u, v) = zip(*events, strict=True)
    return quadrant(sides, u, v), sp.Min(u.p, v.p, evaluate=False)


def sum_tail(copula: Copula, legs: Sequence[Leg], x: sp.Expr, above: bool) -> sp.Expr:
    """The probability that the sum lies above x, or not, by conditioning on one variable."""
    u = sp.Dummy("u", positive=True)
    given = min((0, 1), key=lambda k: legs[k].law._formula("ppf").result.has(sp.Lambda))
    own, other = legs[given], legs[1 - given]
    side, level = other.beyond(x - own.weight * of_law(own.law, "ppf", u), above)
    order = -1 if given else 1
    turned = copula._turned((False, side)[::order])
    return over_levels(of_copula(turned, (given,), *(Level(u, 1 - u), level)[::order]), u)


def sum_excess(quadrant: Quadrant, legs: Sequence[Leg], strike: sp.Expr) -> sp.Expr:
    """The mean of `max(A + B - strike, 0)`, the integral of `P(A > y, B > strike - y)` over y."""
    ends = [not leg.is_long and leg.law.support[0].is_finite for leg in legs]
    k = int(bool(ends[1] and not ends[0]))
    (law, weight), low = legs[k], legs[k].law.support[0]
    x = sp.Dummy("x", **{"positive" if ends[k] and low == 0 else "real": True})
    events = legs[k].beyond(weight * x), legs[1 - k].beyond(strike - weight * x)
    value, bound = both(quadrant, *events[:: -1 if k else 1])
    if ends[k]:
        return abs(weight) * from_end(value, x, bound, low, law._typical[0] - low)
    width = (legs[0].width + legs[1].width) / abs(weight)
    return abs(weight) * over_line(value, x, bound, law._typical[0], width)


def extreme_excess(
    quadrant: Quadrant, legs: Sequence[Leg], strikes: Sequence[sp.Expr], is_best: bool
) -> sp.Expr:
    """The mean of the greater, or the lesser, of `max(A - strike, 0)` and the same for B."""
    x = sp.Dummy("x", positive=True)
    first, second = (leg.beyond(strike + x) for leg, strike in zip(legs, strikes, strict=True))
    if is_best:
        rest = both(quadrant, legs[0].beyond(strikes[0] + x, above=False), second)[0]
        value, bound = first[1].p + rest, first[1].p + second[1].p
    else:
        value, bound = both(quadrant, first, second)
    return from_end(value, x, bound, sp.S.Zero, legs[0].width + legs[1].width)
