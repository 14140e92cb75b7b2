"""The close-out of a swap with counterparty risk under a discount curve, in floats."""

from functools import cache
from typing import cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array

from ...numerics import rising_root
from ..discount import Curve
from ..quadrature import Amounts, in_floats, legs_for, over_time

# The integrand is scaled by this, to tighten the tolerance at the option's kink.
_SCALE = 1e3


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
