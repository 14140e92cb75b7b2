"""The three texts' formulas in free parameters, against quadratures and the texts themselves."""

import pickle
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg, optimize, special, stats
from support import about, s, t, u, v
from sweeping import built, require

import markopula as mk

F, credit, risk, laws = mk.families, mk.credit, mk.risk, mk.laws
TERMS = {"rate": 0.03, "maturity": 5, "recovery": 0.4}
Z, WEIGHTS = special.roots_hermitenorm(120)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def at(formula, **values):
    own = {x: sp.Rational(str(values[x.name])) for x in formula.free_symbols}
    return float(formula.subs(own))


def slope(function, values, name):
    step = 1e-4 * values[name]
    up, down = (function(**values | {name: values[name] + x}) for x in (step, -step))
    return (up - down) / (2 * step)


def legs(lost, discount, maturity=5, recovery=0.4):
    """The legs from the density of the loss, with no integration by parts."""
    x, w = special.roots_legendre(40)
    protection = premium = 0
    ends = np.arange(maturity, 0, -0.25)[::-1]
    for first, last in zip([0, *ends], ends, strict=False):
        # The nodes crowd towards the start, where the density may have a root.
        shares = (x + 1) / 2
        times, weights = first + (last - first) * shares**4, (last - first) * 2 * shares**3 * w
        step = 1e-4 * times
        density = (lost(times + step) - lost(times - step)) / (2 * step) * discount(times)
        protection += (1 - recovery) * weights @ density
        premium += (last - first) * discount(last) * (1 - lost(np.array([last]))[0])
        premium += weights @ (density * (times - first))
    return protection, premium


def spread(lost, discount=lambda x: np.exp(-0.03 * x), **terms):
    return np.divide(*legs(lost, discount, **terms))


def given_factor(hazard, loading, times):
    thresholds = stats.norm.ppf(-np.expm1(-hazard * times))
    return stats.norm.cdf((thresholds[:, None] - loading * Z) / np.sqrt(1 - loading**2))


def first_default(hazards, loadings):
    def lost(times):
        chances = [given_factor(h, a, times) for h, a in zip(hazards, loadings, strict=True)]
        return reduce(lambda a, b: a + b * (1 - a), chances) @ WEIGHTS

    return lost


def clayton_second(theta):
    def lost(times):
        powers = (-np.expm1(-np.outer([0.01, 0.02, 0.03], times))) ** -theta - 1
        pairs = sum((1 + a + b) ** (-1 / theta) for a, b in combinations(powers, 2))
        return pairs - 2 * (1 + powers.sum(axis=0)) ** (-1 / theta)

    return spread(lost)


def cir_default(start, times, speed=0.5, mean=0.04, sigma=0.2):
    g = np.sqrt(speed**2 + 2 * sigma**2)
    below = (g + speed) * np.expm1(g * times) + 2 * g
    level = (2 * g * np.exp((speed + g) * times / 2) / below) ** (2 * speed * mean / sigma**2)
    return 1 - level * np.exp(-2 * np.expm1(g * times) / below * start)


def vasicek(a, b, sigma, start):
    """From the mean and the variance of the rate's integral, each by quadrature."""

    def factor(end):
        mean = integrate.quad(lambda x: b + (start - b) * np.exp(-a * x), 0, end)[0]
        variance = integrate.quad(lambda x: (sigma * np.expm1(-a * x) / a) ** 2, 0, end)[0]
        return np.exp(variance / 2 - mean)

    return np.vectorize(factor)


SWAPS = {
    "credit.cds(credit.Weibull('h', 'k'), rate='r', maturity=4.9, recovery='R')": (
        {"h": 0.05, "k": 1.3, "r": -0.02, "R": 0.3},
        lambda h, k, r, R: spread(
            lambda x: -np.expm1(-((h * x) ** k)), lambda x: np.exp(-r * x), maturity=4.9, recovery=R
        ),
    ),
    "credit.cds(credit.Weibull('h', 2), rate={1: 0.02, 5: 0.03}, maturity=5, recovery=0.4)": (
        {"h": 0.1},
        lambda h: spread(
            lambda x: -np.expm1(-((h * x) ** 2)),
            lambda x: np.exp(-np.interp(x, [0, 1, 5], [0, 0.02, 0.15])),
        ),
    ),
    "credit.cds('h', rate=credit.vasicek('a', 'b', 's', 0.03), maturity=5, recovery=0.4)": (
        {"h": 0.02, "a": 0.5, "b": 0.05, "s": 0.04},
        lambda h, a, b, s: spread(lambda x: -np.expm1(-h * x), vasicek(a, b, s, 0.03)),
    ),
    "credit.cds(mk.affine({'A': 'X'}, {'X': mk.cir('x', 0.5, 0.04, 0.2)}), rate='r', maturity=5, "
    "recovery=0.4)": (
        {"x": 0.03, "r": 0.03},
        lambda x, r: spread(lambda y: cir_default(x, y), lambda y: np.exp(-r * y)),
    ),
    "credit.nth_to_default((F.clayton(dim=3), [0.01, 0.02, 0.03]), 2, rate=0.03, maturity=5, "
    "recovery=0.4)": ({"theta": 2}, clayton_second),
}


@pytest.mark.parametrize("text", SWAPS)
def test_a_spread_is_an_exact_integral_with_slopes_and_code(text):
    swap, (values, reference) = pickle.loads(pickle.dumps(built(text))), SWAPS[text]
    formula, fast = swap.fair_spread(), swap.compile("numpy", gradients=True)
    assert not formula.has(sp.Float)
    assert r"\int" in swap.latex()
    assert at(formula, **values) == about(reference(**values), rel=2e-8)
    assert fast.fair_spread(**values) == about(at(formula, **values), rel=1e-11)
    for name, found in fast.fair_spread_gradient(**values).items():
        assert found == about(slope(reference, values, name), rel=1e-5)
        assert found == about(at(formula.diff(swap.parameters[name]), **values), rel=1e-8)


def test_the_double_integral_of_a_factor_model():
    model = credit.GaussianFactor([0.01, "h"], loadings=["a", -0.4])
    swap = credit.nth_to_default(model, 1, rate=0.03, maturity=0.5, recovery=0.4)
    expected = legs(first_default([0.01, 0.03], [0.6, -0.4]), lambda x: np.exp(-0.03 * x), 0.5)
    found = [at(x, a=0.6, h=0.03) for x in (swap.protection_leg(), swap.premium_leg())]
    assert found == about(list(expected), rel=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "credit.cds(credit.Weibull('h', 2), rate='r', maturity=2, recovery='R')",
        "credit.nth_to_default(credit.GaussianFactor([0.01, 'h'], 'rho'), 1, rate=0.03, "
        "maturity=2, recovery=0.4)",
        "credit.tranche(credit.GaussianFactor([0.01, 0.02], loadings=['a', 0.5]), 0.1, 0.4, "
        "rate=0.03, maturity=2, recovery=0.4, notionals=[1, 2])",
        "credit.nth_to_default(mk.hawkes(1, 1, 0.5, 0, 0.6, names=5), 2, rate='r', maturity=1, "
        "recovery=0.4)",
        "credit.loss_bond(mk.exchangeable(3, 'h', 0.01), 'x', rate=0.03, maturity=5)",
        "credit.GaussianFactor([0.01, 0.02], 'rho')",
        "credit.CopulaModel(F.gumbel(), [0.01, 'h'])",
        "risk.maxima(L.normal(), 'n')",
        "F.ornstein_uhlenbeck(sp.Symbol('a', real=True), 1, 2)",
    ],
)
def test_free_parameters_are_verified(text):
    subject = built(text)
    require(subject.compile("numpy", gradients=isinstance(subject, mk.Contract)).verify())


def test_a_gradient_in_floats_that_is_off_is_found():
    swap = credit.cds(credit.Weibull("h", 2), rate=0.03, maturity=1, recovery=0.4)
    fast = swap.compile("numpy", gradients=True)

    def off(h):
        return {"h": 1.01 * fast.protection_leg_gradient(h=h)["h"]}

    report = swap.verify({"protection_leg": fast.protection_leg, "protection_leg_gradient": off})
    assert not report.functions["protection_leg_gradient"].passed


QUOTES = dict(zip("abcde", [0.008, 0.01, 0.012, 0.015, 0.02], strict=True))


def spread_and_deltas(model, values):
    fast = credit.nth_to_default(model, 1, **TERMS).compile("numpy", gradients=True)
    return fast.fair_spread(**values), fast.fair_spread_gradient(**values)


def test_five_names_from_quotes_to_deltas_under_a_factor():
    def reference(rho, **hazards):
        return spread(first_default(hazards.values(), [np.sqrt(rho)] * 5))

    curves = {x: credit.bootstrap({5: q}, rate=0.03, recovery=0.4) for x, q in QUOTES.items()}
    values = {x: curve.hazards[0] for x, curve in curves.items()} | {"rho": 0.3}
    for name, quote in QUOTES.items():
        assert spread(lambda x, h=values[name]: -np.expm1(-h * x)) == about(quote, rel=1e-8)
    found, deltas = spread_and_deltas(credit.GaussianFactor(list(QUOTES), "rho"), values)
    assert found == about(reference(**values), rel=1e-8)
    assert deltas == about({x: slope(reference, values, x) for x in values}, rel=1e-6)


def test_five_names_from_quotes_to_deltas_under_contagion():
    jumps = {x: {y: 0.02 for y in QUOTES if y != x} for x in QUOTES}
    quotes = {x: {5: q} for x, q in QUOTES.items()}
    chain = credit.bootstrap_contagion(quotes, jumps, rate=0.03, recovery=0.4)
    bases = {x: float(chain.generator(0)[0, chain.states.index(x)]) for x in QUOTES}
    generator = np.zeros((32, 32))
    for state, k in np.ndindex(32, 5):
        rate = list(bases.values())[k] + 0.02 * int(state).bit_count()
        generator[state, state | 1 << k] += rate
        generator[state, state] -= rate

    def lost(times):
        return linalg.expm(times[:, None, None] * generator)[:, 0, 16:].sum(axis=1)

    def reference(**rates):
        return spread(lambda x: -np.expm1(-sum(rates.values()) * x))

    assert spread(lost) == about(QUOTES["e"], rel=1e-7)
    found, deltas = spread_and_deltas(mk.contagion({x: x for x in QUOTES}, jumps), bases)
    assert found == about(reference(**bases), rel=1e-8)
    assert float(credit.nth_to_default(chain, 1, **TERMS).fair_spread()) == about(found, rel=1e-9)
    assert deltas == about({x: slope(reference, bases, x) for x in bases}, rel=1e-6)


def tranche_legs(low, high, rho):
    share = (0.6 * np.arange(41) / 40).clip(low, high) - low

    def lost(times):
        masses = stats.binom.pmf(np.arange(41), 40, given_factor(0.01, rho**0.5, times)[..., None])
        return masses @ share @ WEIGHTS / (high - low)

    return legs(lost, lambda x: np.exp(-0.03 * x), recovery=0)


def test_implied_and_base_correlations():
    index = credit.GaussianFactor([0.01] * 40, "rho")
    protection, premium = tranche_legs(0, 0.07, 0.35)
    quote = credit.Upfront(protection - 0.05 * premium, 0.05)
    base = credit.tranche(index, 0, 0.07, **TERMS).calibrate(fair_spread=quote)
    assert base.parameters["rho"] == about(0.35, rel=1e-6)
    mezzanine, quote = credit.tranche(index, 0.05, 0.1, **TERMS), tranche_legs(0.05, 0.1, 0.3)
    with pytest.warns(mk.MarkopulaWarning, match="also holds at rho = 0.[4-9]"):
        implied = mezzanine.calibrate(fair_spread=np.divide(*quote))
    assert implied.parameters["rho"] == about(0.3, rel=1e-5)
    with pytest.raises(mk.EstimationError, match="out of reach"):
        mezzanine.calibrate(fair_spread=0.5)


def test_a_target_just_below_the_peak_of_a_spread_is_reached():
    swap = credit.tranche(credit.GaussianFactor([0.01] * 40, "rho"), 0.05, 0.1, **TERMS)
    fast = swap.compile("numpy").fair_spread
    peak = optimize.minimize_scalar(lambda x: -fast(rho=x), bounds=(0.1, 0.9))
    with pytest.warns(mk.MarkopulaWarning):
        found = swap.calibrate(fair_spread=-peak.fun * (1 - 1e-7)).parameters["rho"]
    assert found == about(peak.x, abs=1e-3)


def test_a_loss_bond_at_a_free_level():
    """The Poisson figure is from the series over the number of losses."""
    bond = credit.loss_bond(credit.PoissonLosses(0.5, 0.01), "x", rate=0.03, maturity=5)
    assert at(bond.price(), x=0.03) == about(0.574946565048680, rel=1e-14)
    model = credit.GaussianFactor([0.02] * 5, "rho")
    price = credit.loss_bond(model, "x", rate=0, maturity=5, recovery="R").price()
    chance = given_factor(0.02, 0.3**0.5, np.array([5.0]))[0]
    for level, count in ((0.1, 0), (0.12, 1), (0.3, 2), (0.9, 5)):
        expected = stats.binom.cdf(count, 5, chance) @ WEIGHTS
        assert at(price, x=level, R=0.4, rho=0.3) == about(expected, rel=1e-12)


@pytest.mark.parametrize(
    "model", ["mk.exchangeable(10, 0.05)", "credit.GaussianFactor([0.05] * 10, 0)"]
)
def test_a_compiled_level_at_a_round_double_counts_as_that_loss(model):
    fast = credit.loss_bond(built(model), "x", rate=0, maturity=5, recovery=0.4).compile("numpy")
    expected = stats.binom.cdf([1, 3, 5], 10, -np.expm1(-0.25))
    assert fast.price(x=[0.06, 0.18, 0.3]) == about(expected, rel=1e-12)


def test_slopes_at_and_near_the_ends_of_a_range():
    fast = credit.CreditRiskPlus([1], ["p"], [[1]], ["v"]).compile("numpy", gradients=True)
    found = fast.pmf_gradient(0, p=0.5, v=[0, 1e-15, 1e-10])["v"]
    assert found == about([np.exp(-0.5) / 8] * 3, rel=1e-8)
    swap = credit.nth_to_default(credit.GaussianFactor([0.01, 0.05], "rho"), 1, **TERMS)
    expected = spread(lambda x: -np.expm1(-0.05 * x))
    assert swap.compile("numpy").fair_spread(rho=0.9999) == about(expected, rel=1e-6)


def test_a_price_on_a_filtered_singular_copula():
    seen = credit.CopulaModel(F.upper_frechet(), [0.1, 0.05]).filter(1.5, {"1": 1})
    bond = credit.bond(seen, "2", rate=0.03, maturity=0.75, recovery=0.4)
    assert float(bond.price()) == about(0.4 * np.exp(-0.015), rel=1e-9)


def test_the_gradient_of_a_close_out_spread():
    swap = credit.counterparty_cds(buyer="b", seller=0.02, reference=0.05, rate=0.03, maturity=5)
    found = swap.compile("numpy", only=["fair_spread_gradient"]).fair_spread_gradient(b=0.01)
    expected = slope(lambda b: float(swap.subs(b=b).fair_spread()), {"b": 0.01}, "b")
    assert found["b"] == about(expected, rel=1e-6)


def test_credit_risk_plus_in_symbols():
    loss = credit.CreditRiskPlus([1, 3], ["p", "q"], [[1, 0], [0.5, 0.3]], ["v", 0.25])
    values, z = {"p": 0.1, "q": 0.2, "v": 0.5}, np.exp(2j * np.pi * np.arange(128) / 128)

    def masses(p, q, v):
        rise = q * (1 - z**3)
        first = (1 + v * (p * (1 - z) + rise / 2)) ** (-1 / v)
        return np.fft.fft(first * (1 + 0.075 * rise) ** -4 * np.exp(-0.2 * rise)).real / 128

    expected, losses = masses(**values), np.arange(128)
    assert [at(loss.pmf(k), **values) for k in range(8)] == about(expected[:8], rel=1e-12)
    assert at(loss.sf(4), **values) == about(expected[5:].sum(), rel=1e-12)
    assert at(loss.mean(), **values) == about(losses @ expected, rel=1e-11)
    assert at(loss.variance() + loss.mean() ** 2, **values) == about(losses**2 @ expected, rel=1e-9)
    capped = stats.gamma(2, scale=0.5).expect(lambda x: min(0.7 * x, 1), epsrel=1e-12)
    assert at(loss.joint_default(0), p=0.7, v=0.5) == about(capped, rel=1e-8)
    fast = loss.compile("numpy", gradients=True)
    assert fast.pmf([0, 4], **values) == about(expected[[0, 4]], rel=1e-12)
    slopes = {x: slope(lambda **own: masses(**own)[4], values, x) for x in values}
    assert fast.pmf_gradient(4, **values) == about(slopes, rel=1e-6)


def test_observations_in_symbols():
    """The figures are from the filters' differential equations."""
    chains = [mk.exchangeable(10, 0.01), mk.exchangeable(10, "h")]
    model = mk.regimes([[-0.1, 0.1], [0.5, -0.5]], chains, initial=[0.8, 0.2])
    seen, values = model.filter("t", {"1": "s", "2": "u"}), {"t": 2, "s": 1, "u": 1.5, "h": 0.1}
    assert seen.subs(values).regime_probabilities[1] == about(0.609956163999387, rel=1e-14)
    law = seen.marginal("3")
    assert at(law.sf(3), **values) == about(0.882009883133997, rel=1e-14)
    assert law.compile("numpy").sf(3, **values) == about(0.882009883133997, rel=1e-13)
    with pytest.raises(mk.ModelError, match="must rise"):
        seen.subs(values | {"s": 1.75})
    factor = mk.affine(mk.exchangeable(10, "X"), {"X": mk.cir(0.03, 0.5, 0.04, 0.2)})
    mean = factor.filter("t", {"1": "s"}).factor_means["X"]
    assert at(mean, t=3, s=1) == about(0.0320211636044005, rel=1e-14)


def test_survival_after_k_defaults_is_jeanblancs_ratio():
    model = credit.CopulaModel(F.clayton(2, dim=4).survival(), ["a", "b", 1, 2])
    found = model.filter("t", {"3": "s", "4": "u"}).sf("x", "y", -1, -1)
    below = "(exp(2*a*t) + exp(2*b*t) + exp(2*s) + exp(4*u) - 3)"
    claimed = f"({below}/{below.replace('a*t', 'a*(t + x)').replace('b*t', 'b*(t + y)')})**(5/2)"
    assert mk.check(found, claimed, ranges=dict.fromkeys("abstuxy", (0.01, 2)), points=10)


def test_a_filtered_factor_model_against_bayes_rule():
    hazards, loadings = [0.01, 0.02, 0.03], [0.3, 0.5, 0.7]
    seen = credit.GaussianFactor(hazards, loadings=loadings).filter(2, {"3": 1})
    alive = [
        1 - given_factor(*x, np.array([2.0, 5.0])) for x in zip(hazards, loadings, strict=True)
    ]
    score = (stats.norm.ppf(-np.expm1(-0.03)) - 0.7 * Z) / np.sqrt(1 - 0.49)
    prior = WEIGHTS * stats.norm.pdf(score) * alive[0][0] * alive[1][0]
    posterior, (a, b) = prior / prior.sum(), (x[1] / x[0].clip(1e-300) for x in alive[:2])
    counts = np.array([0 * a, a * b, a + b - 2 * a * b, (1 - a) * (1 - b)]) @ posterior
    assert list(map(float, seen.default_count(3))) == about(counts, rel=1e-12)
    assert float(seen.cdf(3, 3, 3)) == about(counts[3], rel=1e-12)
    assert float(seen.kth_default(2).sf(3)) == about(counts[1], rel=1e-12)
    assert float(credit.bond(seen, "1", rate=0, maturity=3).price()) == about(
        a @ posterior, rel=1e-9
    )
    again = credit.GaussianFactor(hazards, loadings=loadings).filter(1.5, {"3": 1}).filter(0.5)
    assert float(again.marginal("2").sf(3)) == about(b @ posterior, rel=1e-12)


def test_a_chain_forgets_when_its_defaults_came():
    seen = mk.two_firms("a", "b", "x", "y").filter("t", {"A": "s"})
    assert mk.check(seen.marginal("B").sf("u"), "exp(-y*u)").kind == "proved"


def test_the_mean_of_a_payoff():
    names = credit.TwoNames(mk.two_firms("a", "b", "x", "y"))
    assert mk.check(names.expectation("tau1", "t"), "t + (1 + b/x)/(a + b)")
    assert mk.check(names.expectation("tau1*tau2", "t", {"B": "s"}), "s*(t + 1/x)")
    assert names.expectation("tau1 - tau2", 3, {"A": 1, "B": 2}) == -1
    # This is the product moment of the Marshall-Olkin law, which has mass on the diagonal.
    shocks = credit.TwoNames(mk.contagion({"A": "a", "B": "b"}, shocks={"A+B": "c"}))
    assert mk.check(shocks.expectation("tau1*tau2"), "(1/(a + c) + 1/(b + c))/(a + b + c)")
    model = credit.CopulaModel(F.fgm(0.8), [0.5, 1])
    times = model.sample(400_000, rng=0)
    gaps = np.abs(np.diff(times[times.min(axis=1) > 1]))
    found = credit.TwoNames(model).expectation(lambda x, y: abs(x - y), 1)
    assert float(found) == about(gaps.mean(), abs=4 * stats.sem(gaps.ravel()))
    assert not credit.TwoNames(credit.CopulaModel(F.clayton(2), [1, 2])).expectation(1).has(sp.nan)
    with pytest.raises(mk.LimitError, match="needs a density"):
        credit.TwoNames(credit.CopulaModel(F.marshall_olkin(0.3, 0.6), [1, 2])).expectation(1)
    with pytest.raises(mk.ModelError, match="may never default"):
        credit.TwoNames("exp(-t)*(1 + exp(-s))/2").expectation("tau1")


def test_doob_meyer_is_jeanblancs_with_the_signs_mended():
    G = (sp.exp(t) + sp.exp(2 * s) - 1) ** -2
    names, first, second = credit.TwoNames(G), G.diff(t), G.diff(s)

    def of(value, own, other):
        return value.subs({t: own, s: other}, simultaneous=True)

    before, after = names.doob_meyer(0, t), names.doob_meyer(0, t + u, u)
    assert mk.check(before.value, of(G, t, t) / of(G, 0, t))
    assert mk.check(before.jump, of(second, t, t) / of(second, 0, t) - of(G, t, t) / of(G, 0, t))
    assert mk.check(before.drift, of(first, t, t) / of(G, 0, t))
    assert mk.check(before.intensity, -of(second, 0, t) / of(G, 0, t))
    assert mk.check(after.drift, of(first.diff(s), t + u, u) / of(second, 0, u))
    # Until the other name defaults, the martingale falls at its intensity.
    shocks = credit.TwoNames(mk.contagion({"A": 1, "B": 2}, {"A": {"B": 3}}, {"A+B": "c"}))
    value, drift, jump, intensity = shocks.doob_meyer("A", t)
    assert mk.check(value.diff(t), drift - intensity * jump)


def test_the_intensity_of_a_random_rate_under_a_copula():
    first, second = sp.Function("L"), sp.Function("K")
    found = credit.copula_intensity(F.gumbel(2), [first, second], 0, t)
    paths = {first(t): t**2, second(t): 3 * t}
    assert mk.check(found.subs(paths).doit(), "2*t*t**2/sqrt(t**4 + 9*t**2)")


@pytest.mark.parametrize("seed", range(6))
def test_the_compiled_close_out_spread_has_the_digits_of_the_exact_root(seed):
    rng = np.random.default_rng(seed)
    names = "buyer", "seller", "reference", "seller_after_reference", "joint"
    swap = credit.counterparty_cds(
        **dict(zip(names, (10 ** rng.uniform(-4, -0.4, 5)).round(5), strict=True)),
        rate=round(rng.uniform(-0.1, 0.1), 3),
        maturity=5,
        settlement=["maturity", "default"][seed % 2],
        premium_after_default=seed > 2,
    )
    assert swap.compile("numpy").fair_spread() == about(float(swap.fair_spread()), rel=1e-13)


def test_taylor_margins_of_three_firms():
    model = mk.contagion({"A": 1, "B": 2, "C": 1}, {"A": {"B": 5}, "B": {"C": 9}, "C": {"A": 7}})
    generator, levels = np.array(model.generator, float), (0.01, 0.3, 0.05)
    times = []
    for firm, level in zip("ABC", levels, strict=True):
        gone = [firm in state for state in model.states]
        terms = [np.linalg.matrix_power(generator, k)[0] @ gone / k for k in (2, 1)]
        times.append(min(x for x in np.roots([*terms, -level]) if x > 0))
    found = pickle.loads(pickle.dumps(model.taylor_approximation(2))).cdf(*levels)
    assert float(found) == about(float(model.cdf(*times)), rel=1e-13)


def test_a_number_of_names_in_symbols():
    model = mk.exchangeable("n", "b", "j", shock="c")
    values = {"n": 5, "b": 0.1, "j": 0.14, "c": 0.02, "t": 2}
    generator = np.diag([(5 - k) * (0.1 + 0.14 * k) for k in range(5)], 1)
    generator[:5, 5] += 0.02
    law = linalg.expm(2 * (generator - np.diag(generator.sum(axis=1))))[0]
    mass = model.count_probability("k", "t")
    for k in range(6):
        own = {x: sp.Rational(str((values | {"k": k})[x.name])) for x in mass.free_symbols}
        assert float(mass.subs(own).doit()) == about(law[k], rel=1e-12)
    assert at(model.kth_default(3).sf("t"), **values) == about(law[:3].sum(), rel=1e-12)
    assert float(model.subs(n=5, b=0.1, j=0.14, c=0.02).sf(*[2] * 5)) == about(law[0], rel=1e-12)
    swap = credit.nth_to_default(model, 1, rate="r", maturity="T", recovery=0, frequency=None)
    assert mk.check(swap.fair_spread(), "n*b + c")


def test_the_density_of_maxima_is_roncallis():
    law = risk.maxima(mk.joint(F.amh(0.5), [laws.exponential(1)] * 2), "n")
    n, C = law.parameters["n"], u * v / (1 - (1 - u) * (1 - v) / 2)
    printed = n * C ** (n - 1) * C.diff(u, v) + n * (n - 1) * C ** (n - 2) * C.diff(u) * C.diff(v)
    printed = printed.subs({u: 1 - sp.exp(-s), v: 1 - sp.exp(-t)}) * sp.exp(-s - t)
    assert mk.check(law.pdf(s, t), printed, ranges={"n": (1, 300), "s": (0.1, 9), "t": (0.1, 9)})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("F.joe()", "F.gumbel()"),
        ("F.bb7(2, 3)", "F.gumbel(2)"),
        ("F.clayton(2).survival()", "F.galambos(2)"),
        ("F.gaussian(0.9)", "F.independence()"),
        ("F.clayton(dim=3)", "F.independence(3)"),
        ("F.joe(2, dim=3)", "F.gumbel(2, dim=3)"),
    ],
)
def test_attractors_that_are_known_families(text, expected):
    found, known = built(text).attractor(), built(expected)
    levels = "uvw"[: known.dimension]
    ranges = dict.fromkeys(levels, (0.01, 0.99)) | dict.fromkeys(known._free, (1, 30))
    ranges = {str(name): x for name, x in ranges.items()}
    assert mk.check(found.cdf(*levels), known.cdf(*levels), ranges=ranges)


@pytest.mark.parametrize("text", ["F.student(0.5, 2)", "mk.two_firms(1, 2, 9, 6).copula()"])
def test_an_attractor_is_the_limit_of_the_maxima(text):
    C, n = built(text), 10**9
    near = C.cdf(*(sp.Float(x, 30) ** (sp.S.One / n) for x in (0.3, 0.6))) ** n
    assert C.attractor().compile("numpy").cdf(0.3, 0.6) == about(float(near), rel=1e-4)


def test_a_pickands_function_of_three_variables():
    C = F.extreme_value("(a**k + b**k + c**k)**(1/k)", ["a", "b", "c"], {"k": (1, 50)})
    found, expected = C.subs(k=3), F.gumbel(3, dim=3)
    for name, levels in (("cdf", (0.3, 1, 0.6)), ("pdf", (0.3, 0.5, 0.6))):
        values = (float(getattr(x, name)(*levels)) for x in (found, expected))
        assert next(values) == about(next(values), rel=1e-14)
    with pytest.raises(mk.ModelError, match="not a copula"):
        F.extreme_value("1 + a*b*c", ["a", "b", "c"])


@pytest.mark.parametrize("speed", [-2, -0.5, 0])
def test_the_ornstein_uhlenbeck_copula_at_any_speed(speed):
    """The process is Brownian motion on another clock."""
    clock = [integrate.quad(lambda x: np.exp(2 * speed * x), 0, end)[0] for end in (1, 3)]
    expected = F.gaussian(np.sqrt(clock[0] / clock[1])).compile("numpy").hfunc1(0.3, 0.35)
    assert float(F.ornstein_uhlenbeck(speed, 1, 3).hfunc1(0.3, 0.35)) == about(expected, rel=1e-12)
    fast = F.ornstein_uhlenbeck(sp.Symbol("a", real=True)).compile("numpy")
    assert fast.hfunc1(0.3, 0.35, a=speed, s=1, t=3) == about(expected, rel=1e-12)


def test_vitales_shuffle():
    # For independence it is the shuffle of Kimeldorf and Sampson.
    assert F.independence().as_shuffle(4).uniform_distance(F.independence()) == about(7 / 64, 1e-9)
    near = F.frank(-3).as_shuffle(5)
    for x, y in np.ndindex(6, 6):
        product = np.expm1(0.6 * x) * np.expm1(0.6 * y) / np.expm1(3)
        found = near.cdf(sp.Rational(x, 5), sp.Rational(y, 5))
        assert float(found) == about(np.log1p(product) / 3, abs=1e-15)
    assert near.chatterjee_xi() == 1


def test_quasi_copulas():
    _, upper = risk.copula_bounds({("1/3", "1/3"): 0, ("2/3", "2/3"): "1/3"})
    assert risk.is_quasi_copula(upper)
    assert risk.is_quasi_copula("x*y", "xy").kind == "proved"
    assert not risk.is_quasi_copula("u*v*(1 + 2*(1 - u)*(1 - v))")
    # This lies between the bounds, but rises too fast.
    assert not risk.is_quasi_copula("u*v + (min(u, v) - u*v)*min(max(50*(u - 1/2), 0), 1)")


def test_the_upper_frechet_bound_of_many():
    C = F.upper_frechet(4)
    require(C.compile("c").verify())
    assert C.cdf(0.3, 0.25, 0.5, 1) == about(0.25, rel=0)
    law = mk.joint(C, [laws.exponential(k) for k in (1, 2, 4, 4)])
    assert risk.value_at_risk(law, "99/100", [1] * 4).equals(2 * sp.log(100))


@pytest.mark.parametrize("nu", [None, 5])
def test_the_value_at_risk_of_a_thousand_assets(nu):
    """The margins all but match the copula, so that the sum is simulated, and its law known."""
    copula = F.student(0.3, nu, dim=1000) if nu else F.gaussian(0.3, dim=1000)
    law, weights = stats.t(nu) if nu else stats.norm(), np.linspace(-0.5, 1, 1000)
    margins = [laws.student(nu + 1e-9, 0, k) if nu else laws.normal(0, k) for k in range(1, 1001)]
    margins[0] = laws.student(nu or 1e6)
    found = risk.value_at_risk(
        mk.joint(copula, margins), 0.95, weights / range(1, 1001), size=2**13
    )
    expected = law.ppf(0.95) * np.sqrt(0.7 * weights @ weights + 0.3 * weights.sum() ** 2)
    assert 0 < found.standard_error < 0.02 * expected
    assert float(found) == about(expected, abs=4 * found.standard_error)
    with pytest.raises(mk.LimitError, match="only to simulate"):
        copula.compile()
