"""Exact roots of increasing functions."""

import math

import pytest
import sympy as sp
from support import about

import markopula as mk
from markopula.derivations.symbolic.exact.implicit import Quantile, positive_root

x, a = sp.symbols("x a", positive=True)
RISING = x * sp.exp(x) - a


def test_a_positive_root_prints_evaluates_differentiates_and_compiles():
    root, omega = positive_root(RISING, x), sp.LambertW(1).evalf(50)
    assert str(root) == "(the x > 0 at which -a + x*exp(x) = 0)"
    assert abs(root.subs(a, 1).evalf(40) - omega) < 1e-39
    assert abs(root.diff(a).subs(a, 1).evalf(40) - omega / (1 + omega)) < 1e-39
    assert mk.compile(root, [a], "numpy")(1.0) == about(float(omega), rel=1e-13)


@pytest.mark.parametrize("language", ["r", "mathematica"])
def test_a_positive_root_exports_as_a_quantile(language):
    median = Quantile(sp.S.Half, sp.Lambda(x, sp.S.Half + RISING))
    assert mk.export(positive_root(RISING, x), language) == mk.export(median, language)


def test_a_quantile_has_its_digits_far_below_the_range_of_doubles():
    quantile = Quantile(sp.S.Half, sp.Lambda(x, 1 - sp.exp(-(x ** sp.Rational(1, 10**9)))))
    assert float(sp.log(quantile.evalf(20))) == about(1e9 * math.log(math.log(2)), rel=1e-14)


def test_a_quantile_is_found_where_the_function_soon_has_no_value():
    cdf = sp.Piecewise((x**2 / 2, x < sp.Rational(5, 4)), (sp.nan, True))
    assert float(Quantile(sp.Rational(1, 8), sp.Lambda(x, cdf))) == 0.5
