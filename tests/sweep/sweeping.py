"""What the sweeps share."""

from itertools import cycle

import numpy as np
import sympy as sp
from scipy import stats
from support import BACKENDS, EXAMPLES, example, ratings, t, x, y
from test_any_chain import random_chain, regimes, ring

import markopula as mk
from markopula.verifying import module_report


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


def require_pass(text, backends=BACKENDS, measures=True, thorough=False):
    """One object serves all backends, so that its references are worked out once."""
    subject = built(text)
    for backend in backends:
        report = verified(subject, backend, measures and backend == backends[0], thorough)
        assert report.passed, f"on {backend}:\n{report}"
