"""A credit default swap whose buyer and seller may default too (Stotska 2011, chapter 1)."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from math import ceil
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ModelError
from markopula.codegen.runtime import pointwise

from ...gradients import by_differences
from ...latex.printer import Named
from ...models.markov.base import Period
from ...models.markov.process import Process, added
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.algebra.shortening import shortened
from ...symbolic.exact.implicit import positive_root
from ...symbolic.exact.integrals import unit_integral
from ...symbolic.exact.quadrature import Quadrature
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate
from ...symbolic.ranges import NOT_NEGATIVE
from ..contract import Contract, in_words, read_term
from ..discount import Curve, InterestLike, NoFormulaError
from ..exact import Exact
from ..quadrature import END
from ..valuer import guarded
from .close_out import CloseOut, spread_by_series
from .swaps import Swap

# The states: all alive, the reference entity has defaulted, and the contract has ended otherwise.
_ALIVE, _TRIGGERED, _ENDED = range(3)
_HAZARDS = ("buyer", "seller", "reference", "seller_after_reference", "joint")
# The sum of the rates times the maturity, up to which series in doubles keep their digits.
_FASTEST = 8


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
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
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
        rate: InterestLike,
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
        self._chain = [Period(sp.S.Zero, process)]

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        options = (self._given[x] for x in ("settlement", "close_out", "premium_after_default"))
        return contracts.counterparty_cds(terms, *options, solve=figure == "fair_spread")  # type: ignore[misc]

    @property
    def _is_in_floats(self) -> bool:
        is_closed_out = self._given["close_out"] and isinstance(self._interest, Curve)
        return is_closed_out or super()._is_in_floats

    def _left(self, t: Rate) -> sp.Expr:
        left = self._terms["maturity"] - read_term("t", t)
        if left.is_nonpositive:
            raise ModelError("the time must lie before maturity")
        return left

    def _valuer(self, left: sp.Expr, is_discounted: bool = True) -> Exact:
        """The valuer for a contract that is made when the time to maturity is `left`."""
        interest = self._interest if is_discounted else sp.S.Zero
        now = self._terms["maturity"] - left
        return Exact(self._chain, range(3), interest, [sp.S.Zero, left], now)

    def _protection(self, left: sp.Expr, is_discounted: bool = True) -> sp.Expr:
        valuer = self._valuer(left, is_discounted)
        if self._given["settlement"] == "maturity":
            return valuer.at_date(_paid_in(_TRIGGERED), left)
        return valuer.on_jumps({(_ALIVE, _TRIGGERED): sp.S.One})

    def _premium(self, left: sp.Expr, is_discounted: bool = True) -> sp.Expr:
        paying = [_ALIVE, _TRIGGERED] if self._given["premium_after_default"] else [_ALIVE]
        return self._valuer(left, is_discounted).continuous(_paid_in(*paying))

    def _close_out(self, curve: Curve, left: sp.Expr) -> CloseOut:
        def made() -> CloseOut:
            if self._free or not left.is_number:
                raise NoFormulaError
            end, is_late = float(self._terms["maturity"]), self._given["settlement"] == "maturity"
            totals = self._protection(END, False), self._premium(END, False)
            alive = self._valuer(END, False).expected(_paid_in(_ALIVE), END)
            return CloseOut(curve, end - float(left), end, alive, *totals, is_late)

        return self._remembered(("close-out", left), made)

    def _on_demand(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> Any:
        if not name.startswith("fair_spread") or arguments or self._curve:
            return super()._on_demand(fast, name, arguments, parameters)
        values = fast._values(parameters)
        if name == "fair_spread":
            return pointwise(self._quick_spread, values)
        slope = partial(by_differences, lambda at: self._quick_spread(**at), self._free)
        return {x: pointwise(partial(slope, x, 11), values) for x in fast.parameters}

    @cached_property
    def _legs_by_maturity(self) -> Compiled:
        """The compiled legs of any such swap, with each term as a parameter of its own name."""
        own: dict[str, Any] = self._given | {x: x for x in self._terms} | {"close_out": False}
        return type(self)(**own).compile("numpy", only=Swap.figures[:2])

    def _quick_spread(self, **values: float) -> float:
        """The spread with close-out from series in doubles, unless the rates are too fast."""
        known = {x: sp.Float(values[x.name]) for x in self._free}
        at = {name: float(x.xreplace(known)) for name, x in self._terms.items()}
        end, fast = at["maturity"], self._legs_by_maturity
        first = sum(at[x] for x in ("buyer", "seller", "reference", "joint"))
        speed = end * (first + abs(at["rate"]) + at["seller_after_reference"])

        def legs(shares: Array) -> Array:
            own = at | {"maturity": end * shares}
            return np.array([fast.protection_leg(**own), fast.premium_leg(**own)])

        spread, parties = np.nan, (end * at["buyer"], end * at["seller"])
        if speed < _FASTEST:
            spread = spread_by_series(
                legs, end * (first + at["rate"]), *parties, 14 + 3 * ceil(speed)
            )
        return float(self._exactly("fair_spread", **values)) if np.isnan(spread) else spread

    def _option(self, party: str, spread: sp.Expr, left: sp.Expr) -> sp.Expr:
        """The value of the close-out that the party receives on its own default."""
        if not self._given["close_out"] or self._terms[party] == 0:
            return sp.S.Zero
        if isinstance(self._interest, Curve):
            if not spread.is_number:
                raise NoFormulaError
            own, side = self._close_out(self._interest, left), 1 if party == "buyer" else -1
            return self._terms[party] * sp.Float(own.option(side, float(spread)))
        share = sp.Dummy("w", positive=True)
        value = self._protection(left * (1 - share)) - spread * self._premium(left * (1 - share))
        value = value if party == "buyer" else -value
        weight = self._terms[party] * self._valuer(left).at_date(_paid_in(_ALIVE), left * share)
        return left * unit_integral(weight * sp.Max(value, 0, evaluate=False), share)

    def _printed_figure(self, figure: str) -> dict[str, Formula]:
        """With close-out, the legs of a contract made at t, and the equation of the spread."""
        if not self._given["close_out"] or isinstance(self._interest, Curve):
            return super()._printed_figure(figure)
        t, end, terms = sp.Dummy("t", positive=True), self._terms["maturity"], self._terms
        protection, premium, spread = map(in_words, Swap.figures)
        legs = {protection: self._protection(end - t), premium: self._premium(end - t)}
        found = {name: Formula((t,), shortened(x)) for name, x in legs.items()}
        if in_words(figure) != spread:
            return {in_words(figure): found[in_words(figure)]}
        value, alive = Named("V", t), self._valuer(end).at_date(_paid_in(_ALIVE), t)
        gains, losses = (sp.Max(x, 0, evaluate=False) for x in (value, -value))
        options = alive * (terms["buyer"] * gains - terms["seller"] * losses)
        return found | {
            "V": Formula((t,), Named(protection, t) - Named(spread) * Named(premium, t)),
            in_words("close-out"): Formula((), Quadrature(sp.Lambda(t, options), 0, end)),
            spread: Formula(
                (), (Named(protection, 0) + Named(in_words("close-out"))) / Named(premium, 0)
            ),
        }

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
        value = legs + self.buyer_option(spread, t) - self.seller_option(spread, t)
        return guarded(value) if value.has(sp.Float) else value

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
        is_closed_out = (
            self._given["close_out"] and (self._terms["buyer"] + self._terms["seller"]) != 0
        )
        if isinstance(self._interest, Curve) and is_closed_out and protection != 0:
            own = self._close_out(self._interest, self._left(t))
            return sp.Float(own.fair_spread(*(float(self._terms[x]) for x in ("buyer", "seller"))))
        value = self.value(plain * factor, t)
        if protection == 0 or not value.has(sp.Lambda):
            return guarded(plain)
        return plain * positive_root(-value / protection, factor)

    def kraft_steffensen_spread(self, t: Rate = 0) -> sp.Expr:
        """The spread of Kraft and Steffensen (2007), with which the thesis compares its own.

        There is no close-out, and the premium goes on after the reference entity defaults.

        Parameters
        ----------
        t : number, str or sympy.Expr
            The time at which the contract is made. Its maturity stays.

        Returns
        -------
        sympy.Expr
        """
        plain: dict[str, Any] = {"close_out": False, "premium_after_default": True}
        return type(self)(**self._given | plain).fair_spread(t)


def _paid_in(*states: int) -> list[sp.Expr]:
    return [sp.Integer(k in states) for k in range(3)]
