"""The compiled laws, joint laws, options and figures of risk."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from support import about
from sweeping import built, on_each_backend_in_turn, require, require_pass

import markopula as mk

MARKET = "rate=0.03, maturity=1"
FIRST, SECOND = f"O.black_scholes(100, 0.2, {MARKET})", f"O.black_scholes(105, 0.3, {MARKET})"
QUOTED = f"O.from_calls({{80: 23.2, 90: 15.4, 100: 9.4, 110: 5.3, 125: 1.9}}, 100, {MARKET})"
CHAIN = "mk.two_firms(1, 2, 4, 5)"
LAWS = [
    "L.normal('m', 's')",
    "L.student('nu')",
    "L.student(4, 1, 2)",
    "L.lognormal('m', 's')",
    "L.exponential('h')",
    "L.lomax('a', scale='s')",
    "L.gev(2, 0.8, 'xi')",
    "L.gev('m', 's', -0.25)",
    "L.gev(0, 1, 0)",
    "L.mixture([L.normal(), L.student(3, -2, 3)], ['w', '1 - w'])",
    "L.mixture([L.lognormal(0, 0.2), L.exponential(2)])",
    "L.from_cdf('1/(1 + exp(-x/s))')",
    "L.from_cdf('erfc(1/sqrt(2*x))', support=(0, np.inf))",
    "L.from_cdf('(x + x**3)/2', support=(0, 1))",
    "risk.maxima(L.normal(), 250)",
    QUOTED,
]
JOINT = [
    "mk.joint(F.clayton(), [L.normal(), L.lomax(3)])",
    "mk.joint(F.gumbel(2, dim=3), [L.gev(2, 0.8, 0.25), L.gev(1.5, 0.6, -0.3), L.normal()])",
    "mk.joint(F.gaussian(-0.7), [L.student(4), L.lognormal(0, 's')])",
    "mk.joint(F.joe(2).rotated(90), [L.weibull(1, 2), L.from_cdf('x**2', support=(0, 1))])",
    f"mk.joint({CHAIN}.copula(), [L.normal(), {CHAIN}.marginal('B')])",
    "risk.maxima(mk.joint(F.frank(3), [L.normal()] * 2), 20)",
    "F.frank(5).transformed('t**(1/3)')",
    "F.fgm().transformed('2*t/(1 + t)')",
    "mk.joint(F.frank(-4), [stats.logistic(), stats.gamma(2.5)])",
]


def option(payoff, copula, terms, margins=f"{FIRST}, {SECOND}"):
    return f"O.{payoff}(mk.joint({copula}, [{margins}]), {terms}, {MARKET})"


OPTIONS = [
    option("spread", "F.clayton()", "'K'"),
    option("spread", "F.gaussian(0.6)", "5, put=True"),
    option("basket", "F.gumbel(3)", "'K', (2, 1)"),
    option("basket", "F.frank(-5)", "'K', put=True"),
    option("best_of", "F.joe(2)", "('K', 110)"),
    option("maximum", "F.bb1(1, 2)", "'K', put=True"),
    option("minimum", f"{CHAIN}.copula()", "'K'"),
    option("minimum", "F.marshall_olkin(0.3, 0.6)", "100, put=True"),
    option("double_digital", "F.student(nu=4)", "('K', 110)"),
    option("spread", "F.mixture([F.upper_frechet(), F.frank(2)])", "'K'"),
    option("basket", "F.clayton(-0.5)", "205"),
    option("spread", "F.plackett(4)", "'K'", f"{QUOTED}, {SECOND}"),
    option("basket", "F.clayton(2)", "'K', (1, -2)", "L.student(4), L.normal()"),
]


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn([*LAWS, *JOINT, *OPTIONS]))
def test_compiled(text, backend):
    require_pass(text, [backend], measures=False)


@pytest.mark.parametrize(
    "text", [*LAWS[::3], JOINT[0], JOINT[-2], OPTIONS[0], "F.cir(2.5, 0.5, 1, 4)"]
)
def test_formulas(text):
    report = built(text).verify()
    require(report)


def by_density(copula, margins, weights, x):
    """The probability of a sum above x, and the mean excess, from the density in two variables."""
    pdf, (first, second), (a, b) = copula.compile("numpy").pdf, margins, weights

    def both(points):
        s, gap = np.sinh(points[:, 0]), np.exp(points[:, 1])
        t = (x + gap - a * s) / b
        u, v = (np.clip(level, 1e-30, 1 - 1e-16) for level in (first.cdf(s), second.cdf(t)))
        mass = pdf(u, v) * first.pdf(s) * second.pdf(t) * np.cosh(points[:, 0]) * gap / abs(b)
        return np.column_stack([mass, mass * gap])

    return integrate.cubature(both, [-5, -30], [5, 5], rtol=1e-10).estimate


@pytest.mark.parametrize(
    ("text", "backend"),
    on_each_backend_in_turn(["F.clayton(2)", "F.frank(-6)", "F.gaussian(0.7)", "F.gumbel(1.5)"]),
)
def test_compiled_value_at_risk_and_shortfall(text, backend):
    rng, level = np.random.default_rng(len(text)), sp.Symbol("level", positive=True)
    copula, weights = (
        built(text),
        [rng.choice([-1, 1]) * round(rng.uniform(0.5, 2), 2) for _ in "uv"],
    )
    law = mk.joint(copula, [mk.laws.normal(0.1, 2), mk.laws.from_cdf("1/(1 + exp(-x))")])
    figures = [f(law, level, weights) for f in (mk.risk.value_at_risk, mk.risk.expected_shortfall)]
    levels = 1 - 10 ** rng.uniform(-3.5, -0.2, 3)
    quantiles, shortfalls = (mk.compile(x, [level], backend)(levels) for x in figures)
    for at, quantile, shortfall in zip(levels, quantiles, shortfalls, strict=True):
        tail, excess = by_density(copula, [stats.norm(0.1, 2), stats.logistic()], weights, quantile)
        assert tail == about(1 - at, rel=1e-8)
        assert shortfall == about(quantile + excess / (1 - at), rel=1e-8)
    exact = [float(x.subs(level, sp.Rational(levels[0]))) for x in figures]
    assert [quantiles[0], shortfalls[0]] == about(exact, rel=1e-12)
