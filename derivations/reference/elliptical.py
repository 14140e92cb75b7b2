"""The Gaussian and Student copulas in mpmath."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import Ball
from .copula import Given, Levels, Reference
from .families import remembered
from .formula import Parameters, number
from .integrals import integral
from .roots import crossing

_DRAWS = 400_000
_STANDARD_ERRORS = 6
# With more variables than this, the simulation takes fewer draws.
_FEW = 12


def symmetric_cdf(x: Any, nu: Any) -> Any:
    """The cdf of the standard normal law if nu is None, and otherwise of Student's."""
    if nu is None:
        tail = mp.ncdf(-abs(x))
    elif x * x < min(nu, 9):
        tail = (1 - mp.betainc(0.5, nu / 2, 0, x * x / (nu + x * x), regularized=True)) / 2
    else:
        tail = mp.betainc(nu / 2, 0.5, 0, nu / (nu + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


@lru_cache(maxsize=256)
def _peak(bits: int, nu: Any, count: int) -> Any:
    half = mp.mpf(count) / 2
    return (2 * mp.pi) ** -half if nu is None else mp.rf(nu / 2, half) / (mp.pi * nu) ** half


def _radial_sf(square: Any, nu: Any) -> Any:
    return mp.exp(-square / 2 if nu is None else -nu / 2 * mp.log(1 + square / nu))


def radial_density(square: Any, nu: Any, count: int) -> Any:
    """The joint density of `count` uncorrelated coordinates, at this squared radius."""
    rest = 1 if nu is None else mp.sqrt(1 + square / nu) ** count
    return _peak(mp.prec, nu, count) * _radial_sf(square, nu) / rest


@lru_cache(maxsize=4096)
def _quantile_to(bits: int, u: Any, nu: Any) -> Any:
    from scipy import special

    tail = min(u, 1 - u)
    if 2 * tail == 1:
        return mp.zero

    def excess(z: Any) -> tuple[Any, Any]:
        x = mp.exp(z)
        beyond = symmetric_cdf(-x, nu)
        return mp.log(tail / beyond), x * radial_density(x * x, nu, 1) / beyond

    rough = -special.ndtri(float(tail)) if nu is None else -special.stdtrit(float(nu), float(tail))
    start = np.log(rough) if 0 < rough < np.inf else 0
    size = mp.exp(crossing(excess, start, bits - 16))
    return size if 2 * u > 1 else -size


def _quantile(u: Any, nu: Any) -> Any:
    return _quantile_to(mp.prec, u, nu)


def normal_quantile(u: Any) -> Any:
    return _quantile(u, None)


def _pair_cdf(u: Any, v: Any, rho: Any, nu: Any) -> Any:
    """The pair's cdf: the lower Frechet bound, plus the integral of its slope in `acos(-r)`.

    That slope is the chance that the squared radius exceeds the point's, over 2 pi. The variable
    of integration is the tangent of half the angle.
    """
    with mp.workprec(128):
        x, y, top = _quantile(u, nu), _quantile(v, nu), mp.sqrt((1 + rho) / (1 - rho))
        # This is `_radial_sf` again, with what is constant taken out of the many calls.
        scale, power = (mp.mpf(-8), None) if nu is None else (4 * nu, -nu / 2)
        along, across, one = (x + y) ** 2 / scale, (x - y) ** 2 / scale, mp.one

    def slope(t: Any) -> Any:
        square = t * t
        secant = square + one
        radius = secant * (along / square + across)
        return (mp.exp(radius) if power is None else (radius + one) ** power) / secant

    peak = mp.sqrt(abs((x + y) / (x - y))) if x != y else top
    edges = [mp.zero, min(peak, top), top]
    return max(u + v - 1, 0) + integral(slope, edges) / mp.pi


def _solved(factor: Sequence[Sequence[Any]], xs: Sequence[Any]) -> list[Any]:
    """The z that solves `factor z = xs` by forward substitution, in as many rows as xs has."""
    zs: list[Any] = []
    for x, row in zip(xs, factor, strict=False):
        zs.append((x - mp.fdot(row[:-1], zs)) / row[-1])
    return zs


class FromCorrelations(Reference):
    """Student's copula with these correlations, or the Gaussian one if `degrees` is None."""

    def __init__(self, correlations: sp.Matrix, degrees: sp.Expr | None) -> None:
        self._correlations, self._degrees = correlations, degrees
        self.dimension, self.is_estimated = correlations.rows, correlations.rows > 2
        self.cost = (6 if degrees is None else 10) * max(self.dimension / _FEW, 1) ** 2
        self._numbers, self._draws = remembered(self._read), remembered(self._simulate)

    def _read(self, parameters: Parameters) -> tuple[Any, Any, Any]:
        """The correlations, the rows of their Cholesky factor, and nu."""
        rows = self._correlations.tolist()
        values = {x: number(x, parameters).value for x in set().union(*rows)}
        matrix, factor = mp.matrix([[values[x] for x in row] for row in rows]), list[Any]()
        for k, row in enumerate(rows):
            own = _solved(factor, [values[x] for x in row[:k]])
            factor.append([*own, mp.sqrt(1 - mp.fdot(own, own))])
        nu = None if self._degrees is None else number(self._degrees, parameters).value
        return matrix, factor, nu

    def reflected(self, flips: Sequence[bool]) -> Reference:
        signs = sp.diag(*(-1 if flip else 1 for flip in flips))
        return FromCorrelations(signs * self._correlations * signs, self._degrees)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        matrix, factor, nu = self._numbers(parameters)
        kept = [k for k, u in enumerate(levels) if u != 1]
        if given and [*given] == kept[: len(given)] == [*range(len(given))]:
            # The density of the first few, times the conditional cdf of any that follows.
            count, xs = len(given), [_quantile(levels[k], nu) for k in kept]
            if kept[count:] not in ([], [count]):
                raise UnresolvedError("the definition is a multiple integral")
            zs = _solved(factor, xs)
            square = mp.fsum(zs[:count], squared=True)
            value = radial_density(square, nu, count) / mp.fprod(factor[k][k] for k in given)
            value /= mp.fprod(radial_density(x * x, nu, 1) for x in xs[:count])
            for z in zs[count:]:
                scale = 1 if nu is None else mp.sqrt((nu + square) / (nu + count))
                value *= symmetric_cdf(z / scale, None if nu is None else nu + count)
        elif len(kept) > 2:
            raise UnresolvedError("the definition is a multiple integral")
        elif given:
            x, y = (_quantile(levels[k], nu) for k in (given[0], 1 - given[0]))
            variance = (1 - matrix[0, 1] ** 2) * (1 if nu is None else (nu + x * x) / (nu + 1))
            value = symmetric_cdf(
                (y - matrix[0, 1] * x) / mp.sqrt(variance), None if nu is None else nu + 1
            )
        else:
            value = _pair_cdf(levels[kept[0]], levels[kept[1]], matrix[tuple(kept)], nu)
        return Ball.of(value, mp.prec - 32)

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """The limit in closed form, as the given coordinate goes to infinity."""
        matrix, _, nu = self._numbers(parameters)
        rho, other = matrix[0, 1], levels[1 - given[0]]
        if nu is None and not rho:
            return Ball.of(other if len(given) == 1 else 1)
        if len(given) > 1:
            return Ball.of(0)
        shift = -rho if levels[given[0]] else rho
        if nu is None:
            return Ball.of(int(shift > 0))
        return Ball.of(
            symmetric_cdf(shift * mp.sqrt((nu + 1) / (1 - rho**2)), nu + 1), mp.prec - 32
        )

    def measure(self, name: str, pair: tuple[int, int], parameters: Parameters) -> Any:
        """Kendall's tau, from an orthant: the difference of two draws has the same correlation."""
        if name != "kendall_tau":
            return None
        matrix, _, nu = self._numbers(parameters)
        return 4 * _pair_cdf(mp.mpf(0.5), mp.mpf(0.5), matrix[pair], nu) - 1

    def _simulate(self, parameters: Parameters) -> Any:
        _, rows, nu = self._numbers(parameters)
        rng, factor = np.random.default_rng(0), np.zeros((self.dimension,) * 2)
        factor[np.tril_indices(self.dimension)] = [x for row in rows for x in row]
        count = _DRAWS // (8 if parameters or self.dimension > _FEW else 1)
        draws = factor @ rng.standard_normal((self.dimension, count))
        return draws if nu is None else draws / np.sqrt(rng.chisquare(float(nu), count) / float(nu))

    def estimate(self, levels: Sequence[float], parameters: Parameters) -> tuple[float, float]:
        if sum(u < 1 for u in levels) <= 2 or 0 in levels:
            return super().estimate(levels, parameters)
        nu, draws = self._numbers(parameters)[2], self._draws(parameters)
        limits = [float(_quantile(mp.mpf(u), nu)) if u < 1 else np.inf for u in levels]
        share, count = (np.array(limits)[:, None] >= draws).all(axis=0).mean(), draws.shape[1]
        return share, _STANDARD_ERRORS * np.sqrt((share * (1 - share) + 6 / count) / count)
