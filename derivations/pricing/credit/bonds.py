"""Defaultable zero-coupon bonds, and any other cash flows on a chain."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import sympy as sp

from markopula.codegen.errors import ModelError

from ...laws.reading import MarginLike
from ...models.history import Firms
from ...models.markov.base import StateModel
from ...models.markov.chain import State
from ...models.markov.generators import read_state
from ...models.model import Model
from ...reference import contracts
from ...reference.chain import numbers
from ...reference.formula import Parameters
from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..contract import Contract, read_term
from ..discount import Interest, InterestLike, discount_factor
from ..exact import Exact
from ..valuer import Counts, Valuer, guarded
from .dynamics import OnDefaults
from .underlying import single_name, valuer_for


class Bond(OnDefaults):
    """A zero-coupon bond that pays 1 at maturity, or else the recovery.

    For the price after another firm's default (Jarrow and Yu 2001), start the chain from there.

    Parameters
    ----------
    model : Model, Law or rate
        A rate stands for a constant hazard.
    firm : str, optional
        Which of the model's firms, if it has several.
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    recovery_at : {"default", "maturity"}
        When the recovery is paid.

    Returns
    -------
    Bond

    Examples
    --------
    >>> Bond("h", rate="r", maturity="T").price()
    exp(-T*h)*exp(-T*r)
    """

    figures = ("price",)

    def __init__(
        self,
        model: Model | MarginLike,
        firm: str | None = None,
        *,
        rate: InterestLike,
        maturity: Rate,
        recovery: Rate = 0,
        recovery_at: str = "default",
    ) -> None:
        if recovery_at not in ("default", "maturity"):
            raise ModelError('recovery_at must be "default" or "maturity"')
        super().__init__(
            model=single_name(model, firm),
            rate=rate,
            maturity=maturity,
            recovery=recovery,
            recovery_at=recovery_at,
        )
        self._place_within(model, firm)

    @cached_property
    def _valuer(self) -> Valuer:
        return self._valuer_on(self._model, self._interest, self._terms["maturity"])

    def price(self) -> sp.Expr:
        """The present value.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._price_by(self._valuer, self._interest, self._terms["maturity"]))

    def _valuer_on(self, model: Counts, interest: Interest, left: sp.Expr) -> Valuer:
        return valuer_for(model, interest, [sp.S.Zero, left], bool(self._free or left.free_symbols))

    def _recovery_at(self, when: str) -> sp.Expr:
        return self._terms["recovery"] * int(self._given["recovery_at"] == when)

    def _price_by(self, valuer: Valuer, interest: Interest, left: sp.Expr) -> sp.Expr:
        final = valuer.expected([sp.S.One, self._recovery_at("maturity")], left)
        recovered = valuer.increments([sp.S.Zero, self._recovery_at("default")])
        return discount_factor(interest, left) * final + recovered

    def _worth(self, model: Counts, interest: Interest, left: sp.Expr, spread: Any) -> sp.Expr:
        return self._price_by(self._valuer_on(model, interest, left), interest, left)

    def _paid(self, gone: Firms) -> sp.Expr:
        return len(gone) * self._recovery_at("default")

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        market = self._given["model"]._market(parameters)
        return contracts.bond(market, terms, self._given["recovery_at"])


class CashFlows(Contract):
    """Any payments that depend on a chain's state. States are numbers or labels.

    Parameters
    ----------
    model : Chain or TimeVaryingChain
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
    maturity : number, str or sympy.Expr
        In years.
    while_in : dict, optional
        By state, an amount a year that is paid continuously.
    on_jumps : dict, optional
        By pair of states, an amount that is paid on each jump from the first to the second.
    at_maturity : dict, optional
        By state, an amount that is paid at the end.

    Returns
    -------
    CashFlows

    Examples
    --------
    >>> import markopula as mk
    >>> CashFlows(mk.contagion({"A": "h"}), rate=0, maturity=1, while_in={"none": "h"}).price()
    1 - exp(-h)
    """

    figures = ("price",)

    def __init__(
        self,
        model: StateModel,
        *,
        rate: InterestLike,
        maturity: Rate,
        while_in: Mapping[State, Rate] | None = None,
        on_jumps: Mapping[tuple[State, State], Rate] | None = None,
        at_maturity: Mapping[State, Rate] | None = None,
    ) -> None:
        if not isinstance(model, StateModel):
            raise ModelError("cash flows by state need a chain")
        flows: dict[str, Mapping[Any, Any]] = {
            "while_in": while_in or {},
            "on_jumps": on_jumps or {},
            "at_maturity": at_maturity or {},
        }
        self._flows = {
            kind: {key: read_term("an amount", x) for key, x in table.items()}
            for kind, table in flows.items()
        }
        super().__init__(model=model, rate=rate, maturity=maturity, **self._flows)
        for symbol in {
            s for table in self._flows.values() for x in table.values() for s in x.free_symbols
        }:
            self._ranges.free.setdefault(symbol, POSITIVE)

    def _by_state(self) -> tuple[dict[Any, sp.Expr], ...]:
        """The rates, the amounts on jumps and those at maturity, by the numbers of the states."""
        number = partial(read_state, labels=self._given["model"].states)
        rates, final = (
            {number(key): x for key, x in self._flows[kind].items()}
            for kind in ("while_in", "at_maturity")
        )
        jumps = {(number(i), number(j)): x for (i, j), x in self._flows["on_jumps"].items()}
        return rates, jumps, final

    def price(self) -> sp.Expr:
        """The present value.

        Returns
        -------
        sympy.Expr
        """
        (rates, jumps, final), end = self._by_state(), self._terms["maturity"]
        model = self._given["model"]
        states, chain = range(len(model.states)), model._periods() or model._schedule
        valuer = Exact(chain, states, self._interest, [sp.S.Zero, end])
        running, last = ([x.get(i, sp.S.Zero) for i in states] for x in (rates, final))
        return guarded(
            valuer.continuous(running) + valuer.on_jumps(jumps) + valuer.at_date(last, end)
        )

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        amounts = (numbers(table, parameters) for table in self._by_state())
        model = self._given["model"]
        if model._periods():
            return contracts.cash_flows(model._market(parameters), terms, *amounts)
        return contracts.varying_cash_flows(
            model._schedule.definition.at(parameters), terms, *amounts
        )
