"""Laws under which default is not certain, and SciPy's."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import BACKENDS, about, u

import markopula as mk

credit = mk.credit
# It defaults with the probability 0.31, and else is withdrawn.
RATING = mk.Chain([[-1, 0.31, 0.69], [0, 0, 0], [0, 0, 0]], {"A": [1]}).marginal()
TIME = -math.log1p(-0.01 / 0.31)


def test_the_quantile_is_infinite_past_the_mass():
    assert float(RATING.ppf(0.01)) == about(TIME, rel=1e-15)
    assert RATING.ppf("0.31") == RATING.ppf(0.5) == RATING.isf(0.5) == sp.oo
    assert RATING.ppf(u) == sp.Piecewise(
        (sp.oo, u >= sp.S(31) / 100), (-sp.log(1 - 100 * u / 31), True)
    )
    assert RATING.verify().passed


@pytest.mark.parametrize("backend", BACKENDS)
def test_so_is_the_compiled_one(backend):
    fast = RATING.compile(backend)
    assert fast.ppf([0, 0.01, 0.32, 1]) == about([0, TIME, np.inf, np.inf], rel=1e-14)
    assert fast.isf([0.5, 0.99]) == about([np.inf, TIME], rel=1e-13)
    assert np.isinf(fast.rvs(20_000, 0)).mean() == about(0.69, abs=0.012)
    assert fast.hazard([0, np.inf]) == about([0.31, 0])


@pytest.mark.parametrize(
    ("law", "times"),
    [
        (credit.HazardCurve([2, 3], [0.1, 0]), [-10 * math.log(0.9), np.inf]),
        (
            mk.piecewise({0: mk.contagion({"A": 0.1}), 2: mk.contagion({"A": 0})}).marginal(),
            [-10 * math.log(0.9), np.inf],
        ),
        (credit.Weibull(0), [np.inf, np.inf]),
        (mk.Chain([[-1, 1], [0, 0]], {"A": [1]}, [0.8, 0.2]).marginal(), [0, math.log(1.6)]),
    ],
    ids=repr,
)
def test_other_laws_with_atoms(law, times):
    assert [float(law.ppf(x)) for x in (0.1, 0.5)] == about(times, rel=1e-14)
    assert law.compile("numpy").ppf([0.1, 0.5]) == about(times, rel=1e-13)


def test_a_basket_samples_names_that_may_never_default():
    times = credit.GaussianFactor([RATING, 0.1], 0.3).sample(20_000, 0)
    assert np.isinf(times).mean(axis=0) == about([0.69, 0], abs=0.012)


def test_scipys_distributions_are_margins():
    first, second = stats.gamma(2, scale=20), stats.weibull_min(c=1.5, scale=50)
    model = credit.CopulaModel(mk.families.clayton(2), [first, second])
    expected = (first.cdf(5) ** -2 + second.cdf(7) ** -2 - 1) ** -0.5
    assert float(model.cdf(5, 7)) == about(expected, rel=1e-14)
    fast = pickle.loads(pickle.dumps(model.compile("numpy")))
    assert fast.cdf(5, 7) == about(expected, rel=1e-13)
    assert stats.kstest(model.sample(2000, 0)[:, 0], first.cdf).pvalue > 1e-3
    terms = {"rate": 0.03, "maturity": 5, "recovery": 0.4}
    spreads = [credit.cds(x, **terms).fair_spread() for x in (second, credit.Weibull(0.02, 1.5))]
    assert float(spreads[0]) == about(float(spreads[1]), rel=1e-12)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (stats.norm(), "never negative"),
        (stats.poisson(3), "continuous"),
        (stats.gamma, "its parameters"),
        (stats.gamma(-1), "valid number"),
    ],
)
def test_what_is_no_default_time_is_refused(given, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        credit.GaussianFactor([given], 0.3)


def test_a_formula_at_the_ends_of_time_has_a_value_or_is_refused():
    falling = credit.Weibull("1/20", "1/2")
    assert falling.pdf(0) == falling.hazard(0) == sp.oo
    law = mk.two_firms(1, 2, 9, 9).marginal("A")
    with pytest.raises(mk.MarkopulaError, match="only a limit"):
        law.hazard(sp.oo)
    assert law.compile("numpy").hazard(np.inf) == about(1 + 2)
