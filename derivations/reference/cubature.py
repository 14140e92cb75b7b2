"""Adaptive quadrature in doubles, of many integrals at once."""

from collections.abc import Callable

import numpy as np

from markopula.codegen.verification import UnresolvedError
from markopula.codegen.verification.audit import Array

# Clenshaw and Curtis's rules of 17 and 9 points. They take in the ends, and so miss no jump.
_NODES = (1 - np.cos(np.arange(17) * np.pi / 16)) / 2
_FINE, _COARSE = (
    np.linalg.solve(np.polynomial.legendre.legvander(2 * x - 1, len(x) - 1).T, np.eye(len(x))[0])
    for x in (_NODES, _NODES[::2])
)
_MOST_VALUES = 3_000_000


def integrals(
    integrand: Callable[[Array, Array], Array], edges: Array, tolerance: float | Array
) -> Array:
    """One integral for each row of edges. `integrand(rows, x)` has a row for each component."""
    owner = np.repeat(np.arange(len(edges)), edges.shape[1] - 1)
    low, width, spent = edges[:, :-1].ravel(), np.diff(edges).ravel(), 0
    allowed, total = np.broadcast_to(tolerance, len(edges)), None
    while len(owner):
        at = low[:, None] + width[:, None] * _NODES
        values = integrand(np.repeat(owner, len(_NODES)), at.ravel()).reshape(-1, *at.shape)
        spent += at.size
        if spent > _MOST_VALUES or not np.isfinite(values).all():
            raise UnresolvedError("the reference's integral does not converge")
        fine = values @ _FINE * width
        done = abs(fine - values[..., ::2] @ _COARSE * width).max(axis=0) <= allowed[owner]
        total = np.zeros((len(edges), len(values))) if total is None else total
        np.add.at(total, owner[done], fine.T[done])
        owner, width = np.tile(owner[~done], 2), np.tile(width[~done] / 2, 2)
        low = np.concatenate([low[~done], low[~done] + width[: len(width) // 2]])
    return np.asarray(total).T
