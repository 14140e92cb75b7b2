"""Tidy forms: as short as by hand, and equal to what they came from."""

import random
import re
from functools import reduce

import mpmath as mp
import pytest
import sympy as sp
import thesis
from support import example, t, u, v

import markopula as mk
from markopula.derivations.latex.names import Names
from markopula.derivations.latex.printer import Printer
from markopula.derivations.symbolic.algebra.shortening import shortened
from markopula.derivations.symbolic.printing import plain

FREE = mk.two_firms("a", "b", "x", "y")


def first_case(formula):
    return formula.args[0]


def require_as_short(ours, by_hand, operations):
    assert mk.check(ours, by_hand).kind == "proved"
    assert sp.count_ops(ours) <= operations == sp.count_ops(sp.sympify(by_hand))


def test_the_cubic_copula_in_its_powers():
    piece, condition = first_case(
        example("example_3_4_4").copula()._printed()["copula"]()["C"].result
    )
    require_as_short(piece, "u - x_B**3*(1 - x_A**2)/(6*x_A**2)", 8)
    assert plain(piece) == "u - x_B^3*(1 - x_A^2)/(6*x_A^2)"
    assert plain(condition) == "x_A >= x_B"


def test_the_quadratic_copula_and_its_density():
    copula = example("example_3_4_2").copula()
    (cdf, condition), (pdf, same) = first_case(copula.cdf(u, v)), first_case(copula.pdf(u, v))
    assert condition == same == (u <= v)
    require_as_short(cdf, "u + (1 - sqrt(1+8*u))*(3 - sqrt(1+8*v))**2/(3 - sqrt(1+8*u))/8", 20)
    require_as_short(pdf, "8*(3 - sqrt(1+8*v))/(3 - sqrt(1+8*u))**2/sqrt(1+8*u)/sqrt(1+8*v)", 23)


def test_the_general_tau_shows_that_it_vanishes_without_contagion():
    by_hand = "(a*(y - b)/(a + b + y) + b*(x - a)/(a + b + x))/(a + b)"
    require_as_short(FREE.copula().kendall_tau(), by_hand, 13)


def test_a_margin_starts_with_one_and_goes_by_rising_rates():
    model = mk.two_firms("a", "b", "3*(a+b)", "3*(a+b)")
    by_hand = "1 - (2*a + 3*b)*exp(-t*(a + b))/(a + b)/2 + b*exp(-3*t*(a + b))/(a + b)/2"
    require_as_short(model.marginal("A").cdf(t), by_hand, 20)
    expected = r"F_{A}(t) &= 1 - \frac{2 L + b}{2 L} e^{- L t} + \frac{b}{2 L} e^{- 3 L t}"
    assert expected in model.latex()


@pytest.mark.parametrize("section", ["The examples' formulas", "Full dependence"])
def test_no_formula_for_an_example_is_longer_than_the_thesis_prints_it(section):
    claims = [x for x in thesis.SECTIONS[section]() if x.place.startswith("Example")]
    assert len(claims) >= 12
    for claim in claims:
        ours = claim.derived if claim.ours is None else claim.ours
        assert sp.count_ops(ours) <= sp.count_ops(claim.read(repaired=True)), claim.place


def random_formula(rng, depth):
    """Real wherever its symbols are, with sums of either sign under whole powers."""
    if not depth:
        return rng.choice(
            [u, v, sp.Symbol("w"), sp.Rational(rng.randint(-9, 9) or 1, rng.randint(1, 6))]
        )
    a, b = (random_formula(rng, rng.randrange(depth)) for _ in "ab")
    root = (a**2 + rng.randint(1, 8) * u) ** sp.Rational(rng.choice([-1, 1, 3]), rng.choice([2, 3]))
    choices = [
        a + b,
        a - b,
        a * b,
        a * (1 - b),
        a / (b + 11),
        (a - b) ** rng.choice([2, 3]),
        b * root,
    ]
    return rng.choice([*choices, sp.exp(-u * a / 9) * b, sp.Piecewise((a, a < b), (b / 3, True))])


def from_latex(text, symbols):
    """Braces become brackets from the inside out, and factors side by side are multiplied."""
    text = re.sub(r"\\left|\\right|\\cdot", " ", text)
    rules = [
        (r"\\frac\{([^{}]*)\}\{([^{}]*)\}", r" ((\1)/(\2)) "),
        (r"\\sqrt\{([^{}]*)\}", r" ((\1)**(1/2)) "),
        (r"\\sqrt\[(\d+)\]\{([^{}]*)\}", r" ((\2)**(1/\1)) "),
        (r"\^\{([^{}]*)\}", r"**(\1) "),
    ]
    while "{" in text:
        before, text = text, reduce(lambda x, rule: re.sub(*rule, x), rules, text)
        assert text != before, text
    text = re.sub(r"(?<=[\w)])\s+(?=[\w(])", "*", text)
    return sp.sympify(text, {"e": sp.E, **{x.name: x for x in symbols}})


@pytest.mark.parametrize("seed", range(4))
def test_a_shortened_formula_has_the_same_values_and_prints_as_itself(seed):
    rng, symbols = random.Random(seed), (u, v, sp.Symbol("w"))
    for _ in range(40):
        formula = random_formula(rng, 5)
        forms = [formula, shortened(formula)]
        if not forms[1].has(sp.Piecewise) and "see" not in plain(forms[1]):
            forms.append(sp.sympify(plain(forms[1]), {x.name: x for x in symbols}))
            forms.append(from_latex(Printer(Names((), None)).doprint(forms[1]), symbols))
        with mp.workdps(50):
            point = [mp.mpf(rng.uniform(*ends)) for ends in ((0, 1), (0, 3), (-2, 2))]
            expected, *found = (sp.lambdify(symbols, x, "mpmath")(*point) for x in forms)
            assert all(mp.almosteq(x, expected, 1e-30, 1e-30) for x in found), formula


def test_orders_with_one_formula_share_the_simplest_condition():
    model = mk.contagion({"A": 1, "B": 2, "C": 3}, shocks={"A+C": 1})
    z = sp.Symbol("z", positive=True)
    assert [condition for _, condition in model.cdf(t, u, z).args] == [t <= z, True]
