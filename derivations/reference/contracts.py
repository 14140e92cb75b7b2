"""The figures of each contract, from its terms. These are mpmath numbers, by name."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from markopula.codegen.precision import mp

from .chain import Laws
from .integrals import integral
from .laws import LawReference
from .roots import crossing
from .semigroup import ones, total
from .valuation import Amounts, Market, OnChain, Values

Terms = Mapping[str, Any]
Figures = dict[str, Any]
_SCANNED = 16


def bond(market: Market, terms: Terms, recovery_at: str) -> Figures:
    dates, lost = [mp.zero, terms["maturity"]], [min(k, 1) for k in market.counts]
    alive, dead = (market.values(x, terms["rate"], dates) for x in ([1 - k for k in lost], lost))
    recovered = dead.changes if recovery_at == "default" else dead.at_ends[0]
    return {"price": alive.at_ends[0] + terms["recovery"] * recovered}


def loss_bond(passage: LawReference | None, terms: Terms, parameters: Terms) -> Figures:
    """The figures of a loss bond, from the law of the time at which the loss passes its level."""
    end, rate = terms["maturity"], terms["rate"]
    _, kept, density = passage.values(end, parameters) if passage else (0, 1, 0)
    return {
        "price": mp.exp(-rate.exponent(end)) * kept,
        "forward_rate": rate.forward(end) + density / kept if kept else mp.nan,
    }


def cash_flows(
    market: OnChain,
    terms: Terms,
    while_in: Mapping[int, Any],
    on_jumps: Mapping[tuple[int, int], Any],
    at_maturity: Mapping[int, Any],
) -> Figures:
    def flows(amounts: Mapping[int, Any]) -> Values:
        by_state = [amounts.get(i, 0) for i in range(len(market.counts))]
        dates = [mp.zero, terms["maturity"]]
        return market.flows(by_state, lambda *jump: on_jumps.get(jump, 0), terms["rate"], dates)

    paid, left = flows(while_in), flows(at_maturity)
    return {"price": paid.running + paid.changes + left.at_ends[0]}


def varying_cash_flows(
    laws: Laws,
    terms: Terms,
    while_in: Mapping[int, Any],
    on_jumps: Mapping[tuple[int, int], Any],
    at_maturity: Mapping[int, Any],
) -> Figures:
    """The price of the cash flows by quadrature, for rates that change continuously."""

    def discounted(amounts: Mapping[int, Any], t: Any) -> Any:
        row = laws.state_at(t)
        factor = mp.exp(-terms["rate"].exponent(t))
        return factor * mp.fsum(x * total(row, [i]) for i, x in amounts.items())

    def paid(t: Any) -> Any:
        rates = dict(while_in)
        for (i, j), amount in on_jumps.items():
            intensity = total(laws.times_generator(ones([i]), t), [j]) if i != j else 0
            rates[i] = rates.get(i, 0) + amount * intensity
        return discounted(rates, t)

    end = terms["maturity"]
    edges = [mp.zero, *(t for t in terms["rate"].knots if t < end), end]
    return {"price": integral(paid, edges) + discounted(at_maturity, end)}


def nth_to_default(market: Market, terms: Terms, n: int, **premiums: Any) -> Figures:
    lost = [int(k >= n) for k in market.counts]
    losses = [(1 - terms["recovery"]) * x for x in lost]
    return _swap(market, terms, losses, [1 - x for x in lost], **premiums)


def tranche(market: Market, terms: Terms, each: Any, **premiums: Any) -> Figures:
    """The figures of a tranche, where each default costs the portfolio `each`."""
    low, width = terms["attachment"], terms["detachment"] - terms["attachment"]
    shares = ((each * k - low) / width for k in market.counts)
    losses = [min(max(x, 0), 1) for x in shares]
    return _swap(market, terms, losses, [1 - x for x in losses], **premiums)


def _swap(
    market: Market,
    terms: Terms,
    losses: Amounts,
    notionals: Amounts,
    frequency: int | None,
    accrual: bool,
) -> Figures:
    dates = [terms["maturity"]]
    while frequency and (earlier := dates[0] - mp.mpf(len(dates)) / frequency) > 1e-20:
        dates.append(earlier)
    dates = [mp.zero, *dates[::-1]]
    lost, left = (market.values(x, terms["rate"], dates) for x in (losses, notionals))
    if not frequency:
        return _legs(lost.changes, left.running)
    coupons = mp.fdot((b - a for a, b in pairwise(dates)), left.at_ends)
    return _legs(lost.changes, coupons - accrual * left.accrued)


def _legs(protection: Any, premium: Any) -> Figures:
    spread = protection / premium if premium else mp.nan
    return {"protection_leg": protection, "premium_leg": premium, "fair_spread": spread}


def counterparty_cds(
    terms: Terms, settlement: str, close_out: bool, premium_after_default: bool, solve: bool
) -> Figures:
    """The figures of a CDS with counterparty risk, from a chain of three states.

    They are: all alive; the reference entity has defaulted, and the seller not; and ended.
    """
    ending = terms["buyer"] + terms["seller"] + terms["joint"]
    later = terms["seller_after_reference"] * (settlement == "maturity")
    generator = {
        0: {0: -ending - terms["reference"], 1: terms["reference"], 2: ending},
        1: {1: -later, 2: later},
        2: {},
    }
    market, end = OnChain([(0, generator)], {0: 1}, ()), terms["maturity"]

    @cache
    def legs(left: Any) -> tuple[Any, Any]:
        rate = terms["rate"].seen_from(end - left)
        alive, triggered = (market.values(x, rate, [0, left]) for x in ([1, 0, 0], [0, 1, 0]))
        protection = triggered.at_ends[0] if settlement == "maturity" else triggered.changes
        return protection, alive.running + premium_after_default * triggered.running

    def option(spread: Any, part: Sequence[Any]) -> Any:
        """What the parties receive on their own default. `part` weighs the two legs."""

        def value(left: Any) -> Any:
            return mp.fdot(legs(left), (1, -spread))

        def integrand(left: Any) -> Any:
            alive = mp.exp(generator[0][0] * (end - left) - terms["rate"].exponent(end - left))
            return (
                terms["buyer" if value(left) > 0 else "seller"] * alive * mp.fdot(legs(left), part)
            )

        grid = [end * k / _SCANNED for k in (1e-6, *range(1, _SCANNED + 1))]
        kinks = (
            mp.findroot(value, (a, b), solver="anderson", verify=False)
            for a, b in pairwise(grid)
            if value(a) * value(b) < 0
        )
        dates = (end - t for t in terms["rate"].knots if t < end)
        return integral(integrand, sorted([mp.zero, *kinks, *dates, end]))

    figures, (protection, premium) = _legs(*legs(end)), legs(end)
    if solve and close_out and protection and (terms["buyer"] or terms["seller"]):

        def excess(z: Any) -> tuple[Any, Any]:
            spread = mp.exp(z)
            paid = spread * (premium + option(spread, (0, 1)))
            return paid / (protection + option(spread, (1, 0))) - 1, 1

        figures["fair_spread"] = mp.exp(crossing(excess, mp.log(protection / premium), 64))
    return figures
