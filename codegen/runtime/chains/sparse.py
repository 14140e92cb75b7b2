"""The matrix exponential of a chain without cycles that has too many states for dense matrices.

Vectors move forward by Taylor steps, so the cost grows with the fastest rate times the time.
"""

import importlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..calling.arguments import _Array
from .chain import _Chain
from .stacks import _members

# A result below this may have lost terms to underflow.
_LEAST_WEIGHT = 1e-290


class _SparseChain(_Chain):
    span, extra_terms, most_steps = 2.0, 32, 2**12
    keeps_every_step = True

    @staticmethod
    def diagonal(values: _Array) -> Any:
        return importlib.import_module("scipy.sparse").diags_array(values, format="csr")

    def growth(self, slope: Any, vectors: _Array, share: Any = 1.0) -> _Array:
        """The change in each column of `vectors` over this share of a step."""
        total = vectors
        for k in range(self.terms, 1, -1):
            total = vectors + slope @ total * (share / k)
        return np.asarray(slope @ total * share)

    def stepped(self, slope: Any, vectors: _Array, lost: Any) -> tuple[_Array, _Array]:
        """The vectors one step on, and what rounding has `lost` from them, as in Kahan's sum."""
        growth = self.growth(slope, vectors) + lost
        following = vectors + growth
        return following, growth - (following - vectors)

    def grid(self, vector: _Array, backward: bool) -> Callable[[_Array], _Array]:
        slope, known = self.slope if backward else self.slope.T, [([vector], 0 * vector)]

        def at_steps(steps: _Array) -> _Array:
            vectors, lost = known[0]
            vectors = list(vectors)
            while len(vectors) <= steps.max(initial=0):
                following, lost = self.stepped(slope, vectors[-1], lost)
                vectors.append(following)
            known[0] = vectors, lost
            return np.array([vectors[k] for k in steps]).reshape(-1, len(vector)).T

        return at_steps

    def advance(self, rows: Any, t: _Array, rest: Any = 0.0) -> Any:
        """Each row times exp(Q t), or NaN past `most_steps` unless the chain has surely ended."""
        slope, exits = self.slope.T, self.rates.sum(axis=1)
        has_ended = t * exits[exits > 0].min(initial=np.inf) > 800 + 10 * self.depth
        is_near = ~has_ended & (t < self.step * self.most_steps)
        share, whole = np.modf(np.where(is_near, t / self.step, 0))
        vectors = rows.T + self.growth(slope, rows.T, share + is_near * rest / self.step)
        lost = np.zeros_like(vectors)
        for k in range(int(whole.max(initial=0))):
            due = whole > k
            vectors[:, due], lost[:, due] = self.stepped(slope, vectors[:, due], lost[:, due])
        jump = self.diagonal(1 / np.where(exits > 0, exits, 1)) @ self.rates
        for _ in range(self.depth * has_ended.any()):
            ending = vectors[:, has_ended]
            vectors[:, has_ended] = jump.T @ ending + ending * (exits == 0)[:, None]
        return np.where(is_near | has_ended, vectors, np.nan).T

    def weigh_widely(self, statuses: Any, times: _Array) -> tuple[_Array, _Array]:
        """The result of `weigh` with the exponent 0, or NaN where it may have underflowed.

        A weight is truly zero if it is also zero at moderate times in the same order.
        """
        weight, exact = self.weigh(statuses, times), times[..., 0] + 1j * times[..., 1]
        ranks = (exact[:, None, :] < exact[:, :, None]).sum(axis=2) + (exact > 0)
        moderate = np.where(exact.real > 1e100, exact.real, ranks * self.step)
        is_zero = self.weigh(statuses, np.stack([moderate, 0 * ranks], axis=2)) == 0
        return np.where(is_zero | (weight > _LEAST_WEIGHT), weight, np.nan), np.zeros(len(times))


@lru_cache(maxsize=8)
def _sparse_chain(
    edges: tuple[tuple[int, int], ...],
    rates: tuple[float, ...],
    corrections: tuple[float, ...] | None,
    start: tuple[float, ...],
    sets: tuple[tuple[int, ...], ...],
    depth: int,
) -> _Chain:
    """The sparse chain for the arguments of `_chain`. It ignores the corrections."""
    sparse = importlib.import_module("scipy.sparse")
    matrix = sparse.csr_array((rates, tuple(np.transpose(edges))), (len(start), len(start)))
    return _SparseChain(matrix, np.array(start), _members(sets, len(start)), depth, None)
