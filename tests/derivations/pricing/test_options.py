"""Options on two assets, against QuantLib and against sums over their payoffs."""

import math
import pickle

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from support import about

import markopula as mk

F, options = mk.families, mk.options


def by_quantlib(spots, volatilities, dividends, rho, rate, payoff):
    today, days = ql.Date(15, 1, 2023), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def flat(x):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, x, days))

    def process(spot, volatility, dividend):
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)
        quote, handle = (
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            ql.BlackVolTermStructureHandle(surface),
        )
        return ql.BlackScholesMertonProcess(quote, flat(dividend), flat(rate), handle)

    first, second = map(process, spots, volatilities, dividends)
    exercise = ql.EuropeanExercise(today + 730)
    if payoff is None:
        option = ql.MargrabeOption(1, 1, exercise)
        option.setPricingEngine(ql.AnalyticEuropeanMargrabeEngine(second, first, rho))
    else:
        option = ql.BasketOption(payoff, exercise)
        option.setPricingEngine(ql.StulzEngine(first, second, rho))
    return option.NPV()


@pytest.mark.parametrize("seed", range(5))
def test_margrabes_and_stulzs_prices_agree_with_quantlib(seed):
    rng = np.random.default_rng(seed)
    terms = [rng.uniform(*ends, 2).round(2).tolist() for ends in ((80, 120), (0.1, 0.5), (0, 0.04))]
    rho, strike, put = round(rng.uniform(-0.9, 0.9), 2), int(rng.integers(80, 120)), seed > 2
    market = {"rate": 0.03, "maturity": 2}
    assets = [options.black_scholes(*x, dividend=q, **market) for *x, q in zip(*terms, strict=True)]
    law, payoff = mk.joint(F.gaussian(rho), assets), None
    if seed:
        ours = (options.maximum, options.minimum)[seed % 2](law, strike, put=put, **market)
        plain = ql.PlainVanillaPayoff(ql.Option.Put if put else ql.Option.Call, strike)
        payoff = (ql.MaxBasketPayoff, ql.MinBasketPayoff)[seed % 2](plain)
    else:
        ours = options.spread(law, **market)
    expected = by_quantlib(*terms, rho, 0.03, payoff)
    assert float(ours.price()) == about(expected, rel=1e-11)
    assert ours.compile("numpy").price() == about(expected, rel=1e-11)


PAYOFFS = {
    "spread": ((-3,), lambda a, b, sign: sign * (b - a + 3)),
    "basket": ((4, (3, -1)), lambda a, b, sign: sign * (3 * a - b - 4)),
    "best_of": (((2, 5),), lambda a, b, sign: np.maximum(sign * (a - 2), sign * (b - 5))),
    "maximum": ((3,), lambda a, b, sign: sign * (np.maximum(a, b) - 3)),
    "minimum": ((3,), lambda a, b, sign: sign * (np.minimum(a, b) - 3)),
    "double_digital": (((2, 5),), lambda a, b, sign: (sign * (a - 2) > 0) & (sign * (b - 5) > 0)),
}


@pytest.mark.parametrize("put", [False, True])
@pytest.mark.parametrize("name", PAYOFFS)
def test_a_price_and_its_bounds_are_means_of_the_payoff(name, put):
    terms, payoff = PAYOFFS[name]
    law = mk.joint(F.clayton(1), [mk.laws.exponential(0.5), mk.laws.normal(4, 2)])
    option = getattr(options, name)(law, *terms, rate={1: 0.05}, maturity=2, put=put)
    u, w = stats.qmc.Sobol(2, rng=0).random(2**17).T

    def mean(v):
        paid = payoff(stats.expon(scale=2).ppf(u), stats.norm(4, 2).ppf(v), -1 if put else 1)
        return math.exp(-0.1) * np.maximum(paid, 0).mean()

    price = pickle.loads(pickle.dumps(option.compile("numpy"))).price()
    assert price == about(mean(1 / (1 + (w**-0.5 - 1) / u)), abs=1e-3)
    low, high = map(float, option.bounds())
    assert [low, high] == about(sorted([mean(u), mean(1 - u)]), abs=1e-3)


def test_the_minimum_of_two_assets_without_means():
    law = mk.joint(F.independence(), [mk.laws.lomax(0.8)] * 2)
    price = options.minimum(law, 1, rate=0, maturity=1).price()
    assert float(price) == about(2**-0.6 / 0.6, rel=1e-14)


def test_known_values_narrow_the_bounds():
    law = mk.joint(F.clayton(1), [mk.laws.exponential(1)] * 2)
    option = options.spread(law, 0.1, rate=0, maturity=1)
    (low, high), (lower, higher) = (map(float, option.bounds(x)) for x in ({(0.5, 0.5): "1/3"}, {}))
    assert lower < low < float(option.price()) < high < higher
    digital = options.double_digital(law, ["log(2)"] * 2, rate=0, maturity=1)
    assert [*map(float, digital.bounds({(0.5, 0.5): 0.4}))] == about([0.4] * 2, rel=1e-15)


@pytest.mark.parametrize("last", [0.4, 0])
def test_a_law_from_quotes_reproduces_them(last):
    calls = {80: 23.2, 90: 15.4, 100: 9.4, 110: 5.3, 150: last}
    law = options.from_calls(calls, 100, rate=0.03, maturity=1)
    sf, x = law.compile("numpy").sf, np.arange(0, 1000, 0.002) + 0.001
    for strike, price in {0: 100, **calls}.items():
        assert 0.002 * sf(x[x > strike]).sum() * math.exp(-0.03) == about(price, abs=1e-7)


def test_a_law_from_a_formula_for_the_calls():
    law = options.from_calls("5*exp(-1/10 - K/5)", rate=0.05, maturity=2)
    assert float(law.ppf(0.9)) == about(5 * math.log(10), rel=1e-14)
