"""Tawn's copula."""

import sympy as sp

from ...symbolic.let import power
from ...symbolic.parsing import Rate
from ..extreme_value import ExtremeValue


class Tawn(ExtremeValue):
    """The Tawn copula, or asymmetric logistic model (Tawn 1988).

    Parameters
    ----------
    psi1, psi2 : number, str or sympy.Expr, optional
        The shares of u and of v that follow a Gumbel copula, above 0 and at most 1.
    theta : number, str or sympy.Expr, optional
        That copula's parameter, at least 1. One that is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Tawn(1, 1, 2).upper_tail()
    2 - sqrt(2)
    """

    title = "Tawn copula"
    domain = {
        "psi1": sp.Interval.Lopen(0, 1),
        "psi2": sp.Interval.Lopen(0, 1),
        "theta": sp.Interval(1, sp.oo),
    }

    def __init__(
        self, psi1: Rate | None = None, psi2: Rate | None = None, theta: Rate | None = None
    ) -> None:
        super().__init__(psi1=psi1, psi2=psi2, theta=theta)

    def pickands(self, t: sp.Expr, psi1: sp.Expr, psi2: sp.Expr, theta: sp.Expr) -> sp.Expr:
        norm = (power(psi1 * (1 - t), theta) + power(psi2 * t, theta)) ** (1 / theta)
        return (1 - psi1) * (1 - t) + (1 - psi2) * t + norm

    def partials(
        self, t: sp.Expr, psi1: sp.Expr, psi2: sp.Expr, theta: sp.Expr
    ) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        a, b = psi1 * (1 - t), psi2 * t
        total = power(a, theta) + power(b, theta)
        first, second = (power(x, theta - 1) * total ** (1 / theta - 1) for x in (a, b))
        bend = (theta - 1) * psi1 * psi2 * first * second / total ** (1 / theta)
        return 1 - psi1 + psi1 * first, 1 - psi2 + psi2 * second, bend

    def _knee(self, *parameters: sp.Expr) -> sp.Expr:
        return parameters[0] / (parameters[0] + parameters[1])
