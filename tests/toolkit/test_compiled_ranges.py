"""What `mk.compile` takes beyond plain functions, and what compiled code refuses."""

import ctypes
import sys

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.special import stdtrit
from support import BACKENDS, about, python, t, u, v

import markopula as mk
from markopula.codegen.backends.c.building import load_library
from markopula.codegen.errors import ArgumentError, LimitError

F = mk.families
x, z = sp.Symbol("x", real=True), sp.Symbol("z")
j, k = sp.symbols("j k", integer=True)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_argument_outside_its_range_is_named(backend):
    f = mk.compile(mk.laws.exponential(1).cdf("x") * (-1) ** k, ["x", k], backend)
    assert f([0, 1, np.inf, np.nan], 3) == about([0, np.expm1(-1), -1, np.nan], nan_ok=True)
    for given in (-1.0, np.r_[np.ones(100), -1]):
        with pytest.raises(ArgumentError, match=r"x must lie in \[0, inf\], not -1"):
            f(given, 2.0)
    with pytest.raises(ArgumentError, match=r"k must be a whole number, not 2\.5"):
        f(1.0, 2.5)
    out = np.array([1.0, -1.0])
    with pytest.raises(ArgumentError, match="x must lie in"):
        f(out, 2, out=out)
    assert out.tolist() == [1, -1]


def test_a_negative_weight_is_no_value_at_risk():
    law = mk.joint(F.independence(), [mk.laws.exponential(1), mk.laws.exponential(2)])
    f = mk.compile(mk.risk.value_at_risk(law, 0.99, ["w", 0]), ["w"], "numpy")
    assert f([0, 2]) == about([0, 2 * np.log(100)])
    with pytest.raises(ArgumentError, match=r"w must lie in \[0, inf\]"):
        f(-1)


@pytest.mark.parametrize(
    ("assumptions", "good", "bad", "cause"),
    [
        ({"nonnegative": True}, 0, -1e-300, r"lie in \[0, inf\]"),
        ({"negative": True}, 0, 1e-300, r"lie in \[-inf, 0\]"),
        ({"integer": True, "positive": True}, 1, 0, r"lie in \[1, inf\]"),
        ({"integer": True, "negative": True}, -1e300, 0, r"lie in \[-inf, -1\]"),
        ({"even": True}, -4, 3, "be an even number"),
        ({"odd": True}, -3, 4, "be an odd number"),
        ({"odd": True}, 2.0**53 - 1, 2.0**60, "be an odd number"),
    ],
    ids=str,
)
def test_each_kind_of_assumption(assumptions, good, bad, cause):
    s = sp.Symbol("s", **assumptions)
    f = mk.compile(s / 4 + 1, [s], "numpy")
    assert f(good) == about(good / 4 + 1)
    with pytest.raises(ArgumentError, match=f"s must {cause}"):
        f([good, bad])
    assert f.verify().passed


def test_code_that_stands_alone_keeps_the_ranges(tmp_path):
    formula = 1 - sp.exp(-t)
    (tmp_path / "alone.py").write_text(mk.compile(formula, [t], "numpy").source)
    script = "import sys; sys.modules['markopula'] = None; import alone; alone.formula(-1)"
    assert "ValueError: t must lie in [0, inf], not -1" in python("-c", script, cwd=tmp_path).stderr
    plain = load_library(mk.compile(formula, [t], "c", "own").files).own_formula
    plain.restype, plain.argtypes = ctypes.c_double, [ctypes.c_double]
    assert [plain(-1), plain(0), plain(1)] == about([np.nan, 0, -np.expm1(-1)], nan_ok=True)


def clayton(u, v, theta):
    return mp.log(
        (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)
    )


@pytest.mark.parametrize("place", [0, 2])
def test_the_derivatives_of_claytons_log_density(place):
    symbols = [u, v, F.clayton().parameters["theta"]]
    f = mk.compile(F.clayton().logpdf(u, v).diff(symbols[place]), symbols, "numpy")
    for point in ([0.3, 0.6, 2], [0.3, 0.6, -0.4], [1e-30, 0.6, 5]):
        with mp.workdps(80):
            expected = float(mp.diff(clayton, point, [int(place == i) for i in range(3)]))
        assert f(*point) == about(expected, rel=1e-13)
    with pytest.warns(mk.MarkopulaWarning, match="NaN"):
        assert np.isnan(f(0.1, 0.1, -0.9))


def student(u, v, rho, nu):
    def quantile(p):
        def excess(y):
            tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + mp.exp(2 * y)), regularized=True) / 2
            return mp.log(tail / min(p, 1 - p))

        seed = mp.log(abs(stdtrit(float(nu), float(p))))
        return mp.sign(p - 0.5) * mp.exp(mp.findroot(excess, (seed, seed + 1e-9)))

    a, b = quantile(u), quantile(v)
    square = (a * a - 2 * rho * a * b + b * b) / (1 - rho * rho)
    peak = mp.gamma(nu / 2) * mp.gamma(nu / 2 + 1) / mp.gamma((nu + 1) / 2) ** 2
    margins = ((1 + a * a / nu) * (1 + b * b / nu)) ** ((nu + 1) / 2)
    return mp.log(peak / mp.sqrt(1 - rho * rho) * margins * (1 + square / nu) ** (-nu / 2 - 1))


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 2, 3])
def test_the_derivatives_of_students_log_density(place):
    symbols = [u, v, *map(F.student().parameters.get, ("rho", "nu"))]
    slope = F.student().logpdf(u, v).diff(symbols[place])
    points = [(0.3, 0.6, 0.5, 4), (1e-30, 0.99, -0.2, 0.7), (0.001, 0.4, 0.5, 60)]
    with mp.workdps(30):
        orders = [int(place == i) for i in range(4)]
        steps = [mp.mpf(point[place]) / 10**12 for point in points]
        expected = [
            float(mp.diff(student, p, orders, h=h)) for p, h in zip(points, steps, strict=True)
        ]
    assert mk.compile(slope, symbols, "numpy")(points) == about(expected, rel=1e-13)
    exact = slope.subs(dict(zip(symbols, map(sp.Rational, points[0]), strict=True)))
    assert float(exact.evalf(20)) == about(expected[0], rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "points", "expected"),
    [
        ((sp.Max(x, 0) ** 3).diff(x, 2), [2, 0, -1], [12, 0, 0]),
        ((sp.Max(x, 0) ** 3).diff(x, 3), [2, -1], [6, 0]),
        (x * sp.CRootOf(z**3 - z - 1, 0), [2], [2 * np.roots([1, 0, -1, -1]).real.max()]),
        (sp.real_root(z, 3), [-8, 0, 27], [-2, 0, 3]),
        (sp.Sum(x**k / sp.factorial(k), (k, 0, 3)), [2], [1 + 2 + 2 + 8 / 6]),
        (sp.Sum(j * x**k, (j, 1, k), (k, 1, 3)), [10], [6310]),
        (sp.Sum(k * x, (k, 4, 1)), [1], [-5]),
        (sp.Product(x + k, (k, 1, 3)), [1], [24]),
    ],
    ids=str,
)
def test_spikes_roots_and_sums(formula, points, expected):
    f = mk.compile(formula, list(formula.free_symbols), "numpy")
    assert f(points) == about(expected, rel=1e-14)
    assert f.verify().passed


def test_a_spike_has_no_value():
    with pytest.warns(mk.MarkopulaWarning, match="NaN"):
        assert mk.compile(abs(x).diff(x, 2), [x], "numpy")([0, 1]) == about(
            [np.nan, 0], nan_ok=True
        )


def sines(depth):
    formula = x
    for _ in range(depth):
        formula = sp.sin(formula, evaluate=False)
    return formula


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sines(400), "limited to 200 operations"),
        (lambda: sp.Sum(x**k, (k, 0, 10**12)), "limited to 1000 terms"),
        (lambda: sp.Sum(x**k, (k, 0, sp.oo)), "must be whole numbers"),
    ],
)
def test_formulas_past_the_limits(make, cause):
    with pytest.raises(LimitError, match=cause):
        mk.compile(make(), [x], "numpy")


def test_a_formula_of_the_greatest_depth():
    formula, expected, usual = x, 0.5, sys.getrecursionlimit()
    for _ in range(100):
        formula, expected = (
            sp.log(sp.Add(1, formula, evaluate=False), evaluate=False),
            np.log1p(expected),
        )
    assert mk.compile(formula, [x], "numpy")(0.5) == about(expected, rel=1e-13)
    assert sys.getrecursionlimit() == usual


LAW, CHAIN = mk.laws.exponential(1), mk.two_firms(1, 2, 3, 4)


@pytest.mark.parametrize(
    "draw",
    [
        lambda size: F.clayton(2).sample(size),
        lambda size: F.clayton(2).sample(size, given={0: 0.5}),
        lambda size: F.clayton(2).compile("numpy").rvs(size),
        lambda size: F.clayton(2).compile("numpy").rvs(size, chunks=1000),
        lambda size: F.gumbel(2, dim=5).compile("numpy").rvs(size // 1000),
        lambda size: LAW.compile("numba").rvs(size),
        lambda size: mk.joint(F.clayton(2), [LAW, LAW]).sample(size),
        lambda size: CHAIN.sample(size),
        lambda size: mk.credit.GaussianFactor([0.01, 0.02], 0.3).sample(size),
        lambda size: mk.hawkes(1, 1, 2, 1).sample(size, 1),
    ],
)
def test_a_vast_sample_is_refused(draw):
    with pytest.raises(LimitError, match="a sample is limited to"):
        draw(10**12)


def test_a_price_with_no_code_has_no_source():
    rates = np.eye(8, k=1, dtype=int) + 2 * np.eye(8, k=-1, dtype=int)
    rates[-1] = 0
    chain = mk.Chain((rates - np.diag(rates.sum(axis=1))).tolist(), {"A": [7]})
    fast = mk.credit.cds(chain, rate="r", maturity=5, recovery=0.4).compile("numpy")
    with pytest.raises(LimitError, match=r"no code for .*fair_spread"):
        _ = fast.source
    assert "fair_spread" in repr(fast)
