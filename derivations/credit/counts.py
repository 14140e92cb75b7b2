"""The law of the number of defaults on a grid of times, in double precision, for any model."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from markopula.codegen.errors import ModelError
from markopula.codegen.runtime.flow import _Flow
from markopula.derivations.chain import Chain
from markopula.derivations.copulas.base import Copula
from markopula.derivations.credit.margins import (
    Array,
    default_probabilities,
    positive_numbers,
    read_margin,
)
from markopula.derivations.families.gaussian import Gaussian
from markopula.derivations.rates import Rate


class CountModel:
    """Names with given margins. A subclass says how they depend on each other."""

    def __init__(self, margins: Sequence[Any]) -> None:
        if isinstance(margins, str) or not np.iterable(margins) or not len(margins):
            raise ModelError("give a list with a hazard or a margin for each name")
        self.margins = list(map(read_margin, margins))
        self.size = len(self.margins)

    @property
    def knots(self) -> list[float]:
        """The times at which a hazard jumps."""
        return sorted({float(t) for margin in self.margins for t in getattr(margin, "times", ())})

    def _probabilities(self, times: Array) -> Array:
        return np.stack([default_probabilities(margin)(times) for margin in self.margins])

    def count_law(self, times: Array) -> Array:
        """A row for each time, with the probabilities of 0, 1, ... defaults."""
        raise NotImplementedError


class GaussianFactor(CountModel):
    """The one-factor Gaussian model (Jeanblanc 2012), with this correlation between any two names.

    Each of `hazards` is a constant rate, a `HazardCurve`, or another margin.
    """

    def __init__(self, hazards: Sequence[Any], correlation: Rate) -> None:
        super().__init__(hazards)
        (self.correlation,) = positive_numbers([correlation], "correlations", zero=True)
        if self.correlation > 0.9999:
            raise ModelError("the correlation must lie from 0 to 0.9999")

    def count_law(self, times: Array) -> Array:
        rho, count = self.correlation, np.arange(self.size + 1)
        # The trapezoidal rule converges fast once its step resolves the law given the factor.
        step = min(0.4, 0.8 * np.sqrt((1 - rho) / (rho * self.size))) if rho else 20.0
        factor = step * np.arange(-(8.5 // step), 8.5 // step + 1)
        weights = np.exp(-(factor**2) / 2) / np.exp(-(factor**2) / 2).sum()
        thresholds, rows = special.ndtri(self._probabilities(times)).clip(-40, 40), []
        ways = np.array([float(comb(self.size, k)) for k in count]) if self.size < 1000 else None
        for own in thresholds.T:
            if ways is not None and (own == own[0]).all():
                z = (own[0] - np.sqrt(rho) * factor[:, None]) / np.sqrt(1 - rho)
                logs = (
                    np.log(ways) + count * special.log_ndtr(z) + count[::-1] * special.log_ndtr(-z)
                )
                rows.append(weights @ np.exp(logs))
                continue
            law = np.outer(count == 0, weights)
            for k, z in enumerate((own[:, None] - np.sqrt(rho) * factor) / np.sqrt(1 - rho), 1):
                moved = law[:k] * special.ndtr(z)
                law[:k] *= special.ndtr(-z)
                law[1 : k + 1] += moved
            rows.append(law.sum(axis=1))
        return np.array(rows)


class CopulaModel(CountModel):
    """Default times with these margins, whose cdfs the copula joins (Roncalli 2001)."""

    def __init__(self, copula: Copula, margins: Sequence[Any]) -> None:
        super().__init__(margins)
        if not isinstance(copula, Copula) or copula.dimension != self.size or copula._free:
            raise ModelError(
                "give a copula with no free parameter, and a margin for each of its variables"
            )
        self.copula = copula

    @property
    def factor_correlation(self) -> sp.Expr | None:
        """The correlation of the `GaussianFactor` that is the same model, if there is one."""
        copula = self.copula
        is_factor = isinstance(copula, Gaussian) and copula._matrix is None
        return copula._rho if is_factor and 0 <= copula._rho <= 0.9999 else None  # type: ignore[attr-defined]

    def count_law(self, times: Array) -> Array:
        """By inclusion and exclusion over the groups that have all defaulted."""
        copula, size = self.copula, self.size
        if self.factor_correlation is not None:
            return GaussianFactor(self.margins, self.factor_correlation).count_law(times)
        levels, cdf = self._probabilities(times), lru_cache(lambda part: part.compile("numpy").cdf)
        sums = [np.ones_like(times), levels.sum(axis=0)]
        for k in range(2, size + 1):
            sums.append(
                sum(
                    cdf(copula._margin(group))(*levels[list(group)])
                    for group in combinations(range(size), k)
                )
            )
        signs = [[(-1) ** (k + m) * comb(k, m) for m in range(size + 1)] for k in range(size + 1)]
        return np.asarray(np.maximum(np.transpose(sums) @ signs, 0))


class ChainCounts(CountModel):
    def __init__(self, chain: Chain) -> None:
        self.margins, self.size, self._chain = [], len(chain.firms), chain

    def count_law(self, times: Array) -> Array:
        process = self._chain._process
        rates = np.zeros((len(process.jumps),) * 2)
        for i, row in enumerate(process.jumps):
            rates[i, list(row)] = list(map(float, row.values()))
        start = np.array([float(process.start.get(i, sp.S.Zero)) for i in process.states])
        flow = _Flow(rates, start, np.empty(0), process.depth)
        rows = flow.advance(flow.first_rows(len(times)), times)
        return np.asarray(rows @ np.eye(self.size + 1)[self._chain._default_counts()])


@lru_cache(maxsize=16)
def count_law(model: CountModel | Chain, times: tuple[float, ...]) -> Array:
    """Remembered, because the tranches of one portfolio all need the same law."""
    return (ChainCounts(model) if isinstance(model, Chain) else model).count_law(np.array(times))
