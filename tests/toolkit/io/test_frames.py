"""Frames of every library go by their columns' names, and SciPy's new objects are laws."""

import pickle
from contextlib import suppress

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import linalg, stats
from support import about, python

import markopula as mk

KINDS = {
    "pandas": pd.DataFrame,
    "nullable": lambda x: pd.DataFrame(x).convert_dtypes(),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "pyarrow": pa.table,
    "record batch": pa.record_batch,
    "dask": lambda x: dd.from_pandas(pd.DataFrame(x), 2),
    "DataArray": lambda x: xr.DataArray(pd.DataFrame(x)),
    "Dataset": lambda x: xr.Dataset.from_dataframe(pd.DataFrame(x)),
}
MODEL = mk.two_firms(0.01, 0.05, 0.2, 0.06)
RATES = np.array([[-0.06, 0.01, 0.05, 0], [0, -0.06, 0, 0.06], [0, 0, -0.2, 0.2], [0, 0, 0, 0]])
TERMS = {"rate": 0.02, "maturity": 5, "recovery": 0.4}


@pytest.fixture(params=KINDS)
def frame(request):
    return KINDS[request.param]


@pytest.fixture(scope="module")
def fast():
    return MODEL.compile("numpy")


def both_by(a, b):
    """B has defaulted by `b`, and A by the later time `a`."""
    return linalg.expm(RATES * b)[0, 2:] @ linalg.expm(RATES * (a - b))[2:, [1, 3]].sum(axis=1)


def test_a_compiled_function_takes_columns_by_name(frame, fast):
    found = np.asarray(fast.cdf(frame({"B": [1.0, 2.0, None], "A": [5.0, 7.0, 3.0]})))
    assert found == about([both_by(5, 1), both_by(7, 2), np.nan], nan_ok=True)
    with pytest.raises(mk.MarkopulaError, match="must be named A, B"):
        fast.cdf(frame({"B": [1.0, 2.0], "C": [5.0, 7.0]}))


def test_a_transform_gives_a_frame_with_the_names(frame):
    fast = MODEL.copula().compile("numpy")
    found = fast.rosenblatt(frame({"B": [0.1, 0.2], "A": [0.5, 0.7]}))
    assert np.asarray(found["A"]).tolist() == [0.5, 0.7]
    assert np.asarray(found["B"]) == about(fast.hfunc1([0.5, 0.7], [0.1, 0.2]))


def test_a_fit_takes_columns_by_name(frame):
    times = MODEL.sample(60, rng=1)
    flags, times = times > 30, np.minimum(times, 30)
    model = mk.two_firms("a", 0.05, 0.2, 0.06)
    found = model.fit(*(frame({"B": x[:, 1], "A": x[:, 0]}) for x in (times, flags)))
    first = (times[:, 0] < times[:, 1]).sum()
    assert found.parameters["a"] == about(first / times.min(axis=1).sum(), 1e-7)


def test_matrices_keep_their_labels(frame):
    matrix = {"x": [1, 0.3, 0.1], "y": [0.3, 1, 0.2], "z": [0.1, 0.2, 1]}
    copula = mk.families.gaussian(frame({k: np.array(x, float) for k, x in matrix.items()}))
    assert copula.labels == ("x", "y", "z")
    generator = frame({"up": [-0.5, 0.0], "down": [0.5, 0.0]})
    assert mk.Chain(generator, {"A": ["down"]}).marginal().mean() == 2
    assert mk.load(generator).states == ("up", "down")
    calm, crisis = mk.contagion({"A": 0.01}), mk.contagion({"A": 0.1})
    assert mk.regimes(generator, {"down": crisis, "up": calm}).marginal().mean() == about(6 / 0.51)
    loss = mk.credit.CreditRiskPlus(
        [1, 3], [0.1, 0.2], frame({"f": [1.0, 0.0], "g": [0.0, 1.0]}), {"g": 0.25, "f": 1}
    )
    assert loss.pmf(0) == about(1.1**-1 * 1.05**-4)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_first_column_labels_the_rows_of_a_matrix(frame):
    generator = frame({"from": ["down", "up"], "up": [0.0, -0.5], "down": [0.0, 0.5]})
    assert mk.Chain(generator, {"A": ["down"]}, "up").marginal().mean() == 2
    assert float(mk.load(generator).marginal().mean()) == 2


@pytest.mark.parametrize("series", [pl.Series, pa.array, xr.DataArray])
def test_a_series_is_a_list(series):
    curve = mk.credit.HazardCurve(series([1, 2]), series([0.1, 0.2]))
    assert float(curve.sf(2)) == about(np.exp(-0.3))


def test_data_arrays_broadcast_by_their_dimensions(fast):
    a = xr.DataArray([5.0, 7.0], {"x": [10, 20]})
    b = xr.DataArray([1.0, 2.0], dims="y")
    for found in (fast.cdf(a, b), fast.cdf(a.chunk(1), b).compute()):
        assert found.sel(x=20).values == about([both_by(7, 1), both_by(7, 2)])
    with pytest.raises(mk.MarkopulaError, match="different coordinates"):
        fast.cdf(a, a[::-1])
    cube = xr.DataArray(np.ones((2, 2, 2)) * [1, 5], {"f": ["B", "A"]}, ["x", "y", "f"])
    assert fast.cdf(cube) == about(np.full((2, 2), both_by(5, 1)))
    tau = mk.families.marshall_olkin().compile("numpy")
    found = tau.kendall_tau(**dict(zip(tau.parameters, (a / 10, b / 10), strict=True)))
    assert found[1, 0] == about(0.07 / (0.8 - 0.07))


def test_a_stand_alone_module_reads_frames_and_imports_only_numpy(fast, tmp_path):
    (tmp_path / "alone.py").write_text(fast.source)
    script = (
        "import sys; sys.modules['markopula'] = None; import alone\n"
        "assert not {'pandas', 'polars', 'pyarrow', 'xarray', 'scipy'} & set(sys.modules)\n"
        "import polars; print(alone.cdf(polars.DataFrame({'B': [1], 'A': [5]}))[0])"
    )
    run = python("-c", script, cwd=tmp_path)
    assert float(run.stdout) == about(both_by(5, 1)), run.stderr


def test_scipys_distribution_objects_are_margins():
    law = mk.joint(mk.families.gaussian(0.3), [stats.Normal(mu=1, sigma=2), stats.Normal()])
    law = pickle.loads(pickle.dumps(law))
    assert float(law.cdf(1, 0)) == about(0.25 + np.arcsin(0.3) / (2 * np.pi))
    normal = stats.multivariate_normal([1, 0], [[4, 0.6], [0.6, 1]])
    assert float(law.pdf(2, 0.5)) == about(normal.pdf([2, 0.5]))
    z = stats.norm.ppf(0.99)
    assert float(mk.risk.value_at_risk(law, 0.99, [1, 1])) == about(1 + z * 6.2**0.5, 1e-10)
    shortfall = mk.risk.expected_shortfall(stats.Normal(), 0.99)
    assert float(shortfall) == about(100 * stats.norm.pdf(z), 1e-10)
    assert stats.kstest(law.sample(500, rng=1)[:, 0], stats.norm(1, 2).cdf).pvalue > 0.01
    life = 50 * stats.make_distribution(stats.expon)()
    assert float(mk.credit.cds(life, **TERMS).fair_spread()) == about(
        float(mk.credit.cds(0.02, **TERMS).fair_spread()), 1e-9
    )


@pytest.mark.parametrize(
    ("margin", "cause"),
    [
        (lambda: stats.Binomial(n=3, p=0.5), "continuous"),
        (lambda: stats.Normal, "its parameters"),
        (lambda: stats.Normal(mu=[1, 2]), "one valid number"),
        (lambda: stats.Normal(sigma=-1), "one valid number"),
    ],
)
def test_other_objects_of_scipys_are_refused(margin, cause):
    with pytest.raises(mk.MarkopulaError, match=cause):
        mk.joint(mk.families.clayton(2), [margin(), stats.Normal()])


def test_a_pickle_of_scipys_object_is_the_same_law_or_is_refused():
    margins = [stats.Uniform(a=1, b=3), stats.Uniform(a=0, b=1)]
    law = pickle.loads(pickle.dumps(mk.joint(mk.families.independence(), margins)))
    assert float(law.cdf(2, 0.5)) == about(0.25)
    law = mk.joint(mk.families.independence(), [2 * stats.Normal(mu=1, sigma=2), margins[1]])
    with suppress(pickle.PicklingError):
        law = pickle.loads(pickle.dumps(law))
    assert float(law.cdf(2, 1)) == about(0.5)


def test_labels_in_their_other_homes():
    rows = pd.DataFrame({"D": [0.1, 0.2], "A": [0.9, 0.8]}, ["x", "y"])
    for table in (pa.table(rows), pl.DataFrame(rows.reset_index().to_dict("list"))):
        assert float(mk.credit.joint_migration(mk.families.clayton(1), table)[0, 0]) == about(
            1 / 14
        )
    law = mk.joint(mk.families.gaussian(0), {"a": mk.laws.normal(), "b": mk.laws.normal(0, 2)})
    risk = mk.risk.value_at_risk(law, 0.99, xr.Dataset({"b": 2, "a": 3}))
    assert float(risk) == about(5 * stats.norm.ppf(0.99))
    curve = xr.DataArray([0.02, 0.03], {"years": [1, 5]})
    assert float(mk.credit.bond(0, rate=curve, maturity=5).price()) == about(np.exp(-0.15))
    hazards = mk.credit.bootstrap(curve, rate=0, recovery=0, frequency=None)
    assert float(hazards.hazard(0.5)) == about(0.02)
    start = xr.DataArray([1.0], {"state": [MODEL.states[2]]})
    assert MODEL.starting_from(start).marginal("A").mean() == 5
