"""Each measure, closed or not, against plain quadrature of the compiled copula."""

import numpy as np
import pytest
import sympy as sp
from support import about, agrees, example, u

import markopula as mk

F, R = mk.families, sp.Rational
COPULAS = {
    "clayton": F.clayton(2),
    "negative clayton": F.clayton(-0.3),
    "gumbel": F.gumbel(2),
    "frank": F.frank(-3),
    "joe": F.joe(3),
    "amh": F.amh(0.6),
    "fgm": F.fgm(-1),
    "plackett": F.plackett(5),
    "galambos": F.galambos(1),
    "husler_reiss": F.husler_reiss(1),
    "marshall_olkin": F.marshall_olkin(0.3, 0.6),
    "gaussian": F.gaussian(-0.6),
    "shuffle": F.shuffle([1, 2, 0], ["1/4", "1/2", "1/4"], [True, False, False]),
    "rotated": F.marshall_olkin(0.3, 0.6).rotated(90),
    "mixture": F.mixture([F.fgm(1), F.upper_frechet()], ["3/4", "1/4"]),
    "chain": example("example_3_4_6").copula(),
}


@pytest.mark.parametrize("name", COPULAS)
@pytest.mark.slow
def test_measures_match_their_definitions(name):
    copula, size = COPULAS[name], 160
    edges = np.arange(size + 1) / size
    grid = copula.compile("numpy").cdf(edges[:, None], edges)
    slopes, masses = np.diff(grid, axis=0) * size, np.diff(np.diff(grid, axis=0), axis=1)
    centres = (grid[1:, 1:] + grid[:-1, 1:] + grid[1:, :-1] + grid[:-1, :-1]) / 4
    diagonal, across = (np.trapezoid(np.diag(side), edges) for side in (grid, grid[::-1]))
    expected = {
        "kendall_tau": 4 * (centres * masses).sum() - 1,
        "spearman_rho": 12 * centres.mean() - 3,
        "blomqvist_beta": 4 * grid[size // 2, size // 2] - 1,
        "spearman_footrule": 6 * diagonal - 2,
        "gini_gamma": 4 * (diagonal + across) - 2,
        "chatterjee_xi": 6 * np.trapezoid(slopes**2, edges).mean() - 2,
    }
    # The grid's error is about 1 / size where mass lies on a curve, and near its square elsewhere.
    tolerance = 1e-3 if copula.has_density else 8e-3
    for measure, value in expected.items():
        assert float(getattr(copula, measure)().evalf(6)) == about(value, abs=tolerance), measure


@pytest.mark.parametrize("name", [name for name in COPULAS if name not in ("gaussian", "rotated")])
def test_tail_coefficients_are_the_limits_of_lambda(name):
    copula, small = COPULAS[name], R(1, 10**30)
    assert abs(copula.lower_tail(sp.Float(small, 30)) - copula.lower_tail()) < 1e-8
    assert abs(copula.upper_tail(sp.Float(1 - small, 60)) - copula.upper_tail()) < 1e-8


@pytest.mark.slow
def test_students_measures():
    assert agrees(F.student(0.5, 1).upper_tail(), R(1, 2), 25)
    copula = F.student(0.5, 4)
    sample = copula.compile("numpy").rvs(200_000, rng=0)
    assert float(copula.spearman_rho().evalf(4)) == about(np.corrcoef(sample.T)[0, 1], abs=0.008)


def test_closed_forms_are_derived_where_one_rule_gives_them():
    theta, k = sp.Symbol("theta", positive=True), F.fgm().parameters["theta"]
    assert F.gumbel().kendall_tau() == (theta - 1) / theta
    assert (F.fgm().gini_gamma(), F.fgm().chatterjee_xi()) == (4 * k / 15, k**2 / 15)
    assert sp.cancel(F.independence().upper_tail(u)) == 1 - u
    assert "D_{1}" in sp.latex(F.frank().kendall_tau())


@pytest.mark.slow
def test_an_integral_evaluates_to_any_precision():
    # Clayton's copula at 1 is that of Ali, Mikhail and Haq at 1, whose rho is 4 pi**2 - 39.
    assert agrees(F.clayton(1).spearman_rho(), (4 * sp.pi**2 - 39).evalf(40), 15)
    assert (
        abs(
            F.galambos(1).spearman_rho().evalf(60)
            - sp.N(12 * sp.Integral(1 / (2 - u + u**2) ** 2, (u, 0, 1)) - 3, 60)
        )
        < 1e-55
    )
