"""A generated module is made to be read."""

import ast
import inspect
import runpy
import sys
from importlib.resources import files

import pytest
import sympy as sp
from support import about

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
