"""A generated module is made to be read."""

import ast
import inspect
import runpy
import sys
from importlib.resources import files

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import BACKENDS, about

import markopula as mk
from markopula.generated import clayton


def test_it_opens_with_the_model_and_lists_its_names(tmp_path):
    path = tmp_path / "pair.py"
    path.write_text(mk.two_firms("a", 2, 9, 9).copula().compile("numpy").source)
    module = runpy.run_path(path)
    assert "0 -> 1: a" in module["__doc__"]
    assert "C(u, v) = H(F_A^-1(u), F_B^-1(v))" in module["__doc__"]
    assert {"cdf", "margin_A_ppf", "margins"} <= set(module["__all__"]) <= module.keys()
    assert str(inspect.signature(module["cdf"])) == "(u, v, *, a, out=None, threads=None)"


def test_a_shipped_module_is_short_and_starts_with_its_functions():
    lines = inspect.getsource(clayton).splitlines()
    assert len(lines) <= 600
    assert lines.index("def cdf(u, v, *, theta, out=None, threads=None):") < 40


@pytest.mark.parametrize("name", ["lambda", "u", "np", "λ", "ℓ", "a b", "_evaluate"])  # noqa: RUF001
def test_any_name_can_be_a_parameter(name):
    fast = mk.families.clayton(sp.Symbol(name, positive=True)).compile("numpy")
    assert fast.cdf(0.5, 0.5, **{name: 1}) == about(1 / 3)
    (keyword,) = inspect.signature(fast.kendall_tau).parameters
    assert fast.kendall_tau(**{keyword: 2}) == 0.5


def test_wrong_parameters_are_named():
    for keywords in ({}, {"theta": 1, "rho": 2}):
        with pytest.raises(mk.MarkopulaError, match="the parameters are: theta; given"):
            clayton.cdf(0.3, 0.7, threads=1, **keywords)
    with pytest.raises(TypeError, match="positional"):
        clayton.cdf(0.3, theta=1)


def test_the_run_time_library_needs_only_numpy_and_numba():
    packages = set()
    for path in files("markopula.codegen.runtime").rglob("*.py"):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                packages |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                packages.add(node.module.partition(".")[0])
    # Of markopula, a module takes the classes of its errors, if it is installed.
    assert packages - sys.stdlib_module_names == {"llvmlite", "markopula", "numba", "numpy"}


@pytest.mark.parametrize("ratio", [2, 3, 4])
def test_a_module_with_only_a_cdf_is_short(ratio):
    copula = mk.two_firms("a", "b", f"{ratio}*(a+b)", f"{ratio}*(a+b)").copula()
    fast = copula.compile("numpy", only=["cdf"])
    assert len(fast.source.splitlines()) <= 800
    assert not hasattr(fast, "pdf")
    assert not hasattr(fast, "margins")
    assert fast.cdf(0.3, 0.7, a=1, b=2) == about(float(copula.subs(a=1, b=2).cdf(0.3, 0.7)))
    assert list(fast.verify().functions) == ["cdf"]


def test_only_keeps_what_a_function_needs_and_names_what_it_lacks():
    fast = mk.families.fgm(1).compile("numpy", only=["rosenblatt", "spearman_rho"])
    assert fast.rosenblatt([0.25, 0.5]) == about([0.25, 0.5 + 0.5 * 0.25])
    assert fast.verify().passed
    assert mk.laws.exponential(2).compile("numpy", only="logpdf").logpdf(1) == about(np.log(2) - 2)
    with pytest.raises(mk.ArgumentError, match="has 'cfd', and takes some of cdf, pdf, "):
        mk.families.fgm().compile(only=["cfd"])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("h", {"rate": "r", "recovery": "R"}),
        (mk.two_firms("a", "b", "x", 0.05).marginal("A"), {"rate": 0.03, "recovery": 0.4}),
    ],
)
def test_a_swaps_dates_are_a_loop(backend, model, terms):
    swap = mk.credit.cds(model, maturity=10, **terms)
    fast = swap.compile(backend)
    at = dict(zip(fast.parameters, (0.02, 0.03, 0.07), strict=True))
    assert fast.fair_spread(**at) == about(float(swap.subs(at).fair_spread()), rel=1e-13)
    assert backend != "numpy" or len(fast.source.splitlines()) <= 2000


def test_loops_hold_across_changing_rates_a_stub_and_many_dates():
    curve = mk.credit.HazardCurve([1, 3.1, 10], ["g", "h", 0.04])
    swaps = (
        mk.credit.cds(curve, rate={1: 0.01, 4.6: 0.02, 9: 0.03}, maturity=7.1, recovery=0.4),
        mk.credit.cds("g + h", rate=0.02, maturity=40, recovery=0.4, frequency=12),
    )
    for swap in swaps:
        true = float(swap.subs(g=0.01, h=0.03).premium_leg())
        assert swap.compile("numpy").premium_leg(g=0.01, h=0.03) == about(true, rel=1e-13)


@pytest.mark.parametrize(
    ("subject", "backend", "needs"),
    [
        (mk.families.fgm(), "numpy", "NumPy"),
        (mk.families.fgm(), "numba", "NumPy and numba"),
        (mk.families.gaussian(0.5, dim=3), "numpy", "NumPy and SciPy"),
        (mk.credit.GaussianFactor([0.01, 0.02], 0.3), "numba", "NumPy, numba and SciPy"),
    ],
)
def test_the_header_names_the_packages(subject, backend, needs):
    assert f"It needs {needs}." in subject.compile(backend).source.split('"""')[1]


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_a_cyclic_chain_with_other_rates_at_each_point(backend):
    rows = [["-a-b", "a", "b", 0], ["c", "-c-1", 0, 1], [1, 1, -3, 1], [0, 0, 0, 0]]
    model, rng = mk.Chain(rows, {"A": [3]}), np.random.default_rng(0)
    a, b, c = 10 ** rng.uniform(-3, 3, (3, 12))
    t, true = np.r_[1e-30, 650, 10 ** rng.uniform(-2, 1, 10)], []
    with mpmath.workdps(120):
        for time, x, y, z in np.c_[t, a, b, c].tolist():
            x, y, z = map(mpmath.mpf, (x, y, z))
            matrix = [[-x - y, x, y, 0], [z, -z - 1, 0, 1], [1, 1, -3, 1], [0, 0, 0, 0]]
            true.append(mpmath.expm(mpmath.matrix(matrix) * time).tolist())
    true, at = np.array(true, float), {"a": a, "b": b, "c": c}
    law, whole = model.marginal().compile(backend), model.compile(backend)
    assert law.cdf(t, **at) == about(true[:, 0, 3], rel=1e-13)
    assert law.sf(t, **at) == about(true[:, 0, :3].sum(axis=1), rel=1e-13 + 650e-14)
    assert law.ppf(true[2:, 0, 3], a=a[2:], b=b[2:], c=c[2:]) == about(t[2:], rel=1e-11)
    assert np.delete(whole.transition(t, **at), 1, 0) == about(np.delete(true, 1, 0), rel=1e-13)
    assert whole.default_count(t, **at)[:, 1] == about(true[:, 0, 3], rel=1e-13)
