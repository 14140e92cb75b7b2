import numpy as np
import pytest
import sympy as sp
from support import BACKENDS, CHAINS, about, agrees, compiled, example, u, v

import markopula as mk

pytestmark = pytest.mark.parametrize("name", CHAINS)


def column(name, key):
    return np.array([float(point[key]) for point in CHAINS[name]["points"]])


def test_the_file_holds_the_reference_model(name):
    assert example(name).generator == mk.contagion(**CHAINS[name]["model"]).generator


def test_tau_and_rho_are_exact(name):
    for pair, expected in CHAINS[name]["pairs"].items():
        copula = example(name).copula(*pair.split(","))
        assert copula.kendall_tau() == sp.Rational(expected["kendall_tau"])
        assert copula.spearman_rho() == sp.Rational(expected["spearman_rho"])


def test_formulas_at_numbers_have_twenty_digits(name):
    copula = example(name).copula("A", "B")
    for point in CHAINS[name]["points"]:
        for function in ("cdf", "hfunc1", "pdf"):
            assert agrees(getattr(copula, function)(point["u"], point["v"]), point[function], 20)
        for firm, level in (("A", "u"), ("B", "v")):
            assert agrees(copula.margins[firm].ppf(point[level]), point[f"ppf_{firm}"], 20)


def test_formulas_in_symbols_have_twenty_digits_in_plain_sympy(name):
    copula = example(name).copula("A", "B")
    formulas = {key: getattr(copula, key)(u, v) for key in ("cdf", "hfunc1", "pdf")}
    formulas |= {"ppf_A": copula.margins["A"].ppf(u), "ppf_B": copula.margins["B"].ppf(v)}
    assert not any(formula.has(sp.I) for formula in formulas.values())
    for point in CHAINS[name]["points"][:: 1 if len(example(name).firms) == 2 else 3]:
        at = {u: sp.Float(sp.Rational(point["u"]), 400), v: sp.Float(sp.Rational(point["v"]), 400)}
        for key, formula in formulas.items():
            assert agrees(formula.xreplace(at).evalf(400), point[key], 20), (key, point)


@pytest.mark.parametrize("backend", BACKENDS)
def test_compiled_values_meet_the_contract_without_its_condition_number(name, backend):
    fast, us, vs = compiled(name, backend), column(name, "u"), column(name, "v")
    values = {key: getattr(fast, key)(us, vs) for key in ("cdf", "hfunc1", "pdf")}
    values |= {"ppf_A": fast.margins["A"].ppf(us), "ppf_B": fast.margins["B"].ppf(vs)}
    for key, value in values.items():
        np.testing.assert_allclose(value, column(name, key), rtol=1e-13, atol=0, err_msg=key)
    np.testing.assert_allclose(fast.logpdf(us, vs), np.log(column(name, "pdf")), 1e-13, 1e-13)
    for key, exact in CHAINS[name]["pairs"]["A,B"].items():
        assert getattr(fast, key)() == about(float(sp.Rational(exact)), rel=1e-15)
