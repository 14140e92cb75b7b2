"""A tranche of a portfolio's loss."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.errors import ModelError

from ...models.history import Firms
from ...models.losses import LossLevels
from ...reference import contracts
from ...reference.formula import Parameters, number
from ...symbolic.formulas import Argument, exact
from ...symbolic.parsing import Rate, is_list, real_number
from ...symbolic.ranges import UNIT
from ..discount import InterestLike, NoFormulaError
from ..valuer import ByCount, Counts, guarded
from .by_name import ByLevel, Exposures, for_each
from .swaps import Swap
from .underlying import BasketLike, basket


class Tranche(Swap):
    """The losses between two shares of a portfolio, per unit of the tranche.

    Parameters
    ----------
    model : Model or Hawkes
        A pair of a copula and its margins stands for their `CopulaModel`.
    attachment, detachment : number, str or sympy.Expr
        Shares of the portfolio, from 0 to 1.
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str, sympy.Expr or sequence
        The share of the notional that a default leaves, or a number for each name.
    notionals : sequence of numbers, optional
        For each name, in any unit. They are equal unless given.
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
        rate: InterestLike,
        maturity: Rate,
        recovery: Rate | Sequence[Rate],
        notionals: Sequence[Rate] | None = None,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        own, by_name, self._exposures = basket(model), dict[str, Any](), None
        if notionals is not None or is_list(recovery) or hasattr(recovery, "keys"):
            by_name["notionals"] = for_each(1 if notionals is None else notionals, own, "notionals")
            recovery = for_each(recovery, own, "recoveries")
            self._exposures = Exposures(by_name["notionals"], recovery)
        super().__init__(
            **by_name,
            model=own,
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

    def _names_of_terms(self, given: Mapping[str, Any]) -> list[str]:
        names = super()._names_of_terms(given)
        return [name for name in names if not (self._exposures and name == "recovery")]

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        if self._exposures:
            reference = self._given["model"]._reference()
            own = reference.loss_market(self._model._knots, self._exposures.sizes, parameters)
            return contracts.tranche(
                own, terms, number(self._exposures.unit, {}).value, **self._premiums
            )
        each = (1 - terms["recovery"]) / self._names
        return contracts.tranche(self._model._market(parameters), terms, each, **self._premiums)

    @cached_property
    def _levels(self) -> LossLevels | None:
        """The loss levels that replace the counts if exposures are by name, or else None."""
        if not self._exposures:
            return None
        return self._exposures.levels(x if (x := self._terms["detachment"]).is_number else sp.S.One)

    def _counted(self, model: Counts) -> Counts:
        return ByLevel(model, self._levels) if self._levels else model

    def _count_of(self, gone: Firms) -> int:
        return self._levels.after(gone) if self._levels else len(gone)

    def _recovery_of(self, firm: str) -> sp.Expr:
        if not self._exposures:
            return super()._recovery_of(firm)
        return dict(zip(self._whole.firms, self._given["recovery"], strict=True)).get(firm, 0)

    def _portfolio_losses(self) -> ByCount:
        if self._exposures and self._levels:
            return [loss * self._exposures.unit for loss in self._levels.values]
        return [
            (1 - self._terms["recovery"]) * sp.Rational(k, self._names)
            for k in range(self._names + 1)
        ]

    def _losses(self) -> ByCount:
        return self._remembered("losses", self._clipped_losses)

    def _clipped_losses(self) -> ByCount:
        low, high = self._terms["attachment"], self._terms["detachment"]
        recovery = self._terms.get("recovery", sp.S.Zero)
        if self._exposures or not all(x.is_number for x in (low, high, recovery)):
            losses = self._portfolio_losses()
            return [(sp.Min(sp.Max(x, low), high) - low) / (high - low) for x in losses]
        # With numbers, only the counts that end within the tranche need any arithmetic.
        each, counts = (1 - recovery) / self._names, range(self._names + 1)
        first, last = (bisect_left(counts, x, key=lambda k: k * each) for x in (low, high))
        within = ((k * each - low) / (high - low) for k in range(first, last))
        return [*[sp.S.Zero] * first, *within, *[sp.S.One] * (len(counts) - last)]

    def _notionals(self) -> ByCount:
        return [sp.S.One - loss for loss in self._losses()]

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
        if self._exposures and self._given["model"]._free:
            raise NoFormulaError("with losses by name")
        if self._exposures:
            levels = self._exposures.levels(sp.S.One)
            (law,) = self._given["model"]._loss_law(
                np.array([real_number(self._date(t), "t")]), levels
            )
            pairs = zip(levels.values, law, strict=True)
            return [(loss * self._exposures.unit, sp.Float(p)) for loss, p in pairs]
        rows = sp.eye(self._names + 1).tolist()
        return [
            (loss, self._expected(row, t))
            for loss, row in zip(self._portfolio_losses(), rows, strict=True)
        ]

    def _date(self, t: Argument | None) -> sp.Expr:
        date = self._dates[-1] if t is None else exact(t)
        if date.is_negative:
            raise ModelError("the time must not be negative")
        return date

    def _expected(self, amounts: ByCount, t: Argument | None) -> sp.Expr:
        return guarded(self._valuer.expected(amounts, self._date(t)))
