"""Objects of one kind offer the same calls, from a shallow tree of classes."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from support import about

import markopula as mk
from markopula.derivations.laws.law import TIME
from markopula.derivations.parametric import Parametric
from markopula.derivations.symbolic.formulas import Formula

LAWS = [
    (mk.laws.normal(1, 2), stats.norm(1, 2)),
    (mk.laws.lomax(3), stats.lomax(3)),
    (mk.laws.weibull(0.5, 2), stats.weibull_min(2, scale=2)),
    (mk.credit.HazardCurve([1, 2], [0.5, 0.5]), stats.expon(scale=2)),
    (mk.two_firms(1, 2, 1, 2).marginal("A"), stats.expon()),
]


def descendants(kind):
    return [kind, *(x for child in kind.__subclasses__() for x in descendants(child))]


def test_no_class_has_more_than_six_of_ours_above_it():
    for name in mk.__all__:
        getattr(mk, name)
    kinds = descendants(Parametric)
    ours = [x for x in kinds if x.__module__.startswith("markopula")]
    assert len(ours) > 90
    assert max(sum(base in ours for base in kind.__mro__[1:]) for kind in ours) <= 6


@pytest.mark.parametrize(("law", "peer"), LAWS)
def test_a_law_has_its_logpdf_where_the_density_underflows(law, peer):
    points = np.array([-1, 0.3, 2.5, 3000, 1e120])
    assert [float(law.logpdf(x)) for x in points] == about(peer.logpdf(points).tolist())
    assert law.compile("numpy").logpdf(points) == about(peer.logpdf(points))


@pytest.mark.parametrize(("law", "peer"), LAWS)
def test_a_law_draws_from_itself(law, peer):
    assert stats.kstest(law.sample(2000, rng=0), peer.cdf).pvalue > 0.001


def test_a_compiled_logpdf_takes_arrays_of_parameters():
    found = mk.laws.normal(0, "s").compile("numpy").logpdf([[1], [60]], s=[1, 2])
    assert found == about(stats.norm.logpdf([[1], [60]], 0, [1, 2]))


@pytest.mark.parametrize(
    "subject",
    [
        mk.two_firms("a", 2, 1, 2),
        mk.credit.GaussianFactor(["a", 2], 0.3),
        mk.joint(mk.families.frank(2), [mk.laws.exponential("a"), mk.laws.exponential(2)]),
    ],
)
def test_a_compiled_model_draws(subject):
    draws = subject.compile("numpy").rvs(2000, rng=0, a=1)
    assert stats.kstest((draws * [1, 2]).ravel(), "expon").pvalue > 0.001


def test_credit_risk_plus_is_a_law():
    """With one factor and unit exposures, the loss is negative binomial."""
    law, peer = mk.credit.CreditRiskPlus([1] * 8, [0.5] * 8, [1] * 8, [0.5]), stats.nbinom(2, 1 / 3)
    assert isinstance(law, mk.Law)
    assert mk.risk.value_at_risk(law, 0.99, [2]) == 2 * int(peer.ppf(0.99))
    assert (law.sample(4000, rng=0) <= 3).mean() == about(peer.cdf(3), abs=0.03)


def test_a_simulated_figure_is_sympys():
    law = mk.joint(mk.families.independence(dim=3), [mk.laws.exponential(1)] * 3)
    figure = mk.risk.value_at_risk(law, 0.9, [1, 1, 1], size=2**14)
    assert isinstance(figure, sp.Float)
    assert float(f"{figure:.6f}") == about(stats.gamma(3).ppf(0.9), abs=5 * figure.standard_error)


def test_the_logpdf_of_scipys_laws_outlasts_their_density():
    law = mk.laws.mixture([stats.norm(0, 2), mk.laws.normal()], [0.5, 0.5])
    assert float(law.logpdf(80.0)) == about(stats.norm(0, 2).logpdf(80) - np.log(2))
    (own, _) = mk.joint(mk.families.independence(), [stats.norm()] * 2).margins
    assert float(own.logpdf(50)) == about(stats.norm.logpdf(50))
    expected = np.log(10) + 9 * stats.norm.logcdf(-50) + stats.norm.logpdf(-50)
    assert float(mk.risk.maxima(own, 10).logpdf(-50)) == about(expected)


def test_a_new_lifetime_finds_that_it_may_never_end():
    class Cured(mk.Lifetime):
        def _sf_formula(self):
            return Formula((TIME,), sp.exp((sp.exp(-TIME) - 1) / 2))

    law = Cured()
    assert (law.sf(sp.oo), law.ppf("9/10"), law.mean()) == (sp.exp(-sp.S.Half), sp.oo, sp.oo)
    assert np.isinf(law.sample(2000, rng=0)).mean() == about(np.exp(-0.5), abs=0.04)


def test_a_new_swap_states_only_its_amounts():
    class Digital(mk.Swap):
        def _losses(self):
            return [0, 1, 1]

        def _notionals(self):
            return [1, 0, 0]

    expected = mk.credit.cds(0.03, rate=0.02, maturity=2, recovery=0).fair_spread()
    for model in (mk.contagion({"A": 0.01, "B": 0.02}), mk.credit.GaussianFactor([0.01, 0.02], 0)):
        swap = Digital(model=model, rate=0.02, maturity=2)
        assert float(swap.fair_spread()) == about(float(expected), 1e-9)
