"""Interest: one rate, zero rates by date, or a function that gives discount factors."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.runtime import in_memory
from markopula.codegen.storing import stored
from markopula.codegen.verification import UnresolvedError

from ..reference.interest import ZeroRates
from ..symbolic.formulas import time_within
from ..symbolic.parsing import Rate, positive_numbers, read_formula, real_number, shown
from ..symbolic.printing import plain
from .panels import Rule, increments

_HIGHEST_RATE = 1


class NoFormulaError(LimitError, ModelError):
    def __str__(self) -> str:
        cause = self.args[0] if self.args else "with this discount curve"
        return f"{cause} the price is a float; give every parameter a value, or use compile()"


class Curve(ABC):
    """Discount factors in floats."""

    # The times at which the forward rate is known to jump.
    knots: tuple[float, ...] = ()

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return {}

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return {}

    @abstractmethod
    def factors(self, times: Array) -> Array: ...

    @abstractmethod
    def falls(self, rule: Rule) -> Array:
        """The rule's weights for an integral against `-dD`, where D is the discount factor."""

    @abstractmethod
    def factor(self, t: sp.Expr) -> sp.Expr: ...

    @abstractmethod
    def seen_from(self, now: sp.Expr) -> Curve:
        """The forward curve, whose times count from now."""

    @abstractmethod
    def reference(self) -> ZeroRates: ...


class Piece(NamedTuple):
    start: sp.Expr
    end: sp.Expr
    forward: sp.Expr


@stored
class ZeroCurve(Curve):
    """A curve of zero rates, whose forward rate is constant between dates and after the last."""

    def __init__(self, zero_rates: Mapping[Any, Any]) -> None:
        pairs = list(zero_rates.items())
        try:
            times = positive_numbers([t for t, _ in pairs], "the curve's dates", zero=True).tolist()
        except ModelError:
            raise ModelError(
                "a curve's dates must be times in years, one or more, and not negative"
            ) from None
        rates = [real_number(z, "a zero rate") for _, z in pairs]
        if len(set(times)) < len(times):
            raise ModelError("the curve has the same date twice")
        if max(map(abs, rates)) >= _HIGHEST_RATE or _are_factors(times, rates):
            raise ModelError(
                "zero rates are fractions a year; these look like percentages or discount factors"
            )
        # The rate at time 0 discounts nothing.
        order = [k for k in np.argsort(times) if times[k] > 0]
        if not order:
            raise ModelError("the curve needs a date after 0")
        self._given = [pairs[k] for k in order]
        self._times = np.array([0, *(times[k] for k in order)])
        self._spent = np.array([0, *(times[k] * rates[k] for k in order)])
        self.forwards, self.knots = (
            np.diff(self._spent) / np.diff(self._times),
            (*self._times[1:-1],),
        )

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{plain(t)}: {plain(z)}" for t, z in self._exact) + "}"

    @cached_property
    def _exact(self) -> list[tuple[sp.Expr, sp.Expr]]:
        return [(read_formula(t, "a date"), read_formula(z, "a zero rate")) for t, z in self._given]

    @cached_property
    def pieces(self) -> list[Piece]:
        points = [(sp.S.Zero, sp.S.Zero), *self._exact]
        found = [Piece(s, t, (z * t - y * s) / (t - s)) for (s, y), (t, z) in pairwise(points)]
        return [*found[:-1], found[-1]._replace(end=sp.oo)]

    def factor(self, t: sp.Expr) -> sp.Expr:
        return sp.exp(-sp.Add(*(x.forward * time_within(t, x.start, x.end) for x in self.pieces)))

    def factors(self, times: Array) -> Array:
        k = np.searchsorted(self.knots, times)
        return np.asarray(np.exp(-self._spent[k] - self.forwards[k] * (times - self._times[k])))

    def falls(self, rule: Rule) -> Array:
        forwards = self.forwards[np.searchsorted(self.knots, rule.nodes)]
        return np.asarray(rule.weights * forwards * self.factors(rule.nodes))

    def seen_from(self, now: sp.Expr) -> Curve:
        ends = [*(x.end for x in self.pieces[:-1] if x.end > now), max(now, self._exact[-1][0]) + 1]
        spent = (sp.log(self.factor(now) / self.factor(t)) for t in ends)
        return ZeroCurve({t - now: x / (t - now) for t, x in zip(ends, spent, strict=True)})

    def reference(self) -> ZeroRates:
        return ZeroRates.of(self._exact)


@stored
class FlatCurve(ZeroCurve):
    """A curve with one constant rate, which is exempt from the limit on the size of zero rates."""

    def __init__(self, rate: float) -> None:
        self._given, self._times, self._spent = [(1, rate)], np.zeros(1), np.zeros(1)
        self.forwards = np.array([rate])


@stored
class DiscountFunction(Curve):
    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = function
        if abs((first := self._at(0.0)) - 1) > 1e-12:
            raise ModelError(
                f"a function for rate gives discount factors, and so 1 at time 0, not {first:g}"
            )

    def __repr__(self) -> str:
        return "a function of the time"

    def _at(self, t: float) -> float:
        try:
            value = float(self._function(t))
        except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
            raise ModelError(
                f"the discount function fails at {t:g}: {shown(str(error))}"
            ) from error
        if not 0 <= value < math.inf or (value == 0 and t > 0):
            raise ModelError(f"the discount factor at {t:g} is {value:g}, and must be positive")
        return value

    def factors(self, times: Array) -> Array:
        return np.array([self._at(t) for t in times.ravel().tolist()]).reshape(times.shape)

    def falls(self, rule: Rule) -> Array:
        return -increments(self.factors, rule)

    def factor(self, t: sp.Expr) -> sp.Expr:
        if not t.is_number:
            raise NoFormulaError
        return sp.Float(self._at(float(t)))

    def seen_from(self, now: sp.Expr) -> Curve:
        if self._free:
            raise NoFormulaError
        return DiscountFunction(lambda t: self._at(float(now) + t) / self._at(float(now)))

    def reference(self) -> ZeroRates:
        raise UnresolvedError("a discount function has no definition but its own doubles")


Interest: TypeAlias = sp.Expr | Curve
InterestLike: TypeAlias = Rate | Mapping[Any, Rate] | Callable[[float], float] | Curve


def _are_factors(times: list[float], rates: list[float]) -> bool:
    """Whether the supposed rates fall from nearly 1, as discount factors would."""
    ordered = np.array(rates)[np.argsort(times)]
    return len(rates) > 1 and ordered[0] > 0.8 and bool((np.diff(ordered) < 0).all())


def read_curve(given: InterestLike) -> Curve | None:
    """The discount curve that a `rate` argument gives, or None if it is a single rate."""
    if isinstance(given, Curve):
        return given
    if isinstance(given, sp.Expr) and not isinstance(given, sp.Lambda):
        return None
    if hasattr(table := in_memory(given), "items"):
        return ZeroCurve(table)
    function = getattr(given, "discount", given)
    return DiscountFunction(function) if callable(function) else None


def as_curve(interest: Interest) -> Curve:
    return interest if isinstance(interest, Curve) else FlatCurve(float(interest))


def discount_factor(interest: Interest, t: sp.Expr) -> sp.Expr:
    return interest.factor(t) if isinstance(interest, Curve) else sp.exp(-interest * t)


def forward_rate(interest: Interest, t: sp.Expr) -> sp.Expr:
    """Minus the slope of the log of the discount factor, at a time that is a symbol."""
    if isinstance(interest, ZeroCurve):
        return sp.Piecewise(*((x.forward, x.end is sp.oo or t < x.end) for x in interest.pieces))
    return -sp.expand_log(sp.log(discount_factor(interest, t)), force=True).diff(t)
