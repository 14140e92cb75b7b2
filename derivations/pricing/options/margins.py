"""The law of an asset's price at a maturity: Black and Scholes's, or that of its call prices."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp

from markopula.codegen.errors import ModelError

from ...laws.classical import Lognormal
from ...laws.law import Law
from ...laws.polygon import Polygon
from ...laws.written import from_cdf
from ...symbolic.balls.evaluation import evaluate
from ...symbolic.parsing import Rate, read_formula, shown
from ..contract import read_term
from ..discount import InterestLike, discount_factor, read_curve

_MOST_CALLS, _DIGITS = 200, 30


def black_scholes(
    spot: Rate, volatility: Rate, *, rate: InterestLike, maturity: Rate, dividend: Rate = 0
) -> Law:
    """The lognormal law of an asset's price at a maturity, under the pricing measure.

    Parameters
    ----------
    spot, volatility : number, str or sympy.Expr
    rate : number, str, sympy.Expr, dict or callable
        A continuously compounded rate, zero rates by date, or a function for discount factors.
    maturity : number, str or sympy.Expr
    dividend : number, str or sympy.Expr
        A continuous yield.

    Returns
    -------
    Law

    Examples
    --------
    >>> black_scholes(100, 0.2, rate="r", maturity=2).mean()
    100*exp(2*r)
    """
    price, t = _positive(spot, "spot"), _positive(maturity, "maturity")
    sigma = _positive(volatility, "volatility") * sp.sqrt(t)
    growth = -sp.expand_log(sp.log(_discount(rate, t))) - read_formula(dividend, "dividend") * t
    return Lognormal(sp.log(price) + growth - sigma**2 / 2, sigma)


def from_calls(
    calls: Mapping[Rate, Rate] | str | sp.Expr,
    spot: Rate | None = None,
    *,
    rate: InterestLike,
    maturity: Rate,
) -> Law:
    """The law of an asset's price that reproduces its call prices (Breeden and Litzenberger 1978).

    Parameters
    ----------
    calls : dict, pandas.Series, str or sympy.Expr
        The price for each strike, or a formula in the strike `K`.
    spot : number, optional
        With quotes, the price of the call at strike 0: the spot, less any dividends' worth.
    rate : number, str, sympy.Expr, dict or callable
    maturity : number, str or sympy.Expr

    Returns
    -------
    Law
        From quotes, its cdf is a polygon up to the last strike, and its tail is exponential.

    Examples
    --------
    >>> law = from_calls({90: 13, 100: 7, 110: 3}, 100, rate=0, maturity=1)
    >>> round(float(law.sf(100) * law.mean_residual_life(100)), 9)
    7.0
    """
    discount = _discount(rate, _positive(maturity, "maturity"))
    if isinstance(calls, str | sp.Expr):
        if spot is not None:
            raise ModelError("a formula gives the spot at K = 0; leave out spot")
        return _of_formula(read_formula(calls, "the call price"), discount)
    if not discount.is_number:
        raise ModelError("with quotes, give numbers for the rate and the maturity")
    factor = discount if discount.is_Rational else sp.Rational(evaluate(discount, _DIGITS))
    return _of_quotes([(strike, price / factor) for strike, price in _quotes(calls, spot)])


def _positive(value: Rate, name: str) -> sp.Expr:
    if not (read := read_formula(value, name)).is_positive:
        raise ModelError(f"{name} must be positive, not {shown(value)}")
    return read


def _discount(rate: Any, t: sp.Expr) -> sp.Expr:
    return read_formula(discount_factor(read_curve(rate) or read_term("rate", rate), t), "rate")


def _of_formula(price: sp.Expr, discount: sp.Expr) -> Law:
    strikes = [x for x in price.free_symbols if x.name == "K"]
    if not strikes:
        raise ModelError("a formula for the call price depends on the strike K")
    try:
        law = from_cdf(1 + price.diff(strikes[0]) / discount, "K", (0, float("inf")))
    except ModelError as error:
        raise ModelError(f"the call prices must be convex and fall to 0, but {error}") from None
    if len(price.free_symbols) == 1:
        near, far = (evaluate(price, 6, {strikes[0]: sp.S(10) ** k}, -100) for k in (-30, 60))
        if abs(far) > 1e-4 * near:
            raise ModelError(f"the call prices must fall to 0, and not to {float(far):g}")
    return law


def _quotes(calls: Any, spot: Rate | None) -> list[tuple[sp.Expr, sp.Expr]]:
    if not hasattr(calls, "items") or not 0 < len(calls) <= _MOST_CALLS:
        raise ModelError(f"give a dictionary with the prices of 1 to {_MOST_CALLS} strikes")
    pairs = [*calls.items(), *([] if spot is None else [(0, spot)])]
    read = {(read_formula(k, "a strike"), read_formula(c, "a call price")) for k, c in pairs}
    if not all(x.is_number and x >= 0 for pair in read for x in pair):
        raise ModelError("strikes and call prices are numbers, none of them negative")
    quotes = sorted(read)
    if quotes[0][0] != 0 or len(quotes) < 2:
        raise ModelError("give the spot, and the price of at least one call")
    for (strike, _), _ in (x for x in pairwise(quotes) if x[0][0] == x[1][0]):
        raise ModelError(f"the strike {float(strike):g} has two prices")
    return quotes


def _of_quotes(quotes: Sequence[tuple[sp.Expr, sp.Expr]]) -> Law:
    """The law that reproduces undiscounted call prices, with a polygon as survival function.

    Between two strikes, the quotes fix the mean of the survival function. One more corner there
    gives a falling polygon that mean, as in Schumaker's (1983) spline.
    """
    strikes, (*_, before, last) = zip(*quotes, strict=True)
    widths = [b - a for a, b in pairwise(strikes)]
    means = [(c - d) / (b - a) for (a, c), (b, d) in pairwise(quotes)]
    for strike, (left, right) in zip(strikes, pairwise([1, *means, 0]), strict=True):
        if not left > right:
            raise ModelError(f"the call prices {_flaw(strike, strikes)}")
    inner = zip(pairwise(means), pairwise(widths), strict=True)
    levels = [sp.S.One, *((a * v + b * w) / (v + w) for (a, b), (w, v) in inner)]
    decay = sp.Rational(evaluate(sp.log(before / last), 8)) / widths[-1] if last else 0
    levels.append(min(decay * last, means[-1] * (1 - sp.Rational(1, 1000))))
    corners = [(strikes[0], levels[0])]
    for (a, b), (high, low), mean in zip(pairwise(strikes), pairwise(levels), means, strict=True):
        corners += [(a + (b - a) * (mean - low) / (high - low), mean), (b, low)]
    return Polygon(corners, last / levels[-1] if last else sp.S.Zero)


def _flaw(strike: sp.Expr, strikes: Sequence[sp.Expr]) -> str:
    if strike == 0:
        return "must lie above the spot less the discounted strike"
    if strike == strikes[-1]:
        return f"must fall, and do not at the strike {float(strike):g}"
    return f"are not strictly convex at the strike {float(strike):g}"
