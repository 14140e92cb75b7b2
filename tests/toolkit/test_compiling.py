"""`mk.compile`: any formula as a function that keeps the accuracy contract."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from random_trees import holds_the_contract, random_formulas, random_points
from support import BACKENDS, about, example, python, t, u, v
from sympy import (
    acos,
    asinh,
    atan,
    cos,
    cosh,
    erf,
    erfc,
    exp,
    gamma,
    log,
    loggamma,
    sin,
    sqrt,
    tan,
    tanh,
)

import markopula as mk
from markopula.derivations.symbolic.balls.evaluation import evaluate

F = mk.families
x, y = sp.symbols("x y", real=True)
# Each with points at which it loses all or most of its digits in doubles.
TEXTBOOK = [
    (sqrt(x + 1) - sqrt(x), [1e16, 1e90]),
    (exp(x) - 1 - x, [1e-9, -1e-80]),
    ((exp(x) - 1) / x, [1e-17, 1e-100]),
    ((1 - cos(x)) / x**2, [1e-8, 1e-100]),
    ((x - sin(x)) / x**3, [1e-7, 1e-60]),
    (tan(x) - sin(x), [1e-9, 1e-40]),
    (log(1 + x) - x, [1e-10, 1e-70]),
    (log(x + 1) - log(x), [1e17, 1e99]),
    ((-x + sqrt(x**2 - 4)) / 2, [1e9, 1e200]),
    (1 / (x + 1) - 2 / x + 1 / (x - 1), [1e9, 1e50]),
    ((1 + 1 / x) ** x, [1e17, 1e100]),
    (sp.expand((x - 1) ** 9), [1.001, 1 + 2.0**-40]),
    (log(1 + exp(x)) - x, [40, 700]),
    (exp(x) / (1 + exp(x)), [800, 1e100]),
    (log(exp(x) + exp(2 * x)), [1e3, -1e30]),
    (cosh(x) / exp(x), [800, 1e15]),
    (1 - tanh(x), [20, 300]),
    (sqrt(x**2 + 1) / x, [1e200, -1e300]),
    (atan(x + 1) - atan(x), [1e8, 1e60]),
    (asinh(x) - x, [1e-9, -1e-50]),
    (acos(1 - x**2), [1e-9, 1e-70]),
    (sin(x + 1) - sin(x), [1e17, 1e100]),
    (exp(x**2) * erfc(x), [7, 30, 1e9]),
    (1 - erf(x), [6, 26]),
    (gamma(x + sp.S.Half) / gamma(x), [200, 1e12]),
    (loggamma(1 + x) / x, [1e-20, 1e-90]),
]
SPECIAL = [
    *(f(x) for f in (sp.cot, sp.sec, sp.sinc, sp.asin, sp.acot, sp.acsc, sp.acosh, sp.atanh)),
    *(f(x) for f in (sp.coth, sp.sech, sp.erfinv, sp.erfcinv, sp.digamma, sp.factorial, sp.sign)),
    sp.LambertW(x),
    sp.LambertW(x, -1),
    sp.polygamma(2, x),
    sp.polylog(2, x),
    sp.atan2(y, x),
    sp.beta(x, y),
    sp.binomial(x, y),
    sp.lowergamma(y, x),
    sp.uppergamma(x, y),
    sp.expint(x, y),
    sp.floor(7 * x) + sp.Max(x, y) - abs(x - y),
    sp.Piecewise((x - y, (x < y / 3) | (x > 1)), (sp.pi - 3 * y, True)),
    x**y,
    x**2.0,
    x + sp.LambertW(sp.Rational(1, 3)) ** sp.Rational(1, 3),
]


@pytest.mark.parametrize("backend", BACKENDS)
def test_textbook_cancellations_and_overflows(backend):
    fast = mk.compile(sp.Matrix([formula for formula, _ in TEXTBOOK]), [x], backend)
    for k, (formula, points) in enumerate(TEXTBOOK):
        values = getattr(fast, f"entry_{k}_0")(points)
        with mp.workdps(800):
            true = [float(sp.lambdify(x, formula, "mpmath")(mp.mpf(p))) for p in points]
        np.testing.assert_allclose(values, true, rtol=1e-13, err_msg=str(formula))


@pytest.mark.parametrize("backend", BACKENDS)
def test_random_formulas(backend):
    formulas = random_formulas(8, seed=BACKENDS.index(backend))
    assert holds_the_contract(formulas, random_points(24, seed=0), backend) > 100


def by_sympy(formula, values):
    try:
        return formula.subs(values).rewrite(sp.erfinv, deep=False).evalf(30)
    except ValueError:
        return sp.nan


@pytest.mark.parametrize("backend", ["numpy", "c"])
@pytest.mark.filterwarnings("ignore::markopula.MarkopulaWarning")
@pytest.mark.slow
def test_every_further_function(backend):
    points = np.array([[-0.3, 0.02, 0.93, 1.7, -2.5, 31.5, -3], [0.4, 2.5, 0.1, 3, 3, 0.7, 2]]).T
    fast = mk.compile(sp.Matrix(SPECIAL), [x, y], backend)
    for formula, values in zip(SPECIAL, fast(*points.T)[..., 0].T, strict=True):
        exact = [{x: sp.Rational(a), y: sp.Rational(b)} for a, b in points]
        true = [by_sympy(formula, at) for at in exact]
        known = [k for k, value in enumerate(true) if value.is_Number and value.is_finite]
        assert known, formula
        expected = [float(true[k]) for k in known]
        np.testing.assert_allclose(values[known], expected, rtol=1e-13, err_msg=str(formula))


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_printed_copula_of_example_3_4_2_far_in_the_tail(backend):
    root = sqrt(1 + 8 * u)
    printed = u + (1 + 2 * u - root) * (3 - sqrt(1 + 8 * v)) ** 2 / (2 * (3 - root) ** 2)
    with mp.workdps(300):
        true = [
            float(sp.lambdify([u, v], printed, "mpmath")(mp.mpf(1e-60), mp.mpf(p)))
            for p in (2e-60, 0.5)
        ]
    values = mk.compile(printed, [u, v], backend)(1e-60, [2e-60, 0.5])
    np.testing.assert_allclose(values, true, rtol=1e-13)


def cyclic_margin():
    generator = [[-3, 2, 0, 1], [0, -4, 3, 1], [5, 0, -7, 2], [0, 0, 0, 0]]
    return mk.Chain(generator, defaults={"A": [3]}).marginal("A")


@pytest.mark.parametrize(
    "derive",
    [
        lambda: example("example_3_4_4").copula().pdf(u, v).diff(v),
        lambda: example("example_3_4_5").marginal("A").ppf(u),
        lambda: example("general_rates").marginal("A").ppf(u).diff(u),
        lambda: mk.two_firms(1, 1, 2, 2).marginal("A").ppf(u),
        lambda: cyclic_margin().cdf(t),
        lambda: F.frank(t).spearman_rho().diff(t),
        lambda: F.student("1/2", 3).hfunc1(u, v),
        lambda: F.gaussian("1/2").pdf(u, v),
        lambda: F.gumbel(2 + t).spearman_rho(),
    ],
)
def test_the_products_own_formulas(derive):
    formula = derive()
    symbols = sorted(formula.free_symbols, key=str)
    fast = mk.compile(formula, symbols, "numpy")
    points = np.array([[0.3, 0.8], [1e-9, 3e-7], [0.9, 0.6]])[:, : len(symbols)]
    exact = (dict(zip(symbols, map(sp.Rational, point), strict=True)) for point in points)
    true = [float(evaluate(formula, 17, at)) for at in exact]
    np.testing.assert_allclose(fast(*points.T), true, rtol=1e-13)


def test_a_matrix_lies_on_the_last_axes_and_pickles():
    fast = pickle.loads(pickle.dumps(mk.compile(sp.Matrix([[x, x * y, 2]]), ["x", "y"], "numpy")))
    assert fast([[1], [2]], [3, 4, 5]).shape == (2, 3, 1, 3)
    assert fast(2, 3).tolist() == [[2, 6, 2]]
    assert fast.verify().passed


def test_verification_finds_a_wrong_function():
    fast = mk.compile((1 - cos(x)) / x**2, [x], "numpy")
    assert fast.verify().passed
    fast.formula = sp.lambdify(x, 2 * sin(x / 2) ** 2 / x**2 * (1 + 1e-11))
    assert not fast.verify().passed


@pytest.mark.parametrize("backend", ["numpy", "c"])
@pytest.mark.parametrize(
    ("formula", "point"),
    [
        (log(x), -1.0),
        (acos(x), 1 + 2.0**-52),
        (atan(sqrt(x)), -1.0),
        (sp.atan2(0, x), 0.0),
        (sp.Max(1, sqrt(x)), -1.0),
        (sp.Piecewise((1, log(x) > 0), (2, True)), -1.0),
        (sin(exp(x)), 1e5),
        ((cosh(x) - sp.sinh(x)) * exp(x), 1e4),
        (sin(x) / x, 0.0),
    ],
)
def test_what_cannot_be_computed_warns_and_gives_nan(formula, point, backend):
    fast = mk.compile(formula, [x], backend)
    with pytest.warns(mk.MarkopulaWarning, match="cannot be computed accurately"):
        assert np.isnan(fast(point))
    assert np.isnan(fast(np.nan))


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_any_names_will_do(backend):
    symbols = [
        sp.Symbol(name) for name in ("lambda", "int", "out", "real", "formula", 'a"*/\\b', "θ")
    ]
    formula = sum(10**k * symbol for k, symbol in enumerate(symbols)) / 3
    assert mk.compile(formula, symbols, backend)(*range(3, 24, 3)) == about(7654321)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        (sp.besselj(1, x), [x], "besselj"),
        (sp.Function("sin")(x), [x], "sin"),
        (sp.Integral(x**x, (x, 0, y)), [y], "Integral"),
        (sp.I * x, [x], "no real number"),
        (x * y, [x], "'y' is not an argument"),
        (x, [sp.Symbol("x")], "other assumptions"),
        (x, [x, "x"], "twice"),
        (x, [], "at least one"),
        ("x + 1", [x], "SymPy expression"),
    ],
)
def test_what_is_refused_is_named(formula, arguments, message):
    with pytest.raises(mk.MarkopulaError, match=message):
        mk.compile(formula, arguments, "numpy")


def test_the_source_needs_only_numpy(tmp_path):
    source = mk.compile((exp(x) - 1 - x) / x**2, [x], "numpy").source
    (tmp_path / "alone.py").write_text(source)
    hidden = "import sys; sys.modules.update(markopula=None, sympy=None, mpmath=None, scipy=None)"
    run = python("-c", f"{hidden}; import alone; print(alone.formula(1e-80))", cwd=tmp_path)
    assert (run.stdout, run.stderr) == ("0.5\n", "")
