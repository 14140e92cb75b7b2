"""Work that has a target of its own against one peer. Words on the command line choose some."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, product
from pathlib import Path

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
import QuantLib as ql
import sympy as sp
from peers import apart, bicop
from races import Result, Side, by_columns, drawing, in_milliseconds, nanoseconds, print_table
from scipy.linalg import expm
from scipy.optimize.elementwise import find_root
from timing import POINTS, best_times, hardware, uniform

import markopula as mk
from markopula.generated import gaussian, student, two_firms

EXAMPLES = Path(__file__).parent.parent / "examples"
# The cdf of each example, as a plain formula in radicals.
PLAIN = json.loads(Path(__file__).with_name("plain_formulas.json").read_text())
RATES = {"a": 0.0137, "b": 0.0291, "a_after_b": 0.0853, "b_after_a": 0.0619}
QUOTES = {1: 0.01, 3: 0.015, 5: 0.02, 10: 0.022}


def race(work: str, peer: str, ours: Side, theirs: Side, target: float, columns: int = 2) -> Result:
    return Result(work, peer, *nanoseconds(ours, theirs, columns=columns), target)


def radicals() -> Iterator[Result]:
    for degree, (name, text) in enumerate(PLAIN.items(), 2):
        ours, work = (
            mk.load(EXAMPLES / f"{name}.toml").copula().compile().cdf,
            f"Chain cdf, degree {degree}",
        )
        peer = sp.lambdify(sp.symbols("u v"), sp.sympify(text), "numpy", cse=True)
        yield race(work, "lambdify of the plain formula", by_columns(ours), by_columns(peer), 15)
        if degree == 2:
            with apart("jax", text, str(POINTS), packages=("sympy",)) as call:
                times = best_times(partial(ours, *uniform()), call)
                np.testing.assert_allclose(call(), ours(*uniform()[:, 0]), 1e-12)
            yield Result(work, "jax.jit of that formula", *(x * 1e9 / POINTS for x in times), 2)


def general_rates() -> Iterator[Result]:
    t, model = sp.Symbol("t", positive=True), mk.load(EXAMPLES / "general_rates.toml")
    cdf = sp.lambdify(t, model.marginal("A").cdf(t), "numpy")
    ours = by_columns(model.marginal("A").compile().ppf)
    peer = by_columns(lambda u: find_root(lambda time, u: cdf(time) - u, (0.0, 1000.0), args=(u,)))
    yield race("Quantile, general rates", "SciPy's find_root", ours, peer, 50, columns=1)
    sides = by_columns(two_firms.logpdf, **RATES), bicop("gumbel", {"theta": 2.5}).pdf
    yield race("Two-firm logpdf, free rates", "pyvinecopulib's Gumbel pdf", *sides, 3)
    copulas = mk.load(EXAMPLES / "five_firms.toml").copula("A", "B"), model.copula()
    sides = (by_columns(x.compile().cdf) for x in copulas)
    yield race("Copula cdf of a pair among five firms", "ours for two firms", *sides, 1 / 15)


def ratings() -> Iterator[Result]:
    """A seeded chain of seven ratings and default, whose moves fall off with the distance."""
    rng, places = np.random.default_rng(0), np.arange(8)
    rates = rng.uniform(0.05, 0.15, (8, 8)) * 0.2 ** (abs(places - places[:, None]) - 1.0)
    rates[7], rates[6, 7], rates[places, places] = 0, 0.25, 0
    generator = rates - np.diag(rates.sum(axis=1))
    law = mk.Chain(generator, {"A": [7]}, initial=3).marginal().compile()
    decays, vectors = np.linalg.eig(generator)
    weights = vectors[3] * np.linalg.inv(vectors)[:, 7]

    def peer(u: np.ndarray) -> np.ndarray:
        return sum(w * np.exp(30 * x * u) for w, x in zip(weights, decays, strict=True))

    np.testing.assert_allclose(peer(0.5), law.cdf(15), 1e-10)
    sides = by_columns(lambda u: law.cdf(30 * u)), by_columns(peer)
    yield race("cdf of an 8-state rating chain", "its eigenvalues in NumPy", *sides, 1, columns=1)


def elliptical() -> Iterator[Result]:
    """The peer's cost steps up with the correlation, and it has a closed quantile at nu = 4."""
    for rho in (-0.8, -0.5, 0.2, 0.6, 0.95):
        sides = by_columns(gaussian.cdf, rho=rho), bicop("gaussian", {"rho": rho}).cdf
        yield race(f"Gaussian cdf, rho={rho}", "pyvinecopulib", *sides, 1)
    for nu, name in product((2, 3, 4, 6, 6.5, 25), ("cdf", "pdf", "hfunc1", "hinv1")):
        values = {"rho": 0.6, "nu": nu}
        sides = (
            by_columns(getattr(student, name), **values),
            getattr(bicop("student", values), name),
        )
        yield race(f"Student {name}, nu={nu}", "pyvinecopulib", *sides, 1)


def gradients() -> Iterator[Result]:
    fast = mk.two_firms(*RATES).copula().compile(only=["logpdf"], gradients=True)
    alone, slopes = (by_columns(x, **RATES) for x in (fast.logpdf, fast.logpdf_gradient))
    work = "Two-firm logpdf with its gradient in four rates"
    yield race(work, "the logpdf alone", lambda rows: (alone(rows), slopes(rows)), alone, 1 / 4)
    gumbel = mk.families.gumbel()
    ours = partial(gumbel.compile(only=["logpdf_gradient"]).logpdf_gradient, theta=2.5)
    with apart(
        "jax", str(gumbel.logpdf("u", "v")), str(POINTS), "2.5", packages=("sympy",)
    ) as call:
        times = best_times(partial(ours, *uniform()), call)
        np.testing.assert_allclose(call(), ours(*uniform()[:, 0])["theta"], 1e-10)
    peer = "jax.jit of jax.grad of its formula"
    yield Result("The gradient of Gumbel's logpdf", peer, *(x * 1e9 / POINTS for x in times), 1)


def single_points() -> Iterator[Result]:
    def repeated(function: Callable[..., object], *point: float) -> Callable[[], object]:
        return lambda: [function(*point) for _ in range(1000)]

    for name in ("bb6", "bb7"):
        pdf = getattr(mk.families, name)(2.2, 1.8).compile().pdf
        sides = repeated(pdf, 1e-60, 1e-70), repeated(pdf, 0.3, 0.7)
        work = f"A thousand calls far in the tail of {name.upper()}'s pdf"
        yield in_milliseconds(work, "calls at an ordinary point", *sides, 1 / 20)


def many_rates() -> Iterator[Result]:
    rows = [["-a - b", "a", "b", 0], ["c", "-c - 1", 0, 1], [1, 1, -3, 1], [0, 0, 0, 0]]
    cdf = mk.Chain(rows, {"A": [3]}).marginal().compile().cdf
    a, b, c = np.random.default_rng(0).uniform(0.1, 2, (3, 500))
    generator = sp.lambdify(sp.symbols("a b c"), sp.Matrix(rows))
    stack = np.array(list(map(generator, a, b, c)))
    sides = partial(cdf, 2.0, a=a, b=b, c=c), lambda: expm(2 * stack)[:, 0, 3]
    np.testing.assert_allclose(sides[0](), sides[1](), 1e-12)
    yield in_milliseconds("A cyclic chain's cdf, 500 sets of rates", "SciPy's expm", *sides, 1)


def fits() -> Iterator[Result]:
    families = {name: {"theta": 2.5} for name in ("clayton", "gumbel", "frank", "joe")}
    for name, values in (
        families | {"gaussian": {"rho": 0.6}, "student": {"rho": 0.6, "nu": 5}}
    ).items():
        family, peer = getattr(mk.families, name), bicop(name, values)
        data = peer.sample(10_000, seeds=[0])
        sides = (
            lambda f=family, x=data: f().fit(x),
            lambda n=name, v=values, x=data: bicop(n, v).fit(x),
        )
        target = float(name in ("gumbel", "student"))
        yield in_milliseconds(
            f"Fit of {name.title()}, 10,000 draws", "pyvinecopulib", *sides, target
        )


def frailty() -> Iterator[Result]:
    rng, ours = np.random.default_rng(0), mk.families.clayton(2.5, dim=10).compile().rvs

    def peer(size: int) -> np.ndarray:
        return (1 + rng.standard_exponential((size, 10)) / rng.gamma(0.4, size=(size, 1))) ** -0.4

    sides = drawing(partial(ours, rng=rng)), drawing(peer)
    yield race("Sampling Clayton in 10 variables", "the gamma frailty in NumPy", *sides, 1)


def tranches() -> Iterator[Result]:
    """Each call builds its model from other hazards, so that nothing is remembered."""
    turns = count()

    def tranche(rho: float) -> object:
        hazards = np.linspace(0.002, 0.01 + 1e-12 * next(turns), 125)
        model = mk.credit.GaussianFactor(hazards, rho)
        return mk.credit.tranche(model, 0.03, 0.07, rate=0.03, maturity=5, recovery=0.4)

    work, ours = "Tranche on 125 unequal names", lambda rho: tranche(rho).fair_spread()
    with apart("financepy") as call:
        np.testing.assert_allclose(call(), float(tranche(0.3).expected_loss()), 1e-3)
        yield in_milliseconds(work, "FinancePy's recursion", partial(ours, 0.3), call, 1)
    sides = partial(ours, 0.99), partial(ours, 0.3)
    yield in_milliseconds(f"{work}, correlation 0.99", "ours at 0.3", *sides, 1 / 10)


def bootstrap() -> Iterator[Result]:
    today, days = ql.Date(1, 1, 2020), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    terms = 0, ql.NullCalendar(), ql.Quarterly, ql.Unadjusted, ql.DateGeneration.Backward, days, 0.4
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days))

    def peer() -> list[float]:
        swaps = [
            ql.SpreadCdsHelper(x, ql.Period(t, ql.Years), *terms, rates) for t, x in QUOTES.items()
        ]
        return [x for _, x in ql.PiecewiseFlatHazardRate(today, swaps, days).nodes()[1:]]

    ours = partial(mk.credit.bootstrap, QUOTES, rate=0.03, recovery=0.4)
    np.testing.assert_allclose(ours().hazards, peer(), 1e-2)
    yield in_milliseconds("Bootstrapping four quotes", "QuantLib", ours, peer, 1 / 2)


def main() -> int:
    print(f"Time for a point or for a call, on one thread. {hardware()}\n")
    groups = radicals, general_rates, ratings, elliptical, gradients, single_points, many_rates
    groups += fits, frailty, tranches, bootstrap
    chosen = (x for x in groups if not sys.argv[1:] or x.__name__ in sys.argv[1:])
    results = [result for group in chosen for result in group()]
    print_table(results)
    return int(any(x.is_missed for x in results))


if __name__ == "__main__":
    sys.exit(main())
