"""Every contract prices on every model for which it makes sense."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate
from support import about, t

import markopula as mk

credit = mk.credit
TERMS = {"rate": 0.04, "maturity": 5, "recovery": 0.4}
# From each date: the rates of A and B, and each one's after the other's default.
PERIODS = {0: (0.05, 0.08, 0.2, 0.3), 1.6: (0.15, 0.1, 0.6, 0.4), 3: (0.02, 0.03, 0.1, 0.5)}


def stepped(count):
    return mk.piecewise({x: mk.two_firms(*PERIODS[x]) for x in list(PERIODS)[:count]})


def simulated(count, size=400_000):
    """Default times by thinning a Poisson stream of rate 1, which exceeds every total rate."""
    rng, dates = np.random.default_rng(0), list(PERIODS)[:count]
    table, times, now = np.array(list(PERIODS.values())), np.full((size, 2), np.inf), np.zeros(size)
    while (now < 5).any():
        now += rng.exponential(size=size)
        rates, alive = table[np.searchsorted(dates, now) - 1], np.isinf(times)
        own = np.where(alive[:, ::-1], rates[:, :2], rates[:, 2:]) * alive
        draw = rng.random(size)
        times[:, 0] = np.where(draw < own[:, 0], now, times[:, 0])
        times[:, 1] = np.where(1 - draw < own[:, 1], now, times[:, 1])
    return times


@pytest.mark.parametrize("count", [2, 3])
def test_a_cds_and_a_first_to_default_agree_with_simulation(count):
    model, times, dates = stepped(count), simulated(count), np.arange(1, 21) / 4
    cases = [
        (credit.cds(model, "A", **TERMS), times[:, 0]),
        (credit.nth_to_default(model, 1, **TERMS), times.min(axis=1)),
        (credit.nth_to_default(model, 2, **TERMS), times.max(axis=1)),
    ]
    for swap, default in cases:
        discount, default = (
            np.where(default <= 5, np.exp(-0.04 * default), 0),
            np.minimum(default, 6),
        )
        coupons = (default[:, None] > dates) @ np.exp(-0.04 * dates) / 4
        legs = 0.6 * discount, coupons + default % 0.25 * discount
        for price, paid in zip((swap.protection_leg(), swap.premium_leg()), legs, strict=True):
            assert abs(float(price) - paid.mean()) < 4 * paid.std() / len(paid) ** 0.5


def test_a_piecewise_price_is_a_formula():
    model = mk.piecewise({0: mk.contagion({"A": "a"}), "d": mk.contagion({"A": "b"})})
    bond = credit.bond(model, rate=0, maturity="T")
    assert bond.subs(a=1, b=2, d=3, T=5).price() == sp.exp(-7)
    prices = bond.compile("numpy").price(a=0.1, b=0.2, d=3, T=[2, 5])
    np.testing.assert_allclose(prices, np.exp([-0.2, -0.7]), rtol=1e-13)


def test_the_same_law_has_the_same_price_in_every_form():
    rates = {0: mk.contagion({"A": 0.1, "B": 1}), 2: mk.contagion({"A": 0.5, "B": 1})}
    curve = credit.HazardCurve([2, 9], [0.1, 0.5])
    forms = [
        (curve, None),
        (mk.piecewise(rates), "A"),
        (mk.piecewise(rates).marginal("A"), None),
        (mk.common_shock({"A": sp.Piecewise((0.1, t < 2), (0.5, True)), "B": 1}, t), "A"),
        (credit.GaussianFactor([1, curve], 0.5), "2"),
        (credit.CopulaModel(mk.families.frank(3), [curve, 1]), "1"),
    ]
    for model, firm in forms:
        price = credit.bond(model, firm, rate=0.04, maturity=5).price()
        assert float(price) == about(np.exp(-0.2 - 0.2 - 1.5), rel=1e-12)
    spreads = [float(credit.cds(*form, **TERMS).fair_spread()) for form in forms]
    assert spreads == about([spreads[0]] * len(forms), rel=1e-12)


def test_contracts_on_shocks_whose_rates_rise():
    model = mk.common_shock({"A": t / 10, "B": 0.05, "A+B": t**2 / 100}, t)

    def alive(s):
        return np.exp(-0.04 * s - s**2 / 20 - 0.05 * s - s**3 / 300)

    annuity = integrate.quad(alive, 0, 5, epsrel=1e-13)[0]
    first = credit.nth_to_default(model, 1, **TERMS, frequency=None)
    assert float(first.premium_leg()) == about(annuity, rel=1e-11)
    flows = credit.cash_flows(model, rate=0.04, maturity=5, while_in={0: 1}, on_jumps={(0, 3): 1})
    together = integrate.quad(lambda s: alive(s) * s**2 / 100, 0, 5, epsrel=1e-13)[0]
    assert float(flows.price()) == about(annuity + together, rel=1e-12)


def test_a_single_name_needs_its_firm():
    with pytest.raises(mk.MarkopulaError, match="name one of the firms"):
        credit.cds(credit.GaussianFactor([0.01, 0.02], 0.3), **TERMS)


def test_a_swap_on_a_law_of_constant_hazards_is_a_formula():
    terms = {"rate": "r", "maturity": 3, "recovery": 0.4, "frequency": None}
    flat = credit.cds(mk.laws.exponential("h"), **terms)
    assert flat.fair_spread().simplify() == 3 * flat.parameters["h"] / 5
    for second, values in (("k", {"k": 0.05, "r": 0.02}), (0.05, {"r": 0.02})):
        swap = credit.cds(credit.HazardCurve([1, 5], [0.01, second]), **terms)
        early, late = -np.expm1(-0.03) / 0.03, -np.exp(-0.03) * np.expm1(-0.14) / 0.07
        spread = swap.fair_spread().subs({swap.parameters[k]: x for k, x in values.items()})
        assert float(spread) == about(0.6 * (0.01 * early + 0.05 * late) / (early + late))
    assert swap.compile("numpy").verify().passed
