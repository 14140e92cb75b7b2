"""Fits on data that are awkward, and their standard errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, about

import markopula as mk

F = mk.families
SMI = ROOT.parent / "shared/data/observations/smi.csv"
UNIFORM = np.random.default_rng(0).random((300, 2))
R = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])


def normal_draws(size, matrix, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(matrix)), matrix, size)


def with_missing(value, dtype):
    frame = pd.DataFrame(UNIFORM, columns=["a", "b"]).astype(dtype)
    frame.iloc[6, 1] = value
    return frame


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.c_[UNIFORM[:, 0], np.ones(300)], "column 2 is constant"),
        (UNIFORM[:, [0, 0]], "column 1 and column 2 have identical levels, in the same order"),
        (UNIFORM[:, [0, 0]] * [1, -3], "opposite orders"),
        (np.ma.array(UNIFORM, mask=np.arange(600) == 13), "row 7, column 2 has no value"),
        (with_missing(pd.NA, "Float64"), "row 7, column 'b' has no value"),
        (with_missing(pd.NA, object), "row 7, column 'b' has no value"),
        (with_missing(pd.NA, object).to_numpy(), "row 7, column 2 has no value"),
        (with_missing(np.inf, float), "row 7, column 'b' holds inf"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_degenerate_data_are_refused(data, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        F.gaussian().fit(data, ranks=True)


def test_heavy_ties_are_named():
    with pytest.warns(mk.MarkopulaWarning, match="heavy ties.*2 different values"):
        F.gaussian().fit(normal_draws(500, R[:2, :2]) > 0, ranks=True)


@pytest.mark.parametrize(("name", "end"), [("gumbel", 1), ("galambos", 0), ("husler_reiss", 0)])
def test_independent_data_give_the_boundary(name, end):
    data = np.random.default_rng(3).random((500, 2))
    with pytest.warns(mk.MarkopulaWarning, match=f"theta lies on the boundary .* at {end}"):
        fitted = getattr(F, name)().fit(data)
    assert fitted.parameters["theta"] == end
    assert np.isnan(fitted.standard_errors["theta"])
    assert fitted.log_likelihood == about(0, abs=1e-9)


def test_the_criteria_and_the_table():
    fitted = F.student().fit(F.student(0.5, 3).sample(400, 0))
    assert fitted.aic == about(4 - 2 * fitted.log_likelihood)
    assert fitted.bic == about(2 * np.log(400) - 2 * fitted.log_likelihood)
    title, _, nu, rho, last = str(fitted).splitlines()
    assert "400 rows by maximum likelihood" in title
    for line, name in ((nu, "nu"), (rho, "rho")):
        expected = [fitted.parameters[name], fitted.standard_errors[name]]
        assert list(map(float, line.split()[1:])) == about(expected, rel=6e-3)
    assert f"AIC {fitted.aic:.2f}" in last
    assert F.student().aic is None


def test_inverting_tau():
    data = normal_draws(3000, R[:2, :2])
    tau = stats.kendalltau(*data.T).statistic
    assert F.gumbel().fit(data, method="tau").parameters["theta"] == about(1 / (1 - tau))
    fitted = F.gaussian().fit(data, method="tau")
    assert fitted.parameters["rho"] == about(np.sin(np.pi / 2 * tau))
    # Esscher (1924).
    variance = (1 - 0.5**2) * (np.pi**2 / 9 - 4 * np.arcsin(0.25) ** 2) / 3000
    assert fitted.standard_errors["rho"] == about(np.sqrt(variance), rel=0.06)
    singular = F.marshall_olkin("a", "a").fit(data, method="tau")
    assert singular.parameters["a"] == about(2 * tau / (1 + tau))
    assert singular.aic is None


@pytest.mark.parametrize("method", ["likelihood", "tau"])
def test_a_full_student_matrix_is_recovered_with_its_labels(method):
    draws = stats.multivariate_t(shape=R, df=4, seed=1).rvs(2000)
    frame = pd.DataFrame(draws, columns=list("xyz"))
    frame.insert(0, "when", pd.date_range("2020-01-01", periods=2000))
    with pytest.warns(mk.MarkopulaWarning, match="left out column 'when'"):
        fitted = F.student(dim=3, structure="full").fit(frame, ranks=True, method=method)
    assert fitted.labels == ("x", "y", "z")
    for name, true in {"rho_1_2": 0.5, "rho_1_3": 0.2, "rho_2_3": -0.3, "nu": 4}.items():
        assert (
            abs(fitted.parameters[name] - true) < 3 * fitted.standard_errors[name] < abs(true) / 2
        )
    levels = frame[list("zyx")].rank() / 2001
    assert fitted.compile("numpy").logpdf(levels).sum() == about(fitted.log_likelihood)


def test_a_full_gaussian_matrix_on_ranks_has_the_known_errors():
    """They are `(1 - rho**2) / sqrt(n)` (Klaassen and Wellner 1997)."""
    fitted = F.gaussian(dim=3, structure="full").fit(normal_draws(5000, R), ranks=True)
    expected = (1 - R[np.triu_indices(3, 1)] ** 2) / np.sqrt(5000)
    assert list(fitted.standard_errors.values()) == about(expected, rel=0.1)
    with pytest.raises(mk.MarkopulaError, match="more rows than columns"):
        F.gaussian(dim=30, structure="full").fit(normal_draws(25, np.eye(30)), ranks=True)


@pytest.mark.parametrize(("name", "truth"), [("joe", {"theta": 1.5}), ("gaussian", {"rho": 0.3})])
def test_one_parameter_of_many_variables(name, truth):
    family, ((key, true),) = getattr(F, name)(dim=30), truth.items()
    fitted = family.fit(family.sample(400, 0, **truth), ranks=True)
    assert abs(fitted.parameters[key] - true) < 3 * fitted.standard_errors[key] < true / 3


@pytest.mark.skipif(not SMI.exists(), reason="the stock prices are not part of the repository")
def test_the_swiss_stocks():
    with pytest.warns(mk.MarkopulaWarning, match="'DATE', of dates"):
        returns = np.diff(np.log(mk.load_data(SMI)), axis=0)
    for count, least in ((10, 413.99), (20, 1121.99)):
        fitted = F.gaussian(dim=count, structure="full").fit(returns[:, :count], ranks=True)
        assert fitted.log_likelihood >= least
    assert F.student(dim=20, structure="full").fit(returns, ranks=True).log_likelihood > least


def test_a_chain_finds_its_firms_among_the_columns():
    model = mk.contagion({"A": "a", "B": "b"})
    fitted = model.fit(pd.DataFrame({"B": [1, 2, 3.0], "other": 7, "A": [4, 5, 6.0]}))
    assert fitted.parameters == about({"a": 1 / 5, "b": 1 / 2}, rel=1e-5)


def test_censoring_stays_with_its_times():
    drawn = mk.two_firms(0.02, 0.05, 0.1, 0.3).sample(300, rng=1)
    times = pd.DataFrame(np.minimum(drawn, 15), columns=["A", "B"])
    censored, family = times >= 15, mk.two_firms("a", 0.05, 0.1, 0.3)
    first = (times.A < times.B).sum() / times.min(axis=1).sum()
    for flags in (censored, censored[["B", "A"]].to_numpy()):
        assert family.fit(times[["B", "A"]], flags).parameters["a"] == about(first, 1e-6)
    with pytest.raises(mk.MarkopulaError, match="same rows"):
        family.fit(times.sort_values("A"), censored)


def test_a_number_that_is_also_a_label():
    rates = pd.DataFrame([[-2, 1, 1], [0, -3, 3], [0, 0, 0]], [1, 2, 3], [1, 2, 3])
    chain = mk.Chain(rates, {"X": ["3"]}, initial=[1, 0, 0])
    with pytest.warns(mk.MarkopulaWarning, match="the one called '2'"):
        assert chain.starting_from(1).marginal().mean() * 3 == 1
    with pytest.raises(mk.MarkopulaError, match="one of '1', '2', '3'"):
        chain.starting_from(3)


def test_a_series_is_a_row_with_labels():
    fast = mk.contagion({"A": 1, "B": 2}, {"A": {"B": 5}}).copula().compile("numpy")
    row = pd.Series({"B": 0.7, "A": 0.5})
    assert fast.cdf(row) == fast.cdf(0.5, 0.7) != fast.cdf(0.7, 0.5)
    assert fast.rosenblatt(row).to_dict() == {"A": 0.5, "B": fast.hfunc1(0.5, 0.7)}


def test_tau_gives_one_fit_on_any_scale():
    spreads = 0.01 * np.exp(normal_draws(300, R[:2, :2]) / 2)
    small, large = (F.gaussian().fit(spreads * x, method="tau") for x in (1, 1e4))
    assert small.log_likelihood == large.log_likelihood
    with pytest.raises(mk.MarkopulaError, match="identical levels"):
        F.gumbel().fit(UNIFORM[:, :1] ** [1, 2], method="tau")


def test_labels_and_masks_are_never_lost_in_silence():
    copula = F.gaussian(pd.DataFrame(R, list("xyz"), list("xyz")))
    model = mk.credit.CopulaModel(copula, pd.Series({"z": 0.03, "y": 0.02, "x": 0.01}))
    assert float(model.marginal("1").mean()) == 100
    cdf = F.independence().compile("numpy").cdf
    assert cdf(np.ma.array([0.1, 0.2], mask=[0, 1]), 1) == about([0.1, np.nan], nan_ok=True)
    with pytest.warns(mk.MarkopulaWarning, match="different indexes"):
        cdf(pd.Series([0.1, 0.2], ["a", "b"]), pd.Series([0.1, 0.2], ["b", "a"]))
