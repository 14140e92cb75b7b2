"""A hazard rate that is constant between dates."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering

from ..data.frames import matched, shared_labels
from ..symbolic.algebra.cases import Change
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, is_list, positive_numbers, read_formula
from ..symbolic.printing import display, plain
from ..symbolic.ranges import NOT_NEGATIVE, Ranges
from .backed import TAILS
from .kernel import HazardKernel, LawKernel
from .law import LEVEL, TIME
from .lifetime import Lifetime

_SPENT = sp.Dummy("H", positive=True)


class _Piece(NamedTuple):
    start: sp.Expr
    end: sp.Expr
    hazard: sp.Expr
    # The cumulative hazard at its start.
    before: sp.Expr


class HazardCurve(Lifetime):
    """A hazard rate that is `hazards[k]` until `times[k]`, and keeps its last value after that.

    Parameters
    ----------
    times : sequence of numbers
        Positive and increasing.
    hazards : sequence of numbers, str or sympy.Expr
        One for each time, and not negative. A name is a positive parameter.

    Returns
    -------
    Law

    Examples
    --------
    >>> HazardCurve([1, 5], [0.01, 0.03]).sf(2)
    exp(-1/25)
    """

    _description = "law of a piecewise-constant hazard rate"
    _prints_quantile = True

    def __init__(self, times: Sequence[Rate], hazards: Sequence[Rate]) -> None:
        if labels := shared_labels(times):
            hazards = matched(hazards, labels, "hazards")
        self.times = positive_numbers(list(times) if isinstance(times, Mapping) else times, "times")
        given = list(hazards) if is_list(hazards) else []
        read = [read_formula(x, "a hazard") for x in given if isinstance(x, str | sp.Expr)]
        if any(x.free_symbols for x in read):
            self.hazards = np.array([read_formula(x, "a hazard") for x in given], dtype=object)
            self._check()
        else:
            self.hazards = positive_numbers(given or hazards, "hazards", zero=True)
        if len(self.times) != len(self.hazards) or (np.diff(self.times) <= 0).any():
            raise ModelError("give increasing times, and a hazard for each")

    @cached_property
    def _ranges(self) -> Ranges:
        formulas = enumerate(self.hazards, 1) if self.hazards.dtype == object else ()
        return Ranges({f"hazard {k}": (x, NOT_NEGATIVE) for k, x in formulas})

    @property
    def _obstacle(self) -> str | None:
        return None if self.hazards[-1] else "the last hazard rate is 0"

    @property
    def _knots(self) -> list[float]:
        return list(map(float, self.times))

    def _substituted(self, change: Change) -> Self:
        hazards = [x.xreplace(change) for x in self.hazards] if self._free else self.hazards
        return type(self)(self.times.tolist(), list(hazards))

    @cached_property
    def _pieces(self) -> list[_Piece]:
        dates = [sp.S.Zero, *(read_formula(t, "a time") for t in self.times[:-1]), sp.oo]
        pieces, before = [], sp.S.Zero
        for (start, end), hazard in zip(pairwise(dates), self.hazards, strict=True):
            pieces.append(_Piece(start, end, read_formula(hazard, "a hazard"), before))
            before += pieces[-1].hazard * (end - start) if hazard else 0
        return pieces

    def _by_pieces(self, value: Callable[[_Piece], sp.Expr]) -> sp.Expr:
        return sp.Piecewise(*((value(piece), piece.end > TIME) for piece in self._pieces))

    def _cumulative(self) -> sp.Expr:
        # Unevaluated, since multiplying out would cancel just after a date.
        return self._by_pieces(
            lambda x: x.before + sp.Mul(x.hazard, TIME - x.start, evaluate=0 in (x.start, x.hazard))
        )

    def _inverse(self) -> sp.Expr:
        """The first time at which the cumulative hazard is `_SPENT`."""
        cases = [
            (
                x.start + sp.Mul(1 / x.hazard, _SPENT - x.before, evaluate=x.before == 0),
                x.before + x.hazard * (x.end - x.start) >= _SPENT,
            )
            for x in self._pieces
            if x.hazard
        ]
        return sp.Piecewise(*cases, (sp.oo, True))

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        never = sp.exp(-self._pieces[-1].before)
        return sp.S.Zero, 1 - never, never

    def _limit_formula(self, name: str) -> sp.Expr:
        return self._pieces[-1].hazard if name == "hazard" else super()._limit_formula(name)

    def _sf_formula(self) -> Formula:
        spent = self._by_pieces(lambda x: x.before + x.hazard * (TIME - x.start))
        return Formula((TIME,), sp.exp(-spent))

    def _point_formula(self, name: str) -> Formula:
        if name in TAILS:
            return super()._point_formula(name)
        hazard = self._by_pieces(lambda piece: piece.hazard)
        return Formula((TIME,), hazard if name == "hazard" else hazard * self._value("sf"))

    def _constant_hazards(self) -> dict[sp.Expr, sp.Expr]:
        return {piece.start: piece.hazard for piece in self._pieces}

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        return Formula((LEVEL,), self._inverse(), [(_SPENT, -sp.log(survival))])

    def _mean_formula(self) -> sp.Expr:
        def area(x: _Piece) -> sp.Expr:
            width = x.end - x.start
            own = (1 - sp.exp(-x.hazard * width)) / x.hazard if x.hazard else width
            return sp.exp(-x.before) * own

        return sp.Add(*map(area, self._pieces))

    def _probabilities(self, times: Array) -> Array:
        pieces = zip(pairwise([0.0, *self.times[:-1], np.inf]), self.hazards, strict=True)
        spent = sum(
            (h * (np.clip(times, a, b) - a) for (a, b), h in pieces if h), np.zeros(times.shape)
        )
        return np.asarray(-np.expm1(-spent))

    def _kernel(self) -> LawKernel:
        def lowered(formula: sp.Expr, symbol: sp.Dummy) -> Callable[[Node], Node]:
            return lambda x: Lowering({symbol: x}).value(formula)

        return HazardKernel(
            lowered(self._cumulative(), TIME),
            lowered(self._value("hazard"), TIME),
            lowered(self._inverse(), _SPENT),
        )

    def _outline(self) -> list[str]:
        rates = (f"{plain(x.hazard)} from t = {plain(x.start)}" for x in self._pieces)
        return ["P(tau > t) = exp(-H(t)), where H is the integral of this rate:", display(rates)]
