"""The laws of a chain's default times. They come from its curves wherever those reach."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..arithmetic.pairs import _exact_sum
from ..calling.arguments import _Array, _chosen
from .chain import _Chain
from .curves import _Curve
from .stacks import _ENTERS, _IN, _OUT, _UNDERFLOW, _Stack, _unless_lost

_Status = tuple[int, int]
# A chain discards its curves when they hold more doubles than this.
_MOST_DOUBLES = 2**26


@lru_cache(maxsize=32)
def _restarted(chain: _Chain, start: tuple[float, ...]) -> _Chain:
    return type(chain)(chain.rates, np.array(start), chain.sets, chain.depth, chain.rests)


@lru_cache(maxsize=32)
def _conditioned(chain: _Chain, weights: tuple[float, ...]) -> _Chain:
    """Doob's transform of the chain by a function of its state."""
    weight = np.array(weights)
    rates = (
        chain.diagonal(np.where(weight > 0, 1 / weight, 0)) @ chain.rates @ chain.diagonal(weight)
    )
    return type(chain)(rates, chain.start * weight, chain.sets, chain.depth)


@lru_cache(maxsize=32)
def _last_entry(chain: _Chain, which: int) -> tuple[float, ...]:
    """The limit of the hazard of entering a set, then each state's share of a very late entry."""
    outside = ~chain.sets[which]
    blocks = [square * np.outer(outside, outside) for square in chain.powers()]
    power = [block for block in blocks if block.max() > 1e-3 * blocks[0].max()][-1]
    for _ in range(60):
        previous, power = power, power @ power
        power /= power.max()
        if np.allclose(power, previous, 1e-13, 1e-300):
            break
    entries = power @ chain.status(which, _ENTERS).sum(axis=1)
    density = chain.start @ entries
    return density / (chain.start @ power.sum(axis=1)), *(entries / density)


def _exact_times(times: Sequence[Any], rests: Sequence[Any]) -> _Array:
    """An array by point and time, of a double and its rounding error. Infinity becomes 1e300."""
    columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, (*times, *rests))), np.float64)
    pair = _exact_sum(np.minimum(columns[: len(times)], 1e300), columns[len(times) :])
    return np.transpose(pair)


def _read_at(chain: _Chain, key: Any, read: Any, t: Any, rest: Any) -> _Array:
    """`start exp(Q t) read()`, with a column for each time. `key` tells one `read` from another."""
    curve = chain.kept.get(key) or chain.kept.setdefault(key, _Curve(chain, chain.start, read()))
    t = np.atleast_1d(t)
    values: _Array = curve(t, rest)
    if not t.max(initial=0) < chain.step * chain.most_steps:
        beyond = np.flatnonzero(np.isnan(values[0]))
        for part in np.array_split(beyond, 1 + beyond.size * len(chain.start) // 2**21):
            late, rests = _chosen([t, rest], part)
            times = _exact_times([late], [rests])[:, 0]
            values[:, part] = curve.read @ chain.advance(chain.first_rows(len(part)), *times.T).T
    return values


def _law(chain: _Chain | _Stack, t: Any, rest: Any) -> tuple[_Array, ...]:
    """The cdf, survival function and density of the time of entry into the first set."""
    if isinstance(chain, _Stack):
        parts = chain.split(chain.advance(chain.start, t), 0)
        return tuple(_unless_lost(x.sum(axis=1)) for x in parts)

    def read() -> _Array:
        return np.transpose([chain.status(0, kind).sum(axis=1) for kind in (_IN, _OUT, _ENTERS)])

    return tuple(_read_at(chain, "law", read, t, rest))


def _chain_hazard(chain: _Chain, t: Any) -> _Array:
    t = np.atleast_1d(t)
    _, sf, pdf = _law(chain, t, 0.0)
    hazard, lost = pdf / sf, sf < _UNDERFLOW
    if lost.any():
        times = _exact_times([t[lost]], [0.0])
        (above, high), (below, low) = (chain.weigh_widely([(0, k)], times) for k in (_ENTERS, _OUT))
        hazard[lost] = np.ldexp(above, np.clip(high - low, -2000, 2000).astype(np.int32)) / below
    return np.asarray(hazard)


def _curves_in_order(chain: _Chain, first: _Status, second: _Status) -> tuple[_Curve, _Curve]:
    """Two curves: each state's weight just after `first`, and the weight of `second` from there."""
    curves: tuple[_Curve, _Curve] | None = chain.kept.get((first, second))
    if curves is None:
        known = [x for pair in list(chain.kept.values()) if isinstance(pair, tuple) for x in pair]
        if sum(x.size for x in known if isinstance(x, _Curve)) > _MOST_DOUBLES:
            chain.kept = {}
        status, end = chain.status(*first), chain.status(*second).sum(axis=1)
        chosen = chain.diagonal(np.ones(len(end)))[:, np.flatnonzero(status.sum(axis=0))]
        before = chain.kept.setdefault(first, _Curve(chain, chain.start, status @ chosen))
        curves = chain.kept[first, second] = before, _Curve(chain, end, chosen, backward=True)
    return curves


def _weigh_pair(chain: _Chain, statuses: Sequence[_Status], *instants: _Array) -> _Array:
    """The weight of two statuses from the chain's curves, or NaN beyond their reach.

    It is a bilinear form in one curve up to the earlier time, and another over the gap.
    """
    s, t, s_rest, t_rest = instants
    lead, lost = _exact_sum(t, -s)
    lead, lost = _exact_sum(lead, lost + (t_rest - s_rest))
    weight, in_order = np.empty(len(s)), lead >= 0
    for sign, chosen, earlier in ((1, in_order, (s, s_rest)), (-1, ~in_order, (t, t_rest))):
        if (places := np.flatnonzero(chosen)).size:
            before, after = _curves_in_order(chain, *statuses[::sign])
            for k in range(0, places.size, before.points_at_once):
                part = places[k : k + before.points_at_once]
                sides = before(*_chosen(earlier, part)), after(sign * lead[part], sign * lost[part])
                weight[part] = np.einsum("ij,ij->j", *sides)
    return weight


def _weigh(
    chain: _Chain | _Stack, statuses: Sequence[_Status], *instants: Any
) -> tuple[_Array, _Array]:
    """The statuses' weight as `factor * exp(exponent)`. `instants` are times, then corrections."""
    count, given = len(statuses), np.broadcast_arrays(*map(np.atleast_1d, instants))
    exponent = np.zeros(len(given[0]))
    if isinstance(chain, _Stack):
        return _unless_lost(chain.weigh(statuses, np.transpose(given[:count]))[0]), exponent
    factor = _weigh_pair(chain, statuses, *given) if count == 2 else exponent + np.nan

    def times(chosen: _Array) -> _Array:
        return _exact_times(_chosen(given[:count], chosen), _chosen(given[count:], chosen))

    if (left := np.isnan(factor)).any():
        factor[left] = chain.weigh(statuses, times(left))
    if (lost := factor < _UNDERFLOW).any():
        factor[lost], power = chain.weigh_widely(statuses, times(lost))
        exponent[lost] = power * np.log(2)
    return factor, exponent
