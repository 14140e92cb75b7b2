"""The multivariate normal and Student cdf, by Genz's (1992) quasi-Monte Carlo integration.

SciPy's own integrals clamp small degrees of freedom, and in some versions ignore their seed.
"""

import importlib
from functools import lru_cache
from typing import Any

import numpy as np

from ..arithmetic.triangular import _Triangular
from ..calling.arguments import _Array, _warn

_ESTIMATE_ERROR = 1e-4
_SCRAMBLINGS = 8
# With more variables than this, the largest nets would take too much memory.
_FEW_VARIABLES = 12


@lru_cache(maxsize=32)
def _nets(variables: int, power: int, degrees: tuple[float, ...]) -> _Array:
    """Scrambled Sobol points by variable. The first holds the scale of Student's normal vector."""
    sobol, special = (importlib.import_module(f"scipy.{x}") for x in ("stats.qmc", "special"))
    nets = [sobol.Sobol(variables, rng=k).random_base2(power).T for k in range(_SCRAMBLINGS)]
    points: _Array = np.stack(nets, axis=1) + 2.0**-31
    if degrees:
        points[0] = np.sqrt(2 * special.gammaincinv(degrees[0] / 2, points[0]) / degrees[0])
    else:
        points[0] = 1
    return points


def _orthant(matrix: _Array, degrees: tuple[float, ...], limits: _Array) -> float:
    """The probability of lying below all the limits. Each variable is drawn given earlier ones."""
    special, order = importlib.import_module("scipy.special"), np.argsort(limits)
    factor = np.linalg.cholesky(matrix[np.ix_(order, order)])
    for power in range(9, 18 if len(limits) <= _FEW_VARIABLES else 14, 2):
        scale, *shares = _nets(len(limits), power, degrees)
        chance, drawn = 1.0, np.empty((len(shares), *scale.shape))
        for k, limit in enumerate(limits[order]):
            shift = np.tensordot(factor[k, :k], drawn[:k], 1)
            below = special.ndtr((limit * scale - shift) / factor[k, k])
            chance = chance * below
            if k < len(shares):
                drawn[k] = special.ndtri(np.maximum(shares[k] * below, 1e-300))
        means = np.mean(chance, axis=1)
        if (error := 5 * means.std(ddof=1) / _SCRAMBLINGS**0.5) <= _ESTIMATE_ERROR:
            break
    else:
        _warn(f"the cdf is an estimate, and here its error may be {error:.1g}")
    return float(means.mean())


def _elliptical_cdf(correlations: Any, degrees: tuple[float, ...], *limits: Any) -> _Array:
    """Student's multivariate cdf if `degrees` holds the degrees of freedom, or else the normal."""
    matrix = np.reshape(correlations, (len(limits), len(limits)))
    points = np.clip(np.stack(np.broadcast_arrays(*limits), axis=-1), -1e150, 1e150)
    return np.array([_orthant(matrix, degrees, x) for x in np.atleast_2d(points).astype(float)])


def _cdf_by_factor(factor: _Triangular, degrees: tuple[float, ...], *limits: Any) -> _Array:
    """`_elliptical_cdf`, from the Cholesky factor of the correlation matrix."""
    return _elliptical_cdf(factor.matrix @ factor.matrix.T, degrees, *limits)
