import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import a, about, agrees, example, s, t, u, v

import markopula as mk

R = sp.Rational


@pytest.mark.parametrize("name", ["equal_exit_rates", "common_shock", "example_3_5_1"])
def test_transition_matrix_solves_the_forward_equation(name):
    model = example(name)
    P = model.transition(t)
    assert (P.diff(t) - P * model.generator).expand().is_zero_matrix
    assert P.subs(t, 0) == sp.eye(P.rows)


def test_three_equal_exit_rates_give_a_square_of_time():
    rows = [["-a", "a", 0, 0], [0, "-a", "a", 0], [0, 0, "-a", "a"], [0, 0, 0, 0]]
    margin = mk.Chain(rows, {"A": [3]}).marginal()
    assert margin.pdf(t) == a**3 * t**2 * sp.exp(-a * t) / 2
    assert margin.mean() == 3 / a


def test_float_rows_are_read_as_decimals():
    rows = np.array([[-(0.1 + 0.2), 0.1, 0.2], [0, -0.3, 0.3], [0, 0, 0]])
    assert agrees(mk.Chain(rows, {"A": [2]}).transition(30)[0, 1], "3.70229412260039e-4", 14)


def test_long_times_give_the_absorbing_row():
    model = example("example_3_4_4")
    assert list(model.transition(sp.oo)[0, :]) == [0, 0, 0, 1]
    assert [float(p) for p in model.transition(1e6)[0, :]] == [0, 0, 0, 1]


@pytest.mark.parametrize("times", [(3, 5, 8), (8, 3, 5), (5, 5, 2)])
def test_joint_law_in_any_order_matches_mpmath(times):
    model = example("example_3_5_1")
    r = sp.Symbol("r", positive=True)
    with mp.workdps(40):
        generator = mp.matrix(model.generator.tolist())
        for law, keep in ((model.cdf, 1), (model.sf, 0)):
            row, now = mp.eye(8)[0, :], 0
            for time, firm in sorted(zip(times, range(3), strict=True)):
                mask = mp.diag([int(state >> firm & 1 == keep) for state in range(8)])
                row, now = row * mp.expm(generator * (time - now)) * mask, time
            assert agrees(law(*times), sum(row), 30)
            assert agrees(law(t, s, r).subs(dict(zip((t, s, r), times, strict=True))), sum(row), 30)


def test_joint_law_at_the_ends():
    model = example("example_3_4_4")
    assert model.cdf(t, sp.oo) == model.marginal("A").cdf(t)
    assert model.sf(-1, s) == model.marginal("B").sf(s)
    assert model.cdf(-1, s) == model.sf(t, sp.oo) == 0


def test_derivatives_of_the_copula_are_its_conditionals_and_density():
    copula = example("ratios_3_2_and_1_4").copula()
    cdf = copula.cdf(u, v)
    for at in ({u: R(1, 5), v: R(2, 3)}, {u: R(2, 3), v: R(1, 50)}):
        for formula, wrt in ((copula.hfunc1, [u]), (copula.hfunc2, [v]), (copula.pdf, [u, v])):
            numeric = {key: sp.Float(value, 50) for key, value in at.items()}
            assert agrees(formula(*at.values()), cdf.diff(*wrt).xreplace(numeric), 30)


def test_margin_is_a_polynomial_in_one_exponential():
    margin = example("example_3_4_7").marginal("A")
    polynomial = margin.polynomial()
    assert polynomial.as_expr(sp.exp(-margin.g * t)) == margin.cdf(t)
    assert (polynomial.degree(), margin.g) == (3, R(1, 200))
    assert sp.simplify(margin.hazard(t) + sp.log(margin.sf(t)).diff(t)) == 0
    assert margin.mean() == sp.integrate(margin.sf(t), (t, 0, sp.oo))
    assert (margin.ppf(0), margin.ppf(1), margin.isf(1)) == (0, sp.oo, 0)
    assert agrees(margin.sf(margin.isf(R(1, 7))), R(1, 7), 25)


def test_a_parameter_may_be_called_like_an_argument():
    copula = mk.two_firms("u", "t", "2*(u+t)", "2*(u+t)").copula()
    expected = example("example_3_4_2").copula().cdf(0.3, 0.7)
    assert agrees(copula.cdf(0.3, 0.7).subs({u: 1, t: 1}), expected, 25)
    assert copula.compile("numpy").cdf(0.3, 0.7, u=1, t=1) == about(float(expected), 1e-14)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mk.two_firms(1, 1, -1, 1), "a_after_b is negative"),
        (lambda: mk.contagion({"A": 1, "B": 1}, {"A": {"A": 1}}), "its own default"),
        (lambda: mk.contagion({"A": 1, "B": 1}, shocks={"A+A": 1}), "repeats a firm"),
        (lambda: mk.contagion({"A": 2, "B": 2}, shocks={"A+B": -1}), "shock .* is negative"),
        (lambda: mk.contagion({}), "at least one firm"),
        (lambda: mk.Chain([[0, 0]], {"A": [0]}), "square"),
        (lambda: mk.Chain([[-1, 2], [0, 0]], {"A": [1]}), "row 0 .* sums to 1"),
        (lambda: mk.Chain([[1, -1], [0, 0]], {"A": [1]}), "negative"),
        (lambda: mk.Chain([[-1, 1], [1, -1]], {"A": [1]}), "recover"),
        (lambda: mk.Chain([[-1, 1], [0, 0]], {"A": [2]}), "unknown state 2"),
        (lambda: mk.Chain([[-1, 1], [0, 0]], {"A": [1]}, initial=[0.5, 0.6]), "sum to 11/10"),
        (lambda: mk.two_firms(0, 1, 0, 1).copula(), "'A' can never default"),
        (lambda: mk.two_firms(1, 1, 0, 1).copula(), "'A' may never default"),
        (lambda: mk.two_firms(1, 1, 1, 1).copula("A", "C"), "unknown firm 'C'"),
        (lambda: mk.two_firms(1, 1, 1, 1).copula("A", "A"), "different firms"),
        (lambda: mk.two_firms(1, 1, 1, 1).copula().cdf(2, 0.5), r"in \[0, 1\]"),
        (lambda: mk.two_firms(1, 1, 1, 1).copula().cdf([0.1], 0.5), "compile"),
        (lambda: mk.two_firms(1, 1, 1, 1).copula().compile("fortran"), "unknown backend"),
        (lambda: mk.two_firms("a", 1, 1, 1).subs(c=1), "unknown parameter 'c'"),
        (lambda: mk.two_firms("a", 1, "a-1", 1).copula().subs(a=0.5), "negative"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        build()
