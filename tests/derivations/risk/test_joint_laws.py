"""Laws, joint laws and the comparison of copulas, against SciPy and known closed forms."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from support import about

import markopula as mk

F, L = mk.families, mk.laws
PAIRS = {
    "normal": (L.normal(-1, 2), stats.norm(-1, 2)),
    "student": (L.student(4.5, 1, 2), stats.t(4.5, 1, 2)),
    "lognormal": (L.lognormal(0.5, 0.7), stats.lognorm(0.7, scale=math.exp(0.5))),
    "exponential": (L.exponential(4), stats.expon(scale=0.25)),
    "weibull": (L.weibull(0.5, 3), stats.weibull_min(3, scale=2)),
    "lomax": (L.lomax(3.5, scale=2), stats.lomax(3.5, scale=2)),
    "frechet": (L.gev(2, 0.8, 0.25), stats.genextreme(-0.25, 2, 0.8)),
    "gumbel": (L.gev(2, 0.8, 0), stats.gumbel_r(2, 0.8)),
    "bounded": (L.gev(2, 0.8, -0.4), stats.genextreme(0.4, 2, 0.8)),
    "written": (L.from_cdf("1/(1 + exp(-x))"), stats.logistic()),
    "mixture": (L.mixture([L.exponential(2), L.exponential(2)], [0.3, 0.7]), stats.expon(0, 0.5)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_a_law_agrees_with_scipys(name):
    ours, theirs = PAIRS[name]
    for u in np.random.default_rng(0).random(3) ** 3:
        x = theirs.ppf(u)
        for method, at in (("cdf", x), ("sf", x), ("pdf", x), ("ppf", u), ("isf", u)):
            assert float(getattr(ours, method)(at)) == about(getattr(theirs, method)(at), rel=1e-9)
    assert [float(ours.mean()), float(ours.variance())] == about(theirs.stats(), rel=1e-12)
    tail = integrate.quad(theirs.isf, 0, 0.05, epsabs=0, epsrel=1e-11)[0] / 0.05
    assert float(mk.risk.expected_shortfall(ours, 0.95)) == about(tail, rel=1e-9)


def test_a_gaussian_copula_with_normal_margins_is_the_normal_law():
    law = pickle.loads(pickle.dumps(mk.joint(F.gaussian(-0.4), [L.normal(1, 2), L.normal()])))
    theirs, points = stats.multivariate_normal([1, 0], [[4, -0.8], [-0.8, 1]]), [(0.3, -1), (4, 2)]
    assert law.compile("numpy").pdf(*np.transpose(points)) == about(theirs.pdf(points), rel=1e-13)
    assert float(law.sf(1, 0)) == about(1 / 4 + math.asin(-0.4) / (2 * math.pi), rel=1e-14)
    assert np.cov(law.sample(40_000, rng=0).T) == about(theirs.cov, rel=0.04)


@pytest.mark.parametrize(
    ("copula", "margin", "expected"),
    [
        (F.fgm(0.8), L.exponential(3), 0.8 / 4),
        (F.fgm(-0.5), L.normal(), -0.5 / math.pi),
        (F.lower_frechet(), L.exponential(1), 1 - math.pi**2 / 6),
        (F.marshall_olkin(0.5, 0.5).survival(), L.exponential(2), 1 / 3),
        (F.gaussian(0.5), stats.lognorm(1), math.expm1(0.5) / math.expm1(1)),
    ],
    ids=range(5),
)
def test_pearsons_correlation(copula, margin, expected):
    assert float(mk.joint(copula, [margin] * 2).correlation()) == about(expected, abs=1e-12)


@pytest.mark.slow
def test_hoeffdings_integral_in_balls():
    value = mk.joint(F.fgm(0.8), [L.exponential(3), L.lomax(4)]).correlation()
    # The covariance is theta times the two integrals of F (1 - F).
    expected = 0.8 * (1 / 6) * (1 / 3 - 1 / 7) / (math.sqrt(2 / 9) / 3)
    assert float(sp.N(value, 8)) == about(expected, rel=1e-7)


def test_a_chains_correlations():
    a, b, c = sp.symbols("a b c", positive=True)
    shocks = mk.contagion({"A": a, "B": b}, None, {"A+B": c})
    assert sp.simplify(shocks.time_correlation() - c / (a + b + c)) == 0
    model = mk.two_firms(1, 2, 7, 3)
    law = mk.joint(model.copula(), [model.marginal(x) for x in "AB"])
    assert float(law.correlation()) == about(float(model.time_correlation()), abs=1e-13)
    times = model.sample(200_000, rng=0)
    assert float(model.default_correlation(0.3)) == about(
        np.corrcoef(times.T <= 0.3)[0, 1], abs=0.008
    )


def test_the_concordance_function():
    M, W, independence = F.upper_frechet(), F.lower_frechet(), F.independence()
    assert [float(M.concordance(x)) for x in (W, independence)] == about([0, 1 / 3], abs=1e-14)
    assert float(F.fgm(0.6).concordance(M)) == about(1 / 3 + 2 * 0.6 / 15, rel=1e-14)
    first, second = (C.sample(200_000, rng=k) for k, C in enumerate((F.frank(4), F.fgm(-1))))
    expected = np.sign(first - second).prod(axis=1).mean()
    assert float(sp.N(F.frank(4).concordance(F.fgm(-1)), 4)) == about(expected, abs=0.008)


def test_the_strong_distance():
    assert float(F.upper_frechet().strong_distance(F.lower_frechet())) == about(1 / 2, rel=1e-14)


@pytest.mark.slow
def test_the_strong_distance_of_smooth_copulas():
    assert float(F.fgm(0.5).strong_distance(F.fgm(-1))) == about(1 / 8, rel=1e-14)


def test_the_concordance_order():
    assert F.gumbel(2).is_less_concordant(F.gumbel(2.001))
    assert not F.gumbel(2.001).is_less_concordant(F.gumbel(2))
    # Clayton's is the higher in the lower tail, however weak it is.
    assert not F.clayton(0.2).is_less_concordant(F.frank(20))


def test_a_power_transform_leaves_an_extreme_value_copula():
    own = F.gumbel(3)
    moved = own.transformed("t**(2/5)")
    for name in ("cdf", "pdf", "hfunc1", "hfunc2"):
        assert float(getattr(moved, name)(0.3, 0.6)) == about(
            float(getattr(own, name)(0.3, 0.6)), rel=1e-15
        )


def test_a_transform_without_a_closed_inverse():
    cdf = F.independence().transformed("(t + sqrt(t))/2").compile("numpy").cdf
    u, v = np.random.default_rng(0).random((2, 20))
    level = (u + u**0.5) * (v + v**0.5) / 4
    assert cdf(u, v) == about((4 * level / (1 + np.sqrt(1 + 8 * level))) ** 2, rel=1e-13)


def test_a_cir_process_has_its_own_drift_volatility_and_transitions():
    """Its stationary law is a gamma law with shape 2 and scale 1/2."""
    margin = L.from_cdf("1 - (1 + 2*x)*exp(-2*x)", support=(0, math.inf))
    process, (speed, variance) = mk.markov_process(F.cir(2, 0.7), margin), (0.7, 0.7)
    assert float(process.drift(3, 1.6)) == about(speed * (1 - 1.6), rel=1e-14)
    assert float(process.volatility(3, 1.6)) == about((variance * 1.6) ** 0.5, rel=1e-14)
    scale = variance * -math.expm1(-speed) / (4 * speed)
    expected = stats.ncx2(4, 1.6 * math.exp(-speed) / scale).cdf(0.9 / scale)
    assert float(process.transition(1, 1.6, 2, 0.9)) == about(expected, rel=1e-12)
