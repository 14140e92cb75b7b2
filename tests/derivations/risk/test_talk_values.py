"""The figures of Roncalli's talk, by its sections. Each was confirmed by two methods in mpmath."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import fixed_quad
from support import about

import markopula as mk

F, L, risk, options, credit = mk.families, mk.laws, mk.risk, mk.options, mk.credit
slow = pytest.mark.slow
MARKET = {"rate": 0.03, "maturity": 1}


def agrees(value, expected):
    assert float(value) == about(expected, rel=1e-11)


def cases(names, *rows):
    ids = [str(k) for k in range(len(rows))]
    return pytest.mark.parametrize(names, rows, ids=ids)


def levy():
    return L.from_cdf("erfc(1/sqrt(2*x))", support=(0, math.inf))


@cases(
    ("copula", "margins", "weights", "level", "expected"),
    (F.gaussian(-0.9), [L.normal()] * 2, [1, 2], "1 - 1/10**9", 7.096700964884),
    (F.gaussian(0.5), [L.student(4)] * 2, [2, -1], 0.99, 6.424137766597),
    (F.student(0.5, 1), [L.normal()] * 2, [1, 2], 0.999, 8.913298161876),
    (F.gumbel(5), [L.lognormal(0, 1), L.lognormal(0, 2)], [1, 1], 0.9997, 986.8740176668),
    (F.independence(), [levy()] * 2, [1, 1], 0.99, 25463.45754042),
    (F.lower_frechet(), [L.exponential(1)] * 2, [1, 1], 0.99, 5.303329908372),
    (F.upper_frechet(), [L.exponential(1)] * 2, [1, 1], 0.99, 9.210340371976),
)
def test_value_at_risk(copula, margins, weights, level, expected):
    agrees(risk.value_at_risk(mk.joint(copula, margins), level, weights), expected)


@cases(
    ("level", "normal", "student"),
    (0.9975, 1.206626833272, 1.493900977909),
    (0.999, 1.328362082323, 1.914406976408),
    (0.9995, 1.414460308456, 2.297951022478),
    (0.9997, 1.475108018846, 2.624096279985),
)
def test_ratios_of_quantiles(level, normal, student):
    for law, expected in ((L.normal(), normal), (L.student(4), student)):
        agrees(risk.value_at_risk(law, level) / risk.value_at_risk(law, 0.99), expected)


def assets():
    return [options.black_scholes(*terms, **MARKET) for terms in ((100, 0.2), (105, 0.3))]


OPTIONS = [
    (options.spread, 0, F.gaussian(0.99), 7.276715992952, 22.82904532022, 7.064019137899),
    (options.maximum, 100, F.gaussian(-0.9), 25.42907504964, 25.78449196537, 16.43285458241),
    (options.minimum, 300, F.gaussian(0.5), 5.113479096173e-8, 0, 2.729865752663e-7),
    (options.spread, 5, F.clayton(2), 9.502769860192, 20.40543055648, 4.641764666202),
    (options.basket, 205, F.gumbel(3), 22.65884189133, 7.697194002996, 23.33717939161),
    (
        options.double_digital,
        (90, 110),
        F.student(0.5, 4),
        0.3518868756823,
        0.1326827927569,
        0.4063837708532,
    ),
]


@cases(("payoff", "strike", "copula", "price", "counter", "together"), *OPTIONS)
def test_options_and_their_bounds(payoff, strike, copula, price, counter, together):
    option = payoff(mk.joint(copula, assets()), strike, **MARKET)
    agrees(option.price(), price)
    agrees(option.compile("numpy").price(), price)
    for bound, expected in zip(option.bounds(), sorted((counter, together)), strict=True):
        agrees(bound, expected)


def smile():
    parts = [options.black_scholes(105, x, **MARKET) for x in (0.2, 0.5)]
    return [assets()[0], L.mixture(parts, [0.8, 0.2])]


def test_a_smile_implies_its_correlation():
    option = options.spread(mk.joint(F.gaussian(), smile()), **MARKET)
    agrees(option.implied(9.941584026698).parameters["rho"], 0.767)


@slow
def test_the_exact_price_with_a_smile():
    agrees(options.spread(mk.joint(F.gaussian(0.767), smile()), **MARKET).price(), 9.941584026698)


@cases(
    ("margins", "level", "best", "worst"),
    ([L.normal()] * 2, 0.99, -0.02506693901614, 5.151658607098),
    ([L.exponential(1), L.exponential("1/3")], 0.999999, 41.44653167389, 57.51138281033),
)
def test_makarovs_bounds(margins, level, best, worst):
    # A mixture of one law hides it from the closed forms.
    for own in (margins, [L.mixture([x]) for x in margins]):
        for bound, expected in zip(
            risk.value_at_risk_bounds(own, level), (best, worst), strict=True
        ):
            agrees(bound, expected)


def test_the_bounds_on_a_spreads_cdf():
    low, high = risk.probability_bounds(assets(), 5, [-1, 1])
    agrees(low, 0.1345745596504)
    agrees(high, 0.9159532611647)


@slow
def test_the_bounds_on_a_difference_of_spread_calls():
    def bounds(xs):
        return np.array(
            [list(map(float, risk.probability_bounds(assets(), x, [-1, 1]))) for x in xs]
        ).T

    low, high = fixed_quad(bounds, 0, 5, n=10)[0] * math.exp(-0.03)
    agrees(low, 0.5056071283538)
    agrees(high, 4.359151966948)


G1, G2 = L.gev(2, 0.8, 0.25), L.gev(1.5, 0.6, 0.3)


@cases(
    ("copula", "margins", "thresholds", "years"),
    (F.gumbel(2), [G1, G2], (10.14, 25.63), 533.2522580523),
    (F.gumbel(1.000001), [G1, G2], (500, 500), 2.078547316064e13),
    (F.gumbel(2, dim=3), [G1, G2, G1], (8, 6, 10), 19.96226657105),
)
def test_return_times(copula, margins, thresholds, years):
    law = mk.joint(copula, margins)
    agrees(risk.return_time(law, thresholds, blocks_per_year=10), years)


def test_a_failure_curve():
    law = mk.joint(F.galambos(1.5), [G1, G2])
    agrees(risk.failure_curve(law, 4, years=5, blocks_per_year=10), 5.886630487762)


def test_the_density_of_maxima():
    law = risk.maxima(mk.joint(F.gaussian(0.5), [L.normal()] * 2), 250)
    agrees(law.pdf(3, 2.5), 0.7087738084477)


RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
ROWS = [(2, 33, 595, 8693, 530, 117, 12, 18), (9, 227, 9105, 552, 74, 26, 1, 6)]


@cases(
    ("copula", "ratings", "expected"),
    (F.gaussian(0.3), ("BBB", "A"), 0.7969143790324),
    (F.gaussian(-0.7), ("D", "D"), 4.074628922737e-17),
    (F.student(0.3, 4), ("D", "D"), 1.640333350950e-4),
    (F.student(0.99, 4), ("D", "AAA"), 8.679480741973e-10),
    (F.upper_frechet(), ("BB", "BBB"), 0.0512),
    (F.lower_frechet(), ("BB", "AA"), 0.0089),
)
def test_joint_migration(copula, ratings, expected):
    agrees(credit.joint_migration(copula, ROWS)[tuple(map(RATINGS.index, ratings))], expected)


def test_credit_risk_plus():
    sizes = [100, 50, 10]
    groups = [1, 3, 10], [0.01, 0.02, 0.005], [(1, 0), (0.5, 0.5), (0, 1)]
    loss = credit.CreditRiskPlus(*(np.repeat(x, sizes, axis=0) for x in groups), [0.5, 2])
    agrees(loss.pmf(0), 0.2253275295812)
    agrees(loss.pmf(10), 0.02773404500483)
    agrees(loss.sf(200), 2.031838616035e-15)
    assert risk.value_at_risk(loss, 0.999) == 36
    agrees(risk.expected_shortfall(loss, 0.999), 42.11842804938)


def test_the_copula_of_credit_risk_plus():
    pair = credit.CreditRiskPlus([1, 1], [0.1, 0.2], [(0.5, 0.5), (0.2, 0.8)], [0.5, 2])
    agrees(pair.survival_copula(0, 1).cdf(0.9, 0.8), 0.7315020491459)
    pair = credit.CreditRiskPlus([1, 1], [0.1, 0.2], [[1], [1]], [4])
    agrees(pair.joint_default(0, 1), 0.06348243867836)


def short_rate(a, nu):
    t = sp.Symbol("t", positive=True)
    a, sigma = sp.Rational(a), sp.Rational(2, 100)
    variance = sigma**2 * (1 - sp.exp(-2 * a * t)) / (2 * a)
    margin = L.student(nu, (5 - 2 * sp.exp(-a * t)) / 100, sp.sqrt(variance))
    return mk.markov_process(F.ornstein_uhlenbeck(a), margin)


@cases(
    ("speed", "nu", "start", "t", "end", "expected"),
    (0.5, 4, 0.04, 2, 0.06, 0.1838582252317),
    (0.5, 1, -0.05, 2, 100, 2.371269188063e-8),
    (-0.5, 4, 0.04, 20, 0.06, 0.3327659760809),
)
def test_transitions_of_a_short_rate(speed, nu, start, t, end, expected):
    agrees(1 - short_rate(speed, nu).transition(1, start, t, end), expected)


def test_drift_and_volatility():
    agrees(short_rate(0.5, 4).drift(1, 0.1), -0.03643154992691)
    agrees(short_rate(0.5, 4).volatility(1, 0.1), 0.06418509844783)


def test_the_cir_copula():
    agrees(F.cir(2.5, 0.5, 1, 2).cdf(0.01, 0.02), 0.001111340455984)


def test_quasi_copulas():
    bounds = risk.copula_bounds({("1/2", "1/2"): "2/5"})
    assert [x.cdf("9/20", "11/20") for x in bounds] == [sp.S(7) / 20, sp.S(9) / 20]
    a, b = sp.S(1) / 3, sp.S(2) / 3
    lower, upper = risk.copula_bounds({(a, a): 0, (b, b): a})
    assert (lower.cdf("1/2", "3/5"), upper.cdf("1/2", "3/5")) == (sp.S(1) / 10, a)
    assert upper.cdf(a, a) + upper.cdf(b, b) - upper.cdf(a, b) - upper.cdf(b, a) == -a


def test_shuffles_near_independence():
    shuffle = F.shuffle([4 * j + i for i in range(4) for j in range(4)])
    agrees(shuffle.uniform_distance(F.independence()), 7 / 64)
    agrees(shuffle.strong_distance(F.independence()), 1 / 3)


def test_transforms():
    agrees(F.frank(5).transformed("t**(1/3)").cdf(0.3, 0.6), 0.2494640401323)
    agrees(F.frank(-5).transformed("1.025*t/(t + 0.025)").cdf(1e-10, 1e-8), 1.390650133640e-18)


def test_the_cubic_copula():
    cubic = F.from_cdf("u*v + k*u*(u - 1)*(2*u - 1)*v*(v - 1)*(2*v - 1)", domain={"k": (-1, 2)})
    assert cubic.spearman_rho() == 0


def test_residual_life():
    agrees(L.weibull("sqrt(0.03)", 2).mean_residual_life(5), 2.390293057596)


def test_a_first_default_under_vasiceks_rate():
    model = credit.CopulaModel(F.gaussian(0.5, dim=5), [L.weibull("sqrt(0.03)", 2)] * 5)
    rate = credit.vasicek(0.5, 0.05, 0.02, 0.03)
    swap = credit.nth_to_default(model, 1, rate=rate, maturity=2, recovery=0)
    agrees(swap.protection_leg(), 0.3077460199006)
