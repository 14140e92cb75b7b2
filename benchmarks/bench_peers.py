"""Our compiled functions beside each peer's: time a point, ratio, and worst errors."""

import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
import pyvinecopulib as pv
import sympy as sp
from scipy.optimize.elementwise import find_root
from scipy.stats import gmean
from statsmodels.distributions.copula import api as sm
from timing import POINTS, best_times, hardware, uniform

import markopula as mk
from markopula import generated
from markopula.generated import clayton, frank, gaussian, gumbel, two_firms

EXAMPLES = Path(__file__).parent.parent / "examples"
FAMILIES = {
    clayton: {"theta": 2.5},
    gumbel: {"theta": 2.5},
    frank: {"theta": 5.0},
    gaussian: {"rho": 0.6},
}
FROM_FORMULAS = {
    "bb1": {"theta": 1.2, "delta": 1.6},
    "bb7": {"theta": 2.2, "delta": 1.8},
    "tawn": {"psi1": 0.7, "psi2": 0.9, "theta": 2.5},
}
U, V = uniform()
PAIRS = np.asfortranarray(np.column_stack([U, V]))
# Errors are relative, against the exact formulas, on a grid that reaches 1e-9 from the edges.
GRID = np.array([(u, v) for u in (1e-9, 1e-4, 0.3, 0.9) for v in (1e-9, 1e-3, 0.6, 1 - 1e-6)])


class Race(NamedTuple):
    work: str
    ours: Callable[[np.ndarray], np.ndarray]
    theirs: Callable[[np.ndarray], np.ndarray]
    exact: Callable[..., sp.Expr] | None
    their_exact: Callable[..., sp.Expr] | None = None


def columns(
    function: Callable[..., np.ndarray], **parameters: float
) -> Callable[[np.ndarray], np.ndarray]:
    return lambda pairs: function(*pairs.T, **parameters)


def against_lambdify() -> Iterator[Race]:
    u, v = sp.symbols("u v", positive=True)
    for degree, number in ((2, 2), (3, 4), (4, 5)):
        copula = mk.load(EXAMPLES / f"example_3_4_{number}.toml").copula()
        peer = sp.lambdify((u, v), copula.cdf(u, v), "numpy", cse=True)
        yield Race(
            f"Chain cdf, degree {degree}", columns(copula.compile().cdf), columns(peer), copula.cdf
        )


def against_find_root() -> Iterator[Race]:
    t, margin = (
        sp.Symbol("t", positive=True),
        mk.load(EXAMPLES / "general_rates.toml").marginal("A"),
    )
    cdf, ppf = sp.lambdify(t, margin.cdf(t), "numpy"), margin.compile().ppf

    def peer(pairs: np.ndarray) -> np.ndarray:
        return find_root(lambda time, u: cdf(time) - u, (0.0, 1000.0), args=(pairs[:, 0],)).x

    yield Race(
        "Quantile, general rates", lambda pairs: ppf(pairs[:, 0]), peer, lambda u, _: margin.ppf(u)
    )


def name_of(module: object) -> str:
    return module.__name__.removeprefix(f"{generated.__name__}.")


def against_statsmodels() -> Iterator[Race]:
    for module, values in list(FAMILIES.items())[:3]:
        name = name_of(module)
        peer, exact = (
            getattr(sm, f"{name.title()}Copula")(**values),
            getattr(mk.families, name)(**values),
        )
        for kind in ("cdf", "pdf"):
            sides = (
                columns(getattr(module, kind), **values),
                getattr(peer, kind),
                getattr(exact, kind),
            )
            yield Race(f"{name.title()} {kind}", *sides)


def bicop(name: str, values: dict[str, float]) -> pv.Bicop:
    column = np.array([[*values.values()]]).T
    return pv.Bicop(family=getattr(pv.BicopFamily, name), parameters=column)


def against_pyvinecopulib() -> Iterator[Race]:
    for module, values in FAMILIES.items():
        name = name_of(module)
        peer, exact = bicop(name, values), getattr(mk.families, name)(**values)
        for kind in ("pdf", "hfunc1", "hinv1"):
            sides = (
                columns(getattr(module, kind), **values),
                getattr(peer, kind),
                getattr(exact, kind),
            )
            yield Race(f"{name.title()} {kind}", *sides)
        draws = partial(module.rvs, rng=0, **values), getattr(peer, "sample", None) or peer.simulate
        yield Race(
            f"{name.title()} sampling", *(lambda pairs, f=f: f(len(pairs)) for f in draws), None
        )


def against_families_without_kernels() -> Iterator[Race]:
    for name, values in FROM_FORMULAS.items():
        family, peer = getattr(mk.families, name), bicop(name, values)
        fast = family().compile()
        for kind in ("cdf", "pdf", "hfunc1"):
            ours, exact = columns(getattr(fast, kind), **values), getattr(family(**values), kind)
            yield Race(f"{family.title.split()[0]} {kind}", ours, getattr(peer, kind), exact)


def against_gumbel() -> Iterator[Race]:
    rates = {"a": 0.0137, "b": 0.0291, "a_after_b": 0.0853, "b_after_a": 0.0619}
    sides = columns(two_firms.logpdf, **rates), bicop("gumbel", {"theta": 2.5}).pdf
    yield Race(
        "Two-firm logpdf, free rates",
        *sides,
        mk.two_firms(**rates).copula().logpdf,
        mk.families.gumbel(2.5).pdf,
    )


# The peer, its races, and the targets for the geometric mean and for the least of their ratios.
GROUPS = [
    ("lambdify(cse=True)", against_lambdify, 15, 15),
    ("SciPy find_root", against_find_root, 50, 50),
    ("statsmodels", against_statsmodels, 2, 1),
    ("pyvinecopulib", against_pyvinecopulib, 8, 1),
    ("pyvinecopulib, from formulas", against_families_without_kernels, 3, 1),
    ("pyvinecopulib Gumbel pdf", against_gumbel, 3, 3),
]


def worst_error(
    function: Callable[[np.ndarray], np.ndarray], exact: Callable[..., sp.Expr] | None
) -> str:
    if exact is None:
        return ""
    true = np.array([float(exact(*point)) for point in GRID])
    with np.errstate(all="ignore"):
        return f"{np.max(np.abs(function(GRID) / true - 1)):.0e}"


def main() -> int:
    print(f"{POINTS} points, one thread. {hardware()}\n")
    print(
        "| Work | Peer | Ours, ns | Peer, ns | Ratio | Our error | Peer's error |\n"
        + "|---" * 7
        + "|"
    )
    verdicts = []
    for peer, races, mean_target, least_target in GROUPS:
        if sys.argv[1:] and not any(word in peer for word in sys.argv[1:]):
            continue
        ratios = []
        for race in races():
            ours, theirs = (
                x * 1e9 / POINTS
                for x in best_times(partial(race.ours, PAIRS), partial(race.theirs, PAIRS))
            )
            ratios.append(theirs / ours)
            errors = (
                worst_error(race.ours, race.exact),
                worst_error(race.theirs, race.their_exact or race.exact),
            )
            print(
                f"| {race.work} | {peer} | {ours:.1f} | {theirs:.1f} | {ratios[-1]:.1f} "
                f"| {' | '.join(errors)} |",
                flush=True,
            )
        met = gmean(ratios) >= mean_target and min(ratios) >= least_target
        verdicts.append(
            f"{peer}: geometric mean {gmean(ratios):.1f} (target {mean_target}), "
            f"least {min(ratios):.1f} (target {least_target}){'' if met else ', MISSED'}"
        )
    print("", *verdicts, sep="\n")
    return int(any("MISSED" in verdict for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
