"""Archimedean families with two parameters, from Joe (1997)."""

import sympy as sp

from ...symbolic.let import power_of_two
from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..archimedean import Archimedean, if_one
from .joe import joe_tau

_FROM_ONE = sp.Interval(1, sp.oo)


class _TwoParameters(Archimedean):
    domain_above_two = None

    def __init__(self, theta: Rate | None = None, delta: Rate | None = None) -> None:
        super().__init__(theta=theta, delta=delta)


class Bb1(_TwoParameters):
    """The BB1 copula, with the generator `(t**-theta - 1)**delta`.

    Parameters
    ----------
    theta, delta : number, str or sympy.Expr, optional
        theta is positive, and delta at least 1. One that is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Bb1(2, 2).kendall_tau()
    3/4
    """

    title = "BB1 copula"
    domain = {"theta": POSITIVE, "delta": _FROM_ONE}

    def generator(self, t: sp.Expr, theta: sp.Expr, delta: sp.Expr) -> sp.Expr:
        return (t**-theta - 1) ** delta

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        theta, delta = parameters
        return sp.oo, if_one(delta, theta, 0)

    def closed_forms(self, theta: sp.Expr, delta: sp.Expr) -> dict[str, sp.Expr]:
        return {
            "kendall_tau": 1 - 2 / (delta * (theta + 2)),
            "lower_tail": power_of_two(-1 / (theta * delta)),
            "upper_tail": 2 - 2 ** (1 / delta),
        }


class Bb6(_TwoParameters):
    """The BB6 copula, with the generator `(-log(1 - (1 - t)**theta))**delta`.

    Parameters
    ----------
    theta, delta : number, str or sympy.Expr, optional
        Each is at least 1. One that is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Bb6(2, 2).upper_tail()
    2 - 2**(1/4)
    """

    title = "BB6 copula"
    domain = {"theta": _FROM_ONE, "delta": _FROM_ONE}

    def generator(self, t: sp.Expr, theta: sp.Expr, delta: sp.Expr) -> sp.Expr:
        return (-sp.log(1 - (1 - t) ** theta)) ** delta

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        theta, delta = parameters
        return if_one(delta, 1, sp.oo), if_one(theta * delta, 1, 0)

    def closed_forms(self, theta: sp.Expr, delta: sp.Expr) -> dict[str, sp.Expr]:
        return {
            "kendall_tau": 1 - (1 - joe_tau(theta)) / delta,
            "lower_tail": 0,
            "upper_tail": 2 - 2 ** (1 / (theta * delta)),
        }


class Bb7(_TwoParameters):
    """The BB7 copula, with the generator `(1 - (1 - t)**theta)**-delta - 1`.

    Parameters
    ----------
    theta, delta : number, str or sympy.Expr, optional
        theta is at least 1, and delta positive. One that is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Bb7(2, 1).lower_tail()
    1/2
    """

    title = "BB7 copula"
    domain = {"theta": _FROM_ONE, "delta": POSITIVE}

    def generator(self, t: sp.Expr, theta: sp.Expr, delta: sp.Expr) -> sp.Expr:
        return (1 - (1 - t) ** theta) ** -delta - 1

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        theta, delta = parameters
        return sp.oo, if_one(theta, delta, 0)

    def closed_forms(self, theta: sp.Expr, delta: sp.Expr) -> dict[str, sp.Expr]:
        if theta == 2:
            loss = sp.polygamma(0, delta + 2, evaluate=False) - sp.digamma(2)
        else:
            beta = sp.beta(delta + 2, 2 / theta - 1, evaluate=False)
            loss = 2 / (2 - theta) - 4 * beta / theta**2
        return {
            "kendall_tau": 1 - loss / delta,
            "lower_tail": power_of_two(-1 / delta),
            "upper_tail": 2 - 2 ** (1 / theta),
        }


class Bb8(_TwoParameters):
    """The BB8 copula, whose generator is Joe's at `delta t`, less its value at delta.

    Parameters
    ----------
    theta, delta : number, str or sympy.Expr, optional
        theta is at least 1, and delta above 0 and at most 1. One that is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Bb8(2, 1).upper_tail()
    2 - sqrt(2)
    """

    title = "BB8 copula"
    domain = {"theta": _FROM_ONE, "delta": sp.Interval.Lopen(0, 1)}

    def generator(self, t: sp.Expr, theta: sp.Expr, delta: sp.Expr) -> sp.Expr:
        return -sp.log((1 - (1 - delta * t) ** theta) / (1 - (1 - delta) ** theta))

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        theta, delta = parameters
        return 1, theta * delta * (1 - delta) ** (theta - 1) / (1 - (1 - delta) ** theta)

    def closed_forms(self, theta: sp.Expr, delta: sp.Expr) -> dict[str, sp.Expr]:
        upper = sp.Piecewise((2 - 2 ** (1 / theta), sp.Eq(delta, 1)), (0, True))
        return {"lower_tail": 0, "upper_tail": upper}
