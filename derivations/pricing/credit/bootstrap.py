"""A hazard curve from CDS quotes."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import exp, expm1

import numpy as np

from markopula.codegen.errors import ModelError

from ...laws.hazard_curve import HazardCurve
from ...numerics import rising_root
from ...symbolic.parsing import Rate
from ..discount import Curve, InterestLike, ZeroCurve
from .quotes import Quoted, QuoteLegs, Quotes, curve_for, read_quotes

# Each maturity that has been bootstrapped, with the hazard rate of the period that it ends.
Known = Sequence[tuple[float, float]]
# A hazard is sought up to this multiple of the spread plus the reciprocal of the maturity.
_HIGHEST_HAZARD = 10_000


def bootstrap(
    quotes: Quotes,
    *,
    rate: InterestLike,
    recovery: Rate,
    frequency: int | None = 4,
    accrual: bool = True,
) -> HazardCurve:
    """The piecewise-constant hazard rate that gives each maturity its CDS quote.

    Parameters
    ----------
    quotes : dict
        By maturity, a spread as a fraction a year, or an `Upfront`.
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    HazardCurve

    Examples
    --------
    >>> bootstrap({1: 0.01, 5: 0.02}, rate=0.03, recovery=0.4).hazards.round(4)
    array([0.0166, 0.0381])
    """
    swaps, known = read_quotes(quotes, recovery, frequency, accrual), list[tuple[float, float]]()
    curve = curve_for(rate, swaps[-1].maturity)
    for swap in swaps:
        excess = (
            _in_closed_form(swap, curve, known)
            if isinstance(curve, ZeroCurve)
            else _by_quadrature(swap, curve, known)
        )
        known.append((swap.maturity, _hazard(excess, swap)))
    return HazardCurve(*zip(*known, strict=True))


def _by_quadrature(swap: Quoted, curve: Curve, known: Known) -> Callable[[float], float]:
    """The swap's value less its upfront, as a function of the hazard after the `known` ones."""
    ends = [0.0, *(end for end, _ in known), swap.maturity]
    own = QuoteLegs(swap, curve, ends[1:-1])
    *spans, last = (np.clip(own.times, a, b) - a for a, b in pairwise(ends))
    spent = sum(hazard * span for (_, hazard), span in zip(known, spans, strict=True))
    return lambda hazard: own.excess(-np.expm1(-spent - hazard * last))


def _in_closed_form(swap: Quoted, curve: ZeroCurve, known: Known) -> Callable[[float], float]:
    """The function of `_by_quadrature` in closed form, for piecewise-constant forward rates."""
    ends, forwards = [end for end, _ in known], curve.forwards.tolist()
    cuts = sorted(
        {0.0, *ends, swap.maturity, *(float(t) for t in curve.knots if t < swap.maturity)}
    )
    weight, earlier, later = 1.0, -swap.upfront, []
    for start, end in pairwise(cuts):
        rate, period = forwards[bisect_right(curve.knots, start)], bisect_right(ends, start)
        part = _between(swap, rate, start, end)
        if period < len(known):
            earlier += weight * part(known[period][1])
            weight *= exp(-(rate + known[period][1]) * (end - start))
        else:
            later.append((part, rate, end - start))

    def excess(hazard: float) -> float:
        total, left = earlier, weight
        for part, rate, length in later:
            total, left = total + left * part(hazard), left * exp(-(rate + hazard) * length)
        return total

    return excess


def _between(swap: Quoted, rate: float, start: float, end: float) -> Callable[[float], float]:
    """The value at `start` of the payments up to `end`, as a function of a constant hazard."""
    _, _, spread, loss, dates, accrual = swap
    first, last = bisect_right(dates, start), bisect_right(dates, end)
    paid = [dates[first - 1] if first else 0.0, *dates[first:last]]
    # Each period: its length here, the time accrued before that, and the premium at its end.
    periods = [(b - max(a, start), max(start - a, 0), b - a) for a, b in pairwise(paid)]
    periods.append((end - max(paid[-1], start), max(start - paid[-1], 0), 0))

    def value(hazard: float) -> float:
        decay, total, weight, known = rate + hazard, 0.0, 1.0, -1.0
        accruing = spread * hazard * bool(accrual and dates)
        running = loss * hazard - (0 if dates else spread)
        for length, accrued, premium in periods:
            if abs(length - known) > 1e-15:
                known, (left, area, moment) = length, _decayed(decay, length)
            own = (running - accruing * accrued) * area - accruing * moment
            total += weight * (own - spread * premium * left)
            weight *= left
        return total

    return value


def _decayed(rate: float, t: float) -> tuple[float, float, float]:
    """`exp(-rate t)`, its integral from 0, and the integral of its product with the time."""
    x = rate * t
    left, mean = exp(-x), -expm1(-x) / x if x else 1.0
    moment = (mean - left) / x if abs(x) > 1e-3 else 1 / 2 - x * (1 / 3 - x * (1 / 8 - x / 30))
    return left, t * mean, t * t * moment


def _hazard(excess: Callable[[float], float], swap: Quoted) -> float:
    if (lowest := excess(0)) > 1e-14:
        raise ModelError(f"the quote for maturity {swap.maturity:g} implies a negative hazard")
    if lowest >= 0:
        return 0.0
    unit = swap.spread + 1 / swap.maturity
    guess, highest = 4 * swap.spread + 1e-6 * unit, _HIGHEST_HAZARD * unit

    def rising(hazard: float) -> float:
        return excess(hazard) if hazard else lowest

    if (hazard := rising_root(rising, guess, highest, xtol=1e-18 * unit)) is None:
        raise ModelError(
            f"no hazard reaches the quote for maturity {swap.maturity:g}; "
            "spreads are fractions a year"
        )
    return hazard
