"""Present values of payments that depend on a chain's state, or on the number of defaults."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple, Protocol

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .copula import Reference
from .cubature import integrals
from .formula import Parameters
from .interest import ZeroRates
from .laws import LawReference
from .semigroup import Semigroup, total, vector

Amounts = Sequence[Any]
# A function from times to the probabilities of 0, 1, ... defaults, a row for each count.
CountLaw = Callable[[Array], Array]
_MOST_MILLISECONDS = 60
_MOST_LOSSES = 1100


class Values(NamedTuple):
    """The present values of an amount that depends on the state, over consecutive periods."""

    # The amount paid at the end of each period.
    at_ends: Sequence[Any]
    # The amount paid continuously, as a rate.
    running: Any
    # Each increase of the amount, when it happens.
    changes: Any
    # Each increase, times the time since the period began.
    accrued: Any


class Market(Protocol):
    # The number of defaults in each state.
    counts: Sequence[int]

    def values(self, amounts: Amounts, rate: ZeroRates, dates: Sequence[Any]) -> Values: ...


Generator = Mapping[int, Mapping[int, Any]]


class OnChain:
    """Present values on a chain, whose added states let one matrix exponential integrate them.

    Each of `periods` is a date, and the generator that holds from then on.
    """

    def __init__(
        self,
        periods: Sequence[tuple[Any, Generator]],
        start: Mapping[int, Any],
        counts: Sequence[int],
    ) -> None:
        self._periods, self._start, self.counts = periods, vector(start), counts

    def values(self, amounts: Amounts, rate: ZeroRates, dates: Sequence[Any]) -> Values:
        return self.flows(amounts, lambda i, j: amounts[j] - amounts[i], rate, dates)

    def flows(
        self,
        amounts: Amounts,
        on_jump: Callable[[int, int], Any],
        rate: ZeroRates,
        dates: Sequence[Any],
    ) -> Values:
        """As `values`, with any amount on each jump in place of the change."""
        states = range(len(self._periods[0][1]))
        running, changes, twice = range(len(states), len(states) + 3)

        def extended(time: Any) -> Semigroup:
            generator = [own for date, own in self._periods if date <= time][-1]
            rows: dict[int, dict[int, Any]] = {running: {}, changes: {twice: 1}, twice: {}}
            forward = rate.forward(time)
            for i, row in generator.items():
                drift = mp.fsum(q * on_jump(i, j) for j, q in row.items() if j != i)
                rows[i] = {**row, i: row.get(i, 0) - forward, running: amounts[i], changes: drift}
            return Semigroup(rows)

        changes_at = sorted({*(date for date, _ in self._periods), *rate.knots})
        semigroups, spans = list(map(extended, changes_at)), list(pairwise([*changes_at, mp.inf]))
        now, found = self._start, []
        for start, end in pairwise(dates):
            now = {i: now[i] for i in states if i in now}
            for semigroup, (first, last) in zip(semigroups, spans, strict=True):
                if (length := min(end, last) - max(start, first)) > 0:
                    now = semigroup.advance(now, length)
            final = mp.fsum(amounts[i] * total(now, [i]) for i in states)
            sums = [total(now, [k]) for k in (running, changes, twice)]
            found.append((final, sums[0], sums[1], (end - start) * sums[1] - sums[2]))
        at_ends, *parts = zip(*found, strict=True)
        return Values(at_ends, *map(mp.fsum, parts))


class OnCounts:
    """Present values by quadrature in doubles, from a law of `counts` with kinks at `knots`."""

    def __init__(self, law: CountLaw, counts: Sequence[int], knots: Sequence[float]) -> None:
        self._law, self.counts, self._knots = law, counts, knots
        self._known: dict[bytes, Array] = {}

    def _mean(self, amounts: Array, times: Array) -> Array:
        if (key := times.tobytes()) not in self._known:
            self._known[key] = self._law(times)
        return np.asarray(amounts @ self._known[key])

    def values(self, amounts: Amounts, rate: ZeroRates, dates: Sequence[Any]) -> Values:
        own, ends = np.array(amounts, dtype=float), np.array(dates, dtype=float)
        kinks = (*self._knots, *map(float, rate.knots))
        cuts = np.unique([*ends, *(t for t in kinks if t < ends[-1])])
        starts = ends[np.searchsorted(ends, cuts[:-1], side="right") - 1]
        exponents = np.array([float(rate.exponent(t)) for t in cuts])
        forwards = np.array([float(rate.forward(t)) for t in (cuts[:-1] + cuts[1:]) / 2])
        at_ends = self._mean(own, ends) * np.exp(-np.interp(ends, cuts, exponents))

        def integrand(piece: Array, t: Array) -> Array:
            value = self._mean(own, t) * np.exp(-np.interp(t, cuts, exponents))
            return np.array([value, (t - starts[piece]) * value])

        tolerance = 1e-11 * max(abs(at_ends).max(), 1e-20)
        plain, moment = integrals(integrand, np.c_[cuts[:-1], cuts[1:]], tolerance)
        accrued = np.diff(ends) @ at_ends[1:] - plain.sum() + forwards @ moment
        changes = at_ends[-1] - at_ends[0] + forwards @ plain
        return Values(list(at_ends[1:]), plain.sum(), changes, accrued)


def law_market(law: LawReference, knots: Sequence[float], parameters: Parameters) -> OnCounts:
    def counts(times: Array) -> Array:
        defaulted = law.in_doubles(times, parameters)
        return np.array([1 - defaulted, defaulted])

    return OnCounts(counts, (0, 1), knots)


def of_independent(sizes: Sequence[int], chances: Iterable[Array], weight: Array) -> Array:
    """The law of the loss of independent names, times `weight`: a row for each sum, rising."""
    law = {0: weight}
    for size, chance in zip(sizes, chances, strict=True):
        law, earlier = {loss: x * (1 - chance) for loss, x in law.items()}, law
        for loss, x in earlier.items():
            law[loss + size] = law.get(loss + size, 0) + x * chance
    return np.array([law[loss] for loss in sorted(law)])


def sums_of(sizes: Sequence[int]) -> list[int]:
    found = {0}
    for size in sizes:
        if len(found := found | {loss + size for loss in found}) > _MOST_LOSSES:
            raise UnresolvedError("the portfolio can lose too many different amounts")
    return sorted(found)


def factor_loss_law(loadings: Array, levels: Array, sizes: Sequence[int]) -> Array:
    """The law of the loss, a row for each amount, for names independent given a normal factor."""
    from scipy import special

    thresholds, times = special.ndtri(levels), np.arange(levels.shape[1])

    def integrand(columns: Array, z: Array) -> Array:
        names = zip(thresholds, loadings, strict=True)
        chances = (special.ndtr((x[columns] - a * z) / np.sqrt(1 - a * a)) for x, a in names)
        return of_independent(sizes, chances, np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    def some(columns: Array) -> Array:
        edges = np.tile(np.linspace(-9, 9, 7), (len(columns), 1))
        return integrals(lambda own, z: integrand(columns[own], z), edges, 1e-11)

    return np.hstack([some(x) for x in np.array_split(times, len(times) // 8 + 1)])


def copula_loss_law(
    copula: Reference, levels: Array, sizes: Sequence[int], parameters: Parameters
) -> Array:
    """The law of the loss, a row for each amount, from differences of the copula's cdf."""
    size = len(levels)
    if copula.is_estimated or 2**size * copula.cost > _MOST_MILLISECONDS:
        raise UnresolvedError(
            "the reference for this copula is too slow or too coarse to integrate"
        )
    losses = sums_of(sizes)
    places = [losses.index(sum(own)) for own in product(*((x, 0) for x in sizes))]

    def at(own: Array) -> Array:
        corners = product(*((u, 1.0) for u in own.tolist()))
        masses = np.reshape(
            [copula.estimate(corner, parameters)[0] for corner in corners], (2,) * size
        )
        for axis in range(size):
            masses = np.diff(masses, axis=axis, prepend=0)
        return np.bincount(places, masses.ravel())

    return np.transpose([at(own) for own in levels.T])
