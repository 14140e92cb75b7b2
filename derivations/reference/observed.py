"""Laws given an observation, by Bayes's rule and quadrature, and others that need no chain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .elliptical import normal_quantile
from .formula import Parameters, number
from .integrals import integral
from .laws import LawReference, Searched

# Multiples of a peak's width at which an integral is cut.
_CUTS = (-15, -4, 0, 4, 15, 100)


def _numbers(terms: Iterable[sp.Expr], parameters: Parameters) -> list[Any]:
    return [number(x, parameters).value for x in terms]


def _beyond(start: Any, function: Callable[[Any], Any], *peaks: tuple[Any, Any]) -> Any:
    """The integral from `start` to infinity. Each peak is a normal curve's centre and width."""
    edges = {start}
    for centre, width in peaks:
        if centre < start:
            centre, width = start, width**2 / (start - centre + width)
        edges.update(x for k in _CUTS if (x := centre + k * width) > start)
    return integral(function, sorted(edges))


@dataclass(eq=False)
class OfSignal(Searched):
    """An exponential default time given a noisy signal. Times count from that of the signal."""

    terms: Sequence[sp.Expr]
    cost = 60.0

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        hazard, drift, now, signal = _numbers(self.terms, parameters)
        bend = drift**2 * now

        def weight(left: Any) -> Any:
            u = now + left
            return mp.exp(u * (drift * signal - hazard) - bend * u * u / 2)

        centre, width = (drift * signal - hazard) / bend - now, 1 / mp.sqrt(bend)
        late = _beyond(t, weight, (centre, width))
        early = _before(t, weight, centre, width)
        return [x / (early + late) for x in (early, late, weight(t))]


def _before(end: Any, function: Callable[[Any], Any], centre: Any, width: Any) -> Any:
    peak = min(max(centre, 0), end)
    width = width**2 / (abs(centre - peak) + width)
    cuts = (peak + side * k * width for k in _CUTS for side in (1, -1))
    return integral(function, sorted({mp.zero, end, *(x for x in cuts if 0 < x < end)}))


@dataclass(eq=False)
class OfFirmValue(Searched):
    """The law of a first passage, averaged over the firm's value."""

    terms: Sequence[sp.Expr]
    cost = 300.0

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        start, drift, sigma, now, *report = _numbers(self.terms, parameters)
        centre, variance = start + drift * now, sigma**2 * now
        if not t:
            raise UnresolvedError("the definition has only a limit at time 0")

        @cache
        def weight(x: Any) -> Any:
            alive = -mp.expm1(-2 * start * x / (sigma**2 * now))
            seen = mp.npdf(report[0], x, report[1]) if report else 1
            return mp.npdf(x, start + drift * now, sigma * mp.sqrt(now)) * alive * seen

        if report:
            centre, variance = _product(centre, variance, report[0], report[1] ** 2)
        spread = sigma * mp.sqrt(t)
        peaks = [(centre, variance), _product(centre, variance, -drift * t, spread**2)]
        peaks += [(centre - 2 * drift * variance / sigma**2, variance), (-drift * t, spread**2)]

        @cache
        def passage(x: Any) -> tuple[Any, ...]:
            with mp.extraprec(150):
                mirrored = mp.exp(-2 * drift * x / sigma**2) * mp.ncdf((drift * t - x) / spread)
                z = (x + drift * t) / spread
                return mp.ncdf(-z) + mirrored, mp.ncdf(z) - mirrored, x / t * mp.npdf(z) / spread

        cuts = [(x, mp.sqrt(y)) for x, y in peaks if y <= variance]

        def averaged(k: int) -> Any:
            return _beyond(mp.zero, lambda x: weight(x) * passage(x)[k], *cuts)

        cdf, sf, pdf = map(averaged, range(3))
        return [x / (cdf + sf) for x in (cdf, sf, pdf)]


def _product(centre: Any, variance: Any, other: Any, own: Any) -> tuple[Any, Any]:
    """The centre and the variance of a product of two normal curves."""
    return (centre * own + other * variance) / (variance + own), variance * own / (variance + own)


@dataclass(eq=False)
class OfMoved(Searched):
    """The law that results when another's normal score gets a new mean and variance."""

    law: LawReference
    terms: Sequence[sp.Expr]
    cost = 20.0

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        (mean, variance), (cdf, sf, pdf) = (
            _numbers(self.terms, parameters),
            self.law.values(t, parameters),
        )
        if not cdf:
            return mp.zero, mp.one, mp.zero
        with mp.extraprec(40):
            score = normal_quantile(cdf) if cdf < sf else -normal_quantile(sf)
            z = (score - mean) / mp.sqrt(variance)
            return mp.ncdf(z), mp.ncdf(-z), pdf * mp.npdf(z) / mp.npdf(score) / mp.sqrt(variance)


@dataclass(eq=False)
class OfExcited(Searched):
    """The default time of a name whose hazard rises when the `other` name defaults.

    Its survival is that of its `own` law, times the ratio of the `raised` survival to its own over
    the time since that default.
    """

    own: LawReference
    raised: LawReference
    other: LawReference
    cost = 800.0

    def unit(self, parameters: Parameters) -> float:
        return self.raised.unit(parameters)

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        @cache
        def parts(u: Any) -> tuple[Any, ...]:
            (cdf, sf, pdf), raised = (
                x.values(max(t - u, 0), parameters) for x in (self.own, self.raised)
            )
            lost = (raised[0] - cdf if cdf < sf else sf - raised[1]) / sf
            ratio, density = raised[1] / sf, self.other.values(u, parameters)[2]
            return density * lost, density * ratio, density * (raised[2] - ratio * pdf) / sf

        unit = mp.mpf(self.unit(parameters))
        near = [unit * 8**k for k in range(12) if unit * 8**k < t / 2]
        edges = sorted({mp.zero, t, *near, *(t - x for x in near)})
        cdf, sf, pdf = self.own.values(t, parameters)
        lost, kept, rate = (integral(lambda u, k=k: parts(u)[k], edges) for k in range(3))  # type: ignore[misc]
        kept += self.other.values(t, parameters)[1]
        return cdf + sf * lost, sf * kept, pdf * kept + sf * rate


@dataclass(eq=False)
class OfPoissonLosses(Searched):
    """The time at which Poisson arrivals of exponential losses add up to more than a level.

    The `terms` are the rate of arrival, the mean loss and the level.
    """

    terms: Sequence[sp.Expr]
    cost = 20.0

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        rate, mean, level = _numbers(self.terms, parameters)
        if max(rate * t, level / mean) > 2000:
            raise UnresolvedError("the series over the number of losses is too long")
        counts = range(int(2 * (rate * t + level / mean)) + mp.prec)
        chances, fits = (
            [mp.exp(-x) * x**n / mp.factorial(n) for n in counts] for x in (rate * t, level / mean)
        )
        # `fits[n]` is the chance that n losses stay within the level, and the next does not.
        passed = mp.fdot(chances[1:], accumulate(fits[:-1]))
        return passed, mp.fdot(fits, accumulate(chances)), rate * mp.fdot(chances, fits)
