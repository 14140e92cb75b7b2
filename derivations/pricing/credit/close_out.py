"""The close-out of a swap with counterparty risk, in floats."""

from collections.abc import Callable
from functools import cache
from typing import cast

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev

from markopula.codegen.arrays import Array

from ...numerics import rising_root
from ..discount import Curve
from ..quadrature import Amounts, in_floats, legs_for, over_time

# The integrand is scaled by this, to tighten the tolerance at the option's kink.
_SCALE = 1e3
_MOST_STEPS = 20


class CloseOut:
    """The close-out options and the fair spread of a swap, by quadrature under a discount curve.

    `alive` is the probability that all are alive, and `protection` and `premium` are the legs. Each
    is an undiscounted formula in the time `END` since the contract's start. `is_late` says that the
    protection is paid at maturity.
    """

    def __init__(
        self,
        curve: Curve,
        start: float,
        end: float,
        alive: sp.Expr,
        protection: sp.Expr,
        premium: sp.Expr,
        is_late: bool,
    ) -> None:
        @cache
        def legs(now: float) -> tuple[float, float]:
            """The protection and premium legs of a contract that is made at the time `now`."""
            if now >= end:
                return 0, 0
            if is_late:
                factors = curve.factors(np.array([now, end]))
                paid = float(over_time(protection)(np.array(end - now))) * factors[1] / factors[0]
            else:
                paid = in_floats(protection, curve, now, end)
            return paid, in_floats(premium, curve, now, end)

        self._curve, self._dates, self._legs = curve, np.array([start, end]), legs
        self._alive = over_time(alive)

    def _integral(self, spread: float, gains: float, losses: float) -> float:
        """The discounted integral of the contract's value while all are alive.

        The value is multiplied by `gains` where it is positive, and by `losses` elsewhere.
        """

        def weighted(times: Array) -> Array:
            value = np.array(list(map(self._legs, times.tolist()))) @ [1, -spread]
            alive = self._alive(times - self._dates[0])
            return np.asarray(_SCALE * alive * value * np.where(value > 0, gains, losses))[:, None]

        legs, found = legs_for(self._curve, self._dates, weighted)
        return legs.continuous(Amounts(*(x[:, 0] for x in found))) / _SCALE

    def option(self, side: int, spread: float) -> float:
        """The buyer's (`side` 1) or seller's (-1) close-out option, for a default rate of 1."""
        return self._integral(spread, max(side, 0), min(side, 0))

    def fair_spread(self, buyer: float, seller: float) -> float:
        protection, premium = self._legs(float(self._dates[0]))

        def cost(spread: float) -> float:
            return spread * premium - protection - self._integral(spread, buyer, seller)

        return cast(float, rising_root(cost, 2 * protection / premium, xtol=1e-18, rtol=1e-11))


def spread_by_series(
    legs: Callable[[Array], Array], decay: float, buyer: float, seller: float, degree: int
) -> float:
    """The fair spread at a constant rate, to the digits of doubles, by Newton's method.

    `legs` gives a row for each leg, at shares of the whole time that are left to maturity. The
    discounted probability that all are alive falls at the rate `decay`, and all rates count for the
    whole time. Chebyshev series of the legs give the points where the value changes sign.
    """
    left = (1 + np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    found = legs(np.append(1, left))
    (protection, premium), weighted = found[:, 0], found[:, 1:] * np.exp(decay * (left - 1))
    paid, due = (Chebyshev.fit(left, x, degree, [0, 1]) for x in weighted)
    spread, totals = protection / premium, (paid.integ(), due.integ())
    for _ in range(_MOST_STEPS):
        roots = (paid - spread * due).roots()
        cuts = np.sort([0, 1, *(x.real for x in roots if not x.imag and 0 < x.real < 1)])
        gains, costs = (np.diff(x(cuts)) for x in totals)
        rates = np.where(gains > spread * costs, buyer, seller)
        before, spread = spread, (protection + rates @ gains) / (premium + rates @ costs)
        # The error of a step is about the square of that before.
        if abs(spread - before) <= 1e-9 * abs(spread):
            return float(spread)
    return np.nan
