"""Tails, edges and singular parts are right at every value of the parameters, or absent."""

import random

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import a, about, b, t, x

import markopula as mk
from markopula import families as F
from markopula.derivations.symbolic.algebra.cases import Region
from markopula.derivations.symbolic.limits import limit_at_zero

R = sp.Rational
FROM_ONE = {"k": (1, 10)}


def at(formula, **values):
    return formula.subs({s: sp.S(values[s.name]) for s in formula.free_symbols})


def test_a_chains_tail_where_two_exit_rates_tie():
    tail = mk.exchangeable(3, 1, ["d", "e"]).copula("1", "2").upper_tail()
    assert at(tail, d="1/2", e=2) == R(1, 8)


def test_a_case_that_can_never_hold_is_dropped():
    """The exit rates are concave in the count of defaults, so no middle one is the slowest."""
    assert len(mk.exchangeable(6, "b", "j", shock="s").copula("1", "2").upper_tail().args) == 2


def test_verification_holds_a_formula_at_its_ties(monkeypatch):
    from markopula.derivations.models.markov import tails

    def verified():
        copula = mk.exchangeable(3, 1, ["d", "e"]).copula("1", "2")
        return copula._verify_formulas(False, only=["upper_tail"]).passed

    assert verified()
    monkeypatch.setattr(tails, "_at_tie", lambda *_: sp.S.Zero)
    assert not verified()


@pytest.mark.parametrize(
    ("copula", "values", "lower", "upper"),
    [
        ("F.from_cdf('u*v/(1-k*(1-u)*(1-v))', domain={'k': (-1, 1)})", {"k": 1}, 0.5, 0),
        ("F.from_cdf('u*v/(1-k*(1-u)*(1-v))', domain={'k': (-1, 1)})", {"k": 0.99}, 0, 0),
        ("F.archimedean('(t**-k - 1)/k', domain={'k': (-1, 9)})", {"k": -0.5}, 0, 0),
        ("F.archimedean('(t**-k - 1)/k', domain={'k': (-1, 9)})", {"k": 2}, 2**-0.5, 0),
        ("F.archimedean('1/t - t')", {}, 0.5, 0),
        ("F.archimedean('exp(k/t) - exp(k)')", {"k": 1}, 1, 0),
        ("F.frailty('((1+s)**(-a)+(1+s)**(-b))/2')", {"a": 3, "b": 2}, 0.25, 0),
        (
            "F.from_cdf('exp(-((-log(u))**k + (-log(v))**k)**(1/k))', domain=FROM_ONE)",
            {"k": 2},
            0,
            2 - 2**0.5,
        ),
        ("F.clayton().rotated(90)", {"theta": -1}, 1, 1),
        ("F.gaussian(0.5).rotated(90)", {}, 0, 0),
        ("F.student(0.5, 4).rotated(90)", {}, *[2 * stats.t.sf(15**0.5, 5)] * 2),
    ],
)
def test_tail_coefficients(copula, values, lower, upper):
    own = eval(copula)
    found = [float(at(tail, **values)) for tail in (own.lower_tail(), own.upper_tail())]
    assert found == about([lower, upper], 1e-14)


def test_limits_with_parameters_in_their_exponents_agree_with_values_far_in():
    forms = [
        (x**a + 2 * x**b) / (3 * x**a + x**b),
        (1 - (1 - x) ** a) / (x + (b - 1) ** 2 * x ** R(1, 2)),
        sp.log(x**a + x**b) / sp.log(x) * (1 + x) ** (a / x),
        (sp.exp(a * x) - 1 - b * x) / (x**2 + (a - b) * x),
        sp.Max(x**a, 2 * x**b) / x**b * sp.erfc(sp.log(x)) / (1 + x ** (a - b)),
    ]
    draw = random.Random(0)
    for form in forms:
        limit, function = limit_at_zero(form, x, Region()), sp.lambdify((x, a, b), form, "mpmath")
        for _ in range(8):
            values = [draw.choice([R(1, 2), R(1), R(2)]) for _ in "ab"]
            with mp.workdps(700):
                expected = function(mp.mpf(10) ** -300, *map(mp.mpf, map(float, values)))
            assert float(limit.subs(zip((a, b), values, strict=True))) == about(
                float(expected), 3e-3, 1e-9
            )


def test_a_limit_with_no_formula_evaluates_or_gives_no_number():
    assert float(limit_at_zero(sp.LambertW(3 * x) / x, x, Region())) == 3
    with pytest.raises(mk.MarkopulaError, match="converges too slowly"):
        float(limit_at_zero(1 + 1 / sp.LambertW(1 / x), x, Region()))


@pytest.mark.parametrize(
    "copula",
    [
        "F.extreme_value('(t**k + (1 - t)**k)**(1/k)', domain=FROM_ONE)",
        "F.archimedean('(-log(t))**k', domain=FROM_ONE)",
        "F.from_cdf('exp(-((-log(u))**k + (-log(v))**k)**(1/k))', domain=FROM_ONE)",
    ],
)
def test_gumbels_edges_from_a_users_formula(copula):
    fast, k = eval(copula).compile("numpy"), [[1], [1.001], [2]]
    assert fast.hfunc1([0, 1], 0.5, k=k) == about(np.array([[0.5, 0.5], [1, 0], [1, 0]]))
    assert fast.hinv1([0, 1], 0.5, k=k) == about(np.array([[0.5, 0.5], [0, 1], [0, 1]]))


def test_an_edge_that_a_formula_reaches_only_beyond_the_doubles():
    """Marshall and Olkin's cases change at u = 1e-400, and beyond that the slope is sqrt(v)."""
    fast = F.from_cdf("min(u**0.99*v, u*v**0.5)").compile("numpy")
    assert fast.hfunc1(0, 1e-8) == about(1e-4, 1e-13)


@pytest.mark.parametrize(
    ("generator", "options", "has_density"),
    [
        ("(1 - t)**2", {}, False),
        ("(1 - t)**k", {"domain": FROM_ONE}, False),
        ("1 - sqrt(t)", {}, True),
        ("1 - sqrt(t)", {"dim": 3}, False),
        ("asin(1 - sqrt(t))", {}, True),
        ("(t**-k - 1)/k", {"domain": {"k": (-1, 9)}}, True),
    ],
)
def test_a_generator_knows_its_singular_part(generator, options, has_density):
    assert F.archimedean(generator, **options).has_density == has_density


def test_what_needs_a_density_is_refused_without_one():
    with pytest.raises(mk.MarkopulaError, match="densities"):
        F.archimedean("(1 - t)**2").markov_product(F.fgm(1)).hfunc1(0.3, 0.6)
    with pytest.raises(mk.MarkopulaError, match=r"singular|density"):
        F.archimedean("(1 - t)**k", domain=FROM_ONE).fit(F.nelsen(2, 2).sample(200, 0))


@pytest.mark.parametrize(
    "copula",
    [
        "F.archimedean('-log((exp(0.3*t) - 1)/(exp(0.3) - 1))', dim=4)",
        "F.from_cdf('u*v*(1 + 1.01*(1 - u)*(1 - v))')",
        "F.from_cdf('u*v*(1 - 1.000001*(1 - u)*(1 - v))')",
        "F.from_cdf('u*v*w*(1 + 1.01*(1 - u)*(1 - v)*(1 - w))', 'uvw')",
    ],
)
def test_a_density_that_is_negative_in_a_corner_is_refused(copula):
    with pytest.raises(mk.MarkopulaError, match="density is negative"):
        eval(copula)


def test_nelsens_seventh_family_ends_in_independence():
    copula, u, v = F.nelsen(7), R(1, 3), R(3, 5)
    formulas = copula.cdf(u, v), copula.pdf(u, v), copula.hfunc1(u, v), copula.kendall_tau()
    assert [at(formula, theta=1) for formula in formulas] == [u * v, 1, v, 0]


def test_edges_at_parameters_with_all_their_digits():
    """Given u = 0, Tawn's V has the cdf `v**(1 - psi2)`. Given 1, it is `(1 - psi1) v`."""
    psi1, psi2 = 0.31234567891, 0.7234567123
    fast = F.tawn(psi1, psi2, 2.123456789123).compile("numpy")
    assert fast.hfunc1([0, 1], 0.5) == about([0.5 ** (1 - psi2), (1 - psi1) / 2], 1e-13)


def test_an_implicit_formula_whose_case_is_yet_to_change_has_no_edge():
    """A's time is about u**(1/5) and B's about v, so their order changes near u = 1e-500."""
    rates = {"A": t**4, "B": 1, "A+B": t**4}
    fast = mk.common_shock(rates, t).copula().compile("numpy")
    assert fast.hfunc1(0, 0.5) == about(0.75, 1e-13)
    with pytest.warns(mk.MarkopulaWarning, match="cannot be computed"):
        assert np.isnan(fast.hfunc1(0, 1e-100))


def test_a_singular_member_of_a_family_has_no_density():
    kinked = F.extreme_value("1/2 + sqrt(k/4 + (1 - k)*(t - 1/2)**2)", domain={"k": (0, 1)})
    assert kinked.has_density
    for copula in (
        F.clayton(-1),
        kinked.subs(k=0),
        F.extreme_value("3/4 + sqrt(t**2 - t + 1/4)/2"),
    ):
        assert not copula.has_density
    slope = F.clayton().markov_product(F.fgm(1)).hfunc1(R(3, 10), R(3, 5))
    assert at(slope, theta=-1) is sp.nan


def test_a_rate_that_is_declared_to_allow_zero_has_its_case():
    """At b = 0, B defaults after A at the rate 3, and its survival is `(3 x - x**3)/2` in A's."""
    rate = sp.Symbol("b", nonnegative=True)
    tail = mk.two_firms(1, rate, 1, 3).copula().upper_tail()
    assert [tail.subs(rate, value) for value in (0, 1)] == [R(23, 27), 0]


def test_the_ends_of_a_domain_are_tested_and_a_root_too_small_to_find_is_no_flaw():
    with pytest.raises(mk.MarkopulaError, match="density is negative"):
        F.from_cdf("u*v*(1 + k*(1 - u)*(1 - v))", domain={"k": (-1.0001, 1)})
    assert F.archimedean("t**-a - t").lower_tail() == 2 ** (-1 / a)


def test_an_edge_of_a_formula_in_symbols_is_refused_plainly():
    with pytest.raises(mk.MarkopulaError, match="only a limit"):
        F.amh().hfunc1(0, 0.6)
