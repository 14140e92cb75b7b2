"""The law of a chain's hidden state, given the defaults and a noisy signal (Jeanblanc 2012).

While no firm defaults, the weights of the states that fit what was seen move by their block of the
generator. A default multiplies them by its rates. The signal `dZ = drift dt + dB` adds
`drift Z' - drift**2 / 2` to the diagonal. Nothing is normalised until the end, as balls do not
underflow.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import flint
import sympy as sp
from flint import arb, arb_mat

from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.precision import exclusive

from ...data.frames import matched
from ...symbolic.balls.evaluation import Balls
from ...symbolic.exact.implicit import MatrixExponential
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, is_list, real_number
from ..history import History, impossible
from .base import StateModel
from .process import Process, Weights

_PRECISIONS = (128, 512, 2048)
# The kinds of event, in the order in which the filter takes those at the same time.
_READING, _DEFAULT, _STOP = range(3)


class Signal(NamedTuple):
    """A noisy signal of the state: (time, value) `readings` from time 0, and each state's drift."""

    readings: Sequence[tuple[float, float]]
    drifts: Sequence[float]


def read_signal(signal: Any, drifts: Any, now: sp.Expr, regimes: Sequence[str]) -> Signal | None:
    """The user's signal and its drift in each regime, checked, or None if neither is given."""
    if signal is None and drifts is None:
        return None
    drifts = matched(drifts, regimes, "drifts")
    if not hasattr(signal, "items") or not is_list(drifts) or len(drifts) != len(regimes):
        raise ArgumentError(
            f"give the signal's values by time, and drifts for the {len(regimes)} regimes"
        )
    pairs = [(real_number(t, "a time"), real_number(z, "a reading")) for t, z in signal.items()]
    if len(readings := dict(pairs)) < len(pairs):
        raise ArgumentError("the signal has the same time twice")
    if any(not 0 <= t <= real_number(now, "t") for t in readings):
        raise ArgumentError("each reading of the signal must lie from time 0 to t")
    own: list[Rate] = list(drifts)
    return Signal(sorted(({0.0: 0.0} | readings).items()), [real_number(x, "a drift") for x in own])


def fitting_states(chain: StateModel, history: History) -> list[list[int]]:
    """The reachable states that agree with the history, before its first default and after each."""
    process, found = chain._rates(), list[list[int]]()
    entered = set(process.start)
    for k, gone in enumerate(history.gone(chain._defaulted_at_start)):
        fitting = set(chain._states_with(gone))
        if k:
            entered = {j for i in found[-1] for j in process.jumps[i]} & fitting
        if not entered:
            raise impossible(chain.firms, *history.events[k - 1])
        found.append(sorted(process.reachable(entered) & fitting))
    return found


@exclusive
def filtered(
    chain: StateModel, history: History, stops: Sequence[sp.Expr], signal: Signal | None
) -> list[Weights]:
    """The law of the state at each of the stops, to the digits of doubles."""
    blocks = fitting_states(chain, history)
    if all(len(block) == 1 for block in blocks) and list(stops) == [history.now]:
        return [{blocks[-1][0]: sp.S.One}]
    if chain._free or not history.is_in_numbers:
        if signal or list(stops) != [history.now]:
            raise ModelError("a signal is filtered with numbers; give t and each parameter a value")
        return [_in_symbols(chain._rates(), history, blocks)]
    for bits in _PRECISIONS:
        with flint.ctx.workprec(bits):
            found = list(map(_normalised, _Filter(chain, history, blocks, signal).at(stops)))
        if None not in found:
            return [x for x in found if x is not None]
    raise LimitError("the rates, the times or the signal are too large for the filter")


def _block(process: Process, sources: Sequence[int], targets: Sequence[int]) -> list[list[sp.Expr]]:
    """A block of the generator."""
    jumps, exits = process.jumps, process.exits
    return [[-exits[i] if i == j else jumps[i].get(j, sp.S.Zero) for j in targets] for i in sources]


def _in_symbols(process: Process, history: History, blocks: list[list[int]]) -> Weights:
    """The law of the state at the end of the history, with a named row after each quiet time."""
    row, steps = sp.Matrix([[process.start.get(i, 0) for i in blocks[0]]]), []
    times = [sp.S.Zero, *(t for t, _ in history.events), history.now]
    for k, (block, (start, end)) in enumerate(zip(blocks, pairwise(times), strict=True)):
        row = row * sp.Matrix(_block(process, blocks[k - 1], block)) if k else row
        quiet, units = sp.Matrix(_block(process, block, block)), sp.eye(len(block))
        span = sp.Piecewise((end - start, end >= start))
        for j in range(len(block)):
            steps.append(
                (sp.Dummy("p", real=True), MatrixExponential(row, quiet, units[:, j], span))
            )
        row = sp.Matrix([[name for name, _ in steps[-len(block) :]]])
    _, *shares = (Formula((), x / sum(row), steps).at() for x in row)
    return dict(zip(blocks[-1], [1 - sp.Add(*shares), *shares], strict=True))


class _Filter:
    def __init__(
        self, chain: StateModel, history: History, blocks: list[list[int]], signal: Signal | None
    ) -> None:
        self._names, self._process, self._history = chain.firms, chain._rates(), history
        self._blocks, self._signal, self._ball = blocks, signal, Balls({}, 0)

    def _rates(self, sources: Sequence[int], targets: Sequence[int]) -> Any:
        rows = _block(self._process, sources, targets)
        return arb_mat([list(map(self._ball, row)) for row in rows])

    def _timeline(self, stops: Sequence[sp.Expr]) -> list[tuple[float, int, Any]]:
        """The stops, defaults and readings in order of time, each as (time, kind, detail).

        A reading's detail is the signal's slope up to the next reading, or None for the last.
        """
        marks: list[tuple[float, int, Any]] = [(float(t), _STOP, None) for t in stops]
        marks += [(float(event[0]), _DEFAULT, event) for event in self._history.events]
        if self._signal:
            readings = self._signal.readings
            slopes = ((arb(z) - y) / (arb(t) - s) for (s, y), (t, z) in pairwise(readings))
            marks += [(t, _READING, x) for (t, _), x in zip(readings, [*slopes, None], strict=True)]
        return sorted(marks, key=lambda mark: mark[:2])

    def at(self, stops: Sequence[sp.Expr]) -> Iterator[Mapping[int, Any]]:
        blocks, now, slope = iter(self._blocks), 0.0, None
        block = next(blocks)
        row = arb_mat([[self._ball(self._process.start.get(i, sp.S.Zero)) for i in block]])
        quiet = self._rates(block, block)
        for t, kind, detail in self._timeline(stops):
            if t > now:
                row, now = row * (self._heard(quiet, block, slope) * (arb(t) - now)).exp(), t
            if kind == _READING:
                slope = detail
            elif kind == _DEFAULT:
                row = row * self._rates(block, block := next(blocks))
                quiet = self._rates(block, block)
                if all(x.is_zero() for x in row.entries()):
                    raise impossible(self._names, *detail)
            else:
                yield dict(zip(block, row.entries(), strict=True))

    def _heard(self, quiet: Any, block: Sequence[int], slope: Any) -> Any:
        if slope is None or self._signal is None:
            return quiet
        matrix = arb_mat(quiet)
        for k, state in enumerate(block):
            drift = arb(self._signal.drifts[state])
            matrix[k, k] += drift * (slope - drift / 2)
        return matrix


def _normalised(weights: Mapping[int, Any]) -> Weights | None:
    """The weights scaled to short decimals that sum to 1, or None if their balls are too wide."""
    total = sum(weights.values())
    shares = {i: x / total for i, x in weights.items()}
    if not all(x.rel_accuracy_bits() > 55 or abs(x) < 1e-300 for x in shares.values()):
        return None
    found = {i: sp.Rational(repr(float(x))) for i, x in shares.items() if x > 1e-300}
    likeliest = max(found, key=found.__getitem__)
    return found | {likeliest: found[likeliest] + 1 - sum(found.values())}
