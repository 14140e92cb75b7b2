"""Every function of every family and kind of chain, against the fastest peer that has it.

Parameters are seeded draws. Names on the command line choose some of the subjects.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
import sympy as sp
from bench_verify import FROM_FORMULAS
from peers import bicop
from races import Result, Side, by_columns, drawing, nanoseconds, print_table, summary
from statsmodels.distributions.copula import api as sm
from timing import hardware

import markopula as mk
from markopula.catalogue import FAMILIES
from markopula.derivations.estimation.coordinates import Coordinates
from markopula.derivations.symbolic.balls.evaluation import Enclosed

EXAMPLES = Path(__file__).parent.parent / "examples"
CLASSICAL = ("gaussian", "student", "clayton", "gumbel", "frank", "joe")
OF_COPULAS = ("cdf", "pdf", "logpdf", "hfunc1", "hfunc2", "hinv1", "hinv2", "rvs")
OF_LAWS = ("cdf", "sf", "pdf", "hazard", "ppf", "isf", "rvs")
MEAN_TARGET, C_TARGET = 10, 0.5
# One model for each kind of quantile and of transition probabilities.
KINDS = {
    "linear": "common_shock.toml",
    "quadratic": "example_3_4_2.toml",
    "cubic": "example_3_4_4.toml",
    "quartic": "example_3_4_5.toml",
    "higher degree": "ratios_3_2_and_1_4.toml",
    "equal exit rates": "equal_exit_rates.toml",
    "general rates": "general_rates.toml",
    "three firms": "example_3_5_1.toml",
    "five firms": "five_firms.toml",
}


def subjects() -> Iterator[tuple[str, Callable[[], object]]]:
    for text in [*FAMILIES, *FROM_FORMULAS]:
        name, *number = text.split()
        yield text, partial(getattr(mk.families, name), *map(int, number))
    for kind, file in KINDS.items():
        yield f"chain, {kind}", lambda file=file: mk.load(EXAMPLES / file).copula("A", "B")
    yield "chain, all three firms", lambda: mk.load(EXAMPLES / KINDS["three firms"]).copula()
    for file in ("example_3_4_4.toml", "general_rates.toml", "five_firms.toml"):
        yield f"margin, {Path(file).stem}", lambda file=file: mk.load(EXAMPLES / file).marginal("A")
    yield "margin, ratings", lambda: mk.load(EXAMPLES / "ratings.csv").marginal()


def of_libraries(name: str, values: dict[str, float], function: str) -> dict[str, Side]:
    found: dict[str, Side] = {}
    if peer := bicop(name, values):
        special = {"rvs": drawing(peer.sample), "logpdf": lambda rows: np.log(peer.pdf(rows))}
        found["pyvinecopulib"] = special.get(function) or getattr(peer, function)
    # Its elliptical cdf takes one point at a time.
    if name in CLASSICAL[2:5] and function in ("cdf", "pdf", "logpdf", "rvs"):
        own = getattr(getattr(sm, f"{name.title()}Copula")(**values), function)
        found["statsmodels"] = drawing(own) if function == "rvs" else own
    return found


def lambdified(subject: object, function: str, count: int) -> dict[str, Side]:
    """The formula as a user would make it fast, if it is a closed form of moderate length."""
    symbols = sp.symbols(f"x:{count}", positive=True)
    with suppress(mk.MarkopulaError):
        formula = getattr(subject, function)(*symbols)
        if not (formula.has(Enclosed, sp.Integral, sp.zoo) or formula.is_Atom):
            plain = sp.lambdify(symbols, formula, ["scipy", "numpy"], cse=True)
            return {"lambdify": by_columns(np.errstate(all="ignore")(plain))}
    return {}


def races(name: str, subject: object) -> Iterator[tuple[list[Result], Result]]:
    """For each function, the races with its peers, and that of C with numba."""
    coordinates, rng = Coordinates(subject._free), np.random.default_rng(list(name.encode()))
    values = coordinates.values(rng.uniform(0.6, 1.5, len(coordinates.names)))
    values = {key: round(x, 2) for key, x in values.items()}
    both, count = [subject.compile(x) for x in ("numba", "c")], getattr(subject, "dimension", 1)
    exact = subject.subs(values) if values else subject
    for function in (x for x in (OF_COPULAS if count > 1 else OF_LAWS) if hasattr(both[0], x)):
        ours = [
            drawing(partial(x.rvs, rng=0, **values))
            if function == "rvs"
            else by_columns(getattr(x, function), **values)
            for x in both
        ]
        peers = of_libraries(name, values, function)
        if not peers and function != "rvs" and "firms" not in name:
            peers = lambdified(exact, function, count)
        numba, in_c, *theirs = nanoseconds(*ours, *peers.values(), columns=count)
        work = f"{name}{''.join(f', {k}={x}' for k, x in values.items())}: {function}"
        by_peer = [Result(work, k, numba, x, 0) for k, x in zip(peers, theirs, strict=True)]
        yield by_peer, Result(work, "numba", in_c, numba, C_TARGET)


def target(result: Result) -> float:
    """We are to beat a library, and to reach a third of `lambdify`'s speed in a conditional."""
    return 1 if result.peer != "lambdify" else 1 / 3 if "hfunc" in result.work else 0


def main() -> int:
    print(f"Time for a point, on one thread. {hardware()}\n")
    best, classical, in_c = [], [], []
    for name, build in subjects():
        if not sys.argv[1:] or name in sys.argv[1:]:
            print(name, file=sys.stderr, flush=True)
            for by_peer, backends in races(name, build()):
                best += sorted(by_peer, key=lambda x: x.ratio)[:1]
                classical += [x for x in by_peer if name in CLASSICAL and x.peer == "pyvinecopulib"]
                in_c.append(backends)
    best = [x._replace(target=target(x)) for x in best]
    print_table(best)
    print("\nThe C backend, which is ours here.\n")
    print_table(in_c)
    print()
    libraries = [x for x in best if x.peer != "lambdify"]
    groups = {
        "The best library": libraries,
        "lambdify, where no library has the function": [x for x in best if x not in libraries],
        "pyvinecopulib's six classical families": classical,
        "C against numba": in_c,
    }
    means = [summary(title, x) if x else np.inf for title, x in groups.items()]
    is_behind = any(x.is_missed for x in best)
    return int(is_behind or means[2] < MEAN_TARGET or means[3] < C_TARGET)


if __name__ == "__main__":
    sys.exit(main())
