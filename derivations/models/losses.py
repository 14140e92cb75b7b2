"""Sums over the sets of names that may default: by their number, or by the loss that they make."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from math import comb

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError

MOST_LEVELS = 4096
# Inclusion and exclusion takes every group of names.
_MOST_IN_GROUPS = 10


class LossLevels:
    """The losses that a portfolio can reach, in whole units. The last stands for `cap` or more."""

    def __init__(self, sizes: Sequence[int], cap: int) -> None:
        self.sizes, self._cap, reached = sizes, cap, {0}
        for size in sizes:
            reached |= {min(loss + size, cap) for loss in reached}
            if len(reached) > MOST_LEVELS:
                raise LimitError(
                    f"these names can lose more than {MOST_LEVELS} different amounts; "
                    "round the notionals and recoveries"
                )
        self.values = sorted(reached)

    def __len__(self) -> int:
        return len(self.values)

    def _place(self, loss: int) -> int:
        return min(bisect_left(self.values, min(loss, self._cap)), len(self) - 1)

    def after(self, firms: Iterable[int]) -> int:
        """The index of the loss level once these firms have defaulted."""
        return self._place(sum(self.sizes[k] for k in firms))

    @cached_property
    def targets(self) -> Array:
        """For each name, the level to which its default leads from each level."""
        rows = {size: [self._place(x + size) for x in self.values] for size in set(self.sizes)}
        return np.array([rows[size] for size in self.sizes])

    @property
    def enough(self) -> int:
        """The least number of defaults that reaches the last level, whichever names default."""
        return bisect_left(np.cumsum([0, *sorted(self.sizes)], dtype=object), self.values[-1])

    def of_independent(self, chances: Array) -> Array:
        """The law of the loss of independent names, with a row for each level.

        `chances` has a row of default probabilities for each name.
        """
        law = np.eye(len(self), 1) * np.ones(chances.shape[1])
        for name, chance in enumerate(chances):
            law = law * (1 - chance) + self._moved(name, law * chance)
        return law

    def by_count(self, gone: Collection[int]) -> Array:
        """The law of the loss given each number of defaults, with a row for each number.

        The names in `gone` have defaulted, and all sets of the others of one size are equally
        likely.
        """
        ways = np.zeros((len(self), len(self.sizes) + 1))
        ways[self.after(gone), len(gone)] = 1
        for name in set(range(len(self.sizes))) - {*gone}:
            ways[:, 1:] += self._moved(name, ways[:, :-1])
        return np.asarray((ways / np.maximum(ways.sum(axis=0), 1)).T)

    def of_groups(
        self,
        names: Sequence[int],
        chance: Callable[[tuple[int, ...]], Array],
        survive: bool = False,
    ) -> Array:
        """The law of the loss, with a row for each time, by inclusion and exclusion over `names`.

        `chance(group)` is the probability that all of the group default, or that all survive if
        `survive` is set. The names not in `names` have defaulted.
        """
        if len(names) > _MOST_IN_GROUPS:
            raise LimitError(
                f"this needs every group of names, and takes {_MOST_IN_GROUPS} at most"
            )
        groups = [
            tuple(x for k, x in enumerate(names) if n >> k & 1) for n in range(2 ** len(names))
        ]
        masses = np.array(np.broadcast_arrays(1.0, *map(chance, groups[1:])))
        for k in range(len(names)):
            halves = masses.reshape(-1, 2, 2**k, masses[0].size)
            halves[:, 0] -= halves[:, 1]
        gone, law = set(range(len(self.sizes))) - {*names}, np.zeros((len(self), masses[0].size))
        np.add.at(law, [self.after([*gone, *x]) for x in groups], masses[:: -1 if survive else 1])
        return np.asarray(law.T.clip(0))

    def _moved(self, name: int, weights: Array) -> Array:
        """The weights of the levels after this name's default moves each to its target.

        Levels with the same target are adjacent, so `reduceat` can add them.
        """
        targets, found = self.targets[name], np.zeros(weights.shape)
        firsts = np.flatnonzero(np.diff(targets, prepend=-1))
        found[targets[firsts]] = np.add.reduceat(weights, firsts)
        return found


def above_base(amounts: Sequence[sp.Expr]) -> tuple[sp.Expr, dict[int, sp.Expr]]:
    """The first or the last amount, and by count the excess over it of those that differ.

    It is the one that leaves fewer sets of names to sum over.
    """
    size = len(amounts) - 1
    base = max(
        (amounts[0], amounts[-1]),
        key=lambda own: (sum(comb(size, k) for k, x in enumerate(amounts) if x == own), own == 0),
    )
    return base, {k: x - base for k, x in enumerate(amounts) if x != base}


def exactly(count: int, sums: Sequence[sp.Expr]) -> sp.Expr:
    """The probability that exactly `count` events occur, by inclusion and exclusion.

    `sums[k]` is the sum, over all groups of k events, of the probability that all k occur.
    """
    return sp.Add(*((-1) ** (k + count) * comb(k, count) * x for k, x in enumerate(sums)))
