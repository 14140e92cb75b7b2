"""The likelihood of the steps between sightings, with its slopes in a chain's parameters.

An array of "duals" has one more axis in front, for a value and then its slope in each parameter.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from markopula.codegen.arrays import Array
from markopula.codegen.runtime.chains.stacks import _exponentials

from ...data.sightings import Steps

# The steps are summed in groups, whose scores guide the search. It needs more groups where it
# starts farther from the peak, as it does for visits.
_EXACT_GROUPS, _VISIT_GROUPS = 2000, 20_000
# Uniformisation serves up to this mean number of jumps. Longer spans go by repeated squaring.
_MOST_JUMPS = 300
# About this many numbers are held at once.
_BLOCK = 1 << 17


class Layout(NamedTuple):
    """The moves that a chain has in some period, as pairs of states, and when its periods begin.

    Entries into the states that `is_exact` marks are seen when they happen.
    """

    edges: Array
    dates: Array
    is_exact: Array

    def spans(self, steps: Steps) -> Iterator[Array]:
        """For each period, the time that each step spends in it."""
        for first, last in zip(self.dates, [*self.dates[1:], np.inf], strict=True):
            yield np.maximum(np.minimum(steps.ends, last) - np.maximum(steps.starts, first), 0)

    def last_periods(self, steps: Steps) -> Array:
        return np.searchsorted(self.dates, steps.ends) - 1


# From the duals of the rates, by period and move, to those of each group's log likelihood.
ByGroup = Callable[[Array], Array]


def _grouped(
    places: Array, weights: Array | float, width: int, count: int = _EXACT_GROUPS
) -> sparse.csr_array:
    """The sum of the steps' weights, by their group and their place."""
    groups = np.arange(len(places)) % count
    entries = np.broadcast_to(weights, len(places)), (groups, places)
    (found := sparse.csr_array(entries, (groups.max() + 1, width))).eliminate_zeros()
    return found


def _logs(duals: Array) -> Array:
    return np.vstack([np.log(duals[:1]), duals[1:] / duals[0]])


def when_all_are_seen(steps: Steps, layout: Layout) -> ByGroup:
    """With every move seen, only the counts of moves and the times in states matter."""
    size, (sources, targets) = len(layout.is_exact), layout.edges.T
    numbers = sparse.csr_array((np.arange(len(sources)), (sources, targets)), (size, size + 1))
    has_moved = (steps.targets >= 0) & (steps.targets != steps.sources)
    places = layout.last_periods(steps) * len(sources) + numbers[steps.sources, steps.targets]
    moves = _grouped(places, has_moved * 1.0, len(layout.dates) * len(sources))
    waits = sparse.hstack(
        [_grouped(steps.sources, x, size)[:, sources] for x in layout.spans(steps)]
    )

    def by_group(rates: Array) -> Array:
        rates = rates.reshape(len(rates), -1)
        return np.asarray((moves @ _logs(rates).T - waits @ rates.T).T)

    return by_group


def at_visits(steps: Steps, layout: Layout, is_alive: Array) -> ByGroup:
    """The likelihood of Kalbfleisch and Lawless (1985), with some states entered at known times.

    A step has no entry into those states before its end, so such moves lead out of the chain.
    """
    size, (sources, targets) = len(layout.is_exact), layout.edges.T
    enters = layout.is_exact[steps.targets] & (steps.targets != steps.sources)
    # A step ends in a state, or with an entry into one, or in any state that is alive.
    ends = np.where(steps.targets < 0, 2 * size, steps.targets + size * enters)
    keys = [np.searchsorted(layout.dates, steps.starts, "right") - 1, layout.last_periods(steps)]
    table = np.column_stack([*keys, *layout.spans(steps), steps.sources, ends])
    kinds, places = np.unique(table, axis=0, return_inverse=True)
    counts, whole = _grouped(places.ravel(), 1.0, len(kinds), _VISIT_GROUPS), kinds.astype(int)
    runs = np.split(np.arange(len(kinds)), np.unique(whole[:, :2], True, axis=0)[1][1:])

    def period(rates: Array) -> _Period:
        generator = np.zeros((len(rates), size + 1, size + 1))
        closing = np.zeros((len(rates), size + 1, 2 * size + 1))
        np.add.at(
            generator.T, (np.where(layout.is_exact[targets], size, targets), sources), rates.T
        )
        np.subtract.at(generator.T, (sources, sources), rates.T)
        closing[0, :size, :size], closing[0, :size, -1] = np.eye(size), is_alive
        closing[:, sources, size + targets] = rates
        return _Period(generator, closing)

    def by_group(rates: Array) -> Array:
        periods, found = list(map(period, rates.swapaxes(0, 1))), []
        for run in runs:
            (first, last), states = whole[run[0], :2], whole[run, -2:-1]
            weights = np.eye(len(rates), 1)[:, :, None, None]
            for k in range(first, last + 1):
                reached = whole[run, -1:] if k == last else np.arange(size)[None]
                spans = kinds[run, 2 + k, None, None]
                legs = periods[k].chances(states[:, :, None], reached[:, None], spans)
                weights, states = _product(weights, legs) if k > first else legs, reached
            found.append(weights[:, :, 0, 0])
        return np.asarray((counts @ _logs(np.hstack(found)).T).T)

    return by_group


class _Period:
    """The chances of a step under one generator. `closing` takes a state to the ways to end."""

    def __init__(self, generator: Array, closing: Array) -> None:
        self._generator, self._closing = generator, closing
        self._speed = -generator[0].min() or 1.0

    def chances(self, sources: Array, ends: Array, spans: Array) -> Array:
        """The duals of `exp(Q t)` times `closing`, at these entries and times."""
        _, size, width = self._closing.shape
        shape = np.broadcast_shapes(sources.shape, ends.shape, spans.shape)
        entries, spans = (
            np.broadcast_to(x, shape).ravel() for x in (sources * width + ends, spans)
        )
        found, means = np.empty((len(self._closing), len(spans))), self._speed * spans
        if (short := np.flatnonzero(means <= _MOST_JUMPS)).size:
            most = means[short].max()
            jumps = np.arange(int(most + 8 * np.sqrt(most)) + size + 12)
            table = self._powers(len(jumps))
            for own in _blocks(short, len(jumps)):
                mean = means[own, None]
                weights = np.exp(jumps * np.log(mean + 1e-300) - mean - special.gammaln(jumps + 1))
                places = (entries[own, None] * len(jumps) + jumps).ravel()
                parts = weights.ravel(), places, len(jumps) * np.arange(len(own) + 1)
                found[:, own] = (sparse.csr_array(parts, (len(own), len(table))) @ table).T
        for own in _blocks(np.flatnonzero(means > _MOST_JUMPS), self._closing.size):
            times, places = np.unique(spans[own], return_inverse=True)
            stack = self._generator[:, None].repeat(len(times), axis=1)
            power, change = _exponentials(stack[0], times, size, stack[1:])
            slopes = change if len(stack) > 1 else stack[1:]
            closed = _product(np.vstack([power[None], slopes]), self._closing[:, None])
            found[:, own] = closed.reshape(*closed.shape[:2], -1)[:, places, entries[own]]
        return found.reshape(-1, *shape)

    def _powers(self, count: int) -> Array:
        """The powers of the uniformised chain times `closing`: a row for each entry and power."""
        jump, found = self._generator / self._speed, [self._closing]
        jump[0] += np.eye(len(jump[0]))
        for _ in range(count - 1):
            found.append(_product(jump, found[-1]))
        return np.transpose(found, (2, 3, 0, 1)).reshape(-1, len(jump))


def _product(first: Array, second: Array) -> Array:
    """The duals of a product of matrices."""
    found = first[0] @ second
    if len(found) > 1:
        found[1:] += first[1:] @ second[0]
    return np.asarray(found)


def _blocks(places: Array, each: int) -> Sequence[Array]:
    step = _BLOCK // each + 1
    return [places[k : k + step] for k in range(0, len(places), step)]
