"""Code that is lowered from formulas: the cost of the tails, and the time to build it."""

import os
import sys
from functools import partial

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
from sympy.core.cache import clear_cache
from timing import best_times, hardware, once, uniform

import markopula as mk

F = mk.families
TARGET = 5
IN_TAILS = {
    "Clayton, by its kernel": F.clayton(2.5),
    "BB1": F.bb1(1.2, 1.6),
    "BB7": F.bb7(2.2, 1.8),
    "Tawn": F.tawn(0.7, 0.9, 2.5),
    "Nelsen 19": F.nelsen(19, 1.5),
    "Survival BB1": F.bb1(1.2, 1.6).survival(),
}
MANY = ("independence", "clayton", "gumbel", "frank", "joe", "amh", "gaussian", "student")
PAIRS = (
    "fgm",
    "plackett",
    "galambos",
    "husler_reiss",
    "marshall_olkin",
    "tawn",
    "bb1",
    "bb6",
    "bb7",
    "bb8",
)
BUILDERS = {
    **{f"{x}(dim={k})": partial(getattr(F, x), dim=k) for x in MANY for k in (2, 12)},
    **{f"{x}()": getattr(F, x) for x in PAIRS},
    **{f"nelsen({k})": partial(F.nelsen, k) for k in range(1, 23)},
}


def tails() -> None:
    print(
        "| Microseconds a point | Uniform cdf | pdf | cdf in the tails | pdf |\n" + "|---" * 5 + "|"
    )
    batches = uniform(points=200_000), 1e-8 * 1e-92 ** uniform(points=4000)
    for name, copula in IN_TAILS.items():
        fast = copula.compile()
        calls = [partial(f, *batch) for batch in batches for f in (fast.cdf, fast.pdf)]
        sizes = np.repeat([batch.shape[1] for batch in batches], 2)
        cells = (f"{x:.2g}" if x < 99 else f"{x:.0f}" for x in best_times(*calls) / sizes * 1e6)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> int:
    print(f"Checked formulas, one thread. {hardware()}\n")
    tails()
    times = {}
    for name, build in BUILDERS.items():
        clear_cache()
        times[name] = once(lambda build=build: build().compile("numpy"))[0]
    print(f"\nThe slowest to build and compile for NumPy, seconds, target {TARGET}\n")
    for name in sorted(times, key=times.get, reverse=True)[:6]:
        print(f"{name:24}{times[name]:5.1f}")
    return int(max(times.values()) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
