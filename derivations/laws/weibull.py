"""Weibull's law, and with it the constant hazard."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering, lower

from ..parametric import Change
from ..symbolic.formulas import Formula, applied, power
from ..symbolic.parsing import Rate, read_formula
from ..symbolic.ranges import NOT_NEGATIVE, POSITIVE, Ranges
from .base import LEVEL, TIME, Law
from .kernel import HazardKernel, LawKernel

_X = sp.Dummy("x", positive=True)


class Weibull(Law):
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

    description = "Weibull law"

    def __init__(self, rate: Rate, shape: Rate = 1) -> None:
        self.rate, self.shape = read_formula(rate, "rate"), read_formula(shape, "shape")
        # SymPy is slow to find the sign of a new fraction by its assumptions.
        is_negative = self.rate.p < 0 if self.rate.is_Rational else self.rate.is_negative
        if is_negative or self.shape.is_nonpositive:
            raise ModelError("a hazard must not be negative, and a shape must be positive")

    def __repr__(self) -> str:
        return f"<{self.description}: rate={self.rate}, shape={self.shape}>"

    @cached_property
    def _ranges(self) -> Ranges:
        if self.rate.is_Rational and self.shape.is_Rational:
            return Ranges({})
        rates = NOT_NEGATIVE if self.rate.is_number else POSITIVE
        return Ranges({"rate": (self.rate, rates), "shape": (self.shape, POSITIVE)})

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def obstacle(self) -> str | None:
        return "the hazard rate is 0" if self.rate == 0 else None

    def substituted(self, change: Change) -> Self:
        return type(self)(self.rate.xreplace(change), self.shape.xreplace(change))

    def _survival(self) -> sp.Expr:
        return sp.exp(-power(self.rate * TIME, self.shape)) if self.rate != 0 else sp.S.One

    def _value(self, name: str) -> sp.Expr:
        if name == "hazard":
            growth = power(self.rate * TIME, self.shape - 1) if self.rate != 0 else 0
            return self.shape * self.rate * growth
        return self._value("hazard") * self._survival() if name == "pdf" else super()._value(name)

    def _at_infinity(self, name: str) -> sp.Expr:
        if name == "hazard" or self.obstacle:
            return super()._at_infinity(name)
        return sp.Integer(int(name == "cdf"))

    def _quantile(self, survival: sp.Expr) -> Formula:
        return Formula((LEVEL,), (-sp.log(survival)) ** (1 / self.shape) / self.rate)

    def _mean(self) -> sp.Expr:
        return sp.oo if self.obstacle else applied(sp.gamma, 1 + 1 / self.shape) / self.rate

    def _variance(self) -> sp.Expr:
        return applied(sp.gamma, 1 + 2 / self.shape) / self.rate**2 - self._mean() ** 2

    @property
    def typical(self) -> tuple[sp.Expr, sp.Expr]:
        return super().typical if self.obstacle else (1 / self.rate, 1 / self.rate / self.shape)

    def upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr | None:
        rest = tail if self.shape == 1 else applied(sp.uppergamma, 1 / self.shape, -sp.log(tail))
        return x + rest / (self.shape * self.rate * tail)

    def _probabilities(self, times: Array) -> Array:
        rate, shape = self._in_floats
        return np.asarray(-np.expm1(-((rate * np.maximum(times, 0)) ** shape)))

    @cached_property
    def _in_floats(self) -> tuple[float, float]:
        return float(self.rate), float(self.shape)

    def kernel(self) -> LawKernel:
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
