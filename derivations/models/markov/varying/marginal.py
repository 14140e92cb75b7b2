"""The law of one default time in a chain whose rates change with time."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.verification.audit import Parameters

from ....laws.base import TIME, Law
from ....laws.kernel import LawKernel
from ....laws.status import Status
from ....parametric import Change
from ....reference.laws import LawReference, OfFirm
from ....reference.valuation import Market
from ..base import Markovian, Period, chain_market
from .kernel import VaryingLawKernel
from .schedule import Schedule


class VaryingMarginal(Law, Markovian):
    """The law of the time at which a chain with changing rates enters a set of states."""

    def __init__(self, schedule: Schedule, name: str, tag: str) -> None:
        self._schedule, self._name, self.tag = schedule, name, tag
        self.description = f"law of the default time of {name}"

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._schedule.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self._schedule.conditions

    @property
    def knots(self) -> list[float]:
        return self._schedule.knots

    @property
    def obstacle(self) -> str | None:
        rates = self._schedule.rates
        if rates.defaulted[0] & rates.start.keys():
            return f"firm {self._name!r} may have defaulted at the start"
        if rates.reachable(rates.start) <= self._schedule.last.leading_to(rates.defaulted[0]):
            return None
        return f"firm {self._name!r} may never default"

    @property
    def is_large(self) -> bool:
        return self._schedule.is_large

    def substituted(self, change: Change) -> Self:
        return type(self)(self._schedule.substituted(change), self._name, self.tag)

    def kernel(self) -> LawKernel:
        return VaryingLawKernel(self._schedule)

    def reference(self) -> LawReference:
        return OfFirm(self._schedule.definition, 0)

    def counting_periods(self) -> list[Period] | None:
        return self._schedule.periods()

    def market(self, parameters: Parameters) -> Market:
        if periods := self._schedule.periods():
            return chain_market(periods, self._schedule.rates.counts, parameters)
        return super().market(parameters)

    def outline(self) -> list[str]:
        return self._schedule.outline([self._name])

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return self._schedule.atoms()

    def _at_infinity(self, name: str) -> sp.Expr:
        if self.obstacle and name in ("cdf", "sf"):
            return self._atoms[1 + (name == "sf")]
        return super()._at_infinity(name)

    def _survival(self) -> sp.Expr:
        return self.remembered(
            "survival", lambda: self._schedule.joint(Status.ALIVE, [TIME], {}).result
        )

    def _probabilities(self, times: Array) -> Array:
        return np.asarray(self.remembered("fast", lambda: self.compile("numpy")).cdf(times))
