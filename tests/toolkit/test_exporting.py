import pickle
import sys
import warnings
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from languages import in_mathics, in_r, needs_mathics, needs_r
from scipy.linalg import expm
from scipy.special import lambertw
from scipy.stats import norm
from support import CHAINS, about, example, ratings, t, u, v
from sympy.parsing.mathematica import parse_mathematica

import markopula as mk
from markopula.codegen.functions import FUNCTIONS


def test_mathematica_reads_back():
    quantile = example("example_3_4_4").marginal("A").ppf(u)
    assert mk.check(quantile, parse_mathematica(mk.export(quantile, "mathematica")), points=3)


def test_regions_export():
    cdf = example("example_3_4_3").copula().cdf(u, v)
    assert "ifelse(" in mk.export(cdf, "r")
    assert "Piecewise[" in mk.export(cdf, "mathematica")


def test_names_cannot_clash_with_the_language():
    formula = sp.Symbol("N") * sp.Symbol("a_b") * sp.Symbol("aB")
    assert sorted(mk.export(formula, "mathematica").split("*")) == ["aB", "aB0", "pN"]
    assert mk.export(sp.Symbol("function"), "r") == "p_function"
    with pytest.raises(mk.MarkopulaError, match="language"):
        mk.export(u, "maple")


@needs_r
def test_each_real_branch_of_lamberts_w(tmp_path):
    points = np.array([1e-200, 1e-5, 0.1, 0.36])
    formulas = sp.LambertW(u), sp.LambertW(1 / u), sp.LambertW(-u), sp.LambertW(-u, -1)
    expected = lambertw(points), lambertw(1 / points), lambertw(-points), lambertw(-points, -1)
    np.testing.assert_allclose(in_r(formulas, {"u": points}, tmp_path), np.real(expected), 1e-11)
    assert mk.export(formulas[3], "mathematica") == "ProductLog[-1, -u]"


@needs_r
def test_r_takes_a_vector_beside_parameters_that_choose_the_case(tmp_path):
    law, levels = mk.two_firms("a", "b", "(a+b)/3", "(a+b)/3").marginal("A"), [0.1, 0.5, 0.9]
    (times,) = in_r([law.ppf(u)], {"u": levels, "a": 0.7, "b": 0.2}, tmp_path)
    # With L = 0.9 and the rate 0.3 after B's default.
    np.testing.assert_allclose(1 - 2 * np.exp(-0.9 * times) / 3 - np.exp(-0.3 * times) / 3, levels)


@needs_r
def test_r_takes_a_matrix_exponential_at_many_times(tmp_path):
    model, times = ratings(), np.arange(1.0, 6)
    rates, start = np.array(model.generator, float), model.states.index("BBB")
    expected = np.array([expm(rates * time) for time in times])
    law, matrix = in_r(
        [model.kth_default(1).cdf(t), model.transition(t)[:2, :]], {"t": times}, tmp_path
    )
    np.testing.assert_allclose(law, expected[:, start, -1], 1e-10)
    np.testing.assert_allclose(matrix, expected[:, :2].transpose(0, 2, 1).ravel(), 1e-9, 1e-15)


@needs_r
def test_long_numbers_do_not_overflow_in_r(tmp_path):
    huge = sp.Integer(10) ** 400
    formulas = (
        example("five_firms").copula("A", "B").spearman_rho(),
        (huge * u + 3) / (huge * u**2 + huge),
    )
    rho, ratio = in_r(formulas, {"u": [0.5, 2]}, tmp_path)
    assert rho == about([0.236995924027933], 1e-14)
    assert ratio == about([0.4, 0.4], 1e-14)


@needs_r
@pytest.mark.slow
def test_a_shuffle_of_many_strips_in_r(tmp_path):
    rng = np.random.default_rng(0)
    order, (first, second) = rng.permutation(64), rng.uniform(size=(2, 6))
    copula = mk.families.shuffle(order.tolist())
    formulas = copula.cdf(u, v), copula.hinv1(u, v)
    cdf, inverse = in_r(formulas, {"u": first, "v": second}, tmp_path)
    inside = np.minimum(first[:, None] - np.arange(64) / 64, second[:, None] - order / 64)
    np.testing.assert_allclose(cdf, inside.clip(0, 1 / 64).sum(axis=1), 1e-12)
    np.testing.assert_allclose(
        inverse, (order[(64 * first).astype(int)] + 64 * first % 1) / 64, 1e-12
    )


def test_numbers_of_any_length_print(request):
    request.addfinalizer(partial(sys.set_int_max_str_digits, sys.get_int_max_str_digits()))
    sys.set_int_max_str_digits(640)
    rho = example("six_firms").copula("A", "B").spearman_rho()
    above, below = str(rho).split("/")
    assert len(below) > sys.get_int_max_str_digits()
    assert int(above[:30]) / int(below[: 30 + len(below) - len(above)]) == about(0.226291351863977)
    assert mk.export(rho, "mathematica") == repr(rho) == str(pickle.loads(pickle.dumps(rho)))
    assert below in sp.latex(rho)
    assert float(mk.export(rho, "r")) == about(0.226291351863977)
    assert rho in {sp.Rational(rho.p, rho.q)}


@needs_mathics
def test_mathics_runs_the_exports(tmp_path):
    F, x = mk.families, sp.Symbol("x")
    cdf = CHAINS["example_3_4_4"]["points"][0]
    expected = {
        example("example_3_4_4").copula().cdf(u, v): float(cdf["cdf"]),
        # Within 1e-3 of time, the first firm defaults at its own rate of 0.001.
        example("example_3_4_4").transition(0.001)[0, 1]: 1e-6 * (1 - 6e-6 + 1.95e-11),
        sp.Float(1.3e-11) * u: 3.9e-12,
        sp.Integral(sp.exp(-x * u), (x, 0, 1)): -np.expm1(-0.3) / 0.3,
        F.joe().kendall_tau(): 2 - np.pi**2 / 6,
        F.frank().kendall_tau(): 0.2138945692196201,
        F.clayton().cdf(u, v): (0.3**-2 + 0.7**-2 - 1) ** -0.5,
        F.husler_reiss().cdf(u, u): 0.3 ** (2 * norm.cdf(0.5)),
    }
    found = in_mathics(expected, {"u": 0.3, "v": 0.7, "theta": 2}, tmp_path)
    assert found == about(list(expected.values()), rel=1e-8)


def test_joes_tau_has_its_limit_at_two():
    tau = mk.families.joe().kendall_tau()
    assert tau.subs(*tau.free_symbols, 2) == 2 - sp.pi**2 / 6


@pytest.mark.parametrize("modules", [None, "numpy", "math", "mpmath"])
def test_lambdify_takes_implicit_functions(modules):
    law = mk.two_firms(1, 2, 5, "71/10").marginal("A")
    time = float(sp.lambdify(u, law.ppf(u), modules)(0.4))
    assert 1 - 2 * np.exp(-3 * time) + np.exp(-5 * time) == about(0.4, 1e-14)
    assert sp.lambdify(u, law.ppf(u), modules)(1.0) == np.inf


X, Y = sp.symbols("x y", real=True)
K = sp.Symbol("k", integer=True)
POINTS = [-30.3, -3, -1.7, -1, -0.3, -1e-9, 0, 1e-200, 1e-9, 1e-3, 0.3, 0.99, 1, 1.7, 3, 4, 31, 800]
PAIRS = [(x, y) for x in (-3, -1.75, 0, 0.25, 1.75, 4, 30.5) for y in (-2, -0.5, 0, 0.25, 2, 60.5)]
OF_TWO = {"Min", "Max", "atan2", "beta", "binomial", "lowergamma", "uppergamma", "expint"}
CALLS = {name: getattr(sp, name) for name in FUNCTIONS} | {
    "polygamma": partial(sp.polygamma, 2),
    "polylog": partial(sp.polylog, 2),
    "real_root": lambda x: sp.real_root(x, 3),
    **{name: getattr(sp, name) for name in ("exp", "log", "erfinv")},
}


def call_of(name):
    """Its formula in symbols with no assumptions, so that SymPy leaves the call."""
    return CALLS[name](*sp.symbols("x y")[: 1 + (name in OF_TWO)])


def real_values(name):
    """The points at which it compiles to a number, and SymPy's values there."""
    formula, symbols = call_of(name), sp.symbols("x y")
    points = np.array(PAIRS if name in OF_TWO else [(x, 0) for x in POINTS])
    with warnings.catch_warnings(action="ignore"):
        points = points[np.isfinite(mk.compile(formula, symbols, "numpy")(*points.T))]
    formula = sp.erfinv(1 - symbols[0]) if name == "erfcinv" else formula
    exact = (dict(zip(symbols, map(sp.Rational, x), strict=True)) for x in points)
    values = np.array([complex(formula.subs(x).evalf(250)) for x in exact])
    is_real = np.isfinite(values) & (values.imag == 0)
    assert is_real.sum() > 5
    return points[is_real], values[is_real].real


@needs_r
@pytest.mark.parametrize("name", CALLS)
def test_every_function_is_right_on_vectors_in_r(name, tmp_path):
    points, expected = real_values(name)
    (found,) = in_r([call_of(name)], dict(zip("xy", points.T, strict=True)), tmp_path)
    assert found == about(expected, 1e-10, 1e-300)


# From the reference of the Wolfram Language, where a name is not SymPy's with a capital.
WOLFRAM = {
    **{
        f"a{x}{h}": f"Arc{x.title()}{h}[x]"
        for x in ("sin", "cos", "tan", "cot", "sec", "csc")
        for h in ("", "h")
    },
    "atan2": "ArcTan[y, x]",
    "Heaviside": "Piecewise[{{1/2, x == 0}}, UnitStep[x]]",
    "erfinv": "InverseErf[x]",
    "erfcinv": "InverseErfc[x]",
    "LambertW": "ProductLog[0, x]",
    "loggamma": "LogGamma[x]",
    "polygamma": "PolyGamma[2, x]",
    "polylog": "PolyLog[2, x]",
    "lowergamma": "Gamma[x, 0, y]",
    "uppergamma": "Gamma[x, y]",
    "expint": "ExpIntegralE[x, y]",
}


@pytest.mark.parametrize("name", sorted(CALLS.keys() - {"real_root"}))
def test_every_function_has_its_name_in_mathematica(name):
    usual = f"{name.title()}[{'x, y' if name in OF_TWO else 'x'}]"
    assert mk.export(call_of(name), "mathematica") == WOLFRAM.get(name, usual)


FURTHER = {
    sp.Sum(X**K / (K + 1), (K, 0, 2)): 1 - 0.85 + 2.89 / 3,
    sp.Product(X + K, (K, 1, 3)): -0.7 * 0.3 * 1.3,
    sp.CRootOf(K**5 - K - 1, 0): float(mp.findroot(lambda k: k**5 - k - 1, 1)),
    sp.Catalan + sp.GoldenRatio: float(mp.catalan + mp.phi),
    sp.Heaviside(X + 2 * Y, 0) + sp.Heaviside(Y - 1) + sp.frac(X) * sp.sign(X) + sp.floor(X): -0.8,
    sp.binomial(-X, Y - sp.Rational(7, 10)): float(mp.binomial(1.7, 0.3)),
    sp.rf(X, 2 * Y): 1.19,
    mk.families.gaussian(0.3).cdf(u, v).diff(u): norm.cdf(
        (norm.ppf(0.6) - 0.3 * norm.ppf(0.3)) / 0.91**0.5
    ),
}
AT = {"x": -1.7, "y": 1, "u": 0.3, "v": 0.6}


@needs_r
def test_r_finds_the_spike_in_a_derivative_near_the_antidiagonal(tmp_path):
    levels = 0.7 + np.array([-1e-3, -1e-9, 1e-12, 1e-6])
    slope = mk.families.gaussian(0.3).cdf(u, v).diff(u)
    (found,) = in_r([slope], {"u": 0.3, "v": levels}, tmp_path)
    assert found == about(norm.cdf((norm.ppf(levels) - 0.3 * norm.ppf(0.3)) / 0.91**0.5), 1e-9)


@needs_r
def test_sums_roots_and_steps_in_r(tmp_path):
    found = in_r(FURTHER, AT | {"y": [1, 1]}, tmp_path)
    assert [x[-1] for x in found] == about(list(FURTHER.values()), 1e-9)
    (spike,) = in_r([abs(X).diff(X, 2)], {"x": [-1, 0, 2]}, tmp_path)
    np.testing.assert_array_equal(spike, [0, np.nan, 0])


@needs_mathics
def test_sums_roots_and_steps_in_mathics(tmp_path):
    assert in_mathics(FURTHER, AT, tmp_path) == about(list(FURTHER.values()), 1e-8)


@pytest.mark.parametrize(
    ("formula", "language", "name"),
    [
        (sp.Integral(sp.DiracDelta(X), (X, -1, Y)), "r", "DiracDelta"),
        (sp.I * X, "r", "ImaginaryUnit"),
        (sp.Sum(X**K, (K, 0, sp.oo)), "r", "Sum"),
        (sp.CRootOf(K**5 - K - 1, 1), "r", "RootOf"),
        (sp.CRootOf(K**5 - K - 1, 1), "mathematica", "RootOf"),
        (sp.marcumq(1, X, Y), "mathematica", "marcumq"),
        (sp.Limit(sp.sin(X) / X, X, 0), "mathematica", "Limit"),
    ],
)
def test_what_a_language_lacks_is_refused_by_name(formula, language, name):
    with pytest.raises(mk.MarkopulaError, match=name):
        mk.export(formula, language)
