"""Formulas and figures of Stotska (2011), chapter 3, with its misprints corrected."""

import pytest
import sympy as sp
from support import a, agrees, b, example, s, t, u, v, x, y

import markopula as mk

R = sp.Rational
FREE = mk.two_firms("a", "b", "x", "y")


def test_transition_probabilities_of_section_3_4():
    total = a + b
    P = FREE.transition(t)
    assert sp.simplify(P[0, 1] - a * (sp.exp(-y * t) - sp.exp(-total * t)) / (total - y)) == 0
    assert sp.simplify(P[2, 3] - (1 - sp.exp(-x * t))) == 0


def test_margin_is_equation_3_1():
    decay = sp.exp(-(a + b) * t)
    printed = 1 - decay + b / (a + b - x) * (decay - sp.exp(-x * t))
    assert sp.simplify(FREE.marginal("A").cdf(t) - printed) == 0


def test_joint_law_is_equation_4_3():
    P, later = FREE.transition(t), 1 - sp.exp(-y * (s - t))
    (first, region), _ = FREE.cdf(t, s).args
    assert region.canonical == (t <= s).canonical
    assert sp.simplify(first - (P[0, 3] + P[0, 1] * later)) == 0


def test_ratio_two_gives_equations_3_27_and_3_28():
    def printed(u, v, a, b):
        own, other = (sp.sqrt(p**2 + 4 * w * q * (a + b)) for w, p, q in ((u, a, b), (v, b, a)))
        return (
            u + (a + 2 * u * b - own) / (2 * a) * (2 * a + b - other) ** 2 / (a + 2 * b - own) ** 2
        )

    (first, _), (second, _) = mk.two_firms("a", "b", "2*(a+b)", "2*(a+b)").copula().cdf(u, v).args
    for point in ((R(1, 3), R(3, 4), R(2, 7), 5), (R(9, 10), R(1, 8), 3, R(1, 9))):
        at = dict(zip((u, v, a, b), point, strict=True))
        assert agrees(first.subs(at), printed(u, v, a, b).subs(at).evalf(60), 45)
        assert agrees(second.subs(at), printed(v, u, b, a).subs(at).evalf(60), 45)


def test_tau_is_a_short_formula_in_the_rates():
    total, tau = a + b, FREE.copula().kendall_tau()
    expected = (a * y * (a + x) + b * x * (b + y) - 2 * a * b * total) / (
        total * (total + x) * (total + y)
    )
    assert sp.cancel(tau - expected) == 0
    assert sp.count_ops(tau) < sp.count_ops(expected)


def test_symbolic_rho_gives_the_examples():
    rho = FREE.copula().spearman_rho()
    assert rho.subs({a: 1, b: 2, x: 9, y: 9}) == R(57, 70)
    assert rho.subs({a: 4, b: 2, x: 2, y: 3}) == R(-13, 594)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("example_3_4_2", "quadratic quadratic"),
        ("example_3_4_4", "cubic cubic"),
        ("example_3_4_6", "quartic quadratic"),
        ("example_3_4_7", "cubic quadratic"),
        ("example_3_4_8", "linear quadratic"),
        ("ratios_3_2_and_1_4", "cubic quartic"),
    ],
)
def test_degree_is_taken_after_cancellation(name, kinds):
    assert [example(name).marginal(firm).kind for firm in "AB"] == kinds.split()


def test_independent_firms_have_the_product_copula():
    copula = example("independent").copula()
    assert (copula.cdf(u, v), copula.pdf(u, v), copula.hfunc1(u, v)) == (u * v, 1, v)
