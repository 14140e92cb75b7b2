import pickle
import sys
from functools import partial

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
