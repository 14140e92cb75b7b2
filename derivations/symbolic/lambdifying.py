"""What `sympy.lambdify` calls for the functions that NumPy, SciPy and mpmath do not have."""

import math
import pickle
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from markopula.codegen.errors import ArgumentError

from .evaluation import evaluate

_stored = lru_cache(maxsize=256)(pickle.loads)


def _value(function: bytes, digits: int, numbers: tuple[Any, ...]) -> sp.Expr:
    """NaN where there is no value, since NumPy works out every case at every point."""
    symbols, node = _stored(function)
    given = [sp.Float(x, precision=max(53, getattr(x, "bc", 0))) for x in numbers]
    if sp.nan in given:
        return sp.nan
    exact = {s: sp.Rational(x) if x.is_finite else x for s, x in zip(symbols, given, strict=True)}
    # A function knows its own values at the ends of its domain.
    is_at_an_end = any(x.is_infinite or x in (0, 1) for x in exact.values())
    try:
        found = node.xreplace(exact) if is_at_an_end else node
        return found if found.is_Number else evaluate(found, digits, exact)
    except ArgumentError:
        return sp.nan


def in_doubles(function: bytes, *arguments: Any) -> Any:
    def one(*point: float) -> float:
        return float(_value(function, 17, point))

    return np.vectorize(one, [float])(*map(np.asarray, arguments))[()] if arguments else one()


def in_mpmath(function: bytes, *arguments: Any) -> Any:
    value = _value(function, mpmath.mp.dps + 2, tuple(map(mpmath.mpf, arguments)))
    return mpmath.mpf(value if value.is_finite else math.nan if value is sp.nan else float(value))
