"""Covariances, intervals, the choice of a family and the test of a fit."""

import pickle

import numpy as np
import pytest
import pyvinecopulib as pv
import sympy as sp
from scipy import stats
from simulated import generator, histories
from support import about

import markopula as mk
from markopula.derivations.estimation.goodness import empirical_cdf

F, L = mk.families, mk.laws
Z = stats.norm.ppf(0.975)
X = np.random.default_rng(0).normal(0.05, 2, 300)


def test_the_normal_laws_intervals_are_known():
    fitted, m, s = L.normal("m", "s").fit(X), X.mean(), X.std()
    assert fitted.covariance == about(np.diag([s**2 / 300, s**2 / 600]), abs=1e-7)
    assert fitted.interval("m", 0.5) == about(stats.norm.interval(0.5, m, s / 300**0.5), rel=1e-5)
    ends = s * np.exp(np.array([-Z, Z]) / 600**0.5)
    assert fitted.interval("s") == about(ends, rel=1e-6)
    assert fitted.interval("-1/s^2") == about(-1 / ends**2, rel=1e-6)
    assert fitted.interval(sp.Symbol("m") ** 2).low == about(0, abs=1e-9)
    low, high = fitted.interval(lambda law: [law.variance(), law.ppf(0.9)])
    assert [low[0], high[0]] == about(ends**2, rel=1e-6)
    width = 2 * Z * s * np.sqrt(1 / 300 + stats.norm.ppf(0.9) ** 2 / 600)
    assert high[1] - low[1] == about(width, rel=1e-3)


@pytest.mark.parametrize(
    ("figure", "level", "cause"),
    [
        ("x", 0.9, "'x' is not among the fitted parameters"),
        ("m", 95, "between 0 and 1"),
        (0.3, 0.9, "does not depend on the fitted parameters"),
        (lambda law: 0.3, 0.9, "does not depend on the fitted parameters"),
        (lambda law: law.cdf("t"), 0.9, "must be numbers"),
    ],
)
def test_a_figure_with_no_interval(figure, level, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        L.normal("m", "s").fit(X).interval(figure, level)


@pytest.mark.parametrize("method", ["likelihood", "tau"])
@pytest.mark.parametrize("dim", [2, 3])
def test_every_fit_of_a_copula_has_the_covariance_of_its_jackknife(method, dim):
    data, family = F.student(0.6, 3, dim=dim).sample(1000, 0), F.student(dim=dim, structure="full")
    fitted = pickle.loads(pickle.dumps(family.fit(data, ranks=True, method=method)))
    names, groups = list(fitted.standard_errors), np.arange(1000) % 40
    start = {name: fitted.parameters[name] for name in names}
    fits = (
        family.fit(data[groups != k], ranks=True, method=method, start=start) for k in range(40)
    )
    expected = np.cov([[x.parameters[name] for name in names] for x in fits], rowvar=False) * 38
    sizes = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert fitted.covariance / sizes == about(expected / sizes, abs=0.45)
    name = next(x for x in names if "rho" in x)
    tau = fitted.interval(lambda copula: np.ravel(copula.kendall_tau())[dim - 2])
    assert tau == about(2 / np.pi * np.arcsin(fitted.interval(name)), rel=1e-9)


def test_a_start_chooses_among_peaks():
    x = np.append(X, X + 12)
    law = L.mixture([L.normal("a", 2), L.normal("b", 2)], ["1/2", "1/2"])
    for a, b in ((0, 9), (9, 0)):
        fitted = law.fit(x, start={"a": a, "b": b})
        assert fitted.parameters == about({"a": 12 * (a > b), "b": 12 * (b > a)}, abs=0.2)


@pytest.mark.parametrize(("name", "degrees"), [("clayton", 90), ("gumbel", 180), ("joe", 270)])
def test_the_choice_is_pyvinecopulibs(name, degrees):
    data = np.asfortranarray(getattr(F, name)(2).rotated(degrees).sample(500, 0))
    names = "gaussian", "clayton", "gumbel", "frank", "joe"
    fits = mk.select(data, [getattr(F, x) for x in names], criterion="bic")
    controls = pv.FitControlsBicop(
        family_set=[getattr(pv.BicopFamily, x) for x in names], selection_criterion="bic"
    )
    peer = pv.Bicop.from_data(data, controls=controls)
    assert fits[0].bic == about(peer.bic(), abs=1e-3)
    assert fits.names[0] == f"{peer.family.name.title()} copula, rotated by {peer.rotation}"
    assert [x.bic for x in fits] == sorted(x.bic for x in fits)


def test_the_default_candidates_and_one_that_cannot_be_fitted():
    data = np.random.default_rng(0).normal(size=(150, 2))
    fits = mk.select(data, [*F.pairs[:8], F.marshall_olkin()], ranks=True, criterion="bic")
    assert fits.names[0] == "independence copula"
    assert sum("Clayton" in x for x in fits.names) == 4
    assert "Marshall-Olkin copula is not fitted: this copula has a singular part" in str(fits)
    assert str(pickle.loads(pickle.dumps(fits))) == str(fits)


def test_a_choice_among_chains_copulas_laws_and_chains():
    chain = mk.two_firms(1, 1, "k", "k").copula()
    fits = mk.select(chain.sample(800, 0, k=6), {"chain": chain, "Gumbel": F.gumbel()})
    assert fits.names == ("chain", "Gumbel")
    x = np.exp(X / 4)
    laws = [L.exponential("h"), L.weibull("h", "k"), L.lognormal("m", "s")]
    fits = mk.select(np.minimum(x, 2), laws, censored=x > 2)
    assert fits.names == ("lognormal law", "Weibull law", "exponential law")
    seen = mk.load_histories(
        histories(generator(3, {(1, 2): 1, (2, 1): 1, (2, 3): 1}), 50, 0, False)
    )
    fits = mk.select(
        seen,
        {"both ways": seen.chain([(1, 2), (2, 1), (2, 3)]), "one": seen.chain([(1, 2), (2, 3)])},
    )
    assert "moves from '2' to '1'" in fits.failures["one"]
    with pytest.raises(mk.ArgumentError, match="cannot be compared"):
        mk.select(np.c_[x, x], [F.gumbel(), laws[0]])


@pytest.mark.parametrize(("rows", "dim"), [(2, 2), (64, 2), (333, 4), (2500, 2)])
def test_the_empirical_cdf_with_ties(rows, dim):
    data = np.random.default_rng(rows).integers(0, 40, (rows, dim)) * 1.0
    assert (empirical_cdf(data) == (data[None] <= data[:, None]).all(axis=2).mean(axis=1)).all()


def test_the_statistic_of_a_copula_and_its_seed():
    data = F.clayton(2).sample(120, 0)
    u = stats.rankdata(data, axis=0) / 121
    fitted = F.clayton().fit(data, ranks=True)
    theta, test = fitted.parameters["theta"], fitted.goodness_of_fit(data, samples=99)
    gaps = (u[None] <= u[:, None]).all(axis=2).mean(axis=1) - ((u**-theta).sum(axis=1) - 1) ** (
        -1 / theta
    )
    assert test.statistic == about(gaps @ gaps, rel=1e-4)
    assert test.pvalue > 0.05
    assert fitted.goodness_of_fit(np.exp(data), 0, samples=99) == test
    assert F.gumbel().fit(data, method="tau").goodness_of_fit(data, samples=49).pvalue == 0.02


def test_the_test_of_a_law_is_scipys():
    x = stats.t(9).rvs(80, random_state=3)
    peer = stats.goodness_of_fit(
        stats.norm, x, known_params={"loc": 0, "scale": 1}, statistic="cvm", rng=0
    )
    test = L.normal().goodness_of_fit(x)
    assert test.statistic == about(peer.statistic)
    assert test.pvalue == about(peer.pvalue, abs=4 * test.pvalue_error)
    y = np.abs(x)
    peer = stats.goodness_of_fit(stats.expon, y, known_params={"loc": 0}, statistic="cvm", rng=0)
    test = L.exponential("h").fit(y).goodness_of_fit(y, samples=199)
    assert test.statistic == about(peer.statistic, rel=1e-4)
    assert test.pvalue == about(peer.pvalue, abs=4 * test.pvalue_error)
    with pytest.raises(mk.EstimationError, match="no censored value"):
        L.exponential("h").fit(y, y > 1).goodness_of_fit(y)
