"""Fits reach the highest peak in any unit, and give standard errors only where those hold."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT, about

import markopula as mk

F = mk.families
DATA = ROOT.parent / "shared/data"
with_real_data = pytest.mark.skipif(not DATA.exists(), reason="the data are not in the repository")
ONE_RATE = mk.Chain([["-a", "a"], [0, 0]], {"A": [1]})


def histories(name):
    table = pd.read_csv(DATA / f"histories/{name}.csv")
    return table.time.to_numpy(float).reshape(-1, 2), table.status.to_numpy().reshape(-1, 2) == 0


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return work(), " ".join(str(x.message) for x in caught)


@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_a_rare_default_has_its_count_over_its_exposure(unit):
    days = np.r_[400, 1500, np.full(3998, 1825)]
    fitted, rate = ONE_RATE.fit(days * unit, days == 1825), 2 / (days.sum() * unit)
    assert fitted.parameters["a"] == about(rate, rel=1e-8)
    assert fitted.standard_errors["a"] == about(rate / np.sqrt(2), rel=1e-4)


def test_a_parameter_that_is_no_rate_keeps_its_size():
    times = np.random.default_rng(0).exponential([1e12, 2e11], (50, 2))
    fitted = mk.contagion({"A": "1/m", "B": "k/m"}).fit(times)
    first, second = times.mean(axis=0)
    assert fitted.parameters == about({"m": first, "k": first / second}, rel=1e-7)


def test_a_peak_far_along_a_plateau():
    data = F.gumbel(2).sample(300, 0)
    theta = F.gumbel().fit(data).parameters["theta"]
    assert F.gumbel("1 + k/10**12").fit(data).parameters["k"] == about((theta - 1) * 1e12, 1e-6)


def test_errors_come_from_the_observed_information():
    """The times are not exponential, so the scores' outer product would give half of this."""
    times = np.random.default_rng(0).gamma(0.25, 1000, 400)
    fitted = ONE_RATE.fit(times)
    assert fitted.standard_errors["a"] == about(1 / times.mean() / 20, rel=1e-4)


def test_a_shock_that_is_never_seen_has_the_rate_zero():
    times = np.random.default_rng(0).exponential([300, 500], (40, 2))
    with pytest.warns(mk.MarkopulaWarning, match="s lies on the boundary of its range, at 0"):
        fitted = mk.contagion({"A": "a", "B": "b"}, shocks={"A+B": "s"}).fit(times)
    a, b = 1 / times.mean(axis=0)
    assert fitted.parameters == about({"a": a, "b": b, "s": 0}, rel=1e-6)
    assert float(fitted.marginal("A").mean()) == about(1 / a, rel=1e-6)


def test_a_mixture_reaches_its_highest_peak():
    data = F.mixture([F.frank(15), F.gumbel(1.2)], [0.4, 0.6]).sample(2000, 0)
    fitted = F.mixture([F.frank("f"), F.gumbel("g")], ["w", "1-w"]).fit(data)
    assert fitted.log_likelihood >= 461.1


def test_no_standard_error_where_the_support_moves():
    with pytest.warns(mk.MarkopulaWarning, match="the support moves"):
        fitted = F.clayton().fit(F.clayton(-0.6).sample(500, 1))
    assert fitted.parameters["theta"] == about(-0.6, abs=2e-4)
    assert np.isnan(fitted.standard_errors["theta"])


def test_a_likelihood_without_a_maximum_says_so():
    """Each firm that is left defaults at once, so the likelihood grows with its rate."""
    times = np.repeat([[1.0], [2], [4]], 2, axis=1)
    with pytest.raises(mk.MarkopulaError, match=r"did not converge.*rises at x = .*e\+"):
        mk.two_firms(1, 1, "x", "x").fit(times)


def test_a_spike_on_the_diagonal_is_no_estimate():
    """Rows with equal levels let a part of a mixture gain without bound."""
    data = F.mixture([F.gumbel(1.5), F.clayton(4)]).sample(400, 0)
    data[:40, 1] = data[:40, 0]
    family = F.mixture([F.gumbel("g"), F.clayton("c")], ["w", "1-w"])
    fitted, said = with_warnings(lambda: family.fit(data))
    assert "only the highest peak: the likelihood still rises" in said
    assert "lies on the boundary" not in said
    assert max(fitted.parameters[k] for k in "cg") < 20


@with_real_data
def test_a_mixture_on_the_danube_warns_only_of_what_is_true():
    data = mk.load_data(DATA / "observations/danube.csv")
    family = F.mixture([F.gumbel("g"), F.clayton("c")], ["w", "1-w"])
    fitted, said = with_warnings(lambda: family.fit(data))
    assert "lies on the boundary" not in said
    assert "still rises" in said
    beyond = family.compile("numpy").logpdf(np.array(data), c=1e12, g=2.13, w=0.986).sum()
    assert F.gumbel().fit(data).log_likelihood < fitted.log_likelihood < beyond


@with_real_data
@pytest.mark.slow
@pytest.mark.parametrize("a", [0.01])
def test_a_chain_copula_on_the_danube(a):
    fitted = mk.two_firms(a, "b", "x", "y").copula().fit(DATA / "observations/danube.csv")
    assert fitted.log_likelihood == about(270.84, abs=0.01)


@with_real_data
@pytest.mark.slow
def test_kidney_infections_in_days():
    model = mk.contagion({"A": "a", "B": "b"}, {"A": {"B": "x"}, "B": {"A": "y"}}, {"A+B": "s"})
    with pytest.warns(mk.MarkopulaWarning, match="[sx] lies on the boundary of its range, at 0"):
        fitted = model.fit(*histories("kidney"))
    assert fitted.log_likelihood == about(-341.339, abs=5e-4)
    assert fitted.parameters["s"] == fitted.parameters["x"] == 0


@with_real_data
def test_the_errors_of_two_rates_of_colon_cancer():
    errors = mk.contagion({"A": "a", "B": "b"}).fit(*histories("colon")).standard_errors
    assert errors == about({"a": 1.37e-5, "b": 1.66e-5}, abs=5e-8)


@pytest.mark.parametrize(("horizon", "p"), [(1e-15, 0.05), (1e15, 0.05), (1, 1e-14)])
def test_calibration_in_any_unit(horizon, p):
    rate = -np.log1p(-p) / horizon
    assert ONE_RATE.calibrate({"A": p}, horizon).parameters["a"] == about(rate)
    found = mk.contagion({"A": "a", "B": "b"}).calibrate({"A": p, "B": 0.5}, horizon).parameters
    assert found == about({"a": rate, "b": np.log(2) / horizon}, rel=1e-9)


@pytest.mark.parametrize(
    ("family", "tau", "expected"),
    [
        (mk.two_firms(1e-15, 1e-15, "x", "x").copula(), 0.5, 4e-15),
        (F.clayton(dim=3), 1e-14, 2e-14),
        (F.gumbel("1 + x/10**30"), 0.5, 1e30),
    ],
)
def test_calibration_has_no_bounds(family, tau, expected):
    ((name, _),) = [x for x in family.parameters.items() if getattr(x[1], "is_Symbol", False)]
    assert family.calibrate(kendall_tau=tau).parameters[name] == about(expected, rel=1e-9)


def test_calibration_reaches_the_end_of_a_range():
    assert F.galambos().calibrate(spearman_rho=0).parameters["theta"] == 0
    with pytest.raises(mk.MarkopulaError, match="out of reach; the nearest found is"):
        F.galambos().calibrate(kendall_tau=-0.5)


@pytest.mark.parametrize("unit", [1e-9, 365])
@pytest.mark.filterwarnings("ignore:a spread of")
def test_bootstraps_in_any_unit(unit):
    """With a continuous premium, a flat spread is the loss times the hazard."""
    terms = {"rate": 0.03 / unit, "recovery": 0.4, "frequency": None}
    quotes = {unit: 0.012 / unit, 5 * unit: 0.012 / unit}
    assert mk.credit.bootstrap(quotes, **terms).hazards == about([0.02 / unit] * 2)
    chain = mk.credit.bootstrap_contagion({"A": quotes, "B": {unit: 0.03 / unit}}, **terms)
    assert float(chain.marginal("A").sf(3 * unit)) == about(np.exp(-0.06), rel=1e-9)
