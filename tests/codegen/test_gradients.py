"""Gradients in the free parameters, against published figures and differences in mpmath."""

import ctypes
import pickle
import subprocess
from functools import cache

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support import BACKENDS, about, failed

import markopula as mk

F = mk.families
# In a, b, x and y, at (0.3, 0.7). The exit rates meet in the second set.
PUBLISHED = {
    (1, 2, 5, 4): {
        "logpdf": [
            0.48273902413869,
            -0.0165001042309863,
            -0.0847820989210859,
            -0.00645708026782201,
        ],
        "cdf": [-0.0207623785070755, -0.0134738274607396, 0.00209032700370283, 0.00931459960251017],
    },
    (1, 2, 3, 3): {
        "logpdf": [0.454077209157919, -0.0917294142497423, -0.14090507423571, 0.0506989473495653],
        "cdf": [-0.0249608099388741, -0.0171626436147464, 0.00504671799575896, 0.0147153143936966],
    },
}
CYCLIC = [["-a-b", "a", "b", 0], ["c", "-c-1", 0, 1], [1, 1, -3, 1], [0, 0, 0, 0]]


@cache
def chain(backend):
    copula = mk.two_firms("a", "b", "x", "y").copula()
    return copula.compile(backend, only=["cdf", "logpdf"], gradients=True)


@cache
def gumbel(backend):
    return F.gumbel().compile(backend, only=["cdf", "logpdf", "kendall_tau"], gradients=True)


def differences(function, digits=250, **at):
    """The central difference in each keyword, with so many digits that it is exact in doubles."""
    with mp.workdps(digits):
        at, step = {key: mp.mpf(x) for key, x in at.items()}, mp.mpf(10) ** -30
        sides = {
            key: [function(**at | {key: x + k * step}) for k in (1, -1)] for key, x in at.items()
        }
        return {key: (up - down) / (2 * step) for key, (up, down) in sides.items()}


def meets_the_contract(found, true, at):
    sizes = {key: abs(at[key]) or 1 for key in true}
    largest = max(abs(true[key]) * sizes[key] for key in true)
    return all(abs(found[key] - true[key]) * sizes[key] <= 1e-11 * largest for key in true)


def gumbel_cdf(u, v, theta):
    return mp.exp(-(((-mp.log(u)) ** theta + (-mp.log(v)) ** theta) ** (1 / theta)))


def gumbel_logpdf(u, v, theta):
    x, y = -mp.log(u), -mp.log(v)
    z = (x**theta + y**theta) ** (1 / theta)
    return mp.log(
        mp.exp(-z) / u / v * (x * y) ** (theta - 1) * z ** (1 - 2 * theta) * (z + theta - 1)
    )


def cyclic_matrix(t, a, b, c):
    rows = [[-a - b, a, b, 0], [c, -c - 1, 0, 1], [1, 1, -3, 1], [0, 0, 0, 0]]
    return mp.expm(mp.matrix(rows) * t)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rates", PUBLISHED)
def test_the_published_gradients_of_a_chain(backend, rates):
    for name, true in PUBLISHED[rates].items():
        found = getattr(chain(backend), f"{name}_gradient")(
            0.3, 0.7, **dict(zip("abxy", rates, strict=True))
        )
        assert list(found) == list("abxy")
        assert list(found.values()) == about(true, rel=1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_gumbels_gradients_keep_their_digits_in_the_tails_and_where_they_pass_zero(backend):
    rng = np.random.default_rng(0)
    levels = np.r_[rng.random(12), 10 ** -rng.uniform(3, 100, 8), 1 - 10 ** -rng.uniform(3, 15, 8)]
    u, v, theta = rng.permutation(levels), levels, 1 + 10 ** rng.uniform(-3, 0.7, len(levels))
    with mp.workdps(80):
        root = mp.findroot(
            lambda x: differences(lambda theta: gumbel_logpdf(0.5, x, theta), theta=2)["theta"], 0.3
        )
    u[0], v[0], theta[0] = 0.5, float(root), 2
    for name, true in (("cdf", gumbel_cdf), ("logpdf", gumbel_logpdf)):
        found = getattr(gumbel(backend), f"{name}_gradient")(u, v, theta=theta)["theta"]
        for x, a, b, c in zip(found, u, v, theta, strict=True):
            slope = differences(lambda theta, f=true, p=(a, b): f(*map(mp.mpf, p), theta), theta=c)
            assert x == about(float(slope["theta"]), rel=1e-11)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_gradient_at_zero_over_zero_is_the_limit(backend):
    """Near independence, Frank's copula is FGM's with half the parameter."""
    fast = F.frank().compile(backend, only=["cdf", "logpdf", "kendall_tau"], gradients=True)
    assert fast.cdf_gradient(0.3, 0.6, theta=0)["theta"] == about(0.3 * 0.7 * 0.6 * 0.4 / 2)
    assert fast.logpdf_gradient(0.3, 0.6, theta=0)["theta"] == about(0.4 * -0.2 / 2)
    assert fast.kendall_tau_gradient(theta=0)["theta"] == about(1 / 9)


def test_a_case_at_the_end_of_a_range_does_not_hide_the_slope():
    fast = F.amh().compile("numpy", only=["kendall_tau_gradient"])
    assert fast.kendall_tau_gradient(theta=[0, 1])["theta"] == about([2 / 9, 2 / 3], rel=1e-11)


@pytest.mark.parametrize("backend", BACKENDS)
def test_edges_nan_and_bad_input(backend):
    fast = gumbel(backend)
    found = fast.cdf_gradient([0, 1, 0.3, np.nan], [0.3, 0.3, 1, 1], theta=2)["theta"]
    assert found == about([0, 0, 0, np.nan], nan_ok=True)
    assert np.isnan(fast.cdf_gradient(1, 0.5, theta=np.nan)["theta"])
    assert fast.cdf_gradient([], [], theta=2)["theta"].shape == (0,)
    with pytest.warns(mk.MarkopulaWarning, match="logpdf_gradient"):
        assert np.isnan(fast.logpdf_gradient(1, 0.5, theta=2)["theta"])
    with pytest.raises(mk.ArgumentError, match="u must lie"):
        fast.cdf_gradient([0.5, 1.5], 0.5, theta=2)
    with pytest.raises(mk.ArgumentError, match="theta must lie"):
        fast.cdf_gradient(0.5, 0.5, theta=0.5)


def test_a_gradient_takes_frames_broadcasts_and_pickles():
    fast = pickle.loads(pickle.dumps(gumbel("numpy")))
    frame = pd.DataFrame({"u": [0.2, 0.4], "v": [0.3, 0.9]}, index=["x", "y"])
    found = fast.cdf_gradient(frame, theta=2)["theta"]
    grid = fast.cdf_gradient(frame.u, frame.v, theta=[[2], [3], [4]])["theta"]
    assert list(found.index) == ["x", "y"]
    assert grid.shape == (3, 2)
    assert grid[0] == about(found.to_numpy())


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_laws_gradients(backend):
    fast, at = mk.credit.Weibull("h", "k").compile(backend, gradients=True), {"h": 0.03, "k": 1.7}
    true = {
        "sf": lambda h, k: mp.exp(-((5 * h) ** k)),
        "logpdf": lambda h, k: mp.log(k * h * (5 * h) ** (k - 1)) - (5 * h) ** k,
    }
    for name, function in true.items():
        assert meets_the_contract(
            getattr(fast, f"{name}_gradient")(5, **at), differences(function, **at), at
        )
    slopes = differences(lambda h, k: (-mp.log(1 - mp.mpf(0.9))) ** (1 / k) / h, **at)
    assert meets_the_contract(fast.ppf_gradient(0.9, **at), slopes, at)
    assert fast.cdf_gradient([-1, 0, np.inf], **at)["k"].tolist() == [0, 0, 0]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("t", [1e-6, 0.7, 40])
def test_a_cyclic_chains_transition_matrix_and_margin(backend, t):
    model, at = mk.Chain(CYCLIC, {"A": [3]}), {"a": 300.0, "b": 0.02, "c": 2.0}
    true = differences(lambda **rates: cyclic_matrix(t, **rates), 90, **at)
    found = model.compile(backend, only=["transition_gradient"]).transition_gradient([t], **at)
    for i, j in np.ndindex(3, 4):
        entry = {key: x[0, i, j] for key, x in found.items()}
        assert meets_the_contract(entry, {key: x[i, j] for key, x in true.items()}, at)
    law = model.marginal().compile(backend, only=["cdf"], gradients=True)
    assert meets_the_contract(
        law.cdf_gradient(t, **at), {key: x[0, 3] for key, x in true.items()}, at
    )


def test_an_implicit_quantile_where_rates_meet():
    """With a + b = x, the survival function is `exp(-x t) (1 + b t)`."""
    law = mk.two_firms("a", "b", "x", 1).marginal("A")
    fast, at = law.compile("numpy", only=["isf_gradient"]), {"a": 1, "b": 2, "x": 3}

    def quantile(a, b, x):
        matrix = mp.matrix([[-a - b, b], [0, -x]])
        return mp.findroot(lambda t: sum(mp.expm(matrix * t)[0, :]) - mp.mpf(0.2), 1)

    assert meets_the_contract(fast.isf_gradient(0.2, **at), differences(quantile, 70, **at), at)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rate", [0.03, -0.02])
def test_a_spreads_gradient(backend, rate):
    """At the second rate the formula is 0/0."""

    def spread(R, h, r):
        def leg(amount, start, end):
            return mp.quad(lambda t: amount(t) * h * mp.exp(-(h + r) * t), [start, end])

        dates = [mp.mpf(k) / 2 for k in range(4)]
        premiums = (
            mp.exp(-(h + r) * (x + 0.5)) / 2 + leg(lambda t, x=x: t - x, x, x + 0.5) for x in dates
        )
        return leg(lambda t: 1 - R, 0, 2) / sum(premiums)

    swap = mk.credit.cds("h", rate="r", maturity=2, recovery="R", frequency=2)
    at = {"R": 0.4, "h": 0.02, "r": rate}
    found = swap.compile(backend, gradients=True).fair_spread_gradient(**at)
    assert meets_the_contract(found, differences(spread, 60, **at), at)


def test_a_figure_without_code_has_its_gradient_on_demand():
    bond = mk.credit.bond(mk.Chain(CYCLIC, {"A": [3]}), rate=0, maturity=2)
    at = {"a": 1.0, "b": 0.5, "c": 2.0}
    true = differences(lambda **rates: 1 - cyclic_matrix(2, **rates)[0, 3], 90, **at)
    found = bond.compile("numpy", gradients=True).price_gradient(**at | {"a": [1.0, np.nan]})
    assert meets_the_contract({key: x[0] for key, x in found.items()}, true, at)
    assert np.isnan(found["b"][1])


def test_the_gradient_in_plain_c(tmp_path):
    for name, text in chain("c").files.items():
        (tmp_path / name).write_text(text)
    flags = "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"
    subprocess.run(["cc", *flags, "copula.c", "-o", "pair.so", "-lm"], cwd=tmp_path, check=True)
    out, given = np.zeros(4), map(ctypes.c_double, (0.3, 0.7, 1, 2, 3, 3))
    ctypes.CDLL(tmp_path / "pair.so").copula_cdf_gradient(*given, out.ctypes)
    assert out == about(PUBLISHED[1, 2, 3, 3]["cdf"], rel=1e-12)


def exchange(spot="S"):
    terms = {"rate": 0.03, "maturity": 1}
    assets = [mk.options.black_scholes(*x, **terms) for x in ((spot, 0.2), (105, 0.3))]
    return mk.options.spread(mk.joint(F.gaussian(0.5), assets), 0, **terms)


def test_the_delta_of_an_exchange_is_margrabes_and_a_delta_of_zero_is_caught():
    option, width = exchange(), mp.sqrt(0.2**2 + 0.3**2 - 0.2 * 0.3)
    fast = option.compile("numpy", gradients=True)
    delta = -mp.ncdf(mp.log(1.05) / width - width / 2)
    assert fast.price_gradient(S=100)["S"] == about(float(delta), rel=1e-11)
    flat = planted(fast.price_gradient, "S", lambda x, S: 0 * x)
    assert failed(option.verify({"price": fast.price, "price_gradient": flat})) == {
        "price_gradient"
    }


def test_the_quantile_of_a_chain_with_periods():
    periods = {0: mk.contagion({"A": "a"}), 2: mk.contagion({"A": "b"})}
    fast = mk.piecewise(periods).marginal("A").compile("numpy", only=["ppf_gradient"])
    early, late = -np.log1p(-np.array([0.1, 0.9]))
    found = fast.ppf_gradient([0.1, 0.9], a=0.1, b=0.3)
    assert found["a"] == about([-early / 0.1**2, -2 / 0.3], rel=1e-11)
    assert found["b"] == about([0, -(late - 0.2) / 0.3**2], rel=1e-11)


def test_a_cyclic_chains_gradient_gives_no_number_where_it_underflows():
    rates = [["-a", "a", 0], ["b", "-b-k", "k"], [0, 0, 0]]
    fast = mk.Chain(rates, defaults={"A": [2]}).marginal().compile("numpy", gradients=True)
    with pytest.warns(mk.MarkopulaWarning, match="cannot be computed"):
        found = fast.hazard_gradient([6e4, 6.4e4], a=0.1, b=0.3, k=0.05)["a"]
    # The hazard tends to the smaller root of x^2 - (a + b + k) x + a k.
    assert found == about([(1 - 0.35 / np.sqrt(0.1825)) / 2, np.nan], rel=1e-11, nan_ok=True)


def test_a_multiple_integral_has_no_gradient():
    fast = F.gaussian(dim=3).compile("numpy", only=["cdf_gradient"])
    with pytest.raises(mk.LimitError, match="multiple integral"):
        fast.cdf_gradient(0.3, 0.4, 0.5, rho=0.3)


def planted(function, key, change):
    def gradient(*points, **at):
        found = function(*points, **at)
        return found | {key: change(found[key], *points, **at)}

    return gradient


@pytest.mark.parametrize(
    ("subject", "name", "key", "change"),
    [
        (F.fgm, "cdf", "theta", lambda x, *_, **at: x * (1 + 1e-9)),
        (F.fgm, "kendall_tau", "theta", lambda x, theta: x + 1e-9 * (theta > 0.5)),
        (F.gumbel, "logpdf", "theta", lambda x, u, v, theta: np.where(u < 1e-8, x * 1.000001, x)),
        (F.gaussian, "cdf", "rho", lambda x, *_, **at: x * 1.001),
        (lambda: mk.credit.Weibull("h", "k"), "ppf", "k", lambda x, *_, **at: 0 * x),
        (
            lambda: mk.two_firms("a", 1, "x", 2),
            "transition",
            "x",
            lambda x, t, **at: x * (1 + 1e-8),
        ),
        (
            lambda: mk.credit.cds("h", rate="r", maturity=1, recovery=0),
            "premium_leg",
            "r",
            lambda x, **at: x * (1 - 1e-8),
        ),
    ],
)
def test_verification_finds_a_planted_fault_in_a_gradient(subject, name, key, change):
    own, gradient = subject(), f"{name}_gradient"
    fast = own.compile("numpy", only=[gradient])
    report = fast.verify()
    assert report.passed
    assert report.functions[gradient].points >= 10
    candidate = {name: getattr(fast, name), gradient: planted(getattr(fast, gradient), key, change)}
    assert failed(own.verify(candidate)) == {gradient}


def test_a_fit_of_two_firms_uses_no_differences(monkeypatch):
    from markopula.derivations.estimation import likelihood

    times = mk.two_firms(1, 2, 3, 3).sample(500, rng=0)
    first, later = times.min(axis=1), times.max(axis=1)
    is_b_first = times[:, 1] < times[:, 0]
    monkeypatch.setattr(likelihood, "_STEP", 0.0)
    fitted = mk.two_firms("a", "b", "x", "y").fit(times)
    rate = is_b_first.sum() / (later - first)[is_b_first].sum()
    assert fitted.parameters["x"] == about(rate, rel=1e-8)
    assert fitted.standard_errors["x"] == about(rate / np.sqrt(is_b_first.sum()), rel=1e-5)


def test_gradients_need_a_free_parameter():
    with pytest.raises(mk.ArgumentError, match="no gradient in a free parameter"):
        F.gumbel(sp.S(2)).compile(gradients=True)
