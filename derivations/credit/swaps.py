"""Swaps of premium for protection: single names, the n-th default, and tranches."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import sympy as sp
from scipy.optimize import brentq

from markopula.codegen.errors import LimitError, ModelError
from markopula.derivations.chain import Chain
from markopula.derivations.credit.cash_flows import guarded
from markopula.derivations.credit.contract import UNIT, Contract, read_term
from markopula.derivations.credit.counts import CopulaModel, CountModel, GaussianFactor
from markopula.derivations.credit.margins import HazardCurve, positive_numbers
from markopula.derivations.credit.markets import market
from markopula.derivations.credit.valuers import ByCount, ExactValuer, NumericValuer, Valuer
from markopula.derivations.formulas import exact
from markopula.derivations.marginal import Marginal
from markopula.derivations.models import contagion
from markopula.derivations.process import Process
from markopula.derivations.rates import Rate
from markopula.derivations.reference import contracts
from markopula.derivations.reference.formula import Parameters

MOST_PERIODS = 1200
# On a larger chain with numbers for rates, a formula would be too long to be of use.
MOST_EXACT_STATES = 32


def single_name(model: Any, firm: str | None) -> tuple[Any, Process | None]:
    """A model of one name, from a chain, a margin or a hazard, and its process if it has one."""
    if isinstance(model, Marginal):
        model = Chain._of(model._view)
    elif not isinstance(model, Chain | CountModel):
        model = GaussianFactor([model], 0) if hasattr(model, "sf") else contagion({"name": model})
    return model, model._view([model._only_firm(firm)]).process if isinstance(
        model, Chain
    ) else None


class Swap(Contract):
    """The premium is paid on the notional that is left, and the protection pays each loss at once.

    `frequency` is the number of premiums a year, counted back from maturity, or None for a
    continuous premium. With `accrual`, a default pays the premium that it has run up.
    """

    figures = ("protection_leg", "premium_leg", "fair_spread")

    def __init__(self, process: Process | None = None, /, **given: Any) -> None:
        if isinstance(given["model"], tuple):
            given["model"] = CopulaModel(*given["model"])
        super().__init__(**given)
        self._model, self._process, frequency = given["model"], process, given["frequency"]
        if not isinstance(self._model, Chain | CountModel):
            raise ModelError(
                "the model must be a chain, a GaussianFactor, or a copula with its margins"
            )
        self._names = len(self._model.firms) if isinstance(self._model, Chain) else self._model.size
        maturity = self._terms["maturity"]
        self._dates = [sp.S.Zero, maturity]
        if frequency is not None:
            if not isinstance(frequency, Integral) or int(frequency) < 1 or not maturity.is_number:
                raise ModelError(
                    "frequency must be None, or a positive whole number with a number for maturity"
                )
            if maturity * frequency > MOST_PERIODS:
                raise LimitError(f"a swap has at most {MOST_PERIODS} premiums; use frequency=None")
            count = sp.ceiling(maturity * frequency)
            self._dates[1:] = [maturity - sp.Rational(k, frequency) for k in reversed(range(count))]

    @property
    def _premiums(self) -> dict[str, Any]:
        return {name: self._given[name] for name in ("frequency", "accrual")}

    def _losses(self) -> ByCount:
        raise NotImplementedError

    def _notionals(self) -> ByCount:
        raise NotImplementedError

    @cached_property
    def _valuer(self) -> Valuer:
        model, rate = self._model, self._terms["rate"]
        if self._process is not None:
            return ExactValuer(self._process, rate)
        if isinstance(model, Chain) and (self._free or len(model.states) <= MOST_EXACT_STATES):
            return ExactValuer(model._order_statistics(range(1, self._names + 1)).process, rate)
        return NumericValuer(model, rate, self._dates)

    @cached_property
    def _legs(self) -> tuple[sp.Expr, sp.Expr]:
        valuer, notionals, end = self._valuer, self._notionals(), self._dates[-1]
        if self._given["frequency"] is None:
            premium = valuer.continuous(notionals, end)
        else:
            premium = valuer.on_dates(notionals, self._dates)
            premium += valuer.accrued(notionals, self._dates) if self._given["accrual"] else 0
        return valuer.increments(self._losses(), end), premium

    def protection_leg(self) -> sp.Expr:
        return guarded(self._legs[0])

    def premium_leg(self) -> sp.Expr:
        """The value of a spread of 1 a year."""
        return guarded(self._legs[1])

    def fair_spread(self) -> sp.Expr:
        """The spread, as a fraction a year, that makes the two legs equal."""
        if self._legs[1] == 0:
            raise ModelError("the notional is gone at the start, so no spread is fair")
        return guarded(self._legs[0] / self._legs[1])

    def value(self, spread: Rate) -> sp.Expr:
        """The value to the buyer of protection at this spread."""
        return guarded(self._legs[0] - read_term("spread", spread) * self._legs[1])


class NthToDefault(Swap):
    """Protection against the n-th default among the model's names."""

    def __init__(
        self,
        model: Any,
        n: int,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        super().__init__(
            model=model,
            n=n,
            rate=rate,
            maturity=maturity,
            recovery=recovery,
            frequency=frequency,
            accrual=accrual,
        )
        if not isinstance(n, Integral) or not 1 <= n <= self._names:
            raise ModelError(
                f"n must be a whole number from 1 to {self._names}, the number of names"
            )

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        own = market(self._model, parameters, self._given.get("firm"))
        return contracts.nth_to_default(own, terms, self._given.get("n", 1), **self._premiums)

    def _notionals(self) -> ByCount:
        return [sp.S(int(k < self._given.get("n", 1))) for k in range(self._names + 1)]

    def _losses(self) -> ByCount:
        return [(1 - self._terms["recovery"]) * (1 - left) for left in self._notionals()]


class Cds(NthToDefault):
    """A credit default swap on a firm of a chain, a margin, a `HazardCurve`, or a constant hazard.

    >>> Cds("h", rate="r", maturity="T", recovery="R", frequency=None).fair_spread().simplify()
    h*(1 - R)
    """

    def __init__(
        self,
        model: Any,
        firm: str | None = None,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        model, process = single_name(model, firm)
        terms = {
            "rate": rate,
            "maturity": maturity,
            "recovery": recovery,
            "frequency": frequency,
            "accrual": accrual,
        }
        Swap.__init__(self, process, model=model, firm=firm, **terms)


class Tranche(Swap):
    """The losses between two shares of a portfolio of equal names, per unit of the tranche."""

    ranges = {**Swap.ranges, "attachment": UNIT, "detachment": UNIT}

    def __init__(
        self,
        model: Any,
        attachment: Rate,
        detachment: Rate,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        terms = {
            "rate": rate,
            "maturity": maturity,
            "recovery": recovery,
            "frequency": frequency,
            "accrual": accrual,
        }
        super().__init__(model=model, attachment=attachment, detachment=detachment, **terms)
        if (width := self._terms["detachment"] - self._terms["attachment"]).is_nonpositive:
            raise ModelError("the attachment must lie below the detachment")
        if not width.is_positive:
            self._conditions["the detachment less the attachment"] = width

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        return contracts.tranche(
            market(self._model, parameters), terms, self._names, **self._premiums
        )

    def _portfolio_losses(self) -> ByCount:
        return [
            (1 - self._terms["recovery"]) * sp.Rational(k, self._names)
            for k in range(self._names + 1)
        ]

    def _losses(self) -> ByCount:
        low, high = self._terms["attachment"], self._terms["detachment"]
        # Python's own are far quicker on numbers.
        numbers = all(x.is_number for x in (low, high, self._terms["recovery"]))
        least, most = (min, max) if numbers else (sp.Min, sp.Max)
        return [
            (least(most(loss, low), high) - low) / (high - low) for loss in self._portfolio_losses()
        ]

    def _notionals(self) -> ByCount:
        return [1 - loss for loss in self._losses()]

    def expected_loss(self, t: Any = None) -> sp.Expr:
        """The expected share of the tranche that is lost by time t, by default maturity."""
        return self._expected(self._losses(), t)

    def loss_distribution(self, t: Any = None) -> list[tuple[sp.Expr, sp.Expr]]:
        """Each possible loss of the portfolio by time t, as a share, with its probability."""
        rows = sp.eye(self._names + 1).tolist()
        return [
            (loss, self._expected(row, t))
            for loss, row in zip(self._portfolio_losses(), rows, strict=True)
        ]

    def _expected(self, amounts: ByCount, t: Any) -> sp.Expr:
        date = self._dates[-1] if t is None else exact(t)
        if date.is_negative:
            raise ModelError("the time must not be negative")
        return guarded(self._valuer.expected(amounts, date))


def bootstrap(
    quotes: Mapping[Rate, Rate],
    *,
    rate: Rate,
    recovery: Rate,
    frequency: int | None = 4,
    accrual: bool = True,
) -> HazardCurve:
    """The piecewise-constant hazard that gives each maturity its quoted CDS spread."""
    if not isinstance(quotes, Mapping):
        raise ModelError("give the quotes as a dictionary from maturity to spread")
    times, spreads = (
        positive_numbers(quotes, "maturities"),
        positive_numbers(quotes.values(), "spreads", zero=True),
    )
    dates, hazards = sorted(map(float, times)), list[float]()
    terms: dict[str, Any] = {
        "rate": rate,
        "recovery": recovery,
        "frequency": frequency,
        "accrual": accrual,
    }
    for maturity, spread in sorted(zip(times, spreads, strict=True)):

        def value(hazard: float, maturity: float = maturity, spread: float = spread) -> float:
            curve = HazardCurve(dates[: len(hazards) + 1], [*hazards, hazard])
            return float(Cds(curve, maturity=maturity, **terms).value(spread))

        if value(0) > 1e-14:
            raise ModelError(f"the quote for maturity {maturity:g} implies a negative hazard")
        if value(20) < 0:
            raise ModelError(
                f"no hazard reaches the quote for maturity {maturity:g}; "
                "spreads are fractions a year"
            )
        hazards.append(brentq(value, 0, 20, xtol=1e-15) if value(0) < 0 else 0.0)
    return HazardCurve(dates, hazards)
