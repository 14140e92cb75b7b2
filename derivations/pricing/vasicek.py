"""The discount factors of Vasicek's short rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import sympy as sp

from markopula.codegen.storing import stored

from ..symbolic.algebra.cases import Change
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, NOT_NEGATIVE
from ..symbolic.terms import ClosedTerms
from .discount import DiscountFunction


@stored
class Vasicek(DiscountFunction):
    """The bond prices of `dr = speed (mean - r) dt + volatility dW`, to give as a `rate`.

    A contract is then priced as if the rate were independent of the defaults.

    Parameters
    ----------
    speed, mean, volatility, start : number, str or sympy.Expr
        The speed and the volatility are not negative.

    Returns
    -------
    callable
        From a time to its discount factor, which is a float if everything is a number.

    Examples
    --------
    >>> round(Vasicek(0.5, 0.05, 0.02, 0.03)(2), 6)
    0.928257
    >>> Vasicek(0, 0, "sigma", "r")(1)
    exp(-r + sigma**2/6)
    """

    def __init__(self, speed: Rate, mean: Rate, volatility: Rate, start: Rate) -> None:
        self._terms = ClosedTerms(
            speed=(speed, NOT_NEGATIVE),
            mean=(mean, ANY),
            volatility=(volatility, NOT_NEGATIVE),
            start=(start, ANY),
        )
        if not self._free:
            super().__init__(partial(_bond, *map(float, self._terms.values)))

    def __call__(self, t: Rate) -> float | sp.Expr:
        time = ClosedTerms(t=(t, NOT_NEGATIVE))["t"]
        return self.factor(time) if self._free or time.free_symbols else self._function(float(time))

    def __repr__(self) -> str:
        return f"Vasicek({self._terms})"

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._terms._free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._terms._conditions

    def _substituted(self, change: Change) -> Vasicek:
        return Vasicek(*self._terms._substituted(change).values)

    def factor(self, t: sp.Expr) -> sp.Expr:
        a, b, sigma, r = self._terms.values
        if a == 0:
            return sp.exp(sigma**2 * t**3 / 6 - r * t)
        duration = (1 - sp.exp(-a * t)) / a
        variance = sigma**2 * ((t - duration) / a**2 - duration**2 / (2 * a))
        return sp.exp(variance / 2 - b * t - (r - b) * duration)


vasicek = Vasicek


@stored
def _bond(a: float, b: float, sigma: float, r: float, t: float) -> float:
    """The price of a zero-coupon bond in Vasicek's model, where the rate's integral is normal.

    Kummer's function keeps the digits at a low speed.
    """
    from scipy.special import hyp1f1

    x = a * t
    spent = b * t + (r - b) * t * hyp1f1(1, 2, -x)
    if x < 1:
        share = (2 * hyp1f1(1, 4, -2 * x) - hyp1f1(1, 4, -x)) / 3
    else:
        share = (x + 2 * math.expm1(-x) - math.expm1(-2 * x) / 2) / x**3
    return math.exp(sigma**2 * t**3 * share / 2 - spent)
