"""Exchangeable portfolios, lumped to the number of defaults."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import comb

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError

from ..core import subscripts
from .chain import Chain
from .generators import checked_rate
from .process import Process, added
from .simulation import entry_times
from .submodel import Submodel

# A submodel of k firms has 2**k states for each count of the others' defaults.
MOST_SUBMODEL_STATES = 1024


class Portfolio(Chain):
    """Firms that are all alike. State m is that of m defaults, so `generator` has n + 1 rows.

    Each survivor defaults at `rates[m]` after m defaults, and all at once at the rate `shock`.
    """

    def __init__(self, firms: Sequence[str], rates: Sequence[sp.Expr], shock: sp.Expr) -> None:
        count = len(firms)
        self.firms, self.states = tuple(firms), tuple(map(str, range(count + 1)))
        own = [checked_rate(q, f"the rate after {m} defaults") for m, q in enumerate(rates)]
        shock = checked_rate(shock, "the rate of the shock")
        rows = [added([(m + 1, (count - m) * q), (count, shock)]) for m, q in enumerate(own)]
        self.process = Process((*rows, {}), {0: sp.S.One}, ())

    def default_counts(self) -> list[int]:
        return list(self.process.states)

    def _submodel(self, firms: Sequence[int]) -> Submodel:
        """The chain of these firms' own states, and the count of the others' defaults."""
        total, chosen = len(self.firms), len(firms)
        others = total - chosen
        if 2**chosen * (others + 1) > MOST_SUBMODEL_STATES:
            raise LimitError(
                f"the joint law of {chosen} of {total} names needs too many states; "
                "name fewer firms, or use default_count() or kth_default()"
            )
        places = list(product(range(others + 1), range(2**chosen)))
        index = {place: state for state, place in enumerate(places)}
        jumps, start = [], []
        for rest, mask in places:
            count, moves = rest + mask.bit_count(), []
            for target, rate in self.process.jumps[count].items():
                if target > count + 1:
                    moves.append((len(places) - 1, rate))
                    continue
                each = rate / (total - count)
                moves += [
                    (index[rest, mask | 1 << k], each) for k in range(chosen) if not mask >> k & 1
                ]
                moves += [(index[rest + 1, mask], (others - rest) * each)] if rest < others else []
            jumps.append(added(moves))
            share = sp.Rational(comb(others, rest), comb(total, count))
            start.append((index[rest, mask], share * self.process.start.get(count, 0)))
        sets = (
            frozenset(i for (_, mask), i in index.items() if mask >> k & 1) for k in range(chosen)
        )
        tags = subscripts(self.firms)
        whole = Process(tuple(jumps), added(start), tuple(sets))
        return Submodel(whole, tuple(self.firms[k] for k in firms), tuple(tags[k] for k in firms))

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        ordered = entry_times(
            self._order_statistics(range(1, self.size + 1)), size, rng, parameters
        )
        return np.asarray(rng.permuted(ordered, axis=1))
