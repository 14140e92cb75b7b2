"""Discount curves, upfront quotes, and chains from quotes."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import sympy as sp
from scipy import linalg
from scipy.integrate import quad
from support import about

import markopula as mk

credit = mk.credit
ZEROS = {1: 0.01, 2: -0.002, 3.3: 0.025, 10: 0.04}
PAIR = mk.two_firms(0.02, 0.03, 0.1, 0.08)


def from_zeros(t):
    return math.exp(-np.interp(t, [0, *ZEROS], [0, *(x * z for x, z in ZEROS.items())]))


def smooth(t):
    return math.exp(-0.04 * t + 0.06 * (1 - math.exp(-t / 2)))


def integral(function, start, end):
    points = [t for t in ZEROS if start < t < end]
    return quad(function, start, end, points=points or None, epsabs=1e-15, epsrel=1e-12)[0]


def legs(survival, density, discount, maturity):
    dates = np.arange(0, maturity + 0.1, 0.25)
    premium = sum(
        0.25 * discount(b) * survival(b)
        + integral(lambda t, a=a: (t - a) * discount(t) * density(t), a, b)
        for a, b in pairwise(dates)
    )
    return 0.6 * integral(lambda t: discount(t) * density(t), 0, maturity), premium


def survival_of_a(t):
    return math.exp(-0.05 * t) + 0.03 * (math.exp(-0.05 * t) - math.exp(-0.1 * t)) / 0.05


def density_of_a(t):
    return 0.02 * math.exp(-0.05 * t) + 0.1 * (survival_of_a(t) - math.exp(-0.05 * t))


CURVES = pytest.mark.parametrize(
    ("rate", "discount"),
    [(ZEROS, from_zeros), (from_zeros, from_zeros), (smooth, smooth)],
    ids=["zero rates", "function with kinks", "smooth function"],
)


@CURVES
def test_swaps_bonds_and_cash_flows(rate, discount):
    protection, premium = legs(survival_of_a, density_of_a, discount, 5)
    terms = {"rate": rate, "maturity": 5}
    factor = credit.GaussianFactor([PAIR.marginal("A")], 0.3)
    for swap in (
        credit.cds(PAIR, "A", recovery=0.4, **terms),
        credit.nth_to_default(factor, 1, recovery=0.4, **terms),
    ):
        found = [float(swap.protection_leg()), float(swap.premium_leg())]
        assert found == about([protection, premium], rel=1e-9)
    bond = discount(5) * survival_of_a(5) + protection
    assert float(credit.bond(PAIR, "A", recovery=0.6, **terms).price()) == about(bond, 1e-9)
    jumps = {("none", "A"): 0.6, ("B", "A+B"): 0.6}
    flows = credit.cash_flows(PAIR, on_jumps=jumps, at_maturity={"none": 1, "B": 1}, **terms)
    assert float(flows.price()) == about(bond, rel=1e-9)


@CURVES
def test_a_claim_is_discounted_to_its_own_time(rate, discount):
    expected = integral(lambda t: discount(t) * density_of_a(t - 1.5), 1.5, 5) / discount(1.5)
    claim = credit.TwoNames(PAIR).claim("A", 1.5, 5, rate=rate)
    assert float(claim) == about(expected, rel=1e-9)


@pytest.mark.parametrize(("rate", "discount"), [(ZEROS, from_zeros), (smooth, smooth)])
def test_the_close_out(rate, discount):
    def value(s):
        running = integral(lambda t: discount(t) * math.exp(-0.08 * (t - s)), s, 3)
        return (0.05 - 0.04) * running / discount(s)

    terms = {"buyer": 0.01, "seller": 0.02, "reference": 0.05, "settlement": "default"}
    swap = credit.counterparty_cds(rate=rate, maturity=3, **terms)
    option = integral(lambda s: 0.01 * discount(s) * math.exp(-0.08 * s) * value(s), 0, 3)
    assert float(swap.buyer_option(0.04)) == about(option, rel=1e-8)
    assert float(swap.value(0.04)) == about(value(0) + option, rel=1e-8)
    assert float(swap.fair_spread()) == about(0.05, rel=1e-9)


def test_zero_rates_leave_a_formula_that_compiles_and_verifies():
    bond = credit.bond("h", rate=pd.Series(ZEROS), maturity="T")
    assert (
        sp.simplify(bond.subs(T=1).price() - sp.exp(-sp.Rational(1, 100) - bond.parameters["h"]))
        == 0
    )
    fast = bond.compile("numpy")
    assert fast.price(h=0.02, T=4) == about(from_zeros(4) * math.exp(-0.08), rel=1e-14)
    assert fast.verify().passed


def test_a_curve_of_quantlibs():
    today = ql.Date(15, 1, 2024)
    dates = [today + 365 * k for k in (0, 1, 3, 10)]
    curve = ql.ZeroCurve(dates, [0.01, 0.01, 0.03, 0.02], ql.Actual365Fixed())
    price = credit.bond(0.02, rate=curve, maturity=5).price()
    assert float(price) == about(curve.discount(5.0) * math.exp(-0.1), rel=1e-12)


def test_an_upfront_quote():
    curve = credit.bootstrap({5: credit.Upfront(0.15, coupon=0.01)}, rate=0.03, recovery=0.4)
    assert curve.hazards[0] == about(0.0818877, abs=5e-8)


@CURVES
def test_a_bootstrap_recovers_the_hazards_behind_its_quotes(rate, discount):
    def survival(t):
        return math.exp(-0.02 * min(t, 2) - 0.07 * max(t - 2, 0))

    def density(t):
        return (0.02 if t < 2 else 0.07) * survival(t)

    (p2, a2), (p5, a5) = (legs(survival, density, discount, t) for t in (2, 5))
    quotes = {2: p2 / a2, 5: credit.Upfront(p5 - 0.05 * a5, 0.05)}
    found = credit.bootstrap(quotes, rate=rate, recovery=0.4).hazards
    assert found == about([0.02, 0.07], rel=1e-9)


def test_a_calibrated_chain_reprices_its_quotes():
    quotes = {
        "A": {1: 0.006, 3: 0.008, 5: 0.011},
        "B": {1: 0.012, 5: credit.Upfront(0.04, 0.01)},
        "C": {2: 0.02, 5: 0.025},
    }
    jumps = {"A": {"B": 0.02, "C": 0.01}, "B": {"A": 0.03}, "C": {"A": 0.01, "B": -0.002}}
    chain = credit.bootstrap_contagion(quotes, jumps, {"A+B": 0.001}, rate=ZEROS, recovery=0.4)
    periods = [
        (a, b, np.array(chain.generator(a), dtype=float)) for a, b in pairwise([0, 1, 2, 3, 5])
    ]
    assert periods[2][2][2, 3] - periods[2][2][0, 1] == about(0.02 + 0.001)

    def state(t):
        """Its law, and the slope of that."""
        row = np.eye(8)[0]
        for start, end, q in (x for x in periods if x[0] < t):
            row = row @ linalg.expm(q * (min(t, end) - start))
        return row, row @ q

    for bit, own in enumerate(quotes.values()):
        alive = 1 - (np.arange(8) >> bit & 1)
        for maturity, quote in own.items():
            protection, premium = legs(
                lambda t, x=alive: state(t)[0] @ x,
                lambda t, x=alive: -state(t)[1] @ x,
                from_zeros,
                maturity,
            )
            upfront, coupon = quote if isinstance(quote, tuple) else (0, quote)
            assert (protection - upfront) / premium == about(coupon, abs=1e-11)


def bond(rate):
    return credit.bond(0.01, rate=rate, maturity=5).price()


def chain(quotes, jumps=None, recovery=0.4):
    return credit.bootstrap_contagion(quotes, jumps, rate=0.03, recovery=recovery)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: bond({1: 3.0, 5: 3.5}), "percentages"),
        (lambda: bond({1: 0.97, 5: 0.85}), "discount factors"),
        (lambda: bond({}), "times in years"),
        (lambda: bond({pd.Timestamp("2030-01-01"): 0.03}), "times in years"),
        (lambda: bond(lambda t: 0.03), "1 at time 0"),
        (lambda: bond(lambda t: 1 - t), "must be positive"),
        (
            lambda: credit.bootstrap({5: 0.01}, rate=credit.vasicek("a", 0, 0, 0), recovery=0),
            "needs numbers",
        ),
        (lambda: credit.bond("h", rate=smooth, maturity=5).price(), "every parameter a value"),
        (lambda: credit.bootstrap({5: credit.Upfront(15, 0.01)}, rate=0, recovery=0.4), "exceeds"),
        (lambda: credit.bootstrap({5: credit.Upfront(-0.1, 0.01)}, rate=0, recovery=0), "negative"),
        (lambda: chain({"A": {5: 0.001}, "B": {5: 0.05}}, {"A": {"B": 0.5}}), "'A'.*negative"),
        (lambda: chain({"A": {5: 0.01}, "B": {5: 0.05}}, {"A": {"B": "x"}}), "must be numbers"),
        (lambda: chain({"A": {1: 0.01, 5: 200}}), "no rate reaches"),
        (lambda: chain({"A": {5: 0.01}}, recovery={"B": 0.4}), "recovery for 'A'"),
        (lambda: chain({5: 0.01}), "each firm"),
        (lambda: chain({x: {5: 0.01} for x in "ABCDEF"}), "5 firms"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*basis points")
def test_bad_input_names_its_cause(work, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        work()


def test_quotes_in_the_wrong_form():
    with pytest.warns(mk.MarkopulaWarning, match="basis points"):
        credit.bootstrap({1: 100}, rate=0.02, recovery=0.4)
    with pytest.raises(mk.MarkopulaError, match="Upfront"):
        credit.bootstrap({1: (0.06, 0.01)}, rate=0.02, recovery=0.4)
