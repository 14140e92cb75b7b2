import mpmath as mp
import pytest
import sympy as sp
from support import agrees, s, t

import markopula as mk

CALM, CRISIS = mk.two_firms(1, 2, 3, 2), mk.two_firms(4, 3, 6, 9)
MODEL = mk.piecewise({0: CALM, "1/4": CRISIS, 1: CALM})


def test_piecewise_transitions_are_products_of_exponentials():
    with mp.workdps(40):
        calm, crisis = (mp.matrix(model.generator.tolist()) for model in (CALM, CRISIS))
        expected = mp.expm(calm / 8) * mp.expm(crisis * 3 / 4) * mp.expm(calm / 2)
    assert agrees(
        MODEL.transition(t, start="1/8")[0, 1].subs(t, sp.Rational(3, 2)), expected[0, 1], 30
    )
    assert MODEL.generator(sp.Rational(1, 2)) == CRISIS.generator


def test_equal_periods_give_the_constant_chain():
    model = mk.piecewise({0: CRISIS, 0.1: CRISIS})
    assert agrees(model.cdf(0.05, 0.3), CRISIS.cdf(0.05, 0.3), 25)
    assert agrees(model.marginal("B").ppf(0.7), CRISIS.marginal("B").ppf(0.7), 25)
    assert agrees(model.marginal("B").hazard(0.7), CRISIS.marginal("B").hazard(0.7), 25)
    assert agrees(model.copula().cdf(0.2, 0.9), CRISIS.copula().cdf(0.2, 0.9), 25)


def test_common_shocks_at_any_rates_give_jeanblancs_survival_function():
    z = sp.Symbol("z")
    first, second, both = (sp.Function(name)(z) for name in ("l1", "l2", "l3"))
    (earlier, _), _ = mk.common_shock({"A": first, "B": second, "A+B": both}, z).sf(t, s).args
    parts = [sp.Integral(rate, (z, 0, end)) for rate, end in ((first, t), (second, s), (both, s))]
    assert earlier == sp.exp(-sum(parts))


def test_an_integral_that_stays_still_evaluates():
    model = mk.common_shock({"A": 1 + sp.sin(t), "B": 1}, t)
    assert agrees(model.marginal("A").sf(2.0), sp.exp(sp.cos(2) - 3).evalf(40), 25)


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ({1: CALM}, "start at 0"),
        ({0: CALM, 2: CALM, 1: CALM}, "increase"),
        ({0: CALM, 1: mk.contagion({"A": 1})}, "same firms"),
        ([CALM], "dictionary"),
    ],
)
def test_bad_periods(periods, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        mk.piecewise(periods)
