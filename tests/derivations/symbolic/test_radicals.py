"""The chosen root is real and right on all of (0, 1), whatever the signs of the coefficients."""

import random
from math import comb

import mpmath as mp
import pytest
import sympy as sp
from support import a, agrees, b, u, v

import markopula as mk
from markopula.derivations.symbolic import radicals
from markopula.derivations.symbolic.formulas import Formula
from markopula.derivations.symbolic.steps import Steps

R = sp.Rational
RATIOS = ["2", "3", "4", "1/2", "1/3", "1/4", "2/3", "3/2", "3/4", "4/3"]
LEVELS = [R(1, 10**6), R(1, 20), R(1, 3), R(7, 10), R(49, 50), 1 - R(1, 10**6)]


def survival(rates, ratio, time):
    """Equation 3.4 of the thesis, in mpmath."""
    first, second, ratio = (mp.mpf(x.p) / x.q for x in map(sp.S, (*rates, ratio)))
    alpha, decay = second / ((first + second) * (1 - ratio)), mp.exp(-(first + second) * time)
    return (1 - alpha) * decay + alpha * decay**ratio


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.slow
def test_one_symbolic_root_serves_all_rates(ratio):
    rate, r = f"{ratio}*(a+b)", R(ratio)
    quantile = mk.two_firms("a", "b", rate, rate).marginal("A").ppf(u)
    assert not quantile.has(sp.I)
    # The last pair makes the leading coefficient vanish.
    for rates in [(1, 1), (1, 50), (50, 1), (5, 2), (2, 5), *[(r, 1 - r)] * bool(r < 1)]:
        formula = quantile.subs(dict(zip((a, b), rates, strict=True)))
        for level in LEVELS:
            with mp.workdps(60):
                time = mp.mpf(formula.subs(u, sp.Float(level, 80)).evalf(60))
                assert agrees(1 - level, survival(rates, ratio, time), 40), (rates, level)


@pytest.mark.parametrize("ratio", RATIOS)
def test_roots_reach_both_ends(ratio):
    rate = f"{ratio}*7"
    copula = mk.two_firms(2, 5, rate, rate).copula().cdf(u, v)
    assert agrees(copula.subs(v, 1).subs(u, R(1, 3)), R(1, 3), 20)
    assert abs(sp.N(copula.subs(v, R(1, 2)).subs(u, 0), 30)) < 1e-25


def rising_polynomials(degree, count):
    """Integrals of densities that are not negative, some with near-double roots inside (0, 1)."""
    generator, z = random.Random(degree), sp.Symbol("z")
    for number in range(count):
        weights = [generator.choice([0, 1, 2, 9, 40]) for _ in range(degree)]
        density = sum(
            w * comb(degree - 1, k) * z**k * (1 - z) ** (degree - 1 - k)
            for k, w in enumerate(weights)
        )
        if number % 3 == 0:
            density = ((z - R(generator.randrange(9), 8)) ** 2 + R(1, 50)) * (z + 1) ** (degree - 3)
        if number % 3 == 1:
            roots = [
                R(generator.choice([-9, -5, -2, -1, 0, 4, 5, 7, 12]), 4) for _ in range(degree - 1)
            ]
            density = sp.prod(z - root for root in roots)
        integral = sp.Poly(density, z).integrate()
        if integral.degree() == degree:
            yield integral * (1 / integral.eval(1))


@pytest.mark.parametrize("degree", [3, 4])
def test_every_rising_polynomial_is_inverted(degree):
    q = sp.Dummy("q", positive=True)
    for polynomial in rising_polynomials(degree, 90):
        intermediates = Steps(for_print=True)
        root = radicals.root(polynomial.all_coeffs()[::-1], q, intermediates)
        formula = Formula((q,), root, intermediates.steps)
        for point in LEVELS:
            assert agrees(formula(sp.Float(polynomial.eval(point), 90)), point, 40), polynomial


def test_substituting_the_rates_of_example_3_4_8_is_the_same_as_deriving_with_them():
    family = mk.two_firms("a", "b", "3*(a+b)/4", "(a+b)/2").copula()
    direct = mk.two_firms("1/100", "1/300", "1/100", "2/300").copula()
    assert family.subs(a="1/100", b="1/300").cdf(u, v) == direct.cdf(u, v)
    formula = family.cdf(u, v).subs({a: R(1, 100), b: R(1, 300)})
    assert agrees(
        formula.subs({u: R(3, 10), v: R(7, 10)}), direct.cdf(R(3, 10), R(7, 10)).evalf(40), 25
    )
