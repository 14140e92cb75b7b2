"""A law from a user's formula for its cdf."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import cast

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.storing import stored

from ..symbolic.algebra.cases import Change
from ..symbolic.balls.cuts import with_cases
from ..symbolic.balls.evaluation import evaluate
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, is_list, read_formula, shown
from ..symbolic.ranges import assumed_range
from ..symbolic.solving import isolate
from .law import LEVEL, Law
from .moments import X

# The cdf is tried at these distances from an end or from 0. The first and last stand for limits.
_DISTANCES = sorted(
    [sp.S(10) ** k for k in (-300, -30, -8, 8, 30, 300)]
    + [sp.Rational(3, 2) ** k for k in range(-20, 21)]
)
_AT_ENDS = 1e-6
# A tail that falls as a power of the logarithm nears its limit only at such a distance.
_FAR = sp.Dummy("far", positive=True)
_FARTHEST = {_FAR: sp.exp(10**100)}


@stored
@dataclass(frozen=True)
class _Text:
    """The cdf at `X`, and the ends of its support."""

    parts: sp.Tuple

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return {x: assumed_range(x) for x in sorted(self.parts.free_symbols - {X}, key=str)}

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        width = self.parts[2] - self.parts[1]
        return {} if width.is_extended_positive else {"the width of the support": width}

    def _substituted(self, change: Change) -> _Text:
        return _Text(self.parts.xreplace(change))


class Written(Law):
    """A law given by a user's formula for its cdf, between the ends `low` and `high`."""

    _description = "law of a given cdf"
    _is_stable = False

    def __init__(self, cdf: sp.Expr, low: sp.Expr, high: sp.Expr) -> None:
        super().__init__(_Text(sp.Tuple(cdf, low, high)))

    @property
    def _text(self) -> sp.Tuple:
        return cast(_Text, self._parts[0]).parts

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return self._text[1], self._text[2]

    @cached_property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """The tail powers, from two far points. With free parameters they count as infinite."""

        def power(end: sp.Expr, tail: sp.Expr) -> sp.Expr:
            if self._free or not end.is_infinite:
                return sp.oo
            near, far = (evaluate(tail, 12, {X: sp.sign(end) * 2**k}, -1000) for k in (150, 300))
            is_heavy = far > sp.S(2) ** -900 and near > 0
            return sp.Rational(f"{float(sp.log(near / far, 2)) / 150:.6f}") if is_heavy else sp.oo

        cdf, low, high = self._text
        return power(low, cdf), power(high, 1 - cdf)

    def _point_formula(self, name: str) -> Formula:
        cdf = self._text[0]
        if name == "pdf":
            return Formula((X,), with_cases(cdf)).derivative(X)
        return Formula((X,), cdf if name == "cdf" else 1 - cdf)

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        explicit = self._remembered("explicit", self._isolated)
        if explicit is None:
            return super()._ppf_formula(level)
        return Formula((LEVEL,), explicit.xreplace({LEVEL: level}))

    def _isolated(self) -> sp.Expr | None:
        """The explicit quantile, or None if there is none or it takes a power's wrong branch."""
        if (explicit := isolate(self._text[0], X, LEVEL)) is None:
            return None
        cdf = self._formula("cdf").result
        for at in self._trials():
            for u in (sp.Rational(1, 100), sp.Rational(3, 7), sp.Rational(99, 100)):
                try:
                    x = sp.Rational(evaluate(explicit, 40, {**at, LEVEL: u}, -200))
                    if abs(evaluate(cdf, 15, {**at, X: x}, -60) - u) > 1e-9:
                        return None
                except (ArgumentError, LimitError):
                    return None
        return explicit

    def _trials(self) -> list[dict[sp.Symbol, sp.Expr]]:
        choices = self._space.moderate()
        return [{x: sp.Rational(own[x.name]) for x in self._free} for own in choices]

    def _check(self) -> None:
        """Test on a grid that the formula is a cdf. This can refute that, but not prove it."""
        super()._check()
        for at in self._trials():
            cdf, low, high = self._text.xreplace(at)
            where = "".join(f" with {x} = {float(value):g}" for x, value in at.items())
            if flaw := _flaw(cdf, low, high):
                raise ModelError(f"this is not the cdf of a continuous law{where}: {flaw}")


def _points(low: sp.Expr, high: sp.Expr) -> list[sp.Expr]:
    if low.is_finite:
        return [low + (x if high is sp.oo else (high - low) * x / (1 + x)) for x in _DISTANCES]
    lower = [(high if high.is_finite else 0) - x for x in reversed(_DISTANCES)]
    return lower if high.is_finite else [*lower, *_DISTANCES]


def _flaw(cdf: sp.Expr, low: sp.Expr, high: sp.Expr) -> str | None:
    found, points = [], _points(low, high)
    for x in points:
        try:
            found.append((float(x), float(evaluate(cdf, 15, {X: x}, floor=-60))))
        except (ArgumentError, LimitError):
            if x not in (points[0], points[-1]) and 1e-9 < abs(x) < 1e9:
                return f"it has no real value at {float(x):g}; give its support"
    for (x, first), (y, second) in pairwise(found):
        if second < first - 1e-12:
            return f"it falls between {x:g} and {y:g}"
    limits = [found[0][1], found[-1][1]]
    for k, (end, side) in enumerate([(low, -1), (high, 1)]):
        if abs(limits[k] - k) > _AT_ENDS:
            at_end = cdf.xreplace({X: end - side / _FAR if end.is_finite else side * _FAR})
            with suppress(ArgumentError, LimitError):
                limits[k] = float(evaluate(at_end, 15, _FARTHEST, floor=-60))
    if abs(limits[0]) > _AT_ENDS or abs(limits[1] - 1) > _AT_ENDS:
        return f"it runs from {limits[0]:.6g} to {limits[1]:.6g} over the support"
    return None


def from_cdf(
    cdf: str | sp.Expr,
    variable: str | sp.Symbol = "x",
    support: tuple[Rate, Rate] = (-float("inf"), float("inf")),
) -> Written:
    """The continuous law with this cdf. That it rises from 0 to 1 is tested on a grid.

    Parameters
    ----------
    cdf : str or sympy.Expr
    variable : str or sympy.Symbol
        Every other name in a text is a positive parameter.
    support : (low, high)
        The formula holds between these ends, which may be infinite.

    Returns
    -------
    Law

    Examples
    --------
    >>> from_cdf("1/(1 + exp(-x))").ppf("3/4")
    log(3)
    """
    formula = read_formula(cdf, "the cdf", lambda name: name == str(variable))
    own = {x: X for x in formula.free_symbols if x.name == str(variable)}
    if not own:
        raise ModelError(f"the cdf does not depend on its variable {shown(str(variable))}")
    if not is_list(support) or len(support) != 2:
        raise ModelError("the support is a pair (low, high)")
    low, high = (
        sp.S(x) if x in (float("inf"), -float("inf")) else read_formula(x, "an end")
        for x in support
    )
    if (low >= high) is sp.true:
        raise ModelError("the support needs its lower end first")
    return Written(formula.xreplace(own), low, high)
