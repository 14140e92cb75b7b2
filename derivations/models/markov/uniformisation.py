"""Laws of chains that are too large for sums of exponentials, as series in ball arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import log2
from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.storing import stored

from ...symbolic.algebra.exponential import Instant
from ...symbolic.balls.evaluation import Balls, Enclosed
from .process import Process, Weights

Vector = tuple[tuple[int, sp.Expr], ...]
# The limit on the product of the fastest rate, t and the number of transitions.
_MOST_WORK = 6e6
_MOST_BITS = 800
_USE_COMPILED = "use compile(), which evaluates it in floats"


@dataclass(frozen=True)
class SparseLaw:
    """`row exp(Q t) column` for a large chain. Set `backward` for many rows and one column."""

    process: Process
    row: Weights
    column: Weights
    backward: bool

    def at(self, instant: Instant) -> sp.Expr:
        source, target = (self.column, self.row) if self.backward else (self.row, self.column)
        if instant.time == 0:
            return sp.Add(*(x * target.get(i, 0) for i, x in source.items()))
        if instant.time is sp.oo:
            ends = self.process.absorbed(self.row)
            return sp.Add(*(x * self.column.get(i, 0) for i, x in ends.items()))
        ends = _Ends(self.process, tuple(source.items()), tuple(target.items()), self.backward)
        return Uniformised(ends, sp.S.Zero, instant.time)


@stored
class _Ends(sp.Atom):  # type: ignore[misc]
    """A chain with a row and a column, as one atom of a formula."""

    def __new__(cls, process: Process, source: Vector, target: Vector, backward: bool) -> _Ends:
        atom: _Ends = sp.Atom.__new__(cls)
        atom.parts = process, source, target, backward
        return atom

    def __getnewargs__(self) -> Any:
        return self.parts

    def _hashable_content(self) -> tuple[Any, ...]:
        return id(self.parts[0]), *self.parts[1:]

    def _sympystr(self, printer: Any) -> str:
        return f"<chain of {len(self.parts[0].states)} states>"


class Uniformised(Enclosed):
    """`Uniformised(ends, k, t)` is `row Q**k exp(Q t) column`, by Jensen's (1953) series."""

    def __new__(cls, ends: _Ends, order: sp.Integer, t: sp.Expr) -> sp.Expr:
        return sp.Expr.__new__(cls, ends, order, t)

    @property
    def is_number(self) -> bool:
        return bool(self.args[2].is_number)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        ends, order, t = self.args
        return self.func(ends, order + 1, t) * t.diff(symbol)

    def _latex(self, printer: Any) -> str:
        raise LimitError(f"a law of so large a chain has no formula to print; {_USE_COMPILED}")

    def lowered(self, lowering: Lowering) -> Node:
        raise LimitError("a law of so large a chain compiles only by its own compile()")

    def enclosure(self, balls: Balls) -> Any:
        (process, source, target, backward), order = self.args[0].parts, int(self.args[1])
        series = _series(process, source, backward, flint.ctx.prec)
        if not (mean := series.speed * balls(self.args[2])).is_finite():
            return arb("nan")
        terms = series.terms(target, float(abs(mean).upper()), order)
        total, weight = arb(0), (-mean).exp()
        for k, term in enumerate(terms, 1):
            total, weight = total + weight * term, weight * mean / k
        # No entry of a power exceeds 1, and the weights that are left fall by halves.
        size = _size(source) * _size(target) * (2 * series.speed) ** order
        return total + arb(0, (2 * weight * size).abs_upper())


class _Series:
    """A vector times the powers of the jump matrix `1 + Q / speed`, in balls."""

    def __init__(self, process: Process, source: Vector, backward: bool) -> None:
        ball, fastest = Balls({}, 0), max(process.exits)
        self.speed, self._depth = ball(fastest), process.depth
        self._entries = [
            (i, i, ball(fastest - x) / self.speed) for i, x in enumerate(process.exits)
        ]
        for i, row in enumerate(process.jumps):
            pairs = (((j, i) if backward else (i, j), rate) for j, rate in row.items())
            self._entries += [(*ends, ball(rate) / self.speed) for ends, rate in pairs]
        first = dict(source)
        self._powers = [[ball(first.get(i, sp.S.Zero)) for i in process.states]]
        self._known: dict[Vector, list[Any]] = {}

    def terms(self, target: Vector, mean: float, order: int) -> list[Any]:
        """The terms of the series' derivative of this order, enough for the working precision."""
        if mean * len(self._entries) > _MOST_WORK:
            raise LimitError(f"this time is too late for the exact law; {_USE_COMPILED}")
        if flint.ctx.prec > _MOST_BITS:
            raise LimitError(f"the exact law would need too many digits there; {_USE_COMPILED}")
        count, bits = int(2 * mean) + self._depth + 1, 0.0
        while mean and bits < flint.ctx.prec:
            count, bits = count + 1, bits + log2(count) - log2(mean)
        while len(self._powers) < count + order:
            last, following = self._powers[-1], [arb(0)] * len(self._powers[0])
            for i, j, entry in self._entries:
                following[j] += last[i] * entry
            self._powers.append(following)
        known = self._known.setdefault(target, [])
        weights = [(i, Balls({}, 0)(x)) for i, x in target] if len(known) < count + order else []
        known += (
            sum(row[i] * x for i, x in weights) for row in self._powers[len(known) : count + order]
        )
        found = known[: count + order]
        for _ in range(order):
            found = [self.speed * (b - a) for a, b in pairwise(found)]
        return found


@lru_cache(maxsize=6)
def _series(process: Process, source: Vector, backward: bool, bits: int) -> _Series:
    return _Series(process, source, backward)


@lru_cache(maxsize=64)
def _size(vector: Vector) -> float:
    return 1.01 * sum(abs(float(x)) for _, x in vector)
