"""Identities that cost nanoseconds a point, and so can be tried at very many.

They fail no function. They only pick the points that look worst, for the reference to judge.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.verification import Audit
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import Point

from ..reference.cubature import clenshaw_curtis

# What rounding may do to an identity, in relative terms. An excess is measured in this unit.
_NOISE = 2e-12
_TINY = 1e-290
_SUSPECTS = 4
_NODES, _FINE, _COARSE = clenshaw_curtis(9)


class Suspect(NamedTuple):
    """The values that make an identity fail, for one choice of the parameters."""

    excess: float
    choice: int
    places: Sequence[tuple[str, Point]]


class Screen:
    """Tries identities at many points, and keeps the worst points as suspects."""

    def __init__(self, audit: Audit) -> None:
        self._audit, self._rng = audit, np.random.default_rng(0)
        self._found: dict[tuple[str, ...], list[Suspect]] = defaultdict(list)
        self._choice, self._parameters = 0, dict[str, float]()

    def choose(self, choice: int, parameters: Parameters) -> None:
        """Switch to these parameters, which are the choice with this index."""
        self._choice, self._parameters = choice, dict(parameters)

    def values(self, name: str, points: Array) -> Array:
        self._audit.screened(name, len(points))
        return self._audit.values(name, points, self._parameters)

    def suspects(self, most: int) -> list[Suspect]:
        """Up to `most` suspects, from each identity in turn: its worst, then a random few more."""

        def chosen(found: list[Suspect]) -> list[Suspect]:
            ranked = sorted(found, key=lambda suspect: -suspect.excess)
            rest = self._rng.permutation(range(_SUSPECTS, len(ranked)))[: 2 * _SUSPECTS]
            return [*ranked[:_SUSPECTS], *(ranked[k] for k in rest)]

        rounds = zip_longest(*map(chosen, self._found.values()))
        return [suspect for own in rounds for suspect in own if suspect][:most]

    def _note(self, kind: str, excess: Array, *places: tuple[str, Array]) -> None:
        excess = np.where(np.isnan(excess), np.inf, excess)
        failing = np.flatnonzero(excess > 1)
        worst = failing[np.argsort(-excess[failing], kind="stable")[:_SUSPECTS]]
        for k in dict.fromkeys([*worst, *self._rng.permutation(failing)[: 2 * _SUSPECTS]]):
            own = [(name, tuple(points[k].tolist())) for name, points in places]
            self._found[kind, *(name for name, _ in places)].append(
                Suspect(excess[k], self._choice, own)
            )

    def between(self, name: str, points: Array, low: Any, high: Any) -> None:
        if self._audit.wants(name):
            value = self.values(name, points)
            with np.errstate(all="ignore"):
                excess = np.maximum(low - value, value - high) / (_NOISE * abs(value) + _TINY)
            # An infinite value may be right, but is worth a look.
            self._note("range", np.where(value == np.inf, 2, excess), (name, points))

    def agrees(self, name: str, points: Array, other: Callable[..., Any], floor: float) -> None:
        """Screen a function against another implementation of it."""
        if self._audit.wants(name):
            value, expected = self.values(name, points), other(*points.T, **self._parameters)
            self._note("other", _apart(value, expected, floor), (name, points))

    def related(
        self, name: str, points: Array, relation: Callable[..., Array], *sources: str
    ) -> None:
        """Screen a function against `relation` of the values of the `sources`."""
        if self._audit.wants(name, *sources):
            value, *given = (self.values(x, points) for x in (name, *sources))
            with np.errstate(all="ignore"):
                excess = _apart(value, relation(*given), _TINY)
            self._note("relation", excess, *((x, points) for x in (name, *sources)))

    def slope(self, name: str, derivative: str, axis: int, points: Array, top: float = 1) -> None:
        """Screen that a function grows by the integral of its derivative over short stretches."""
        if not self._audit.wants(name, derivative):
            return
        start = points[:: len(_NODES)]
        x = start[:, axis]
        width = (x + np.minimum(x, top - x) * 2 ** self._rng.uniform(-6, -2, len(x))) - x
        nodes = np.repeat(start[None], len(_NODES), axis=0)
        nodes[..., axis] += _NODES[:, None] * width
        slopes = self.values(derivative, np.vstack(list(nodes))).reshape(len(_NODES), -1)
        first, last = self.values(name, nodes[0]), self.values(name, nodes[-1])
        with np.errstate(all="ignore"):
            fine, coarse = _FINE @ slopes * width, _COARSE @ slopes[::2] * width
            rounding = 1e-15 * x * np.ptp(slopes, axis=0) + _NOISE * (abs(fine) + abs(last) / 30)
            excess = abs(last - first - fine) / (10 * abs(fine - coarse) + rounding + _TINY)
        places = (name, nodes[0]), (name, nodes[-1]), (derivative, nodes[len(_NODES) // 2])
        self._note(f"slope {axis}", excess, *places)

    def inverse(
        self, name: str, forward: str, axis: int, points: Array, top: float = 1, side: int = 1
    ) -> None:
        """Screen that the forward function brackets the level on either side of its inverse."""
        if not self._audit.wants(name, forward):
            return
        value, level, ends = (
            self.values(name, points),
            points[:, axis],
            [points.copy(), points.copy()],
        )
        inside = np.nan_to_num(value, nan=0.5).clip(0, min(top, 1e300))
        ends[0][:, axis] = inside * (1 - 10 * _NOISE)
        ends[1][:, axis] = np.minimum(inside * (1 + 10 * _NOISE) + _TINY, top)
        below, above = (self.values(forward, end) for end in ends)
        with np.errstate(all="ignore"):
            excess = np.maximum(side * (below - level), side * (level - above)) / (_NOISE * level)
        self._note(
            "inverse", np.where(inside == value, excess, np.inf), (name, points), (forward, ends[0])
        )


def _apart(value: Array, expected: Array, floor: float) -> Array:
    with np.errstate(all="ignore"):
        excess = abs(value - expected) / (_NOISE * np.maximum(abs(expected), floor))
    return np.where(value == expected, 0, excess)
