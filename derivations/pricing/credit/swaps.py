"""Swaps of premium for protection, on a single name or on the n-th default."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from math import ceil
from numbers import Integral
from typing import Any, NamedTuple, cast

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.storing import stored

from ...estimation.calibration import target
from ...latex.printer import Named
from ...laws.law import TIME
from ...laws.reading import MarginLike
from ...models.history import Firms
from ...models.markov.any_number import AnyNumber
from ...models.model import Model
from ...reference import contracts
from ...reference.formula import Parameters
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, real_number
from ..by_parts import InIntegrals
from ..contract import in_words, read_term
from ..discount import Interest, InterestLike
from ..exact import Exact
from ..valuer import ByCount, Counts, Valuer, guarded
from .dynamics import OnDefaults
from .underlying import BasketLike, basket, single_name, valuer_for

MOST_PERIODS = 1200


@stored
class Upfront(NamedTuple):
    """A CDS quote that is paid at the start, beside a running coupon.

    Parameters
    ----------
    amount : number
        What the buyer of protection pays at once, as a share of the notional. It may be negative.
    coupon : number
        The running spread, as a fraction a year.

    Returns
    -------
    Upfront

    Examples
    --------
    >>> import markopula as mk
    >>> quotes = {5: Upfront(0.15, coupon=0.01)}
    >>> mk.credit.bootstrap(quotes, rate=0.03, recovery=0.4).hazards.round(7)
    array([0.0818877])
    """

    amount: Rate
    coupon: Rate


def premium_count(maturity: sp.Expr | float, frequency: int | None, accrual: bool) -> int:
    """The number of premiums, which is 0 if they are continuous."""
    if isinstance(accrual, str):
        raise ModelError("accrual must be True or False")
    if frequency is None:
        return 0
    if not isinstance(frequency, Integral) or int(frequency) < 1:
        raise ModelError("frequency must be None, or a positive whole number")
    if not (isinstance(maturity, float) or maturity.is_number):
        raise ModelError("a name for the maturity needs a continuous premium; give frequency=None")
    if maturity * frequency > MOST_PERIODS:
        raise LimitError(f"a swap has at most {MOST_PERIODS} premiums; use frequency=None")
    return ceil(maturity * frequency)


class Swap(OnDefaults):
    """A swap of premium for protection, on the number of a model's defaults.

    The premium is paid on the notional that is left, and the protection pays each loss at once.
    """

    figures = ("protection_leg", "premium_leg", "fair_spread")

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        self._names, self._dates = self._model._size, self._dates_until(self._terms["maturity"])

    def _dates_until(self, end: sp.Expr) -> list[sp.Expr]:
        count = premium_count(end, **self._premiums)
        earlier = (end - sp.Rational(k, self._frequency) for k in range(count - 1, 0, -1))
        return [sp.S.Zero, *earlier, end]

    @property
    def _frequency(self) -> int | None:
        return cast(int | None, self._given.get("frequency", 4))

    @property
    def _premiums(self) -> dict[str, Any]:
        return {"frequency": self._frequency, "accrual": self._given.get("accrual", True)}

    @abstractmethod
    def _losses(self) -> ByCount:
        """What the protection has paid after each number of defaults."""

    @abstractmethod
    def _notionals(self) -> ByCount:
        """The notional that is left after each number of defaults."""

    @cached_property
    def _valuer(self) -> Valuer:
        return valuer_for(self._counted(self._model), self._interest, self._dates, bool(self._free))

    def _counted(self, model: Counts) -> Counts:
        """The count that indexes `_losses()`: that of the defaults, or of the loss's levels."""
        return model

    @cached_property
    def _legs(self) -> tuple[sp.Expr, sp.Expr]:
        return self._legs_by(self._valuer)

    def _legs_by(self, valuer: Valuer) -> tuple[sp.Expr, sp.Expr]:
        notionals = self._notionals()
        if self._frequency is None:
            premium = valuer.continuous(notionals)
        else:
            premium = (valuer.premiums if self._premiums["accrual"] else valuer.on_dates)(notionals)
        return valuer.increments(self._losses()), premium

    def _printed_figure(self, figure: str) -> dict[str, Formula]:
        """The premiums as sums, and the spread as the ratio of the legs, which it prints too.

        An integral is written in the expected loss L or the expected notional N.
        """
        protection, premium, spread = Swap.figures
        if figure == spread and self._free:
            ratio = Named(in_words(protection)) / Named(in_words(premium))
            legs = self._printed_figure(protection) | self._printed_figure(premium)
            return legs | {in_words(spread): Formula((), ratio)}
        if not isinstance(self._valuer, InIntegrals):
            return {in_words(figure): self._for_code(figure)}
        is_premium = figure == premium
        name, amounts = ("N", self._notionals()) if is_premium else ("L", self._losses())

        def named(_: ByCount, date: sp.Expr) -> sp.Expr:
            return Named(name, date) if date != 0 else self._valuer.expected(amounts, date)

        leg = self._legs_by(InIntegrals(named, self._interest, self._dates))[is_premium]
        mean = Formula((TIME,), self._valuer.expected(amounts, TIME))
        return {name: mean, in_words(figure): Formula((), leg)}

    def _for_code(self, figure: str) -> Formula:
        protection, premium, spread = Swap.figures
        if figure == spread and self._free:
            legs = [
                (sp.Dummy(x, real=True), self._for_code(x).result) for x in (protection, premium)
            ]
            return Formula((), legs[0][0] / legs[1][0], legs)
        if figure == premium and self._premium_sums is not None:
            return Formula((), self._premium_sums)
        return super()._for_code(figure)

    @cached_property
    def _premium_sums(self) -> sp.Expr | None:
        """The premium leg with sums over the dates, if it is a formula in symbols that has such."""
        if self._frequency and self._free and isinstance(self._valuer, Exact):
            return self._valuer.premiums_as_sums(self._notionals(), self._premiums["accrual"])
        return None

    def _worth(self, model: Counts, interest: Interest, left: sp.Expr, spread: Any) -> sp.Expr:
        dates, has_symbols = self._dates_until(left), bool(self._free or left.free_symbols)
        valuer = valuer_for(self._counted(model), interest, dates, has_symbols)
        protection, premium = self._legs_by(valuer)
        return protection - spread * premium

    def _paid(self, gone: Firms) -> sp.Expr:
        return self._losses()[self._count_of(gone)]

    def _count_of(self, gone: Firms) -> int:
        return len(gone)

    def _run_up(self, model: Counts, interest: Interest, now: sp.Expr, gone: Firms) -> sp.Expr:
        if (frequency := self._frequency) is None:
            return sp.S.Zero
        dates = self._dates_until(self._terms["maturity"] - now)[:2]
        if (elapsed := sp.Min(sp.Rational(1, frequency) - dates[1], now)) == 0:
            return sp.S.Zero
        valuer = valuer_for(self._counted(model), interest, dates, bool(self._free))
        value = valuer.on_dates(notionals := self._notionals()) / dates[1]
        if self._premiums["accrual"]:
            lost = [1 - x for x in notionals]
            value += lost[self._count_of(gone)] + valuer.increments(lost)
        return elapsed * value

    def _goal(self, name: str, given: Any) -> tuple[Callable[[Mapping[str, float]], float], float]:
        if name != "fair_spread" or not isinstance(given, Upfront):
            return super()._goal(name, given)
        coupon, amount = real_number(given.coupon, "the coupon"), target(name, given.amount)
        return lambda at: float(self._at_doubles(at).value(coupon)), amount

    def _single_name(self, firm: str) -> Cds:
        """The swap on one firm that has the same terms."""
        terms = {"rate": self._interest, "maturity": self._terms["maturity"], **self._premiums}
        return Cds(self._whole, firm, recovery=self._recovery_of(firm), **terms)

    def _recovery_of(self, firm: str) -> sp.Expr:
        return self._terms.get("recovery", sp.S.Zero)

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
            A formula where the model has one, and otherwise a `Float`.
        """
        if self._legs[1] == 0:
            raise ModelError("the notional is gone at the start, so no spread is fair")
        return guarded(self._legs[0] / self._legs[1])

    def value(self, spread: Rate) -> sp.Expr:
        """The present value to the buyer of protection, which is the upfront at this coupon.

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
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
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
        model: BasketLike | AnyNumber,
        n: int,
        *,
        rate: InterestLike,
        maturity: Rate,
        recovery: Rate,
        frequency: int | None = 4,
        accrual: bool = True,
    ) -> None:
        super().__init__(
            model=model._first(n) if isinstance(model, AnyNumber) else basket(model),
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

    def _reference_figures(
        self, terms: Parameters, parameters: Parameters, figure: str
    ) -> contracts.Figures:
        own = self._model._market(parameters)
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
    rate : number, str, sympy.Expr, dict or callable
        The interest rate, continuously compounded. A discount curve is such rates by time in
        years, or a function from the time to the discount factor.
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
        rate: InterestLike,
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
        self._place_within(model, firm)
