"""Correlation matrices: reading them, and their Cholesky factors, with no determinant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from math import isqrt
from typing import Any

import flint
import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import ONE, Node, constant, minimum, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.precision import exclusive
from markopula.codegen.storing import stored

from ..data.frames import square
from ..symbolic.balls.evaluation import Balls, as_float
from ..symbolic.parsing import read_formula
from .kernels.factors import StoredFactor, WrittenFactor

_BITS = 256
# A smaller pivot is the rounding of zero.
_LEAST_PIVOT = 1e-50
# A matrix with more entries above its diagonal is used only in doubles.
_MOST_FACTORED = 5000


def read_correlations(given: Any) -> tuple[sp.ImmutableMatrix, tuple[str, ...]]:
    """Read a correlation matrix, and return it with its labels if it is a data frame."""
    given, labels = square(given, "the correlations")
    rows = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
    if rows.ndim != 2 or rows.shape[0] != rows.shape[1] or len(rows) < 2:
        raise ModelError("rho must be one correlation or a square matrix of them")
    read = [[_entry(x) for x in row] for row in rows]
    pairs = list(combinations(range(len(read)), 2))
    errors = {read[i][j] - read[j][i] for i, j in pairs} | {x[k] - 1 for k, x in enumerate(read)}
    # A matrix from np.corrcoef misses by a rounding error.
    if not all(x.is_number and abs(x) < 1e-12 for x in errors):
        raise ModelError("a correlation matrix must be symmetric, with ones on its diagonal")
    return sp.ImmutableMatrix(_filled([read[i][j] for i, j in pairs], sp.S.One)), labels


def _entry(value: Any) -> sp.Expr:
    read = read_formula(value, "a correlation")
    return sp.Symbol(value, real=True) if isinstance(value, str) and read.is_Symbol else read


def free_matrix(size: int) -> sp.ImmutableMatrix:
    """A correlation matrix with a symbol of its own for each pair."""
    pairs = combinations(range(1, size + 1), 2)
    names = [sp.Symbol(f"rho_{i}_{j}", real=True) for i, j in pairs]
    return sp.ImmutableMatrix(_filled(names, sp.S.One))


def above_diagonal(matrix: sp.Matrix) -> list[sp.Expr]:
    """The entries above the diagonal, row by row."""
    return [x for k, row in enumerate(matrix.tolist()) for x in row[k + 1 :]]


def _filled(entries: Sequence[Any], one: Any) -> list[list[Any]]:
    size = isqrt(2 * len(entries)) + 1
    rows = [[one] * size for _ in range(size)]
    for (i, j), x in zip(combinations(range(size), 2), entries, strict=True):
        rows[i][j] = rows[j][i] = x
    return rows


def as_array(entries: Sequence[float] | Array) -> Array:
    """The correlation matrix with these entries above its diagonal."""
    matrix = np.eye(isqrt(2 * len(entries)) + 1)
    above = np.triu_indices(len(matrix), 1)
    matrix[above] = matrix.T[above] = entries
    return matrix


@lru_cache(maxsize=8)
@exclusive
def _factored(entries: tuple[sp.Expr, ...]) -> Any:
    """The Cholesky factor of a matrix of numbers in FLINT, or None if it has none."""
    with flint.ctx.workprec(_BITS):
        balls = Balls({}, 0)
        left = np.array(_filled([balls(x).mid() for x in entries], flint.arb(1)), dtype=object)
        factor = np.full(left.shape, flint.arb(0), dtype=object)
        for k in range(len(left)):
            if not left[0, 0].mid() > _LEAST_PIVOT:
                return None
            factor[k:, k] = [x.mid() for x in left[:, 0] / left[0, 0].mid().sqrt()]
            left = left[1:, 1:] - np.outer(factor[k + 1 :, k], factor[k + 1 :, k])
        return flint.arb_mat(factor.tolist())


@exclusive
def stored_factor(entries: Sequence[sp.Expr]) -> StoredFactor:
    """The Cholesky factor, and its inverse, of the numeric matrix with these correlations."""

    def rows(matrix: Any) -> list[list[Node]]:
        kept = (row[: k + 1] for k, row in enumerate(matrix.tolist()))
        exact = ([sp.Rational(as_float(x, 25)) for x in row] for row in kept)
        return [[constant(x.p) / x.q for x in row] for row in exact]

    factor = _factored(tuple(entries))
    with flint.ctx.workprec(_BITS):
        return StoredFactor(rows(factor), rows(factor.inv()))


def written_factor(entries: Sequence[Node]) -> WrittenFactor:
    return WrittenFactor(_filled(entries, ONE))


@stored
class Definiteness(sp.Expr):  # type: ignore[misc]
    """An expression that is positive if the matrix of these correlations is positive definite."""

    is_commutative = is_real = True

    def __new__(cls, *entries: sp.Expr) -> sp.Expr:
        if len(entries) > _MOST_FACTORED and all(x.is_Rational for x in entries):
            return sp.Integer(
                int(np.linalg.eigvalsh(as_array([x.p / x.q for x in entries]))[0] > 0)
            )
        if all(x.is_number for x in entries):
            return sp.Integer(_factored(entries) is not None)
        return sp.Expr.__new__(cls, *entries)

    def lowered(self, lowering: Lowering) -> Node:
        rows = written_factor(list(map(lowering.value, self.args))).rows
        return minimum(*(select(row[-1] > 0, row[-1], 0) for row in rows))
