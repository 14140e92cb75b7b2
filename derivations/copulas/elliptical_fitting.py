"""Fits of Gaussian and Student copulas that need no formula for their density."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError
from markopula.codegen.graph import parameter
from markopula.codegen.numerics.special import Probability
from markopula.codegen.numerics.student import Student
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Domain

from ..estimation import correlations
from ..estimation.correlations import AtMatrix, Influences, Quantiles
from ..estimation.estimate import TAU, Estimate, Request, warn_of_boundary
from ..estimation.likelihood import ByObservation
from ..estimation.ranks import sample_taus, spread_of, tau_influences
from ..estimation.samples import Sample
from ..numerics import on_arrays
from .correlations import as_array

# With more degrees of freedom than this, no sample can tell Student's law from the normal.
_HIGHEST_NU = 1e4
_STEP = 1e-3


@cache
@exclusive
def _student() -> Callable[..., Array]:
    """Student's quantile, with `nu` as a keyword."""
    law = Student(parameter("nu"))
    return on_arrays(lambda u: law.quantile(Probability.of(u)), Domain.PROBABILITY, ["nu"])


def _quantiles(levels: Array, nu: float | None) -> Quantiles:
    return Quantiles(levels, nu, lambda u, nu: _student()(u, nu=nu))


def log_density(entries: Sequence[sp.Expr], nu: sp.Expr | None) -> ByObservation:
    """The log density by observation, for correlations `entries` that may be any formulas."""
    distinct = {x: k for k, x in enumerate(dict.fromkeys(entries))}
    places, symbols = [distinct[x] for x in entries], sp.Tuple(*distinct, nu or 1).free_symbols

    def at(levels: Array, values: Mapping[str, float]) -> Array:
        numbers = {symbol: sp.Float(values[symbol.name]) for symbol in symbols}
        data = _quantiles(levels, None if nu is None else float(nu.xreplace(numbers)))
        matrix = as_array(np.array([float(x.xreplace(numbers)) for x in distinct])[places])
        try:
            return AtMatrix(data, np.linalg.cholesky(matrix)).log_density
        except np.linalg.LinAlgError:
            return np.full(len(levels), -np.inf)

    return at


def full_matrix(
    sample: Sample, request: Request, names: Sequence[str], nu: sp.Expr | None, allowed: sp.Interval
) -> Estimate:
    """Fit a correlation for each pair, and also `nu` within `allowed` if it is a symbol.

    The likelihood has one peak, so the search needs no start.
    """
    levels, count, method = sample.levels, len(sample.levels), request.method
    normal = _quantiles(levels, None)
    factor = correlations.factor_of(correlations.normalised(normal.x.T @ normal.x))
    if method == TAU:
        taus = sample_taus(levels)
        factor = np.linalg.cholesky(correlations.repaired(as_array(np.sin(np.pi / 2 * taus))))

    @lru_cache(maxsize=4)
    def best(degrees: float | None) -> AtMatrix:
        nonlocal factor
        data = _quantiles(levels, degrees)
        found = AtMatrix(data, factor) if method == TAU else correlations.most_likely(data, factor)
        factor = found.factor
        return found

    is_free, beside = nu is not None and nu.is_Symbol, tuple[AtMatrix, ...]()
    degrees, is_inside = _best_nu(best, str(nu), allowed) if is_free else (nu and float(nu), False)
    at = best(degrees)
    if degrees and is_inside:
        sides = (_quantiles(levels, degrees * (1 + k * _STEP)) for k in (-1, 1))
        beside = tuple(AtMatrix(data, at.factor) for data in sides)
    keys = [str(nu)] * is_free + list(names)
    numbers = [degrees] * is_free + at.matrix[np.triu_indices(len(factor), 1)].tolist()
    values, log_likelihood = dict(zip(keys, numbers, strict=True)), float(at.log_density.sum())
    if not request.has_errors:
        return Estimate(values, {}, log_likelihood)
    influences = Influences(at, sample.are_ranks, beside).by_row()
    if method == TAU:
        influences[:, 1:] = np.pi / 2 * np.cos(np.pi / 2 * taus) * list(tau_influences(levels))
    spread = spread_of(influences[:, -len(keys) :], count)
    return Estimate.of(values, spread, log_likelihood, count)._replace(method=method + sample.basis)


def _best_nu(
    best: Callable[[float], AtMatrix], name: str, allowed: sp.Interval
) -> tuple[float, bool]:
    """The nu that maximises the profile likelihood, and whether it lies inside the range."""
    from scipy import optimize

    low, high = float(allowed.start), min(float(allowed.end), _HIGHEST_NU)

    def cost(x: float) -> float:
        try:
            return -float(best(np.exp(x)).log_density.sum())
        except EstimationError:
            # With so few degrees of freedom, a few rows could take all the weight.
            return 1e12 * (math.log(high) + 1 - x)

    found = optimize.minimize_scalar(
        cost, bounds=np.log([low, high]), method="bounded", options={"xatol": 1e-5}
    )
    for end, named in ((low, low), (high, float(allowed.end))):
        if abs(found.x - np.log(end)) < 1e-2:
            warn_of_boundary(name, named)
            return end, False
    return float(np.exp(found.x)), True
