"""Fits to histories, against published figures and against likelihoods from SciPy's `expm`."""

import csv
import pickle
from collections import Counter
from datetime import datetime
from itertools import groupby, pairwise

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, linalg, optimize
from simulated import generator, histories
from support import ROOT, about

import markopula as mk

DATA = ROOT.parent / "shared/data/histories"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the data are not in this repository")
HEART = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
RATES = {(1, 2): 0.4, (1, 3): 0.1, (2, 1): 0.3, (2, 3): 0.35}


def steps(rows):
    for a, b in pairwise(zip(*rows.values(), strict=True)):
        if a[0] == b[0]:
            yield a[1], b[1], a[2] - 1, b[2] - 1


def log_likelihood(periods, rows, exact):
    """The sum over the steps. A state of 0 is censored."""
    size, total = len(periods[0]), 0
    is_exact = np.isin(np.arange(size) + 1, exact or []) | (exact is True)
    for start, end, i, j in steps(rows):
        row = np.eye(size)[i]
        for (first, q), last in zip(periods.items(), [*list(periods)[1:], np.inf], strict=True):
            if (span := min(end, last) - max(start, first)) > 0:
                row, now = (
                    row @ linalg.expm(np.where(is_exact & ~np.eye(size, dtype=bool), 0, q) * span),
                    q,
                )
        entering = row @ now[:, j].clip(0)
        total += np.log(row[:-1].sum() if j < 0 else entering if is_exact[j] and i != j else row[j])
    return total


def assert_is_peak(fitted, function):
    """The function of the parameters has the fit's value there, no slope, and its curvature."""
    names = list(fitted.standard_errors)
    at, errors = (
        np.array([x[k] for k in names]) for x in (fitted.parameters, fitted.standard_errors)
    )
    assert fitted.log_likelihood == about(function(at), abs=1e-8)
    for axis in np.linalg.cholesky(fitted.covariance).T / 100:
        up, down = (function(at + k * axis) - fitted.log_likelihood for k in (1, -1))
        assert up - down == about(0, abs=1e-6)
        assert up + down == about(-1e-4, rel=1e-3)
    assert np.sqrt(np.diag(fitted.covariance)) == about(errors)


@needs_data
@pytest.mark.parametrize(
    ("exact", "value", "rates"),
    [
        (
            False,
            -1993.043539,
            [0.126072, 0.048642, 0.23789, 0.305059, 0.075885, 0.150642, 0.334388],
        ),
        ([4], -1984.398941, [0.127874, 0.042485, 0.225102, 0.342596, 0.040266, 0.130624, 0.30646]),
    ],
)
def test_the_heart_transplants(exact, value, rates):
    seen = mk.load_histories(DATA / "cav.csv", "PTNUM", "years", "state", exact=exact)
    fitted = seen.chain(HEART).fit(seen)
    assert fitted.log_likelihood == about(value, abs=1e-6)
    assert list(fitted.parameters.values()) == about(rates, abs=6e-7)


@needs_data
def test_the_intervals_that_msm_prints():
    seen = mk.load_histories(DATA / "cav.csv", "PTNUM", "years", "state", exact=[4])
    fitted = seen.chain(HEART).fit(seen)
    printed = {"2_3": (0.273, 0.430), "2_4": (0.0113, 0.143), "3_2": (0.0795, 0.215)}
    for move, ends in (printed | {"3_4": (0.238, 0.394)}).items():
        assert tuple(float(f"{x:.3g}") for x in fitted.interval(f"q_{move}")) == ends


@needs_data
def test_a_banks_ratings_from_the_file_to_a_spread():
    path, columns = DATA / "rating_data_raw.csv", ("CustomerId", "Date", "Rating")
    with pytest.raises(mk.ModelError, match=r"subject '43', line 83 has 'BB\+'.*ties="):
        mk.load_histories(path, *columns, exact=True)
    options = {"ties": "last", "after_absorbing": "drop", "end": "2005-12-30"}
    with pytest.warns(mk.MarkopulaWarning, match="left out 92 of the rows|6 of the absorbing"):
        seen = mk.load_histories(path, *columns, exact=True, **options)
    moves, years = Counter(), Counter()
    for _, own in groupby(csv.DictReader(path.read_text().splitlines()), lambda x: x[columns[0]]):
        dated = {datetime.strptime(x["Date"], "%d-%m-%Y"): x["Rating"] for x in own}
        dated.setdefault(datetime(2005, 12, 30), "NR")
        for (start, before), (end, after) in pairwise(dated.items()):
            if before == "D":
                break
            years[before] += (end - start).days / 365.25
            moves[before, after] += before != after
    states = "AAA", "AA+", "A+", "BBB+", "BB+", "B+", "CCC+", "D"
    q = np.array([[moves[i, j] / (years[i] or 1) for j in states] for i in states])
    q -= np.diag(q.sum(axis=1))
    fitted = seen.chain().fit(seen)
    assert fitted.states == states
    assert np.array(fitted.generator, float) == about(q, rel=1e-9)
    low, high = fitted.interval(lambda chain: chain.transition(1)[:-1, -1])
    assert (low < linalg.expm(q)[:-1, -1:]).all()
    assert (high > linalg.expm(q)[:-1, -1:]).all()
    swap = mk.credit.cds(
        fitted.starting_from("B+"), rate=0.03, maturity=5, recovery=0.4, frequency=None
    )
    rows = integrate.quad_vec(lambda t: linalg.expm(q * t)[5] * np.exp(-0.03 * t), 0, 5)[0]
    assert float(swap.fair_spread()) == about(0.6 * rows @ q[:, -1] / rows[:-1].sum(), rel=1e-8)


@pytest.mark.parametrize("exact", [True, False, [3], [2, 3]], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_each_kind_of_sighting(exact, seed):
    rows = histories(generator(3, RATES), 150, seed, exact)
    is_last = np.append(np.diff(rows["subject"]), 1) > 0
    rows["state"][is_last & (rows["subject"] % 5 == 0) & (rows["state"] < 3)] = 0
    seen = mk.load_histories(rows, exact=exact, censored=[0], absorbing=[3])
    fitted = seen.chain(RATES).fit(seen)
    assert_is_peak(
        fitted,
        lambda x: log_likelihood({0: generator(3, dict(zip(RATES, x, strict=True)))}, rows, exact),
    )


@pytest.mark.parametrize("exact", [True, False, [3]], ids=str)
def test_a_piecewise_chain_with_shared_rates(exact):
    def periods(a, b, k):
        calm = generator(3, {(1, 2): a, (2, 1): b, (2, 3): a + b})
        return {0: calm, 2: k * calm, 3: calm}

    def chain(k):
        rows = [["-a", "a", 0], ["b", "-a-2*b", "a+b"], [0, 0, 0]]
        return mk.Chain([[f"{k}*({x})" for x in row] for row in rows], {"A": ["3"]}, states="123")

    rows = histories(periods(0.2, 0.1, 3), 200, 0, exact)
    seen = mk.load_histories(rows, exact=exact)
    fitted = mk.piecewise({0: chain(1), 2: chain("k"), 3: chain(1)}).fit(seen)
    assert_is_peak(fitted, lambda x: log_likelihood(periods(*x), rows, exact))


def test_the_end_of_a_record_of_defaults_tells_that_the_others_were_alive():
    rows = histories(generator(3, RATES), 100, 0, [3])
    visited = {name: x[rows["time"] < 6] for name, x in rows.items()}
    seen = mk.load_histories(visited, exact=[3], end=6)
    rows["state"][rows["time"] == 6] = 0
    assert_is_peak(
        seen.chain(RATES).fit(seen),
        lambda x: log_likelihood({0: generator(3, dict(zip(RATES, x, strict=True)))}, rows, [3]),
    )


def test_a_stiff_chain_whose_states_stand_in_another_order():
    q = generator(3, {(1, 2): 400, (2, 1): 300, (2, 3): 0.4})
    rows = histories(generator(3, {(1, 2): 40, (2, 1): 30, (2, 3): 0.4}), 40, 0, False)
    chain = mk.Chain([[0, 0, 0], ["c", "-300-c", 300], [0, "a", "-a"]], {"A": ["3"]}, "1", "321")

    def function(x):
        q[0, :2], q[1, 1:] = (-x[0], x[0]), (-300 - x[1], x[1])
        return log_likelihood({0: q}, rows, False)

    assert_is_peak(chain.fit(mk.load_histories(rows)), function)


def test_a_rate_that_no_step_supports_becomes_zero():
    rows = histories(generator(3, {(1, 2): 0.4, (2, 3): 0.3}), 100, 0, True)
    seen = mk.load_histories(rows, exact=True)
    with pytest.warns(mk.MarkopulaWarning, match="q_2_1 lies on the boundary"):
        fitted = seen.chain([(1, 2), (2, 1), (2, 3)]).fit(seen)
    assert fitted.parameters["q_2_1"] == 0
    assert fitted.interval("q_1_2") == about(seen.chain().fit(seen).interval("q_1_2"), rel=1e-5)
    with pytest.raises(mk.EstimationError, match="q_2_1 has no standard error"):
        fitted.interval(lambda chain: chain.marginal().cdf(1))


@pytest.mark.parametrize("exact", [True, False])
def test_neither_the_unit_nor_the_order_of_rows_nor_a_start_matters(exact):
    rows = histories(generator(3, RATES), 100, 3, exact)
    seen = mk.load_histories(rows, exact=exact)
    first = seen.chain().fit(seen)
    order = np.random.default_rng(0).permutation(len(rows["time"]))
    for unit in (1e-9, 365.25, 1e12):
        moved = {k: x[order] for k, x in (rows | {"time": unit * (rows["time"] - 7)}).items()}
        other = seen.chain().fit(mk.load_histories(moved, exact=exact), start={"q_1_2": 9 / unit})
        assert {k: x * unit for k, x in other.parameters.items()} == about(
            first.parameters, rel=1e-6
        )
        assert other.covariance * unit**2 == about(
            first.covariance, abs=1e-4 * first.covariance.max()
        )


def test_the_fitted_chain_is_an_ordinary_one_and_pickles():
    seen = pickle.loads(
        pickle.dumps(mk.load_histories(histories(generator(3, RATES), 80, 0, False)))
    )
    chain = seen.chain()
    fitted = pickle.loads(pickle.dumps(chain.fit(seen)))
    q = np.array(fitted.generator, float)
    assert float(fitted.marginal("obligor").cdf(2)) == about(linalg.expm(2 * q)[0, 2])
    assert r"q_{1\,2}" in chain.latex(parts=["generator"])
    mean = chain.marginal().mean()
    assert isinstance(mean, sp.Expr)
    assert fitted.interval(mean) == about(fitted.interval(lambda x: x.marginal().mean()), rel=1e-9)


def test_a_move_that_the_chain_cannot_make():
    rows = {"subject": list("aaabbb"), "time": [0, 1, 3, 0, 2, 7], "state": [1, 2, 1, 1, 2, 3]}
    seen = mk.load_histories(rows)
    chain = seen.chain([(1, 2), (2, 3)]).subs(q_1_2=1)
    with pytest.raises(
        mk.ModelError, match=r"subject 'a', row 3 moves from '2' to '1'.*impossible="
    ):
        chain.fit(seen)
    with pytest.warns(mk.MarkopulaWarning, match="left out 1 of the steps"):
        fitted = chain.fit(seen, impossible="drop")
    kept = {k: np.delete(x, 2) for k, x in rows.items()}
    best = optimize.minimize_scalar(
        lambda x: -log_likelihood({0: generator(3, {(1, 2): 1, (2, 3): x})}, kept, False),
        bounds=(0.01, 9),
    )
    assert fitted.log_likelihood == about(-best.fun, abs=1e-8)
    with pytest.raises(
        mk.ModelError, match="subject 'a', row 3 follows '2', which the chain never"
    ):
        seen.chain([(1, 2)]).fit(seen)
    with pytest.raises(mk.ModelError, match="subject 'b', row 6 has '3', which is not among"):
        mk.Chain([["-a", "a"], ["a", "-a"]], {}, states="12").fit(seen)


def test_a_fit_can_start_from_an_estimate_of_zero():
    rows = {"subject": [1, 1, 1, 2, 2], "time": [0, 2, 4, 0, 4], "state": list("ABDBD")}
    seen = mk.load_histories(rows, exact=True)
    chain = seen.chain([("A", "B"), ("B", "A"), ("B", "D")])
    with pytest.warns(mk.MarkopulaWarning, match="q_B_A"):
        found = chain.fit(seen, start={"q_A_B": 0.5, "q_B_A": 0, "q_B_D": 0.3}).parameters
    assert list(found.values()) == about([1 / 2, 0, 1 / 3], rel=1e-6)
