"""Present values of payments that depend on a chain's state, or on the number of defaults."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol

import numpy as np

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError
from markopula.codegen.verification.audit import Array
from markopula.derivations.reference.copula import Reference
from markopula.derivations.reference.cubature import integrals
from markopula.derivations.reference.semigroup import Semigroup, total, vector

Amounts = Sequence[Any]
# From times to the probabilities of 0, 1, ... defaults, a row for each count.
CountLaw = Callable[[Array], Array]
_MOST_MILLISECONDS = 60


class Values(NamedTuple):
    """Of an amount for each state, over consecutive periods."""

    # The amount itself, at the end of each period.
    at_ends: Sequence[Any]
    # The amount as a rate.
    running: Any
    # Each increase of the amount, when it happens.
    changes: Any
    # Each increase, times the time since the period began.
    accrued: Any


class Market(Protocol):
    # The number of defaults in each state.
    counts: Sequence[int]

    def values(self, amounts: Amounts, rate: Any, dates: Sequence[Any]) -> Values: ...


class OnChain:
    """More states collect the integrals, so that one matrix exponential gives them all."""

    def __init__(
        self,
        generator: Mapping[int, Mapping[int, Any]],
        start: Mapping[int, Any],
        counts: Sequence[int],
    ) -> None:
        self.generator, self._start, self.counts = generator, vector(start), counts

    def values(self, amounts: Amounts, rate: Any, dates: Sequence[Any]) -> Values:
        states, size = self.generator.keys(), len(self.generator)
        running, changes, twice = range(size, size + 3)
        rows: dict[int, dict[int, Any]] = {running: {}, changes: {twice: 1}, twice: {}}
        for i, row in self.generator.items():
            drift = mp.fsum(q * (amounts[j] - amounts[i]) for j, q in row.items())
            rows[i] = {**row, i: row.get(i, 0) - rate, running: amounts[i], changes: drift}
        semigroup, now, found = Semigroup(rows), self._start, []
        for start, end in pairwise(dates):
            now = semigroup.advance({i: now[i] for i in states if i in now}, end - start)
            final = mp.fsum(amounts[i] * total(now, [i]) for i in states)
            sums = [total(now, [k]) for k in (running, changes, twice)]
            found.append((final, sums[0], sums[1], (end - start) * sums[1] - sums[2]))
        at_ends, *parts = zip(*found, strict=True)
        return Values(at_ends, *map(mp.fsum, parts))


class OnCounts:
    """In doubles. `knots` are the times at which the law has a kink."""

    def __init__(self, law: CountLaw, names: int, knots: Sequence[float]) -> None:
        self._law, self._knots = law, knots
        self.counts: Sequence[int] = range(names + 1)
        self._known: dict[bytes, Array] = {}

    def _mean(self, amounts: Array, times: Array) -> Array:
        if (key := times.tobytes()) not in self._known:
            self._known[key] = self._law(times)
        return np.asarray(amounts @ self._known[key])

    def values(self, amounts: Amounts, rate: Any, dates: Sequence[Any]) -> Values:
        own, ends, r = np.array(amounts, dtype=float), np.array(dates, dtype=float), float(rate)
        cuts = np.unique([*ends, *(t for t in self._knots if t < ends[-1])])
        starts = ends[np.searchsorted(ends, cuts[:-1], side="right") - 1]
        at_ends = self._mean(own, ends) * np.exp(-r * ends)

        def integrand(piece: Array, t: Array) -> Array:
            value = self._mean(own, t) * np.exp(-r * t)
            return np.array([value, (t - starts[piece]) * value])

        tolerance = 1e-11 * max(abs(at_ends).max(), 1e-20)
        plain, moment = integrals(integrand, np.c_[cuts[:-1], cuts[1:]], tolerance).sum(axis=1)
        accrued = np.diff(ends) @ at_ends[1:] - plain + r * moment
        return Values(list(at_ends[1:]), plain, at_ends[-1] - at_ends[0] + r * plain, accrued)


def factor_law(cdfs: Sequence[Callable[[Array], Array]], correlation: float) -> CountLaw:
    """Given a normal factor the names are independent, so their generating functions multiply."""
    from scipy import special

    def law(times: Array) -> Array:
        known = {cdf: special.ndtri(cdf(times)) for cdf in set(cdfs)}

        def integrand(rows: Array, z: Array) -> Array:
            found = np.zeros((len(cdfs) + 1, len(z)))
            found[0] = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
            for k, cdf in enumerate(cdfs, 1):
                x = (known[cdf][rows] - np.sqrt(correlation) * z) / np.sqrt(1 - correlation)
                found[1 : k + 1], found[0] = (
                    found[1 : k + 1] * special.ndtr(-x) + found[:k] * special.ndtr(x),
                    found[0] * special.ndtr(-x),
                )
            return found

        def some(rows: Array) -> Array:
            edges = np.tile(np.linspace(-9, 9, 7), (len(rows), 1))
            return integrals(lambda own, z: integrand(rows[own], z), edges, 1e-11)

        return np.hstack(
            [some(x) for x in np.array_split(np.arange(len(times)), len(times) // 8 + 1)]
        )

    return law


def copula_law(copula: Reference, cdfs: Sequence[Callable[[Array], Array]]) -> CountLaw:
    """The probability of each set of survivors, by differences of the cdf."""
    size = len(cdfs)
    if copula.is_estimated or 2**size * copula.cost > _MOST_MILLISECONDS:
        raise UnresolvedError(
            "the reference for this copula is too slow or too coarse to integrate"
        )

    def at(levels: Array) -> Array:
        corners = product(*((u, 1.0) for u in levels.tolist()))
        masses = np.reshape([copula.estimate(corner, {})[0] for corner in corners], (2,) * size)
        for axis in range(size):
            masses = np.diff(masses, axis=axis, prepend=0)
        return np.bincount((size - np.indices(masses.shape).sum(axis=0)).ravel(), masses.ravel())

    return lambda times: np.transpose([at(x) for x in np.transpose([f(times) for f in cdfs])])
