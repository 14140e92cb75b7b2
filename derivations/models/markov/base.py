"""What chains share, whether or not their rates change with time."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.verification.audit import Parameters

from ...gradients import Differentiable
from ...laws.law import TIME
from ...laws.status import STATUSES
from ...reference.chain import generator, numbers
from ...reference.formula import number
from ...reference.valuation import OnChain
from ...symbolic.formulas import Argument, Formula
from ..history import Firms, History, refuse_signal
from ..losses import LossLevels
from ..model import Model
from .process import Process

UNCERTAIN_START = "the chain must say which firms have defaulted at the start"


class Period(NamedTuple):
    """A period of constant rates: those of `process` hold from `start` until the next period."""

    start: sp.Expr
    process: Process


@runtime_checkable
class Markovian(Protocol):
    """A law or a model that comes from a chain, so that its prices may have closed forms."""

    def _counting_periods(self) -> list[Period] | None:
        """For each period, a chain whose `counts` have the law of the number of defaults.

        The result is None if the rates change continuously.
        """

    @property
    def _is_large(self) -> bool:
        """Whether formulas for prices would be too long to be of use, if they hold only numbers."""


class StateModel(Model):
    """A model with finitely many `states`, and rates between them."""

    states: tuple[str, ...]

    @property
    def _function_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return *(STATUSES if self.firms else ()), "transition", "default_count"

    @abstractmethod
    def _rates(self) -> Process:
        """The whole chain. Rates that change are formulas in `TIME`."""

    @abstractmethod
    def _periods(self) -> list[Period] | None:
        """The whole chain in each period, unless the rates change continuously."""

    @abstractmethod
    def transition(self, t: Argument) -> sp.ImmutableMatrix:
        """The transition matrix from time 0 to t."""

    def _differentiable(self) -> Mapping[str, Differentiable]:
        def matrix() -> Formula:
            return Formula((TIME,), self.transition(TIME))

        return {"transition": Differentiable(matrix)}

    def _default_counts(self) -> list[int]:
        """The number of defaults in each state."""
        return self._rates().counts

    def __repr__(self) -> str:
        return f"<{self._description}>"

    def _defaulted_in(self, state: int) -> Firms:
        return frozenset(k for k, own in enumerate(self._rates().defaulted) if state in own)

    @property
    def _defaulted_at_start(self) -> Firms:
        """The firms that have defaulted at the start."""
        first, *others = {self._defaulted_in(i) for i in self._rates().start}
        if others:
            raise ModelError(UNCERTAIN_START)
        return first

    def _states_with(self, gone: Firms) -> list[int]:
        """The states in which these firms have defaulted, and no others."""
        return [i for i in self._rates().states if self._defaulted_in(i) == gone]

    def _filtered(self, history: History, signal: Any, drifts: Any) -> Model:
        refuse_signal(signal, drifts)
        return cast(Model, self._seen_from(history))

    def _next_defaults(self) -> dict[Firms, sp.Expr]:
        process, found = self._rates(), dict[Firms, sp.Expr]()
        for i, weight in process.start.items():
            for j, rate in process.jumps[i].items():
                for firms, share in self._falling(i, j):
                    found[firms] = found.get(firms, 0) + weight * share * rate
        now = {firms: rate.xreplace({TIME: sp.S.Zero}) for firms, rate in found.items()}
        return {firms: rate for firms, rate in now.items() if rate != 0}

    def _falling(self, i: int, j: int) -> Iterable[tuple[Firms, sp.Expr]]:
        """The groups of firms that may default on the jump from i to j, with their chances."""
        return (
            [(firms, sp.S.One)] if (firms := self._defaulted_in(j) - self._defaulted_in(i)) else []
        )

    def _level_of_each_state(self, levels: LossLevels) -> list[int]:
        return [levels.after(self._defaulted_in(i)) for i in self._rates().states]


def chain_market(
    periods: Sequence[Period], counts: Sequence[int], parameters: Parameters
) -> OnChain:
    periods[0].process.require_reference()
    rates = [(number(x, parameters).value, generator(own.jumps, parameters)) for x, own in periods]
    return OnChain(rates, numbers(periods[0].process.start, parameters), counts)


def at_least(counts: Sequence[int], ranks: Iterable[int]) -> tuple[frozenset[int], ...]:
    """For each rank k, the states with k or more defaults."""
    return tuple(frozenset(i for i, count in enumerate(counts) if count >= k) for k in ranks)
