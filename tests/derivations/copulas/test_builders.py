"""Users' own copulas, and operations on copulas."""

import numpy as np
import pytest
import sympy as sp
from support import about, agrees, example, t, u, v, x, y

import markopula as mk

F, R = mk.families, sp.Rational


@pytest.mark.parametrize(
    ("built", "known"),
    [
        (lambda: F.from_cdf(u * v / (1 - (1 - u) * (1 - v) / 2)), F.amh(0.5)),
        (lambda: F.archimedean("(t**-k - 1)/k").subs(k=2), F.clayton(2)),
        (lambda: F.archimedean(1 - sp.sqrt(t)), F.clayton(-0.5)),
        (lambda: F.extreme_value("(t**3 + (1 - t)**3)**(1/3)"), F.gumbel(3)),
        (lambda: F.frailty("exp(-sqrt(s))"), F.gumbel(2)),
        (
            lambda: F.from_joint(
                1 / (1 + sp.exp(-x) + sp.exp(-y)), [1 / (1 + sp.exp(-z)) for z in (x, y)]
            ),
            F.clayton(1),
        ),
        (lambda: F.fgm(1).markov_product(F.fgm(0.6)), F.fgm(0.2)),
        (lambda: F.upper_frechet().markov_product(F.joe(2)), F.joe(2)),
        (lambda: F.frank(2).markov_product(F.lower_frechet()), F.frank(-2)),
        (lambda: F.mixture([F.fgm(1), F.independence()], [0.2, 0.8]), F.fgm(0.2)),
        (lambda: F.plackett(4).rotated(90), F.plackett(0.25)),
        (lambda: F.frank(3).survival(), F.frank(3)),
        (lambda: example("common_shock").copula().survival(), F.marshall_olkin(0.75, 0.6)),
    ],
)
def test_other_ways_to_a_known_copula(built, known):
    copula = built()
    fast = copula.compile("numpy")
    for function in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1"):
        expected = getattr(known, function)(0.3, 0.8)
        assert agrees(getattr(copula, function)(0.3, 0.8), expected, 22), function
        assert getattr(fast, function)(0.3, 0.8) == about(float(expected), rel=1e-13)
    assert float(copula.upper_tail()) == about(float(known.upper_tail()), abs=1e-15)


def test_a_formula_that_cancels_keeps_its_digits():
    fast = F.from_cdf("(1 + 3*(u + v) - sqrt((1 + 3*(u + v))**2 - 48*u*v))/6").compile("numpy")
    # It is Plackett's copula at theta = 4, which is 4 u v to first order.
    assert fast.cdf([1e-20, 1e-100], 3e-90) == about([12e-110, 12e-190], 1e-13)


def test_margins_without_an_explicit_inverse():
    margins = [1 - (1 + z) * sp.exp(-z) for z in (x, y)]
    copula = F.from_joint(
        margins[0] * margins[1] * (1 + (1 - margins[0]) * (1 - margins[1])), margins
    )
    assert agrees(copula.pdf(0.3, 0.8), F.fgm(1).pdf(0.3, 0.8), 22)
    assert copula.compile("numpy").pdf(0.3, 0.8) == about(0.76, rel=1e-13)


@pytest.mark.slow
def test_rates_that_change_with_time_compile_too():
    chain = mk.two_firms(4, 3, 6, 9)
    fast = mk.piecewise({0: chain, 0.1: chain}).copula().compile("numpy")
    assert fast.cdf(0.2, 0.9) == about(float(chain.copula().cdf(0.2, 0.9)), rel=1e-13)


@pytest.mark.parametrize(
    ("build", "counterexample"),
    [
        (
            lambda: F.from_cdf("u*v*(1 + 2*(1 - u)*(1 - v))"),
            r"the box \[.*\] x \[.*\] has the mass -",
        ),
        (
            lambda: F.from_cdf("u*v*(1 + k*(1 - u)*(1 - v))"),
            "with k = 1.6875: the box .* narrower domain",
        ),
        (lambda: F.from_cdf("u**2*v"), r"C\(0.005, 1\) is 2.5e-05, and must be 0.005"),
        (lambda: F.from_cdf("max(u, v)"), r"C\(0, 0.005\) is 0.005, and must be 0"),
        (lambda: F.from_cdf("sqrt(u*v - 1)"), "not a real number"),
        (lambda: F.archimedean("1 - t**2"), "has the mass -"),
        (lambda: F.extreme_value("1 + t*(1 - t)"), "has the mass -"),
        (lambda: F.from_cdf("u*w"), "does not depend on its variable 'v'"),
        (lambda: F.from_cdf("u*v*exp(exp(exp(99)))"), "too large"),
        (lambda: F.mixture([F.fgm(1), F.fgm(0)], [0.5, 0.6]), "sum to 1"),
        (lambda: F.mixture([F.fgm(1), F.fgm(0)], [1.5, -0.5]), r"weight 1 must lie in \[0, 1\]"),
        (lambda: F.fgm(1).rotated(45), "0, 90, 180 or 270"),
    ],
)
def test_what_is_no_copula_gets_a_counterexample(build, counterexample):
    with pytest.raises(mk.MarkopulaError, match=counterexample):
        build()


def test_the_diagonal_and_the_median_regression():
    assert sp.simplify(F.clayton(1).diagonal(u) - u / (2 - u)) == 0
    assert agrees(F.clayton(1).quantile_curve(R(1, 3)), (1 / (3 * sp.sqrt(2) - 2)).evalf(40), 25)
    assert F.lower_frechet().quantile_curve(u, R(9, 10)) == 1 - u


def test_the_survival_copula_of_three_variables():
    copula = F.clayton(2, dim=3)
    share = (copula.compile("numpy").rvs(40_000, rng=0) > [0.7, 0.2, 0.5]).all(axis=1).mean()
    assert float(copula.survival().cdf(0.3, 0.8, 0.5)) == about(share, abs=0.008)
    assert copula.survival().survival() is copula
    np.testing.assert_allclose(
        copula.survival().compile("numpy").pdf(0.3, 0.8, 0.5), float(copula.pdf(0.7, 0.2, 0.5))
    )
