"""Products of chains, each of which runs on a time change of its own.

The factors commute, or else run one after the other. A constant chain is one factor on plain time.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arithmetic.wide import _WideArray
from ..calling.arguments import _Array
from .chain import _Chain
from .chain_laws import _read_at
from .stacks import _ENTERS, _IN, _OUT, _UNDERFLOW, _Stack


def _columns(values: Sequence[Any]) -> _Array:
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, values)), axis=1)


def _carried(rows: Any, factors: Sequence[_Chain], spans: _Array) -> Any:
    for factor, span in zip(factors, spans.T, strict=True):
        rows = factor.advance(rows, np.fmax(span, 0))
    return rows


def _unless_backwards(result: _Array, spans: _Array) -> _Array:
    """The result, with NaN where a time change is unknown, or falls because a rate is negative."""
    result[~(spans >= 0).all(axis=1)] = np.nan
    return result


def _transition(*given: Any) -> _Array:
    """The transition matrix at each point. `given` holds the factors, then their time changes."""
    factors, spans = given[: len(given) // 2], _columns(given[len(given) // 2 :])
    if isinstance(factors[0], _Stack):
        return factors[0].transition(spans[:, 0])
    size = len(factors[0].start)
    rows = _carried(np.tile(np.eye(size), (len(spans), 1)), factors, spans.repeat(size, axis=0))
    return _unless_backwards(rows.reshape(-1, size, size), spans)


def _count_law(counts: Sequence[int], most: int, *given: Any) -> _Array:
    """The probabilities of the counts from 0 to `most`, where state i has `counts[i]`."""
    factors, spans = given[: len(given) // 2], _columns(given[len(given) // 2 :])
    if isinstance(factors[0], _Stack):
        rows = factors[0].advance(factors[0].start, spans[:, 0])
        return np.asarray(rows @ np.eye(most + 1)[list(counts)])
    key = "counts", most, *counts
    if len(factors) == 1:
        t = np.fmax(spans[:, 0], 0)
        found = _read_at(factors[0], key, lambda: np.eye(most + 1)[list(counts)], t, 0.0)
        return _unless_backwards(found.T, spans)
    rows = _carried(factors[0].first_rows(len(spans)), factors, spans)
    return _unless_backwards(rows @ np.eye(most + 1)[list(counts)], spans)


def _paths_weight(
    factors: Sequence[_Chain], statuses: Sequence[tuple[int, int]], events: _Array, wide: bool
) -> Any:
    """The weight of the paths that meet each status at its time.

    `events[point, k]` holds the time of status k, each time change then, and their slopes.
    """
    count, order = len(factors), np.argsort(events[..., 0], axis=1, kind="stable")
    events = np.take_along_axis(events, order[..., None], axis=1)
    spans = np.diff(events[..., 1 : count + 1], axis=1, prepend=0)
    rows = factors[0].first_rows(len(events), wide)
    for k, due in enumerate(order.T):
        rows = _carried(rows, factors, spans[:, k])
        for index, (which, kind) in enumerate(statuses):
            now = due == index
            if kind != _ENTERS:
                rows[now] = rows[now] @ factors[0].status(which, kind)
                continue
            slopes = events[now, k, count + 1 :]
            first, *rest = (
                (rows[now] @ factor.status(which, kind)) * slope[:, None]
                for factor, slope in zip(factors, slopes.T, strict=True)
            )
            rows[now] = sum(rest, first)
    return (rows @ np.ones((len(factors[0].start), 1)))[:, 0]


def _read_events(given: Sequence[Any], count: int) -> tuple[Sequence[_Chain], _Array]:
    factors = [x for x in given if isinstance(x, _Chain)]
    return factors, _columns(given[len(factors) :]).reshape(-1, count, 2 * len(factors) + 1)


def _weigh_varying(statuses: Sequence[tuple[int, int]], *given: Any) -> _Array:
    """The weight of the paths that meet each status. `given` holds the factors, then the events."""
    factors, events = _read_events(given, len(statuses))
    weight = _paths_weight(factors, statuses, events, wide=False)
    return _unless_backwards(weight, events.reshape(len(events), -1))


def _varying_law(*given: Any) -> tuple[_Array, ...]:
    """The cdf, survival function and density of the time of entry into the first set."""
    factors, events = _read_events(given, 1)
    spans, slopes = np.split(events[:, 0, 1:], 2, axis=1)
    rows = _carried(factors[0].first_rows(len(events)), factors, spans)
    cdf, sf = (rows @ factors[0].status(0, kind).sum(axis=1) for kind in (_IN, _OUT))
    exits = np.array([factor.status(0, _ENTERS).sum(axis=1) for factor in factors])
    pdf = (rows @ exits.T * slopes).sum(axis=1)
    return tuple(_unless_backwards(x, events[:, 0]) for x in (cdf, sf, pdf))


def _varying_hazard(*given: Any) -> _Array:
    (factors, events), (_, sf, pdf) = _read_events(given, 1), _varying_law(*given)
    hazard, lost = pdf / sf, sf < _UNDERFLOW
    if lost.any():
        above: _WideArray = _paths_weight(factors, [(0, _ENTERS)], events[lost], wide=True)
        below: _WideArray = _paths_weight(factors, [(0, _OUT)], events[lost], wide=True)
        hazard[lost] = above.scaled(below.exponent) / below.mantissa
    return np.asarray(hazard)
