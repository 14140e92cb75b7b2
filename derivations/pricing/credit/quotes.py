"""CDS quotes, as spreads or upfront with a running coupon."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError, warn
from markopula.codegen.runtime import in_memory

from ...symbolic.parsing import Rate, is_list, positive_numbers, real_number, shown
from ..contract import read_term
from ..discount import Curve, FlatCurve, InterestLike, read_curve
from ..quadrature import Amounts, legs_for
from .swaps import Upfront, premium_count

# A spread of this size or more was probably given in basis points, and draws a warning.
_BASIS_POINTS = 10


Quotes: TypeAlias = Mapping[Rate, Rate | Upfront]


class Quoted(NamedTuple):
    """A quoted swap, whose value equals its upfront. With no `dates`, its premium is continuous."""

    maturity: float
    upfront: float
    spread: float
    loss: float
    dates: Sequence[float]
    accrual: bool


def read_quotes(
    quotes: Quotes, recovery: Rate, frequency: int | None, accrual: bool
) -> list[Quoted]:
    """The user's quotes, checked, and sorted by maturity."""
    if not hasattr(quotes := in_memory(quotes), "items"):
        raise ModelError("give the quotes as a dictionary from maturity to spread")
    pairs = [(t, x if isinstance(x, Upfront) else Upfront(0, x)) for t, x in quotes.items()]
    if any(is_list(x.coupon) for _, x in pairs):
        raise ModelError("a quote is a spread, or an Upfront(amount, coupon)")
    times = positive_numbers([t for t, _ in pairs], "maturities").tolist()
    read_term("maturity", max(times))
    spreads = positive_numbers([x.coupon for _, x in pairs], "spreads", zero=True).tolist()
    if max(spreads) >= _BASIS_POINTS:
        warn(f"a spread of {max(spreads):g} is {max(spreads):.0%} a year; is it in basis points?")
    if not 0 <= (loss := 1 - real_number(recovery, "recovery")) <= 1:
        raise ModelError(f"recovery must lie in [0, 1], not {shown(recovery)}")
    if not loss and max(spreads) > 0:
        raise ModelError("with a recovery of 1 a default costs nothing, so no spread is fair")
    if len(set(times)) < len(times):
        raise ModelError("two quotes have the same maturity")
    found = []
    for maturity, spread, (_, quote) in zip(times, spreads, pairs, strict=True):
        count, upfront = (
            premium_count(maturity, frequency, accrual),
            real_number(quote.amount, "an upfront"),
        )
        if upfront > loss:
            raise ModelError(
                f"the upfront for maturity {maturity:g} exceeds the loss on default; "
                "it is a share of 1"
            )
        dates = [maturity - k / frequency for k in reversed(range(count))] if frequency else []
        found.append(Quoted(maturity, upfront, spread, loss, dates, bool(accrual)))
    return sorted(found)


def curve_for(rate: InterestLike, longest: float) -> Curve:
    if curve := read_curve(rate):
        if curve._free:
            raise ModelError("a bootstrap needs numbers for the terms of the rate")
        return curve
    if abs(number := real_number(rate, "rate")) * longest > 300:
        raise ModelError(f"the rate {shown(rate)} is too large; rates are fractions a year")
    return FlatCurve(number)


class QuoteLegs:
    """A quote's value in terms of the probability of default at some `times`."""

    def __init__(self, quote: Quoted, curve: Curve, knots: Iterable[float]) -> None:
        dates, knots = np.array([0, *(quote.dates or [quote.maturity])]), list(knots)
        self._quote = quote
        self._legs = legs_for(curve, dates, lambda t: np.zeros((len(t), 1)), knots, knots)[0]
        self.times: Array = np.append(self._legs.nodes, dates)

    def excess(self, defaulted: Array) -> float:
        """The swap's value less its upfront, given the default probabilities at `times`."""
        quote, legs = self._quote, self._legs
        lost, left = (Amounts(*np.split(x, [len(legs.nodes)])) for x in (defaulted, 1 - defaulted))
        if quote.dates:
            premium = legs.on_dates(left) + quote.accrual * legs.accrued(left)
        else:
            premium = legs.continuous(left)
        return quote.loss * legs.increments(lost) - quote.spread * premium - quote.upfront
