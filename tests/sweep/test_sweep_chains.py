"""Every kind of chain, its margins, and the contracts on it."""

import numpy as np
import pytest
import test_large_chains as large
from hypothesis import given, settings
from support import CHAINS, failed
from sweeping import built, on_each_backend_in_turn, require, require_pass
from test_properties import check_axioms, general, special

import markopula as mk
from markopula.commands import module_report
from markopula.derivations.models.markov import process

# One chain for each kind of program.
KINDS = ["example_3_4_6", "ratios_3_2_and_1_4", "common_shock", "example_3_5_1"]
ON_ALL_BACKENDS = [
    *(f"example('{name}').copula('A', 'B')" for name in KINDS),
    "mk.two_firms('a', 'b', 'x', 'y').copula()",
    "ratings().marginal()",
    "ring().copula()",
]
ON_ONE = [
    *(f"example('{name}').copula('A', 'B')" for name in CHAINS if name not in KINDS),
    *(f"random_chain({seed})[1]" for seed in range(6)),
    "regimes().copula()",
    "ring().copula().survival()",
    "example('example_3_5_1').copula()",
    "mk.two_firms(1, '1e-4', '1e4', '3e-4').copula()",
    "mk.two_firms(0, 1, 1, 5).copula().survival()",
    "mk.contagion({'*/ #error ??/': 'double', 'é': 'I'}).copula()",
    "mk.contagion({'A': 'a', 'B': 1, 'C': 1}, {'A': {'C': 2}, 'B': {'A': 30}}).copula('A', 'B')",
    "mk.contagion({'A': 'a', 'B': 'b'}, shocks={'A+B': 'c'}).copula().survival()",
    "mk.contagion({'A': 1, 'B': 2, 'C': 1}, {'A': {'C': 2}}, {'A+B': 1}).copula()",
    "mk.exchangeable(12, base='0.01', jump='j').kth_default(3)",
    "mk.two_firms(1, 1, 4, 4).copula().rotated(90)",
    "mk.two_firms(1, 2, 3, 5).copula().rotated(270)",
    "mk.two_firms('a', 2, 3, 5).copula().rotated(90)",
    "example('common_shock').copula().rotated(90)",
    "example('example_3_5_1').copula('A', 'C').rotated(270)",
    "F.mixture([example('common_shock').copula(), F.frank(3)])",
    "F.mixture([example('example_3_4_4').copula().rotated(90), F.clayton(2)]).survival()",
    "F.mixture([example('example_3_5_1').copula(), F.independence(dim=3)]).survival()",
]
FORMULAS = [
    "mk.two_firms('a', 'b', '3*(a + b)', 'y').copula()",
    "mk.two_firms(1, 1, 2, 2).copula().survival()",
    "example('common_shock').copula().rotated(90)",
    "ring().marginal('A')",
    "mk.piecewise({0: mk.two_firms(1, 2, 9, 9), 2: mk.two_firms(2, 2, 5, 5)}).copula()",
]
TERMS = "rate='r', maturity=5, recovery='R'"
NUMBERS = "rate=0.03, maturity=5, recovery=0.4"
MARGINS = "[0.01, credit.Weibull(0.02, 0.5), credit.HazardCurve([1, 2.1], [0.01, 0.05])]"
CONTRACTS = [
    f"credit.cds(mk.two_firms('a', 0.02, 'x', 0.03), 'A', {TERMS})",
    "credit.bond(mk.two_firms('a', 0.02, 'x', 0.03), 'A', rate='r', maturity='T', recovery=0.4)",
    f"credit.nth_to_default(example('example_3_5_1'), 2, {TERMS}, frequency=None)",
    f"credit.tranche(example('example_3_5_1'), 0.1, 'd', {TERMS}, frequency=1, accrual=False)",
    "credit.cash_flows(mk.two_firms('a', 1, 2, 3), rate='r', maturity=2, while_in={0: 1}, "
    "on_jumps={(0, 1): 'c'}, at_maturity={2: -1})",
    "credit.counterparty_cds(seller='s', reference='h', rate=0.05, maturity=5, close_out=False)",
    "credit.counterparty_cds(buyer=0.01, seller=0.02, reference=0.05, rate=0.05, maturity=5)",
    f"credit.cds(ring(), 'A', {NUMBERS})",
    f"credit.tranche(credit.GaussianFactor([0.01] * 30, 0.3), 0.03, 0.07, {NUMBERS})",
    f"credit.tranche(mk.exchangeable(40, base='0.003', jump='0.0007'), 0.03, 0.07, {NUMBERS})",
    f"credit.nth_to_default((F.clayton(2, dim=3), {MARGINS}), 2, {NUMBERS})",
]


@pytest.mark.parametrize("text", ON_ALL_BACKENDS + CONTRACTS)
def test_each_kind(text):
    require_pass(text)


@pytest.mark.parametrize(("text", "backend"), on_each_backend_in_turn(ON_ONE))
def test_further_chains(text, backend):
    require_pass(text, [backend], measures="two_firms" in text)


@pytest.mark.parametrize("text", FORMULAS)
def test_formulas(text):
    report = built(text).verify()
    require(report)


@settings(max_examples=5)
@given(special | general)
def test_random_two_firm_chains(rates):
    report = mk.two_firms(*rates).copula().compile("numpy").verify()
    assert report.passed, str(report)


@settings(max_examples=30)
@given(special | general)
def test_axioms_and_quantiles_on_numpy(rates):
    check_axioms(mk.two_firms(*rates).copula().compile("numpy"))


@settings(max_examples=3)
@given(special)
def test_axioms_and_quantiles_on_numba(rates):
    check_axioms(mk.two_firms(*rates).copula().compile("numba"))


def test_parameters_with_the_names_of_a_keyword_and_a_constant():
    model = mk.two_firms("lambda", "E", "3*(lambda+E)", "3*(lambda+E)")
    require(model.copula().compile("numba").verify())


def test_twelve_unequal_firms():
    large.check_margins_and_counts(12, "numba")
    large.check_a_pair(12, "numba")
    large.check_draws_and_a_basket(12)


def test_the_sparse_steps_pass_verification(monkeypatch):
    monkeypatch.setattr(process, "MOST_DENSE_STATES", 4)
    copula = built("mk.load(EXAMPLES / 'example_3_5_1.toml').copula('A', 'B')")
    fast = copula.compile("numpy")
    assert "_sparse_chain(" in fast.source
    # As the manual says, they give no hazard rate where the survival function underflows.
    assert failed(module_report(copula, fast)) == {"margin_A_hazard", "margin_B_hazard"}
    law, times = fast.margins["A"], np.geomspace(1e-9, 1e3, 50)
    np.testing.assert_allclose(law.hazard(times), law.pdf(times) / law.sf(times), 1e-15)
    with pytest.warns(mk.MarkopulaWarning, match="cannot be computed"):
        assert np.isnan(law.hazard(1e5))
