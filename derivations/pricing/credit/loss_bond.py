"""Bonds on a portfolio's loss, and their forward rates (Filipovic, Overbeck and Schmidt 2011)."""

from functools import cached_property

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError

from ...laws.law import TIME, Law
from ...laws.poisson_losses import Passage, PoissonLosses
from ...models.hawkes import Hawkes
from ...models.joined import JoinedModel
from ...models.markov.chain import Chain
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, read_rate
from ...symbolic.ranges import ANY, POSITIVE
from ...symbolic.steps import Steps
from ..contract import Contract
from ..discount import DiscountFunction, InterestLike, discount_factor
from ..valuer import guarded
from .underlying import BasketLike, basket, valuer_for


class LossBond(Contract):
    """A bond that pays 1 at maturity if the portfolio's loss is then at most a level.

    Parameters
    ----------
    model : Model, Hawkes or PoissonLosses
    level : number
        A share of the portfolio. One within the rounding of floats of a loss counts as that loss.
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded, or a discount curve.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number
        The share of a name's notional that its default leaves.

    Returns
    -------
    LossBond

    Examples
    --------
    >>> import markopula as mk
    >>> LossBond(mk.exchangeable(10, "h"), 0.05, rate="r", maturity="T").forward_rate()
    10*h + r
    """

    ranges = {"rate": ANY, "maturity": POSITIVE}

    def __init__(
        self,
        model: BasketLike | PoissonLosses,
        level: Rate,
        *,
        rate: InterestLike,
        maturity: Rate,
        recovery: Rate = 0,
    ) -> None:
        is_rounded = isinstance(level, float) or isinstance(recovery, float)
        level, recovery = read_rate(level, "level"), read_rate(recovery, "recovery")
        if not (level.is_number and recovery.is_number and level >= 0 and 0 <= recovery < 1):
            raise ModelError(
                "give a number from 0 for the level, and one in [0, 1) for the recovery"
            )
        own = Passage(model, level / (1 - recovery)) if isinstance(model, PoissonLosses) else model
        self._model = own if isinstance(own, Passage) else basket(own)
        if is_rounded and not isinstance(own, Passage):
            level = _snapped(level, (1 - recovery) / self._model._size)
        super().__init__(
            model=self._model, level=level, rate=rate, maturity=maturity, recovery=recovery
        )
        # The number of the default that takes the loss past the level.
        self._last = int(sp.floor(level * self._model._size / (1 - recovery))) + 1
        self._is_exact = not isinstance(self._model, JoinedModel | Hawkes)
        has_forwards = self._is_exact and not isinstance(self._interest, DiscountFunction)
        self.figures = ("price", "forward_rate")[: 1 + has_forwards]

    @cached_property
    def _passage(self) -> Law | None:
        """The law of the time at which the loss passes the level, if it can."""
        if isinstance(self._model, Passage):
            return self._model
        if self._last > self._model._size:
            return None
        if isinstance(self._model, Hawkes):
            raise LimitError("a Hawkes count gives a loss bond's price, and no forward rate")
        return self._model.kth_default(self._last)

    @property
    def _kept(self) -> list[sp.Expr]:
        return [sp.Integer(k < self._last) for k in range(self._model._size + 1)]

    def price(self) -> sp.Expr:
        """The present value.

        Returns
        -------
        sympy.Expr
        """
        end = self._terms["maturity"]
        if self._is_exact:
            kept = self._passage.sf(end) if self._passage else 1
        else:
            valuer = valuer_for(self._model, self._interest, [sp.S.Zero, end], False)
            kept = valuer.expected(self._kept, end)
        return guarded(discount_factor(self._interest, end) * kept)

    def forward_rate(self) -> sp.Expr:
        """Minus the slope of the log of the price in the maturity.

        Returns
        -------
        sympy.Expr
        """
        if isinstance(self._interest, DiscountFunction):
            raise LimitError("a forward rate needs a constant rate or zero rates, and no function")
        end = self._terms["maturity"]
        riskless = -sp.expand_log(sp.log(discount_factor(self._interest, TIME)), force=True).diff(
            TIME
        )
        hazard = self._passage.hazard(end) if self._passage else 0
        return guarded(Formula((TIME,), riskless)(end) + hazard)

    def drift(self) -> sp.Expr:
        """The slope of the forward rate as time passes and nothing happens, at a fixed maturity.

        Returns
        -------
        sympy.Expr
        """
        model = self._model
        if not (
            isinstance(model, Passage)
            or (isinstance(model, Chain) and len(model._process.start) == 1)
        ):
            raise LimitError("a drift needs Poisson losses, or constant rates and one first state")
        if not self._passage:
            return sp.S.Zero
        steps = Steps.following(hazard := self._passage._formula("hazard"))
        return steps.formula([TIME], -steps.derivative(hazard.result, TIME))(
            self._terms["maturity"]
        )

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        if self._is_exact:
            passage = None if self._passage is None else self._passage._reference()
            return contracts.loss_bond(passage, terms, parameters)
        kept = list(map(int, self._kept))
        values = self._model._market(parameters).values(kept, terms["rate"], [0, terms["maturity"]])
        return {"price": values.at_ends[0]}


def _snapped(level: sp.Expr, step: sp.Expr) -> sp.Expr:
    nearest = step * sp.floor(level / step + sp.S.Half)
    return nearest if abs(level - nearest) <= level / 10**14 else level
