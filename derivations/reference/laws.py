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

# A law is taken to have reached its limit after this many doublings of its unit of time.
_LATE = 100


class LawReference(ABC):
    # Roughly the milliseconds for one point, and how much slower than that suggests our code is.
    cost: float = 1.0
    slowness: float = 1.0
    # Whether the time may be 0, or infinite.
    has_atoms = False

    @abstractmethod
    def unit(self, parameters: Parameters) -> float:
        """A time at which the law has begun to move."""

    @abstractmethod
    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        """The cdf, the survival function and the density."""

    @abstractmethod
    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        """The time at which the cdf, or the survival function if `upper`, is at the level."""

    def limits(self, parameters: Parameters) -> Sequence[Any]:
        """The `values` at a very late time."""
        known, key = vars(self).setdefault("_limits", {}), (mp.prec, *parameters.items())
        if key not in known:
            known[key] = self.values(mp.ldexp(self.unit(parameters), _LATE), parameters)
        return known[key]  # type: ignore[no-any-return]

    def time_at(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        """The `quantile`, which is 0 or infinite at a level that falls within an atom there."""
        if self.has_atoms:
            with mp.extraprec(400):
                goal = 1 - level if upper else level
            if goal <= self.cdf(mp.zero, parameters):
                return mp.zero
            cdf, sf, _ = self.limits(parameters)
            if level <= sf if upper else level >= cdf:
                return mp.inf
        return self.quantile(level, upper, parameters)

    def cdf(self, t: Any, parameters: Parameters) -> Any:
        return self.values(t, parameters)[0]

    def anywhere(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        """The `values` at any real number."""
        return self.values(t, parameters) if t > 0 else (mp.zero, mp.one, mp.zero)

    def in_doubles(self, times: Array, parameters: Parameters) -> Array:
        """The cdf at these times in doubles."""
        return np.array([float(self.cdf(mp.mpf(t), parameters)) for t in times.tolist()])


class OfFirm(LawReference):
    """The law of one firm's default time in a chain."""

    def __init__(self, definition: Definition, firm: int) -> None:
        self._definition, self._firm = definition, firm
        self.slowness = definition.slowness

    @property
    def cost(self) -> float:  # type: ignore[override]
        return self._definition.cost * 10

    def unit(self, parameters: Parameters) -> float:
        return self._definition.at(parameters).unit

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        return self._definition.at(parameters).margin(self._firm, t)

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        return self._definition.at(parameters).quantile(self._firm, level, upper)


class Searched(LawReference):
    """A law whose quantiles come from a root search on its `values`."""

    def unit(self, parameters: Parameters) -> float:
        with suppress(UnresolvedError):
            if 1e-100 < (quartile := self.quantile(mp.mpf(0.25), False, parameters)) < 1e100:
                return float(quartile)
        return 1.0

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        goal = mp.log(-(mp.log(level) if upper else mp.log1p(-level)))

        def excess(z: Any) -> tuple[Any, Any]:
            """The log of the cumulative hazard less its goal, and its slope in `z = log t`."""
            cdf, sf, pdf = self.values(t := mp.exp(z), parameters)
            spent = -(mp.log1p(-cdf) if cdf < 0.5 else mp.log(sf))
            return (mp.log(spent) - goal, t * pdf / (sf * spent)) if spent > 0 else (-mp.inf, 0)

        time = mp.exp(crossing(excess, 0, GOOD_BITS - 8, farthest=2.0**14))
        if mp.isinf(time):
            raise UnresolvedError("the law does not reach that level")
        return time


class OfSurvival(Searched):
    cost = 4.0

    def __init__(self, survival: sp.Expr, time: sp.Symbol) -> None:
        self._survival = function(survival, [time])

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


class InDoubles(LawReference):
    """A law given by functions of doubles. Between two doubles its cdf is a straight line."""

    def __init__(self, distribution: Any) -> None:
        self._law = distribution

    def unit(self, parameters: Parameters) -> float:
        return float(self._law.median())

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        cdf, sf, pdf = (mp.mpf(getattr(self._law, x)(float(t))) for x in ("cdf", "sf", "pdf"))
        shift = pdf * (t - float(t)) if t != float(t) else 0
        return (
            (cdf + shift, 1 - cdf - shift, pdf) if cdf < sf else (1 - sf + shift, sf - shift, pdf)
        )

    anywhere = values

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        return mp.mpf((self._law.isf if upper else self._law.ppf)(float(level)))

    def in_doubles(self, times: Array, parameters: Parameters) -> Array:
        return np.asarray(self._law.cdf(times))
