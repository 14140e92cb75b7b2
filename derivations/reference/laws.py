"""The law of one default time, from a chain's generator or from a survival function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import EXACT, GOOD_BITS, Ball, resolved
from .chain import Definition
from .formula import Parameters, function
from .jets import Jet
from .roots import crossing


class LawReference(ABC):
    # Roughly the milliseconds for one point, and how much slower than that suggests our code is.
    cost: float = 1.0
    slowness: float = 1.0

    @abstractmethod
    def unit(self, parameters: Parameters) -> float:
        """A time at which the law has begun to move."""

    @abstractmethod
    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        """The cdf, the survival function and the density."""

    @abstractmethod
    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        """The time at which the cdf, or the survival function if `upper`, is at the level."""

    def cdf(self, t: Any, parameters: Parameters) -> Any:
        return self.values(t, parameters)[0]

    def in_doubles(self, times: Array) -> Array:
        """The cdf of a law with no free parameter."""
        return np.array([float(self.cdf(mp.mpf(t), {})) for t in times.tolist()])


class OfFirm(LawReference):
    def __init__(self, definition: Definition, firm: int) -> None:
        self._definition, self._firm = definition, firm
        self.cost, self.slowness = definition.cost * 10, definition.slowness

    def unit(self, parameters: Parameters) -> float:
        return self._definition.at(parameters).unit

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        return self._definition.at(parameters).margin(self._firm, t)

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        return self._definition.at(parameters).quantile(self._firm, level, upper)


class OfSurvival(LawReference):
    cost = 4.0

    def __init__(self, survival: sp.Expr, time: sp.Symbol) -> None:
        self._survival = function(survival, [time])

    def unit(self, parameters: Parameters) -> float:
        with suppress(UnresolvedError):
            if 1e-100 < (quartile := self.quantile(mp.mpf(0.25), False, parameters)) < 1e100:
                return float(quartile)
        return 1.0

    def cdf(self, t: Any, parameters: Parameters) -> Any:
        return resolved(lambda: (1 - self._survival(parameters, Jet.of(t)))[0]).value

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        @cache
        def jet(bits: int) -> Jet:
            return self._survival(parameters, Jet.variable(Ball.of(t)))

        if not t:
            raise UnresolvedError("the definition may have no derivative at time 0")
        return (
            resolved(lambda: (1 - jet(mp.prec))[0]).value,
            resolved(lambda: jet(mp.prec)[0], EXACT).value,
            -resolved(lambda: jet(mp.prec)[1], EXACT).value,
        )

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        goal = mp.log(-(mp.log(level) if upper else mp.log1p(-level)))

        def excess(z: Any) -> tuple[Any, Any]:
            """The log of the cumulative hazard is nearly a straight line in the log of the time."""
            cdf, sf, pdf = self.values(t := mp.exp(z), parameters)
            spent = -(mp.log1p(-cdf) if cdf < 0.5 else mp.log(sf))
            return (mp.log(spent) - goal, t * pdf / (sf * spent)) if spent > 0 else (-mp.inf, 0)

        time = mp.exp(crossing(excess, 0, GOOD_BITS - 8, farthest=2.0**14))
        if mp.isinf(time):
            raise UnresolvedError("the law does not reach that level")
        return time
