"""Contracts on a model's defaults, as they stand at a later time."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError

from ...models.history import Firms, History
from ...models.model import Model, Outlook
from ...symbolic.algebra.cases import Change
from ..contract import Contract
from ..discount import Curve, Interest
from ..exact import Exact
from ..valuer import Counts, Valuer
from .underlying import Underlying, as_chain, basket


class OnDefaults(Contract):
    """A contract on a model's defaults, whose value jumps when one occurs.

    A contract on one name is priced on its margin, but its jumps need the whole model.
    """

    _within: tuple[Model, str] | None = None

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        self._model: Underlying = as_chain(given["model"]) if self._free else given["model"]
        self._given["model"] = self._model

    @property
    def _is_in_floats(self) -> bool:
        return not isinstance(self._valuer, Exact)

    def _place_within(self, model: Any, firm: str | None) -> None:
        if isinstance(model, Model | tuple) and isinstance(whole := basket(model), Model):
            self._within = whole, whole.firms[0] if firm is None else firm

    @cached_property
    @abstractmethod
    def _valuer(self) -> Valuer: ...

    @abstractmethod
    def _worth(self, model: Counts, interest: Interest, left: sp.Expr, spread: Any) -> sp.Expr:
        """The contract's value on the given model, when the time to maturity is `left`."""

    @abstractmethod
    def _paid(self, gone: Firms) -> sp.Expr:
        """The total that the contract has paid on the defaults of these names."""

    def _run_up(self, model: Counts, interest: Interest, now: sp.Expr, gone: Firms) -> sp.Expr:
        """The premium accrued from the last premium date until now, for a spread of 1."""
        return sp.S.Zero

    def _seen(self, outlook: Any) -> Counts:
        """The law to price on: the firm's margin for a single name, or else the whole model."""
        return outlook.marginal(self._within[1]) if self._within else outlook  # type: ignore[no-any-return]

    @property
    def _whole(self) -> Model:
        model = self._within[0] if self._within else self._given["model"]
        if not isinstance(model, Model):
            raise ModelError("jumps need a contract on a model of named firms, and not on one law")
        return model

    def _jumps(self, outlook: Outlook, now: sp.Expr, spread: Any) -> dict[Firms, sp.Expr]:
        """For each group that may default next, the payment plus the change in the value."""
        left, interest = self._terms["maturity"] - now, self._interest
        if left.is_nonpositive:
            raise ArgumentError("t must lie before maturity")
        if isinstance(interest, Curve):
            if not now.is_number:
                raise ArgumentError("with a discount curve, t must be a number")
            interest = interest.seen_from(now)

        def total(seen: Outlook) -> sp.Expr:
            gone = seen._defaulted_at_start
            if self._within:
                gone = frozenset([0] * (self._whole.firms.index(self._within[1]) in gone))
            model = self._seen(seen)
            owed = 0 if spread is None else spread * self._run_up(model, interest, now, gone)
            return self._paid(gone) + self._worth(model, interest, left, spread) - owed

        before = total(outlook)
        after = ((x, outlook._seen_from(History.at_once(x))) for x in outlook._next_defaults())
        return {firms: total(seen) - before for firms, seen in after}

    def _substituted(self, change: Change) -> Self:
        result = super()._substituted(change)
        if self._within:
            model, firm = self._within
            result._within = (
                model._substituted(change) if model._free.keys() & change else model,
                firm,
            )
        return result

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"within": self._within}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._within = state.get("within")
