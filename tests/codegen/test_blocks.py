"""Compiled loops take whole vectors of points, so lengths, strides and edges must not matter."""

import numpy as np
import pytest
from support import example

import markopula as mk

COPULAS = {
    "one kernel": (mk.families.fgm(0.7), "cdf"),
    "a search": (mk.families.joe(3), "hinv1"),
    "a chain's curves": (example("example_3_5_1").copula("A", "B"), "hfunc1"),
}


@pytest.mark.parametrize("backend", ["numba", "c"])
@pytest.mark.parametrize("kind", COPULAS)
def test_any_length_agrees_with_numpy(kind, backend):
    (copula, name), rng = COPULAS[kind], np.random.default_rng(0)
    fast, plain = (getattr(copula.compile(x), name) for x in (backend, "numpy"))
    u, v = rng.random((2, 700))
    u[rng.integers(200, 700, 6)] = 0, 1, np.nan, 1e-30, 1e-9, 1 - 1e-15
    expected = plain(u, v)
    for size in [*range(70), 127, 128, 129, 700]:
        np.testing.assert_allclose(fast(u[:size], v[:size]), expected[:size], 2e-13)
    np.testing.assert_allclose(fast(u[::3], v[::3]), expected[::3], 2e-13)
    np.testing.assert_allclose(fast(u, v, out=u), expected, 2e-13)


@pytest.mark.parametrize("backend", ["numba", "c"])
def test_a_level_beyond_the_square_is_found_in_any_place(backend):
    fast = mk.families.fgm(0.7).compile(backend)
    for place in (0, 15, 16, 130, 149):
        with pytest.raises(mk.MarkopulaError, match="must lie in"):
            fast.cdf(np.where(np.arange(150) == place, 1.5, 0.5), 0.5 + np.zeros(150))
