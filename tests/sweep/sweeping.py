"""What the sweeps share."""

import os
from collections import defaultdict
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
import sympy as sp
from scipy import stats
from support import BACKENDS, EXAMPLES, example, ratings, t, x, y
from test_any_chain import random_chain, regimes, ring

import markopula as mk
from markopula.commands import module_report

UNCHECKED = Path(__file__).with_name("unchecked.txt")


def correlations(size):
    rng = np.random.default_rng(size)
    return np.corrcoef(rng.normal(size=(size, 4 * size)) + rng.normal(size=4 * size))


NAMES = {
    "correlations": correlations,
    "stats": stats,
    "mk": mk,
    "F": mk.families,
    "credit": mk.credit,
    "L": mk.laws,
    "O": mk.options,
    "risk": mk.risk,
    "np": np,
    "example": example,
    "EXAMPLES": EXAMPLES,
    "random_chain": random_chain,
    "ratings": ratings,
    "regimes": regimes,
    "ring": ring,
    "sp": sp,
    "t": t,
    "x": x,
    "y": y,
}


def built(text):
    """A case is written as the Python that builds it, which is also its name in pytest."""
    return eval(text, NAMES)


def on_each_backend_in_turn(texts):
    return list(zip(texts, cycle(BACKENDS)))


def verified(subject, backend, measures, thorough=False):
    """Measures from exact formulas are slow, and the same on every backend."""
    fast = subject.compile(backend)
    if measures or not hasattr(subject, "dimension"):
        return fast.verify(thorough=thorough)
    return module_report(subject, fast)


@cache
def _pinned():
    pinned = defaultdict(set)
    for line in UNCHECKED.read_text().splitlines():
        case, _, names = line.rpartition(" -> ")
        pinned[case].update(names.split())
    return pinned


def require(report):
    """The report has passed, and leaves no more unchecked than `unchecked.txt` says.

    A name with a star there is checked at some points. With `PIN=1`, a run adds its own lines.
    """
    assert report.passed, f"on {report.backend}:\n{report}"
    test = os.environ["PYTEST_CURRENT_TEST"].rpartition("/sweep/")[2].removesuffix(" (call)")
    case = f"{test.removeprefix('test_sweep_')} on {report.backend}"
    left = [name + ("*" if name in report.functions else "") for name in report.unchecked]
    new = [x for x in left if not {x, x.removesuffix("*")} & _pinned()[case]]
    if new and os.environ.get("PIN"):
        with UNCHECKED.open("a") as file:
            file.write(f"{case} -> {' '.join(left)}\n")
    else:
        assert not new, f"{case} no longer checks {', '.join(new)}:\n{report}"


def require_pass(text, backends=BACKENDS, measures=True, thorough=False):
    """One object serves all backends, so that its references are worked out once."""
    subject = built(text)
    for backend in backends:
        report = verified(subject, backend, measures and backend == backends[0], thorough)
        require(report)
