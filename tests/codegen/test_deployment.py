"""Compiled objects among threads, processes, clusters and unfriendly file systems."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.stats import kstest
from support import BACKENDS, CHAINS, about, compiled, python

import markopula as mk
from markopula.generated import clayton, two_firms

U, V = np.random.default_rng(0).random((2, 300_000))
SCRIPT = "import markopula as mk; print(mk.families.fgm(1).compile({!r}).cdf([0.5], 0.5)[0])"


@cache
def fgm(backend):
    return mk.families.fgm().compile(backend)


def expected(u, v, theta=1):
    return u * v * (1 + theta * (1 - u) * (1 - v))


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


@pytest.mark.parametrize(
    "view",
    [
        lambda x: x[::-3],
        lambda x: x.reshape(500, -1).T,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: np.rint(x).astype(np.int8),
        lambda x: np.broadcast_to(x, (1, x.size)),
        lambda x: x[:0].reshape(3, 0),
    ],
    ids=["strided", "transposed", "float32", "big-endian", "integer", "read-only", "empty"],
)
def test_any_real_array(backend, view):
    u, v = view(U), view(V)
    values = fgm(backend).cdf(u, v, theta=v)
    np.testing.assert_allclose(
        values, expected(*(x.astype(float) for x in (u, v, v))), rtol=1e-14, strict=True
    )


def test_out_may_be_strided_or_overlap_an_input(backend):
    fast, memory = fgm(backend), np.zeros((U.size, 2))
    assert fast.cdf(U, V, theta=1, out=memory[:, 1]).base is memory
    np.testing.assert_allclose(memory, np.c_[0 * U, expected(U, V)], rtol=1e-14)
    u = np.r_[0, U[1:]]
    for source in (u, u[::-1]):
        wanted = expected(source, V)
        np.testing.assert_allclose(fast.cdf(source, V, theta=1, out=u), wanted, rtol=1e-14)


def test_bad_input_leaves_out_alone(backend):
    u = np.r_[U[1:], 2]
    with pytest.raises(mk.MarkopulaError, match="u must lie in"):
        fgm(backend).cdf(u, V, theta=1, out=u)
    assert (u[:-1] == U[1:]).all()
    with pytest.raises(mk.MarkopulaError, match="float64 array of shape"):
        fgm(backend).cdf(U, V, theta=1, out=np.empty(3))


def test_a_scalar_call_agrees_with_an_array_of_one():
    rates = {"a": 1, "b": 2.0, "a_after_b": 7.5, "b_after_a": 3}
    for function, parameters in (
        (two_firms.logpdf, rates),
        (two_firms.hinv1, rates),
        (clayton.pdf, {"theta": 2}),
    ):
        assert function(0.3, 0.8, **parameters) == about(
            function([0.3], 0.8, **parameters)[0], rel=1e-14
        )
    with pytest.raises(mk.MarkopulaError, match="theta must lie in"):
        clayton.pdf(0.3, 0.8, theta=-2.0)


def test_threads_inside_and_outside(backend, monkeypatch):
    fast = compiled("example_3_4_7", backend)
    alone = fast.pdf(U, V, threads=1)
    with ThreadPoolExecutor(4) as pool:
        assert all(
            (x == alone).all() for x in pool.map(lambda n: fast.pdf(U, V, threads=n), (1, 2, 2, 3))
        )
    with pytest.raises(mk.MarkopulaError, match="u must lie in"):
        fast.pdf(np.r_[U[1:], 2], V, threads=2)
    monkeypatch.setenv("MARKOPULA_THREADS", "none")
    with pytest.raises(mk.MarkopulaError, match="MARKOPULA_THREADS must be a whole number"):
        fast.pdf(U, V)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_other_processes(backend, method):
    fast = fgm(backend)
    fast.cdf(U, V, theta=1, threads=2)
    with multiprocessing.get_context(method).Pool(1) as pool:
        values = pool.apply_async(fast.cdf, (U, V), {"theta": 1, "threads": 2}).get(timeout=90)
    np.testing.assert_allclose(values, expected(U, V), rtol=1e-14)


def test_a_pickled_object_is_whole(tmp_path):
    fast = pickle.loads(pickle.dumps(compiled("example_3_4_2", "numpy")))
    assert fast.margins["A"].ppf(0.3) == about(float(CHAINS["example_3_4_2"]["points"][0]["ppf_A"]))
    assert fast.upper_tail() == 2 / 3
    assert pickle.loads(pickle.dumps(fgm("numpy"))).verify().passed


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_dask_arrays_on_a_local_cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster):
        u, v = da.from_array(U[:40_000], chunks=7000), da.from_array(V[:40_000], chunks=9000)
        lazy = fgm("numba").cdf(u[:, None], [0.2, 0.9], theta=v[:, None])
        assert isinstance(lazy, da.Array)
        np.testing.assert_allclose(
            lazy.compute(), expected(U[:40_000, None], np.array([0.2, 0.9]), V[:40_000, None])
        )
        np.testing.assert_allclose(
            clayton.cdf(u, v, theta=2).compute(), clayton.cdf(U[:40_000], V[:40_000], theta=2)
        )

        sample = fgm("c").rvs(20_000, rng=7, chunks=5000, theta=1).compute()
        assert (
            sample == fgm("c").rvs(20_000, rng=7, chunks=5000, theta=1).compute(scheduler="sync")
        ).all()
    assert len(np.unique(sample[:, 0])) == 20_000
    assert np.abs(np.corrcoef(sample[:, 0].reshape(4, -1)) - np.eye(4)).max() < 0.05
    assert kstest(sample[:, 1], "uniform").pvalue > 0.01


@pytest.mark.parametrize("backend", ["numba", "c"])
@pytest.mark.slow
def test_a_cache_that_is_raced_for_damaged_or_unwritable(backend, tmp_path):
    cache_folder, command = tmp_path / "cache", [sys.executable, "-c", SCRIPT.format(backend)]
    environment = os.environ | {"MARKOPULA_CACHE": str(cache_folder)}
    racers = [
        subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in "12"
    ]
    assert [racer.communicate()[0] for racer in racers] == ["0.3125\n"] * 2

    cached = [path for path in cache_folder.rglob("*") if path.is_file()]
    assert {path.suffix for path in cached} >= ({".so"} if backend == "c" else {".nbi", ".nbc"})
    for path in cached:
        path.write_bytes(path.read_bytes()[:100])
    assert python(*command[1:], env=environment).stdout == "0.3125\n"

    # A path through a file cannot be written, even by root.
    blocked = dict.fromkeys(("MARKOPULA_CACHE", "XDG_CACHE_HOME"), str(cached[0] / "x"))
    assert python(*command[1:], env=os.environ | blocked).stdout == "0.3125\n"


def test_a_module_whose_folder_takes_no_cache(tmp_path):
    (tmp_path / "fgm.py").write_text(fgm("numba").source)
    (tmp_path / "__pycache__").touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "fgm.py" / "x")}
    run = python(
        "-c", "import fgm; print(fgm.cdf(0.5, 0.5, theta=1))", cwd=tmp_path, env=environment
    )
    assert run.stdout == "0.3125\n", run.stderr
