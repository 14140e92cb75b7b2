from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from support import a, b

import markopula as mk

R = sp.Rational


def read(rate):
    return mk.contagion({"A": rate}).generator[0, 1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (0.1, R(1, 10)),
        (np.float32(0.1), R(1, 10)),
        (np.int64(3), 3),
        (sp.Float(0.1) * sp.Symbol("a"), sp.Symbol("a") / 10),
        (Fraction(1, 3), R(1, 3)),
        (Decimal("0.12345678901234567890123"), R(12345678901234567890123, 10**23)),
        ("1/300", R(1, 300)),
        (" 2.5E-3 ", R(1, 400)),
        ("2*(a+b)", 2 * a + 2 * b),
        ("-2**2 + 2^3^2 / 4 / 2", 60),
        ("a * b**-2", a / b**2),
        (sp.sqrt(2), sp.sqrt(2)),
    ],
)
def test_rates_are_exact(given, expected):
    assert read(given) == expected


@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "I", "N", "S", "double", "pi", "λ"])
def test_every_name_is_a_positive_parameter(name):
    assert read(name) == sp.Symbol(name, positive=True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("9**9**9", "too large"),
        ("1e999999999", "too large"),
        ("((((a+b)**9)**9)**9)**9", "too large"),
        ("__import__('os').getcwd()", "unexpected '_'"),
        ("exp(1)", r"unexpected '\('"),
        ("a.b", "unexpected '.'"),
        ("2a", "unexpected 'a'"),
        ("0,01", "decimals with a point"),
        ("a**0.5", "whole number"),
        ("1/(a-a)", "divides by zero"),
        ("(1", "not closed"),
        ("", "ends too soon"),
        ("(" * 400 + "1" + ")" * 400, "nests deeper"),
        ("1+" * 600 + "1", "longer than"),
        ("1e40", "another unit of time"),
        ("-a", "negative"),
        ("rng", "rename"),
        (float("nan"), "not a finite number"),
        (True, "not a number"),
        ([1], "not a number"),
        (sp.I, "not arithmetic"),
        (sp.sin(a), "not arithmetic"),
    ],
)
def test_bad_rates_get_one_line_that_names_the_cause(given, cause):
    with pytest.raises(mk.MarkopulaError, match=cause) as caught:
        read(given)
    assert "'A'" in str(caught.value)
    assert len(str(caught.value)) < 200


def test_a_users_own_symbol_is_kept():
    h = sp.Symbol("h")
    assert mk.credit.bond(h, rate=0, maturity=5).price().diff(h) == -5 * sp.exp(-5 * h)
    model = mk.two_firms(h, "2*h", 1, 1)
    assert model.parameters == {"h": h}
    assert model.subs(h="2*h").kth_default(1).mean() == 1 / (6 * h)


def test_a_symbol_whose_assumptions_deny_its_domain_is_refused():
    u, v, k = sp.symbols("u v k", positive=True)
    with pytest.raises(mk.MarkopulaError, match="rule out a part of its domain"):
        mk.families.from_cdf(u * v * (1 + k * (1 - u) * (1 - v)), domain={"k": (-1, 1)})


def test_a_name_in_a_text_stands_for_the_symbol_that_another_part_has():
    h, F = sp.Symbol("h"), mk.families
    model = mk.contagion({"A": h})
    assert model.marginal().sf("1/h").subs(h, 2) == sp.exp(-1)
    assert mk.credit.bond(model, rate="h", maturity=1).price() == sp.exp(-2 * h)
    mixture = F.mixture([F.clayton("q"), F.gumbel("q")])
    assert mixture.subs(q=1).lower_tail() == R(1, 4)


@pytest.mark.parametrize("assumptions", [{}, {"real": True}])
def test_a_time_that_may_be_negative_has_its_case(assumptions):
    x, model = sp.Symbol("x", **assumptions), mk.two_firms(1, 2, 4, 5)
    law = model.marginal("A")
    assert [f.subs(x, -1) for f in (law.cdf(x), law.sf(x), model.cdf(x, 1))] == [0, 1, 0]
