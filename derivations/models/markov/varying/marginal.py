"""The law of one default time in a chain whose rates change with time."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.verification.audit import Parameters

from ....laws.kernel import LawKernel
from ....laws.law import TIME
from ....laws.lifetime import Lifetime
from ....laws.status import Status
from ....reference.laws import LawReference, OfFirm
from ....reference.valuation import Market
from ....symbolic.algebra.cases import Change
from ....symbolic.formulas import Formula
from ..base import Period, chain_market
from .kernel import VaryingLawKernel
from .schedule import Schedule


class VaryingMarginal(Lifetime):
    """The law of the time at which a chain with changing rates enters a set of states."""

    _prints_quantile = True

    def __init__(self, schedule: Schedule, name: str, tag: str) -> None:
        self._schedule, self._name, self._tag = schedule, name, tag
        self._description = f"law of the default time of {name}"

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._schedule.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._schedule.conditions

    @property
    def _knots(self) -> list[float]:
        return self._schedule.knots

    @property
    def _obstacle(self) -> str | None:
        rates = self._schedule.rates
        if rates.defaulted[0] & rates.start.keys():
            return f"firm {self._name!r} may have defaulted at the start"
        if rates.reachable(rates.start) <= self._schedule.last.leading_to(rates.defaulted[0]):
            return None
        return f"firm {self._name!r} may never default"

    @property
    def _is_large(self) -> bool:
        return self._schedule.is_large

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._schedule.substituted(change), self._name, self._tag)

    def _kernel(self) -> LawKernel:
        return VaryingLawKernel(self._schedule)

    def _reference(self) -> LawReference:
        return OfFirm(self._schedule.definition, 0)

    def _counting_periods(self) -> list[Period] | None:
        return self._schedule.periods()

    def _market(self, parameters: Parameters) -> Market:
        if periods := self._schedule.periods():
            return chain_market(periods, self._schedule.rates.counts, parameters)
        return super()._market(parameters)

    def _outline(self) -> list[str]:
        return self._schedule.outline([self._name])

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self._schedule.atoms()

    def _limit_formula(self, name: str) -> sp.Expr:
        """The limit at infinity. A rate that dies out may leave a positive chance of survival."""
        is_known = name == "pdf" or (self._obstacle and name != "hazard")
        return super()._limit_formula(name) if is_known else self._formula(name)(sp.oo)

    def _sf_formula(self) -> Formula:
        return Formula((TIME,), self._schedule.joint(Status.ALIVE, [TIME], {}).result)

    def _probabilities(self, times: Array) -> Array:
        return np.asarray(self._remembered("fast", lambda: self.compile("numpy")).cdf(times))
