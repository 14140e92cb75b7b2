"""What chains share, whether or not their rates change with time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import sympy as sp

from markopula.codegen.verification.audit import Parameters

from ...laws.status import STATUSES
from ...reference.chain import generator, numbers
from ...reference.formula import number
from ...reference.valuation import OnChain
from ..base import Model
from .process import Process


class Period(NamedTuple):
    """The rates of `process` hold from `start` until the next period."""

    start: sp.Expr
    process: Process


class Markovian(ABC):
    """A law or a model that comes from a chain, so that its prices may have closed forms."""

    _internal: ClassVar[set[str]] = {"counting_periods", "is_large"}

    @abstractmethod
    def counting_periods(self) -> list[Period] | None:
        """Chains whose `counts` have the law of the number of defaults.

        There are none if the rates change continuously.
        """

    @property
    def is_large(self) -> bool:
        """Whether formulas for prices would be too long to be of use, if they hold only numbers."""
        return False


class StateModel(Model, Markovian):
    """A model with finitely many `states`, and rates between them."""

    _internal = {"default_counts", "periods", "rates"}
    _function_names = (*STATUSES, "transition", "default_count")
    states: tuple[str, ...]

    @abstractmethod
    def rates(self) -> Process:
        """The whole chain. Rates that change are formulas in `TIME`."""

    @abstractmethod
    def periods(self) -> list[Period] | None:
        """The whole chain in each period, unless the rates change continuously."""

    def default_counts(self) -> list[int]:
        """The number of defaults in each state."""
        return self.rates().counts

    def __repr__(self) -> str:
        return f"<{self.description}>"


def chain_market(
    periods: Sequence[Period], counts: Sequence[int], parameters: Parameters
) -> OnChain:
    rates = [(number(x, parameters).value, generator(own.jumps, parameters)) for x, own in periods]
    return OnChain(rates, numbers(periods[0].process.start, parameters), counts)


def at_least(counts: Sequence[int], ranks: Iterable[int]) -> tuple[frozenset[int], ...]:
    """For each rank k, the states with k or more defaults."""
    return tuple(frozenset(i for i, count in enumerate(counts) if count >= k) for k in ranks)
