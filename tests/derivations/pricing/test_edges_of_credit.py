"""Credit models and contracts at the ends of their ranges, and at sizes past their limits."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats
from support import a, about, b, s, t, x

import markopula as mk

F, credit = mk.families, mk.credit
TERMS = {"rate": 0.03, "maturity": 5, "recovery": 0.4}
LATE = credit.HazardCurve([1, 5], [0, 0.02])
NODES, WEIGHTS = special.roots_hermitenorm(120)


def given_factor(thresholds, rho):
    """A row for each node of the factor, with each name's default probability."""
    return special.ndtr((np.asarray(thresholds) - rho**0.5 * NODES[:, None]) / (1 - rho) ** 0.5)


def test_intensities_of_an_undefined_survival_function():
    function = sp.Function("G")
    names = credit.TwoNames(function(t, s))

    def put(value):
        own = value.replace(function, lambda t, s: sp.exp(-a * t - b * s - x * t * s))
        return sp.simplify(own.doit())

    assert put(names.intensity(0, "t")) == a + x * t
    assert put(names.intensity(1, "t")) == b + x * t
    assert put(names.jump(0, "t")) == -x / (b + x * t)
    assert put(names.jump(1, 2)) == -x / (a + 2 * x)


def test_the_median_of_a_kth_default_under_a_factor():
    hazards = np.array([0.01, 0.02, 0.03])
    median = float(credit.GaussianFactor(hazards, 0.3).kth_default(2).ppf(0.5))
    p, q, r = given_factor(special.ndtri(-np.expm1(-hazards * median)), 0.3).T
    assert np.average(p * q + p * r + q * r - 2 * p * q * r, weights=WEIGHTS) == about(0.5)


def test_laws_of_a_kth_default_that_would_take_hours_are_refused():
    with pytest.raises(mk.MarkopulaError, match="root of integrals"):
        credit.StudentFactor([0.01, 0.02], 0.3, nu=4).kth_default(2).ppf(0.5)
    with pytest.raises(mk.MarkopulaError, match="estimate them from"):
        credit.GaussianFactor([0.01, 0.02], 0.3).kth_default(1).mean()
    with pytest.raises(mk.MarkopulaError, match="multiple integral"):
        credit.CopulaModel(F.student(0.3, 4, dim=3), [0.01] * 3).kth_default(1).sf(5.0)


def student_counts(nu, rho, level):
    """The law of the count among five like names, by adaptive quadrature over the chi variable."""

    def given_scale(w):
        chances = given_factor([stats.t.ppf(level, nu) * w / nu**0.5], rho)
        law = np.average(stats.binom.pmf(range(6), 5, chances), axis=0, weights=WEIGHTS)
        return stats.chi.pdf(w, nu) * law

    return integrate.quad_vec(given_scale, 0, nu**0.5 + 9, epsabs=1e-12)[0]


@pytest.mark.parametrize(("nu", "rho"), [(4, 0.3), (1, 0), (300, 0.6)])
def test_baskets_under_a_student_copula(nu, rho):
    """With no interest, the protection is the probability of the n-th default."""
    model, law = (F.student(rho, nu, dim=5), [0.01] * 5), student_counts(nu, rho, -np.expm1(-0.05))
    for n in (1, 3):
        swap = credit.nth_to_default(model, n, rate=0, maturity=5, recovery=0)
        assert float(swap.protection_leg()) == about(law[n:].sum(), abs=1e-10)


@pytest.mark.parametrize("n", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_basket_under_a_matrix_of_correlations(n):
    model = F.student(np.full((5, 5), 0.3) + 0.7 * np.eye(5), 4), [0.01] * 5
    swap = credit.nth_to_default(model, n, rate=0, maturity=5, recovery=0)
    expected = student_counts(4, 0.3, -np.expm1(-0.05))[n:].sum()
    assert float(swap.protection_leg()) == about(expected, abs=1e-4)


@pytest.mark.parametrize("copula", [F.clayton(2, dim=15), F.gaussian(-0.1, dim=8)])
def test_too_many_groups_of_names_are_refused(copula):
    swap = credit.nth_to_default((copula, [0.01] * copula.dimension), 2, **TERMS)
    with pytest.raises(mk.MarkopulaError, match="every group of names"):
        swap.fair_spread()


def test_a_date_is_no_maturity():
    terms, law = {"rate": 0.03, "maturity": 20281220}, credit.Weibull(0.01, 2)
    calls = [
        lambda: credit.bond(law, **terms),
        lambda: credit.cds(law, recovery=0.4, frequency=None, **terms),
        lambda: credit.loss_bond(mk.exchangeable(3, 0.01), 0.5, **terms),
        lambda: credit.counterparty_cds(reference=0.05, close_out=True, **terms),
        lambda: credit.bootstrap_contagion(
            {"A": {20281220: 0.01}}, rate=0.03, recovery=0.4, frequency=None
        ),
    ]
    for call in calls:
        with pytest.raises(mk.MarkopulaError, match="turn a date into years"):
            call()


@pytest.mark.parametrize("maturity", [10957, 10**6])
def test_a_maturity_may_count_days(maturity):
    bond = credit.bond(credit.Weibull(1e-4, 2), rate=1e-4, maturity=maturity, recovery=0.4)
    end = maturity / 1e4
    paid = integrate.quad(lambda y: 2 * y * math.exp(-y * y - y), 0, min(end, 9), epsabs=1e-14)[0]
    assert float(bond.price()) == about(math.exp(-end * end - end) + 0.4 * paid, 1e-11)


def test_a_huge_hawkes_count_is_refused():
    with pytest.raises(mk.MarkopulaError, match="counts up to 500"):
        mk.hawkes(1, 1, 0.5, excitation=0.6).count_probability(10**6, 5)


def test_compiled_terms_take_their_closed_ends():
    terms = {"rate": 0.03, "maturity": 5, "recovery": "R", "frequency": None}
    fast = credit.cds("h", **terms).compile("numpy")
    assert fast.fair_spread(h=0.01, R=[0, 1]) == about([0.01, 0])
    with pytest.raises(mk.MarkopulaError, match=r"R must lie in \[0, 1\]"):
        fast.fair_spread(h=0.01, R=-0.1)
    equity = credit.tranche(mk.exchangeable(2, 0.01), "A", 0.5, **terms).compile("numpy")
    assert equity.fair_spread(A=0, R=0) == about(0.02)
    poisson = mk.hawkes(1, 1, 1, excitation="e").compile("numpy")
    assert poisson.count_variance(2, e=0) == about(2)
    with pytest.raises(mk.MarkopulaError, match="T must"):
        credit.bond(0.01, rate=0, maturity="T", recovery="T").compile("numpy").price(T=0)


@pytest.mark.parametrize(
    "join",
    [
        lambda margins: credit.GaussianFactor(margins, 0.3),
        lambda margins: credit.CopulaModel(F.clayton(2, dim=len(margins)), margins),
    ],
)
def test_names_that_cannot_have_defaulted_or_must_have(join):
    model, left = join([LATE, 0.01]), math.exp(-0.005)
    assert list(map(float, model.default_count(0.5))) == about([left, 1 - left, 0])
    assert float(model.default_count(1)[0]) == about(math.exp(-0.01))
    assert float(model.kth_default(1).sf(0.5)) == about(left)
    assert model.pdf(0.5, 2) == 0
    model, left = join([LATE, 0, stats.uniform(0, 1)]), math.exp(-0.02)
    assert list(map(float, model.default_count(1))) == [0, 1, 0, 0]
    assert list(map(float, model.default_count(2))) == about([0, left, 1 - left, 0])
    assert float(join([LATE, stats.uniform(0, 1)]).cdf(2, 2)) == about(1 - left)


def test_a_hedge_at_the_start_under_a_factor():
    """At the fair coupons every value is 0, so a jump is the loss that is paid."""
    terms, coupons = TERMS | {"frequency": None}, {"1": 0.006, "2": 0.012}
    independent = credit.nth_to_default(credit.GaussianFactor([0.01, 0.02], 0), 1, **terms)
    assert list(map(float, credit.hedge(independent, 0.018, coupons).values())) == about(
        [1, 1], 1e-8
    )
    # With any correlation, a default at the very start brings down the other name at once.
    model = credit.GaussianFactor([0.01, 0.02], 0.3)
    jumps = credit.jumps(credit.cds(model, "2", **terms), 0.012)
    assert list(map(float, jumps.values())) == about([0.6, 0.6], 1e-8)
    basket = credit.nth_to_default(model, 1, **terms)
    hedge = credit.hedge(basket, basket.fair_spread(), coupons)
    assert list(map(float, hedge.values())) == about([0.5, 0.5], 1e-8)


@pytest.mark.parametrize("loadings", [[0.5, -0.5, 0], [0.9, 0.95, 0]])
def test_jumps_at_the_start_are_the_limit_of_later_ones(loadings):
    model = credit.GaussianFactor([0.01, 0.02, 0.03], loadings=loadings)
    basket = credit.nth_to_default(model, 2, **TERMS)
    first, soon = (list(map(float, credit.jumps(basket, 0.01, t=x).values())) for x in (0, 1e-25))
    assert first == about(soon, abs=1e-4)
