"""Inputs that once gave a wrong value or a raw error. The values are mpmath's or SciPy's."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.stats import kendalltau
from support import BACKENDS, about, agrees, example, python, u, v

import markopula as mk

F, R = mk.families, sp.Rational
ROWS = {
    "joe": (lambda: F.joe(5), "hinv1", (0.99, 0.3), 0.98714971285547),
    "galambos": (lambda: F.galambos(20), "hinv1", (0.999, 0.3), 0.99895373573464),
    "husler_reiss": (
        lambda: F.husler_reiss(20),
        "hinv1",
        (0.0001689893168560056, 0.8302281760375383),
        4.21317554097012e-4,
    ),
    "rotated chain": (
        lambda: mk.two_firms(1, 1, 4, 4).copula().rotated(90),
        "cdf",
        (0.1, 0.5),
        0.00376490702922918,
    ),
    "across a jump": (
        lambda: F.marshall_olkin("1/5", "1/2").survival(),
        "cdf",
        (6.266845710331775e-11, 1.640416393018809e-13),
        8.20208196560772e-14,
    ),
    "amh": (lambda: F.amh(-1).survival(), "hinv1", (1e-60, 1e-60), 1e-30),
    "piecewise": (
        lambda: mk.piecewise(
            {0: mk.contagion({"A": 1, "B": 1}), 1: mk.contagion({"A": 2, "B": 3})}
        ).copula(),
        "cdf",
        (0.3, 0.8),
        0.24,
    ),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("row", ROWS)
def test_compiled_values(row, backend):
    build, name, point, expected = ROWS[row]
    function = getattr(build().compile(backend), name)
    assert function(*np.c_[point, point]) == about([expected] * 2, rel=2e-14)


@pytest.mark.parametrize("row", ROWS)
def test_the_same_values_from_the_formulas(row):
    build, name, point, expected = ROWS[row]
    assert float(getattr(build(), name)(*point)) == about(expected, rel=2e-14)


def test_no_draw_of_joes_copula_lies_on_an_edge():
    draws = F.joe(10).compile("numpy").rvs(100_000, rng=0)
    assert 0 < draws.min() <= draws.max() < 1
    assert F.joe().fit(draws[:20_000]).parameters["theta"] == about(10, abs=0.25)


@pytest.mark.parametrize(
    ("build", "tau"),
    [
        (lambda: F.frank(150, dim=4), 0.974),
        (lambda: F.clayton(20, dim=10), 0.909),
        (lambda: F.gumbel(100, dim=10), 0.990),
        (lambda: F.archimedean("t**-198 - 1", dim=4), 0.990),
        (lambda: example("example_3_4_4").copula(), 23 / 36),
    ],
    ids=["frank", "clayton", "gumbel", "written", "chain"],
)
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_the_tau_of_a_sample(build, tau, backend):
    draws = build().compile(backend).rvs(20_000, rng=0)
    assert kendalltau(*draws.T[[0, -1]]).statistic == about(tau, abs=0.03 * (1 - tau) + 5e-4)


def test_students_cdf_with_few_degrees_of_freedom():
    fast = F.student("0.7", "1/5", dim=3).compile("numpy")
    assert fast.cdf(0.3, 0.6, 1) == about(0.234390578388495, abs=1e-4)


def test_the_gaussian_cdf_of_three_variables_is_the_same_each_call():
    fast = F.gaussian(dim=3).compile("numpy")
    together = fast.cdf(0.3, 0.6, [0.8, 0.8, 0.1], rho=[0.5, 0.5, 0.2])
    assert together[0] == together[1] == fast.cdf(0.3, 0.6, 0.8, rho=0.5)


def test_a_nearly_singular_gaussian_cdf():
    fast = F.gaussian("0.99999999999", dim=3).compile("numpy")
    assert fast.cdf(0.3, 0.6, 0.8) == about(0.3, abs=1e-4)


def test_the_survival_formula_of_a_chain_with_lamberts_w():
    copula = mk.two_firms(1, 1, 2, 2).copula().survival()
    assert agrees(copula.cdf(u, v).subs({u: R(1, 4), v: R(1, 2)}), "0.180203230322401", 14)
    assert float(copula.gini_gamma()) == about(0.2960487, abs=5e-8)


def test_the_formula_of_a_conditional_quantile_at_an_atom():
    jumps = {"A": {"B": "14/3"}, "B": {"A": "4/3"}}
    copula = mk.contagion({"A": "1/3", "B": "2/3"}, jumps, {"A+B": 1}).copula().rotated(90)
    point = 0.8325989883566546, 0.2558376634594606
    assert agrees(copula.hinv1(*point), "0.147758466504622", 14)
    # A mixture has no inverse of its own, and so searches across the atom.
    assert agrees(F.mixture([copula, copula]).hinv1(*point), "0.147758466504622", 14)


def test_a_generator_without_an_explicit_inverse():
    assert agrees(F.archimedean("(5/2/t + 1)*(1 - t)").cdf(0.3, 0.8), "0.273759801088396", 14)


def test_compiling_in_threads_changes_no_precision_and_no_source():
    def source(k):
        build = (F.gaussian, F.husler_reiss, F.gumbel, F.frank)[k % 4]
        return build(sp.sqrt(2) / 2 if k % 4 == 0 else sp.sqrt(2)).compile("numpy").source

    barrier, before = threading.Barrier(8), (mpmath.mp.prec, flint.ctx.prec)
    with ThreadPoolExecutor(8) as pool:
        sources = list(pool.map(lambda k: (barrier.wait(), source(k))[1], range(8)))
    assert (mpmath.mp.prec, flint.ctx.prec) == before
    with mpmath.workdps(3):
        assert sources == list(map(source, range(8)))


def test_each_compiler_has_its_own_library(monkeypatch):
    copula = F.fgm("1/7")
    monkeypatch.setenv("CC", "cc -g")
    first = copula.compile("c")._module._library._name
    monkeypatch.setenv("CC", "cc")
    assert copula.compile("c")._module._library._name != first


@pytest.mark.skipif(os.name == "nt", reason="a backslash cannot be part of a name there")
@pytest.mark.parametrize("options", ["", " -O1"])
def test_backslashes_in_the_compilers_path_are_kept(monkeypatch, tmp_path, options):
    script = tmp_path / r"C:\mingw64\bin\gcc.exe"
    script.write_text(f'#!/bin/sh\ntouch "$0.used"\nexec {shutil.which("cc")} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", f"{script}{options}")
    assert F.fgm(1).compile("c").cdf(0.5, 0.5) == 0.3125
    assert script.with_name(f"{script.name}.used").exists()


def test_without_numbas_compiler_it_says_so_in_one_line():
    script = """
import markopula as mk
print(mk.families.fgm(1).compile("numpy").cdf(0.5, 0.5))
try:
    mk.families.fgm(1).compile()
except mk.MarkopulaError as error:
    print(error)
"""
    lines = python("-c", script, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).stdout.splitlines()
    assert lines[0] == "0.3125"
    assert lines[1].startswith("NUMBA_DISABLE_JIT is set")


def test_dask_arrays_of_unknown_chunk_sizes():
    fast, levels = F.fgm().compile("numpy"), da.linspace(0, 1, 9, chunks=4)
    chosen = levels[levels > 0.4]
    expected = np.linspace(0.5, 1, 5)
    np.testing.assert_allclose(fast.cdf(chosen, 0.5, theta=0).compute(), expected / 2)
    np.testing.assert_allclose(fast.cdf(chosen, chosen, theta=0).compute(), expected**2)
    with pytest.raises(mk.MarkopulaError, match="compute_chunk_sizes"):
        fast.cdf(chosen, expected, theta=0)


def test_a_mixture_takes_a_weight_of_zero():
    fast = F.mixture([F.independence(), F.upper_frechet()], ["w", "1 - w"]).compile("numpy")
    assert fast.cdf(0.5, 0.25, w=[0.5, 1]).tolist() == [0.1875, 0.125]


def test_a_rotated_deep_chain_takes_arrays_of_parameters():
    copula = mk.contagion({"A": "a", "B": 1, "C": 1}, {"A": {"C": 2}}).copula("A", "C").rotated(90)
    expected = [float(copula.subs(a=rate).cdf(0.3, 0.6)) for rate in (1, 3)]
    np.testing.assert_allclose(copula.compile("numpy").cdf(0.3, 0.6, a=[1, 3]), expected, 1e-13)


def test_a_compiled_tranche_refuses_a_detachment_below_its_attachment():
    model = example("example_3_5_1")
    tranche = mk.credit.tranche(model, 0.1, "d", rate=0, maturity=1, recovery=0, frequency=None)
    with pytest.raises(mk.MarkopulaError, match="detachment"):
        tranche.compile("numpy").premium_leg(d=0.05)


def test_draws_of_a_generator_with_mass_on_its_zero_curve():
    """Nelsen's second family has the share 1 / theta of its mass there."""
    first, second = F.archimedean("(1 - t)**2").compile("numpy").rvs(4000, rng=0).T
    on_curve = np.isclose((1 - first) ** 2 + (1 - second) ** 2, 1, rtol=1e-9)
    assert on_curve.mean() == about(0.5, abs=0.03)
