"""Every kind of law and of joint model, and the contracts on those that are no constant chains."""

import pytest
from support import BACKENDS
from sweeping import built, require, require_pass

IN_PYTHON = ["numpy", "numba"]
STEPPED = "mk.piecewise({0: mk.two_firms('a', 2, 9, 9), 0.7: mk.two_firms(2, 0.5, 'x', 5)})"
SHOCKS = "mk.common_shock({'A': x * t, 'B': 1, 'A+B': t**2}, t)"
ROOTS = "mk.common_shock({'A': sp.sqrt(t), 'B': 1 / (1 + t), 'A+B': 0.5}, t)"
MARGINS = "[0.01, credit.Weibull(0.02, 0.5), credit.HazardCurve([1, 2.1], [0.01, 0.05])]"
CASES = {
    "credit.Weibull('h', 'k')": BACKENDS,
    "credit.Weibull(0.03, 2.7)": BACKENDS,
    "credit.HazardCurve([0.3, 1, 2.1, 5], [0, 0.01, 0, 0.05])": BACKENDS,
    f"{STEPPED}.marginal('A')": IN_PYTHON,
    f"{SHOCKS}.kth_default(2)": ["numpy"],
    "mk.two_firms('a', 'b', 'x', 'y')": BACKENDS,
    "ratings()": BACKENDS,
    "example('example_3_5_1')": BACKENDS,
    "example('common_shock')": ["numba"],
    "ring()": ["c"],
    "mk.exchangeable(20, base='0.01', jump='j')": ["numpy"],
    STEPPED: IN_PYTHON,
    SHOCKS: IN_PYTHON,
    ROOTS: ["numpy"],
    f"credit.GaussianFactor({MARGINS}, 0.3)": BACKENDS,
    "credit.GaussianFactor(['a', 0.02], 0.99)": ["numpy"],
    "credit.CopulaModel(F.gumbel(2), [credit.Weibull('h', 2), 0.02])": BACKENDS,
    "credit.CopulaModel(F.student(-0.4, 3), [0.01, ring().marginal('A')])": ["numba"],
    "credit.CopulaModel(F.frank(3), [stats.lognorm(1, scale=9), 0.02])": IN_PYTHON,
    "mk.Chain([['-a - 2', 'a', 2], [0, 0, 0], [0, 0, 0]], {'A': [1]}).marginal()": BACKENDS,
    "credit.CopulaModel(example('example_3_4_4').copula(), [0.01, 0.3])": ["numpy"],
}
NUMBERS = "rate=0.03, maturity=2, recovery=0.4"
CONTRACTS = [
    f"credit.cds({STEPPED}, 'A', {NUMBERS}, frequency=2)",
    f"credit.tranche({STEPPED}.subs(a=1), 0.1, 0.4, {NUMBERS}, frequency=None)",
    f"credit.cash_flows({STEPPED}, rate='r', maturity='T', on_jumps={{(0, 1): 2}})",
    f"credit.nth_to_default({SHOCKS}.subs(x=1), 2, {NUMBERS})",
    f"credit.bond({ROOTS}, 'A', {NUMBERS})",
    f"credit.cash_flows({SHOCKS}.subs(x=1), rate=0.1, maturity=2, on_jumps={{(0, 3): 1}})",
    "credit.bond(mk.two_firms('a', 1, 2, 3), 'A', rate={1: 0.02, 3: -0.01}, maturity=5)",
    "credit.counterparty_cds(buyer=0.01, reference=0.05, rate={1: 0.02, 3: 0.04}, maturity=5)",
    f"credit.cds(credit.GaussianFactor({MARGINS}, 0.3), '2', {NUMBERS})",
]


@pytest.mark.parametrize("text", CASES)
def test_each_kind(text):
    require_pass(text, CASES[text])


@pytest.mark.parametrize("text", CONTRACTS)
def test_contracts(text):
    require_pass(text, ["numpy"])


@pytest.mark.parametrize(
    "text",
    [
        "credit.Weibull('h', 'k')",
        "credit.HazardCurve([1, 2.1], [0.01, 0.05])",
        "mk.two_firms('a', 2, 9, 9)",
        f"{STEPPED}.subs(a=1, x=3)",
        "credit.GaussianFactor([0.01, 0.02], 0.3)",
        "credit.CopulaModel(F.frank(3), [0.01, 0.02])",
    ],
)
def test_formulas(text):
    report = built(text).verify()
    require(report)
