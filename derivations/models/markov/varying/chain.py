"""Piecewise-constant rates, and common shocks at any rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.storing import stored
from markopula.codegen.verification.audit import Parameters

from ....copulas.builders import ByConstruction
from ....copulas.copula import Copula
from ....data.sightings import Sightings
from ....estimation.estimate import Request
from ....laws.law import TIME, Law
from ....laws.status import Status
from ....parametric import Values
from ....reference.chain_copula import FromChain
from ....reference.copula import Reference
from ....reference.models import ModelReference, OfChain
from ....reference.valuation import Market
from ....symbolic.algebra.cases import Change
from ....symbolic.formulas import Argument, Formula, exact
from ....symbolic.parsing import Rate, one_for_each_name, read_rate, shown
from ...history import History
from ...kernel import JointKernel
from ...losses import LossLevels
from ...model import subscripts, time_symbols
from .. import history_fitting
from ..base import Period, StateModel, at_least, chain_market
from ..chain import Chain
from ..contagion import contagion
from ..filtering import fitting_states
from ..process import Process
from .accumulation import accumulated, while_valid
from .kernel import VaryingJointKernel
from .marginal import VaryingMarginal
from .schedule import Schedule, merged_exponentials
from .simulation import varying_entry_times

MOST_STATES = 32
_MOST_PERIODS = 400


def piecewise(periods: Mapping[Rate, Chain]) -> TimeVaryingChain:
    """A chain whose rates are constant between dates.

    Parameters
    ----------
    periods : dict
        Each chain holds from its date until the next. The dates start at 0 and increase, and the
        chains have the same firms and states. The first gives the start.

    Returns
    -------
    TimeVaryingChain

    Examples
    --------
    >>> import markopula as mk
    >>> calm, crisis = mk.contagion({"A": "0.01"}), mk.contagion({"A": "0.05"})
    >>> mk.piecewise({0: calm, 2: crisis}).marginal().sf(3)
    exp(-7/100)
    """
    if not isinstance(periods, Mapping) or not all(type(x) is Chain for x in periods.values()):
        raise ModelError("give a dictionary from each period's first date to its chain")
    if len(periods) > _MOST_PERIODS:
        raise LimitError(f"a chain has at most {_MOST_PERIODS} periods; join neighbouring ones")
    dates, models = [read_rate(date, "a date") for date in periods], list(periods.values())
    sets = models[0]._process.defaulted if models else ()
    schedule = Schedule.by_dates([model._process for model in models], dates, sets)
    if len({(x.firms, x.states, x._process.defaulted) for x in models}) > 1:
        raise ModelError("every period needs the same firms and the same states")
    return TimeVaryingChain(models[0].firms, models[0].states, schedule)


def common_shock(rates: Mapping[str, Rate], time: sp.Symbol) -> TimeVaryingChain:
    """Independent shocks to firms and to groups, at any rates (Jeanblanc 2012).

    Parameters
    ----------
    rates : dict
        By firm, such as "A", or by group, such as "A+B". Each is a formula in `time`, and is never
        negative.
    time : sympy.Symbol

    Returns
    -------
    TimeVaryingChain

    Examples
    --------
    >>> import sympy as sp
    >>> t, s = sp.symbols("t s", positive=True)
    >>> common_shock({"A": 2 * t, "B": 1, "A+B": 3}, t).marginal("A").sf(s)
    exp(-s**2 - 3*s)
    """
    if not isinstance(time, sp.Symbol) or not isinstance(rates, Mapping) or not rates:
        raise ModelError("give a dictionary of rates by group of firms, and the symbol for time")
    firms = dict.fromkeys((name.strip() for group in rates for name in str(group).split("+")), 0)
    changes = []
    for group, given in rates.items():
        what = f"the rate of {shown(group)}"
        rate = given if isinstance(given, sp.Expr) else read_rate(given, what)
        named = {symbol: TIME for symbol in rate.free_symbols if symbol.name == time.name}
        rate = rate.xreplace(named | {x: read_rate(x, what) for x in rate.atoms(sp.Float)})
        if rate.is_negative:
            raise ModelError(f"{what} is negative")
        changes.append(while_valid(accumulated(rate, time)))
    shocks = [contagion(firms, shocks={group: 1}) for group in rates]
    factors = tuple(shock._process for shock in shocks)
    schedule = Schedule(factors, tuple(changes), factors[0].defaulted)
    return TimeVaryingChain(shocks[0].firms, shocks[0].states, schedule)


class TimeVaryingChain(StateModel):
    """A chain from `piecewise` or `common_shock`.

    Attributes
    ----------
    firms, states : tuple of str
    """

    def __init__(self, firms: tuple[str, ...], states: tuple[str, ...], schedule: Schedule) -> None:
        if change := one_for_each_name(*schedule.free):
            schedule = schedule.substituted(change)
        if len(states) > MOST_STATES:
            raise LimitError(f"rates that vary in time are limited to {MOST_STATES} states")
        self.firms, self.states, self._schedule = firms, states, schedule
        self._description = f"time-varying chain of {len(firms)} firms on {len(states)} states"

    def generator(self, t: Argument) -> sp.ImmutableMatrix:
        """The matrix of rates at a time.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.ImmutableMatrix
        """
        return _at(self._schedule.generator, t)

    def transition(self, t: Argument, start: Argument = 0) -> sp.ImmutableMatrix:
        """The probabilities of moving between the states from one time to another.

        Parameters
        ----------
        t : number, str or sympy.Expr
            The later time.
        start : number, str or sympy.Expr
            The earlier one.

        Returns
        -------
        sympy.ImmutableMatrix
        """
        if (exact(t) - exact(start)).is_negative or exact(start).is_negative:
            raise ArgumentError("a transition runs forward, from a time that is not negative")
        first = exact(start)
        return _at(
            self._remembered(("from", first), lambda: self._schedule.between(first, TIME)), t
        )

    def fit(
        self,
        histories: Sightings,
        *,
        start: Values | None = None,
        impossible: Literal["error", "drop"] = "error",
    ) -> Self:
        """Estimate the free rates of a piecewise chain from histories, by maximum likelihood.

        Parameters
        ----------
        histories : Histories
            From `load_histories`. Their times are on the clock of the periods' dates.
        start : dict, optional
            Values of some parameters, from which the search climbs.
        impossible : {"error", "drop"}
            Whether a step that the chain cannot make is left out.

        Returns
        -------
        TimeVaryingChain
        """
        if not isinstance(histories, Sightings):
            raise ArgumentError("give histories, from load_histories")
        request = Request(self._read_start(start))
        return self._fitted(history_fitting.fit(self, histories, request, impossible))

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
    def _is_large(self) -> bool:
        return self._schedule.is_large

    def _substituted(self, change: Change) -> Self:
        return self._twin(_schedule=self._schedule.substituted(change))

    def _rates(self) -> Process:
        return self._schedule.rates

    def _periods(self) -> list[Period] | None:
        return self._schedule.periods()

    def _counting_periods(self) -> list[Period] | None:
        return self._schedule.periods()

    def _kernel(self) -> JointKernel:
        return VaryingJointKernel(self._schedule)

    def _reference(self) -> ModelReference:
        definition = self._schedule.definition
        return OfChain(definition, self._default_counts(), self._size, lambda: definition)

    def _count_law(self, times: Array) -> Array:
        return np.asarray(self._fast.default_count(times))

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        start = [float(self._rates().start.get(i, 0)) for i in self._rates().states]
        by_level = np.eye(len(levels))[self._level_of_each_state(levels)]
        return np.asarray(start @ self._fast.transition(times) @ by_level)

    def _seen_from(self, history: History) -> Self:
        *_, (state, *others) = fitting_states(self, history)
        if others:
            raise LimitError("with rates that change, the defaults must tell the state")
        return self._twin(_schedule=self._schedule.seen_from(history.now, state))

    @cached_property
    def _fast(self) -> Compiled:
        if self._free:
            raise ModelError("this model is priced with numbers; give its parameters values")
        return self.compile("numpy")

    def _market(self, parameters: Parameters) -> Market:
        if periods := self._periods():
            return chain_market(periods, self._default_counts(), parameters)
        return self._remembered(
            ("market", *parameters.items()),
            lambda: self._reference().market(self._knots, parameters),
        )

    def _outline(self) -> list[str]:
        return self._schedule.outline(self.firms)

    def _marginal(self, firm: int) -> Law:
        return VaryingMarginal(
            self._schedule.only([firm]), self.firms[firm], subscripts(self.firms)[firm]
        )

    def _kth_default(self, k: int) -> Law:
        schedule = replace(self._schedule, defaulted=at_least(self._default_counts(), [k]))
        return VaryingMarginal(schedule, f"default number {k}", str(k))

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        return list(_at(self._count_row, t))

    @cached_property
    def _count_row(self) -> sp.Matrix:
        by_count = sp.eye(self._size + 1)[self._default_counts(), :]
        return (self._schedule.occupation(TIME) * by_count).applyfunc(merged_exponentials)

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        return varying_entry_times(self._with_numbers(parameters)._schedule, size, rng)

    @property
    def _most_in_general(self) -> int:
        return 0 if self._schedule.dates[3:] else 2

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        is_finite = all(t.is_finite for t in point.values())
        return self._schedule.only(firms).joint(status, times, point if is_finite else {})

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        schedule, levels = self._schedule.only(firms), [sp.Dummy("u", positive=True) for _ in firms]
        times = (self._marginal(firm).ppf(u) for firm, u in zip(firms, levels, strict=True))
        joint = schedule.joint(Status.DEFAULTED, time_symbols(firms), {})
        copula = ByConstruction(joint(*times), levels, None)
        copula._define = partial(_copula_reference, schedule)
        return copula


@stored
def _copula_reference(schedule: Schedule, kept: Sequence[int], change: Change) -> Reference:
    return FromChain(schedule.only(kept).substituted(change).definition, [False] * len(kept))


def _at(matrix: sp.Matrix, t: Argument) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(matrix.applyfunc(lambda entry: Formula((TIME,), entry)(t)))
