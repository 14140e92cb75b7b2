"""Vitale's (1991) shuffle of Min near a given pair."""

from itertools import product
from math import isqrt

import numpy as np
import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from ...symbolic.balls.evaluation import evaluate
from ..copula import Copula
from ..families.shuffle import MOST_STRIPS, Shuffle

# A value of the cdf that is no fraction is rounded to so many digits.
_DIGITS = 20


def as_shuffle(pair: Copula, cells: int) -> Shuffle:
    """Each cell's mass is a strip. They stand by column from the left, and by row from below."""
    if pair.dimension != 2 or pair._free:
        raise ArgumentError("a shuffle needs a pair with no free parameter")
    if cells**2 > MOST_STRIPS:
        raise LimitError(f"a shuffle's grid has at most {isqrt(MOST_STRIPS)} cells along a side")
    grid = [sp.Rational(k, cells) for k in range(cells + 1)]
    exact = (pair.cdf(u, v) for u, v in product(grid, grid))
    values = [x if x.is_Rational else sp.Rational(str(evaluate(x, _DIGITS))) for x in exact]
    masses = np.diff(np.diff(np.reshape(values, (cells + 1, -1)), axis=0))
    kept = [at for at, x in np.ndenumerate(masses) if x > sp.S(10) ** (2 - _DIGITS)]
    by_row, total = sorted(kept, key=lambda at: at[::-1]), sum(masses[at] for at in kept)
    return Shuffle(list(map(by_row.index, kept)), [masses[at] / total for at in kept])
