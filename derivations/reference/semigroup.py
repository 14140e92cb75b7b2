"""`row exp(Q t)` by scaling, squaring and Taylor's series."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import flint

from markopula.codegen.precision import mp

# Vectors and matrices are sparse: {state: number} and {state: row}. A number is a whole mantissa
# and a binary exponent, as within mpmath, whose own sums of products take four times as long.
Number = tuple[int, int]
Vector = Mapping[int, Number]
Matrix = Mapping[int, Vector]

# The first power of exp(Q) that is stored has a norm of Q t near 2**-_FINE.
_FINE = 20
# Each squaring doubles the relative error.
_GUARD_BITS = 64


def _number(value: Any) -> Number:
    sign, mantissa, exponent, _ = mp.convert(value)._mpf_
    return int(-mantissa if sign else mantissa), exponent


def vector(numbers: Mapping[int, Any]) -> Vector:
    return {i: _number(x) for i, x in numbers.items() if x}


def ones(states: Iterable[int]) -> Vector:
    return dict.fromkeys(states, (1, 0))


def total(row: Vector, states: Iterable[int] | None = None) -> Any:
    """The sum of the entries, or of those of some states, as an mpmath number."""
    chosen = row if states is None else {i: row[i] for i in states if i in row}
    return mp.mpf(times(chosen, dict.fromkeys(chosen, ones([0]))).get(0, 0))


def times(row: Vector, matrix: Matrix) -> dict[int, Number]:
    bits, sums = mp.prec + _GUARD_BITS, dict[int, Number]()
    for i, (weight, shift) in row.items():
        for j, (entry, exponent) in matrix[i].items():
            term, exponent = weight * entry, exponent + shift
            if j in sums:
                other, own = sums[j]
                gap = own - exponent
                lead = gap + other.bit_length() - term.bit_length()
                if other and lead > 2 * bits:
                    continue
                if other and lead > -2 * bits:
                    term = term + (other << gap) if gap > 0 else (term << -gap) + other
                    exponent = min(exponent, own)
            sums[j] = term, exponent
    return {
        j: (x >> extra, exponent + extra) if (extra := x.bit_length() - bits) > 0 else (x, exponent)
        for j, (x, exponent) in sums.items()
        if x
    }


class Semigroup:
    """The exponentials of a matrix, at the precision in force when it is made."""

    def __init__(self, rows: Mapping[int, Mapping[int, Any]]) -> None:
        self.matrix = {i: vector(row) for i, row in rows.items()}
        self.fastest = max(abs(row.get(i, mp.zero)) for i, row in rows.items()) or mp.one
        self._scale = _FINE + int(mp.mag(self.fastest))
        self.step, self._bits = mp.ldexp(1, -self._scale), mp.prec

    @cached_property
    def _powers(self) -> list[Any]:
        """The exponentials at 1, 2, 4, ... steps. FLINT does their many products."""
        bits = self._bits + _GUARD_BITS
        return [self._dense(self.nudge(ones([i]), self.step, bits) for i in self.matrix)]

    def _dense(self, rows: Iterable[Vector]) -> Any:
        return flint.arb_mat([[flint.arb(row.get(j, 0)) for j in self.matrix] for row in rows])

    def nudge(self, row: Vector, t: Any, bits: int = 0) -> Vector:
        """The row after a time of either sign that is no longer than `step`."""
        (mantissa, exponent), bits = _number(t), bits or self._bits
        # Each power of Q, and its coefficient in the series.
        powers, weights = {0: row}, {0: (1, 0)}
        sizes, going = {j: x.bit_length() + e for j, (x, e) in row.items()}, bool(mantissa)
        while going:
            k, going = len(powers), False
            weight = (weights[k - 1][0] * mantissa << bits + 8) // k
            extra = weight.bit_length() - bits - 8
            weights[k] = weight >> extra, weights[k - 1][1] + exponent + extra - bits - 8
            powers[k] = times(powers[k - 1], self.matrix)
            for j, (x, e) in powers[k].items():
                size = x.bit_length() + e + weights[k][1] + bits + 8
                sizes[j] = max(sizes.get(j, size), size)
                going = going or size > sizes[j] - bits + _FINE
        return times(weights, powers)

    def advance(self, row: Vector, t: Any) -> Vector:
        steps = int(mp.ldexp(t, self._scale))
        row = self.nudge(row, mp.fsub(t, mp.ldexp(steps, -self._scale), exact=True))
        if not steps:
            return row
        with flint.ctx.workprec(max(mp.prec, self._bits) + _GUARD_BITS):
            dense, powers = self._dense([row]), self._powers
            for k in range(steps.bit_length()):
                if k == len(powers):
                    powers.append((powers[-1] * powers[-1]).mid())
                if steps >> k & 1:
                    dense *= powers[k]
        found = zip(self.matrix, (x.mid().man_exp() for x in dense.entries()), strict=True)
        return {j: (int(x), int(exponent)) for j, (x, exponent) in found if x}
