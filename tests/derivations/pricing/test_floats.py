"""Prices in floats, where the law of the defaults has a kink or a steep rise."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import t

import markopula as mk
from markopula.derivations.pricing.credit.panels import adapted

credit = mk.credit
TERMS = {"rate": 0.03, "maturity": 5, "recovery": 0.4, "frequency": None}


def steep_curve(rng):
    date, high = round(rng.uniform(0.5, 4), 3), round(10 ** rng.uniform(1, 4))
    swap = credit.cds(credit.HazardCurve([date, 5], [0.01, high]), **TERMS)
    cuts = [date + x / high for x in (0, 1, 5)]
    return swap, lambda x: mp.exp(-0.01 * min(x, date) - high * max(x - date, 0)), cuts


def steep_weibull(rng):
    rate, shape = round(rng.uniform(0.3, 1), 3), int(rng.integers(30, 90))
    swap = credit.cds(credit.Weibull(rate, shape), **TERMS)
    cuts = [x / rate for x in (0.7, 0.9, 1, 1.05, 1.2)]
    return swap, lambda x: mp.exp(-min((rate * x) ** shape, 1000)), cuts


def edge_of_a_support(rng):
    rate, power = round(rng.uniform(0.2, 0.6), 3), round(rng.uniform(0.7, 0.95), 2)
    swap = credit.nth_to_default((mk.families.clayton(-power), [rate, rate]), 2, **TERMS)

    def survival(x):
        return 1 - max(2 * (1 - mp.exp(-rate * x)) ** power - 1, 0) ** (1 / power)

    return swap, survival, [-mp.log(1 - 0.5 ** (1 / power)) / rate]


def stepped_shock(rng):
    date = sp.Rational(int(rng.integers(500, 4000)), 1000)
    own = sp.Piecewise((sp.Rational(1, 100), t < date), (sp.Rational(1, 5), True))
    model = mk.common_shock({"A": own, "B": 0.03, "A+B": 0.01}, t)
    swap, date = credit.cds(model.marginal("A"), **TERMS), float(date)
    return swap, lambda x: mp.exp(-0.02 * x - 0.19 * max(x - date, 0)), [date]


@pytest.mark.parametrize("case", [steep_curve, steep_weibull, edge_of_a_support, stepped_shock])
def test_the_legs_are_right(case):
    rng = np.random.default_rng(5)
    for _ in range(3):
        swap, survival, cuts = case(rng)
        premium = mp.quad(lambda x, s=survival: s(x) * mp.exp(-0.03 * x), [0, *cuts, 5])
        protection = 0.6 * (1 - survival(5) * mp.exp(-0.15) - 0.03 * premium)
        assert abs(float(swap.premium_leg()) - premium) < 1e-8
        assert abs(float(swap.protection_leg()) - protection) < 1e-8


def test_a_law_that_stays_rough_gives_a_warning():
    with pytest.warns(mk.MarkopulaWarning, match="too rough"):
        adapted(lambda x: np.sin(1e5 * x)[:, None], np.arange(6.0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: credit.GaussianFactor({1: 0.01, 2: 0.02}, 0.3), "list"),
        (lambda: credit.CopulaModel(mk.families.frank(2), {"A": 0.01, "B": 0.02}), "list"),
        (lambda: credit.HazardCurve([1, 2], {1: 0.01, 2: 0.02}), "list"),
        (lambda: credit.HazardCurve(1, 0.1), "list"),
        (lambda: credit.GaussianFactor([mk.two_firms(1, 2, 3, 4)] * 2, 0.3), "no margin"),
        (lambda: credit.cds(0.01, accrual="no", **TERMS), "True or False"),
    ],
)
def test_input_that_would_be_misread_is_refused(call, words):
    with pytest.raises(mk.MarkopulaError, match=words):
        call()


def test_the_dates_at_which_a_rate_switches_are_found():
    rates = {"A": sp.Piecewise((1, t < sp.Rational(13, 10)), (2, True)), "B": sp.Min(t, 2)}
    assert mk.common_shock(rates, t).knots == [1.3, 2]
