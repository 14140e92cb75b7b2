"""Prices in floats, where the law of the defaults has a kink or a steep rise."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from support import about, t

import markopula as mk
from markopula.derivations.pricing.panels import adapted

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
        (lambda: credit.CopulaModel(mk.families.frank(2), {1: 0.01, 5: 0.02}), "list"),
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
    assert mk.common_shock(rates, t)._knots == [1.3, 2]


def tranche_loss(hazards, rho, low, high, times):
    """At each time, by the whole recursion on a fine grid of the factor."""
    factor = np.linspace(-8, 8, round(160 / (1 - rho) ** 0.5 * 2) + 1)
    losses = (np.clip(0.6 * np.arange(len(hazards) + 1) / len(hazards), low, high) - low) / (
        high - low
    )
    law = np.zeros((len(losses), len(times), len(factor)))
    law[0] = stats.norm.pdf(factor) * (factor[1] - factor[0])
    for k, hazard in enumerate(hazards, 1):
        score = stats.norm.ppf(-np.expm1(-hazard * times))[:, None] - rho**0.5 * factor
        moved = law[:k] * stats.norm.cdf(score / (1 - rho) ** 0.5)
        law[:k] -= moved
        law[1 : k + 1] += moved
    return losses @ law.sum(axis=2)


@pytest.mark.parametrize(("names", "rho"), [(125, 0.3), (40, 0.95), (12, 0.02), (60, 0.6)])
def test_a_tranche_on_unequal_names(names, rho):
    rng = np.random.default_rng(names)
    hazards, (low, high) = (
        10 ** rng.uniform(-3, -1.2, names),
        np.sort(rng.uniform(0, 0.2, 2)).round(3),
    )
    swap = credit.tranche(credit.GaussianFactor(hazards, rho), low, high, **TERMS)
    nodes, weights = special.roots_sh_legendre(24)
    times, weights = 5 * nodes**3, 15 * nodes**2 * weights
    *losses, last = tranche_loss(hazards, rho, low, high, np.append(times, 5))
    area = weights * np.exp(-0.03 * times)
    assert abs(float(swap.premium_leg()) - area @ (1 - np.array(losses))) < 1e-9
    assert abs(float(swap.protection_leg()) - (last * np.exp(-0.15) + 0.03 * area @ losses)) < 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_a_bootstrapped_curve_reprices_its_quotes(seed):
    """The bootstrap has closed forms for the legs, and a swap on a curve has quadrature."""
    rng = np.random.default_rng(seed)
    maturities = np.cumsum(rng.uniform(0.2, 3, 4)).round(2)
    quotes = dict(zip(maturities, np.sort(rng.uniform(0.01, 0.02, 4)), strict=True))
    terms = {
        "rate": round(rng.uniform(-0.03, 0.08), 3),
        "recovery": round(rng.uniform(0, 0.8), 2),
        "frequency": [None, 1, 2, 4, 12][seed % 5],
        "accrual": seed % 3 > 0,
    }
    curve = credit.bootstrap(quotes, **terms)
    for maturity, spread in quotes.items():
        assert abs(credit.cds(curve, maturity=maturity, **terms).fair_spread() - spread) < 1e-12


def test_a_distressed_quote_has_its_hazard():
    curve = credit.bootstrap({0.5: 5}, rate=0.03, recovery=0.8)
    assert curve.hazards[0] == about(24.970363, abs=1e-6)


@pytest.mark.parametrize("spread", [0, 1e-15], ids=["alike", "unequal"])
@pytest.mark.parametrize(
    ("hazard", "rho", "size", "n"),
    [(0.01, 0.05, 25, 20), (0.001, 0.1, 25, 25), (1e-6, 0.3, 25, 20), (1e-12, 0.3, 5, 5)],
)
def test_a_tiny_leg_of_a_gaussian_factor_has_its_digits(hazard, rho, size, n, spread):
    z, threshold = np.arange(-38, 38, 0.01), special.ndtri(-np.expm1(-5 * hazard))
    given = special.ndtr((threshold - np.sqrt(rho) * z) / np.sqrt(1 - rho))
    expected = stats.binom.sf(n - 1, size, given) @ stats.norm.pdf(z) * 0.01
    model = credit.GaussianFactor([hazard * (1 + spread * k) for k in range(size)], rho)
    swap = credit.nth_to_default(model, n, rate=0, maturity=5, recovery=0)
    assert expected < 1e-12
    assert float(swap.protection_leg()) == about(expected, 1e-9)


def test_a_discount_factor_that_overflows_is_refused():
    with pytest.raises(mk.MarkopulaError, match="overflows"):
        credit.cds(credit.Weibull(0.1, 2), **TERMS | {"rate": -500}).fair_spread()
