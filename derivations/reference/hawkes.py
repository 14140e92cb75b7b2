"""A Hawkes count, from the equations of its generating function's coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.verification import UnresolvedError

from .formula import Parameters, number
from .semigroup import Semigroup, ones, total
from .valuation import OnCounts


class OfHawkes:
    def __init__(self, terms: Sequence[sp.Expr], size: int) -> None:
        self._terms, self._size = terms, size

    def _numbers(self, parameters: Parameters) -> list[Any]:
        return [number(x, parameters).value for x in self._terms]

    def unit(self, parameters: Parameters) -> float:
        return float(1 / sum(self._numbers(parameters)))

    def cumulants(self, t: Any, parameters: Parameters) -> tuple[Any, Any]:
        """The mean and the variance. At `z = exp(-e)`, B is `u e - v e**2 / 2` to second order."""
        start, speed, mean, sigma, jump = self._numbers(parameters)
        one, u, square, v, first, second = range(6)
        rate = jump - speed
        # Each row says what its quantity adds to the slopes of the others.
        rows = {
            one: {u: 1, v: 1},
            u: {u: rate, square: 2, v: 2 * jump, first: 1},
            square: {square: 2 * rate, v: jump**2 + sigma**2},
            v: {v: rate, second: 1},
            first: {},
            second: {},
        }
        row = Semigroup(rows).advance(ones([one]), t)
        found = [
            start * total(row, [x]) + speed * mean * total(row, [y])
            for x, y in ((u, first), (v, second))
        ]
        return found[0], found[1]

    def law(self, length: int, times: Array, parameters: Parameters) -> Array:
        """The probabilities in doubles of the counts below `length`, a row for each count."""
        from scipy.integrate import solve_ivp

        start, speed, mean, sigma, jump = map(float, self._numbers(parameters))

        def slope(_: float, both: Array) -> Array:
            b = both[:length]
            events = np.append(1, -_exponential(-jump * b)[:-1])
            return np.append(events - speed * b - sigma**2 / 2 * np.convolve(b, b)[:length], b)

        span, first = (0, times.max()), np.zeros(2 * length)
        found = solve_ivp(slope, span, first, "DOP853", dense_output=True, rtol=1e-13, atol=1e-17)
        b, area = np.split(found.sol(times), 2)
        return _exponential(-speed * mean * area - start * b)

    def market(self, knots: Sequence[float], parameters: Parameters) -> OnCounts:
        def law(times: Array) -> Array:
            found = self.law(self._size, times, parameters)
            return np.vstack([found, 1 - found.sum(axis=0)])

        return OnCounts(law, range(self._size + 1), knots)

    def loss_market(
        self, knots: Sequence[float], sizes: Sequence[int], parameters: Parameters
    ) -> OnCounts:
        raise UnresolvedError("the model has no reference for losses by name")


def _exponential(series: Array) -> Array:
    """The exponential of a power series, whose coefficients lie along the first axis."""
    found, slopes = np.exp(series), (series.T * np.arange(len(series))).T
    for n in range(1, len(series)):
        found[n] = (slopes[n:0:-1] * found[:n]).sum(axis=0) / n
    return np.asarray(found)
