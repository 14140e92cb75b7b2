"""The square-root process with jumps, and its transform (Duffie and Garleanu 2001)."""

from __future__ import annotations

from collections.abc import Mapping
from math import comb, factorial
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError
from markopula.codegen.storing import stored

from ...released import migrated
from ...symbolic.algebra.cases import Change
from ...symbolic.exact.special_functions import LogRatio
from ...symbolic.formulas import Argument, exact
from ...symbolic.parsing import Rate
from ...symbolic.ranges import NOT_NEGATIVE, POSITIVE
from ...symbolic.steps import Steps
from ...symbolic.terms import Terms


@stored
class Cir:
    """A factor with `dX = speed (mean - X) dt + sigma sqrt(X) dW + dJ`, for `affine`.

    Parameters
    ----------
    start : number, str or sympy.Expr
        Its level at time 0.
    speed : number, str or sympy.Expr
        Of the reversion to the mean. It is positive.
    mean, sigma : number, str or sympy.Expr
        Not negative. They need not meet Feller's condition.
    jump_rate, jump_mean : number, str or sympy.Expr
        J jumps upwards at this rate, by exponential amounts with this mean.

    Returns
    -------
    Cir

    Examples
    --------
    >>> round(float(Cir(0.03, 0.5, 0.04, 0.2).transform(5)), 6)
    0.839013
    """

    def __init__(
        self,
        start: Rate,
        speed: Rate,
        mean: Rate,
        sigma: Rate,
        jump_rate: Rate = 0,
        jump_mean: Rate = 0,
    ) -> None:
        self._terms = Terms(
            start=(start, NOT_NEGATIVE),
            speed=(speed, POSITIVE),
            mean=(mean, NOT_NEGATIVE),
            sigma=(sigma, NOT_NEGATIVE),
            jump_rate=(jump_rate, NOT_NEGATIVE),
            jump_mean=(jump_mean, NOT_NEGATIVE),
        )

    def __repr__(self) -> str:
        return f"cir({self._terms})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(self, state))

    def transform(self, t: Argument, q: Argument = 1, w: Argument = 0) -> sp.Expr:
        """The expectation of `exp(-q I - w X(t))`, where I is the integral of X from 0 to t.

        Parameters
        ----------
        t, q, w : number, str or sympy.Expr
            Finite, and not negative.

        Returns
        -------
        sympy.Expr
        """
        if any(x.is_extended_negative or x.is_infinite for x in map(exact, (t, q, w))):
            raise ArgumentError("t, q and w must be finite, and not negative")
        steps, arguments = Steps(), sp.symbols("t q w", positive=True, cls=sp.Dummy)
        span = Span(self, steps, *arguments)
        result = sp.exp(-span.constant - span.slope * self._terms["start"])
        return steps.formula(arguments, result)(t, q, w)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._terms._free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._terms._conditions

    def _substituted(self, change: Change) -> Cir:
        return Cir(*self._terms._substituted(change).values)


cir = Cir


class Span:
    """A factor's transform over a time t, which is `exp(-constant - slope x)` from the level x.

    With `s = sigma**2 / 2`, these are A and B in the Riccati equations `B' = q - speed B - s B**2`
    and `A' = speed mean B + jump_rate jump_mean B / (1 + jump_mean B)`, from B = w and A = 0.
    """

    def __init__(self, factor: Cir, steps: Steps, t: sp.Expr, q: sp.Expr, w: sp.Expr) -> None:
        _, speed, mean, sigma, rate, size = factor._terms.values
        name, s = steps.name, sigma**2 / 2
        g = name("g", sp.sqrt(speed**2 + 4 * s * q))
        limit = name("b", 2 * q / (g + speed))
        decay, h = name("e", sp.exp(-g * t)), name("h", (1 - sp.exp(-g * t)) / g)
        y = name("y", (w - limit) * h)
        below = 1 + s * y
        self.slope = name("B", (q * h + w * (decay + s * limit * h)) / below)
        constant = speed * mean * (limit * t + (sp.log(below) / s if s != 0 else y))
        self._name, self._scale, self._rise = name, s * h / below, decay / below**2
        self._drift, self._jumps = speed * mean * h / below, (sp.S.Zero,) * 3
        if rate * size != 0:
            c = 1 + size * limit
            d, first = name("d", c * s - size * g), 1 + size * w
            constant += rate * size / c * (limit * t + y / first * LogRatio(0, d * y / first))
            last = first + d * y
            self._jumps = rate * size * h / (first * last), size / first, (size + d * h) / last
        self.constant = name("A", constant)
        self._moments = [[sp.S.One]]

    def _cumulant(self, order: int) -> tuple[sp.Expr, sp.Expr]:
        """The derivatives of A and B of this order in w, up to their signs."""
        weight, first, last = self._jumps
        power, count = self._scale ** (order - 1), factorial(order - 1)
        jumps = weight * sp.Add(*(first**k * last ** (order - 1 - k) for k in range(order)))
        return (
            self._name("alpha", count * (self._drift * power + jumps)),
            self._name("beta", order * count * power * self._rise),
        )

    def moment(self, order: int) -> list[sp.Expr]:
        """The polynomial in x by which a further `X(t)**order` multiplies the transform."""
        while (n := len(self._moments)) <= order:
            found = [sp.S.Zero] * (n + 1)
            for j in range(1, n + 1):
                for shift, cumulant in enumerate(self._cumulant(j)):
                    for power, earlier in enumerate(self._moments[n - j]):
                        found[power + shift] += comb(n - 1, j - 1) * cumulant * earlier
            self._moments.append([self._name("M", x) for x in found])
        return self._moments[order]
