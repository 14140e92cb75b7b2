"""Bonds on a portfolio's loss, and their forward rates (Filipovic, Overbeck and Schmidt 2011)."""

from functools import cached_property
from typing import Self

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError

from ...laws.law import TIME, Law
from ...laws.lifetime import Lifetime
from ...laws.poisson_losses import Passage, PoissonLosses
from ...models.hawkes import Hawkes
from ...models.joined import JoinedModel
from ...models.markov.chain import Chain
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.algebra.cases import Change
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, read_rate
from ...symbolic.ranges import NOT_NEGATIVE
from ...symbolic.steps import Steps
from ..contract import Contract
from ..discount import DiscountFunction, InterestLike, discount_factor, forward_rate
from ..valuer import guarded
from .underlying import BasketLike, basket, valuer_for

_ROUNDING = sp.Rational(1, 10**14)


class LossBond(Contract):
    """A bond that pays 1 at maturity if the portfolio's loss is then at most a level.

    Parameters
    ----------
    model : Model, Hawkes or PoissonLosses
    level : number, str or sympy.Expr
        A share of the portfolio. One within the rounding of floats of a loss counts as that loss.
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded, or a discount curve.
    maturity : number, str or sympy.Expr
        In years.
    recovery : number, str or sympy.Expr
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

    ranges = {**Contract.ranges, "level": NOT_NEGATIVE, "recovery": sp.Interval.Ropen(0, 1)}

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
        if level.is_negative or recovery.is_negative or (recovery - 1).is_nonnegative:
            raise ModelError("give a level from 0, and a recovery in [0, 1)")
        own = Passage(model, level / (1 - recovery)) if isinstance(model, PoissonLosses) else model
        self._model = own if isinstance(own, Passage) else basket(own)
        if is_rounded and (level + recovery).is_number and not isinstance(own, Passage):
            level = _snapped(level, (1 - recovery) / self._model._size)
        super().__init__(
            model=self._model, level=level, rate=rate, maturity=maturity, recovery=recovery
        )
        # The most defaults that the bond survives.
        self._room = self._terms["level"] * self._model._size / (1 - self._terms["recovery"])
        self._is_exact = not isinstance(self._model, JoinedModel | Hawkes)
        has_forwards = not self._is_in_floats
        self.figures = ("price", "forward_rate")[: 1 + has_forwards]

    def _substituted(self, change: Change) -> Self:
        """A value for a free level or recovery may be a double, and so counts as rounded."""
        own = super()._substituted(change)
        if self._room.is_number or not own._room.is_number or isinstance(own._model, Passage):
            return own
        step = (1 - own._terms["recovery"]) / own._model._size
        return type(self)(**own._given | {"level": _snapped(own._terms["level"], step)})

    @property
    def _is_in_floats(self) -> bool:
        return not self._is_exact or super()._is_in_floats

    @cached_property
    def _passage(self) -> Law | None:
        """The law of the time at which the loss passes the level, if it can."""
        if isinstance(self._model, Passage):
            return self._model
        if (self._room >= self._model._size) is sp.true:
            return None
        if isinstance(self._model, Hawkes):
            raise LimitError("a Hawkes count gives a loss bond's price, and no forward rate")
        if not self._room.is_number:
            return _Stepped(self._model._expected_formula(self._kept, TIME))
        return self._model.kth_default(int(self._room) + 1)

    @property
    def _kept(self) -> list[sp.Expr]:
        size, room = self._model._size, self._room * (1 if self._room.is_number else 1 + _ROUNDING)
        return [
            sp.S.One,
            *(sp.Piecewise((1, k <= room), (0, True)) for k in range(1, size + 1)),
        ]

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
            valuer = valuer_for(self._model, self._interest, [sp.S.Zero, end], bool(self._free))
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
        riskless = forward_rate(self._interest, TIME)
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
        if not (self._room.is_number or isinstance(self._model, Passage)):
            own = self._substituted(
                {x: sp.Rational(float(parameters[x.name])) for x in self._room.free_symbols}
            )
            return own._reference_figures(terms, parameters, figure)
        if self._is_exact:
            passage = None if self._passage is None else self._passage._reference()
            return contracts.loss_bond(passage, terms, parameters)
        kept = list(map(int, self._kept))
        values = self._model._market(parameters).values(kept, terms["rate"], [0, terms["maturity"]])
        return {"price": values.at_ends[0]}


class _Stepped(Lifetime):
    """The passage of a level that is free, whose survival function has a step at each loss."""

    def __init__(self, survival: sp.Expr) -> None:
        self._survival = survival

    def _sf_formula(self) -> Formula:
        return Formula((TIME,), self._survival)


def _snapped(level: sp.Expr, step: sp.Expr) -> sp.Expr:
    nearest = step * sp.floor(level / step + sp.S.Half)
    return nearest if abs(level - nearest) <= level * _ROUNDING else level
