"""Derivatives of figures of risk that are roots or suprema."""

import math

import pytest
import sympy as sp
from scipy import integrate, optimize, stats
from support import a, about

import markopula as mk

F, laws, risk = mk.families, mk.laws, mk.risk


def shock_tail(x, weight):
    """`P(A + weight B > x)`, where A, B and both are struck at the rates 1, 2 and 3."""

    def first(t):
        b_later = math.exp(-5 * ((x - t) / weight - t) - 6 * t)
        return b_later + 2 * math.exp(-4 * (x - weight * t - t) - 6 * t)

    edge = x / (1 + weight)
    return math.exp(-6 * edge) + integrate.quad(first, 0, edge, epsabs=0, epsrel=1e-13)[0]


def shock_derivatives():
    """Of the quantile at 0.9, in the level and in the weight."""
    x, h = optimize.brentq(lambda x: shock_tail(x, 1) - 0.1, 0, 9, xtol=1e-15), 1e-5
    density = (shock_tail(x - h, 1) - shock_tail(x + h, 1)) / (2 * h)
    return 1 / density, (shock_tail(x, 1 + h) - shock_tail(x, 1 - h)) / (2 * h) / density


def shocks():
    copula = F.marshall_olkin("3/4", "3/5").survival()
    return mk.joint(copula, [laws.exponential(4), laws.exponential(5)])


@pytest.mark.slow
def test_the_derivative_of_a_value_at_risk_under_marshall_olkin():
    slope = risk.value_at_risk(shocks(), a, [1, 1]).diff(a)
    assert "the least" in str(slope)
    assert float(slope.subs(a, sp.Rational(9, 10))) == about(shock_derivatives()[0], 1e-8)


@pytest.mark.slow
def test_its_derivative_in_a_weight():
    slope = risk.value_at_risk(shocks(), 0.9, [1, a]).diff(a)
    assert float(slope.subs(a, 1)) == about(shock_derivatives()[1], 1e-8)


def test_the_derivatives_of_makarovs_bounds():
    """For these uniform laws the extremes lie at ends, and for the exponential ones inside."""
    uniform = laws.from_cdf("x", support=(0, 1))
    best, worst = risk.value_at_risk_bounds([uniform, uniform], a, [1, 2])
    assert [float(x.diff(a).subs(a, sp.S.Half)) for x in (best, worst)] == about([2, 2])
    exponential = laws.from_cdf("1 - exp(-x)", support=(0, sp.oo))
    worst = risk.value_at_risk_bounds([exponential] * 2, a)[1]
    assert float(worst.diff(a).subs(a, sp.Rational(9, 10))) == about(20)
    least = risk.probability_bounds([exponential] * 2, a)[0]
    assert float(least.diff(a).subs(a, 3)) == about(math.exp(-1.5))


def test_doubles_give_no_derivative_by_differences():
    worst = risk.value_at_risk_bounds([stats.norm(), stats.expon()], a)[1]
    with pytest.raises(mk.MarkopulaError, match="more digits"):
        float(worst.diff(a).subs(a, sp.Rational(9, 10)))


def test_the_derivative_of_a_shortfall_in_a_weight():
    """For independent normal losses the shortfall is `sqrt(1 + a**2)` times that of one."""
    pair = mk.joint(F.fgm(0), [laws.normal(), laws.normal()])
    slope = risk.expected_shortfall(pair, 0.9, [a, 1]).diff(a).subs(a, 2)
    assert float(slope) == about(2 / math.sqrt(5) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1)
