"""The loops of a chain for the numba backend. `for_numpy` says what they compute."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..calling.arguments import _Array
from ..chains.stacks import _EXTRA_TERMS
from .for_numba import _compiled
from .lanes import _Lanes, _looped, _spread

# The number of points that move together, so that each matrix entry is one vector operation.
_TOGETHER = 64
# With more states, BLAS is faster.
_MOST_LOOPED_STATES = 256


@intrinsic  # type: ignore[untyped-decorator]
def _four_polynomials(typing: Any, table: Any, first: Any, last: Any, stride: Any, x: Any) -> Any:
    """Four polynomials at x in one register, with coefficients from `last` down to `first`.

    Horner's rule runs in `x**4`, four times side by side, since each step waits for the last.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (array, first, last, stride), x = arguments[:4], _Lanes(arguments[4])
        data, _Lanes.builder = context.make_array(table)(context, builder, array).data, builder
        _Lanes.flags = ["contract"]
        square = x * x

        def body(place: Any, *totals: Any) -> tuple[Any, Any]:
            following = []
            for total in totals:
                address = builder.bitcast(builder.gep(data, [place]), total.type.as_pointer())
                term, place = _Lanes(builder.load(address, align=8)), builder.sub(place, stride)
                following.append((_Lanes(total) * (square * square) + term).value)
            return (place, *following), builder.icmp_signed(">", place, first)

        a, b, c, d = map(_Lanes, _looped((last, *[_spread(0.0, 4)] * 4), body)[1:])
        total = ((a * x + b) * square + (c * x + d)).value
        values = [builder.extract_element(total, first.type(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, values)

    return numba.types.UniTuple(x, 4)(table, first, last, stride, x), emit


def _horner(
    slots: _Array, table: _Array, terms: int, t: _Array, rest: _Array, scale: float, out: _Array
) -> bool:
    """Fill `out` with a curve's polynomials at the times t, or return False if one is unknown.

    `rest` holds the low part of each time, or a single one for all.
    """
    (_, most, width), last, is_shared = table.shape, len(slots) - 1, len(rest) < len(t)
    for i in range(len(t)):
        steps = t[i] * scale
        step = np.uint64(int(steps) if 0 <= steps < last else last)
        if slots[step] < 0:
            return False
        x = steps - np.int64(step) + rest[0 if is_shared else i] * scale
        for group in range(width // 4):
            first, j = slots[step] * most * width + 4 * group, 4 * group
            found = _four_polynomials(table, first, first + (terms - 1) * width, width, x)
            out[j, i], out[j + 1, i], out[j + 2, i], out[j + 3, i] = found
    return True


def _products(
    rows: _Array,
    mean: _Array,
    whole: _Array,
    terms: int,
    places: _Array,
    entries: _Array,
    ends: _Array,
) -> None:
    """Advance each row in place, by uniformisation and then by `whole` steps.

    The sparse `entries` are those of the jump matrix and then of the squares, divided at `ends`.
    """
    first, total, moved = np.zeros((3, rows.shape[1], _TOGETHER))
    means, left, weights, kept = np.zeros((4, _TOGETHER))
    for start in range(0, len(rows), _TOGETHER):
        count = min(_TOGETHER, len(rows) - start)
        for p in range(count):
            means[p], left[p], fading = mean[start + p], whole[start + p], np.exp(-mean[start + p])
            for j in range(len(first)):
                first[j, p] = total[j, p] = fading * rows[start + p, j]
        for turn in range(-terms, len(ends) - 2):
            busy = turn < 0
            for p in range(count):
                if turn < 0:
                    weights[p], kept[p] = means[p] / -turn, 1
                else:
                    half, busy = np.floor(0.5 * left[p]), busy or left[p] > 0
                    weights[p], left[p] = left[p] - 2 * half, half
                    kept[p] = 1 - weights[p]
            if not busy:
                break
            moved.fill(0)
            for e in range(ends[max(turn + 1, 0)], ends[max(turn + 2, 1)]):
                source, target, entry = total[places[0, e]], moved[places[1, e]], entries[e]
                for p in range(len(source)):
                    target[p] += entry * source[p]
            for j in range(len(first)):
                source, own = first[j] if turn < 0 else total[j], moved[j]
                for p in range(len(own)):
                    own[p] = kept[p] * source[p] + weights[p] * own[p]
            total, moved = moved, total
        for p in range(count):
            for j in range(len(first)):
                rows[start + p, j] = total[j, p]


_horner_loop = _compiled(_horner, "_horner", __name__)
_products_loop = _compiled(_products, "_products", __name__)


def _polynomials(
    slots: _Array, coefficients: _Array, terms: int, t: _Array, rest: Any, scale: float
) -> tuple[_Array, bool]:
    values = np.empty((coefficients.shape[2], len(t)))
    t, rest = (np.require(x, np.float64, ["C", "W"]).reshape(-1) for x in (t, rest))
    return values, _horner_loop(slots, coefficients, terms, t, rest, scale, values)


def _moved(chain: Any, rows: _Array, mean: _Array, whole: _Array) -> Any:
    if len(chain.start) > _MOST_LOOPED_STATES:
        return chain.squared(chain.uniformised(rows, mean[:, None]), whole, chain.powers())
    if "entries" not in chain.kept:
        matrices = np.array([chain.jump, *chain.powers()])
        numbers, *places = found = np.nonzero(matrices)
        ends = np.searchsorted(numbers, np.arange(len(matrices) + 1))
        chain.kept["entries"] = np.array(places), matrices[found], ends
    rows = np.array(rows, np.float64, order="C")
    _products_loop(rows, mean, whole, chain.depth + _EXTRA_TERMS, *chain.kept["entries"])
    return rows
