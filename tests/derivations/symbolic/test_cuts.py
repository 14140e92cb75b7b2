"""Integrals are cut where their integrands change case: exactly, in code, and in derivatives."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, optimize, stats
from support import BACKENDS, about, t

import markopula as mk
from markopula import credit, options
from markopula import families as F
from markopula.derivations.symbolic.exact.quadrature import Quadrature

R = sp.Rational
BASE, WEEK = R(1, 100), R(1, 52)
date = sp.Symbol("d", positive=True)


def shock(rate):
    return mk.common_shock({"A": rate, "B": 0.01}, t)


def raised(by, condition):
    return BASE + sp.Piecewise((by, condition), (0, True))


@pytest.mark.parametrize(
    ("rate", "end", "area"),
    [
        (raised(R(1, 2), (t > 7) & (t < 8)), 20, R(7, 10)),
        (BASE + (sp.Heaviside(t - 7) - sp.Heaviside(t - 8)) / 2, 20, R(7, 10)),
        (raised(2, (t > 3) & (t < 3 + WEEK)), 5, R(1, 20) + R(1, 26)),
        (raised(R(4, 100), t >= 2), 5, R(17, 100)),
    ],
)
def test_a_rate_that_steps_has_a_closed_integral(rate, end, area):
    law = shock(rate).marginal("A")
    assert law.sf(end) == sp.exp(-area)
    assert law.compile("numpy").sf(end) == about(np.exp(-float(area)), 1e-13)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (raised(2, (t - 3) ** 2 < R(1, 10**4)), 0.04),
        (raised(2, abs(t - 3) < WEEK), 4 / 52),
        (BASE + sp.Max(0, 1 - 1000 * abs(t - 3)), 0.001),
        (BASE + 10 * sp.exp(-((100 * t - 300) ** 2)), 0.1 * np.sqrt(np.pi)),
    ],
)
def test_a_narrow_window_is_not_missed(rate, area):
    law, expected = shock(rate).marginal("A"), np.exp(-0.2 - area)
    assert float(law.sf(20)) == about(expected, 1e-14)
    assert law.compile("numpy").sf(20) == about(expected, 1e-13)


@pytest.mark.parametrize(
    ("condition", "share"),
    [
        (sp.frac(t) > 1 - WEEK, 1 / 52),
        (sp.cos(2 * sp.pi * t) > R(999, 1000), np.arccos(0.999) / np.pi),
    ],
)
def test_a_window_that_comes_every_year(condition, share):
    law = shock(raised(R(1, 2), condition)).marginal("A")
    assert float(law.sf(30)) == about(np.exp(-0.3 - 15 * share), 1e-14)
    assert law.sf(sp.oo) == 0


@pytest.mark.slow
def test_such_a_window_in_code():
    fast = shock(raised(R(1, 2), sp.frac(t) > 1 - WEEK)).marginal("A").compile("numpy")
    assert fast.sf(4.5) == about(np.exp(-0.045 - 2 / 52), 1e-13)


def test_a_window_at_a_free_date():
    model = pickle.loads(pickle.dumps(shock(raised(2, (t > date) & (t < date + WEEK)))))
    law = model.marginal("A")
    assert law.compile("numpy").sf([5, 500], d=3) == about(np.exp([-0.05, -5] - np.array(1 / 26)))
    # Inside the window, a later date takes twice as much from the hazard so far.
    assert float(sp.log(law.sf(R(301, 100))).diff(date).subs(date, 3)) == about(2, 1e-14)


def test_cash_flows_see_a_window():
    model = shock(raised(R(1, 2), (t > 7) & (t < 8)))
    flows = credit.cash_flows(model, rate=0, maturity=20, while_in={"none": 1})

    def alive(s):
        return np.exp(-0.02 * s - np.clip(s - 7, 0, 1) / 2)

    assert float(flows.price()) == about(integrate.quad(alive, 0, 20, points=[7, 8])[0], 1e-13)


def test_the_integral_of_a_wave_closes_on_request_and_runs_for_ever():
    law = shock(1 + sp.sin(t)).marginal("A")
    assert law.sf(2).doit() == sp.exp(sp.cos(2) - 3)
    assert law.sf(sp.oo) == 0
    assert shock(1 + sp.sin(t)).sf(sp.oo, 1) == 0


def test_the_derivative_counts_a_jump_that_moves():
    """Nelsen's seventh family has xi = 1 - theta."""
    copula = F.nelsen(7)
    theta = copula.parameters["theta"]
    slope = copula.chatterjee_xi().diff(theta).subs(theta, R(2, 5))
    assert float(sp.N(slope, 6)) == about(-1, 1e-5)


def test_higher_derivatives_at_a_jump_that_has_no_formula():
    """The jump is at W(d), so the integral of x up to there is W(d)**2 / 2."""
    area = Quadrature(sp.Lambda(t, sp.Piecewise((t, t * sp.exp(t) < date), (0, True))), 0, 5)
    for order in (1, 2):
        found, expected = (
            x.diff(date, order).subs(date, 2) for x in (area, sp.LambertW(date) ** 2 / 2)
        )
        assert float(found) == about(float(expected), 1e-14)
    with pytest.raises(mk.MarkopulaError, match="does not compile"):
        mk.compile(area.diff(date), [date], "numpy")


def put_by_quad(strike):
    """The integral of C(F1(2 x), F2(2 (K - x))), between the two points at which it leaves 0."""
    first, second = (
        stats.lognorm(sigma, scale=price * np.exp(0.03 - sigma**2 / 2))
        for price, sigma in ((100, 0.2), (105, 0.3))
    )

    def gap(x):
        return first.cdf(2 * x) ** 0.9 + second.cdf(2 * (strike - x)) ** 0.9 - 1

    grid = np.linspace(20, 80, 601)
    top = grid[gap(grid).argmax()]
    ends = (optimize.brentq(gap, top + side, top, xtol=1e-14) for side in (-8, 8))
    return (
        np.exp(-0.03)
        * integrate.quad(lambda x: gap(x) ** (1 / 0.9), *ends, epsabs=0, epsrel=1e-10)[0]
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_compiled_put_finds_the_little_mass_beside_a_region_of_none(backend):
    market = {"rate": 0.03, "maturity": 1}
    assets = [options.black_scholes(*x, **market) for x in ((100, 0.2), (105, 0.3))]
    put = options.basket(mk.joint(F.clayton(-0.9), assets), "K", [0.5, 0.5], put=True, **market)
    expected = [0, put_by_quad(97.68), put_by_quad(97.7)]
    assert put.compile(backend).price(K=[97.5, 97.68, 97.7]) == about(expected, 1e-8)


def test_the_derivative_through_a_floor():
    """The integral of floor(d t) up to 3 is `9 - 6/d` for d between 1 and 4/3."""
    area = -sp.log(shock(sp.floor(date * t)).marginal("A").sf(3))
    assert float(area.diff(date).subs(date, R(13, 10))) == about(6 / 1.3**2, 1e-14)


def test_a_floor_in_code_at_a_whole_time():
    assert shock(sp.floor(t) / 20).marginal("A").compile("numpy").sf(2) == about(
        np.exp(-0.05), 1e-13
    )


def test_a_rate_in_symbols_gives_no_number_where_they_make_it_negative():
    level, fall = sp.symbols("a b", positive=True)
    survival = shock(level - fall * t).marginal("A").sf(5)
    assert survival.subs({level: 1, fall: 1}) is sp.nan
    assert survival.subs({level: 1, fall: R(1, 5)}) == sp.exp(-R(5, 2))


def test_a_rate_that_turns_negative_gives_no_number_from_then_on():
    for model in (shock(R(1, 20) - t / 100), shock(date - t / 100).subs(d="1/20")):
        assert model.marginal("A").sf(2) == sp.exp(-R(2, 25))
        with pytest.raises(mk.MarkopulaError):
            model.marginal("A").sf(12.0)


def smooth_window(rate, *edges):
    in_floats = sp.lambdify(t, rate, "mpmath")
    return rate, lambda: mp.quad(in_floats, mp.linspace(*edges, 41))


SMOOTH = {
    "a square": smooth_window(300 * sp.exp(-((300 * (t**2 - 7)) ** 2)), 2.64, 2.65),
    "a logarithm": smooth_window(1000 * sp.exp(-((10**4 * sp.log(t / 3)) ** 2)) / t, 2.99, 3.01),
    "a fourth power": smooth_window(100 * sp.exp(-((1000 * t - 2700) ** 4)), 2.69, 2.71),
    "two steps": (100 * (sp.tanh(10**5 * (t - 2)) - sp.tanh(10**5 * t - 200100)), lambda: 0.2),
    "a condition that barely holds": (
        sp.Piecewise((1000, t * sp.exp(1 - t) > 1 - R(1, 10**9)), (0, True)),
        lambda: (
            1000 * mp.fsum(k * mp.lambertw((mp.mpf(10) ** -9 - 1) / mp.e, b) for k, b in BRANCHES)
        ),
    ),
    "each year": (
        20 * sp.exp(10**5 * (sp.cos(2 * sp.pi * (t - R(3, 10))) - 1)),
        lambda: 100 * mp.besseli(0, 10**5) * mp.exp(-(10**5)),
    ),
}
BRANCHES = (1, 0), (-1, -1)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x == "each year")) for x in SMOOTH]
)
def test_a_smooth_window_is_not_missed(name):
    rate, area = SMOOTH[name]
    with mp.workdps(30):
        expected = float(mp.exp(-mp.mpf(5) / 100 - mp.re(area())))
    law = shock(BASE + rate).marginal("A")
    assert float(law.sf(5)) == about(expected, 1e-14)
    assert law.compile("numpy").sf(5.0) == about(expected, 1e-13)


def test_many_periods_give_a_value_or_a_refusal():
    model = mk.two_firms(0.01, 0.02, 0.03, 0.04)
    assert float(mk.piecewise(dict.fromkeys(range(20), model)).sf(19, 15)) == about(
        float(model.sf(19, 15))
    )
    with pytest.raises(mk.MarkopulaError, match="400 periods"):
        mk.piecewise(dict.fromkeys(range(5000), model))
