"""Discount factors under the short rate of Vasicek (1977)."""

import math
from collections.abc import Callable
from functools import partial

from markopula.codegen.errors import ModelError

from ..symbolic.parsing import real_number


def vasicek(speed: float, mean: float, volatility: float, start: float) -> Callable[[float], float]:
    """The bond prices of `dr = speed (mean - r) dt + volatility dW`, to give as a `rate`.

    A contract is then priced as if the rate were independent of the defaults.

    Parameters
    ----------
    speed, mean, volatility, start : float
        The speed and the volatility are not negative.

    Returns
    -------
    callable
        From a time to its discount factor.

    Examples
    --------
    >>> round(vasicek(0.5, 0.05, 0.02, 0.03)(2), 6)
    0.928257
    """
    given = {"speed": speed, "mean": mean, "volatility": volatility, "start": start}
    a, b, sigma, r = (real_number(value, name) for name, value in given.items())
    if min(a, sigma) < 0:
        raise ModelError("the speed and the volatility must not be negative")
    return partial(_bond, a, b, sigma, r)


def _bond(a: float, b: float, sigma: float, r: float, t: float) -> float:
    """The integral of the rate is normal. Kummer's function keeps the digits at a low speed."""
    from scipy.special import hyp1f1

    x = a * t
    spent = b * t + (r - b) * t * hyp1f1(1, 2, -x)
    if x < 1:
        share = (2 * hyp1f1(1, 4, -2 * x) - hyp1f1(1, 4, -x)) / 3
    else:
        share = (x + 2 * math.expm1(-x) - math.expm1(-2 * x) / 2) / x**3
    return math.exp(sigma**2 * t**3 * share / 2 - spent)
