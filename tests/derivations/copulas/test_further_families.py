"""Nelsen's table, the BB families and Tawn's: each is only a definition and a domain."""

import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
import sympy as sp
from support import about

import markopula as mk

F = mk.families
# The cdfs as Nelsen (2006, table 4.1) prints them beside the generators, and a parameter.
NELSEN = {
    2: ("1 - ((1 - u)**a + (1 - v)**a)**(1/a)", 2.5),
    7: ("a*u*v + (1 - a)*(u + v - 1)", 0.4),
    8: ("(a**2*u*v - (1 - u)*(1 - v))/(a**2 - (a - 1)**2*(1 - u)*(1 - v))", 3),
    9: ("u*v*exp(-a*log(u)*log(v))", 0.7),
    10: ("u*v/(1 + (1 - u**a)*(1 - v**a))**(1/a)", 0.6),
    11: ("(u**a*v**a - 2*(1 - u**a)*(1 - v**a))**(1/a)", 0.3),
    12: ("1/(1 + ((1/u - 1)**a + (1/v - 1)**a)**(1/a))", 2.5),
    13: ("exp(1 - ((1 - log(u))**a + (1 - log(v))**a - 1)**(1/a))", 2.5),
    14: ("(1 + ((u**(-1/a) - 1)**a + (v**(-1/a) - 1)**a)**(1/a))**-a", 2.5),
    15: ("(1 - ((1 - u**(1/a))**a + (1 - v**(1/a))**a)**(1/a))**a", 2.5),
    16: ("(u + v - 1 - a*(1/u + 1/v - 1) + sqrt((u + v - 1 - a*(1/u + 1/v - 1))**2 + 4*a))/2", 0.3),
    17: ("(1 + ((1 + u)**-a - 1)*((1 + v)**-a - 1)/(2**-a - 1))**(-1/a) - 1", -2.5),
    18: ("1 + a/log(exp(a/(u - 1)) + exp(a/(v - 1)))", 2.5),
    19: ("a/log(exp(a/u) + exp(a/v) - exp(a))", 0.5),
    20: ("log(exp(u**-a) + exp(v**-a) - E)**(-1/a)", 0.5),
    21: ("1 - (1 - ((1 - (1 - u)**a)**(1/a) + (1 - (1 - v)**a)**(1/a) - 1)**a)**(1/a)", 2.5),
    22: (
        "(1 - (1 - u**a)*sqrt(1 - (1 - v**a)**2) - (1 - v**a)*sqrt(1 - (1 - u**a)**2))**(1/a)",
        0.6,
    ),
}
TWO_OR_THREE = {
    "bb1": (0.8, 1.5),
    "bb6": (1.5, 1.25),
    "bb7": (2.5, 0.8),
    "bb8": (2.5, 0.7),
    "tawn": (0.4, 0.9, 2.5),
}
ARCHIMEDEAN = [("nelsen", (k, a)) for k, (_, a) in NELSEN.items()] + [*TWO_OR_THREE.items()][:4]


@pytest.mark.parametrize("number", NELSEN)
def test_a_generator_gives_the_printed_cdf(number):
    text, theta = NELSEN[number]
    printed = sp.sympify(text).subs({"u": sp.Rational(3, 5), "v": sp.Rational(4, 5), "a": theta})
    assert float(F.nelsen(number, theta).cdf("3/5", "4/5")) == about(float(printed), 1e-13)


@pytest.mark.parametrize(("name", "values"), [*ARCHIMEDEAN, ("bb7", (2, 0.8)), ("bb6", (2, 3))])
def test_tau_and_the_tails_follow_from_the_generator(name, values):
    copula, t = getattr(F, name)(*values), sp.Symbol("t")
    generator = copula.generator(t, *map(sp.nsimplify, values[name == "nelsen" :]))
    ratio = sp.lambdify(t, generator / generator.diff(t), "mpmath")
    with mp.workdps(30):
        tau = 1 + 4 * mp.quad(ratio, [1e-9, 0.01, 0.5, 0.99, 1 - mp.mpf(1e-9)])
    assert float(copula.kendall_tau()) == about(float(tau), abs=1e-8)
    lower, upper = (float(x) for x in (copula.lower_tail(1e-15), copula.upper_tail(1 - 1e-15)))
    assert float(copula.lower_tail()) == about(lower, abs=1e-3)
    assert float(copula.upper_tail()) == about(upper, abs=1e-3)


@pytest.mark.parametrize("name", TWO_OR_THREE)
def test_the_parameters_are_those_of_pyvinecopulib(name):
    values, points = TWO_OR_THREE[name], np.random.default_rng(0).uniform(0.01, 0.99, (50, 2))
    peer = pv.Bicop(family=getattr(pv.BicopFamily, name), parameters=np.array(values)[:, None])
    fast = getattr(F, name)(*values).compile("numpy")
    for function in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1"):
        expected = getattr(peer, function)(points)
        np.testing.assert_allclose(getattr(fast, function)(*points.T), expected, rtol=1e-6)


def test_five_of_the_numbers_have_names():
    named = {1: F.clayton, 3: F.amh, 4: F.gumbel, 5: F.frank, 6: F.joe}
    assert all(isinstance(F.nelsen(number), family) for number, family in named.items())


@pytest.mark.parametrize("arguments", [(0,), (23,), ("2",), (18, 1), (11, 0.6)])
def test_a_wrong_number_or_parameter_is_refused(arguments):
    with pytest.raises(mk.MarkopulaError):
        F.nelsen(*arguments)


@pytest.mark.parametrize("theta", ["25/2", "400"])
def test_a_tau_whose_integrand_cancels_thousands_of_bits(theta):
    a = mp.mpf(sp.Rational(theta))

    def ratio(s):
        return s ** (1 - a) * (1 - s**a) * mp.expm1(-mp.log1p(-(s**a)) / a)

    with mp.workdps(30):
        tau = 1 - 4 * mp.quad(ratio, [0, 0.5, 0.9, 0.99, 1])
    assert float(F.nelsen(21, theta).kendall_tau()) == about(float(tau), rel=1e-14)


def test_a_formula_with_powers_of_astronomical_numbers():
    """Number 20 is there the smaller level, to all digits."""
    assert float(F.nelsen(20, 72).cdf(1e-90, 2e-90)) == about(1e-90, rel=1e-15)


def test_a_limit_on_the_wrong_branch_is_not_believed():
    copula = F.from_cdf("1/(1 + sqrt((1 - 1/u)**2 + (1 - 1/v)**2))")
    assert copula.compile("numpy").upper_tail() == about(2 - 2**0.5, 1e-14)


def test_an_inverse_in_symbols_holds_where_the_generator_degenerates():
    u, w = sp.symbols("u w", positive=True)
    copula = F.amh()
    v = float(copula.hinv1(u, w).subs({u: 0.6, w: 0.5, copula.parameters["theta"]: 1}))
    assert (v / (0.6 + v - 0.6 * v)) ** 2 == about(0.5, 1e-13)


def test_the_inverse_gaussian_frailty():
    copula = F.frailty("exp(theta*(1 - sqrt(1 + 2*s/theta)))").subs(theta=2)
    total = sum((1 - np.log(u) / 2) ** 2 - 1 for u in (0.3, 0.8))
    assert float(copula.cdf(0.3, 0.8)) == about(np.exp(2 * (1 - np.sqrt(1 + total))), 1e-14)


@pytest.mark.parametrize(
    ("values", "expected"),
    [((0.001, 0.5, 72), 0.001000142521349372), ((0.5, 0.9, 1000), 0.4639586381542506)],
)
def test_ginis_gamma_of_a_sharply_bent_tawn_copula(values, expected):
    """From mpmath's quadrature of the definition, cut where `psi1 log u = psi2 log(1 - u)`."""
    found = mk.families.tawn()._exactly(
        "gini_gamma", **dict(zip(("psi1", "psi2", "theta"), values, strict=True))
    )
    assert abs(found - expected) < 1e-14


@pytest.mark.parametrize("theta", [1, 1.3, 3.45, 12])
def test_draws_put_the_singular_mass_on_the_zero_curve(theta):
    """It is -phi(0) / phi'(0) by Nelsen's theorem 4.3.3, and so 1 / theta for number 2."""
    draws = F.nelsen(2).compile("numpy").rvs(20_000, 5, theta=theta)
    is_on_curve = abs(((1 - draws) ** theta).sum(axis=1) - 1) < 1e-12
    assert is_on_curve.mean() == about(1 / theta, abs=0.012)
