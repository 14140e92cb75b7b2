"""What several test files share."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import markopula as mk

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
# Computed independently of this package: see tests/data/README.md.
CHAINS = json.loads((ROOT / "tests/data/chains.json").read_text())
BACKENDS = ["numpy", "numba", "c"]

t, s, u, v, a, b, x, y = sp.symbols("t s u v a b x y", positive=True)


@cache
def example(name):
    return mk.load(EXAMPLES / f"{name}.toml")


def ratings():
    with pytest.warns(mk.MarkopulaWarning, match="column 'NR'"):
        return mk.load(EXAMPLES / "ratings.csv").starting_from("BBB")


@cache
def compiled(name, backend):
    return example(name).copula("A", "B").compile(backend)


def about(expected, rel=None, abs=0, nan_ok=False):
    """Compares as equal within the larger of the two tolerances, and within no other.

    `pytest.approx` adds an absolute 1e-12 to a relative tolerance. The default is a relative 1e-12.
    """
    rel = (0 if abs else 1e-12) if rel is None else rel
    return pytest.approx(expected, rel, abs, nan_ok)  # noqa: TID251


def agrees(value, expected, digits):
    """Whether a SymPy number has the expected leading digits."""
    expected = sp.Float(expected, 60) if isinstance(expected, str | mp.mpf) else expected
    return abs(sp.N(value, digits + 10, maxn=2000) - expected) <= abs(expected) / 10**digits


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, **options
    )


def failed(report):
    return {name for name, result in report.functions.items() if not result.passed}


def off_by(factor, function, where):
    """The function, times the factor wherever `where` holds for its arguments."""

    def planted(*points, **parameters):
        return function(*points, **parameters) * np.where(where(*points, **parameters), factor, 1)

    return planted
