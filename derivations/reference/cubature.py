"""Adaptive quadrature in doubles, of many integrals at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.verification import UnresolvedError

_MOST_VALUES = 3_000_000


@cache
def clenshaw_curtis(count: int) -> tuple[Array, Array, Array]:
    """`count` nodes on [0, 1], their weights, and the weights of the rule on every other node."""
    nodes = (1 - np.cos(np.arange(count) * np.pi / (count - 1))) / 2
    moments = (np.polynomial.legendre.legvander(2 * x - 1, len(x) - 1) for x in (nodes, nodes[::2]))
    fine, coarse = (np.linalg.solve(x.T, np.eye(len(x))[0]) for x in moments)
    return nodes, fine, coarse


def integrals(
    integrand: Callable[[Array, Array], Array],
    edges: Array,
    tolerance: float | Array,
    order: int = 17,
) -> Array:
    """One integral for each row of edges. `integrand(rows, x)` has a row for each component.

    A panel has `order` nodes. They take in its ends, and so miss no jump.
    """
    nodes, all_weights, half_weights = clenshaw_curtis(order)
    owner = np.repeat(np.arange(len(edges)), edges.shape[1] - 1)
    low, width, spent = edges[:, :-1].ravel(), np.diff(edges).ravel(), 0
    allowed, total = np.broadcast_to(tolerance, len(edges)), None
    while len(owner):
        at = low[:, None] + width[:, None] * nodes
        values = integrand(np.repeat(owner, len(nodes)), at.ravel()).reshape(-1, *at.shape)
        spent += at.size
        if spent > _MOST_VALUES or not np.isfinite(values).all():
            raise UnresolvedError("the reference's integral does not converge")
        fine = values @ all_weights * width
        done = abs(fine - values[..., ::2] @ half_weights * width).max(axis=0) <= allowed[owner]
        total = np.zeros((len(edges), len(values))) if total is None else total
        np.add.at(total, owner[done], fine.T[done])
        owner, width = np.tile(owner[~done], 2), np.tile(width[~done] / 2, 2)
        low = np.concatenate([low[~done], low[~done] + width[: len(width) // 2]])
    return np.asarray(total).T
