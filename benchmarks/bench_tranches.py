"""The five standard tranches on 125 names, from the model to the last spread, and other prices."""

import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from timing import best_times, hardware

import markopula as mk

POINTS = (0, 0.03, 0.06, 0.09, 0.12, 0.22)
MODELS = [
    ("Gaussian factor", lambda: mk.credit.GaussianFactor([0.006] * 125, 0.3), 0.2),
    ("Exchangeable contagion chain", lambda: mk.exchangeable(125, 0.003, 0.002), 0.2),
    (
        "Gaussian factor, unequal names",
        lambda: mk.credit.GaussianFactor(np.linspace(0.002, 0.01, 125), 0.3),
        np.inf,
    ),
]


def price(build: Callable[[], object]) -> list[float]:
    model, terms = build(), {"rate": 0.03, "maturity": 5, "recovery": 0.4}
    return [
        float(mk.credit.tranche(model, *ends, **terms).fair_spread()) for ends in pairwise(POINTS)
    ]


def with_free_parameters() -> dict[str, Callable[[], object]]:
    terms, names = {"rate": 0.03, "maturity": 5, "recovery": 0.4}, "abcde"
    index = mk.credit.GaussianFactor(np.linspace(0.002, 0.01, 125), "rho")
    basket = mk.credit.nth_to_default(mk.credit.GaussianFactor(list(names), "rho"), 1, **terms)
    swap = mk.credit.counterparty_cds(buyer="b", seller=0.01, reference=0.05, rate=0.05, maturity=5)
    deltas = basket.compile("numpy", gradients=True).fair_spread_gradient
    spread, rng = swap.compile("numpy").fair_spread, np.random.default_rng(0)
    return {
        "An implied correlation, unequal names": lambda: mk.credit.tranche(
            index, 0, 0.03, **terms
        ).calibrate(fair_spread=rng.uniform(0.05, 0.1)),
        "The deltas of five names": lambda: deltas(
            rho=0.3, **{x: rng.uniform(0.01, 0.03) for x in names}
        ),
        "A compiled spread with close-out": lambda: spread(b=rng.uniform(0, 0.1)),
    }


def main() -> int:
    print(f"Five tranches on 125 names, seconds. {hardware()}\n")
    missed = False
    for name, build, target in MODELS:
        (seconds,) = best_times(partial(price, build))
        missed |= seconds > target
        print(f"{name:35}{seconds:6.3f}")
    print("\nWith free parameters\n")
    for name, call in with_free_parameters().items():
        print(f"{name:40}{best_times(call)[0]:6.3f}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
