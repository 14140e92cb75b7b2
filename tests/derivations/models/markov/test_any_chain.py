"""Chains with any rates, joint defaults, hidden phases and cycles."""

import random
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.stats import kendalltau
from support import BACKENDS, CHAINS, a, about, agrees, b, compiled, example, s, t, u, v, x, y

import markopula as mk

R = sp.Rational
CYCLE = [[-5, 2, 2, 1], [1, -3, 1, 1], [2, 0, -6, 4], [0, 0, 0, 0]]


def regimes():
    """Two firms whose rates follow a hidden regime that switches back and forth."""
    calm, crisis = mk.two_firms(1, 2, 3, 2).generator, mk.two_firms(4, 3, 6, 9).generator
    switching = sp.kronecker_product(sp.Matrix([[-1, 1], [2, -2]]), sp.eye(4))
    defaults = {"A": [1, 3, 5, 7], "B": [2, 3, 6, 7]}
    return mk.Chain(sp.diag(calm, crisis) + switching, defaults, initial={0: "1/3", 4: "2/3"})


def ring():
    """Three hidden phases in a ring, whose spectrum has no square-root form."""
    rows = [[0] * 6 for _ in range(6)]
    for (i, j), rate in {
        (0, 1): 2,
        (1, 2): 3,
        (2, 0): 1,
        (0, 3): 1,
        (1, 4): 2,
        (2, 5): 1,
        (3, 5): 9,
        (4, 5): 7,
    }.items():
        rows[i][j] = rate
        rows[i][i] -= rate
    return mk.Chain(rows, {"A": [3, 5], "B": [4, 5]})


@pytest.mark.parametrize(
    ("model", "kind", "reason"),
    [
        (example("equal_exit_rates"), "lambert", "equal"),
        (example("general_rates"), "implicit", "degree 853"),
        (mk.two_firms(1, 1, 10, 10), "implicit", "does not decompose"),
        (mk.two_firms("a", "b", "x", "y"), "implicit", "not in a fixed rational ratio"),
        (ring(), "implicit", "cycles"),
    ],
)
def test_each_margin_says_its_kind_and_why(model, kind, reason):
    assert model.marginal("A").kind == kind
    assert reason in model.marginal("A").reason


def test_equal_exit_rates_invert_with_lambert_w():
    (w,) = mk.two_firms("a", "b", "a+b", "y").marginal("A").ppf(u).atoms(sp.LambertW)
    assert w.args[1] == -1


@pytest.mark.parametrize("count", [5, 6])
def test_the_last_of_independent_defaults_inverts_above_degree_four(count):
    last = mk.exchangeable(count, "a").kth_default(count)
    assert last.kind == "composite"
    assert last.ppf(u) == -sp.log(1 - u ** R(1, count)) / a


def test_a_sextic_that_decomposes_inverts_in_radicals():
    # The survival function of the last of three like times, as a mixture of phases.
    z = sp.Symbol("z")
    survival = sp.Poly(1 - (1 - (3 * z - z**2) / 2) ** 3, z)
    rows = [[(6 - i) * ((j == i + 1) - (j == i)) for j in range(7)] for i in range(7)]
    phases = [mk.Chain(rows, {"A": [6]}, initial=i).marginal().polynomial(z) for i in range(6)]
    weights = sp.symbols("w:6")
    mixture = sum(w * (1 - phase.as_expr()) for w, phase in zip(weights, phases, strict=True))
    (initial,) = sp.linsolve(sp.Poly(mixture - survival.as_expr(), z).coeffs(), weights)
    margin = mk.Chain(rows, {"A": [6]}, initial=[*initial, 0]).marginal()
    assert margin.kind == "composite"
    assert agrees(margin.ppf(1 - survival.eval(R(1, 3))), sp.log(3).evalf(40), 30)


def test_the_implicit_quantile_prints_differentiates_and_evaluates():
    margin = mk.two_firms("a", 2, "x", 5).marginal("A")
    quantile, at = margin.ppf(u), {u: R(3, 10), a: 1, x: R(73, 10)}
    assert "^{-1}" in sp.latex(quantile)
    with mp.workdps(120):

        def root(level, rate):
            alpha = 2 / (rate + 2 - mp.mpf(73) / 10)
            law = lambda z: (1 - alpha) * mp.exp(-(rate + 2) * z) + alpha * mp.exp(-z * 73 / 10)  # noqa: E731
            return mp.findroot(lambda z: law(z) - 1 + level, 0.3)

        level = mp.mpf(3) / 10
        assert abs(quantile.subs(at).evalf(110) - sp.Float(root(level, 1), 120)) < 1e-105
        assert agrees(quantile.diff(u).subs(at), mp.diff(root, (level, 1), (1, 0), h=1e-30), 25)
        assert agrees(quantile.diff(a).subs(at), mp.diff(root, (level, 1), (0, 1), h=1e-30), 25)


@pytest.mark.parametrize("name", ["equal_exit_rates", "nearly_equal_exit_rates"])
def test_deriving_with_symbols_then_meeting_exit_rates(name):
    Q, point = example(name).generator, CHAINS[name]["points"][0]
    copula = (
        mk.two_firms("a", "b", "x", "y")
        .copula()
        .subs({a: Q[0, 1], b: Q[0, 2], x: Q[2, 3], y: Q[1, 3]})
    )
    assert agrees(copula.pdf(point["u"], point["v"]), point["pdf"], 20)


@pytest.mark.parametrize(
    ("number", "upper"),
    [(2, "2/3"), (3, "706/961"), (4, "207/256"), (5, "12641/14641"), (6, "37/49"), (7, 0), (8, 0)],
)
def test_tail_coefficients_of_the_examples(number, upper):
    model = example(f"example_3_4_{number}")
    Q, copula = model.generator, model.copula()
    assert (copula.lower_tail(), copula.upper_tail()) == (0, R(upper))
    general = mk.two_firms("a", "b", "x", "y").copula().upper_tail()
    assert general.subs({a: Q[0, 1], b: Q[0, 2], x: Q[2, 3], y: Q[1, 3]}) == R(upper)


@pytest.mark.parametrize(
    "model", [regimes(), ring(), example("common_shock"), example("equal_exit_rates").subs()]
)
def test_tail_coefficients_are_the_limits_of_the_formula(model):
    copula, small = model.copula(), sp.Float("1e-60", 30)
    assert abs(copula.cdf(small, small) / small - copula.lower_tail()) < 1e-10
    # With equal exit rates the limit is approached only as 1 / log(u).
    slack = 0.02 if model.marginal("A").kind == "lambert" else 1e-10
    assert abs(copula.survival().cdf(small, small) / small - copula.upper_tail().evalf()) < slack


def test_common_shock_has_the_marshall_olkin_survival_copula():
    copula = mk.contagion({"A": 1, "B": 2}, shocks={"A+B": 3}).copula()
    (first, _), (second, _) = copula.survival().cdf(u, v).args
    assert (first, second) == (u ** (1 - R(3, 4)) * v, u * v ** (1 - R(3, 5)))
    assert (copula.kendall_tau(), copula.spearman_rho(), copula.singular_mass()) == (
        R(1, 2),
        R(3, 5),
        R(1, 2),
    )
    assert copula.survival().upper_tail() == R(3, 5)
    # Nelsen (2006), section 3.1.1: half of min(u**(3/4), v**(3/5)) to the power 2.
    assert agrees(copula.survival().singular_part(0.25, 0.5), R(1, 16), 25)


def test_the_density_and_the_singular_part_add_up_to_the_copula():
    copula = mk.contagion({"A": 1, "B": 2}, {"A": {"B": 4}}, {"A+B": 1}).copula()
    nodes = (np.arange(1500) + 0.5) / 1500
    continuous = copula.compile("numpy").pdf(0.6 * nodes[:, None], 0.5 * nodes).mean() * 0.3
    assert continuous + copula.singular_part(0.6, 0.5) == about(
        float(copula.cdf(0.6, 0.5)), rel=1e-3
    )
    assert copula.singular_part(1, 1) == R(1, 4)
    assert agrees(copula.singular_part(0.01, 1), copula.singular_part(0.01, 0.99), 25)


def test_cycles_without_a_closed_spectrum_are_exact_and_implicit():
    model = mk.Chain(sp.Matrix(CYCLE) / 10, {"A": [3]})
    P = model.transition(t)
    assert agrees(P[0, 3].subs(t, 5), "0.547121985587351", 14)
    assert agrees(P[0, 3].diff(t).subs(t, 5), (P * model.generator)[0, 3].subs(t, 5).evalf(40), 30)
    assert model.transition(sp.oo)[1, 3] == 1
    assert model.marginal().compile("numpy").cdf(5) == about(0.547121985587351, rel=1e-14)


@pytest.mark.parametrize(
    "rows",
    [
        [[-3, 2, 1], [1, -5, 4], [0, 0, 0]],
        [[-2, 1, 0, 1], [0, -2, 1, 1], [1, 0, -2, 1], [0, 0, 0, 0]],
        [["-a-1", "a", 1], ["b", "-b-2", 2], [0, 0, 0]],
    ],
)
def test_cycles_with_a_square_root_spectrum_have_real_closed_forms(rows):
    model = mk.Chain(rows, {"A": [len(rows) - 1]})
    P, at = model.transition(t), {a: 3, b: R(1, 2), t: R(7, 5)}
    assert P.atoms(sp.Function) == P.atoms(sp.exp, sp.sin, sp.cos)
    assert "MatrixExponential" not in str(P)
    assert not P.has(sp.I)
    with mp.workdps(40):
        expected = mp.expm(mp.matrix((model.generator * t).subs(at).tolist()))
        assert all(agrees(P[0, j].subs(at), expected[0, j], 30) for j in range(len(rows)))


def test_a_matrix_exponential_differentiates_in_a_rate():
    rows = [["-a-1", "a", 0, 1], [0, -5, 3, 2], [1, 0, -2, 1], [0, 0, 0, 0]]
    cdf, step = mk.Chain(rows, {"A": [3]}).marginal().cdf(1), R(1, 10**15)
    quotient = (cdf.subs(a, 2 + step) - cdf.subs(a, 2 - step)) / (2 * step)
    assert agrees(cdf.diff(a).subs(a, 2), quotient.evalf(40), 25)


def test_the_start_can_change():
    model = example("example_3_4_4").starting_from("B")
    assert model.marginal("A").sf(t) == sp.exp(-9 * t / 1000)
    assert model.sf(t, s) == 0
    with pytest.raises(mk.MarkopulaError, match="'B' may have defaulted at the start"):
        model.copula()
    ratings = mk.Chain(CYCLE, {"A": ["D"]}, states=["AAA", "BB", "C", "D"])
    means = -sp.Matrix(CYCLE)[:3, :3].solve(sp.ones(3, 1))
    assert (
        ratings.starting_from({"BB": 0.25, "C": 0.75}).marginal().mean()
        == (means[1] + 3 * means[2]) / 4
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_parameters_of_a_deep_chain_broadcast(backend):
    margin = mk.Chain(
        [["-a", "a", 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0] * 4], {"A": [3]}
    ).marginal()
    expected = [float(margin.subs(a=rate).cdf(2.0)) for rate in (1, 3, 1)]
    np.testing.assert_allclose(margin.compile(backend).cdf(2, a=[1, 3, 1]), expected, rtol=1e-14)


@pytest.mark.parametrize("name", ["example_3_4_7", "common_shock", "example_3_5_1"])
def test_conditional_quantiles_invert_the_conditionals(name):
    copula, fast = example(name).copula("A", "B"), compiled(name, "numpy")
    for given, level in [(0.3, 0.05), (0.3, 0.5), (0.6, 0.97), (0.0, 0.4)]:
        # On the edge it is the limit, which may be 0.
        expected = float(copula.hinv1(given or 1e-60, level))
        assert fast.hinv1(given, level) == about(expected, rel=1e-13, abs=1e-59)
    assert fast.hinv2(0.97, 0.6) == about(float(copula.hinv2(0.97, 0.6)), rel=1e-13)
    assert agrees(copula.hfunc1(0.6, copula.hinv1(0.6, 0.97)), sp.Rational(0.97), 25)
    assert fast.hinv1(1, 0.4) == about(fast.hinv1(1 - 2**-53, 0.4), rel=1e-3)


def random_chain(seed):
    generator = random.Random(seed)
    firms = "ABCD"[: 2 + seed % 3]

    def rate():
        return Fraction(f"{10 ** generator.uniform(-2, 0):.2g}")

    jumps = {firm: {other: rate() for other in firms if other != firm} for firm in firms}
    shocks = {"+".join(generator.sample(firms, 2)): rate()} if seed > 2 else {}
    model = mk.contagion({firm: rate() for firm in firms}, jumps, shocks)
    return model, model.copula() if seed % 2 else model.copula(*firms[-2:])


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_agree_with_their_samples(seed):
    model, copula = random_chain(seed)
    fast, firms = copula.compile("numpy"), model.firms
    tau = float(model.copula(*firms[-2:]).kendall_tau())
    uniforms, times = fast.rvs(40_000, rng=seed), model.sample(40_000, rng=seed)
    for sample in (uniforms, times):
        # The standard error is below 2 / (3 sqrt(n)) = 0.0033.
        assert kendalltau(*sample[:, -2:].T).statistic == about(tau, abs=0.013)
    assert np.abs(np.sort(uniforms[:, 0]) - np.linspace(0, 1, 40_000)).max() < 0.01
    assert times[:, 0].mean() == about(float(model.marginal("A").mean()), rel=0.02)
    assert (fast.rvs(5, rng=1) == fast.rvs(5, rng=np.random.default_rng(1))).all()
