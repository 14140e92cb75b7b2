"""A tranche of a portfolio's loss."""

from __future__ import annotations

import sympy as sp

from markopula.codegen.errors import ModelError

from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.formulas import Argument, exact
from ...symbolic.parsing import Rate
from ...symbolic.ranges import UNIT
from ..valuation import guarded
from .swaps import Swap
from .underlying import BasketLike, basket
from .valuers import ByCount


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
