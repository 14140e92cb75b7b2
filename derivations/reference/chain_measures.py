"""Kendall's tau and Spearman's rho of a chain, by quadrature in time.

    tau = 1 - 4 (double integral of dF/dt dF/ds),    rho = 12 (double integral of F f_A f_B) - 3.

On either side of the diagonal, each factor is a row at the earlier time times a column at the gap
that follows. So the double integral is a sum of products of single ones.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from markopula.codegen.precision import mp

from .chain import Laws, Status
from .semigroup import Matrix, Vector, ones, times, total

_NODES = 14
_NEGLIGIBLE = 1e-20


@cache
def _rule() -> list[tuple[Any, Any]]:
    return list(zip(*mp.gauss_quadrature(_NODES, "legendre01"), strict=True))


def _transitions(laws: Laws, gone: set[int]) -> Iterator[tuple[Any, Matrix]]:
    """Gauss-Legendre weights and exp(Q t), over panels that double until `gone` is reached."""
    semigroup, states = laws.semigroup, laws.semigroup.matrix
    width = 2 / semigroup.fastest
    start = {i: semigroup.advance(ones([i]), width) for i in states}
    panel: list[tuple[Any, Matrix]] = []
    for node, weight in _rule():
        matrix = {i: semigroup.advance(ones([i]), node * width) for i in states}
        yield weight * width, matrix
        panel.append((weight * width, {i: times(row, matrix) for i, row in start.items()}))
    living, reached = states.keys() - gone, list(laws.state_at(width))
    while max(total(panel[0][1][i], living) for i in reached) > _NEGLIGIBLE:
        yield from panel
        panel = [(2 * w, {i: times(row, p) for i, row in p.items()}) for w, p in panel]


def concordance(laws: Laws, one: int, other: int) -> tuple[Any, Any]:
    """Tau and rho of two firms."""
    states = laws.semigroup.matrix
    samples = list(_transitions(laws, {*laws.defaulted[one]} & {*laws.defaulted[other]}))
    weights, rows = [w for w, _ in samples], [times(laws.start, p) for _, p in samples]

    def kept(row: Vector, firm: int, status: Status) -> Vector:
        return laws.kept(row, (None, firm, status))

    def column(factors: list[Any], vectors: Sequence[Vector], i: int) -> list[Any]:
        return [w * total(row, [i]) for w, row in zip(factors, vectors, strict=True)]

    tau, rho = mp.one, mp.mpf(-3)
    for first, second in ((one, other), (other, one)):
        dead = laws.defaulted[second]
        alive = [j for j in states if j not in dead]
        here = {j: [total(row, [j]) for row in rows] for j in alive}
        pdf = {j: [total(kept(p[j], second, Status.DEFAULTING)) for _, p in samples] for j in alive}
        going = [kept(row, first, Status.DEFAULTING) for row in rows]
        density = [w * total(row) for w, row in zip(weights, going, strict=True)]
        for i in laws.defaulted[first]:
            cdf = [w * total(p[i], dead) for w, p in samples]
            left, scaled = column(weights, going, i), column(density, rows, i)
            for j in alive:
                gap = mp.fdot(cdf, pdf[j])
                rho += 12 * gap * mp.fdot(scaled, here[j])
                if j in laws.defaulted[first]:
                    tau -= 4 * gap * mp.fdot(left, here[j])
    return tau, rho
