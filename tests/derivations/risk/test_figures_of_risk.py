"""Figures of risk beyond the talk's, and the errors for bad input."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import about

import markopula as mk

F, L, risk, credit, options = mk.families, mk.laws, mk.risk, mk.credit, mk.options
MARKET = {"rate": 0, "maturity": 1}


@pytest.mark.parametrize("seed", range(2))
def test_a_sum_of_independent_exponentials_is_a_gamma_variable(seed):
    rng = np.random.default_rng(seed)
    level, sign = round(rng.uniform(0.01, 0.999), 3), (-1) ** seed
    law = mk.joint(F.independence(), [L.exponential(2), L.exponential(6)])
    x = stats.gamma(2).ppf(level if sign > 0 else 1 - level)
    mean = 2 * (stats.gamma(3).sf(x) if sign > 0 else -stats.gamma(3).cdf(x)) / (1 - level)
    found = [
        float(f(law, level, [2 * sign, 6 * sign]))
        for f in (risk.value_at_risk, risk.expected_shortfall)
    ]
    assert found == about([sign * x, mean], rel=1e-12)


@pytest.mark.parametrize("figure", [risk.value_at_risk, risk.expected_shortfall])
def test_a_simulation_lies_within_its_error_and_ignores_the_chunks(figure):
    law = mk.joint(F.independence(dim=3), [L.exponential(1)] * 3)
    found, x = figure(law, 0.99, [1, 1, 1], size=2**16), stats.gamma(3).ppf(0.99)
    expected = x if figure is risk.value_at_risk else 300 * stats.gamma(4).sf(x)
    assert abs(found - expected) < 4 * found.standard_error < 0.02 * expected
    assert figure(law, 0.99, [1, 1, 1], size=2**16, chunks=1500) == found
    with pytest.raises(mk.MarkopulaError, match="limited to 4,294,967,296 draws"):
        figure(law, 0.99, [1, 1, 1], size=10**12)


def test_every_copula_lies_within_makarovs_bounds():
    margins, weights = [L.lognormal(), L.student(3)], [1, -2]
    best, worst = map(float, risk.value_at_risk_bounds(margins, 0.95, weights))
    rest = np.linspace(1e-6, 0.05 - 1e-6, 200_001)
    assert worst == about(
        (stats.lognorm(1).isf(rest) + 2 * stats.t(3).isf(0.05 - rest)).min(), rel=1e-9
    )
    for k, copula in enumerate((F.clayton(5), F.lower_frechet(), F.gumbel(3).rotated(90))):
        assert (
            best < np.quantile(mk.joint(copula, margins).sample(20_000, k) @ weights, 0.95) < worst
        )


def test_a_bound_at_the_end_of_a_support():
    low, _ = risk.probability_bounds([L.normal(), stats.uniform()], -1)
    assert float(low) == about(stats.norm.cdf(-2), rel=1e-12)


def test_the_maxima_of_very_many_draws():
    law = risk.maxima(mk.joint(F.clayton(1), [L.exponential(1)] * 2), 10**6)
    tails = np.exp([-14, -15])
    expected = math.exp(-(10**6) * math.log1p((tails / (1 - tails)).sum()))
    assert float(law.cdf(14, 15)) == about(expected, rel=1e-13)


def test_credit_risk_plus_agrees_with_fouriers_inversion():
    rng = np.random.default_rng(0)
    exposures, means = rng.integers(1, 9, 60), rng.uniform(0, 0.1, 60)
    weights, variances = rng.dirichlet(np.ones(4), 60), rng.uniform(0.1, 2, 3)
    loss = credit.CreditRiskPlus(exposures, means, weights[:, :3], variances)
    z = np.exp(-2j * np.pi * np.arange(2048) / 2048)
    sums = (means * (1 - z[:, None] ** exposures)) @ weights
    transform = np.exp(-sums[:, 3]) * ((1 + variances * sums[:, :3]) ** (-1 / variances)).prod(1)
    masses, losses = np.fft.ifft(transform).real, np.arange(2048)
    assert loss.pmf(losses) == about(masses, abs=1e-15)
    assert loss.variance() == about(masses @ losses**2 - loss.mean() ** 2, rel=1e-8)


def test_credit_risk_plus_where_the_chance_of_no_loss_underflows():
    """Names on one factor lose a negative binomial count, and those on none a Poisson count."""
    groups = [1, 30], [0.1, 0.05], [[1], [0]]
    loss = credit.CreditRiskPlus(*(np.repeat(x, 20_000, axis=0) for x in groups), [1e-4])
    losses, counts = np.arange(22_000, 44_000, 997), np.arange(1500)
    shared = stats.nbinom(10_000, 1 / 1.2).pmf(losses[:, None] - 30 * counts)
    expected = shared @ stats.poisson(1000).pmf(counts)
    assert loss.pmf(losses) == about(expected, rel=1e-10)


def test_a_migration_keeps_the_rows_of_a_rating_matrix():
    matrix = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])
    chain = mk.load(matrix, states=["A", "B", "D"])
    both = credit.joint_migration(F.frank(4), [chain.starting_from(x) for x in "AB"], horizon=2)
    found, expected = np.array(both, dtype=float), matrix @ matrix
    # The generator of a matrix is rounded to twelve digits.
    assert np.array([found.sum(axis=1), found.sum(axis=0)]) == about(expected[:2], abs=1e-12)


def test_a_failure_curve_is_drawn_where_it_lies():
    law = mk.joint(F.gumbel(2), [L.gev(2, 0.8, 0.1), L.gev(1.5, 0.6, 0.1)])
    ax = mk.plot.failure_curves(law, [5], blocks_per_year=10)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    u, v = stats.genextreme(-0.1, 2, 0.8).cdf(x), stats.genextreme(-0.1, 1.5, 0.6).cdf(y)
    above = 1 - u - v + np.exp(-np.hypot(np.log(u), np.log(v)))
    assert above == about(np.full_like(x, 1 / 50), rel=1e-3)


def test_a_quantile_regression_finds_the_gaussian_line():
    margins = [L.lognormal(), L.exponential(1)]
    data = mk.joint(F.gaussian(0.6), margins).sample(5000, rng=0)
    for own in (None, margins):
        curve = risk.quantile_regression(data, 0.9, own)
        assert [curve.slope, curve.intercept] == about([0.6, 0.8 * 1.28155], abs=0.06)
        assert np.mean(data[:, 1] <= curve(data[:, 0])) == about(0.9, abs=0.001)


def test_vasiceks_bond_at_a_speed_of_zero_is_mertons():
    for speed in (0, 1e-13):
        expected = math.exp(-0.03 * 7 + 0.02**2 * 7**3 / 6)
        assert pickle.loads(pickle.dumps(credit.vasicek(speed, 0.05, 0.02, 0.03)))(7) == about(
            expected, rel=1e-12
        )


def pair(margin=None, copula=None):
    return mk.joint(copula or F.clayton(2), [margin or L.lognormal()] * 2)


THIRDS = {("1/3", "1/3"): 0, ("2/3", "2/3"): "1/3", ("1/3", "2/3"): "1/3", ("2/3", "1/3"): "1/3"}
BAD = {
    "strictly between 0 and 1": lambda: risk.value_at_risk(pair(), 99, [1, 1]),
    "one for each of the 2": lambda: risk.value_at_risk(pair(), 0.99, [1, 1, 1]),
    "a margin for each of the 2": lambda: mk.joint(F.clayton(2), [L.normal()]),
    "shortfall does not exist": lambda: risk.expected_shortfall(pair(L.lomax(1)), 0.9, [1, 1]),
    "correlation does not exist": lambda: pair(L.student(2)).correlation(),
    "may never default": lambda: mk.two_firms(1, 1, 0, 4).time_correlation(),
    "price does not exist": lambda: options.basket(pair(L.lomax(1)), 1, **MARKET).price(),
    "not strictly convex": lambda: options.from_calls({1: 9.2, 9: 3, 10: 2}, 10, **MARKET),
    "must be convex": lambda: options.from_calls("exp(-K**2)", **MARKET),
    "outside the bounds": lambda: options.spread(pair(copula=F.fgm()), **MARKET).implied(50),
    "within the bounds": lambda: options.spread(pair(copula=F.fgm()), **MARKET).implied(0.1),
    "fall to 0, and not to 5": lambda: options.from_calls("5 + exp(-K)", **MARKET),
    "does not compile": lambda: mk.compile(
        risk.value_at_risk(pair(copula=F.shuffle([1, 0])), "a", [1, 1]), ["a"]
    ),
    "float.. evaluates it": lambda: options.basket(
        pair(copula=F.lower_frechet()), "K", **MARKET
    ).compile(),
    "out of bounds": lambda: risk.copula_bounds({(0.5, 0.5): 0.6}),
    "negative mass": lambda: risk.copula_bounds(THIRDS),
    "concave": lambda: F.frank(2).transformed("t**2"),
    "it falls between": lambda: L.from_cdf("x + sin(20*x)*x*(1 - x)", support=(0, 1)),
    "Markov process": lambda: mk.markov_process(F.gaussian("1/(1 + t - s)"), L.normal()),
}


@pytest.mark.parametrize("words", BAD)
def test_bad_input_gets_one_clear_line(words):
    with pytest.raises(mk.MarkopulaError, match=words) as caught:
        BAD[words]()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("copula", [F.clayton(2), F.marshall_olkin(0.3, 0.6)], ids=str)
def test_a_root_prints_with_no_pole(copula):
    law = mk.joint(copula, [L.normal(), L.exponential(1)])
    text = sp.latex(risk.value_at_risk(law, "a", [1, 2]))
    assert text.startswith(r"\inf\left\{x : \int")
    assert r"\tilde{\infty}" not in text
