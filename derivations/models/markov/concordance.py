"""Kendall's tau and Spearman's rho in floats, for chains whose exact values are too long.

With H the joint cdf of the default times, `tau = 1 - 4 (double integral of dH/ds dH/dt)` and
`rho = 12 (double integral of H f_A f_B) - 3`. On either side of the diagonal, each factor is a row
at the earlier time times a column at the gap that follows. Uniformisation gives both.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count, islice
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError

from ...numerics import gauss_panels
from .process import Process

DIGITS = 11
_TOLERANCE, _NEGLIGIBLE = 2e-12, 1e-15
# Limits on the uniformised chain's number of jumps, and on that number times its transitions.
_MOST_JUMPS, _MOST_WORK = 60_000, 3e8
_JUMPS_AT_ONCE = 64


@lru_cache(maxsize=8)
def in_floats(pair: Process) -> dict[str, sp.Float]:
    """Kendall's tau and Spearman's rho of a pair, by Gauss quadrature on geometric panels.

    The panels are refined until two successive rules agree.
    """
    from scipy import sparse

    rates = sparse.csr_array(pair.in_doubles(), (len(pair.states),) * 2)
    exits = rates.sum(axis=1)
    jump = sparse.csr_array(rates + sparse.diags_array(exits.max() - exits)) / exits.max()
    start = np.array([float(pair.start.get(i, 0)) for i in pair.states])
    dead = np.array([[i in states for i in pair.states] for states in pair.defaulted])
    end, earlier = _jumps_to_end(jump, start, ~(dead[0] & dead[1])), np.full(2, np.inf)
    for each_doubling in (1, 2, 4, 8):
        edges = np.geomspace(1, end, each_doubling * end.bit_length() + 1)
        found = _integrated(jump, start, dead, *gauss_panels(np.append(0, edges), 16))
        if np.abs(found - earlier).max() < _TOLERANCE:
            tau, rho = (sp.Float(round(x, DIGITS + 1), DIGITS) for x in found.tolist())
            return {"kendall_tau": tau, "spearman_rho": rho}
        earlier = found
    raise LimitError("the quadrature for tau and rho does not converge; sample the copula")


def _iterates(matrix: Any, vectors: Array) -> Iterator[Array]:
    while True:
        yield vectors
        vectors = matrix @ vectors


def _jumps_to_end(jump: Any, start: Array, is_open: Array) -> int:
    """A time, in mean jumps of the uniformised chain, by which both firms have defaulted."""
    most = int(min(_MOST_JUMPS, _MOST_WORK / jump.nnz))
    for k, row in enumerate(islice(_iterates(jump.T, start), most)):
        if row @ is_open < _NEGLIGIBLE:
            return int(k + 9 * k**0.5 + 40)
    raise LimitError(
        "the rates lie too far apart for tau and rho in floats, and their exact values are too "
        "long; sample the copula"
    )


def _at_times(matrix: Any, vectors: Array, times: Array) -> Array:
    """`exp((matrix - 1) t) vectors` for each time, which is the first axis."""
    from scipy import stats

    sums, weights = np.zeros((len(times), vectors.size)), np.zeros(len(times))
    iterates, reach = _iterates(matrix, vectors), 9 * np.sqrt(times) + 30
    for first in count(0, _JUMPS_AT_ONCE):
        if first > (times + reach).max():
            break
        powers = np.reshape(list(islice(iterates, _JUMPS_AT_ONCE)), (_JUMPS_AT_ONCE, -1))
        near = (times + reach >= first) & (times - reach < first + _JUMPS_AT_ONCE)
        chances = stats.poisson.pmf(first + np.arange(_JUMPS_AT_ONCE), times[near, None])
        sums[near] += chances @ powers
        weights[near] += chances.sum(axis=1)
    return (sums / weights[:, None]).reshape(len(times), *vectors.shape)


def _integrated(jump: Any, start: Array, dead: Array, times: Array, weights: Array) -> Array:
    rows, tau, rho = _at_times(jump.T, start, times), 1.0, -3.0
    hazards = [~own * (jump @ own) for own in dead]
    columns = _at_times(jump, np.transpose([*dead, *hazards]), times)
    for first, second in ((0, 1), (1, 0)):
        cdf, pdf = columns[..., second].T, columns[..., 2 + second].T
        gone, going = rows * dead[first], (rows * ~dead[first]) @ jump * dead[first]
        tau -= 4 * weights @ ((going @ cdf) * (gone @ pdf)) @ weights
        rho += 12 * (weights * going.sum(axis=1)) @ ((gone @ cdf) * (rows @ pdf)) @ weights
    return np.array([tau, rho])
