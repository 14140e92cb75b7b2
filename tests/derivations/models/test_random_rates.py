"""Factors, regimes, filters and hedges: their equations, their properties and their refusals."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from support import about, agrees, t

import markopula as mk

F, credit = mk.families, mk.credit
X = mk.cir(0.03, 0.5, 0.04, 0.2)
SWITCHING = [[-0.1, 0.1], [0.5, -0.5]]
TERMS = {"rate": 0.03, "maturity": 5, "recovery": 0.4}


def hidden(names=3):
    return mk.regimes(SWITCHING, [mk.exchangeable(names, x) for x in (0.01, 0.1)], [0.8, 0.2])


def first_to_default(model):
    return credit.nth_to_default(model, 1, **TERMS)


def test_the_closed_form_solves_the_riccati_equations():
    symbols = x, k, mean, sigma, rate, size, q, w, g, e = sp.symbols(
        "x k c sigma l m q w g e", positive=True
    )
    (exponent,) = mk.cir(x, k, mean, sigma, rate, size).transform(t, q, w).doit().args
    exponent = exponent.subs(sp.sqrt(k**2 + 2 * q * sigma**2), g)
    slope, constant = -exponent.diff(x), -exponent.subs(x, 0)
    equations = [
        slope.diff(t) - (q - k * slope - sigma**2 / 2 * slope**2),
        constant.diff(t) - (k * mean * slope + rate * size * slope / (1 + size * slope)),
        slope.subs(t, 0) - w,
        constant.subs(t, 0),
    ]
    for equation in equations:
        rational = equation.subs(q, (g**2 - k**2) / (2 * sigma**2)).subs(sp.exp(-g * t), e)
        assert sp.QQ.frac_field(*symbols).from_sympy(rational) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_transform_agrees_with_integration(seed):
    values = 10 ** np.random.default_rng(seed).uniform(-2, 0.3, 9)
    texts = [f"{x:.3g}" for x in values]
    with mp.workdps(25):
        start, speed, mean, sigma, rate, size, time, q, w = map(mp.mpf, texts)

        def slopes(_, y):
            jumps = rate * size * y[1] / (1 + size * y[1])
            return speed * mean * y[1] + jumps, q - speed * y[1] - (sigma * y[1]) ** 2 / 2

        constant, slope = mp.odefun(slopes, 0, [0, w])(time)
        expected = mp.exp(-constant - slope * start)
    assert agrees(mk.cir(*texts[:6]).transform(*texts[6:]), expected, 20)


def test_a_factor_that_stands_still_gives_the_plain_chain():
    still = mk.affine(mk.two_firms("X", "2*X", "3*X", "4*X"), {"X": mk.cir(0.1, 1, 0.1, 0)})
    assert agrees(still.cdf(2, 3), mk.two_firms(0.1, 0.2, 0.3, 0.4).cdf(2, 3).evalf(30), 25)


def test_filtering_in_two_steps_is_filtering_in_one():
    once = hidden().filter(3, {"1": 0.5, "3": 2.5}).regime_probabilities
    twice = hidden().filter(1, {"1": 0.5}).filter(2, {"3": 1.5}).regime_probabilities
    assert twice == about(once, rel=1e-13)
    model = mk.affine(mk.exchangeable(3, "X"), {"X": X})
    once = model.filter(3, {"1": 0.5, "3": 2.5}).factor_means["X"]
    assert agrees(
        model.filter(1, {"1": 0.5}).filter(2, {"3": 1.5}).factor_means["X"], once.n(30), 25
    )


def test_a_swap_is_hedged_by_itself():
    swap = credit.cds(hidden(), "2", **TERMS)
    found = credit.hedge(swap, 0.02, {"1": 0.01, "2": 0.02}, t=1, defaults={"3": 0.5})
    assert [float(x) for x in found.values()] == about([0, 1], abs=1e-12)


@pytest.mark.parametrize("accrual", [False, True])
def test_a_running_swap_owes_the_premium_since_its_last_date(accrual):
    now, dates = 1.2, np.arange(1.25, 5.1, 0.25)

    def on_default(time):
        return 0.6 - 0.05 * accrual * (time % 0.25)

    def worth(hazard):
        def decay(time):
            return np.exp((hazard + 0.03) * (now - time))

        paid = integrate.quad(lambda x: hazard * on_default(x) * decay(x), now, 5, points=dates)[0]
        return paid - 0.05 / 4 * decay(dates).sum()

    swap = credit.cds(mk.contagion({"A": 0.1, "B": 0.2}), "A", **TERMS, accrual=accrual)
    found = credit.jumps(swap, 0.05, t=now)
    assert float(found["A"]) == about(on_default(now) - worth(0.1), rel=1e-12)
    assert float(found["B"]) == about(0, abs=1e-15)


@pytest.mark.parametrize("hazard", [8, 10, 80])
def test_a_normal_quantile_in_an_exact_number_keeps_its_digits(hazard):
    found = credit.GaussianFactor([hazard, 0.01], 0).sf(5, 1)
    assert float(found) == about(np.exp(-5 * hazard - 0.01), rel=1e-13)


def test_the_means_of_laws_under_other_information():
    def mean(survival):
        return about(integrate.quad(survival, 0, np.inf, epsrel=1e-11)[0], rel=1e-9)

    moved = credit.dynamic_gaussian([0.03], 0, [0.2], 0.8).marginal()
    score = stats.norm(0.2, np.sqrt(0.8))
    assert float(moved.mean()) == mean(lambda x: score.sf(stats.norm.isf(np.exp(-0.03 * x))))
    # The default time is normal, with its mean more than 50 deviations after t.
    assert float(credit.NoisySignal(0.02, 1, 5, 150).mean()) == about(149.98 / 5 - 5)
    still = mk.cir(0.1, 1, 0.1, 0)
    assert float(credit.ExcitedName(still, X, 0).mean()) == about(10, rel=1e-13)


@pytest.mark.parametrize(
    ("settlement", "buyer", "seller", "other", "printed"),
    [
        ("maturity", 0.01, 0.01, {"seller_after_reference": 0.02}, 369.5),
        ("maturity", 0.05, 0.01, {"seller_after_reference": 0.01}, 375.6),
        ("maturity", 0.01, 0.1, {"seller_after_reference": 0.1}, 296.0),
        ("default", 0.01, 0.01, {"joint": 0.05}, 442.2),
        ("default", 0.02, 0.1, {"joint": 0.05}, 438.9),
        ("default", 0.03, 0.1, {"joint": 0.1}, 437.0),
    ],
)
def test_the_kraft_steffensen_spreads_of_the_thesis(settlement, buyer, seller, other, printed):
    terms = {"reference": 0.05, "rate": 0.05, "maturity": 5, "settlement": settlement}
    swap = credit.counterparty_cds(buyer=buyer, seller=seller, **other, **terms)
    assert 1e4 * float(swap.kraft_steffensen_spread()) == about(printed, abs=0.05)


@pytest.mark.parametrize(("buyer", "joint"), [(0.05, 0.05), (0.1, 0.01)])
def test_the_two_spreads_that_the_thesis_misprints(buyer, joint):
    """It has 439.2 and 439.9, though they must fall as the sum of the four rates rises."""
    terms = {"reference": 0.05, "rate": 0.05, "maturity": 5, "settlement": "default"}
    swap = credit.counterparty_cds(buyer=buyer, seller=0.01, joint=joint, **terms)
    total = buyer + 0.06 + joint
    before, always = (-np.expm1(-5 * x) / x for x in (0.05 + total, 0.05))
    expected = 0.05 * before / (before + 0.05 * (always - before) / total)
    assert float(swap.kraft_steffensen_spread()) == about(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("build", "figure"),
    [
        (lambda: mk.affine({"A": "X", "B": "X"}, {"X": X}).filter(1), lambda x: x.sf(1, 2)),
        (lambda: hidden().filter(1, {"1": 0.5}), lambda x: x.regime_probabilities[0]),
        (lambda: mk.hawkes(1, 1, 0.5, 0, 0.6), lambda x: x.count_probability(2, 1)),
        (lambda: credit.NoisySignal(0.02, 0.05, 2, 0.8), lambda x: x.sf(3)),
        (lambda: credit.loss_bond(hidden(), 0.2, **TERMS), lambda x: x.price()),
    ],
)
def test_a_pickle_keeps_the_figures(build, figure):
    expected = float(figure(subject := build()))
    assert float(figure(pickle.loads(pickle.dumps(subject)))) == expected


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mk.cir(0.03, 0.5, 0.04, -0.2), "sigma"),
        (lambda: mk.cir(0.03, 0.5, 0.04, 0.2, -1, 0.1), "jump_rate"),
        (lambda: mk.hawkes(1, 1, 0.5, excitation=-1), "excitation"),
        (lambda: mk.affine({"A": "-X"}, {"X": X}), "negative"),
        (lambda: mk.affine({"A": "X - 0.01"}, {"X": X}), "negative"),
        (lambda: mk.affine({"A": "X**2"}, {"X": X}), "affine"),
        (lambda: mk.affine({"A": "X*Y"}, {"X": X, "Y": X}), "affine"),
        (lambda: mk.affine({"A": "Y"}, {"X": X}), "in no rate"),
        (lambda: mk.affine(mk.two_firms("X", "X", 1, 1), {"X": X}), "contagion"),
        (lambda: mk.affine({"A": "X", "B": "X"}, {"X": X}, F.frank(2)), "polynomial"),
        (lambda: mk.regimes(SWITCHING, [mk.contagion({x: 1}) for x in "AB"]), "same firms"),
        (lambda: mk.regimes(SWITCHING, [mk.contagion({"A": 1})]), "a row for each"),
        (lambda: hidden().filter(1, {"1": 2}), "lies after t"),
        (lambda: hidden().filter(1, {"Z": 0.5}), "unknown firm"),
        (lambda: hidden().filter(1, {"1": 0.5, "2": 0.5}), "cannot produce"),
        (lambda: mk.affine({"A": "X", "B": 0}, {"X": X}).filter(1, {"B": 1}), "cannot produce"),
        (lambda: hidden().filter(1, signal={1: 0.3}), "drifts"),
        (lambda: hidden().filter(1, signal={2: 0.3}, drifts=[0, 1]), "from time 0 to t"),
        (lambda: credit.GaussianFactor([0.1, 0.2], loadings=[0.5, 1.5]), "loading"),
        (lambda: credit.StudentFactor([0.1, 0.2], 0.3, nu=1), "nu"),
        (lambda: credit.NoisyFirmValue(0.5, 0, 0.2, 1, report=0.3), "noise"),
        (lambda: credit.loss_bond(hidden(), -0.1, **TERMS), "level"),
        (lambda: credit.jumps(first_to_default(hidden())), "spread"),
        (
            lambda: credit.hedge(first_to_default(hidden()), 0, {"1": 0}, t=1, defaults={"1": 1}),
            "has defaulted",
        ),
    ],
)
def test_bad_input_gets_one_line(build, cause):
    with pytest.raises(mk.MarkopulaError, match=cause) as caught:
        build()
    assert "\n" not in str(caught.value)


def test_many_defaults_leave_an_exact_number_that_is_quick():
    """A factor that stands still learns nothing, but its formula is as long as any."""
    model = mk.affine(mk.exchangeable(9, "X"), {"X": mk.cir(0.1, 1, 0.1, "1e-20")})
    seen = model.filter(3, {str(k): k / 4 for k in range(1, 8)})
    assert agrees(seen.factor_means["X"], sp.Rational(1, 10), 30)
    assert str(seen.marginal("9").sf(10)).startswith("<exactly 0.36787944117144")


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_compiled_code_holds_where_exit_rates_meet(backend):
    """At j = 1 both exit rates are 2 X, so the law is `E (1 + I) exp(-2 I)` for the integral I."""
    q = sp.Symbol("q", positive=True)
    transform = X.transform(3, q)
    expected = float((transform - transform.diff(q)).subs(q, 2))
    law = mk.affine(mk.exchangeable(2, "X", "j*X"), {"X": X}).marginal("1").compile(backend)
    assert law.sf(3, j=[1, 1 + 1e-15]) == about([expected] * 2, rel=1e-13)
    assert law.isf(expected, j=1) == about(3, rel=1e-13)
    assert law.rvs(3, rng=0, j=1) == about(law.rvs(3, rng=0, j=1.0001), rel=1e-3)


def test_a_level_in_floats_counts_as_the_loss_that_it_rounds():
    bond = credit.loss_bond(mk.exchangeable(3, 0.05), 1 / 3, rate=0, maturity=5)
    assert float(bond.price()) == about(stats.binom.cdf(1, 3, -np.expm1(-0.25)), rel=1e-14)


def test_a_kth_default_that_may_never_come():
    model = credit.GaussianFactor([credit.HazardCurve([1, 3], [0.5, 0]), 0.02], 0.3)
    assert model.default_count(sp.oo) == [0, sp.exp(-sp.S.Half), 1 - sp.exp(-sp.S.Half)]
    assert model.kth_default(2).ppf(0.5) is sp.oo
