"""Prices against published tables, QuantLib, and plain simulations of the cash flows."""

import pickle

import numpy as np
import pytest
import QuantLib as ql
import sympy as sp
from scipy.stats import norm
from support import a, about, agrees, b, s, t, x, y

import markopula as mk

credit, R = mk.credit, sp.Rational
PATHS = 200_000
TERMS = {"rate": 0.05, "maturity": 5, "recovery": 0.4}


@pytest.mark.parametrize(
    ("settlement", "buyer", "seller", "other", "with_close_out", "without"),
    [
        ("maturity", 0, 0, 0, 389.400, 389.400),
        ("maturity", 0.01, 0.01, 0.01, 379.334, 378.586),
        ("maturity", 0.01, 0.01, 0.02, 370.284, 369.486),
        ("maturity", 0.05, 0.01, 0.02, 369.878, 366.259),
        ("maturity", 0.01, 0.05, 0.05, 340.955, 340.040),
        ("maturity", 0.01, 0.05, 0.06, 332.790, 331.835),
        ("maturity", 0.1, 0.01, 0.01, 377.972, 371.886),
        ("default", 0, 0, 0, 444.700, 444.700),
        ("default", 0, 0.01, 0.02, 443.633, 443.633),
        ("default", 0.01, 0.01, 0.01, 443.979, 443.633),
        ("default", 0.02, 0.1, 0.1, 437.924, 437.332),
    ],
)
def test_the_recomputed_cds_table_of_the_thesis(
    settlement, buyer, seller, other, with_close_out, without
):
    terms = {"seller_after_reference" if settlement == "maturity" else "joint": other}
    terms |= {"buyer": buyer, "seller": seller, "reference": 0.05, "rate": 0.05, "maturity": 5}
    for close_out, expected in ((True, with_close_out), (False, without)):
        swap = credit.counterparty_cds(
            **terms, settlement=settlement, close_out=close_out, premium_after_default=True
        )
        assert 1e4 * float(swap.fair_spread().evalf(9)) == about(expected, abs=0.001)


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [
        (0, [603.7, 98.9, 12.3, 1.1]),
        (0.3, [441.1, 139.4, 53.3, 21.4]),
        (0.6, [293.8, 137.9, 79.7, 49.3]),
    ],
)
def test_the_recomputed_table_of_hull_and_white(correlation, expected):
    model = credit.GaussianFactor([0.01] * 10, correlation)
    spreads = [
        1e4 * float(credit.nth_to_default(model, n, **TERMS).fair_spread()) for n in (1, 2, 3, 4)
    ]
    assert spreads == about(expected, abs=0.2)


def test_the_bond_of_jarrow_and_yu():
    model, T = mk.two_firms("a", "b", "a", "y"), sp.Symbol("T", positive=True)
    before = credit.bond(model, "B", rate=0, maturity=T).price()
    assert (
        sp.simplify(before - (a * sp.exp(-y * T) + (b - y) * sp.exp(-(a + b) * T)) / (a + b - y))
        == 0
    )
    assert agrees(
        before.subs({a: R(2, 100), b: R(3, 100), y: R(8, 100), T: 5}), "0.85112127442858191", 16
    )
    assert credit.bond(model.starting_from("A"), "B", rate=0, maturity=T).price() == sp.exp(-y * T)


@pytest.mark.parametrize("rate", [0.05, 0, -0.02])
def test_a_cds_agrees_with_quantlib(rate):
    today, days = ql.Date(1, 1, 2020), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    hazard = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(0.02)), days)
    curves = (
        ql.DefaultProbabilityTermStructureHandle(hazard),
        0.4,
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)),
    )
    schedule = ql.Schedule([today + 90 * k for k in range(21)])
    peer = ql.CreditDefaultSwap(
        ql.Protection.Buyer,
        1,
        0.01,
        schedule,
        ql.Unadjusted,
        days,
        True,
        True,
        today,
        ql.FaceValueClaim(),
        days,
        False,
    )
    peer.setPricingEngine(ql.MidPointCdsEngine(*curves))
    # That engine puts each default in the middle of its period, which is good to about 1e-4.
    for model in (0.02, credit.HazardCurve([1], [0.02])):
        swap = credit.cds(model, **TERMS | {"rate": rate})
        assert float(swap.fair_spread()) == about(peer.fairSpread(), rel=3e-5)
        assert float(swap.protection_leg()) == about(peer.defaultLegNPV(), rel=3e-5)


def assert_mean(price, draws):
    assert float(price) == about(draws.mean(), abs=4 * draws.std() / np.sqrt(len(draws)))


def contagious_times(rng, names, base, jump):
    """Sorted default times of like names, each default adding `jump` to the survivors' rates."""
    k = np.arange(names)
    return np.cumsum(
        rng.exponential(size=(PATHS, names)) / ((names - k) * (base + k * jump)), axis=1
    )


def gaussian_times(rng, hazards, rho):
    normals = np.sqrt(rho) * rng.normal(size=(PATHS, 1)) + np.sqrt(1 - rho) * rng.normal(
        size=(PATHS, len(hazards))
    )
    return np.sort(-norm.logsf(normals) / hazards, axis=1)


def clayton_weibull_times(rng, theta):
    levels = (1 + rng.exponential(size=(PATHS, 3)) / rng.gamma(1 / theta, size=(PATHS, 1))) ** (
        -1 / theta
    )
    return np.sort((-np.log1p(-levels)) ** (1 / np.array([0.7, 1, 2])) / 0.1, axis=1)


def assert_legs(swap, times, write_downs, losses, rate):
    """The k-th default writes the notional down by `write_downs[k]`, and costs `losses[k]`."""
    dates = np.arange(1, 21) / 4
    paid = np.where(times <= 5, np.exp(-rate * np.minimum(times, 5)), 0)
    coupons = np.r_[0, np.cumsum(np.exp(-rate * dates) / 4)]
    premium = (coupons[np.searchsorted(dates, times)] + paid * (times % 0.25)) @ write_downs
    assert_mean(swap.protection_leg(), paid @ losses)
    assert_mean(swap.premium_leg(), premium + (1 - sum(write_downs)) * coupons[-1])


@pytest.mark.parametrize(
    ("model", "simulate", "rate"),
    [
        (
            lambda: mk.exchangeable(4, 0.04, 0.05),
            lambda rng: contagious_times(rng, 4, 0.04, 0.05),
            -0.16,
        ),
        (
            lambda: mk.exchangeable(40, 0.01, 0.004),
            lambda rng: contagious_times(rng, 40, 0.01, 0.004),
            0.05,
        ),
        (
            lambda: credit.GaussianFactor([0.01, 0.03, 0.08], 0.4),
            lambda rng: gaussian_times(rng, [0.01, 0.03, 0.08], 0.4),
            0,
        ),
        (
            lambda: (mk.families.clayton(2, dim=3), [credit.Weibull(0.1, k) for k in (0.7, 1, 2)]),
            lambda rng: clayton_weibull_times(rng, 2),
            0.05,
        ),
    ],
    ids=["exact chain", "large chain", "gaussian", "copula"],
)
def test_baskets_and_tranches_agree_with_simulation(model, simulate, rate):
    model, times, terms = model(), simulate(np.random.default_rng(0)), TERMS | {"rate": rate}
    names = times.shape[1]
    for n in (1, 2):
        assert_legs(
            credit.nth_to_default(model, n, **terms),
            times,
            np.eye(names)[n - 1],
            0.6 * np.eye(names)[n - 1],
            rate,
        )
    tranche = credit.tranche(model, 0.03, 0.25, **terms)
    steps = np.diff(np.clip(0.6 * np.arange(names + 1) / names, 0.03, 0.25)) / 0.22
    assert_legs(tranche, times, steps, steps, rate)
    assert_mean(tranche.expected_loss(3), (times <= 3) @ steps)
    loss, probability = tranche.loss_distribution()[1]
    assert loss == R(3, 5 * names)
    assert_mean(probability, (times <= 5).sum(axis=1) == 1)


def test_bond_cds_and_cash_flows_agree_with_simulation():
    first, own, later = (
        np.random.default_rng(1).exponential(1 / np.array([0.1, 0.05, 0.3]), (PATHS, 3)).T
    )
    default, model = np.where(own < first, own, first + later), mk.two_firms(0.1, 0.05, 0.1, 0.3)
    for when, date in (("default", default), ("maturity", 5)):
        bond = credit.bond(model, "B", **TERMS, recovery_at=when)
        assert_mean(bond.price(), np.where(default > 5, np.exp(-0.25), 0.4 * np.exp(-0.05 * date)))
    assert_legs(credit.cds(model, "B", **TERMS), default[:, None], [1], [0.6], 0.05)
    flows = credit.cash_flows(
        model,
        rate=0,
        maturity=5,
        while_in={"A": 2},
        on_jumps={("none", "B"): 3},
        at_maturity={0: 1},
    )
    drawn = (
        2 * np.clip(np.minimum(default, 5) - first, 0, None)
        + 3 * (own < np.minimum(first, 5))
        + (np.minimum(own, first) > 5)
    )
    assert_mean(flows.price(), drawn)


def test_the_counterparty_cds_agrees_with_simulation():
    buyer, seller, reference, later = (
        np.random.default_rng(2).exponential(1 / np.array([0.1, 0.2, 0.15, 0.3]), (PATHS, 4)).T
    )
    end = np.minimum.reduce([buyer, seller, reference, np.full(PATHS, 5.0)])
    swap = credit.counterparty_cds(
        buyer=0.1, seller=0.2, reference=0.15, seller_after_reference=0.3, rate=0.05, maturity=5
    )
    assert_mean(
        swap.protection_leg(), ((end == reference) & (reference + later > 5)) * np.exp(-0.25)
    )
    assert_mean(swap.premium_leg(), -np.expm1(-0.05 * end) / 0.05)
    left = 5 - end
    value = (
        np.exp(-0.05 * left) * (np.exp(-0.3 * left) - np.exp(-0.45 * left))
        + 0.08 * np.expm1(-0.5 * left) / 0.5
    )
    assert_mean(
        swap.buyer_option(0.08), (end == buyer) * np.exp(-0.05 * end) * np.maximum(value, 0)
    )
    assert_mean(
        swap.seller_option(0.08), (end == seller) * np.exp(-0.05 * end) * np.maximum(-value, 0)
    )
    assert swap.fair_spread(2) != swap.fair_spread()
    assert abs(swap.value(swap.fair_spread(2).evalf(10), 2).evalf(3)) < 1e-9


def test_cycles_and_the_numeric_valuation_agree_with_the_exact_one():
    model = mk.Chain(
        sp.Matrix([[-5, 2, 2, 1], [1, -3, 1, 1], [2, 0, -6, 4], [0, 0, 0, 0]]) / 10, {"A": [3]}
    )
    exact = credit.cds(model, rate=0.05, maturity=1.1, recovery=0.4).fair_spread()
    numeric = credit.nth_to_default(
        credit.GaussianFactor([model.marginal()], 0), 1, rate=0.05, maturity=1.1, recovery=0.4
    )
    assert float(numeric.fair_spread()) == about(float(exact), rel=1e-13)


def test_bootstrapped_hazards_give_back_the_quotes():
    quotes = {1: 0.006, 3: 0.009, 5.5: 0.012}
    curve = credit.bootstrap(quotes, rate=0.03, recovery=0.4)
    for maturity, spread in quotes.items():
        assert float(
            credit.cds(curve, rate=0.03, maturity=maturity, recovery=0.4).fair_spread()
        ) == about(spread, rel=1e-12)


@pytest.mark.parametrize("backend", ["numba", "c"])
def test_a_price_prints_differentiates_compiles_and_is_verified(backend):
    swap = credit.cds(
        mk.two_firms("a", 0.02, "x", 0.03), "A", rate="r", maturity=5, recovery=0.4, frequency=None
    )
    fast = pickle.loads(pickle.dumps(swap.compile(backend)))
    assert fast.verify().passed
    assert r"\text{fair spread} &=" in swap.latex()
    # The second point has two exit rates equal, and the third a rate that the interest cancels.
    points = {"a": [0.01, 0.01, 0.01], "x": [0.1, 0.03, 0.125], "r": [0.05, 0, -0.125]}
    exact = [
        float(swap.subs(dict(zip(points, row, strict=True))).fair_spread())
        for row in zip(*points.values(), strict=True)
    ]
    np.testing.assert_allclose(fast.fair_spread(**points), exact, rtol=1e-13)
    slope = swap.subs(x=0.1, r=0.05).fair_spread().diff(a).subs(a, R(1, 100))
    assert float(slope) == about(
        np.diff(fast.fair_spread(a=[0.00999, 0.01001], x=0.1, r=0.05))[0] / 2e-5, rel=1e-6
    )


def test_the_two_name_calculus_gives_back_a_chains_rates():
    model, T = mk.two_firms("a", "b", "x", "y"), sp.Symbol("T", positive=True)
    for names in (credit.TwoNames(model), credit.TwoNames(model.sf(t, s))):
        assert [names.intensity(k, t) for k in (0, 1)] == [a, b]
        assert [names.intensity(k, t, other_at=s) for k in (0, 1)] == [x, y]
        assert names.jump(1, t) == y - b
        assert sp.simplify(names.survival(0, t, T, other_at=s) - sp.exp(-x * (T - t))) == 0
    at = {a: 1, b: 2, x: 5, y: 7}
    assert agrees(
        names.survival(0, 1, 3).subs(at), model.marginal("A").sf(2).subs(at).evalf(40), 30
    )
    swap = credit.cds(model.subs(at), "A", rate=0.05, maturity=2, recovery=0)
    assert agrees(names.claim(0, 1, 3, rate=0.05).subs(at), swap.protection_leg().evalf(40), 25)


def test_copula_intensities_are_those_of_the_joint_law():
    names = credit.TwoNames("(exp(2*t/10) + exp(2*s/5) - 1)**(-1/2)")
    given = mk.families.clayton(2), [0.1, 0.2], 0, 3
    assert agrees(credit.copula_intensity(*given), names.intensity(0, 3).evalf(40), 30)
    # Schoenbucher and Schubert: under Clayton, a default multiplies the intensity by 1 + theta.
    assert agrees(
        credit.copula_intensity(*given, defaulted={1: 3}), 3 * names.intensity(0, 3).evalf(40), 30
    )
    assert agrees(names.claim(0, 0, 3), 1 - sp.exp(-R(3, 10)).evalf(40), 20)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda m: credit.tranche(m, 0.07, 0.03, **TERMS), "attachment must lie below"),
        (lambda m: credit.tranche(m, 3, 7, **TERMS), r"attachment must lie in \[0, 1\]"),
        (lambda m: credit.nth_to_default(m, 4, **TERMS), "from 1 to 3, the number of names"),
        (
            lambda m: credit.nth_to_default(m, 1, **TERMS | {"recovery": 40}),
            r"recovery must lie in \[0, 1\]",
        ),
        (lambda m: credit.nth_to_default(m, 1, **TERMS | {"maturity": 0}), "maturity must lie in"),
        (lambda m: credit.nth_to_default(m, 1, **TERMS, frequency=0), "frequency must be"),
        (
            lambda m: credit.bootstrap({1: 0.05, 2: 0.001}, rate=0, recovery=0.4),
            "maturity 2 implies a negative hazard",
        ),
        (lambda m: credit.GaussianFactor([0.01], 1.5), "correlation"),
        (lambda m: credit.GaussianFactor([-0.01], 0.5), "must not be negative"),
        (
            lambda m: credit.counterparty_cds(reference=1, rate=0, maturity=1, settlement="now"),
            "settlement",
        ),
    ],
)
def test_bad_terms(build, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        build(mk.exchangeable(3, 0.01))
