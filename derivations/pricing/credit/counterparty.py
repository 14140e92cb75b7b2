"""A credit default swap whose buyer and seller may default too (Stotska 2011, chapter 1)."""

import sympy as sp

from markopula.codegen.errors import ModelError

from ...models.markov.process import Process, added
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.implicit import Quantile
from ...symbolic.parsing import Rate
from ...symbolic.quadrature import unit_integral
from ...symbolic.ranges import NOT_NEGATIVE
from ..contract import Contract, read_term
from ..valuation import Valuation, guarded

# The states: all alive, the reference entity has defaulted, and the contract has ended otherwise.
_ALIVE, _TRIGGERED, _ENDED = range(3)
_HAZARDS = ("buyer", "seller", "reference", "seller_after_reference", "joint")


class CounterpartyCds(Contract):
    """A digital CDS with a continuous premium, whose buyer and seller may default too.

    This is the swap of Stotska (2011), chapter 1.

    Parameters
    ----------
    buyer, seller, reference : number, str or sympy.Expr
        Default rates.
    seller_after_reference : number, str or sympy.Expr, optional
        The seller's rate once the reference entity has defaulted. The default is `seller`.
    joint : number, str or sympy.Expr
        The rate at which those two default together.
    rate : number, str or sympy.Expr
        The interest rate, continuously compounded.
    maturity : number, str or sympy.Expr
        In years.
    settlement : {"maturity", "default"}
        When the protection is paid.
    close_out : bool
        Whether a party that defaults first receives the contract's value to it, if positive.
    premium_after_default : bool
        Whether the premium goes on after the reference entity defaults.

    Returns
    -------
    CounterpartyCds

    Examples
    --------
    >>> swap = CounterpartyCds(reference="h", rate="r", maturity="T", settlement="default")
    >>> swap.fair_spread().simplify()
    h
    """

    figures = ("protection_leg", "premium_leg", "fair_spread")
    ranges = {**Contract.ranges, **dict.fromkeys(_HAZARDS, NOT_NEGATIVE)}

    def __init__(
        self,
        *,
        buyer: Rate = 0,
        seller: Rate = 0,
        reference: Rate,
        seller_after_reference: Rate | None = None,
        joint: Rate = 0,
        rate: Rate,
        maturity: Rate,
        settlement: str = "maturity",
        close_out: bool = True,
        premium_after_default: bool = False,
    ) -> None:
        if settlement not in ("maturity", "default"):
            raise ModelError('settlement must be "maturity" or "default"')
        later = seller if seller_after_reference is None else seller_after_reference
        hazards = dict(zip(_HAZARDS, (buyer, seller, reference, later, joint), strict=True))
        options = {
            "settlement": settlement,
            "close_out": close_out,
            "premium_after_default": premium_after_default,
        }
        super().__init__(**hazards, rate=rate, maturity=maturity, **options)
        terms = self._terms
        first = [
            (_TRIGGERED, terms["reference"]),
            (_ENDED, terms["buyer"] + terms["seller"] + terms["joint"]),
        ]
        second = [(_ENDED, terms["seller_after_reference"])] * (settlement == "maturity")
        process = Process((added(first), added(second), {}), {_ALIVE: sp.S.One}, ())
        self._valuation = Valuation(process, terms["rate"])

    def _reference(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        options = (self._given[x] for x in ("settlement", "close_out", "premium_after_default"))
        return contracts.counterparty_cds(terms, *options, solve=figure == "fair_spread")  # type: ignore[misc]

    def _left(self, t: Rate) -> sp.Expr:
        left = self._terms["maturity"] - read_term("t", t)
        if left.is_nonpositive:
            raise ModelError("the time must lie before maturity")
        return left

    def _protection(self, left: sp.Expr) -> sp.Expr:
        if self._given["settlement"] == "maturity":
            return self._valuation.at_date({_TRIGGERED: sp.S.One}, left)
        return self._valuation.on_jumps({(_ALIVE, _TRIGGERED): sp.S.One}, left)

    def _premium(self, left: sp.Expr) -> sp.Expr:
        paying = [_ALIVE, _TRIGGERED] if self._given["premium_after_default"] else [_ALIVE]
        return self._valuation.while_in(dict.fromkeys(paying, sp.S.One), left)

    def _option(self, party: str, spread: sp.Expr, left: sp.Expr) -> sp.Expr:
        """A payment on the party's default, of an amount that depends on the time left."""
        if not self._given["close_out"] or self._terms[party] == 0:
            return sp.S.Zero
        share = sp.Dummy("w", positive=True)
        value = self._protection(left * (1 - share)) - spread * self._premium(left * (1 - share))
        value = value if party == "buyer" else -value
        weight = self._valuation.at_date({_ALIVE: self._terms[party]}, left * share)
        return left * unit_integral(sp.Piecewise((weight * value, value > 0), (0, True)), share)

    def protection_leg(self, t: Rate = 0) -> sp.Expr:
        """The value of the payment on the reference entity's default.

        Parameters
        ----------
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._protection(self._left(t)))

    def premium_leg(self, t: Rate = 0) -> sp.Expr:
        """The value of a spread of 1 a year.

        Parameters
        ----------
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        return guarded(self._premium(self._left(t)))

    def buyer_option(self, spread: Rate, t: Rate = 0) -> sp.Expr:
        """The value of the close-out that the buyer receives on its own default.

        Parameters
        ----------
        spread : number, str or sympy.Expr
            A fraction a year.
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        return self._option("buyer", read_term("spread", spread), self._left(t))

    def seller_option(self, spread: Rate, t: Rate = 0) -> sp.Expr:
        """The value of the close-out that the seller receives on its own default.

        Parameters
        ----------
        spread : number, str or sympy.Expr
            A fraction a year.
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        return self._option("seller", read_term("spread", spread), self._left(t))

    def value(self, spread: Rate, t: Rate = 0) -> sp.Expr:
        """The value to the buyer.

        Parameters
        ----------
        spread : number, str or sympy.Expr
            A fraction a year.
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        legs = self._protection(self._left(t)) - read_term("spread", spread) * self._premium(
            self._left(t)
        )
        return legs + self.buyer_option(spread, t) - self.seller_option(spread, t)

    def fair_spread(self, t: Rate = 0) -> sp.Expr:
        """The spread, as a fraction a year, that makes `value` zero. With close-out it is implicit.

        Parameters
        ----------
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        protection = self._protection(self._left(t))
        plain, factor = protection / self._premium(self._left(t)), sp.Dummy("k", positive=True)
        value = self.value(plain * factor, t)
        if protection == 0 or not value.has(sp.Lambda):
            return guarded(plain)
        return plain * Quantile(sp.S.Half, sp.Lambda(factor, sp.S.Half - value / protection))
