"""Each model of the lectures against a plain simulation of its definition."""

import numpy as np
import pytest
from scipy import special, stats
from support import about

import markopula as mk

F, credit = mk.families, mk.credit
PATHS, STEP = 40_000, 0.01
FACTOR = (0.2, 0.8, 0.15, 0.3, 0.5, 0.1)
X = mk.cir(*FACTOR)


@pytest.fixture
def rng():
    return np.random.default_rng(16)


def assert_mean(value, draws, weights=None):
    """To four standard errors."""
    weights = np.ones(len(draws)) if weights is None else weights / weights.mean()
    mean = np.mean(weights * draws)
    error = np.std(weights * (draws - mean)) / np.sqrt(len(draws))
    assert float(value) == about(mean, abs=4 * error)


def euler_step(level, terms, rng):
    _, speed, mean, sigma, rate, size = terms
    noise = sigma * np.sqrt(level * STEP) * rng.normal(size=level.shape)
    jumps = (rng.random(level.shape) < rate * STEP) * rng.exponential(size, level.shape)
    return np.abs(level + speed * (mean - level) * STEP + noise) + jumps


def factor_paths(rng, until):
    """The level and its integral, with a row for each step."""
    levels = [np.full(PATHS, FACTOR[0])]
    for _ in range(round(until / STEP)):
        levels.append(euler_step(levels[-1], FACTOR, rng))
    levels = np.array(levels)
    return levels, (levels.cumsum(axis=0) - (levels + levels[0]) / 2) * STEP


def test_shocks_and_contagion_on_a_factor(rng):
    _, clock = factor_paths(rng, 2)
    a, b, both, later = rng.exponential(size=(4, PATHS))
    model = mk.affine({"A": "X", "B": "2*X", "A+B": "X/2"}, {"X": X})
    alive = (np.minimum(a, 2 * both) > clock[100]) & (np.minimum(b / 2, 2 * both) > clock[200])
    assert_mean(model.sf(1, 2), alive)
    assert_mean(alive.mean(), (model.sample(5000, rng) > [1, 2]).all(axis=1))
    chain = mk.affine(mk.two_firms("X", "2*X", "5*X", "4*X"), {"X": X})
    assert_mean(chain.marginal("A").sf(2), np.where(a < b / 2, a, b / 2 + later / 5) > clock[200])


def test_random_rates_under_a_copula(rng):
    _, clock = factor_paths(rng, 2)
    u, v, w = rng.random((3, PATHS))
    kept = 2 * w < 1 + (1 - 2 * u) * (1 - 2 * v)
    alive = (u < np.exp(-3 * clock[100])) & (v < np.exp(-2 * clock[200]))
    assert_mean(mk.affine({"A": "3*X", "B": "2*X"}, {"X": X}, F.fgm(1)).sf(1, 2), alive[kept])


def test_the_filter_of_a_factor_weighs_its_paths(rng):
    level, clock = factor_paths(rng, 2)
    likelihood = level[50] * np.exp(-clock[50] - 3 * clock[100])
    seen = mk.affine(mk.exchangeable(4, "X"), {"X": X}).filter(1, {"2": 0.5})
    assert_mean(seen.factor_means["X"], level[100], likelihood)
    assert_mean(seen.marginal("1").sf(1), np.exp(clock[100] - clock[200]), likelihood)


def test_regimes_and_their_filter(rng):
    leaving, rates, drifts = np.array([0.4, 0.9]), np.array([0.05, 0.4]), np.array([0, 1.5])
    switches = np.cumsum(rng.exponential(size=(30, PATHS)) / np.tile(leaving, 15)[:, None], axis=0)

    def in_crisis(t):
        return (switches < t).sum(axis=0) % 2

    def integral(values, t):
        crisis = np.diff(np.minimum(switches, t), axis=0)[::2].sum(axis=0)
        return values[0] * (t - crisis) + values[1] * crisis

    model = mk.regimes([[-0.4, 0.4], [0.9, -0.9]], [mk.exchangeable(6, x) for x in rates])
    counts = rng.binomial(6, -np.expm1(-integral(rates, 3)))
    for k, probability in enumerate(model.default_count(3)):
        assert_mean(probability, counts == k)
    # The signal rises by 0.8 a year.
    signal = integral(0.8 * drifts - drifts**2 / 2, 2)
    weights = rates[in_crisis(1.5)] * np.exp(signal - integral(rates, 1.5) - 5 * integral(rates, 2))
    seen = model.filter(2, {"4": 1.5}, {2: 1.6}, drifts)
    assert_mean(seen.regime_probabilities[1], in_crisis(2), weights)
    assert_mean(seen.marginal("1").sf(1), np.exp(integral(rates, 2) - integral(rates, 3)), weights)


def test_a_hawkes_count(rng):
    level, counts = np.full(PATHS, 1.0), np.zeros(PATHS)
    for _ in range(200):
        events = rng.poisson(level * STEP)
        level, counts = (
            euler_step(level, (1, 1, 0.5, 0.4, 0, 0), rng) + 0.6 * events,
            counts + events,
        )
    model = mk.hawkes(1, 1, 0.5, 0.4, 0.6, names=10)
    assert_mean(model.count_mean(2), counts)
    assert_mean(model.count_moment(2, 2), counts**2)
    assert_mean(model.count_probability(3, 2), counts == 3)
    assert_mean(model.count_probability(3, 2), model.sample(5000, 2, rng) == 3)
    mezzanine = credit.tranche(model, 0.1, 0.3, rate=0, maturity=2, recovery=0.4)
    assert_mean(mezzanine.expected_loss(), (np.clip(0.06 * counts, 0.1, 0.3) - 0.1) / 0.2)


def test_a_name_that_another_excites(rng):
    levels, clocks = np.full((2, PATHS), FACTOR[0]), np.zeros((2, PATHS))
    threshold = rng.exponential(size=PATHS)
    for _ in range(200):
        was_alive = clocks[1] < threshold
        clocks += levels * STEP
        levels = euler_step(levels, FACTOR, rng)
        levels[0] += 0.7 * (was_alive & (clocks[1] >= threshold))
    assert_mean(credit.ExcitedName(X, X, 0.7).sf(2), rng.exponential(size=PATHS) > clocks[0])


@pytest.mark.parametrize("nu", [None, 4])
def test_names_with_their_own_loadings_and_losses(nu, rng):
    hazards, loadings = np.array([0.05, 0.1, 0.02, 0.08]), np.array([0.8, -0.3, 0.5, 0.9])
    notionals, recoveries = np.array([1, 2, 3, 4]), np.array([0.5, 0.2, 0.4, 0])
    noise = rng.standard_t(nu, (10 * PATHS, 5)) if nu else rng.normal(size=(10 * PATHS, 5))
    latent = loadings * noise[:, :1] + np.sqrt(1 - loadings**2) * noise[:, 1:]
    gone = stats.rankdata(latent, axis=0) / len(latent) < -np.expm1(-5 * hazards)
    losses = gone @ (notionals * (1 - recoveries)) / 10
    model = (
        credit.StudentFactor(hazards, loadings=loadings, nu=nu)
        if nu
        else credit.GaussianFactor(hazards, loadings=loadings)
    )
    terms = {"rate": 0, "maturity": 5, "recovery": recoveries, "notionals": notionals}
    found = credit.tranche(model, 0.2, 0.6, **terms).expected_loss()
    assert_mean(found, (np.clip(losses, 0.2, 0.6) - 0.2) / 0.4)


def test_the_dynamic_gaussian_copula(rng):
    rest = rng.multivariate_normal([0, 0], [[0.5, 0.2], [0.2, 0.5]], PATHS)
    times = -special.log_ndtr(-(rest + np.array([-0.6, 0.4]))) / [0.1, 0.2]
    model = credit.dynamic_gaussian([0.1, 0.2], 0.4, [-0.6, 0.4], 0.5)
    assert_mean(model.sf(3, 5), (times > [3, 5]).all(axis=1))


def test_a_noisy_signal_of_the_default_time(rng):
    times = rng.exponential(5, PATHS)
    weights = (times > 2) * stats.norm.pdf(1.1, 0.1 * 2 * times, np.sqrt(2))
    assert_mean(credit.NoisySignal(0.2, 0.1, 2, 1.1).sf(3), times > 5, weights)


def test_a_noisy_firm_value(rng):
    def year(value):
        """The next value, and whether the Brownian bridge to it stayed above 0."""
        later = value - 0.05 + 0.3 * rng.normal(size=PATHS)
        return later, (later > 0) & (rng.exponential(size=PATHS) < 2 * value * later / 0.09)

    value, alive = year(0.5)
    weights = alive * stats.norm.pdf(0.3, value, 0.15)
    assert_mean(credit.NoisyFirmValue(0.5, -0.05, 0.3, 1, 0.3, 0.15).sf(1), year(value)[1], weights)


def test_loss_bonds(rng):
    losses = rng.gamma(rng.poisson(0.8 * 5, PATHS), 0.02)
    bond = credit.loss_bond(
        credit.PoissonLosses(0.8, 0.02), 0.05, rate=0.1, maturity=5, recovery=0.4
    )
    assert_mean(bond.price(), np.exp(-0.5) * (0.6 * losses <= 0.05))
    third = sum(rng.exponential(size=PATHS) / ((10 - k) * (0.03 + 0.02 * k)) for k in range(3))
    bond = credit.loss_bond(mk.exchangeable(10, 0.03, 0.02), 0.2, rate=0.1, maturity=5)
    assert_mean(bond.price(), np.exp(-0.5) * (third > 5))


def test_the_jump_of_a_swap(rng):
    def paid(times):
        return (
            0.6 * np.exp(-0.03 * times) * (times < 4)
            + 0.05 * np.expm1(-0.03 * np.minimum(times, 4)) / 0.03
        )

    a, b, later = rng.exponential(1 / np.array([[0.1], [0.2], [0.4]]), (3, PATHS))
    swap = credit.cds(
        mk.two_firms(0.1, 0.2, 0.4, 0.5), "A", rate=0.03, maturity=5, recovery=0.4, frequency=None
    )
    found, before = credit.jumps(swap, 0.05, t=1), paid(np.where(a < b, a, b + later))
    assert_mean(found["B"], paid(later) - before)
    assert_mean(found["A"], 0.6 - before)
