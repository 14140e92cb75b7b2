"""The logarithms of draws of positive variables, which may themselves be far out of range.

The laws and their mixture forms are those that Hofert (2011) lists for Archimedean copulas.
"""

from typing import Any

import numpy as np

from ..calling.arguments import _Array

# A number whose logarithm exceeds this in size either swamps 1 or is negligible beside it.
_HUGE_LOG = 37


def _log_gamma(count: int, rng: np.random.Generator, shape: tuple[float]) -> _Array:
    return np.log(rng.gamma(shape[0] + 1, size=count)) - rng.standard_exponential(count) / shape[0]


def _log_stable(count: int, rng: np.random.Generator, index: tuple[float]) -> _Array:
    """Logs of stable draws with the Laplace transform `exp(-s**alpha)`, by Kanter (1975)."""
    (alpha,), angle = index, np.pi * np.maximum(rng.random(count), 2.0**-54)
    ratio = np.sin((1 - alpha) * angle) / rng.standard_exponential(count)
    rest = (1 - alpha) * np.log(ratio) if alpha < 1 else 0
    return np.asarray(np.log(np.sin(alpha * angle)) + (rest - np.log(np.sin(angle))) / alpha)


def _log_trials(count: int, rng: np.random.Generator, log_hazard: Any) -> _Array:
    """Logs of the number of trials up to a success, where each fails with chance `exp(-hazard)`."""
    size = np.log(rng.standard_exponential(count)) - log_hazard
    return np.asarray(np.where(size < _HUGE_LOG, np.log1p(np.floor(np.exp(size))), size))


def _log_geometric(count: int, rng: np.random.Generator, success: tuple[float]) -> _Array:
    return _log_trials(count, rng, np.log(-np.log1p(-success[0])))


def _log_logarithmic(count: int, rng: np.random.Generator, theta: tuple[float]) -> _Array:
    """Logs of draws of the logarithmic law with the parameter `1 - exp(-theta)`.

    Each counts trials whose chance of success is `exp(-theta U)`, for a uniform U.
    """
    x = theta[0] * rng.random(count)
    hazard = -np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
    return _log_trials(count, rng, np.where(x < _HUGE_LOG, np.log(hazard), -x))


def _log_sibuya(count: int, rng: np.random.Generator, index: tuple[float]) -> _Array:
    """Logs of Sibuya draws: trials whose chance of success is `Beta(alpha, 1 - alpha)`."""
    odds = _log_gamma(count, rng, index) - _log_gamma(count, rng, (1 - index[0],))
    return _log_trials(count, rng, np.where(odds > -_HUGE_LOG, np.log(np.logaddexp(0, odds)), odds))
