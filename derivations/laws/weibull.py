"""Weibull's law, and with it the constant hazard."""

from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering, lower

from ..symbolic.algebra.cases import Change
from ..symbolic.formulas import Formula
from ..symbolic.let import applied, power
from ..symbolic.parsing import Rate, read_formula
from ..symbolic.ranges import NOT_NEGATIVE, POSITIVE, Ranges
from .backed import TAILS
from .kernel import HazardKernel, LawKernel
from .law import LEVEL, TIME
from .lifetime import Lifetime

_X = sp.Dummy("x", positive=True)


class Weibull(Lifetime):
    """The default time with the survival function `exp(-(rate t)**shape)`.

    Parameters
    ----------
    rate : number, str or sympy.Expr
        Not negative. A name is a positive parameter.
    shape : number, str or sympy.Expr
        Positive. With 1, the hazard rate is constant.

    Returns
    -------
    Law

    Examples
    --------
    >>> Weibull("h", 2).mean()
    sqrt(pi)/(2*h)
    """

    _prints_quantile = True

    def __init__(self, rate: Rate, shape: Rate = 1) -> None:
        self.rate, self.shape = read_formula(rate, "rate"), read_formula(shape, "shape")
        # SymPy is slow to find the sign of a new fraction by its assumptions.
        is_negative = self.rate.p < 0 if self.rate.is_Rational else self.rate.is_negative
        if is_negative or self.shape.is_nonpositive:
            raise ModelError("a hazard must not be negative, and a shape must be positive")

    @property
    def _description(self) -> str:  # type: ignore[override]
        return "exponential law" if self.shape == 1 else "Weibull law"

    def __repr__(self) -> str:
        return f"<{self._description}: rate={self.rate}, shape={self.shape}>"

    @cached_property
    def _ranges(self) -> Ranges:
        if self.rate.is_Rational and self.shape.is_Rational:
            return Ranges({})
        rates = NOT_NEGATIVE if self.rate.is_number else POSITIVE
        return Ranges({"rate": (self.rate, rates), "shape": (self.shape, POSITIVE)})

    @property
    def _obstacle(self) -> str | None:
        return "the hazard rate is 0" if self.rate == 0 else None

    def _substituted(self, change: Change) -> Self:
        return type(self)(self.rate.xreplace(change), self.shape.xreplace(change))

    def _sf_formula(self) -> Formula:
        spent = power(self.rate * TIME, self.shape) if self.rate != 0 else 0
        return Formula((TIME,), sp.exp(-spent))

    def _point_formula(self, name: str) -> Formula:
        if name in TAILS:
            return super()._point_formula(name)
        growth = power(self.rate * TIME, self.shape - 1) if self.rate != 0 else 0
        hazard = self.shape * self.rate * growth
        return Formula((TIME,), hazard if name == "hazard" else hazard * self._value("sf"))

    def _constant_hazards(self) -> dict[sp.Expr, sp.Expr]:
        return {sp.S.Zero: self.rate} if self.shape == 1 else {}

    def _limit_formula(self, name: str) -> sp.Expr:
        return self._formula(name)(sp.oo) if name == "hazard" else super()._limit_formula(name)

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        return Formula((LEVEL,), (-sp.log(survival)) ** (1 / self.shape) / self.rate)

    def _mean_formula(self) -> sp.Expr:
        return applied(sp.gamma, 1 + 1 / self.shape) / self.rate

    def _variance_formula(self) -> sp.Expr:
        return applied(sp.gamma, 1 + 2 / self.shape) / self.rate**2 - self._mean_formula() ** 2

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        return super()._typical if self._obstacle else (1 / self.rate, 1 / self.rate / self.shape)

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr | None:
        rest = tail if self.shape == 1 else applied(sp.uppergamma, 1 / self.shape, -sp.log(tail))
        return x + rest / (self.shape * self.rate * tail)

    def _probabilities(self, times: Array) -> Array:
        rate, shape = self._in_floats
        return np.asarray(-np.expm1(-((rate * np.maximum(times, 0)) ** shape)))

    @cached_property
    def _in_floats(self) -> tuple[float, float]:
        return float(self.rate), float(self.shape)

    def _kernel(self) -> LawKernel:
        def raised(x: Node, exponent: sp.Expr) -> Node:
            return Lowering({_X: x}).value(_X**exponent)

        rate, shape = lower(self.rate), self.shape if self.rate != 0 else sp.S.One
        return HazardKernel(
            lambda t: raised(rate * t, shape),
            lambda t: lower(shape) * rate * raised(rate * t, shape - 1),
            lambda x: raised(x, 1 / shape) / rate,
        )


def exponential(rate: Rate = 1) -> Weibull:
    """The exponential law, with the survival function `exp(-rate x)`.

    Parameters
    ----------
    rate : number, str or sympy.Expr

    Returns
    -------
    Law

    Examples
    --------
    >>> exponential(2).mean()
    1/2
    """
    return Weibull(rate)
