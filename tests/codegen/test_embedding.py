"""Compiled functions inside numba's loops and JAX's programs."""

import mpmath as mp
import numba
import numpy as np
import pytest
from support import ROOT, about, python

import markopula as mk
from markopula.generated import clayton


def clayton_cdf(u, v, theta):
    with mp.workdps(60):
        return float((mp.mpf(u) ** -theta + mp.mpf(v) ** -theta - 1) ** (-1 / mp.mpf(theta)))


def test_a_loop_takes_inner_points_tails_and_edges():
    cdf = clayton.scalar.cdf

    @numba.njit
    def each(u, v):
        return [cdf(x, v, 3) for x in u]

    levels = np.array([0.2, 1e-99, 1 - 1e-12, 1])
    assert each(levels, 0.6) == about([clayton_cdf(x, 0.6, 3) for x in levels], rel=1e-13)
    assert each(np.array([0, np.nan]), 0.6) == about([0, np.nan], nan_ok=True)
    with pytest.raises(numba.TypingError, match="of_single_numbers"):
        cdf(levels, 0.6, 3)
    with pytest.raises(TypeError, match=r"takes the numbers \(u, v, theta\)"):
        cdf(0.5, 0.6)


def test_a_bad_row_shows_in_the_sum_of_a_parallel_loop():
    cdf, levels = clayton.scalar.cdf, np.full(2000, 0.5)

    @numba.njit(parallel=True)
    def total(u):
        found = 0.0
        for k in numba.prange(len(u)):
            found += cdf(u[k], 0.5, 1.0)
        return found

    assert total(levels) == about(2000 / 3, rel=1e-12)
    levels[1500] = 1.5
    assert np.isnan(total(levels))


def test_scalars_take_the_parameters_in_order_and_check_them():
    copula = mk.two_firms("a", "b", "x", "2*y - 1").copula()
    scalar = copula.compile(only=["logpdf", "kendall_tau"], gradients=True).scalar
    gradient, tau = scalar.logpdf_gradient, scalar.kendall_tau
    found = numba.njit(lambda y: gradient(0.3, 0.7, 1, 2, 5, y))
    assert found(2.5)[2:] == about((-0.0847820989210859, 2 * -0.00645708026782201))
    assert numba.njit(lambda: tau(1, 1, 4, 2.5))() == about(0.5)
    assert np.isnan(found(0.25)).all()
    with pytest.raises(AttributeError, match="no function 'cdf'"):
        scalar.cdf  # noqa: B018


def test_only_numba_has_scalars():
    with pytest.raises(AttributeError, match="numba"):
        mk.families.fgm().compile("numpy").scalar  # noqa: B018


@pytest.mark.parametrize("family", ["bb6", "bb7", "clayton", "student"])
def test_single_points_in_the_tails_agree_with_arrays_in_numpy(family):
    """Machine code takes the first, and NumPy the second, which the sweep holds to mpmath."""
    copula, rng = getattr(mk.families, family)(), np.random.default_rng(0)
    at = dict.fromkeys(copula.parameters, 1.7) | ({"rho": 0.4} if family == "student" else {})
    fast, plain = (copula.compile(x, only=["pdf"]).pdf for x in ("numba", "numpy"))
    levels = np.r_[10 ** -rng.uniform(8, 100, 30), 1 - 10 ** -rng.uniform(8, 15, 30)]
    u, v = levels, rng.permutation(levels)
    assert [fast(*x, **at) for x in zip(u, v, strict=True)] == about(plain(u, v, **at), rel=1e-13)


def test_jax():
    """JAX starts threads, so it stays out of this process, which other tests fork."""
    run = python("-W", "error", ROOT / "tests/codegen/with_jax.py")
    assert run.returncode == 0, run.stderr
