import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from support import about, agrees, example, t, u

import markopula as mk

R = sp.Rational
X = sp.Symbol("x", positive=True)


def test_section_3_5_2_with_ratios_of_one_half():
    pairs = {"A": "B+C", "B": "A+C", "C": "A+B"}
    jumps = {firm: {others[0]: 1, others[2]: 1, others: -1} for firm, others in pairs.items()}
    model = mk.contagion(dict.fromkeys("ABC", 2), jumps)
    off_diagonal = sp.ones(3) - sp.eye(3)
    assert model.copula().kendall_tau() == sp.eye(3) + R(5, 54) * off_diagonal
    assert model.copula().spearman_rho() == sp.eye(3) + R(167, 1215) * off_diagonal
    assert model.marginal("C").ppf(u) == -sp.log(2 - sp.sqrt(1 + 3 * u)) / 3


def test_example_3_5_1_with_its_misprint_corrected():
    cdf = example("example_3_5_1").marginal("C").polynomial().as_expr()
    assert cdf == (135 - 227 * X + 94 * X**2 - 2 * X**3) / 135


def test_three_firms_in_twelve_symbols_solve_the_forward_equation():
    pairs = {"A": "B+C", "B": "A+C", "C": "A+B"}
    jumps = {f: {g: f"{f}_{g.replace('+', '')}" for g in (o[0], o[2], o)} for f, o in pairs.items()}
    model = mk.contagion({firm: firm.lower() for firm in pairs}, jumps)
    values = {symbol: R(k * k + 1, 17 + k) for k, symbol in enumerate(model.parameters.values())}
    assert len(values) == 12
    with mp.workdps(40):
        expected = mp.expm(mp.matrix(model.generator.subs(values).tolist()))
    row = model.transition(t)[0, :].xreplace(values | {t: sp.S.One})
    assert all(agrees(row[j], expected[0, j], 30) for j in range(8))
    assert (
        model.copula("A", "C").kendall_tau().xreplace(values)
        == model.subs(values).copula("A", "C").kendall_tau()
    )


@pytest.mark.parametrize(
    ("name", "tau", "rho"),
    [
        ("five_firms", "0.160931452681497", "0.236995924027933"),
        ("six_firms", "0.153624152046630", "0.226291351863977"),
    ],
)
def test_exact_measures_of_larger_chains(name, tau, rho):
    copula = example(name).copula("A", "B")
    assert agrees(copula.kendall_tau(), tau, 14)
    assert agrees(copula.spearman_rho(), rho, 14)


@pytest.mark.slow
def test_the_copula_of_three_firms():
    model = example("example_3_5_1")
    copula, fast = model.copula(), model.copula().compile()
    levels = sp.symbols("p q r", positive=True)
    point = dict(zip(levels, map(sp.Float, (0.3, 0.8, 0.5), [40] * 3), strict=True))
    times = [
        model.marginal(firm).ppf(level) for firm, level in zip("ABC", point.values(), strict=True)
    ]
    assert agrees(copula.cdf(*levels).xreplace(point), model.cdf(*times), 25)
    densities = sp.prod(
        model.marginal(firm).pdf(time) for firm, time in zip("ABC", times, strict=True)
    )
    assert agrees(copula.pdf(0.3, 0.8, 0.5), model.pdf(*times) / densities, 25)
    assert fast.cdf(0.3, 0.8, 0.5) == about(float(model.cdf(*times)), rel=1e-13)
    assert fast.pdf(0.3, 0.8, 0.5) == about(float(copula.pdf(0.3, 0.8, 0.5)), rel=1e-13)
    assert copula.cdf(0.3, 1, 0.5) == model.copula("A", "C").cdf(0.3, 0.5)
    np.testing.assert_allclose(
        fast.kendall_tau(), np.array(copula.kendall_tau(), dtype=float), rtol=1e-15
    )


def test_counts_and_ranks_of_independent_firms_are_binomial():
    model, p = mk.contagion(dict.fromkeys("ABCD", 1)), 1 - sp.exp(-t)
    binomial = [sp.binomial(4, k) * p**k * (1 - p) ** (4 - k) for k in range(5)]
    assert model.default_count(t) == [sp.expand(term) for term in binomial]
    assert model.kth_default(2).cdf(t) == sp.expand(sum(binomial[2:]))


def test_a_lumped_portfolio_is_the_enumerated_one():
    jumps = {firm: {other: 2 for other in "ABCD" if other != firm} for firm in "ABCD"}
    full = mk.contagion(dict.fromkeys("ABCD", 1), jumps, {"A+B+C+D": "1/2"})
    lumped = mk.exchangeable(list("ABCD"), 1, 2, "1/2")
    assert lumped.default_count(t) == full.default_count(t)
    assert lumped.marginal("C").cdf(t) == full.marginal("C").cdf(t)
    assert lumped.copula("A", "D").spearman_rho() == full.copula("A", "D").spearman_rho()
    assert agrees(lumped.cdf(0.1, 0.4, 0.2, 0.3), full.cdf(0.1, 0.4, 0.2, 0.3), 25)


@pytest.mark.slow
def test_125_names():
    names = [f"firm {k}" for k in range(125)]
    jumps = {name: {other: "0.0007" for other in names if other != name} for name in names}
    model = mk.contagion(dict.fromkeys(names, "0.003"), jumps)
    assert model.generator == mk.exchangeable(125, "0.003", "0.0007").generator
    law = np.array(model.default_count(5.0), dtype=float)
    assert (law > 0).all()
    np.testing.assert_allclose(law, expm(5 * np.array(model.generator, dtype=float))[0], atol=1e-13)
    last = model.kth_default(125)
    assert float(last.cdf(5)) == about(law[-1], rel=1e-15)
    assert last.compile("numpy").cdf(5) == about(law[-1], rel=1e-13)
    assert float(model.marginal("firm 7").cdf(5.0)) == about(law @ np.arange(126) / 125)
    assert (model.sample(4000, rng=0)[:, :60] < 5).mean() == about(
        law @ np.arange(126) / 125, rel=0.05
    )


@pytest.mark.parametrize(
    ("work", "advice"),
    [
        (lambda: mk.contagion({str(k): k + 1 for k in range(30)}), "exchangeable"),
        (lambda: mk.contagion(dict.fromkeys("ABCDEFGHIJKLM", 1), {"A": {"B": 1}}), "exchangeable"),
        (lambda: mk.exchangeable(10**9, 1), "at most 255"),
        (lambda: mk.exchangeable(125, 1, 1).copula(), "name fewer firms"),
        (
            lambda: mk.exchangeable(125, 1e-6, 1).copula("1", "2").spearman_rho(),
            "sample the copula",
        ),
        (lambda: example("five_firms").cdf(*sp.symbols("t:5", positive=True)), "give numbers"),
        (lambda: mk.contagion({name: name for name in "ABCDEF"}).transition(t), "subs"),
    ],
)
def test_work_past_a_limit_is_refused_with_advice(work, advice):
    with pytest.raises(mk.MarkopulaError, match=advice):
        work()
