"""The root finder and the quadrature of generated code, on laws that are made to be awkward."""

import math

import numpy as np
import pytest
from support import BACKENDS, about

import markopula as mk
from markopula.codegen.accuracy.functions import function
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import exp, expm1, select, variable
from markopula.codegen.numerics.roots import lifetime_quantile
from markopula.codegen.program import Domain, Program, integral

X, Y = variable("x"), variable("y")
pytestmark = pytest.mark.parametrize("backend", BACKENDS)


def compiled(value, backend):
    made = function("f", "A test.", Domain.TIME, (X, Y), value)
    return Compiled(Program("A test.", [made]), backend).f


def quantile(backend, hazard=lambda t: t, slope=lambda t: 1):
    """From a cumulative hazard and a seed to the time."""

    def law(t):
        return -expm1(-hazard(t)), exp(-hazard(t)), slope(t) * exp(-hazard(t))

    return compiled(lifetime_quantile("step", law, X, Y, given={}), backend)


def cases():
    rng = np.random.default_rng(0)
    return 10 ** rng.uniform(-3, 0.6, 500), 10 ** rng.uniform(-12, 12, 500)


@pytest.mark.parametrize("slope", [0, 1e-3, 30, math.inf, math.nan])
def test_a_wrong_density_costs_steps_and_not_the_root(backend, slope):
    hazards, seeds = cases()
    found = quantile(backend, slope=lambda t: slope * t / t)(hazards, seeds)
    np.testing.assert_allclose(found, hazards, rtol=1e-13)


def test_the_search_turns_back_where_the_law_has_no_value(backend):
    hazards, seeds = cases()
    find = quantile(backend, hazard=lambda t: select((t > 1e-4) & (t < 5), t, math.nan))
    np.testing.assert_allclose(find(hazards, seeds), hazards, rtol=1e-14)
    with pytest.warns(mk.MarkopulaWarning, match=r"f\(7.0, 1.0\) cannot be computed accurately"):
        assert np.isnan(find(7.0, 1.0))


def test_an_atom_is_found(backend):
    find = quantile(backend, hazard=lambda t: select(t < 0.3, t, t + 9))
    hazards, seeds = cases()
    np.testing.assert_allclose(find(hazards, seeds), np.minimum(hazards, 0.3), rtol=1e-14)


def test_a_level_that_is_never_reached_gives_no_number(backend):
    with pytest.warns(mk.MarkopulaWarning):
        assert np.isnan(
            quantile(backend, lambda t: -expm1(-t), lambda t: exp(-t))([2.0], 1.0)
        ).all()


def test_an_integral_with_a_jump_anywhere(backend):
    area = compiled(integral("f", lambda d, x, y: select(d < x, y, 1) * exp(-d), X, Y), backend)
    rng = np.random.default_rng(0)
    at = np.concatenate([10 ** rng.uniform(-6, 2.8, 300), 2 + np.geomspace(1e-9, 1e-2, 20)])
    before = np.exp(-at) * 10 ** rng.uniform(-3, 9, len(at))
    exact = before * -np.expm1(-at) + np.exp(-at)
    assert (abs(area(at, before) / exact - 1) < 1e-13 + 1e-15 * at).all()


def test_an_integrand_may_lose_its_value_only_once_it_has_died_away(backend):
    area = compiled(integral("f", lambda d, x: select(d < x, exp(-d), math.nan), X), backend)
    assert area(100.0, 1.0) == about(1, rel=1e-14)
    with pytest.warns(mk.MarkopulaWarning):
        assert np.isnan(area(10.0, 1.0))
