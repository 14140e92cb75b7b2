"""Swaps of premium for protection, on a single name or on the n-th default."""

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
from ...symbolic.parsing import Rate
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
        if isinstance(given["accrual"], str):
            raise ModelError("accrual must be True or False")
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
