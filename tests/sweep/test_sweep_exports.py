"""The formulas of every kind of margin and every family, in R and through lambdify, on vectors."""

import numpy as np
import pytest
import sympy as sp
from languages import in_r, needs_r
from support import t, u, v
from sweeping import built
from test_families import CASES
from test_further_families import NELSEN, TWO_OR_THREE

from markopula.derivations.copulas.measures import MEASURES
from markopula.derivations.symbolic.balls.evaluation import nesting

# By the kind of the quantile, and then the laws that come from no chain with constant rates.
MARGINS = {
    "mk.contagion({'A': 'a', 'B': 2}).marginal('A')": {"a": 0.7},
    "mk.two_firms('a', 2, '2*(a + 2)', 1).marginal('A')": {"a": 0.7},
    "mk.two_firms('a', 'b', '(a + b)/3', '(a + b)/3').marginal('A')": {"a": 0.7, "b": 0.2},
    "example('example_3_4_4').marginal('A')": {},
    "example('example_3_5_1').marginal('A')": {},
    "example('example_3_4_5').marginal('A')": {},
    "mk.two_firms(1, 1, 8, 8).kth_default(1)": {},
    "mk.contagion(dict.fromkeys('ABCDEF', 1)).kth_default(6)": {},
    "example('equal_exit_rates').marginal('A')": {},
    "mk.two_firms('a', 2, 'x', 1).marginal('A')": {"a": 0.7, "x": 4.1},
    "ratings().kth_default(1)": {},
    "ring().marginal('A')": {},
    "credit.Weibull('h', 'k')": {"h": 0.3, "k": 1.7},
    "credit.HazardCurve([0.3, 1, 2.1, 5], [0.02, 0.01, 0.2, 0.05])": {},
    "mk.piecewise({0: mk.two_firms(1, 2, 9, 9), 0.7: mk.two_firms(2, 2, 5, 5)}).marginal('A')": {},
    "mk.common_shock({'A': 2 * t, 'B': 1, 'A+B': 3}, t).marginal('A')": {},
}
COPULAS = {
    **{f"F.{name}()": cases[0] for name, cases in CASES.items()},
    **{f"F.{name}()": values for name, values in TWO_OR_THREE.items()},
    **{f"F.nelsen({number})": (value,) for number, (_, value) in NELSEN.items()},
    "F.brownian(1, 3)": (),
    "F.ornstein_uhlenbeck(1, 1, 2)": (),
    "F.shuffle([2, 0, 1], ['1/8', '1/2', '3/8'], [True, False, True])": (),
    "example('example_3_4_4').copula()": (),
    "example('general_rates').copula()": (),
    "example('common_shock').copula()": (),
}


def require_agreement(formulas, values, expected, folder):
    symbols = sorted(set().union(*(x.free_symbols for x in formulas.values())), key=str)
    given = [values[x.name] for x in symbols]
    for (name, formula), found in zip(
        formulas.items(), in_r(formulas.values(), values, folder), strict=True
    ):
        with np.errstate(all="ignore"):
            lambdified = sp.lambdify(symbols, formula)(*given)
        for label, own in (("R", found), ("lambdify", lambdified)):
            own, true = np.broadcast_arrays(own, expected[name])
            np.testing.assert_allclose(own, true, 1e-8, 1e-11, err_msg=f"{name} in {label}")


@needs_r
@pytest.mark.parametrize("text", MARGINS)
def test_each_kind_of_margin(text, tmp_path):
    law, parameters = built(text), MARGINS[text]
    fast, levels = law.compile("numpy"), np.random.default_rng(0).uniform(0.02, 0.98, 5)
    values = {"u": levels, "t": fast.ppf(levels, **parameters), **parameters}
    arguments = dict.fromkeys(("cdf", "sf", "pdf", "hazard"), t) | {"ppf": u, "isf": u}
    formulas = {name: getattr(law, name)(x) for name, x in arguments.items()}
    expected = {
        name: getattr(fast, name)(values[x.name], **parameters) for name, x in arguments.items()
    }
    require_agreement(formulas, values, expected, tmp_path)


@needs_r
@pytest.mark.parametrize("text", COPULAS)
def test_each_family(text, tmp_path):
    copula, (first, second) = built(text), np.random.default_rng(1).uniform(0.05, 0.95, (2, 4))
    parameters, fast = (
        dict(zip(copula.parameters, COPULAS[text], strict=False)),
        copula.compile("numpy"),
    )
    functions = "cdf", "pdf", "hfunc1", "hfunc2", "hinv1", "hinv2"
    formulas = {name: getattr(copula, name)(u, v) for name in functions}
    expected = {name: getattr(fast, name)(first, second, **parameters) for name in functions}
    # Double integrals take minutes in R, and a chain's single ones hold its quantiles.
    for name in MEASURES if text.startswith("F.") else MEASURES[:2]:
        if nesting(formula := getattr(copula, name)()) < 2:
            formulas[name], expected[name] = formula, getattr(fast, name)(**parameters)
    require_agreement(formulas, {"u": first, "v": second, **parameters}, expected, tmp_path)
