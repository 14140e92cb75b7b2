"""The inline functions of the numba backend, in units in the last place."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from markopula.codegen import graph
from markopula.codegen.accuracy.functions import function
from markopula.codegen.compiled import Compiled
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.distributions import Normal
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Program

RNG = np.random.default_rng(0)
SMALL = 10 ** RNG.uniform(-300, 0, 500)
NEAR = RNG.uniform(-1, 1, 3000)
EXPONENTS = np.r_[RNG.uniform(-745, 709.7, 1000), 3 * NEAR, SMALL, -SMALL, 709.78]
POSITIVE = np.r_[10 ** RNG.uniform(-323, 308, 1000), 1 + NEAR, 1 + NEAR / 1e6]


@cache
def kernel(name):
    x, symbol = graph.variable("x"), sp.Symbol("x")
    values = {
        "power": lambda x: Lowering({symbol: x}).value(symbol ** sp.Rational(-7, 3)),
        "cdf": lambda x: Normal().cdf(x).p,
        "quantile": lambda x: Normal().quantile(Probability.of(x)),
    }
    made = function("f", "", Domain.TIME, (x,), (values.get(name) or getattr(graph, name))(x))
    return Compiled(Program("", [made]), "numba")._module._f


def ulps(name, exact, points):
    with mp.workdps(40):
        true = [exact(mp.mpf(x)) for x in points]
        errors = [
            float(abs(value - t) / np.spacing(abs(float(t))))
            for value, t in zip(kernel(name)(points), true, strict=True)
        ]
    return np.array(errors)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", EXPONENTS),
        ("expm1", EXPONENTS),
        ("log", POSITIVE),
        ("log1p", np.r_[POSITIVE, NEAR, -SMALL, SMALL - 1 + 2e-16]),
    ],
)
def test_within_two_ulps(name, points):
    assert ulps(name, getattr(mp, name), points).max() <= 2


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_values_are_numpys(name):
    points = np.array([0, -1, -2, np.inf, -np.inf, np.nan, 710, -746, 1e308, -1e308, 5e-324] * 9)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(kernel(name)(points), getattr(np, name)(points), rtol=3e-16)


def test_a_power_errs_by_the_rounding_of_its_exponent():
    points = 10 ** RNG.uniform(-8, 8, 2000)
    assert (
        ulps("power", lambda x: x ** (-mp.mpf(7) / 3), points)
        <= 2 + 3 * np.abs(7 / 3 * np.log(points))
    ).all()


def test_the_normal_cdf_errs_by_the_rounding_of_its_exponent():
    points = np.r_[RNG.uniform(-37, 8, 1000), 3 * NEAR]
    assert (ulps("cdf", mp.ncdf, points) <= 6 + points**2).all()


def test_the_normal_quantile_is_within_four_ulps_or_those_of_one():
    levels = np.r_[SMALL / 2, (1 + NEAR[:1000]) / 2]
    with mp.workdps(40):
        pairs = zip(kernel("quantile")(levels), levels, strict=True)
        assert (
            max(abs(mp.ncdf(x) - u) / mp.npdf(x) / np.spacing(max(1, abs(x))) for x, u in pairs)
            <= 4
        )
