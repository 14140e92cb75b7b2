"""Joint laws of default times: from a chain's generator, or from margins and what joins them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .chain import Definition, Event, Status
from .copula import Reference
from .elliptical import normal_quantile
from .formula import Parameters, number
from .integrals import integral
from .laws import LawReference
from .semigroup import ones, total
from .valuation import OnCounts, copula_loss_law, factor_loss_law, sums_of

_MOST_APART = 6


class ModelReference(ABC):
    size: int
    # Roughly the milliseconds for one point.
    cost: float
    # Whether `counts` is in doubles, and right only in absolute terms.
    counts_in_floats = False

    @abstractmethod
    def unit(self, parameters: Parameters) -> float:
        """A time at which the law has begun to move."""

    @abstractmethod
    def joint(self, status: int, times: Sequence[Any], parameters: Parameters) -> Any:
        """The probability, or density, that each firm has this status at its time."""

    @abstractmethod
    def counts(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        """The probabilities of 0, 1, ... defaults."""

    def market(self, knots: Sequence[float], parameters: Parameters) -> OnCounts:
        """The market that prices in floats on the law of the count."""

        def law(times: Array) -> Array:
            return np.array(
                [self.counts(mp.mpf(t), parameters) for t in times.tolist()], dtype=float
            ).T

        return OnCounts(law, range(self.size + 1), knots)

    def loss_market(
        self, knots: Sequence[float], sizes: Sequence[int], parameters: Parameters
    ) -> OnCounts:
        """The `market` of the loss, in which each name's default counts `sizes[name]` times."""
        raise UnresolvedError("the model has no reference for losses by name")

    def transition(self, state: int, t: Any, parameters: Parameters) -> Sequence[Any]:
        """A row of the transition matrix."""
        raise UnresolvedError("the model has no states")


@dataclass
class OfChain(ModelReference):
    """A chain whose state i has `defaults[i]` defaults. `firms()` tells its firms apart."""

    whole: Definition
    defaults: Sequence[int]
    size: int
    firms: Callable[[], Definition]

    def __post_init__(self) -> None:
        self.cost = self.whole.cost * 6 * min(self.size or 1, 8)

    def unit(self, parameters: Parameters) -> float:
        return self.whole.at(parameters).unit

    def joint(self, status: int, times: Sequence[Any], parameters: Parameters) -> Any:
        events: list[Event] = [(t, firm, Status(status)) for firm, t in enumerate(times)]
        return self.firms().at(parameters).weight(*events)

    def counts(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        groups = ([i for i, k in enumerate(self.defaults) if k == n] for n in range(self.size + 1))
        return [self.whole.at(parameters).within(t, states) for states in groups]

    def loss_market(
        self, knots: Sequence[float], sizes: Sequence[int], parameters: Parameters
    ) -> OnCounts:
        if self.size > _MOST_APART:
            return super().loss_market(knots, sizes, parameters)
        own = self.firms()
        firms = list(zip(sizes, own.defaulted, strict=True))
        losses = [sum(x for x, dead in firms if i in dead) for i in range(len(own.jumps))]

        def law(times: Array) -> Array:
            at = own.at(parameters).within
            return np.array(
                [[at(mp.mpf(t), [i]) for t in times] for i in range(len(losses))], float
            )

        return OnCounts(law, losses, knots)

    def transition(self, state: int, t: Any, parameters: Parameters) -> Sequence[Any]:
        row = self.whole.at(parameters).advance(ones([state]), mp.zero, t)
        return [total(row, [j]) for j in range(len(self.defaults))]


class OfMargins(ModelReference):
    """A model that joins given margins, and whose law of the count is in doubles."""

    counts_in_floats = True

    def __init__(self, margins: Sequence[LawReference]) -> None:
        self._margins, self.size = margins, len(margins)

    @abstractmethod
    def loss_law(self, levels: Array, sizes: Sequence[int], parameters: Parameters) -> Array:
        """The law of the loss, a row for each amount, from each name's default probabilities."""

    def unit(self, parameters: Parameters) -> float:
        return min(margin.unit(parameters) for margin in dict.fromkeys(self._margins))

    def counts(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        known = {x: float(x.cdf(t, parameters)) for x in dict.fromkeys(self._margins)}
        levels = np.array([[known[x]] for x in self._margins])
        return list(self.loss_law(levels, [1] * self.size, parameters)[:, 0])

    def market(self, knots: Sequence[float], parameters: Parameters) -> OnCounts:
        return self.loss_market(knots, [1] * self.size, parameters)

    def loss_market(
        self, knots: Sequence[float], sizes: Sequence[int], parameters: Parameters
    ) -> OnCounts:
        def law(times: Array) -> Array:
            known = {x: x.in_doubles(times, parameters) for x in dict.fromkeys(self._margins)}
            return self.loss_law(np.array([known[x] for x in self._margins]), sizes, parameters)

        return OnCounts(law, sums_of(sizes), knots)

    def _laws(self, times: Sequence[Any], parameters: Parameters) -> list[Sequence[Any]]:
        laws = [x.values(t, parameters) for x, t in zip(self._margins, times, strict=True)]
        if not all(min(cdf, sf) > 1e-100 for cdf, sf, _ in laws):
            raise UnresolvedError("a margin lies below 1e-100, where the contract of copulas ends")
        return laws


def as_level(law: Sequence[Any]) -> Any:
    """The cdf from a law's `values`, keeping the digits of the survival function near 1."""
    return law[0] if law[0] < 0.5 else mp.fsub(1, law[1], exact=True)


class OfCopula(OfMargins):
    def __init__(self, copula: Reference, margins: Sequence[LawReference]) -> None:
        super().__init__(margins)
        self._copula, self.cost = copula, 4 * copula.cost + sum(x.cost for x in margins)

    def joint(self, status: int, times: Sequence[Any], parameters: Parameters) -> Any:
        laws = self._laws(times, parameters)
        if status == Status.DEFAULTING:
            return self._copula.pdf(*map(as_level, laws), **parameters) * mp.fprod(
                law[2] for law in laws
            )
        if self._copula.is_estimated:
            raise UnresolvedError("it is an estimate, which the copula's own verification checks")
        if status == Status.DEFAULTED:
            return self._copula.cdf(*map(as_level, laws), **parameters)
        survival = self._copula.reflected([True] * self.size)
        return survival.cdf(*(as_level((sf, cdf)) for cdf, sf, _ in laws), **parameters)

    def loss_law(self, levels: Array, sizes: Sequence[int], parameters: Parameters) -> Array:
        return copula_loss_law(self._copula, levels, sizes, parameters)


class OfFactor(OfMargins):
    """Default times that are independent given one normal factor."""

    def __init__(self, loadings: Sequence[sp.Expr], margins: Sequence[LawReference]) -> None:
        super().__init__(margins)
        self._loadings, self.cost = loadings, 120.0 * min(self.size, 12)

    def joint(self, status: int, times: Sequence[Any], parameters: Parameters) -> Any:
        laws, loadings = (
            self._laws(times, parameters),
            [number(x, parameters).value for x in self._loadings],
        )
        thresholds = [normal_quantile(as_level(law)) for law in laws]
        names = [(x, a, mp.sqrt(1 - a * a)) for x, a in zip(thresholds, loadings, strict=True)]
        side = -1 if status == Status.ALIVE else 1

        def given(z: Any) -> Any:
            if status == Status.DEFAULTING:
                return mp.npdf(z) * mp.fprod(mp.npdf(x, a * z, rest) for x, a, rest in names)
            return mp.npdf(z) * mp.fprod(mp.ncdf(side * (x - a * z) / rest) for x, a, rest in names)

        # The integrand is log-concave, and falls from its peak at least as fast as the factor's.
        low, high = mp.mpf(-100), mp.mpf(100)
        for _ in range(24):
            a, b = low + (high - low) / 3, high - (high - low) / 3
            low, high = (a, high) if given(a) < given(b) else (low, b)
        steps = (x / a for x, a, _ in names if abs(a) > 0.9 and abs(x / a - low) < 12)
        value = integral(given, sorted([*steps, *(low + x for x in (-12, -1, 0, 1, 12))]))
        if status == Status.DEFAULTING:
            value *= mp.fprod(law[2] / mp.npdf(x) for law, x in zip(laws, thresholds, strict=True))
        return value

    def loss_law(self, levels: Array, sizes: Sequence[int], parameters: Parameters) -> Array:
        loadings = [float(number(x, parameters).value) for x in self._loadings]
        return factor_loss_law(np.array(loadings), levels, sizes)
