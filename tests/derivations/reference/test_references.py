"""The references against values that come from elsewhere."""

import mpmath
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import CHAINS, about, example, x, y

import markopula as mk
from markopula.codegen.precision import mp
from markopula.derivations.reference.balls import Ball, CancellationError, resolved
from markopula.derivations.reference.formula import function
from markopula.derivations.reference.jets import Jet
from markopula.derivations.reference.semigroup import Semigroup, ones, total

F = mk.families


@pytest.fixture(autouse=True)
def _forty_digits():
    with mp.workdps(40):
        yield


@pytest.mark.parametrize("name", CHAINS)
def test_a_chains_reference_matches_the_independent_values(name):
    reference = example(name).copula("A", "B")._reference()
    for point in CHAINS[name]["points"]:
        for key in ("cdf", "hfunc1", "pdf"):
            value = getattr(reference, key)(mp.mpf(point["u"]), mp.mpf(point["v"]))
            assert abs(value / mp.mpf(point[key]) - 1) < 1e-20


@pytest.mark.parametrize(
    ("copula", "name", "point", "expected"),
    [
        (
            F.joe("5/4", dim=12),
            "logpdf",
            [0.1 + 0.8 * k / 11 for k in range(12)],
            -0.0779700250416205,
        ),
        (F.clayton(40, dim=6), "logpdf", [1e-5, *[0.5] * 5], -2137.20139993924),
        (F.gumbel(3).markov_product(F.lower_frechet()), "cdf", [0.02, 0.051], 6.24837914755681e-8),
        (F.student("0.7", "1/5"), "cdf", [0.3, 0.6], 0.234390578388495),
        (F.frank(80), "cdf", [0.5, 0.5], 0.491335660243001),
    ],
    ids=["joe", "clayton", "product", "student", "frank"],
)
def test_a_familys_reference_matches_independent_values(copula, name, point, expected):
    value = getattr(copula._reference(), name)(*map(mp.mpf, point))
    assert float(value) == about(expected, rel=2e-14)


@given(
    st.sampled_from([sp.exp, sp.log, sp.sin, sp.tan, sp.tanh, sp.asin, sp.asinh, sp.erf, sp.erfc]),
    st.floats(0.05, 0.9),
    st.floats(0.05, 0.9),
)
@pytest.mark.slow
def test_jets_give_sympys_derivatives(outer, a, b):
    formula, at = outer(x**y * y) / (1 + x), {x: sp.Float(a, 60), y: sp.Float(b, 60)}
    evaluate = function(formula, [x, y])
    mixed = evaluate({}, Jet.variable(Ball.of(a), 0), Jet.variable(Ball.of(b), 1))[3]
    series = evaluate({}, Jet.variable(Ball.of(a), order=3), Jet.of(b))[3]
    for ball, exact in ((mixed, formula.diff(x, y)), (series, formula.diff(x, 3) / 6)):
        assert abs(ball.value / mp.mpf(exact.xreplace(at).evalf(40)) - 1) < 1e-28


def test_a_definition_that_cancels_gets_more_digits_or_says_so():
    evaluate = function(sp.exp(x) - 1 - sp.sinh(x), [x])
    tiny = mp.mpf(10) ** -100
    assert abs(resolved(lambda: evaluate({}, Jet.of(tiny))[0]).value / tiny**2 - 0.5) < 1e-25
    with pytest.raises(CancellationError):
        resolved(lambda: evaluate({}, Jet.of(tiny**9))[0], negligible=-mp.inf)


def test_the_logarithm_just_above_a_quarter():
    long = mp.fadd(0.25, mp.ldexp(1, -400), exact=True)
    assert abs(Ball.of(long).log().value + mp.log(4)) < 1e-38


@given(st.lists(st.floats(-9, 2), min_size=4, max_size=4), st.floats(-3, 9))
def test_the_semigroup_of_a_stiff_chain_is_mpmaths_exponential(powers, time):
    a, b, c, d = (mp.mpf(2) ** round(3 * power) for power in powers)
    rows = {0: {0: -a - b, 1: a, 2: b}, 1: {1: -c, 3: c}, 2: {2: -d, 3: d}, 3: {}}
    row = Semigroup(rows).advance(ones([0]), mp.mpf(10**time))
    with mpmath.workdps(80):
        matrix = mpmath.matrix([[rows[i].get(j, 0) for j in rows] for i in rows])
        exact = mpmath.expm(matrix * 10**time)
    assert all(abs(total(row, [j]) - exact[0, j]) < 1e-30 for j in rows)
