"""Seeded properties of compiled copulas, over rates up to 1e4 apart."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import markopula as mk

RATIOS = ["2", "3", "4", "1/2", "1/3", "1/4", "2/3", "3/2", "3/4", "4/3"]
GRID = np.array([0, 1e-100, 1e-30, 1e-9, *np.linspace(1e-3, 0.999, 25), 1 - 1e-9, 1 - 2**-53, 1])

rates = st.floats(-4, 0).map(lambda power: Fraction(f"{10**power:.3g}"))
ratios = st.sampled_from(RATIOS).map(Fraction)
special = st.builds(
    lambda a, b, m, n: (a, b, m * (a + b), n * (a + b)), rates, rates, ratios, ratios
)
general = st.tuples(rates, rates, rates, rates)


def check_axioms(fast):
    us, vs = np.meshgrid(GRID, GRID, indexing="ij")
    cdf = fast.cdf(us, vs)
    assert (cdf[0] == 0).all() and (cdf[:, 0] == 0).all()  # noqa: PT018
    assert (cdf[-1] == GRID).all() and (cdf[:, -1] == GRID).all()  # noqa: PT018
    np.testing.assert_allclose(cdf[-2], GRID, rtol=1e-13, atol=2e-16)
    volumes = np.diff(np.diff(cdf, axis=0), axis=1)
    assert (volumes >= -4e-13 * cdf[1:, 1:]).all()
    assert (fast.pdf(us, vs) >= 0).all()
    for conditional in (fast.hfunc1(us, vs), fast.hfunc2(us, vs).T):
        assert (np.diff(conditional, axis=1) >= -2e-13 * conditional[:, 1:]).all()
    for margin in fast.margins.values():
        np.testing.assert_allclose(margin.cdf(margin.ppf(GRID)), GRID, rtol=1e-13)
        np.testing.assert_allclose(margin.sf(margin.ppf(GRID)), 1 - GRID, rtol=1e-13)


# `make sweep` tries more, and numba too.
@settings(max_examples=6)
@given(special | general)
def test_axioms_and_quantiles_on_numpy(rates):
    check_axioms(mk.two_firms(*rates).copula().compile("numpy"))
