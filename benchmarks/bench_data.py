"""Reading data, fits in many variables, and the functions that go with them."""

import os
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
import pyvinecopulib as pv
from races import Result, print_table
from scipy import stats
from timing import best_times, hardware, once

import markopula as mk

F, ROWS, MOST_SECONDS, MOST_GROWTH = mk.families, 200_000, 10, 13


def race(work: str, peer: str, ours: object, theirs: object, target: float = 1) -> Result:
    return Result(work, peer, *np.multiply(best_times(ours, theirs), 1e3), target, "ms")


def correlations(size: int) -> np.ndarray:
    rng = np.random.default_rng(size)
    return np.corrcoef(rng.normal(size=(size, 4 * size)) + rng.normal(size=4 * size))


def reading(folder: Path) -> Iterator[Result]:
    path, values = folder / "data.csv", np.random.default_rng(0).normal(size=(ROWS, 5))
    for name, columns, form in (("2 short", 2, "%.4f"), ("5 long", 5, "%.17g")):
        np.savetxt(path, values[:, :columns], form, ",", header="a,b,c,d,e"[: 2 * columns - 1])
        theirs = partial(np.loadtxt, path, delimiter=",")
        yield race(f"Reading {name} columns", "loadtxt", partial(mk.load_data, path), theirs, 0.1)
    rows = (f"2020-01-{k % 28 + 1:02},{a:.4f},{b:.4f}" for k, (a, b) in enumerate(values[:, :2]))
    path.write_text("\n".join(["date,a,b", *rows]))
    theirs = partial(np.loadtxt, path, delimiter=",", skiprows=1, usecols=(1, 2))
    yield race("Reading them beside dates", "loadtxt", partial(mk.load_data, path), theirs, 0.1)


def growth(folder: Path) -> np.ndarray:
    """By what factors ten times the rows multiply the time and the memory of reading."""
    path, costs = folder / "data.csv", []
    for rows in (ROWS, 10 * ROWS):
        np.savetxt(path, np.random.default_rng(0).normal(size=(rows, 2)), "%.4f", ",")
        tracemalloc.start()
        mk.load_data(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs.append((*best_times(partial(mk.load_data, path)), peak))
    return np.divide(costs[1], costs[0])


def functions() -> Iterator[Result]:
    for size in (3, 10, 100):
        matrix = correlations(size)
        fast, rows = F.gaussian(matrix).compile(), 200_000 // size
        points, joint = fast.rvs(rows, 0), stats.multivariate_normal(cov=matrix)

        def with_scipy(points: np.ndarray = points, joint: object = joint) -> np.ndarray:
            x = stats.norm.ppf(points)
            return joint.logpdf(x) - stats.norm.logpdf(x).sum(axis=1)

        work = f"Gaussian, {size} variables"
        yield race(f"{work}: logpdf", "SciPy", partial(fast.logpdf, points), with_scipy)
        pair = pv.Bicop(family=pv.BicopFamily.gaussian, parameters=np.array([[0.1]]))
        order, pairs = list(range(1, size + 1)), [[pair] * k for k in range(size - 1, 0, -1)]
        vine = pv.Vinecop.from_structure(pv.DVineStructure(order), pair_copulas=pairs)
        for name in ("rosenblatt", "inverse_rosenblatt"):
            sides = (partial(getattr(x, name), points) for x in (fast, vine))
            yield race(f"{work}: {name}", "pyvinecopulib's vine", *sides)


def times() -> Iterator[tuple[str, float, float]]:
    """What has no peer here, in seconds, with any target."""
    for size, rows in ((20, 140), (100, 1000)):
        data = stats.multivariate_t(shape=correlations(size), df=6, seed=0).rvs(rows)
        for family in (F.gaussian, F.student):
            seconds = once(
                lambda f=family, x=data: f(dim=x.shape[1], structure="full").fit(x, ranks=True)
            )
            work = f"Fit of a full {family.__name__} matrix, {size} variables, {rows} rows"
            yield work, seconds[0], MOST_SECONDS * (size == 20)
    fast = F.gumbel(2, dim=100).compile()
    data = fast.rvs(1000, 0)
    yield (
        "Fit of Gumbel, the same size",
        once(lambda: F.gumbel(dim=100).fit(data, ranks=True))[0],
        0,
    )
    for name in ("cdf", "logpdf", "rosenblatt", "inverse_rosenblatt"):
        yield f"Its {name} at those rows", *best_times(partial(getattr(fast, name), data)), 0


def main() -> int:
    warnings.simplefilter("ignore", mk.MarkopulaWarning)
    print(f"{hardware()}\n")
    with tempfile.TemporaryDirectory() as folder:
        results = [*reading(Path(folder)), *functions()]
        factors = growth(Path(folder))
    print_table(results)
    is_missed = any(x.is_missed for x in results) or factors.max() > MOST_GROWTH
    print("\nTen times the rows take {:.1f} times the time, {:.1f} the memory\n".format(*factors))
    for work, seconds, target in times():
        is_missed |= 0 < target < seconds
        print(f"{work:60}{seconds:8.3f} s{f'  target {target}' * bool(target)}")
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
