"""The Rosenblatt transform, its inverse, and draws given some variables."""

import dask.array as da
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats
from support import BACKENDS, about, compiled, failed, off_by

import markopula as mk

F = mk.families
POINTS = np.random.default_rng(0).uniform(0.02, 0.98, (200, 4))
R = np.array([[1, 0.5, 0.2, 0.1], [0.5, 1, -0.3, 0.2], [0.2, -0.3, 1, 0.4], [0.1, 0.2, 0.4, 1]])


@pytest.mark.parametrize("backend", BACKENDS)
def test_clayton_has_its_closed_form(backend):
    fast = F.clayton(2, dim=3).compile(backend)
    assert fast.rosenblatt([0.2, 0.3, 0.4])[2] == about(0.7058357, abs=5e-8)
    sums = 1 + np.cumsum(POINTS[:, :3] ** -2 - 1, axis=1)
    levels = np.c_[POINTS[:, 0], (sums[:, :-1] / sums[:, 1:]) ** [1.5, 2.5]]
    np.testing.assert_allclose(fast.rosenblatt(POINTS[:, :3]), levels, 1e-13)
    np.testing.assert_allclose(fast.inverse_rosenblatt(levels), POINTS[:, :3], 1e-11)


def test_a_gaussian_copula_agrees_with_pyvinecopulibs_vine():
    def partial(i, j):
        kept = [i, j, *range(i + 1, j)]
        p = np.linalg.inv(R[np.ix_(kept, kept)])
        return -p[0, 1] / np.sqrt(p[0, 0] * p[1, 1])

    pairs = [
        [
            pv.Bicop(family=pv.BicopFamily.gaussian, parameters=np.array([[partial(j - gap, j)]]))
            for j in range(3, gap - 1, -1)
        ]
        for gap in (1, 2, 3)
    ]
    peer = pv.Vinecop.from_structure(pv.DVineStructure([4, 3, 2, 1]), pair_copulas=pairs)
    fast = F.gaussian(R).compile("numpy")
    np.testing.assert_allclose(fast.rosenblatt(POINTS), peer.rosenblatt(POINTS), atol=1e-9)
    drawn = peer.inverse_rosenblatt(POINTS)
    np.testing.assert_allclose(fast.inverse_rosenblatt(POINTS), drawn, atol=1e-9)


def test_a_pair_agrees_with_pyvinecopulib():
    peer = pv.Bicop(family=pv.BicopFamily.gumbel, rotation=90, parameters=np.array([[2.5]]))
    fast, points = F.gumbel().rotated(90).compile("numpy"), POINTS[:, :2]
    found = fast.rosenblatt(points, theta=2.5)
    np.testing.assert_allclose(found, np.c_[points[:, 0], peer.hfunc1(points)], atol=1e-10)
    np.testing.assert_allclose(fast.inverse_rosenblatt(found, theta=2.5), points, 1e-9)


@pytest.mark.parametrize(
    "copula",
    [
        F.student(R[:3, :3], 3),
        F.joe(2, dim=3).survival(),
        F.mixture([F.frank(4, dim=3), F.gumbel(2, dim=3)]),
        F.archimedean("(1/t - 1)**2", dim=3),
        mk.exchangeable(3, 1, 2).copula(),
    ],
    ids=repr,
)
def test_the_formula_and_the_code_agree_and_draws_become_uniform(copula):
    fast = copula.compile("numpy")
    expected = [float(x) for x in copula.rosenblatt(0.3, 0.6, 0.45)]
    assert fast.rosenblatt([0.3, 0.6, 0.45]) == about(expected, rel=1e-13)
    levels = fast.rosenblatt(draws := fast.rvs(2000, 0))
    cells = np.histogramdd(levels, bins=3, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
    np.testing.assert_allclose(fast.inverse_rosenblatt(levels[:50]), draws[:50], 1e-9)


def test_joint_defaults_are_conditioned_on():
    """Given that A and B fell together, C did too with the odds of the two shocks."""
    model = mk.contagion({"A": 1, "B": 2, "C": 1.5}, shocks={"A+B": 1, "A+B+C": 0.5})
    t, rates = 0.2, np.array([2.5, 3.5, 2])
    u, v, w = -np.expm1(-rates * t)
    third = model.copula().sample(20_000, 0, given={"A": u, "B": v})[:, 2]
    shares = [np.mean(third < w * (1 - 1e-9)), np.mean(abs(third - w) < 1e-9)]
    alive = np.exp(-1.5 * t)
    assert shares == about([1 - alive, alive / 3], abs=0.012)


@pytest.mark.parametrize("given", [{2: 0.9}, {3: 0.05, 1: 0.7}], ids=str)
def test_draws_given_any_variables_have_the_conditional_normal_law(given):
    draws, known = F.gaussian(R).sample(20_000, 1, given), list(given)
    assert (draws[:, known] == list(given.values())).all()
    rest = [k for k in range(4) if k not in given]
    slopes = np.linalg.solve(R[np.ix_(known, known)], R[np.ix_(known, rest)]).T
    x = stats.norm.ppf(draws[:, rest])
    assert x.mean(axis=0) == about(slopes @ stats.norm.ppf(draws[0, known]), abs=0.03)
    spread = R[np.ix_(rest, rest)] - slopes @ R[np.ix_(known, rest)]
    assert np.cov(x.T) == about(spread, abs=0.04)


def test_either_variable_of_an_asymmetric_pair_may_be_given():
    copula = F.tawn(0.3, 0.9, 3)
    first = copula.sample(20_000, 2, {1: 0.8})[:, 0]
    assert np.mean(first <= 0.5) == about(float(copula.hfunc2(0.5, 0.8)), abs=0.012)


def test_edges_nan_and_other_kinds_of_array():
    fast = F.gumbel(2, dim=3).compile("numpy")
    found = fast.rosenblatt([[0.5, 0, 0.5], [0.5, 0.5, 1], [0.5, np.nan, 0.5]])
    assert (found[0, 1], found[1, 2]) == (0, 1)
    assert np.isnan(found[2, 1:]).all()
    points, expected = POINTS[:, :3], fast.rosenblatt(POINTS[:, :3])
    assert (fast.rosenblatt(points.reshape(4, 50, 3)) == expected.reshape(4, 50, 3)).all()
    assert (fast.rosenblatt(da.from_array(points, (64, 1))).compute() == expected).all()
    assert fast.rosenblatt(np.empty((0, 3))).shape == (0, 3)


def test_one_array_serves_all_arguments_and_a_frame_keeps_its_labels():
    fast, points = compiled("example_3_4_4", "numpy"), POINTS[:5, :2]
    assert (fast.hfunc1(points) == fast.hfunc1(*points.T)).all()
    frame = pd.DataFrame({"B": points[:, 1], "A": points[:, 0]}, index=list("vwxyz"))
    assert fast.cdf(frame).to_dict() == dict(zip("vwxyz", fast.cdf(*points.T), strict=True))
    assert fast.rosenblatt(frame)["B"].tolist() == fast.hfunc1(points).tolist()
    with pytest.raises(mk.MarkopulaError, match="must be named A, B"):
        fast.cdf(frame.rename(columns={"A": "a"}))


@pytest.mark.parametrize("name", ["rosenblatt", "inverse_rosenblatt"])
@pytest.mark.parametrize("dim", [2, 3])
def test_verification_finds_a_small_fault(dim, name):
    copula = F.frank(3, dim=dim)
    fast = copula.compile("numpy")
    functions = {x: getattr(fast, x) for x in ("rosenblatt", "inverse_rosenblatt")}
    functions |= {x: getattr(fast, x) for x in ("hfunc1", "hinv1") * (dim == 2)}
    assert copula.verify(functions).passed

    def where(points):
        return (abs(points[:, :1] - 0.7) < 0.01) & (np.arange(dim) == dim - 1)

    wrong = off_by(1 - 1e-9, functions[name], where)
    assert failed(copula.verify(functions | {name: wrong})) == {name}


@pytest.mark.parametrize(
    ("name", "theta", "psi", "phi"),
    [
        ("clayton", 2, lambda s: (1 + s) ** -0.5, lambda u: u**-2 - 1),
        (
            "gumbel",
            1.25,
            lambda s: mp.exp(-mp.root(s**4, 5)),
            lambda u: (-mp.log(u)) ** 1.25,
        ),
        (
            "frank",
            3,
            lambda s: -mp.log1p(mp.expm1(-3) * mp.exp(-s)) / 3,
            lambda u: -mp.log(mp.expm1(-3 * u) / mp.expm1(-3)),
        ),
        (
            "joe",
            2,
            lambda s: -mp.expm1(mp.log1p(-mp.exp(-s)) / 2),
            lambda u: -mp.log(1 - (1 - u) ** 2),
        ),
        ("amh", 0.5, lambda s: 1 / (2 * mp.exp(s) - 1), lambda u: mp.log((1 + u) / (2 * u))),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_hundred_archimedean_variables(name, theta, psi, phi):
    """The derivatives of psi are mpmath's differences."""
    fast = getattr(F, name)(dim=100).compile("numpy")
    draws = fast.rvs(300, 0, theta=theta)
    point, levels = draws[0], fast.rosenblatt(draws, theta=theta)
    assert stats.kstest(levels[:, 1:].ravel(), "uniform").pvalue > 1e-3
    with mp.workdps(30):
        steps = [phi(mp.mpf(u)) for u in point]
        total, slopes = mp.fsum(steps), [mp.diff(psi, s) for s in steps]
        log_pdf = mp.log(mp.diff(psi, total, 100) / mp.fprod(slopes))
        last = mp.diff(psi, total, 99) / mp.diff(psi, total - steps[-1], 99)
    assert fast.logpdf(point, theta=theta) == about(float(log_pdf), rel=1e-13)
    assert fast.cdf(point, theta=theta) == about(float(psi(total)), rel=1e-12)
    assert levels[0, -1] == about(float(last), rel=1e-13)


@pytest.mark.parametrize("nu", [None, 4])
def test_an_elliptical_copula_of_many_variables_agrees_with_scipy(nu):
    rng = np.random.default_rng(3)
    matrix = np.corrcoef(rng.normal(size=(40, 120)) + rng.normal(size=120))
    fast = (F.student(matrix, nu) if nu else F.gaussian(matrix)).compile("numpy")
    margin = stats.t(nu) if nu else stats.norm()
    joint = (
        stats.multivariate_t(shape=matrix, df=nu) if nu else stats.multivariate_normal(cov=matrix)
    )
    draws = fast.rvs(500, 0)
    x = margin.ppf(draws)
    np.testing.assert_allclose(fast.logpdf(draws), joint.logpdf(x) - margin.logpdf(x).sum(1), 1e-8)
    levels = fast.rosenblatt(draws)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 1e-3
    np.testing.assert_allclose(fast.inverse_rosenblatt(levels), draws, 1e-10)


@pytest.mark.parametrize(
    ("work", "cause"),
    [
        (lambda: F.clayton(dim=101), "at most 100 variables"),
        (lambda: F.gaussian(dim=1001), "at most 1,?000 variables"),
        (lambda: F.gaussian(dim=101).compile(), "above 100 variables"),
        (lambda: F.archimedean("1/t - 1", dim=13), "at most 12 variables"),
        (lambda: F.gumbel(2, dim=13).pdf(*[0.5] * 13), "compile\\(\\) evaluates it"),
        (lambda: F.gaussian(dim=13, structure="full").compile(), "fit it, or give them numbers"),
        (lambda: F.gaussian(dim=3, structure="toeplitz"), "structure must be"),
        (lambda: F.gaussian(0.3, dim=3, structure="full"), "give a matrix"),
        (lambda: F.gaussian(-0.2 + 1.2 * np.eye(20)), "not positive definite"),
        (lambda: F.gaussian(R).sample(1, given={4: 0.5}), "unknown variable 4"),
        (lambda: F.gaussian(R).sample(1, given={0: 1}), "strictly between"),
        (lambda: F.gumbel(2).sample(1, given={0: 0.5, 1: 0.5}), "one or more to draw"),
        (lambda: F.gumbel(2).compile("numpy").rosenblatt(POINTS), "must have 2 columns"),
        (lambda: F.gumbel(2).compile("numpy").cdf(POINTS), "must have 2 columns"),
        (lambda: F.gumbel(2).compile("numpy").rosenblatt([0.5, 2]), "must lie in"),
        (
            lambda: (
                F.gaussian(dim=3, structure="full")
                .compile("numpy")
                .pdf([0.5] * 3, rho_1_2=0.9, rho_1_3=0.9, rho_2_3=-0.9)
            ),
            "definiteness",
        ),
    ],
)
def test_bad_input_names_its_cause(work, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        work()
