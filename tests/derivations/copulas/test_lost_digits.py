"""Formulas that cancel or overflow as they are written. The right values are from mpmath."""

import re

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import ROOT, about, python

import markopula as mk
from markopula.generated import amh, clayton, frank, gaussian, joe

F = mk.families


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_a_generator_that_overflows(backend):
    fast = F.archimedean("exp(5/2/t) - exp(5/2)").compile(backend)
    assert fast.cdf([0.002, 1e-100], [0.003, 2e-100]) == about([0.002, 1e-100], 1e-13)
    assert fast.hfunc1([0.002, 1e-100], [0.003, 1e-100]) == about([1, 0.5], 1e-13)


def test_densities_in_many_variables():
    twelve = F.joe(dim=12).compile("numpy").logpdf(*np.linspace(0.1, 0.9, 12), theta=1.25)
    assert twelve == about(-0.0779700250416205, abs=1e-13)
    six = F.clayton(40, dim=6).compile("numpy").logpdf(1e-5, *[0.5] * 5)
    assert six == about(-2137.20139993924, 1e-13)


def test_a_markov_product_with_a_shuffle():
    fast = F.gumbel(3).markov_product(F.lower_frechet()).compile("numpy")
    assert fast.cdf(0.02, 0.051) == about(6.24837914755681e-8, 1e-13)


def test_a_pickands_function_in_symbols():
    tawn = "(1 - p)*(1 - t) + (1 - q)*t + ((p*(1 - t))**k + (q*t)**k)**(1/k)"
    copula = F.extreme_value(tawn, domain={"p": (0.1, 1), "q": (0.1, 1), "k": (1, 20)})
    value = copula.compile("numpy").pdf(0.3, 0.8, p=0.25, q=0.75, k=3)
    assert value == about(float(F.tawn(0.25, 0.75, 3).pdf(0.3, 0.8)), 1e-13)


def test_tails_beyond_the_range_of_a_double():
    assert clayton.hinv1(1e-60, 1e-60, theta=5) == about(1e-70, 1e-13)
    student = F.student("1/2", "1/4")
    true = float(student.pdf(1e-100, 3e-100))
    assert student.compile("numpy").pdf(1e-100, 3e-100) == about(true, 1e-13)


def test_no_source_has_a_long_double():
    folders = (ROOT / name for name in ("codegen", "derivations", "toolkit"))
    sources = [
        path for folder in folders for kind in ["py", "c"] for path in folder.rglob(f"*.{kind}")
    ]
    assert len(sources) > 100
    assert [x.name for x in sources if re.search("long ?double|float128", x.read_text())] == []


@pytest.mark.parametrize(
    ("module", "values"),
    [
        (frank, [-900, -3, 0, 1e-30, 1, 7]),
        (joe, [1, 1 + 1e-9, 2, 2 + 1e-12]),
        (amh, [-1, 0, 1e-9, 1]),
    ],
)
def test_measures_with_special_functions_even_where_they_are_0_over_0(module, values):
    family = getattr(F, module.__name__.rpartition(".")[2])
    true = [float(sp.N(family(sp.Rational(x)).kendall_tau(), 30, maxn=500)) for x in values]
    assert module.kendall_tau(theta=values) == about(true, 1e-13)


def test_measures_with_special_functions_load_no_sympy():
    code = "from markopula.generated import frank; frank.spearman_rho(theta=2); import sys"
    assert python("-c", f"{code}; print('sympy' in sys.modules)").stdout == "False\n"
    assert gaussian.kendall_tau(rho=0.5) == about(1 / 3, 1e-13)


@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_the_file_of_a_price_holds_where_two_rates_meet(backend):
    def swap(a, x):
        model = mk.two_firms(a, "1/64", x, "1/32")
        return mk.credit.cds(model, "A", rate="1/32", maturity=5, recovery="2/5")

    rates = [3 / 64, 3 / 64 * (1 + 2.0**-40), 0.25]
    true = [float(sp.N(swap("1/32", sp.Rational(x)).fair_spread(), 30)) for x in rates]
    module = swap("a", "x").compile(backend)._module
    assert module.fair_spread(a=1 / 32, x=rates) == about(true, 1e-13)


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_formula_takes_no_more_error_than_its_condition_allows(seed):
    rng, (u, v) = np.random.default_rng(seed), sp.symbols("u v", positive=True)
    copula = F.bb1(*rng.integers(3, 7, 2).tolist())
    points = rng.random((2, 40)) ** 3
    with mpmath.workdps(400):
        pdf = sp.lambdify((u, v), copula.cdf(u, v).diff(u, v), "mpmath")
        for x, y, found in zip(*points, copula.compile("numpy").pdf(*points), strict=True):
            x, y, step = mpmath.mpf(x), mpmath.mpf(y), mpmath.mpf(10) ** -30
            true, moved = pdf(x, y), (pdf(x + x * step, y), pdf(x, y + y * step))
            condition = sum(abs(other / true - 1) / step for other in moved)
            assert abs(found / true - 1) <= max(1e-13, 1e-14 * condition)


def test_an_underflow_is_not_taken_for_ill_conditioning():
    point = np.array([2e-45, 0.88, 0.31])
    expected = np.log(15) - 3 * np.log(point).sum() - 3.5 * np.log((point**-2).sum() - 2)
    found = mk.families.clayton(2, dim=3).compile("numpy").logpdf(*point)
    assert found == about(expected, rel=1e-14)
