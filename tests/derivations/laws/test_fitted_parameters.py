"""Laws with the parameters that a fit gives, and laws of SciPy's."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import about, agrees

import markopula as mk

F, laws, risk, credit = mk.families, mk.laws, mk.risk, mk.credit
FITTED = [
    (lambda: laws.student(79918096.4), stats.t(79918096.4)),
    (lambda: laws.student(1e13), stats.t(1e13)),
    (lambda: laws.gev(2.12, 0.81, 0.251234), stats.genextreme(-0.251234, 2.12, 0.81)),
    (lambda: laws.gev(2.1, 0.8, -1.2345678912e-7), stats.genextreme(1.2345678912e-7, 2.1, 0.8)),
    (
        lambda: laws.lomax(12345678.9, 23456789.1),
        stats.genpareto(1 / 12345678.9, scale=23456789.1 / 12345678.9),
    ),
    (
        lambda: laws.weibull(0.123456789123, 1.23456789123),
        stats.weibull_min(1.23456789123, scale=1 / 0.123456789123),
    ),
]


@pytest.mark.parametrize(("build", "expected"), FITTED)
def test_parameters_with_many_digits_give_short_exact_values(build, expected):
    law = build()
    for name, x in [("cdf", 5), ("sf", 5), ("pdf", 5), ("ppf", sp.Rational(9, 10))]:
        value = getattr(law, name)(x)
        assert len(str(value)) < 1000
        assert float(value) == about(getattr(expected, name)(float(x)))


def test_a_student_law_with_a_huge_nu_compiles():
    fast, expected = laws.student(79918096.4).compile("numpy"), stats.t(79918096.4)
    assert fast.pdf([0, 3]) == about(expected.pdf([0, 3]))
    assert fast.sf(3) == about(expected.sf(3))


@pytest.mark.parametrize("x", [2, 15, 18, 60])
def test_the_tail_at_a_large_nu_has_all_its_digits(x):
    with mp.workdps(50):
        nu = mp.mpf("79918096.5")
        peak = mp.gammaprod([(nu + 1) / 2], [nu / 2]) / mp.sqrt(mp.pi * nu)
        there = (1 + x**2 / nu) ** (-(nu + 1) / 2)
        area = mp.quad(
            lambda y: (1 + y**2 / nu) ** (-(nu + 1) / 2) / there,
            [x + mp.mpf(k) / x for k in (0, 2, 8, 30, 120)],
        )
        assert agrees(laws.student(79918096.5).sf(float(x)), peak * there * area, 28)


@pytest.mark.parametrize("variance", [1e-6, 1.23456789e-3, 1e-12])
def test_a_joint_default_at_a_tiny_variance(variance):
    loss = credit.CreditRiskPlus([1, 2], [0.01, 0.02], [[1], [1]], [variance])
    assert float(loss.joint_default(0, 1)) == about(0.01 * 0.02 * (1 + variance), 1e-14)


def test_a_joint_default_whose_cap_counts_at_a_tiny_variance():
    loss = credit.CreditRiskPlus([1, 2], [0.999, 0.02], [[1], [1]], [1e-6])
    once, twice = (stats.gamma(1e6 + k, scale=1e-6) for k in (1, 2))
    expected = 0.02 * (0.999 * (1 + 1e-6) * twice.cdf(1 / 0.999) + once.sf(1 / 0.999))
    assert float(loss.joint_default(0, 1)) == about(expected)


def test_a_cdf_may_near_its_limits_as_slowly_as_a_logarithm():
    law = laws.from_cdf("1-1/log(x)**2", support=(sp.E, sp.oo))
    assert float(law.ppf("3/4")) == about(math.exp(2))
    assert law.mean() == sp.oo
    near_an_end = laws.from_cdf("1/(1 - log(x - 1))", support=(1, 2))
    assert float(near_an_end.cdf(1.5)) == about(1 / (1 + math.log(2)))
    with pytest.raises(mk.MarkopulaError, match=r"to 0\.9 over"):
        laws.from_cdf("9/10 - 9/10/log(x)**2", support=(sp.E, sp.oo))


def test_an_infinite_mean_is_seen_where_scipy_gives_a_finite_one():
    three = mk.joint(F.gumbel(2, dim=3), [stats.invweibull(0.7)] * 3)
    with pytest.raises(mk.MarkopulaError, match="too heavy to have a mean"):
        risk.expected_shortfall(three, 0.99, [1, 1, 1])
    assert three.margins[0].mean() == sp.oo
    lighter = mk.joint(F.gumbel(2), [stats.invweibull(1.5)] * 2).margins[0]
    assert (float(lighter.mean()), lighter.variance()) == (about(math.gamma(1 / 3)), sp.oo)


@pytest.mark.parametrize(
    ("law", "quantile"),
    [
        (stats.logistic(1e6), lambda p: 10**6 + mp.log(1 / p - 1)),
        (stats.fisk(2), lambda p: mp.sqrt(1 / p - 1)),
        (stats.beta(0.5, 0.5), lambda p: mp.cospi(p / 2) ** 2),
        (stats.genpareto(0.4), lambda p: (p**-0.4 - 1) / 0.4),
    ],
)
def test_the_shortfall_of_a_law_of_scipy(law, quantile):
    with mp.workdps(40):
        upper = mp.quad(quantile, [1e-35, 1e-20, 1e-9, 0.01]) * 100
        lower = mp.quad(lambda p: quantile(1 - p), [1e-30, 0.01]) * 100
    assert float(risk.expected_shortfall(law, 0.99)) == about(float(upper), 1e-13)
    assert float(risk.expected_shortfall(law, 0.99, [-1])) == about(-float(lower))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "own"),
    [
        (stats.fisk(3), lambda: laws.from_cdf("x**3/(1 + x**3)", support=(0, sp.oo))),
        (stats.jf_skew_t(4, 4), lambda: laws.student(8)),
        (stats.t(4), lambda: laws.student(4)),
    ],
    ids=["its tail cancels", "its tail overflows", "its tail is sound"],
)
def test_the_shortfall_of_a_law_of_scipy_beside_one_of_ours(law, own):
    exact, found = (
        risk.expected_shortfall(mk.joint(F.clayton(2), [x, laws.normal()]), 0.99, [1, 1])
        for x in (own(), law)
    )
    assert float(found) == about(float(exact), 1e-11)


def test_the_shortfall_of_scipys_normal_law():
    expected = stats.norm.pdf(stats.norm.isf(0.01)) / 0.01
    assert float(risk.expected_shortfall(stats.norm(), 0.99)) == about(expected, 1e-14)


@pytest.mark.slow
def test_the_value_at_risk_of_two_laws_of_scipy():
    law = mk.joint(F.independence(), [stats.expon(), stats.expon()])
    assert float(risk.value_at_risk(law, 0.99, [1, 1])) == about(stats.gamma(2).ppf(0.99))


def test_results_from_scipy_show_only_the_digits_of_doubles():
    law = mk.joint(F.independence(), [stats.norm(), stats.expon()])
    shortfall = sp.N(risk.expected_shortfall(stats.norm(), 0.99), 30)
    assert str(shortfall) in ("2.66521422034580", "2.66521422034581")
    assert str(law.cdf(0.5, 0.5)) == f"{stats.norm.cdf(0.5) * -math.expm1(-0.5):.15f}"


def test_an_option_of_a_distribution_is_never_lost_in_code():
    stable = stats.levy_stable(1.5, 0.5)
    law = mk.joint(F.independence(), [stable, stats.uniform()])
    assert law.compile("numpy").cdf(1, 0.5) == about(stable.cdf(1) / 2)
    stable = stats.levy_stable(1.5, 0.5)
    stable.parameterization = "S0"
    law = mk.joint(F.independence(), [stable, stats.uniform()])
    assert float(law.cdf(1, 0.5)) == about(np.float64(stable.cdf(1)) / 2)
    with pytest.raises(mk.MarkopulaError, match="default parameterization"):
        law.compile("numpy")
