"""Fits of laws and joint laws, against SciPy's laws and likelihoods that are written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import about
from test_histories import DATA, assert_is_peak, needs_data

import markopula as mk

F, L = mk.families, mk.laws
# Each law's parameters are in alphabetical order, and the last is a unit.
LAWS = {
    "normal": (L.normal("m", "s"), stats.norm, [3, 2]),
    "student": (L.student("k", "m", "s"), stats.t, [4, -1, 2]),
    "gev": (L.gev("m", "s", "k"), lambda k, m, s: stats.genextreme(-k, m, s), [0.2, 5, 2]),
    "lomax": (L.lomax("k", "s"), lambda k, s: stats.lomax(k, scale=s), [2, 3]),
    "weibull": (L.weibull("r", "k"), lambda k, r: stats.weibull_min(k, scale=1 / r), [1.7, 0.1]),
    "lognormal": (L.lognormal("m", "s"), lambda m, s: stats.lognorm(s, scale=np.exp(m)), [1, 0.5]),
    "written": (L.from_cdf("1/(1 + exp((m - x)/s))", "x"), stats.logistic, [4, 1]),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_with_censoring_in_any_unit(name):
    (law, peer, truth), rng = LAWS[name], np.random.default_rng(0)
    x, ends = peer(*truth).rvs(400, rng), peer(*truth).ppf(rng.uniform(0.6, 1, 400))
    x, censored = np.minimum(x, ends), x > ends
    fitted = law.fit(x, censored)
    assert_is_peak(
        fitted, lambda p: np.where(censored, peer(*p).logsf(x), peer(*p).logpdf(x)).sum()
    )
    unit = 10 ** rng.uniform(-9, 9)
    expected = fitted.log_likelihood - (~censored).sum() * np.log(unit)
    assert law.fit(x * unit, censored).log_likelihood == about(expected, abs=1e-7)


def test_a_far_origin_and_an_outlier_whose_density_underflows():
    z = np.random.default_rng(0).normal(size=4000)
    for x in (1e7 + z, np.append(z, 300)):
        fitted = L.normal("m", "s").fit(x)
        assert fitted.parameters == about({"m": x.mean(), "s": x.std()}, abs=1e-6)
        assert fitted.standard_errors["m"] == about(x.std() / np.sqrt(len(x)), rel=1e-4)
    with pytest.raises(
        mk.ArgumentError, match=r"row 4001, column 1 holds .* too far in its margin"
    ):
        mk.joint(F.gaussian(), [L.normal("m", "s"), L.normal()]).fit(np.c_[x, np.sin(x)])


@needs_data
def test_the_eyes_of_diabetics():
    table = pd.read_csv(DATA / "diabetic.csv").pivot(index="id", columns="trt")
    law = mk.joint(F.clayton().survival(), [L.weibull("a", "k"), L.weibull("b", "m")])
    fitted = law.fit(table["time"], table["status"] == 0)
    assert fitted.log_likelihood == about(-829.580398, abs=1e-6)
    expected = {"a": 0.0145133, "b": 0.0053451, "k": 0.8210858, "m": 0.794871, "theta": 0.893805}
    assert fitted.parameters == about(expected, rel=1e-5)


def censored_sample(copula, size):
    x = -np.log1p(-copula.sample(size, 0)) / 2
    ends = np.random.default_rng(1).uniform(0.2, 1.5, (size, 1))
    return np.minimum(x, ends), x > ends


@pytest.mark.parametrize("dim", [2, 3])
def test_claytons_survival_copula_is_a_gamma_frailty(dim):
    x, censored = censored_sample(F.clayton(1.5, dim=dim).survival(), 200)
    events = (~censored).sum(axis=1)

    def function(at):
        h, theta = at
        total = np.expm1(theta * h * x).sum(axis=1) + 1
        rising = np.log1p(theta * np.arange(dim)) @ (np.arange(dim)[:, None] < events)
        own = (np.log(h) + theta * h * x)[~censored].sum()
        return own + (rising - (1 / theta + events) * np.log(total)).sum()

    law = mk.joint(F.clayton(dim=dim).survival(), [L.exponential("h")] * dim)
    assert_is_peak(law.fit(x, censored), function)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_gaussian_copula_by_its_one_factor(dim):
    x, censored = censored_sample(F.gaussian(0.6, dim=dim), 60)
    z = stats.norm.isf(np.exp(-2 * x))

    def function(at):
        spread = np.sqrt(1 - at[0])

        def given(factor):
            own = stats.norm(np.sqrt(at[0]) * factor, spread)
            density = own.pdf(z) / stats.norm.pdf(z) * 2 * np.exp(-2 * x)
            return np.where(censored, own.sf(z), density).prod(axis=1) * stats.norm.pdf(factor)

        factors = np.linspace(-9, 9, 181)
        return np.log(integrate.trapezoid(list(map(given, factors)), factors, axis=0)).sum()

    fitted = mk.joint(F.gaussian(dim=dim), [L.exponential(2)] * dim).fit(x, censored)
    assert fitted.log_likelihood == about(function([fitted.parameters["rho"]]), abs=1e-7)
    assert all(
        function([fitted.parameters["rho"] + k]) < fitted.log_likelihood for k in (-1e-3, 1e-3)
    )


def test_a_copula_that_is_not_exchangeable_with_labelled_columns():
    x, censored = censored_sample(F.gumbel(2).rotated(90), 40)
    margins = {"A": L.exponential(2), "B": L.exponential("h")}
    frame, flags = pd.DataFrame(x, columns=["A", "B"]), pd.DataFrame(censored, columns=["A", "B"])
    fitted = mk.joint(F.gumbel(2).rotated(90), margins).fit(frame[["B", "A"]], flags)
    h, total = fitted.parameters["h"], 0

    def survival(s, t):
        u, v = np.exp(-2 * s), np.exp(-h * t)
        return u - np.exp(-np.hypot(np.log(u), np.log(1 - v)))

    for (s, t), (first, second) in zip(x, censored, strict=True):
        steps = [[(0, 1)] if flag else [(-1e-5, 5e4), (1e-5, -5e4)] for flag in (first, second)]
        total += np.log(
            sum(a * b * survival(s + i, t + j) for i, a in steps[0] for j, b in steps[1])
        )
    assert fitted.log_likelihood == about(total, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: L.exponential("h").fit([1, -2, 3]), "row 2, column 1 holds -2"),
        (lambda: L.exponential("h").fit([1, 2], [1, 1]), "every value of column 1 is censored"),
        (lambda: L.exponential("h").fit([1, 2], [1, 0, 0]), "the shape of the data"),
        (lambda: L.exponential(2).fit([1, 2]), "no free parameter"),
        (lambda: L.exponential("h").fit([1, 2], start={"g": 1}), "unknown parameter 'g'"),
        (lambda: L.exponential("h").fit([1, 2], start={"h": -1}), "in its range"),
        (lambda: L.normal("m", "s").fit([1, 1, 1]), "did not converge|cannot be identified"),
        (lambda: mk.joint(F.marshall_olkin(), [L.normal()] * 2).fit(np.eye(2)), "singular part"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        call()


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e9])
def test_a_law_with_a_ridge_fits_in_any_unit(unit):
    x = stats.lomax(2, scale=5).rvs(600, random_state=1)
    shape, _, scale = stats.lomax.fit(x, floc=0)
    found = mk.laws.lomax("a", "b").fit(x * unit).parameters
    assert [found["a"], found["b"] / unit] == about([shape, scale], rel=1e-4)
