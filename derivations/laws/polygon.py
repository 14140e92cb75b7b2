"""A law whose survival function is a polygon, and then decays exponentially."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import sympy as sp

from ..symbolic.formulas import Formula
from ..symbolic.terms import Terms
from .law import LEVEL, Law
from .moments import X


class Polygon(Law):
    """A law whose survival function joins numeric `corners`, falling from a height of 1.

    Beyond the last corner it decays exponentially, with the mean excess `tail`.
    """

    _description = "law of given call prices"

    def __init__(self, corners: Sequence[tuple[sp.Expr, sp.Expr]], tail: sp.Expr) -> None:
        self._corners, self._tail = tuple(corners), tail
        super().__init__(Terms())

    def __repr__(self) -> str:
        return f"<{self._description}>"

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self._corners[0][0], sp.oo if self._tail else self._corners[-1][0]

    @property
    def _knots(self) -> list[float]:
        return [float(x) for x, _ in self._corners if x > 0]

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        low, middle, high = (sp.Rational(float(self.ppf(sp.Rational(k, 6)))) for k in (1, 3, 5))
        return middle, (high - low) / 2

    def _point_formula(self, name: str) -> Formula:
        """The cdf, survival function or density, each measured from a segment's lower value.

        Measured from the end at which it is least, a function has no cancellation.
        """
        cases, (end, height) = [], self._corners[-1]
        for (a, high), (b, low) in pairwise(self._corners):
            slope, past, short = (high - low) / (b - a), X - a, b - X
            sides = {
                "cdf": 1 - high + sp.Mul(slope, past, evaluate=False),
                "sf": low + sp.Mul(slope, short, evaluate=False),
                "pdf": slope,
            }
            cases.append((sides[name], b > X))
        if self._tail:
            rest = height * sp.exp((end - X) / self._tail)
            last = {"cdf": 1 - rest, "sf": rest, "pdf": rest / self._tail}[name]
        else:
            last = cases.pop()[0]
        return Formula((X,), sp.Piecewise(*cases, (last, True)))

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        cases = [
            (a + (level - 1 + high) * (b - a) / (high - low), 1 - level > low)
            for (a, high), (b, low) in pairwise(self._corners)
        ]
        end, height = self._corners[-1]
        last = end - self._tail * sp.log((1 - level) / height) if self._tail else end
        return Formula((LEVEL,), sp.Piecewise(*cases, (last, True)))

    def _mean_formula(self) -> sp.Expr:
        areas = ((b - a) * (high + low) / 2 for (a, high), (b, low) in pairwise(self._corners))
        return self._corners[0][0] + sp.Add(*areas) + self._corners[-1][1] * self._tail
