import pytest
import sympy as sp
from support import example
from sympy.parsing.mathematica import parse_mathematica

import markopula as mk

u, v = sp.symbols("u v", positive=True)


def test_mathematica_reads_back():
    quantile = example("example_3_4_4").marginal("A").ppf(u)
    assert mk.check(quantile, parse_mathematica(mk.export(quantile, "mathematica")), points=3)


def test_regions_export():
    cdf = example("example_3_4_3").copula().cdf(u, v)
    assert "ifelse(" in mk.export(cdf, "r")
    assert "Piecewise[" in mk.export(cdf, "mathematica")


def test_names_cannot_clash_with_the_language():
    formula = sp.Symbol("N") * sp.Symbol("a_b") * sp.Symbol("aB")
    assert sorted(mk.export(formula, "mathematica").split("*")) == ["aB", "aB0", "pN"]
    assert mk.export(sp.Symbol("function"), "r") == "p_function"
    with pytest.raises(mk.MarkopulaError, match="language"):
        mk.export(u, "maple")


def test_each_real_branch_of_lamberts_w_keeps_its_name():
    branches = sp.LambertW(u), sp.LambertW(-u, -1)
    assert [mk.export(w, "r") for w in branches] == ["lamW::lambertW0(u)", "lamW::lambertWm1(-u)"]
    assert [mk.export(w, "mathematica") for w in branches] == [
        "ProductLog[0, u]",
        "ProductLog[-1, -u]",
    ]
