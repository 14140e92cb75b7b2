"""Interest as the references take it: the logarithm of the discount factor is a broken line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from markopula.codegen.precision import mp

from .formula import number


class ZeroRates(NamedTuple):
    """A discount curve. Its `points` are times, each with its zero rate times that time."""

    points: Sequence[tuple[Any, Any]]

    @staticmethod
    def flat(rate: Any) -> ZeroRates:
        return ZeroRates([(mp.one, rate)])

    @staticmethod
    def of(rates: Sequence[tuple[sp.Expr, sp.Expr]]) -> ZeroRates:
        return ZeroRates([(number(t, {}).value, number(t * z, {}).value) for t, z in rates])

    @property
    def knots(self) -> list[Any]:
        return [t for t, _ in self.points[:-1]]

    def _line(self, t: Any) -> tuple[Any, Any, Any]:
        """The start, the height and the slope of the line's segment just after this time."""
        k = sum(knot <= t for knot in self.knots)
        (a, first), (b, second) = [(0, 0), *self.points][k : k + 2]
        return a, first, (second - first) / (b - a)

    def forward(self, t: Any) -> Any:
        return self._line(t)[2]

    def exponent(self, t: Any) -> Any:
        start, height, slope = self._line(t)
        return height + slope * (t - start)

    def seen_from(self, now: Any) -> ZeroRates:
        if not self.knots:
            return self
        times = [*(t for t in self.knots if t > now), max(now, self.knots[-1]) + 1]
        return ZeroRates([(t - now, self.exponent(t) - self.exponent(now)) for t in times])
