"""How often the 95% intervals of fits cover the truth, and that no fit depends on its units."""

import numpy as np
import pytest
from scipy import linalg, stats
from simulated import generator, histories
from support import about
from sweeping import built

import markopula as mk

F, L = mk.families, mk.laws
CASES = [
    ("F.gumbel()", {"theta": 2}, "likelihood"),
    ("F.gaussian()", {"rho": 0.6}, "likelihood"),
    ("F.gumbel()", {"theta": 1.5}, "tau"),
    (
        "F.student(dim=3, structure='full')",
        {"rho_1_2": 0.5, "rho_1_3": 0.2, "rho_2_3": -0.3, "nu": 3},
        "likelihood",
    ),
]


@pytest.mark.parametrize(("text", "truth", "method"), CASES, ids=str)
def test_coverage(text, truth, method):
    family, covered = built(text), []
    for seed in range(200):
        fitted = family.fit(family.sample(400, seed, **truth), ranks=True, method=method)
        errors = fitted.standard_errors
        covered.append([abs(fitted.parameters[k] - x) < 1.96 * errors[k] for k, x in truth.items()])
    shares = np.mean(covered, axis=0)
    print(text, method, shares)
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


def scaled(fitted, names, unit):
    """The estimates and their errors, as rates for a time that is `unit` times as long."""
    return [x[k] * unit for k in names for x in (fitted.parameters, fitted.standard_errors)]


@pytest.mark.filterwarnings("ignore::markopula.MarkopulaWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_is_the_same_in_any_unit_of_time(seed):
    rng = np.random.default_rng(seed)
    model = [
        mk.two_firms("a", "b", "x", "y"),
        mk.contagion({"A": "a", "B": "a"}, shocks={"A+B": "s"}),
        mk.contagion({"A": "a", "B": "b"}, {"A": {"B": "x"}}),
    ][seed]
    truth = {name: 10 ** rng.uniform(-1, 0) for name in model.parameters}
    times, ends = model.sample(200, rng, **truth), rng.uniform(1, 8, (200, 1))
    seen, censored = np.minimum(times, ends), times > ends
    first = model.fit(seen, censored)
    for unit in 10 ** rng.uniform([-15, 3], [-3, 15]):
        found = scaled(model.fit(seen * unit, censored), truth, unit)
        assert found == about(scaled(first, truth, 1), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("seed", range(2))
def test_a_fit_is_the_same_whichever_rate_is_fixed(seed):
    rng, family = np.random.default_rng(seed), mk.two_firms("a", "b", "x", "yx"[seed])
    truth = {k: 10 ** rng.uniform(0, 0.5) * (1 if k in "ab" else 4) for k in family.parameters}
    fast = family.copula().compile("numpy")
    data = fast.rvs(100, rng, **truth)
    fits = [
        family.subs({name: 10 ** rng.uniform(-9, 9)}).copula().fit(data)
        for name in ("ab"[seed], "x")
    ]
    first, second = ([float(x.parameters[k] / x.parameters["b"]) for k in truth] for x in fits)
    assert second == about(first, rel=1e-6)
    assert fits[1].log_likelihood == about(fits[0].log_likelihood, abs=1e-6)
    assert fits[0].log_likelihood > fast.logpdf(data, **truth).sum()


def assert_covered(fit, figures):
    """Over 200 samples, each figure's interval covers its truth in 90% to 99%."""
    covered = []
    for seed in range(200):
        fitted = fit(seed)
        ends = (fitted.interval(figure) for figure in figures)
        covered.append([a < x < b for (a, b), x in zip(ends, figures.values(), strict=True)])
    print(shares := np.mean(covered, axis=0))
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


@pytest.mark.parametrize("exact", [True, False, [3]], ids=str)
def test_coverage_on_histories(exact):
    rates = {(1, 2): 0.3, (1, 3): 0.1, (2, 1): 0.2, (2, 3): 0.35}
    q = generator(3, rates)

    def fit(seed):
        seen = mk.load_histories(histories(q, 300, seed, exact), exact=exact)
        return seen.chain(rates).fit(seen)

    figures = {f"q_{i}_{j}": x for (i, j), x in rates.items()}
    assert_covered(fit, figures | {lambda chain: chain.marginal().cdf(1): linalg.expm(q)[0, 2]})


def test_coverage_on_censored_pairs():
    law = mk.joint(F.clayton().survival(), [L.weibull("h", "k"), L.lognormal("m", "s")])
    truth = {"h": 0.5, "k": 1.5, "m": 0.3, "s": 0.8, "theta": 1}
    known = law.subs(truth)

    def fit(seed):
        x, ends = known.sample(300, seed), np.random.default_rng([1, seed]).uniform(1, 5, (300, 1))
        return law.fit(np.minimum(x, ends), x > ends)

    assert_covered(fit, truth | {"theta/(theta + 2)": 1 / 3, "exp(m + s^2/2)": np.exp(0.62)})


@pytest.mark.parametrize("method", ["likelihood", "tau"])
def test_coverage_of_a_figure_in_two_parameters(method):
    family, known = F.student(), F.student(0.5, 3)
    tail = 2 * stats.t(4).sf(2 / np.sqrt(3))
    assert_covered(
        lambda seed: family.fit(known.sample(600, seed), ranks=True, method=method),
        {"rho": 0.5, "nu": 3, lambda copula: copula.upper_tail(): tail},
    )


@pytest.mark.parametrize(
    ("text", "truth"), [("F.gumbel()", {"theta": 2}), ("F.frank()", {"theta": -3})], ids=str
)
def test_a_true_family_is_seldom_rejected(text, truth):
    family, rejected = built(text), []
    for seed in range(200):
        data = family.sample(100, seed, **truth)
        test = family.fit(data, ranks=True).goodness_of_fit(data, 1000 + seed, samples=99)
        rejected.append(test.pvalue <= 0.05)
    print(text, np.mean(rejected))
    assert 0.01 <= np.mean(rejected) <= 0.1
