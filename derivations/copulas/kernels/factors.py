"""The Cholesky factor of a correlation matrix, as code: written out, or as a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from markopula.codegen.accuracy.marks import either
from markopula.codegen.graph import ONE, Node, constant, log, rounded, sqrt, total, variable
from markopula.codegen.program import Routine, library, table
from markopula.codegen.runtime.arithmetic.triangular import _times, _times_precisely, _triangular
from markopula.codegen.runtime.integrals.elliptical import _cdf_by_factor, _elliptical_cdf

# The rows of a lower triangular matrix, each up to the diagonal.
Rows = Sequence[Sequence[Node]]


class Factor(ABC):
    """The Cholesky factor L: the correlated coordinates are L times the uncorrelated ones."""

    rows: Rows
    is_written_out: bool

    def log_determinant(self, count: int) -> Node:
        return total(log(row[-1]) for row in self.rows[:count])

    @abstractmethod
    def correlated(self, zs: Sequence[Node]) -> Sequence[Node]: ...

    @abstractmethod
    def uncorrelated(self, xs: Sequence[Node]) -> Sequence[Node]:
        """The uncorrelated coordinates that give `xs`, which may be only the first few."""

    @abstractmethod
    def cdf(self, degrees: Node, xs: Sequence[Node]) -> Node: ...


class WrittenFactor(Factor):
    """A Cholesky factor whose entries and products are written out in the code."""

    is_written_out = True

    def __init__(self, correlations: Rows) -> None:
        self._correlations, rows = correlations, list[list[Node]]()
        if len(shared := {x for k, row in enumerate(correlations) for x in row[:k]}) == 1:
            # The general steps would cancel near a correlation of 1.
            self.rows = StoredFactor.of_common(shared.pop(), len(correlations)).rows
            return
        for i, given in enumerate(correlations):
            row: list[Node] = []
            for j, other in enumerate(rows):
                row.append((given[j] - _dot(row, other)) / other[j])
            rows.append([*row, sqrt(given[i] - _dot(row, row))])
        self.rows = rows

    def correlated(self, zs: Sequence[Node]) -> Sequence[Node]:
        return [_dot(row, zs) for row in self.rows]

    def uncorrelated(self, xs: Sequence[Node]) -> Sequence[Node]:
        zs: list[Node] = []
        for x, row in zip(xs, self.rows, strict=False):
            zs.append((x - _dot(row, zs)) / row[-1])
        return zs

    def cdf(self, degrees: Node, xs: Sequence[Node]) -> Node:
        matrix = table(entry for row in self._correlations for entry in row)
        return library(_elliptical_cdf, matrix, degrees, *xs)[0]


@dataclass
class StoredFactor(Factor):
    """A factor kept as a table, with its `inverse`, for the run-time library to multiply by."""

    rows: Rows
    inverse: Rows
    is_written_out = False

    @staticmethod
    def of_common(rho: Node, size: int) -> StoredFactor:
        """The factor, in closed form, of a matrix with the same correlation for all pairs."""
        own = [
            ONE,
            *(sqrt((1 - rho) * (1 + k * rho) / (1 + (k - 1) * rho)) for k in range(1, size)),
        ]
        shares = [rho / (1 + k * rho) for k in range(size)]
        columns = [x * share for x, share in zip(own, shares, strict=True)]
        return StoredFactor(
            [[*columns[:k], own[k]] for k in range(size)],
            [[*[-shares[k - 1] / own[k]] * k, 1 / own[k]] for k in range(size)],
        )

    @cached_property
    def _stored(self) -> Node:
        return _as_object("factor", "The Cholesky factor of the correlations.", self.rows)

    def correlated(self, zs: Sequence[Node]) -> Sequence[Node]:
        return _product(self._stored, zs)

    def uncorrelated(self, xs: Sequence[Node]) -> Sequence[Node]:
        about = "The inverse of that factor."
        return _product(_as_object("inverse_factor", about, self.inverse[: len(xs)]), xs)

    def cdf(self, degrees: Node, xs: Sequence[Node]) -> Node:
        return library(_cdf_by_factor, self._stored, degrees, *xs)[0]


def _dot(first: Sequence[Node], second: Sequence[Node]) -> Node:
    return total(a * b for a, b in zip(first, second, strict=False))


def _as_object(name: str, summary: str, rows: Rows) -> Node:
    entries = [x for row in rows for x in row]
    are_numbers = all(x.op == "constant" for x in entries)
    lost = (float(x.data - Fraction(rounded(x))) for x in entries if are_numbers)
    rests = table(constant(float(f"{x:.2g}")) for x in lost)
    return Routine(name, summary, (), library(_triangular, table(entries), rests))()[0]


def _product(matrix: Node, columns: Sequence[Node]) -> Sequence[Node]:
    x, count = variable("x"), len(columns)
    nearest = Routine("nearest", "The nearest double.", (x,), (x,), in_doubles=True)
    highs = [nearest(column)[0] for column in columns]
    lows = (column - high for column, high in zip(columns, highs, strict=True))
    halves = library(_times_precisely, matrix, *highs, *lows, results=2 * count)
    plain = library(_times, matrix, *columns, results=count)
    return [either(plain[k], halves[k] + halves[count + k]) for k in range(count)]
