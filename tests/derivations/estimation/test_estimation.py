import importlib

import numpy as np
import pytest
import sympy as sp
from support import about

import markopula as mk
from markopula.codegen.accuracy.functions import function
from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import derivative
from markopula.codegen.graph import parameter, variable
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain

F = mk.families
TRUTHS = [
    ("clayton", {"theta": 2}),
    ("clayton", {"theta": -0.3}),
    ("gumbel", {"theta": 3}),
    ("frank", {"theta": -5}),
    ("joe", {"theta": 2}),
    ("amh", {"theta": 0.6}),
    ("fgm", {"theta": -0.5}),
    ("plackett", {"theta": 8}),
    ("galambos", {"theta": 1.5}),
    ("husler_reiss", {"theta": 2}),
    ("gaussian", {"rho": -0.7}),
    ("student", {"rho": 0.5, "nu": 4}),
]
RATES = {"a": 0.02, "b": 0.03, "x": 0.09, "y": 0.05}


def assert_recovered(fitted, truth):
    assert fitted.standard_errors.keys() == truth.keys()
    for name, value in truth.items():
        assert (
            abs(fitted.parameters[name] - value)
            < 4 * fitted.standard_errors[name]
            < 0.6 * abs(value)
        )


@pytest.mark.parametrize(("name", "truth"), TRUTHS, ids=str)
def test_fits_recover_the_parameters(name, truth):
    module = importlib.import_module(f"markopula.generated.{name}")
    data = module.rvs(3000, rng=1, **truth)
    fitted = getattr(F, name)().fit(data)
    assert_recovered(fitted, truth)
    assert fitted.log_likelihood == about(module.logpdf(*data.T, **fitted.parameters).sum())
    assert fitted.log_likelihood >= module.logpdf(*data.T, **truth).sum()


@pytest.mark.parametrize(("name", "truth"), TRUTHS, ids=str)
def test_generated_gradients_are_those_of_the_formula(name, truth):
    copula, inputs = getattr(F, name)(), (variable("u"), variable("v"))
    log_pdf, step = copula._kernel().log_pdf(*map(Probability.of, inputs)), sp.Rational(1, 10**9)
    for key, value in truth.items():
        slope = function(
            "slope", "", Domain.PROBABILITY, inputs, derivative(log_pdf, parameter(key))
        )
        ends = [
            copula.subs(truth | {key: sp.Rational(str(value)) + d}).logpdf(0.02, 0.7)
            for d in (step, -step)
        ]
        found = Compiled(copula._program([slope]), "numpy").slope(0.02, 0.7, **truth)
        assert found == about(float((ends[0] - ends[1]) / (2 * step)), rel=1e-11)


def test_the_standard_error_is_the_known_one():
    data = F.gaussian(0.6).compile("numpy").rvs(20_000, rng=2)
    error = (1 - 0.6**2) / np.sqrt((1 + 0.6**2) * 20_000)
    assert F.gaussian().fit(data).standard_errors["rho"] == about(error, rel=0.05)
    # Klaassen and Wellner (1997).
    on_ranks = F.gaussian().fit(np.exp(data), ranks=True).standard_errors["rho"]
    assert on_ranks == about((1 - 0.6**2) / np.sqrt(20_000), rel=0.05)


def test_a_mixture_and_three_variables():
    family, truth = (
        F.mixture([F.clayton("c"), F.gumbel("g")], ["w", "1-w"]),
        {"c": 4, "g": 2, "w": 0.4},
    )
    assert_recovered(family.fit(family.compile("numpy").rvs(4000, 0, **truth)), truth)
    assert_recovered(
        F.gumbel(dim=3).fit(F.gumbel(2, dim=3).compile("numpy").rvs(1500, 0)), {"theta": 2}
    )


def test_a_chain_copula_with_its_scale_fixed():
    data = mk.two_firms(1, 1.5, 4.5, 2.5).copula().compile("numpy").rvs(4000, rng=3)
    assert_recovered(mk.two_firms(1, 1.5, "x", "y").copula().fit(data), {"x": 4.5, "y": 2.5})


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (mk.two_firms("a", "b", "x", "y"), RATES),
        (
            mk.contagion({"A": "a", "B": "b"}, shocks={"A+B": "c"}),
            {"a": 0.02, "b": 0.03, "c": 0.01},
        ),
    ],
)
def test_rates_from_censored_default_times(model, truth):
    times = model.sample(2000, rng=4, **truth)
    end = np.random.default_rng(5).uniform(10, 40, (2000, 1))
    seen, censored = np.minimum(times, end), times > end
    fitted = model.fit(seen, censored)
    assert_recovered(fitted, truth)
    if "x" in truth:
        # With whole histories, a rate's estimate is its count of jumps over its time at risk.
        second = (seen[:, 1] < seen[:, 0]) & ~censored[:, 1]
        count, at_risk = (second & ~censored[:, 0]).sum(), (seen[:, 0] - seen[:, 1])[second].sum()
        assert fitted.parameters["x"] == about(count / at_risk, rel=1e-5)


@pytest.mark.parametrize(
    ("family", "targets", "expected"),
    [
        (F.clayton(), {"kendall_tau": 0.5}, {"theta": 2}),
        (F.clayton(), {"kendall_tau": -1 / 3}, {"theta": -0.5}),
        (F.gumbel(), {"kendall_tau": 0}, {"theta": 1}),
        (F.frank(), {"kendall_tau": 0}, {"theta": 0}),
        (F.gaussian(), {"spearman_rho": 0.5}, {"rho": 2 * np.sin(np.pi / 12)}),
        (F.student(), {"kendall_tau": 1 / 3}, {"rho": 0.5}),
        (F.galambos(), {"spearman_rho": 0.5874368166920595}, {"theta": 1}),
        (F.marshall_olkin(alpha1=0.75), {"kendall_tau": 0.5}, {"alpha2": 0.6}),
        (F.student(), {"kendall_tau": 1 / 3, "upper_tail": 0.5}, {"rho": 0.5, "nu": 1}),
        (mk.two_firms(1, 1, "x", "x").copula(), {"kendall_tau": 0.5}, {"x": 4}),
    ],
    ids=str,
)
def test_calibration(family, targets, expected):
    found = family.calibrate(**targets).parameters
    assert {name: found[name] for name in expected} == about(expected, rel=1e-7, abs=1e-9)


def test_two_firms_from_default_probabilities_and_tau():
    model = mk.two_firms("a", "b", "k*a", "k*b").calibrate(
        {"A": 0.05, "B": 0.1}, horizon=5, kendall_tau=0.3
    )
    figures = [
        model.marginal("A").cdf(5.0),
        model.marginal("B").cdf(5.0),
        model.copula().kendall_tau(),
    ]
    assert list(map(float, figures)) == about([0.05, 0.1, 0.3], rel=1e-9)
    assert model.parameters.keys() == {"a", "b", "k"}


DATA = np.random.default_rng(0).random((200, 2))


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (
            lambda: F.fgm().calibrate(kendall_tau=0.5),
            "out of reach: it runs from -0.222222 to 0.222222",
        ),
        (lambda: F.gumbel().calibrate(kendall_tau=-0.1), "out of reach"),
        (
            lambda: F.marshall_olkin().calibrate(kendall_tau=0.5),
            "alpha1, alpha2 cannot be identified",
        ),
        (lambda: F.clayton(2).calibrate(kendall_tau=0.5), "no free parameter"),
        (lambda: F.clayton().calibrate(tau=0.5), "give targets among"),
        (lambda: F.marshall_olkin().fit(DATA), "singular part"),
        (lambda: F.clayton("a*b").fit(DATA), "a, b cannot be identified separately"),
        (lambda: F.clayton().fit(DATA * 2), "strictly between 0 and 1, or use ranks=True"),
        (lambda: F.clayton().fit(DATA.T), "rows of 2 numbers"),
        (lambda: mk.two_firms("a", "b", "x", "y").copula().fit(DATA), "overall scale"),
        (
            lambda: mk.two_firms("a", "b", "x", "y").calibrate({"A": 0.1, "B": 0.1}, 5, 0.3),
            "cannot be identified",
        ),
        (
            lambda: mk.two_firms("a", "b", "k*a", "k*b").calibrate({"A": 0.1, "B": 0.1}, 5, -0.9),
            "out of reach",
        ),
        (
            lambda: mk.two_firms("a", "b", "x", "y").fit(DATA, np.ones((200, 2)) * 2),
            "true or false",
        ),
    ],
)
def test_what_cannot_be_estimated_says_why(work, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        work()
