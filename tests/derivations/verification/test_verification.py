"""Verification must fail on code that is wrong, however slightly, and say what it left out."""

import json
import math
from functools import cache
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy as sp
from support import EXAMPLES, compiled, example, failed, off_by, u, v

import markopula as mk
from markopula import cli
from markopula.codegen.errors import VerificationError
from markopula.codegen.loading import load_module
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, settled
from markopula.derivations.copulas.archimedean import Archimedean
from markopula.derivations.pricing import quadrature
from markopula.derivations.pricing.credit import swaps
from markopula.derivations.symbolic import radicals
from markopula.derivations.verification import points
from markopula.derivations.verification.parameters import Space

F, credit = mk.families, mk.credit
TERMS = {"rate": 0.03, "maturity": 5, "recovery": 0.4}
SLIGHTLY = 1 + 1e-9


@cache
def clayton(*theta):
    copula = F.clayton(*theta)
    return copula, copula.compile("numpy")


def report_on(function, check):
    audit = Audit({check.function: function})
    audit.compare(check)
    return audit.report("numpy")


# Faults that are planted.


@pytest.mark.parametrize("factor", [1.1, SLIGHTLY])
@pytest.mark.parametrize(
    ("name", "low", "high"), [("cdf", 0.55, 0.6), ("cdf", 2e-7, 1e-2), ("hinv1", 0.31, 0.99)]
)
def test_a_fault_in_a_strip_is_caught(name, low, high, factor):
    copula, fast = clayton(2)
    wrong = off_by(factor, getattr(fast, name), lambda u, _: (u > low) & (u < high))
    report = copula.verify({name: wrong, "pdf": fast.pdf})
    assert failed(report) == {name}
    assert low < report.functions[name].at[0] < high


@pytest.mark.parametrize(("factor", "low", "high"), [(1.1, 2, 50), (SLIGHTLY, 13, 26)])
def test_a_fault_in_a_range_of_the_parameter_is_caught(factor, low, high):
    copula, fast = clayton()
    report = copula.verify({"cdf": off_by(factor, fast.cdf, lambda *_, theta: low < theta < high)})
    assert low < report.functions["cdf"].parameters["theta"] < high
    assert not report.passed


def test_a_wrong_tau_in_the_module_is_caught():
    copula, fast = clayton()
    assert fast.source.count("2.0 + theta") == 2
    wrong = load_module(fast.source.replace("2.0 + theta", "2.0001 + theta"))
    assert failed(copula.verify({"kendall_tau": wrong.kendall_tau})) == {"kendall_tau"}


@pytest.mark.parametrize("method", ["_cdf_formula", "_for_code"])
def test_a_density_doubled_in_the_derivation_is_caught(monkeypatch, method):
    derive = getattr(Archimedean, method)

    def doubled(self, given):
        formula = derive(self, given)
        return formula.with_result(2 * formula.result) if len(given) == 3 else formula

    monkeypatch.setattr(Archimedean, method, doubled)
    copula = F.clayton(2, dim=3)
    candidate = copula.compile("numpy")._module if method == "_for_code" else None
    assert failed(copula.verify(candidate)) - {"logpdf"} == {"pdf"}


def test_derive_catches_a_wrong_root_in_the_printed_formula(monkeypatch, tmp_path, capsys):
    root = radicals.root

    def another(coefficients, level, intermediates):
        """This cubic has no square term, so its other two roots follow from the first."""
        x, slope = root(coefficients, level, intermediates), coefficients[1] / coefficients[3]
        return (sp.sqrt(-4 * slope - 3 * x**2) - x) / 2

    monkeypatch.setattr(radicals, "root", another)
    options = ["--backend", "numpy", "--firms", "A", "--out", str(tmp_path / "out")]
    assert cli.main(["derive", str(EXAMPLES / "example_3_4_4.toml"), *options]) == 1
    failures = [line for line in capsys.readouterr().out.splitlines() if "FAILED" in line]
    assert [line.split()[:2] for line in failures] == [["formula", "ppf"]]
    assert not (tmp_path / "out").exists()


def test_a_generated_price_of_nan_fails():
    bond = credit.bond(mk.two_firms("a", 0.02, "x", 0.03), "A", **TERMS)
    module = bond.compile("numpy")._module
    assert bond.verify(module).passed
    assert failed(bond.verify({"price": lambda **_: np.float64("nan")})) == {"price"}


def test_a_basket_in_floats_is_not_its_own_reference(monkeypatch):
    def basket():
        model = credit.GaussianFactor([0.01, 0.02, 0.03], 0.3)
        return credit.nth_to_default(model, 2, **TERMS).compile("numpy").verify()

    assert basket().passed
    law = quadrature._law
    monkeypatch.setattr(quadrature, "_law", lambda *given: law(*given) ** 1.000001)
    assert failed(basket()) >= {"protection_leg", "fair_spread"}


def test_a_wrong_payoff_in_the_derivation_is_caught(monkeypatch):
    losses = swaps.NthToDefault._losses
    monkeypatch.setattr(swaps.NthToDefault, "_losses", lambda x: [k * 1.5 for k in losses(x)])
    swap = credit.cds("h", **TERMS)
    assert failed(swap.verify()) == {"protection_leg", "fair_spread"}


def test_a_report_with_nothing_checked_does_not_pass():
    assert not Report("numpy", {}).passed
    report = clayton(2)[0].verify(SimpleNamespace(cfd=min))
    assert not report.passed
    assert "nothing was checked" in str(report)
    assert report.unchecked["cdf"] == "the candidate has no such function"


def test_a_coefficient_wrong_in_its_twelfth_digit_is_caught():
    copula, source = example("example_3_4_4").copula(), compiled("example_3_4_4", "numpy").source
    assert "0.16666666666666666" in source
    wrong = load_module(source.replace("0.16666666666666666", "0.16666666666566666"))
    assert copula.verify({"cdf": load_module(source).cdf}).passed
    report = copula.verify({"cdf": wrong.cdf})
    assert "FAILED at" in str(report)
    assert json.loads(report.to_json())["functions"]["cdf"]["passed"] is False


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: 1 - x, "expected"),
        (lambda x: x**1.03, "expected"),
        (lambda x: np.minimum(x * 1.0001, 1), "outside"),
        (lambda x: x[:, :1], "shape"),
        (lambda x: x[x[:, 0].argsort()], "expected"),
        (
            lambda x: x[np.random.default_rng().permutation(len(x))] * (1 - np.random.rand() / 1e9),
            "seed",
        ),
    ],
    ids=["turned round", "bent", "on the edge", "one column", "sorted", "unseeded"],
)
def test_wrong_draws_are_caught(change, cause):
    copula, fast = clayton(2)
    result = copula.verify({"rvs": lambda size, rng: change(fast.rvs(size, rng))}).functions["rvs"]
    assert not result.passed
    assert cause in result.note


# Other people's functions.


def test_the_naive_formula_is_caught():
    copula = example("example_3_4_2").copula()
    naive, ours = sp.lambdify((u, v), copula.cdf(u, v), "numpy"), compiled("example_3_4_2", "numpy")

    def naive_between(low, high):
        def cdf(*levels):
            inside = (np.min(levels, axis=0) >= low) & (np.max(levels, axis=0) <= high)
            return np.where(inside, naive(*np.clip(levels, low, high)), ours.cdf(*levels))

        return copula.verify({"cdf": cdf})

    assert naive_between(0.25, 0.8).passed
    assert naive_between(1e-8, 0.8).functions["cdf"].allowance_used > 100


def test_a_function_of_single_points_is_called_point_by_point():
    margin = mk.contagion({"A": "h"}).marginal()
    right = {"sf": lambda t, h: math.exp(-h * t), "cdf": lambda t, h: -math.expm1(-h * t)}
    assert margin.verify(right).passed
    assert failed(margin.verify(right | {"cdf": lambda t, h: 1 - math.exp(-h * t)})) == {"cdf"}


def test_the_margins_of_a_candidate_are_found():
    copula, fast = example("independent").copula(), compiled("independent", "numpy")
    wrong = SimpleNamespace(ppf=off_by(SLIGHTLY, fast.margins["B"].ppf, lambda u: u > 0.98))
    report = copula.verify({"margins": {"A": {"ppf": fast.margins["A"].ppf}, "B": wrong}})
    assert report.functions.keys() == {"margin_A_ppf", "margin_B_ppf"}
    assert failed(report) == {"margin_B_ppf"}


def test_a_contract_holds_a_users_price():
    bond = credit.bond("h", rate=0.03, maturity=2)
    assert bond.verify({"price": lambda h: math.exp(-2 * (h + 0.03))}).passed
    assert not bond.verify({"price": lambda h: (1 + h + 0.03) ** -2}).passed


def test_an_exception_is_a_failure_with_its_cause():
    def cdf(u, v):
        if np.any(u < 1e-50):
            raise KeyError("too deep")
        return u * v

    result = F.independence().verify({"cdf": cdf}).functions["cdf"]
    assert (result.passed, result.note) == (False, "it raises KeyError: 'too deep'")
    assert result.at[0] < 1e-50


def test_what_is_no_function_of_a_known_name_is_listed_or_fails():
    report = F.independence().verify({"cdf": lambda u, v: u * v + 1j, "kendall_tau": 0, "cfd": min})
    assert "complex" in report.functions["cdf"].note
    assert report.unchecked["kendall_tau"] == "it is not callable"
    assert "no function of that name" in report.unchecked["cfd"]


def test_a_file_name_is_no_candidate():
    with pytest.raises(mk.MarkopulaError, match="not a file name"):
        F.independence().verify("pair.py")


# The report.


def test_every_function_is_checked_or_listed_and_the_report_repeats():
    fast = compiled("example_3_4_2", "numpy")
    report = fast.verify()
    names = {name for name, member in vars(fast).items() if callable(member)}
    assert report.passed, str(report)
    assert report.functions.keys() | report.unchecked.keys() == names
    assert not report.unchecked
    unclosed = compiled("equal_exit_rates", "numpy").verify()
    assert list(unclosed.unchecked) == ["chatterjee_xi"]
    assert "Unchecked: chatterjee_xi: each value is a multiple integral" in str(unclosed)
    again = example("example_3_4_2").copula().compile("numpy").verify()
    assert again.to_json() == report.to_json()


@pytest.mark.parametrize(
    "function", [lambda x: x * np.nan, lambda x: np.where(x > 0, x, np.log(x - x))]
)
def test_nan_and_warnings_fail(function):
    report = report_on(function, Check("f", lambda x: x, [(0.5,)]))
    assert not report.passed
    assert json.loads(report.to_json(), parse_constant=pytest.fail)["passed"] is False


@pytest.mark.parametrize(("error", "passes"), [(4e-12, True), (6e-12, False)])
def test_the_allowance_grows_with_the_condition_number(error, passes):
    check = Check("f", lambda x: mp.exp(-x), [(500.0,)])
    assert report_on(lambda x: np.exp(-x) * (1 + error), check).passed == passes


def test_precision_rises_until_the_reference_is_stable():
    value, digits = settled(lambda: (mp.exp(mp.mpf(10) ** -30) - 1) * mp.mpf(10) ** 30)
    assert digits > 48
    assert abs(value - 1) < 1e-22
    with pytest.raises(VerificationError, match="does not settle"):
        settled(lambda: mp.mpf(mp.dps))
    assert mpmath.mp.dps == 15


# The points.


def test_no_rectangle_of_two_percent_is_without_a_point():
    rows = points.design(2)
    cuts = np.unique([0, *rows[:, 0], 1])
    for k, left in enumerate(cuts):
        for right in cuts[k + 1 :][cuts[k + 1 :] > left + 0.02]:
            inside = rows[(rows[:, 0] > left) & (rows[:, 0] < right), 1]
            assert (right - left) * np.diff(np.sort([0, *inside, 1])).max() < 0.02


@pytest.mark.parametrize("stride", [2, 4, 9])
def test_any_stride_of_the_screening_points_covers_the_square(stride):
    rows = points.for_screening(8192, 2, 0)[::stride]
    assert np.histogram2d(*rows.T, bins=6, range=[(0, 1)] * 2)[0].min() > 0


@pytest.mark.parametrize("dimension", [2, 3, 12])
def test_no_three_decades_of_a_tail_are_without_a_point_beside_ordinary_levels(dimension):
    rows = points.design(dimension)
    for axis in range(dimension):
        levels = rows[np.delete(abs(rows - 0.5), axis, axis=1).max(axis=1) < 0.5 - 1e-6, axis]
        for distance, end in ((levels, 100), (1 - levels, 15.9)):
            assert np.diff(np.sort([0, *-np.log10(distance), end])).max() < 3


def test_the_points_take_in_the_corners_of_the_range():
    ends = (1e-100, 1 - 2**-53)
    assert {(p, q) for p in ends for q in ends} <= set(map(tuple, points.design(2)))


def test_each_parameter_has_a_value_in_every_factor_of_two():
    s, t, r = sp.symbols("s t r", real=True)
    positive = sp.Interval.open(0, sp.oo)
    choices = Space({s: positive, t: positive, r: sp.Interval(-sp.oo, sp.oo)}, [t - s]).design()
    assert all(choice["t"] > choice["s"] for choice in choices)
    for name in "str":
        values = [x[name] for x in choices if 0.1 < x[name] < 100]
        assert np.diff(np.log2(np.sort([0.1, *values, 100]))).max() < 1


def test_a_chains_tail_is_checked_however_slowly_it_falls():
    model = mk.contagion({"A": "a", "B": "b"}, {"A": {"B": "2*a + 3*b + 2*c"}}, {"A+B": "c"})
    report = model.copula()._verify_formulas(False, only=["upper_tail"])
    assert report.passed
    assert not report.unchecked


def test_a_tail_that_falls_too_slowly_to_see_fails_no_formula():
    report = mk.families.gaussian(0.99)._verify_formulas(False, only=["cdf", "lower_tail"])
    assert report.passed
    assert "converges too slowly" in report.unchecked["lower_tail"]


def test_draws_that_repeat_fail():
    def twice(size, rng):
        return np.tile(np.random.default_rng(rng).random((size // 2, 2)), (2, 1))

    assert "repeat" in F.independence().verify({"rvs": twice}).functions["rvs"].note
