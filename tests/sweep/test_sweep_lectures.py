"""Random rates, regimes, filters, Hawkes counts, loadings and laws under partial information."""

import numpy as np
import pytest
from support import about
from sweeping import built, require, require_pass

X = "mk.cir(0.03, 0.5, 0.04, 0.2, 0.2, 0.05)"
SMOOTH = "mk.cir(0.03, 0.5, 0.04, 0.2)"
SHOCKS = f"mk.affine({{'A': 'X', 'B': '2*X + 0.01', 'A+B': 'X/2'}}, {{'X': {X}}})"
CONTAGION = f"mk.affine(mk.two_firms('X', '2*X', '5*X', '4*X'), {{'X': {X}}})"
FILTERED = f"mk.affine({{'A': 'X', 'B': '2*X'}}, {{'X': {SMOOTH}}}).filter(1, {{'A': 1}})"
REGIMES = "mk.regimes([[-0.1, 0.1], [0.5, -0.5]], [mk.exchangeable(3, x) for x in (0.01, 0.1)])"
HAWKES = "mk.hawkes(1, 1, 0.5, 0.5, 0.6, names=12)"
LOADINGS = "credit.GaussianFactor([0.01, 0.02, 0.03], loadings=[-0.5, 0.3, 0.95])"
STUDENT = "credit.StudentFactor([0.02, 0.03], 0.36, nu=4)"
REVEALED = "credit.dynamic_gaussian([0.02, 0.03], 0.4, [-0.3, 0.2], 0.8)"
COMPILED = {
    "mk.affine({'A': 'X'}, {'X': mk.cir(0.03, 'k', 0.04, 's', 0.2, 0.05)}).marginal()": "c",
    f"mk.affine(mk.exchangeable(2, 'X', 'j*X'), {{'X': {SMOOTH}}}).marginal('1')": "c",
    FILTERED: "numpy",
    CONTAGION: "numpy",
    f"mk.affine({{'A': 'X', 'B': 'X'}}, {{'X': {SMOOTH}}}, F.fgm(-1))": "numpy",
    REGIMES: "c",
    f"{REGIMES}.filter(2, {{'1': 1}}, {{1: 0.3}}, [0, 1]).marginal('3')": "numpy",
    HAWKES: "numba",
    "mk.hawkes(1, 'k', 0.5, 0, 'b')": "numpy",
    LOADINGS: "numpy",
    STUDENT: "numpy",
    REVEALED: "numba",
    "credit.NoisySignal(0.02, 0.05, 2, 0.8)": "c",
}
NUMBERS = "rate=0.03, maturity=2, recovery=0.4"
CONTRACTS = [
    f"credit.cds({CONTAGION}, 'A', {NUMBERS})",
    f"credit.nth_to_default({REGIMES}.filter(1), 2, {NUMBERS})",
    f"credit.tranche({HAWKES}, 0.1, 0.3, {NUMBERS})",
    f"credit.tranche({LOADINGS}, 0.1, 0.4, {NUMBERS}, notionals=[1, 2, 3])",
    f"credit.tranche({STUDENT}, 0.1, 0.4, {NUMBERS})",
    "credit.loss_bond(mk.exchangeable(10, 'h', 0.01), 0.2, rate='r', maturity=5, recovery=0.4)",
    f"credit.loss_bond(credit.PoissonLosses(0.5, 0.01), 0.03, {NUMBERS})",
]
FORMULAS = [
    f"{SHOCKS}.marginal('B')",
    HAWKES,
    "credit.NoisySignal(0.02, 0.05, 2, 0.8)",
    "credit.NoisyFirmValue(0.5, 0.01, 0.2, 1, 0.2, 0.1)",
    f"credit.ExcitedName({SMOOTH}, {SMOOTH}, 0.2)",
    f"{FILTERED}.marginal('B')",
]


@pytest.mark.parametrize("text", COMPILED)
def test_compiled(text):
    require_pass(text, [COMPILED[text]], measures=False)


@pytest.mark.parametrize("text", CONTRACTS)
def test_contracts(text):
    require_pass(text, ["numpy"])


@pytest.mark.parametrize("text", FORMULAS)
def test_formulas(text):
    report = built(text).verify()
    require(report)


def test_the_copula_on_a_factor_joins_the_margins():
    """Its own `verify()` takes too long, so Sklar's theorem holds it to the verified model."""
    model = built(CONTAGION)
    copula, laws = model.copula().compile("numpy"), map(model.marginal, model.firms)
    first, second = (law.compile("numpy") for law in laws)
    times = 10 ** np.random.default_rng(0).uniform(-2, 1.5, (2, 20))
    u, v = first.cdf(times[0]), second.cdf(times[1])
    joint = model.compile("numpy")
    assert copula.cdf(u, v) == about(joint.cdf(*times), rel=1e-12)
    density = copula.pdf(u, v) * first.pdf(times[0]) * second.pdf(times[1])
    assert density == about(joint.pdf(*times), rel=1e-11)
    assert copula.hinv1(u, copula.hfunc1(u, v)) == about(v, rel=1e-9)
