"""Every model has the same interface."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats
from support import about, failed, off_by, t

import markopula as mk

credit, F = mk.credit, mk.families
CALM, CRISIS = mk.two_firms(0.2, 0.3, 0.7, 0.9), mk.two_firms(0.6, 0.4, 1.5, 2)
MODELS = {
    "chain": CALM,
    "portfolio": mk.exchangeable(3, 0.2, 0.3),
    "piecewise": mk.piecewise({0: CALM, 1: CRISIS}),
    "shocks": mk.common_shock({"A": t / 2, "B": 0.3, "A+B": t**2 / 10}, t),
    "factor": credit.GaussianFactor([0.2, credit.Weibull(0.4, 2), 0.2], 0.4),
    "copula": credit.CopulaModel(F.clayton(2), [0.3, CALM.marginal("B")]),
}


@pytest.mark.parametrize("name", MODELS)
def test_formulas_code_and_draws_agree(name):
    model = pickle.loads(pickle.dumps(MODELS[name]))
    fast, size = model.compile("numpy"), len(model.firms)
    point, draws = [1.7, 0.8, 2.4][:size], model.sample(20_000, rng=0)
    for function, hits in (("cdf", draws <= point), ("sf", draws > point)):
        exact = float(getattr(model, function)(*point))
        assert getattr(fast, function)(*point) == about(exact, rel=1e-13)
        assert hits.all(axis=1).mean() == about(exact, abs=0.012)
    corners = np.array(np.meshgrid(*([x - 1e-3, x + 1e-3] for x in point), indexing="ij"))
    box = fast.cdf(*corners)
    for _ in point:
        box = np.diff(box, axis=0)[0] / 2e-3
    assert [fast.pdf(*point), float(model.pdf(*point))] == about([box] * 2, rel=1e-4)
    counts = np.array(model.default_count(1.5), dtype=float)
    np.testing.assert_allclose(
        fast.default_count([0, 1.5]), [np.eye(size + 1)[0], counts], atol=1e-13
    )
    np.testing.assert_allclose(
        np.bincount((draws <= 1.5).sum(axis=1)) / len(draws), counts, atol=0.012
    )
    assert float(model.kth_default(2).cdf(1.5)) == about(counts[2:].sum(), rel=1e-12)
    first = model.marginal(model.firms[0])
    assert fast.cdf(1.7, *[np.inf] * (size - 1)) == about(float(first.cdf(1.7)), rel=1e-13)
    assert (model.cdf(-1, *point[1:]), fast.cdf(-1, *point[1:]), fast.sf(*[-1] * size)) == (0, 0, 1)
    assert model.copula(*model.firms[:2]).dimension == 2
    assert r"\begin{align" in model.latex()
    assert mk.plot.hazards(model).lines


@pytest.mark.parametrize("backend", ["numpy", "numba", "c"])
def test_the_transition_matrix_broadcasts_over_times_and_parameters(backend):
    model = mk.two_firms("a", 0.3, 0.7, 0.9)
    found = model.compile(backend).transition([[0.5], [2], [np.nan]], a=[0.1, 0.4])
    assert found.shape == (3, 2, 4, 4)
    assert np.isnan(found[2]).all()
    generator = np.array(model.subs(a=0.4).generator, dtype=float)
    np.testing.assert_allclose(found[1, 1], linalg.expm(2 * generator), atol=1e-15)


def test_a_piecewise_transition_is_a_product():
    first, second = (np.array(x.generator, dtype=float) for x in (CALM, CRISIS))
    expected = linalg.expm(first) @ linalg.expm(1.5 * second)
    fast = MODELS["piecewise"].compile("numpy")
    np.testing.assert_allclose(fast.transition(2.5), expected, atol=1e-15)
    with pytest.raises(mk.MarkopulaError, match="t must lie"):
        fast.transition(-1)
    with pytest.raises(mk.MarkopulaError, match="C backend"):
        MODELS["piecewise"].compile("c")


def test_a_factor_model_is_a_multivariate_normal():
    model, times = credit.GaussianFactor([0.1, 0.3], 0.6), np.array([2, 1])
    normal = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    expected = normal.cdf(stats.norm.ppf(1 - np.exp(-times * [0.1, 0.3])))
    assert float(model.cdf(2, 1)) == about(expected, rel=1e-10)


def test_a_large_portfolio_compiles_its_count_alone():
    hazards = np.linspace(0.01, 0.03, 40)
    for model in (mk.exchangeable(40, 0.02), credit.GaussianFactor(hazards, 0.3)):
        fast = model.compile("numpy")
        mean = sum(float(model.marginal(firm).cdf(3)) for firm in model.firms)
        assert fast.default_count(3) @ np.arange(41) == about(mean, rel=1e-12)
        assert not hasattr(fast, "cdf")


def test_a_negative_rate_gives_no_number():
    model = mk.common_shock({"A": 1 - t, "B": 1}, t)
    with pytest.warns(mk.MarkopulaWarning):
        assert np.isnan(model.compile("numpy").sf(3, 1))
    with pytest.raises(mk.MarkopulaError, match="negative"):
        model.sample(100, rng=0)


@pytest.mark.slow
def test_a_rate_whose_integral_is_finite_leaves_survivors():
    model = mk.common_shock({"A": sp.exp(-t)}, t)
    assert np.isinf(model.sample(300, rng=0)).mean() == about(np.exp(-1), abs=0.1)


def test_verification_finds_a_fault_in_each_function():
    model = MODELS["piecewise"]
    fast = model.compile("numpy")
    candidate = {
        "cdf": fast.cdf,
        "sf": off_by(1 + 1e-9, fast.sf, lambda s, t: s > t),
        "transition": lambda t: fast.transition(t).T,
        "default_count": lambda t: fast.default_count(t) * [1, 1 + 1e-9, 1],
    }
    assert failed(model.verify(candidate)) == {"sf", "transition", "default_count"}
