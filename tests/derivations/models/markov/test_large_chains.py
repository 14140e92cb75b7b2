"""Chains of more than eight unequal firms, against SciPy on a generator that is built here."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import expm_multiply
from support import CHAINS, about, example

import markopula as mk
from markopula.codegen.runtime.chains import curves
from markopula.derivations.models.markov import concordance, process


@cache
def unequal(count):
    """The model, its generator, and whether each firm has defaulted in each state."""
    rng, names = np.random.default_rng(count), "ABCDEFGHIJKLM"[:count]
    base, jumps = (
        rng.uniform(0.005, 0.04, count).round(4),
        rng.uniform(0, 0.02, (count, count)).round(4),
    )
    added = {
        x: {y: jumps[i, j] for j, y in enumerate(names) if j != i} for i, x in enumerate(names)
    }
    dead = (np.arange(2**count) >> np.arange(count)[:, None] & 1).astype(bool)
    firms, states = np.nonzero(~dead)
    rates = (base[:, None] + jumps @ dead)[firms, states]
    moves = sparse.csr_array((rates, (states, states + 2**firms)), (2**count, 2**count))
    generator = moves - sparse.diags_array(moves.sum(axis=1))
    return mk.contagion(dict(zip(names, base, strict=True)), added), generator, dead


def later(generator, t, row=None):
    row = np.arange(generator.shape[0]) == 0 if row is None else row
    return expm_multiply(generator.T * t, row.astype(float))


def check_margins_and_counts(count, backend):
    model, generator, dead = unequal(count)
    law, rows = model.marginal("C"), [later(generator, t) for t in (0.1, 5, 60)]
    fast, expected = law.compile(backend), rows @ dead[2]
    np.testing.assert_allclose(fast.cdf([0.1, 5, 60]), expected, 1e-12)
    np.testing.assert_allclose(fast.ppf(expected), [0.1, 5, 60], 1e-11)
    np.testing.assert_allclose([float(law.cdf(5)), float(law.cdf(sp.oo))], [expected[1], 1], 1e-12)
    counts = np.bincount(dead.sum(axis=0), rows[1])
    found = model.compile(backend).default_count([5, np.inf])
    np.testing.assert_allclose(found, [counts, np.arange(count + 1) == count], 1e-11, 1e-300)
    np.testing.assert_allclose(np.array(model.default_count(5), float), counts, 1e-11)


def check_a_pair(count, backend):
    model, generator, dead = unequal(count)
    fast = model.copula("A", "B").compile(backend)
    for s, t in np.random.default_rng(0).uniform(0, 40, (4, 2)):
        first, second = (0, 1) if s < t else (1, 0)
        joint = (
            later(generator, abs(t - s), later(generator, min(s, t)) * dead[first]) @ dead[second]
        )
        levels = later(generator, s) @ dead[0], later(generator, t) @ dead[1]
        assert fast.cdf(*levels) == about(joint, 1e-11)


def check_draws_and_a_basket(count):
    model, generator, dead = unequal(count)
    times = model.sample(20_000, rng=0)
    np.testing.assert_allclose((times < 10).mean(axis=0), dead @ later(generator, 10), atol=0.015)
    tau = stats.kendalltau(times[:, 0], times[:, 1]).statistic
    assert abs(float(model.copula("A", "B").kendall_tau()) - tau) < 0.02
    swap = mk.credit.nth_to_default(model, 2, rate=0.03, maturity=5, recovery=0.4, frequency=None)
    premium = integrate.quad(
        lambda t: np.exp(-0.03 * t) * later(generator, t) @ (dead.sum(axis=0) < 2), 0, 5
    )
    assert abs(float(swap.premium_leg()) - premium[0]) < 1e-9


def test_nine_firms():
    check_margins_and_counts(9, "numpy")
    check_draws_and_a_basket(9)


def test_sparse_matrices_with_little_room_for_curves(monkeypatch):
    monkeypatch.setattr(process, "MOST_DENSE_STATES", 4)
    check_a_pair(5, "numpy")
    monkeypatch.setattr(curves, "_MOST_KEPT", 1)
    model, generator, dead = unequal(5)
    times = np.random.default_rng(0).uniform(0, 80, 30)
    expected = [np.bincount(dead.sum(axis=0), later(generator, t)) for t in times]
    np.testing.assert_allclose(model._count_law(times), expected, 1e-10, 1e-15)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mk.contagion({f"f{k}": k + 1 for k in range(13)}), "12 if its rates are numbers"),
        (lambda: mk.contagion({f"f{k}": f"a + {k}" for k in range(9)}), "at most 8 firms"),
        (lambda: unequal(9)[0].latex(), "no formulas to print"),
        (lambda: unequal(9)[0].sf(*[5] * 9), "use compile"),
        (lambda: mk.credit.bond(unequal(10)[0], "A", rate="r", maturity=5).price(), "with numbers"),
        (lambda: unequal(9)[0].transition(1), "default_count"),
        (lambda: unequal(9)[0].copula("A", "B").upper_tail(), "give upper_tail a level"),
        (lambda: unequal(9)[0].marginal("A").verify(), "cannot be verified"),
    ],
)
def test_what_is_past_the_limits_is_refused(call, words):
    with pytest.raises(mk.MarkopulaError, match=words):
        call()


@pytest.mark.parametrize("name", CHAINS)
def test_tau_and_rho_in_floats_agree_with_the_exact_ones(name):
    found = concordance.in_floats(example(name).copula("A", "B")._submodel.process)
    for measure, exact in CHAINS[name]["pairs"]["A,B"].items():
        assert abs(found[measure] - sp.Rational(exact)) < 1e-11


def test_a_pair_among_125_names_has_its_measures_in_floats():
    model = mk.exchangeable(125, 0.003, 0.002)
    copula, times = model.copula("1", "2"), model.sample(3000, rng=0)
    # The exact recursion gives this, in a minute.
    assert abs(copula.kendall_tau() - 0.15400911629106948) < 1e-11
    ranks = stats.spearmanr(times).statistic
    assert abs(copula.spearman_rho() - ranks[np.triu_indices(125, 1)].mean()) < 0.02
