"""Defaultable zero-coupon bonds, and any other cash flows on a chain."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.derivations.chain import Chain
from markopula.derivations.copulas.family import POSITIVE
from markopula.derivations.credit.cash_flows import Valuation, guarded
from markopula.derivations.credit.contract import Contract, read_term
from markopula.derivations.credit.markets import market, on_chain
from markopula.derivations.credit.swaps import single_name
from markopula.derivations.credit.valuers import ExactValuer, NumericValuer, Valuer
from markopula.derivations.generators import read_state
from markopula.derivations.rates import Rate
from markopula.derivations.reference import contracts
from markopula.derivations.reference.chain import numbers
from markopula.derivations.reference.formula import Parameters

State = int | str


class Bond(Contract):
    """Pays 1 at maturity, or else `recovery`, at "default" or at "maturity".

    For the price after another firm's default (Jarrow and Yu 2001), start the chain from there.

    >>> Bond("h", rate="r", maturity="T").price()
    exp(-T*h)*exp(-T*r)
    """

    figures = ("price",)

    def __init__(
        self,
        model: Any,
        firm: str | None = None,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate = 0,
        recovery_at: str = "default",
    ) -> None:
        if recovery_at not in ("default", "maturity"):
            raise ModelError('recovery_at must be "default" or "maturity"')
        model, process = single_name(model, firm)
        super().__init__(
            model=model,
            firm=firm,
            rate=rate,
            maturity=maturity,
            recovery=recovery,
            recovery_at=recovery_at,
        )
        rate, dates = self._terms["rate"], [sp.S.Zero, self._terms["maturity"]]
        self._valuer: Valuer = (
            ExactValuer(process, rate) if process else NumericValuer(model, rate, dates)
        )

    def price(self) -> sp.Expr:
        rate, maturity, recovery = (self._terms[name] for name in ("rate", "maturity", "recovery"))
        late, early = (
            recovery * int(self._given["recovery_at"] == x) for x in ("maturity", "default")
        )
        final = sp.exp(-rate * maturity) * self._valuer.expected([sp.S.One, late], maturity)
        price = final + self._valuer.increments([sp.S.Zero, early], maturity)
        return price.evalf() if price.has(sp.Float) else guarded(price)

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        model, firm, when = (self._given[name] for name in ("model", "firm", "recovery_at"))
        return contracts.bond(market(model, parameters, firm), terms, when)


class CashFlows(Contract):
    """Rates paid `while_in` states, and amounts paid `on_jumps` between them or `at_maturity`.

    States are numbers or labels, and a jump is a pair of them.
    """

    figures = ("price",)

    def __init__(
        self,
        model: Chain,
        *,
        rate: Rate,
        maturity: Rate,
        while_in: Mapping[State, Rate] | None = None,
        on_jumps: Mapping[tuple[State, State], Rate] | None = None,
        at_maturity: Mapping[State, Rate] | None = None,
    ) -> None:
        if not isinstance(model, Chain):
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
            self._free.setdefault(symbol, POSITIVE)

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
        (rates, jumps, final), end = self._by_state(), self._terms["maturity"]
        valuation = Valuation(self._given["model"]._process, self._terms["rate"])
        return guarded(
            valuation.while_in(rates, end)
            + valuation.on_jumps(jumps, end)
            + valuation.at_date(final, end)
        )

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        amounts = (numbers(table, parameters) for table in self._by_state())
        return contracts.cash_flows(on_chain(self._given["model"], parameters), terms, *amounts)
