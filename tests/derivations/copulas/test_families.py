"""The classical families: accuracy over their domains, hard inputs, and agreement with peers."""

import importlib

import numpy as np
import pytest
import pyvinecopulib as pv
import sympy as sp
from scipy import stats
from scipy.stats import kendalltau
from support import about, agrees, t, u, v

import markopula as mk
from markopula.derivations.copulas.extreme_value import ExtremeValue
from markopula.derivations.symbolic.formulas import Formula

F, R = mk.families, sp.Rational
# For each family: ordinary parameters, independence or nearly, tau = 0.99, and the domain's ends.
CASES = {
    "independence": [()],
    "upper_frechet": [()],
    "lower_frechet": [()],
    "clayton": [(2,), (1e-12,), (198,), (-0.3,), (-0.995,), (-1,)],
    "gumbel": [(3,), (1 + 1e-12,), (100,), (1,)],
    "frank": [(3,), (1e-12,), (398.4,), (-398.4,), (0,)],
    "joe": [(2,), (1 + 1e-9,), (198.7,)],
    "amh": [(0.5,), (1e-12,), (1,), (-1,)],
    "fgm": [(0.5,), (1e-12,), (1,), (-1,)],
    "plackett": [(4,), (1 + 1e-12,), (6e4,), (1 / 6e4,)],
    "galambos": [(1.5,), (1e-9,), (99.3,)],
    "husler_reiss": [(2,), (1e-9,), (112.8,)],
    "marshall_olkin": [(0.3, 0.6), (1e-9, 1e-9), (0.995, 0.995)],
    "gaussian": [(0.5,), (1e-12,), (0.99988,), (-0.99988,)],
    "student": [(0.5, 4), (0, 1e4), (0.99988, 2), (-0.9, 0.2)],
}
PEERS = [
    ("clayton", 2),
    ("gumbel", 3),
    ("frank", -4),
    ("joe", 2),
    ("gaussian", 0.6),
    ("student", -0.4, 5),
]


def shipped(name, values):
    """The shipped module's functions, with these values for the parameters."""
    module = importlib.import_module(f"markopula.generated.{name}")
    parameters = dict(zip(getattr(F, name).domain, values, strict=True))
    return lambda function, *points: getattr(module, function)(*points, **parameters)


@pytest.mark.parametrize("name", CASES)
def test_shipped_modules_agree_with_fixed_parameters(name):
    levels = np.array([0, 1e-100, 1e-9, 1e-4, 0.3, 0.5, 0.8, 1 - 1e-6, 1, np.nan])
    points = np.meshgrid(levels, levels)
    fixed, module = (
        getattr(F, name)(*CASES[name][0]).compile("numpy"),
        shipped(name, CASES[name][0]),
    )
    for function in ("cdf", "pdf", "hfunc1", "hinv2"):
        values = module(function, *points)
        assert (np.isnan(values) == np.isnan(points[0] + points[1])).all()
        np.testing.assert_allclose(
            values, getattr(fixed, function)(*points), rtol=1e-12, err_msg=function
        )
    sample, tau = module("rvs", 20_000, 1), module("kendall_tau")
    assert kendalltau(*sample.T).statistic == about(tau, abs=0.02)


@pytest.mark.parametrize(
    ("name", "theta", "expected"),
    [
        ("clayton", 1e-12, "0.25000000000012"),
        ("frank", 80, "0.491335660243001"),
        ("clayton", 1e4, "0.499965343842077"),
        ("gumbel", 3000, "0.499919921659508"),
    ],
)
def test_hard_values_at_the_centre(name, theta, expected):
    copula = getattr(F, name)(theta)
    assert shipped(name, [theta])("cdf", 0.5, 0.5) == about(float(expected), rel=3e-15)
    assert agrees(copula.cdf(0.5, 0.5), expected, 14)
    assert agrees(copula.cdf(R(1, 2), R(1, 2)), expected, 14)


def test_other_hard_inputs():
    assert shipped("clayton", [2])("cdf", 0, 0.5) == 0
    assert shipped("frank", [1e-5])("kendall_tau") == about(1.11111111111e-6, rel=1e-11)
    assert shipped("gumbel", [1])("pdf", 0.3, 0.2) == 1
    assert F.gumbel(1).pdf(R(3, 10), R(1, 5)) == 1
    assert F.frank().calibrate(kendall_tau=0.966).parameters["theta"] == about(
        115.978458836386, rel=1e-13
    )
    assert shipped("student", [0.5, 2])("cdf", 0.3, 1) == 0.3
    assert 0 < shipped("student", [0.5, 2])("cdf", 1e-300, 0.5) < 1e-300


@pytest.mark.parametrize(
    ("name", "values", "first", "last"),
    [
        ("clayton", [2], 1, 0.4**3),
        ("clayton", [0], 0.4, 0.4),
        ("clayton", [-0.5], 0, 0.4**0.5),
        ("gumbel", [1.001], 1, 0),
        ("joe", [2], 1 - 0.6**2, 0),
        ("frank", [1], np.expm1(-0.4) / np.expm1(-1), np.expm1(0.4) / np.expm1(1)),
        ("marshall_olkin", [0.3, 0.6], 0.4**0.4, 0.7 * 0.4),
        ("gaussian", [-1e-3], 0, 1),
        ("student", [0.5, 1], 0.75, 0.25),
    ],
)
def test_conditionals_on_the_edges_are_their_limits(name, values, first, last):
    np.testing.assert_allclose(
        shipped(name, values)("hfunc1", [0, 1], 0.4), [first, last], rtol=1e-14
    )


@pytest.mark.parametrize("case", PEERS, ids=str)
def test_agreement_with_pyvinecopulib(case):
    name, *values = case
    peer = pv.Bicop(
        family=getattr(pv.BicopFamily, name), parameters=np.array(values, dtype=float)[:, None]
    )
    points, module = np.random.default_rng(0).uniform(0.02, 0.98, (200, 2)), shipped(name, values)
    for function in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        # The peer inverts some conditionals by a bisection of limited depth.
        tolerance = 1e-7 if function.startswith("hinv") else 1e-9
        np.testing.assert_allclose(
            module(function, *points.T),
            getattr(peer, function)(points),
            tolerance,
            err_msg=function,
        )
    assert module("kendall_tau") == about(peer.tau, rel=1e-8)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotations_agree_with_pyvinecopulib(degrees):
    peer = pv.Bicop(family=pv.BicopFamily.clayton, rotation=degrees, parameters=np.array([[2.0]]))
    points, copula = (
        np.random.default_rng(0).uniform(0.02, 0.98, (50, 2)),
        F.clayton(2).rotated(degrees),
    )
    fast = copula.compile("numpy")
    for function in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2"):
        np.testing.assert_allclose(
            getattr(fast, function)(*points.T), getattr(peer, function)(points), 1e-8
        )
    assert float(copula.kendall_tau()) == about(peer.tau)


@pytest.mark.parametrize("name", [name for name in CASES if "frechet" not in name])
def test_formulas_agree_with_the_compiled_functions(name):
    copula, module = getattr(F, name)(*CASES[name][0]), shipped(name, CASES[name][0])
    for function in ("cdf", "pdf", "hfunc1", "hfunc2", "hinv1"):
        assert float(getattr(copula, function)(0.3, 0.8)) == about(
            module(function, 0.3, 0.8), rel=1e-13
        )
    assert agrees(
        copula.hfunc1(R(3, 10), R(4, 5)),
        copula.cdf(u, v).diff(u).subs({u: R(3, 10), v: R(4, 5)}).evalf(30),
        20,
    )


@pytest.mark.parametrize("copula", [F.galambos(R(3, 2)), F.husler_reiss(2)], ids=repr)
def test_stated_partials_are_those_of_the_pickands_function(copula):
    theta = copula.parameters["theta"]
    for stated, derived in zip(
        copula.partials(t, theta), ExtremeValue.partials(copula, t, theta), strict=True
    ):
        assert agrees(Formula((t,), stated)(0.3), Formula((t,), derived)(0.3), 25)


@pytest.mark.parametrize(
    "copula",
    [
        F.clayton(2, dim=3),
        F.gumbel(2, dim=4),
        F.frank(2, dim=3),
        F.joe(2, dim=3),
        F.amh(0.5, dim=3),
        F.gaussian(0.3, dim=4),
        F.student([[1, 0.2, 0.3], [0.2, 1, -0.4], [0.3, -0.4, 1]], 4),
    ],
    ids=lambda copula: type(copula).__name__,
)
def test_more_than_two_variables(copula):
    fast, point = copula.compile("numpy"), [0.3, 0.8, 0.5, 0.6][: copula.dimension]
    assert fast.pdf(*point) == about(float(copula.pdf(*point)), rel=1e-13)
    sample = fast.rvs(20_000, rng=0)
    assert kendalltau(sample[:, 1], sample[:, 2]).statistic == about(
        fast.kendall_tau()[1, 2], abs=0.02
    )
    assert (sample < point).all(axis=1).mean() == about(fast.cdf(*point), abs=0.012)


@pytest.mark.parametrize("family", [F.gaussian, lambda rho: F.student(rho, 3)])
def test_the_elliptical_cdf_in_three_variables_has_its_documented_accuracy(family):
    fast = family([[1, 0.2, 0.7], [0.2, 1, -0.4], [0.7, -0.4, 1]]).compile("numpy")
    orthant = 1 / 8 + np.arcsin([0.2, 0.7, -0.4]).sum() / (4 * np.pi)
    assert fast.cdf(0.5, 0.5, 0.5) == about(orthant, abs=1e-4)


def test_copulas_of_gaussian_processes_obey_chapman_and_kolmogorov():
    assert F.brownian(1, 4).kendall_tau() == R(1, 3)
    near, far, whole = (F.ornstein_uhlenbeck("1/2", *times) for times in ((1, 2), (2, 5), (1, 5)))
    assert agrees(near.markov_product(far).pdf(0.3, 0.8), whole.pdf(0.3, 0.8), 20)
    assert agrees(
        F.ornstein_uhlenbeck(1e-20, 1, 4).cdf(0.3, 0.8), F.brownian(1, 4).cdf(0.3, 0.8), 18
    )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: F.gumbel(0.5), r"theta must lie in \[1, inf\)"),
        (lambda: F.gumbel().subs(theta=0.5), r"theta must lie in \[1, inf\)"),
        (lambda: F.gaussian(1), r"rho must lie in \(-1, 1\)"),
        (lambda: F.clayton(-0.5, dim=3), r"theta must lie in \(0, inf\)"),
        (lambda: F.gaussian(-0.6, dim=3), r"rho must lie in \(-1/2, 1\)"),
        (lambda: F.gaussian([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]), "positive definite"),
        (lambda: F.gaussian([[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: F.brownian(2, 1), "t - s must lie in"),
        (lambda: F.clayton(2, dim=101), "at most 100"),
        (lambda: F.shuffle([0, 0]), "each of 0, 1"),
        (lambda: F.shuffle([1, 0], [0.5, 0.6]), "sum to 1"),
        (lambda: F.clayton("open('x')"), "as arithmetic"),
        (
            lambda: shipped("clayton", [-1.5])("cdf", 0.5, 0.5),
            r"theta must lie in \[-1, inf\), not -1.5",
        ),
    ],
)
def test_parameters_outside_their_domain(build, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        build()


def test_a_family_is_called_by_its_name():
    assert repr(mk.families.amh()).startswith("<Ali-Mikhail-Haq copula:")
    assert repr(mk.families.ornstein_uhlenbeck()).startswith("<Ornstein-Uhlenbeck copula:")


def test_an_implicit_inverse_at_a_long_fraction():
    level = sp.Rational(6200001, 10**7)
    other = float(mk.families.gumbel(2).hinv1(level, sp.Rational(7, 20)))
    general = mk.families.gumbel(2).hinv1(u, sp.Rational(7, 20))
    assert float(general.subs(u, level)) == other
    x, y = -np.log([float(level), other])
    assert np.exp(x - np.hypot(x, y)) * x / np.hypot(x, y) == about(0.35)


@pytest.mark.parametrize("rho", [0.5, -0.3])
def test_the_gaussian_cdf_where_the_levels_sum_to_one(rho):
    x = stats.norm.ppf(0.25)
    given = stats.norm(scale=np.sqrt(1 - rho**2))
    expected = stats.norm.expect(lambda z: given.cdf(-x - rho * z), ub=x, epsabs=1e-13)
    assert float(F.gaussian(rho).cdf(0.25, 0.75)) == about(expected, rel=1e-11)
