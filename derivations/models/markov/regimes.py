"""A chain of defaults whose rates switch with a regime, which may be hidden."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError

from ...data.frames import Frame, matched, shared_labels, square
from ...laws.law import TIME
from ...symbolic.algebra.exponential import Instant
from ...symbolic.formulas import Argument, Formula, exact
from ...symbolic.parsing import Rate, is_list
from ..history import History
from .chain import Chain, Initial
from .filtering import Signal, filtered, read_signal
from .portfolio import Portfolio
from .process import MOST_DENSE_STATES, MOST_STATES, Process, Weights, added
from .uniformisation import SparseLaw

# On a large chain a series is much quicker than the matrix exponential, unless the fastest rate
# times t is above this.
_LONGEST_SERIES = 2000


def regimes(
    generator: Sequence[Sequence[Rate]] | Array | sp.MatrixBase | Frame,
    chains: Sequence[Chain] | Mapping[str, Chain],
    initial: Initial = 0,
) -> Regimes:
    """A chain of defaults for each regime, and a Markov chain that switches between them.

    Parameters
    ----------
    generator : matrix
        The rates between the regimes.
    chains : sequence or dict
        One for each regime, all with the same firms and states. The keys name the regimes.
    initial : regime, sequence or dict
        The first regime, or a probability for each.

    Returns
    -------
    Chain
        It also has `filter` and `regime_probabilities`.

    Examples
    --------
    >>> import markopula as mk
    >>> calm, crisis = mk.contagion({"A": 0.01}), mk.contagion({"A": 0.1})
    >>> model = regimes([[-0.1, 0.1], [0.5, -0.5]], [calm, crisis])
    >>> round(float(model.marginal().sf(5)), 6)
    0.907227
    """
    generator, labels = square(generator, "the generator")
    names = labels or shared_labels(chains) or None
    given = matched(chains, names or (), "chains")
    own: list[Any] = list(given) if is_list(given) else []
    if not own or not all(type(x) in (Chain, Portfolio) for x in own):
        raise ModelError("give a list with a chain of constant rates for each regime")
    if np.shape(cast(Any, generator))[:1] not in ((), (len(own),)):
        raise ModelError(f"the generator needs a row for each of the {len(own)} chains")
    switching, first = Chain(generator, {}, initial, names), own[0]
    if any(x.firms != first.firms for x in own):
        raise ModelError("every regime needs the same firms, in the same order")
    if len({(x.states, x._process.defaulted) for x in own}) > 1:
        raise ModelError("every regime needs the same states; build all its chains in one way")
    process = _product(switching._process, [x._process for x in own])
    if len(process.states) > (MOST_STATES if process.parameters else MOST_DENSE_STATES):
        raise LimitError(
            f"regimes times states may be {MOST_DENSE_STATES} at most, or {MOST_STATES} in symbols"
        )
    model = object.__new__(RegimePortfolio if isinstance(first, Portfolio) else Regimes)
    model.firms, model.regimes, model._process = first.firms, switching.states, process
    model.states = tuple(f"{x}: {state}" for x in switching.states for state in first.states)
    return model


def _product(switching: Process, chains: Sequence[Process]) -> Process:
    """The chain on pairs of a regime and a state, numbered one regime after another."""
    width, jumps, start = len(chains[0].states), list[Weights](), list[tuple[int, sp.Expr]]()
    for k, chain in enumerate(chains):
        for i, row in enumerate(chain.jumps):
            switches = ((m * width + i, q) for m, q in switching.jumps[k].items())
            jumps.append(added([*switches, *((k * width + j, q) for j, q in row.items())]))
        start += [(k * width + i, p * switching.start.get(k, 0)) for i, p in chain.start.items()]
    sets = (frozenset(i for i in range(len(jumps)) if i % width in x) for x in chains[0].defaulted)
    return Process(tuple(jumps), added(start), tuple(sets))


class Regimes(Chain):
    """A chain from `regimes`. Its states are those of each regime in turn.

    Attributes
    ----------
    regimes : tuple of str
        Their names.
    """

    regimes: tuple[str, ...]

    @property
    def _description(self) -> str:  # type: ignore[override]
        return f"chain of {self._size} firms in {len(self.regimes)} regimes"

    @property
    def regime_probabilities(self) -> Array:
        """The probability of each regime at time 0. After `filter`, it is given the history."""
        if any(p.free_symbols for p in self._process.start.values()):
            raise ModelError("give the parameters of the initial probabilities values")
        return self._by_regime(self._process.start)

    def _filtered(self, history: History, signal: Any, drifts: Any) -> Self:
        return self._seen_from(history, self._signal(history, signal, drifts))

    def _filtered_path(
        self, history: History, times: Sequence[sp.Expr], signal: Any, drifts: Any
    ) -> dict[str, Array]:
        """The probability of each regime at each time."""
        laws = filtered(self, history, times, self._signal(history, signal, drifts))
        return dict(zip(self.regimes, np.transpose(list(map(self._by_regime, laws))), strict=True))

    @property
    def _width(self) -> int:
        return len(self.states) // len(self.regimes)

    def _signal(self, history: History, signal: Any, drifts: Any) -> Signal | None:
        own = read_signal(signal, drifts, history.now, self.regimes)
        return own and own._replace(drifts=np.repeat(own.drifts, self._width).tolist())

    def _by_regime(self, weights: Weights) -> Array:
        regimes = [i // self._width for i in weights]
        return np.bincount(regimes, list(map(float, weights.values())), len(self.regimes))

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        process, time = self._process, exact(t)
        is_number = time.is_number and not process.parameters
        if not (
            self._is_large and is_number and 0 < time < _LONGEST_SERIES / max(*process.exits, 1)
        ):
            return super()._count_formula(t)
        counts = list(enumerate(self._default_counts()))
        columns = ({i: sp.S.One for i, x in counts if x == k} for k in range(self._size + 1))
        laws = (SparseLaw(process, process.start, column, False) for column in columns)
        return [Formula((TIME,), law.at(Instant(TIME)))(t) for law in laws]


class RegimePortfolio(Regimes, Portfolio):
    """Firms that are all alike, with a layer of counts for each regime."""
