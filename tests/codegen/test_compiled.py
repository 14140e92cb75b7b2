"""How compiled functions treat their arguments."""

import os
from functools import cache

import numpy as np
import pytest
from support import BACKENDS, about, compiled, python

import markopula as mk

PAIRWISE = ["cdf", "pdf", "logpdf", "hfunc1", "hfunc2", "hinv1", "hinv2"]


@cache
def family(backend):
    return mk.two_firms("lambda", "E", "3*(lambda+E)", "3*(lambda+E)").copula().compile(backend)


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


def test_scalars_lists_and_arrays_broadcast(backend):
    fast = compiled("example_3_4_4", backend)
    grid = fast.cdf([[0.3], [0.8]], [0.7, 0.25, 1])
    assert grid.shape == (2, 3)
    assert isinstance(fast.cdf(0.3, 0.7), float)
    assert grid[1, 1] == about(fast.cdf(0.8, 0.25), rel=1e-15)
    assert fast.cdf([], 0.5).shape == (0,)


def test_a_constant_broadcasts(backend):
    np.testing.assert_allclose(
        compiled("independent", backend).pdf([0.1, 0.5, 1], 0.3), np.ones(3), strict=True
    )


def test_a_result_does_not_depend_on_its_neighbours(backend):
    fast, (us, vs) = (
        compiled("general_rates", backend),
        np.random.default_rng(1).random((2, 40_000)),
    )
    assert (fast.pdf(us, vs)[::-1] == fast.pdf(us[::-1], vs[::-1])).all()


@pytest.mark.parametrize("name", PAIRWISE)
def test_nan_gives_nan_and_nothing_else_does(backend, name):
    levels = np.array([np.nan, 0, 5e-324, 1e-300, 0.5, 1 - 2**-53, 1])
    for model in ("example_3_4_4", "general_rates", "common_shock"):
        values = getattr(compiled(model, backend), name)(levels[:, None], levels)
        assert (np.isnan(values) == np.isnan(levels[:, None] + levels)).all()


def test_edges_give_their_limits(backend):
    fast = compiled("example_3_4_2", backend)
    assert fast.cdf([0, 1, 0.3, 0.3], [0.3, 0.3, 0, 1]).tolist() == [0, 0.3, 0, 0.3]
    # By equation 3.26, x = 2/3 at v = 2/9. Once A has defaulted, B survives with probability x**2.
    assert fast.hfunc1(0, 2 / 9) == about(5 / 9, rel=1e-15)
    assert fast.hfunc1(1, 2 / 9) == fast.pdf(1, 2 / 9) == 0
    margin = fast.margins["A"]
    assert margin.cdf([-1, 0, 1e6, np.inf]).tolist() == [0, 0, 1, 1]
    assert margin.ppf([0, 1]).tolist() == [0, np.inf]
    np.testing.assert_allclose(margin.hazard([0, 1e6, 1e300, np.inf]), [0.01, 0.02, 0.02, 0.02])


def test_free_parameters_are_keywords_that_broadcast(backend):
    fixed = compiled("example_3_4_4", backend)
    values = family(backend).cdf([0.3, 0.3, 0.3], 0.7, lambda_=[0.001, 7, np.nan], E=[0.002, 14, 1])
    np.testing.assert_allclose(values, [fixed.cdf(0.3, 0.7)] * 2 + [np.nan], rtol=1e-14)
    assert family(backend).kendall_tau(**{"lambda": 1, "E": 2}) == about(23 / 36, rel=1e-15)


def test_long_exact_numbers_compile(backend):
    fast = mk.two_firms(0.123456789012345, "1/99991", 0.5, "1/99989").marginal("A").compile(backend)
    assert fast.verify().passed


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((1.5, 0.5), {"lambda": 1, "E": 1}, r"u must lie in \[0, 1\], not 1.5"),
        (([np.nan, 0.2], [0.5, -1e-300]), {"lambda": 1, "E": 1}, "v must lie in"),
        (("0.5", 0.5), {"lambda": 1, "E": 1}, "u must be a real number"),
        ((None, 0.5), {"lambda": 1, "E": 1}, "u must be a real number"),
        ((0.5j, 0.5), {"lambda": 1, "E": 1}, "u must be a real number"),
        (([0.1, 0.2], [0.1, 0.2, 0.3]), {"lambda": 1, "E": 1}, "do not broadcast"),
        ((0.5, 0.5), {"lambda": 1, "E": [1, 0]}, "E must be positive"),
        ((0.5, 0.5), {"lambda": 1}, "the parameters are: E, lambda"),
        ((0.5, 0.5), {"lambda": 1, "E": 1, "c": 1}, "given: lambda, E, c"),
    ],
)
def test_bad_arguments_name_their_cause(backend, arguments, keywords, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        family(backend).cdf(*arguments, **keywords)


def test_parameters_that_make_a_rate_negative_are_refused():
    fast = mk.two_firms("a", 1, "a-1", 1).copula().compile("numpy")
    with pytest.raises(mk.MarkopulaError, match="the rate a - 1 must be positive"):
        fast.cdf(0.5, 0.5, a=0.5)


@pytest.mark.slow
def test_source_and_latex_are_the_same_bytes_in_every_process():
    script = """
import markopula as mk
for model in (mk.two_firms("a", "b", "x", "4*(a+b)"), mk.two_firms(1, 2, 9, 12)):
    print(model.copula().compile().source, model.copula().latex())
"""
    runs = [python("-c", script, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12"]
    assert "def cdf(" in runs[0].stdout
    assert runs[0].stdout == runs[1].stdout


def test_names_stay_text_in_the_source():
    names = ['"""; raise SystemExit #', "b\\'\n{é}"]
    fast = mk.contagion({names[0]: "np", names[1]: "min"}).copula().compile("numpy")
    assert list(fast.margins) == names
    assert fast.cdf(0.5, 0.4, np=1, min=2) == about(0.2)
