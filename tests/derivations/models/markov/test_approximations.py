"""The approximations of Stotska (2011), chapter 4 and section 3.4, case 7."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from support import about, agrees, example, t, u, v

import markopula as mk


def test_the_published_l1_error():
    approximation = example("example_3_4_2").taylor_approximation(2)
    assert approximation.l1_error() == about(0.09560776, abs=5e-9)


def test_the_second_order_formula_holds_for_any_scale():
    (first, _), _ = mk.two_firms("a", "a", "4*a", "4*a").taylor_approximation(2).cdf(u, v).args
    p, q = sp.sqrt(1 + 4 * u), sp.sqrt(1 + 4 * v)
    printed = (
        2 + sp.exp(2 - 2 * p) - 3 * sp.exp(1 - p) + sp.exp(2 - 2 * q) - sp.exp(1 + p - 2 * q)
    ) / 2
    at = {u: sp.Rational(1, 5), v: sp.Rational(2, 3)}
    assert agrees(
        first.subs(at).subs(sp.Symbol("a", positive=True), 7), printed.subs(at).evalf(40), 30
    )


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("name", ["general_rates", "example_3_4_7"])
def test_taylor_margins_and_their_errors(name, order):
    model = example(name)
    approximation = model.taylor_approximation(order)
    with mp.workdps(40):
        series = (
            sp.lambdify(t, model.marginal(f).cdf(t).series(t, 0, order + 1).removeO(), "mpmath")
            for f in "AB"
        )
        times = [
            mp.findroot(lambda z, F=F, p=p: F(z) - p, 1)
            for F, p in zip(series, (0.05, 0.1), strict=True)
        ]
    assert agrees(approximation.cdf(0.05, 0.1), model.cdf(*times), 25)

    nodes = (np.arange(12) + 0.5) / 12
    exact = model.copula().compile("numpy").cdf(nodes[:, None], nodes)
    errors = np.abs(exact - [[float(approximation.cdf(p, q)) for q in nodes] for p in nodes])
    assert approximation.l1_error() == about(errors.mean(), rel=0.15)
    assert errors.max() <= approximation.max_error() <= errors.max() + 0.2


def test_the_nearest_chain_in_radicals():
    model = example("general_rates")
    nearest = model.radical_approximation()
    total = -model.generator[0, 0]
    assert (nearest.model.generator[2, 3], nearest.model.generator[1, 3]) == (
        2 * total,
        3 * total / 2,
    )
    assert nearest.cdf(u, v) == nearest.model.copula().cdf(u, v)
    # Where one copula lies above the other, 12 times the L1 distance is the difference in rho.
    gap = abs(nearest.model.copula().spearman_rho() - model.copula().spearman_rho())
    assert gap / 12 * (1 - 1e-6) <= nearest.l1_error() < nearest.max_error() < 0.005


def test_a_chain_in_radicals_is_its_own_nearest():
    assert example("example_3_4_8").radical_approximation().max_error() == 0


def test_what_cannot_be_approximated():
    with pytest.raises(mk.MarkopulaError, match="2, 3 or 4"):
        example("general_rates").taylor_approximation(5)
    with pytest.raises(mk.MarkopulaError, match="two firms on four states"):
        example("example_3_5_1").radical_approximation()
    with pytest.raises(mk.MarkopulaError, match="subs"):
        mk.two_firms("a", 1, 2, 3).taylor_approximation(2).l1_error()
