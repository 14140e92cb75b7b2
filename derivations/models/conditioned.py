"""Copula and factor models, conditioned on the defaults so far (Schoenbucher and Schubert 2001)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError

from ..copulas.copula import Copula
from ..laws.law import Law
from ..symbolic.balls.evaluation import evaluate
from .history import Firms, History, impossible
from .interpolation import interpolated
from .losses import LossLevels

# The factor's law is taken to lie within so many standard deviations, whatever has been seen.
_FARTHEST = 14
_INFINITE = 1e100


@dataclass(eq=False)
class _OneName:
    """One name's conditional default law, as the count of 0 or 1 defaults that a valuer takes."""

    defaulted: Callable[[Array], Array]
    _knots: Sequence[float]
    _size = 1
    _free = ()

    def _count_law(self, times: Array) -> Array:
        found = interpolated(lambda t: self.defaulted(t)[:, None], times, self._knots)
        return np.hstack([1 - found, found])


class Conditioned(ABC):
    """A model conditioned on a history of defaults, in floats. Time 0 is the end of the history."""

    _free = ()

    def __init__(self, firms: Sequence[str], margins: Sequence[Law], history: History) -> None:
        if not history.is_in_numbers:
            raise ArgumentError("under a copula or a factor, t and each default must be a number")
        self._firms, self._margins, self._size = firms, margins, len(firms)
        self._now, self._times = float(history.now), dict[int, float]()
        later = (t - self._now for margin in margins for t in margin._knots)
        self._knots = sorted({t for t in later if t > 0})
        for t, group in history.events:
            if t == 0:
                raise impossible(firms, t, group)
            self.note(t, group)

    def note(self, t: sp.Expr, group: Firms) -> None:
        """Record a default at time t, or raise an error if the model cannot produce it."""
        first, *others = group
        law = self._margins[first]
        is_inside = not t > 0 or 0 < law.probabilities(float(t)) < 1
        if others or not (is_inside and law.pdf(float(t)) > 0):
            raise impossible(self._firms, t, group)
        self._times = self._times | {first: float(t)}

    @property
    def _defaulted_at_start(self) -> Firms:
        return frozenset(self._times)

    @property
    def _alive(self) -> list[int]:
        return [k for k in range(self._size) if k not in self._times]

    def _level(self, name: int, later: Array | float = 0.0) -> Array:
        """The name's marginal cdf at its default time, or at `now + later` if it is alive."""
        return self._margins[name].probabilities(self._times.get(name, self._now + later))

    def _density(self, name: int) -> float:
        return float(self._margins[name].pdf(self._now))

    def _seen_from(self, history: History) -> Conditioned:
        """A copy in which the history's firms default right now, whatever its times say."""
        twin = copy(self)
        for _, group in history.events:
            twin.note(sp.Float(self._now), group)
        return twin

    def marginal(self, firm: str) -> _OneName:
        name = self._firms.index(firm)
        own = partial(self._defaulted, name) if name in self._alive else np.ones_like
        return _OneName(own, self._knots)

    def _next_defaults(self) -> dict[Firms, sp.Expr]:
        rates = {k: self._intensity(k) for k in self._alive if self._density(k)}
        return {frozenset([k]): sp.Float(rate) for k, rate in rates.items()}

    def _count_law(self, times: Array) -> Array:
        return self._loss_law(times, LossLevels([1] * self._size, self._size))

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        if not self._alive:
            return np.eye(len(levels))[[-1] * len(times)]
        return interpolated(partial(self._losses, levels), times, self._knots)

    @abstractmethod
    def _losses(self, levels: LossLevels, times: Array) -> Array: ...

    @abstractmethod
    def _defaulted(self, name: int, times: Array) -> Array: ...

    @abstractmethod
    def _intensity(self, name: int) -> float: ...


class OnCopula(Conditioned):
    """A copula model conditioned on a history.

    Each law is a ratio of derivatives of the survival copula, in the names that have defaulted.
    """

    def __init__(
        self, firms: Sequence[str], margins: Sequence[Law], history: History, survival: Copula
    ) -> None:
        super().__init__(firms, margins, history)
        if not self._now:
            raise ArgumentError("under a copula, t must be above 0")
        if not survival.has_density:
            raise LimitError("a copula must have a density to be seen from a later time")
        self._survival = survival

    def _weight(self, given: Firms, levels: Sequence[float]) -> float:
        formula = self._survival._formula(tuple(sorted(given)))
        if sp.Tuple(formula.result, *formula.used_steps.values()).has(sp.Integral):
            raise LimitError("above two names this law is a multiple integral; use a factor model")
        left = (1 - sp.Rational(min(max(u, 1e-300), 1 - 2.0**-53)) for u in levels)
        values = {**formula.used_steps, **dict(zip(formula.arguments, left, strict=True))}
        return float(evaluate(formula.result, 15, values, floor=-1000))

    def _all_survive(self, group: Sequence[int], times: Array) -> Array:
        columns = [self._level(k, np.append(0, times) * (k in group)) for k in range(self._size)]
        rows = np.transpose(np.broadcast_arrays(*columns))
        first, *later = (self._weight(self._defaulted_at_start, row) for row in rows)
        if not first > 0:
            raise ArgumentError("the copula has no density at these defaults")
        return np.asarray(np.array(later) / first)

    def _defaulted(self, name: int, times: Array) -> Array:
        return 1 - self._all_survive([name], times)

    def _losses(self, levels: LossLevels, times: Array) -> Array:
        return levels.of_groups(self._alive, partial(self._all_survive, times=times), survive=True)

    def _intensity(self, name: int) -> float:
        levels = [float(self._level(k)) for k in range(self._size)]
        above, below = (
            self._weight(given, levels)
            for given in (self._defaulted_at_start | {name}, self._defaulted_at_start)
        )
        return self._density(name) * above / below


class OnNormalFactor(Conditioned):
    """A Gaussian factor model conditioned on a history.

    The history reweights the factor's quadrature nodes, and the names stay independent at each.
    """

    def __init__(
        self, firms: Sequence[str], margins: Sequence[Law], history: History, loadings: Array
    ) -> None:
        super().__init__(firms, margins, history)
        if not self._now and not all(np.isfinite(self._density(k)) for k in range(self._size)):
            raise ArgumentError("a hazard rate is infinite at 0, so t must be above 0")
        self._loadings, self._rests = loadings, np.sqrt(1 - loadings**2)
        step = 0.6 / np.sqrt(4 + np.sum((loadings / self._rests) ** 2))
        self._nodes = np.arange(-_FARTHEST, _FARTHEST, step)

    def _scores(self, name: int, nodes: Array, later: Array | float = 0.0) -> Array:
        from scipy import special

        gaps = np.subtract.outer(
            special.ndtri(self._level(name, later)), self._loadings[name] * nodes
        )
        return np.asarray(gaps / self._rests[name])

    def _posterior(self) -> tuple[Array, Array]:
        """The factor's nodes and posterior weights, without those of negligible weight."""
        from scipy import special

        if not self._now and (side := np.sign(self._loadings[list(self._times)]).sum()):
            # A default at the very start puts the factor at infinity.
            return np.array([-side * _INFINITE]), np.ones(1)
        logs = -(self._nodes**2) / 2
        for name in range(self._size) if self._now else ():
            scores = self._scores(name, self._nodes)
            logs += -(scores**2) / 2 if name in self._times else special.log_ndtr(-scores)
        weights = special.softmax(logs)
        if not max(weights[0], weights[-1]) < 1e-13:
            raise LimitError("these defaults put the factor too far out in its tail")
        return self._nodes[weights > 1e-17], weights[weights > 1e-17]

    def _chances(self, name: int, nodes: Array, times: Array) -> Array:
        from scipy import special

        if name in self._times:
            return np.ones((len(times), len(nodes)))
        first, later = (special.log_ndtr(-self._scores(name, nodes, t)) for t in (0.0, times))
        return np.asarray(-np.expm1(later - first))

    def _defaulted(self, name: int, times: Array) -> Array:
        nodes, weights = self._posterior()
        return self._chances(name, nodes, times) @ weights

    def _losses(self, levels: LossLevels, times: Array) -> Array:
        nodes, weights = self._posterior()
        chances = np.array([self._chances(k, nodes, times).ravel() for k in range(self._size)])
        law = levels.of_independent(chances).reshape(len(levels), len(times), -1)
        return np.asarray((law @ weights).T)

    def _intensity(self, name: int) -> float:
        from scipy import special

        if not self._now:
            return self._density(name)
        (nodes, weights), threshold = self._posterior(), special.ndtri(self._level(name))
        scores = self._scores(name, nodes)
        rates = np.exp((threshold**2 - scores**2) / 2 - special.log_ndtr(-scores))
        return self._density(name) * float(rates @ weights) / float(self._rests[name])
