"""Every law has the same interface."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import about, failed, off_by, t

import markopula as mk

credit = mk.credit
RISING = mk.piecewise({0: mk.contagion({"A": 0.1}), 2: mk.contagion({"A": 0.5})}).marginal()


def stepped_survival(times):
    return np.exp(-0.1 * np.minimum(times, 2) - 0.5 * np.maximum(times - 2, 0))


STEPPED_MEAN = (1 - np.exp(-0.2)) / 0.1 + np.exp(-0.2) / 0.5
# Each with its survival function and its mean.
LAWS = {
    "weibull": (
        credit.Weibull(0.5, 1.7),
        stats.weibull_min(1.7, scale=2).sf,
        stats.weibull_min(1.7, scale=2).mean(),
    ),
    "curve": (credit.HazardCurve([2, 9], [0.1, 0.5]), stepped_survival, STEPPED_MEAN),
    "piecewise": (RISING, stepped_survival, STEPPED_MEAN),
    "shock": (
        mk.common_shock({"A": t, "B": 1}, t).marginal("A"),
        stats.rayleigh.sf,
        stats.rayleigh.mean(),
    ),
    "chain": (
        mk.Chain([[-2, 2, 0], [0, -2, 2], [0, 0, 0]], {"A": [2]}).marginal(),
        stats.gamma(2, scale=0.5).sf,
        1,
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_formulas_and_code_agree_with_scipy(name):
    law, survival, mean = LAWS[name]
    fast = pickle.loads(pickle.dumps(law.compile("numpy")))
    times = np.random.default_rng(0).uniform(0.1, 4, 4)
    density = (survival(times - 1e-6) - survival(times + 1e-6)) / 2e-6
    expected = {
        "sf": (times, survival(times)),
        "cdf": (times, 1 - survival(times)),
        "pdf": (times, density),
        "hazard": (times, density / survival(times)),
        "isf": (survival(times), times),
        "ppf": (1 - survival(times), times),
    }
    for function, (points, values) in expected.items():
        np.testing.assert_allclose(getattr(fast, function)(points), values, rtol=1e-8)
        exact = [float(getattr(law, function)(x)) for x in points]
        np.testing.assert_allclose(exact, values, rtol=1e-8)
    assert float(law.mean()) == about(mean, rel=1e-12)
    assert (law.cdf(-1), law.sf(0), law.cdf(sp.oo), law.ppf(1)) == (0, 1, 1, sp.oo)
    assert fast.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert stats.kstest(fast.rvs(5000, rng=0), lambda x: 1 - survival(x)).pvalue > 1e-3
    assert "F" in law.latex()


def test_a_wrong_weibull_is_caught():
    law = credit.Weibull("h", 2)
    fast = law.compile("numpy")
    wrong = off_by(1 + 1e-9, fast.sf, lambda t, h: h * t > 1)
    assert failed(law.verify({"cdf": fast.cdf, "sf": wrong})) == {"sf"}


@pytest.mark.parametrize("law", [credit.Weibull(0), credit.HazardCurve([1, 2], [1, 0])], ids=repr)
def test_a_default_that_may_never_come(law):
    fast = law.compile("numpy")
    assert law.mean() == sp.oo
    assert fast.sf(np.inf) == about(float(law.sf(5)))
    assert law.ppf(0.9) == sp.oo
    assert fast.ppf(0.9) == np.inf


@pytest.mark.parametrize(
    ("shape", "share", "passes"), [(2, 1e-4, False), (0.004, 0.2, False), (0.004, 0, True)]
)
def test_draws_may_be_zero_only_as_often_as_they_underflow(shape, share, passes):
    def rvs(size, rng):
        spent = np.random.default_rng(rng).exponential(size=size)
        with np.errstate(all="ignore"):
            return np.where(-np.expm1(-spent) < share, 0, spent ** (1 / shape))

    assert mk.credit.Weibull(1, shape).verify({"rvs": rvs}).passed is passes
