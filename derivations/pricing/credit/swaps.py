"""Swaps of premium for protection: single names, the n-th default, and tranches."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from numbers import Integral
from typing import Any

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError

from ...laws.reading import MarginLike
from ...models.base import Model
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.formulas import Argument, exact
from ...symbolic.parsing import Rate
from ...symbolic.ranges import UNIT
from ..contract import Contract, read_term
from ..valuation import guarded
from .underlying import BasketLike, Underlying, basket, single_name
from .valuers import ByCount, Valuer, valuer_for

MOST_PERIODS = 1200


class Swap(Contract):
    """The premium is paid on the notional that is left. The protection pays each loss at once."""

    figures = ("protection_leg", "premium_leg", "fair_spread")

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        self._model: Underlying = given["model"]
        self._names, frequency = self._model.size, given["frequency"]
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

    @abstractmethod
    def _losses(self) -> ByCount:
        """What the protection has paid after each number of defaults."""

    @abstractmethod
    def _notionals(self) -> ByCount:
        """The notional that is left after each number of defaults."""

    @cached_property
    def _valuer(self) -> Valuer:
        return valuer_for(self._model, self._terms["rate"], self._dates, bool(self.free))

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
        """The present value of the payments on default.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._legs[0])

    def premium_leg(self) -> sp.Expr:
        """The present value of a spread of 1 a year.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._legs[1])

    def fair_spread(self) -> sp.Expr:
        """The spread, as a fraction a year, that makes the two legs equal.

        Returns
        -------
        sympy.Expr
            A formula on a chain or a constant hazard, and otherwise a `Float`.
        """
        if self._legs[1] == 0:
            raise ModelError("the notional is gone at the start, so no spread is fair")
        return guarded(self._legs[0] / self._legs[1])

    def value(self, spread: Rate) -> sp.Expr:
        """The present value to the buyer of protection.

        Parameters
        ----------
        spread : number, str or sympy.Expr
            A fraction a year.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._legs[0] - read_term("spread", spread) * self._legs[1])


class NthToDefault(Swap):
    """Protection against the n-th default among the model's names.

    Parameters
    ----------
    model : Model
        A pair of a copula and its margins stands for their `CopulaModel`.
    n : int
        Counted from 1.
    rate : number, str or sympy.Expr
        The interest rate, continuously compounded.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    Swap

    Examples
    --------
    >>> import markopula as mk
    >>> model = mk.two_firms("a", "b", "x", "y")
    >>> swap = NthToDefault(model, 1, rate=0, maturity=5, recovery=0, frequency=None)
    >>> swap.fair_spread().simplify()
    a + b
    """

    def __init__(
        self,
        model: BasketLike,
        n: int,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        super().__init__(
            model=basket(model),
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
        own = self._model.market(parameters)
        return contracts.nth_to_default(own, terms, self._given.get("n", 1), **self._premiums)

    def _notionals(self) -> ByCount:
        return [sp.S(int(k < self._given.get("n", 1))) for k in range(self._names + 1)]

    def _losses(self) -> ByCount:
        return [(1 - self._terms["recovery"]) * (1 - left) for left in self._notionals()]


class Cds(NthToDefault):
    """A credit default swap on one name.

    Parameters
    ----------
    model : Model, Law or rate
        A rate stands for a constant hazard.
    firm : str, optional
        Which of the model's firms, if it has several.
    rate : number, str or sympy.Expr
        The interest rate, continuously compounded.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    Swap

    Examples
    --------
    >>> Cds("h", rate="r", maturity="T", recovery="R", frequency=None).fair_spread().simplify()
    h*(1 - R)
    """

    def __init__(
        self,
        model: Model | MarginLike,
        firm: str | None = None,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        Swap.__init__(
            self,
            model=single_name(model, firm),
            rate=rate,
            maturity=maturity,
            recovery=recovery,
            frequency=frequency,
            accrual=accrual,
        )


class Tranche(Swap):
    """The losses between two shares of a portfolio of equal notionals, per unit of the tranche.

    Parameters
    ----------
    model : Model
        A pair of a copula and its margins stands for their `CopulaModel`.
    attachment, detachment : number, str or sympy.Expr
        Shares of the portfolio, from 0 to 1.
    rate : number, str or sympy.Expr
        The interest rate, continuously compounded.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str or sympy.Expr
        The share of the notional that a default leaves.
    frequency : int or None
        Premiums a year, counted back from maturity. With None, the premium is continuous.
    accrual : bool
        Whether a default pays the premium that it has run up.

    Returns
    -------
    Swap

    Examples
    --------
    >>> import markopula as mk
    >>> model = mk.credit.GaussianFactor([0.01] * 125, 0.3)
    >>> mezzanine = Tranche(model, 0.03, 0.07, rate=0.03, maturity=5, recovery=0.4)
    >>> round(1e4 * float(mezzanine.fair_spread()))
    423
    """

    ranges = {**Swap.ranges, "attachment": UNIT, "detachment": UNIT}

    def __init__(
        self,
        model: BasketLike,
        attachment: Rate,
        detachment: Rate,
        *,
        rate: Rate,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        super().__init__(
            model=basket(model),
            attachment=attachment,
            detachment=detachment,
            rate=rate,
            maturity=maturity,
            recovery=recovery,
            frequency=frequency,
            accrual=accrual,
        )
        if (width := self._terms["detachment"] - self._terms["attachment"]).is_nonpositive:
            raise ModelError("the attachment must lie below the detachment")
        if not width.is_positive:
            self._ranges.conditions["the detachment less the attachment"] = width

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        return contracts.tranche(
            self._model.market(parameters), terms, self._names, **self._premiums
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

    def expected_loss(self, t: Argument | None = None) -> sp.Expr:
        """The expected share of the tranche that is lost by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr, optional
            The default is the maturity.

        Returns
        -------
        sympy.Expr
        """
        return self._expected(self._losses(), t)

    def loss_distribution(self, t: Argument | None = None) -> list[tuple[sp.Expr, sp.Expr]]:
        """The law of the whole portfolio's loss by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr, optional
            The default is the maturity.

        Returns
        -------
        list of pairs
            Each possible loss, as a share, and its probability.
        """
        rows = sp.eye(self._names + 1).tolist()
        return [
            (loss, self._expected(row, t))
            for loss, row in zip(self._portfolio_losses(), rows, strict=True)
        ]

    def _expected(self, amounts: ByCount, t: Argument | None) -> sp.Expr:
        date = self._dates[-1] if t is None else exact(t)
        if date.is_negative:
            raise ModelError("the time must not be negative")
        return guarded(self._valuer.expected(amounts, date))
