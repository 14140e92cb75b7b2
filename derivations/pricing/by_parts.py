"""Payments on any count as exact integrals over time, after an integration by parts."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import sympy as sp

from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.formulas import Formula
from .discount import Interest, discount_factor, forward_rate
from .valuer import ByCount

_T = sp.Dummy("t", positive=True)


class InIntegrals:
    """A `Valuer` for free parameters, which states the integrals that `InFloats` works out.

    `mean(amounts, t)` is the expected amount at time t.
    """

    def __init__(
        self,
        mean: Callable[[ByCount, sp.Expr], sp.Expr],
        interest: Interest,
        dates: Sequence[sp.Expr],
    ) -> None:
        self._mean, self._interest, self._dates = cache(mean), interest, dates

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        if date.is_zero or date.is_infinite:
            return self._mean(tuple(amounts), date)
        return Formula((_T,), self._mean(tuple(amounts), _T))(date)

    def on_dates(self, amounts: ByCount) -> sp.Expr:
        return sp.Add(*((b - a) * self._paid(amounts, b) for a, b in pairwise(self._dates)))

    def continuous(self, amounts: ByCount) -> sp.Expr:
        return self._integral(amounts, lambda _: sp.S.One)

    def increments(self, amounts: ByCount) -> sp.Expr:
        first, *_, last = self._dates
        within = self._integral(amounts, lambda t: forward_rate(self._interest, t))
        return self._paid(amounts, last) - self.expected(amounts, first) + within

    def premiums(self, amounts: ByCount) -> sp.Expr:
        """All periods but the first are equally long."""
        first, step = self._dates[1], self._dates[-1] - self._dates[-2]

        def weight(t: sp.Expr) -> sp.Expr:
            shifted = t + step - first
            elapsed = shifted - step * sp.floor(shifted / step)
            elapsed = elapsed if first == step else sp.Piecewise((t, t < first), (elapsed, True))
            return 1 - forward_rate(self._interest, t) * elapsed

        return self._integral(amounts, weight)

    def _paid(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        return discount_factor(self._interest, date) * self.expected(amounts, date)

    def _integral(self, amounts: ByCount, weight: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        t, (first, *_, last) = sp.Dummy("t", positive=True), self._dates
        value = weight(t) * self._paid(amounts, t)
        return Quadrature(sp.Lambda(t, value), first, last) if value != 0 else value
