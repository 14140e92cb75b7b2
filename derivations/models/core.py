"""What a kind of model states about itself, for the rest of the package to work from."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.verification.audit import Parameters

from ..copulas.base import Copula
from ..joint.correlation import correlation
from ..laws.base import Law
from ..laws.status import STATUSES, Status
from ..parametric import Change, Parametric
from ..reference.models import ModelReference
from ..reference.valuation import Market
from ..symbolic.formulas import Argument, Formula, after_zero, exact
from ..symbolic.parsing import shown
from .history import Firms, History
from .kernel import JointKernel
from .losses import LossLevels


class Outlook(Protocol):
    """What prices need of a model that is seen from a later time."""

    def marginal(self, firm: str) -> Any:
        """The law of one name, which need only have what a valuer asks for."""

    def seen_from(self, history: History) -> "Outlook": ...

    def next_defaults(self) -> Mapping[Firms, sp.Expr]:
        """The intensity of each group of firms that may be the next to default, together."""

    @property
    def gone(self) -> Firms:
        """The firms that have defaulted."""


class ModelCore(Parametric):
    """Firms are given by number here."""

    _internal = {
        "count_law",
        "kernel",
        "knots",
        "labels",
        "loss_law",
        "market",
        "reference",
        "seen_from",
        "size",
    }
    _function_names: ClassVar[tuple[str, ...]] = (*STATUSES, "default_count")
    firms: tuple[str, ...]
    # The labels that the inputs had, where the firms are called "1", "2", and so on.
    labels: tuple[str, ...] = ()

    @abstractmethod
    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        """In these firms' positive `times`. It need only hold at the `point`."""

    @abstractmethod
    def _marginal(self, firm: int) -> Law: ...

    @abstractmethod
    def _copula_of(self, firms: Sequence[int]) -> Copula: ...

    @abstractmethod
    def _kth_default(self, k: int) -> Law: ...

    @abstractmethod
    def _default_count(self, t: Argument) -> list[sp.Expr]: ...

    @abstractmethod
    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array: ...

    @abstractmethod
    def kernel(self) -> JointKernel:
        """The model arranged for floating point."""

    @abstractmethod
    def reference(self) -> ModelReference:
        """The model in mpmath, from its definition."""

    @abstractmethod
    def count_law(self, times: Array) -> Array:
        """A row for each time, with the probabilities of 0, 1, ... defaults in doubles."""

    @abstractmethod
    def loss_law(self, times: Array, levels: LossLevels) -> Array:
        """The same for the levels of the loss."""

    @abstractmethod
    def seen_from(self, history: History) -> "Outlook":
        """What lies ahead of a history. Its times count from the end of that."""

    @abstractmethod
    def market(self, parameters: Parameters) -> Market:
        """The model as the references price on it."""

    @property
    def size(self) -> int:
        return len(self.firms)

    @property
    def knots(self) -> list[float]:
        """The times at which a rate jumps."""
        return []

    @property
    def _most_in_general(self) -> int:
        """For up to so many firms, a joint law is derived once for all times."""
        return 2

    def _correlation(self, pair: tuple[int, int]) -> sp.Expr:
        return correlation(self._copula_of(pair), list(map(self._marginal, pair)))

    def _is_sure_to_default(self, firm: int) -> bool:
        """If so, the firm drops out of a formula at an infinite time."""
        return False

    def _is_before_any_default(self, firm: int, t: sp.Expr, status: Status) -> bool:
        return bool(t.is_extended_negative)

    def printed(self) -> dict[str, Formula]:
        """The margins, and the joint survival function."""
        tags, every = subscripts(self.firms), range(self.size)
        found = {f"F_{{{tags[k]}}}": self._marginal(k).formula("cdf") for k in every}
        with suppress(LimitError):
            found["S"] = self._joint_formula(Status.ALIVE, every, time_symbols(every), {})
        return found

    def _joint(self, status: Status, times: Sequence[Argument]) -> sp.Expr:
        self._require_firms()
        if len(times) != self.size:
            raise ArgumentError(f"give a time for each of the {self.size} firms")
        values = list(map(exact, times))
        late = [k for k, t in enumerate(values) if t is sp.oo and self._is_sure_to_default(k)]
        early = [k for k, t in enumerate(values) if self._is_before_any_default(k, t, status)]
        if (late and status is not Status.DEFAULTED) or (early and status is not Status.ALIVE):
            return sp.S.Zero
        if not (kept := [k for k in range(self.size) if k not in late + early]):
            return sp.S.One
        symbols = time_symbols(kept)
        point = {symbol: values[k] for symbol, k in zip(symbols, kept, strict=True)}
        derive = partial(self._joint_formula, status, kept, symbols)
        # Of more firms' many regions, only the one that holds the point is derived.
        is_kept = len(kept) <= self._most_in_general
        formula = self.remembered((status, *kept), lambda: derive({})) if is_kept else derive(point)
        before = sp.nan if status is Status.ALIVE else sp.S.Zero
        return after_zero(formula(*(times[k] for k in kept)), point.values(), before)

    def _with_numbers(self, parameters: Mapping[str, float]) -> Self:
        """The model with a value for every parameter."""
        model = self.subs(parameters) if parameters else self
        if model.free:
            raise ArgumentError(f"give values for {', '.join(x.name for x in model.free)}")
        return model

    def _require_firms(self) -> None:
        if not self.firms:
            raise ModelError(
                "this chain has no firm; give it defaults for more than its transitions"
            )

    def _numbers(self, firms: Sequence[str]) -> list[int]:
        for firm in firms:
            if firm not in self.firms:
                raise ModelError(f"unknown firm {shown(firm)}; the firms are {self._listed()}")
        return [self.firms.index(firm) for firm in firms]

    def _several(self, firms: Sequence[str]) -> list[int]:
        numbers = self._numbers(firms or self.firms)
        if len(set(numbers)) < max(len(numbers), 2):
            raise ArgumentError("a copula needs two or more different firms")
        return numbers

    def _listed(self) -> str:
        return ", ".join(map(shown, self.firms[:8])) + ", ..." * (self.size > 8)


def time_symbols(firms: Iterable[int]) -> tuple[sp.Dummy, ...]:
    return tuple(sp.Dummy(f"t_{k + 1}", positive=True) for k in firms)


def subscripts(names: Sequence[str]) -> tuple[str, ...]:
    """The names if all are short and plain, or else the firms' numbers."""
    are_plain = all(name.isascii() and name.isalnum() and len(name) <= 8 for name in names)
    return tuple(names) if are_plain else tuple(str(k + 1) for k in range(len(names)))
