"""Exchangeable portfolios, lumped to the number of defaults."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from math import comb
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError

from ..history import Firms
from ..losses import LossLevels
from ..model import subscripts
from .base import UNCERTAIN_START
from .chain import Chain
from .generators import checked_rate
from .process import Process, Weights, added
from .simulation import entry_times
from .submodel import Submodel

# A submodel of k firms has 2**k states for each count of the others' defaults.
MOST_SUBMODEL_STATES = 1024


class Portfolio(Chain):
    """Firms that are all alike. State m is that of m defaults, so `generator` has n + 1 rows.

    Each survivor defaults at `rates[m]` after m defaults, and all at once at the rate `shock`.
    A subclass may have further layers of such states.
    """

    # The firms that are known by name to have defaulted. The others are alike.
    _gone: Firms = frozenset()

    def __init__(self, firms: Sequence[str], rates: Sequence[sp.Expr], shock: sp.Expr) -> None:
        count = len(firms)
        self.firms, self.states = tuple(firms), tuple(map(str, range(count + 1)))
        own = [checked_rate(q, f"the rate after {m} defaults") for m, q in enumerate(rates)]
        shock = checked_rate(shock, "the rate of the shock")
        rows = [added([(m + 1, (count - m) * q), (count, shock)]) for m, q in enumerate(own)]
        self._process = Process((*rows, {}), {0: sp.S.One}, ())

    def _default_counts(self) -> list[int]:
        return [state % (self._size + 1) for state in self._process.states]

    @property
    def _defaulted_at_start(self) -> Firms:
        if not self._process.start.keys() <= {*self._states_with(self._gone)}:
            raise ModelError(UNCERTAIN_START)
        return self._gone

    def _states_with(self, gone: Firms) -> list[int]:
        return list(self._process.states[len(gone) :: self._size + 1])

    def _restarted(self, start: Weights, gone: Firms) -> Self:
        return self._twin(_process=replace(self._process, start=start), _gone=gone)

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        return self._count_law(times) @ levels.by_count(self._gone)

    @property
    def _survivors(self) -> list[int]:
        return [firm for firm in range(self._size) if firm not in self._gone]

    def _falling(self, i: int, j: int) -> Iterable[tuple[Firms, sp.Expr]]:
        count = j % (self._size + 1) - i % (self._size + 1)
        groups = list(combinations(self._survivors, count)) if count else []
        return [(frozenset(group), sp.Rational(1, len(groups))) for group in groups]

    def _submodel(self, firms: Sequence[int]) -> Submodel:
        """The chain of these firms' own states, and the count of the others' defaults."""
        alive, width = [firm for firm in firms if firm not in self._gone], self._size + 1
        total, masks, layers = len(self._survivors), 2 ** len(alive), len(self.states) // width
        others = total - len(alive)
        if masks * (others + 1) * layers > MOST_SUBMODEL_STATES:
            raise LimitError(
                f"the joint law of {len(firms)} of {self._size} names needs too many states; "
                "name fewer firms, or use default_count() or kth_default()"
            )
        places = list(product(range(layers), range(others + 1), range(masks)))
        index = {place: state for state, place in enumerate(places)}
        jumps, start = [], []
        for layer, rest, mask in places:
            count, moves = rest + mask.bit_count(), []
            state = layer * width + len(self._gone) + count
            for target, rate in self._process.jumps[state].items():
                # All groups of survivors of this size are equally likely to default.
                falling = target % width - state % width
                for more in range(masks):
                    extra = falling - more.bit_count()
                    if not more & mask and 0 <= extra <= others - rest:
                        share = sp.Rational(
                            comb(others - rest, extra), comb(total - count, falling)
                        )
                        moves.append(
                            (index[target // width, rest + extra, mask | more], rate * share)
                        )
            jumps.append(added(moves))
            share = sp.Rational(comb(others, rest), comb(total, count))
            start.append((index[layer, rest, mask], share * self._process.start.get(state, 0)))
        sets = (
            frozenset(
                i for (*_, mask), i in index.items() if k not in alive or mask >> alive.index(k) & 1
            )
            for k in firms
        )
        tags = subscripts(self.firms)
        whole = Process(tuple(jumps), added(start), tuple(sets))
        return Submodel(whole, tuple(self.firms[k] for k in firms), tuple(tags[k] for k in firms))

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        ordered = self._order_statistics(range(1, self._size + 1))
        return self._dealt(entry_times(ordered, size, rng, parameters), rng)

    def _dealt(self, ordered: Array, rng: np.random.Generator) -> Array:
        """The times of the first default, the second and so on, given to the names at random."""
        times = np.zeros(ordered.shape)
        times[:, self._survivors] = rng.permuted(ordered[:, len(self._gone) :], axis=1)
        return times
