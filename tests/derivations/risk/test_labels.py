"""Labelled inputs give what the same values give as lists in one order."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import about

import markopula as mk

F, laws, risk, credit, options = mk.families, mk.laws, mk.risk, mk.credit, mk.options
TERMS = {"rate": 0.03, "maturity": 5}
PAIR = [laws.lognormal(0, 0.2), laws.lognormal(1, 0.5)]
# Its labels are "A" and "B", and it is not symmetric.
CHAIN = mk.two_firms(1, 2, 6, 3).copula()
CALM, CRISIS = mk.contagion({"X": 0.01}), mk.contagion({"X": 0.1})
SWITCHING = pd.DataFrame([[-0.1, 0.1], [0.5, -0.5]], ["A", "B"], ["A", "B"])


def normals(first):
    return mk.joint(F.gaussian(0.3), first([laws.normal(0, 1), laws.normal(1, 3)]))


def tranche(model, **terms):
    return credit.tranche(model, 0, 0.5, **TERMS, **{"recovery": 0} | terms).expected_loss()


# Each takes a function that labels its first input, and one that labels the others.
CALLS = {
    "probabilities": lambda f, g: credit.CreditRiskPlus(
        f([1, 10]), g([0.5, 0.01]), [[1], [1]], [0.5]
    ).mean(),
    "factor weights": lambda f, g: credit.CreditRiskPlus(
        f([1, 10]), [0.5, 0.01], g([1, 0.2]), [0.5]
    ).variance(),
    "variances": lambda f, g: credit.CreditRiskPlus(
        [1, 10], [0.5, 0.01], [f([1, 0]), g([0.2, 0.7])], g([0.5, 2])
    ).variance(),
    "loadings": lambda f, g: tranche(
        credit.GaussianFactor(f([0.01, 0.1]), loadings=g([0.2, 0.9])), notionals=g([1, 3])
    ),
    "student": lambda f, g: credit.StudentFactor(
        f([0.01, 0.1]), loadings=g([0.2, 0.9]), nu=4
    ).loadings[0],
    "recoveries": lambda f, g: tranche((F.frank(2), f([0.01, 0.1])), recovery=g([0.1, 0.8])),
    "means": lambda f, g: tranche(
        credit.dynamic_gaussian(f([0.02, 0.03]), 0.4, g([-1, 1]), 0.5), notionals=g([1, 3])
    ),
    "margins": lambda f, g: credit.CopulaModel(CHAIN, g([0.01, 0.1])).marginal("1").sf(1),
    "joint": lambda f, g: mk.joint(CHAIN, g(PAIR)).margins[0].mean(),
    "weights": lambda f, g: risk.value_at_risk(normals(f), 0.99, g([1, 2])),
    "shortfall": lambda f, g: risk.expected_shortfall(normals(f), 0.99, g([1, 2])),
    "bounds": lambda f, g: risk.value_at_risk_bounds(
        f([laws.exponential(1), laws.exponential(3)]), 0.99, g([1, 2])
    )[1],
    "thresholds": lambda f, g: risk.return_time(
        risk.maxima(mk.joint(F.independence(), f(PAIR)), 3), g([1, 4])
    ),
    "mixture": lambda f, g: laws.mixture(f(PAIR), g([0.1, 0.9])).mean(),
    "curve": lambda f, g: credit.HazardCurve(f([1, 5]), g([0.01, 0.03])).sf(2),
    "strikes": lambda f, g: options.double_digital(
        mk.joint(F.clayton(2), f(PAIR)), g([1, 4]), **TERMS
    ).price(),
    "rows": lambda f, g: credit.joint_migration(CHAIN, g([[0.9, 0.1], [0.6, 0.4]]))[0, 1],
    "intensity": lambda f, g: credit.copula_intensity(CHAIN, g([0.01, 0.1]), 0, 1),
    "regimes": lambda f, g: mk.regimes(SWITCHING, g([CALM, CRISIS])).marginal().sf(5),
    "drifts": lambda f, g: (
        mk.regimes(SWITCHING, [CALM, CRISIS])
        .filter(1, signal={1: 1}, drifts=g([0, 2]))
        .regime_probabilities[0]
    ),
}


def ordered(values):
    return pd.Series(values, ["A", "B"])


@pytest.mark.parametrize("name", CALLS)
def test_inputs_in_another_order_are_matched(name):
    expected = float(CALLS[name](list, list))
    assert float(CALLS[name](ordered, lambda x: ordered(x)[::-1])) == about(expected)
    assert float(CALLS[name](ordered, lambda x: {"B": x[1], "A": x[0]})) == about(expected)


@pytest.mark.parametrize("name", CALLS)
def test_labels_that_disagree_are_refused(name):
    with pytest.raises(mk.MarkopulaError, match="matched by label, and 'B' is missing"):
        CALLS[name](ordered, lambda x: pd.Series(x, ["A", "C"]))


def test_the_rows_and_columns_of_a_frame_are_matched():
    exposures, chances = pd.Series({"a": 1, "b": 10}), pd.Series({"b": 0.01, "a": 0.5})
    weights = pd.DataFrame({"y": [1, 0], "x": [0, 1]}, ["b", "a"])
    loss = credit.CreditRiskPlus(exposures, chances, weights, pd.Series({"x": 0.5, "y": 2}))
    assert loss.mean() == about(0.6)
    assert loss.variance() == about(0.5 + 1 + 0.5 * 0.5**2 + 2 * 0.1**2)


def test_a_sorted_column_keeps_its_rows():
    table = pd.DataFrame({"exposure": [1, 10], "chance": [0.5, 0.01]})
    for sizes, chances in [(table, table[::-1]), (table[::-1], table)]:
        loss = credit.CreditRiskPlus(sizes.exposure, chances.chance, [[1], [1]], [0.5])
        assert loss.mean() == about(0.6)


def test_repeated_labels_need_the_same_order():
    exposures, chances = pd.Series([1, 2, 3], list("aab")), pd.Series([0.1, 0.2, 0.3], list("aab"))
    assert credit.CreditRiskPlus(exposures, chances, [1] * 3, [1]).mean() == about(1.4)
    with pytest.raises(mk.MarkopulaError, match="'a' occurs twice"):
        credit.CreditRiskPlus(exposures, chances[::-1], [1] * 3, [1])


def test_labels_go_before_the_numbers_of_the_names():
    model = credit.GaussianFactor(pd.Series({2: 0.1, 1: 0}), 0.3)
    expected = -np.expm1(-0.5) / 4 / 0.5
    assert float(tranche(model, notionals={1: 3, 2: 1})) == about(expected, 1e-9)


def test_ratings_on_one_scale_are_matched():
    rows = [pd.Series({"A": 0.9, "D": 0.1}), pd.Series({"D": 0.2, "A": 0.8})]
    assert float(credit.joint_migration(F.independence(), rows)[1, 1]) == about(0.02)


def test_a_regression_finds_the_margin_of_each_column():
    data = pd.DataFrame(mk.joint(F.clayton(2), PAIR).sample(50, 0), columns=["A", "B"])
    expected = risk.quantile_regression(data, 0.5, PAIR).slope
    assert risk.quantile_regression(data, 0.5, ordered(PAIR)[::-1]).slope == about(expected)


def test_a_compiled_model_finds_columns_by_the_labels_of_its_margins():
    fast = credit.CopulaModel(F.independence(), {"x": 0.01, "y": 0.2}).compile("numpy")
    expected = np.expm1(-0.05) * np.expm1(-0.2)
    assert fast.cdf(pd.DataFrame({"y": [1.0], "x": [5.0]}))[0] == about(expected)


def test_a_mixture_of_copulas_takes_its_weights_by_label():
    parts = pd.Series({"m": F.upper_frechet(), "i": F.independence()})
    assert float(F.mixture(parts, {"i": 0.9, "m": 0.1}).spearman_rho()) == about(0.1)


def test_a_joint_laws_margins_keep_their_labels():
    margins = {"x": mk.laws.normal(0, 1), "y": mk.laws.normal(1, "s")}
    law = mk.joint(mk.families.gaussian(0.3), margins).subs(s=3)
    again = mk.joint(mk.families.gaussian(0.3), pickle.loads(pickle.dumps(law)).margins)
    expected = 2 + stats.norm.ppf(0.99) * np.sqrt(1 + 36 + 2 * 0.3 * 6)
    assert float(mk.risk.value_at_risk(again, 0.99, {"y": 2, "x": 1})) == about(expected)
    low, high = mk.risk.value_at_risk_bounds(law.margins, 0.99, {"y": 2, "x": 1})
    assert float(low) < expected < float(high)
