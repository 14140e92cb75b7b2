"""The law of the count under a Student factor, in doubles and to an absolute accuracy."""

import importlib
from functools import lru_cache
from typing import Any

import numpy as np

from ..calling.arguments import _Array
from .factor_counts import _CHANCES_AT_ONCE, _recursion

# The panels' edges, as shares of the range from its upper end, where the integrand may be steep.
_SUM_EDGES = (0, *(2.0**k for k in range(-14, -5)), *(k / 32 for k in range(1, 33)))
_SUM_POINTS = 200
_SETTLED = 2e-11
_FINEST_STEP = 1e-5


def _sinh_density(nu: float, v: _Array) -> _Array:
    """The density of the inverse sinh of a Student variable. Its tails fall exponentially."""
    scale = np.sqrt(nu) * importlib.import_module("scipy.special").beta(nu / 2, 0.5)
    return np.asarray(np.cosh(v) * np.exp(-(nu + 1) / 2 * np.log1p(np.sinh(v) ** 2 / nu)) / scale)


@lru_cache(maxsize=256)
def _student_sum(nu: float, loading: float) -> tuple[Any, Any]:
    """Splines from `asinh x` to `-log P(a Z + sqrt(1 - a**2) E > x)`, and back."""
    special, interpolate = map(importlib.import_module, ("scipy.special", "scipy.interpolate"))
    farthest, shares = np.arcsinh(-special.stdtrit(nu, 1e-18)), np.linspace(0, 1, _SUM_POINTS)
    x = np.sinh(grid := farthest * shares * (1 + 3 * shares) / 4)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(_SUM_EDGES)[:, None] / 2
    nodes, weights = (
        (np.array(_SUM_EDGES[:-1])[:, None] + half * (nodes + 1)).ravel(),
        (half * weights).ravel(),
    )
    scales = max(loading, 1e-30), np.sqrt(1 - loading**2)
    # Both terms exceed x / 2, or else one lies below that and is integrated over.
    tail = np.prod([special.stdtr(nu, -x / (2 * own)) for own in scales], axis=0)
    for own, other in (scales, scales[::-1]):
        top = np.minimum(np.arcsinh(x / (2 * own)), farthest)[:, None]
        v = top - (top + farthest) * nodes
        beyond = special.stdtr(nu, (own * np.sinh(v) - x[:, None]) / other)
        tail += ((top + farthest) * _sinh_density(nu, v) * beyond) @ weights
    pair = grid, -np.log(tail)
    return interpolate.make_interp_spline(*pair, k=7), interpolate.make_interp_spline(
        *pair[::-1], k=7
    )


def _within(spline: Any, x: _Array) -> _Array:
    return np.asarray(spline(np.clip(x, spline.t[0], spline.t[-1])))


def _student_levels(nu: float, loading: float, x: _Array) -> _Array:
    tail = np.exp(-_within(_student_sum(nu, abs(loading))[0], np.arcsinh(abs(x))))
    return np.where(x < 0, tail, 1 - tail)


def _student_thresholds(nu: float, loading: float, levels: _Array) -> _Array:
    with np.errstate(divide="ignore"):
        size = _within(_student_sum(nu, abs(loading))[1], -np.log(np.minimum(levels, 1 - levels)))
    inside = np.copysign(np.sinh(size), levels - 0.5)
    return np.where((levels == 0) | (levels == 1), inside * np.inf, inside)


def _student_counts(terms: tuple[float, ...], *probabilities: Any) -> _Array:
    """The law of the count. `terms` holds the degrees of freedom, and then the loadings."""
    columns = np.array(np.broadcast_arrays(*map(np.atleast_1d, probabilities)), dtype=np.float64)
    return _student_law(terms[0], np.array(terms[1:]), columns, len(columns))


def _student_law(
    nu: float, loadings: _Array, probabilities: _Array, most: int, recursion: Any = None
) -> _Array:
    """The law of the count up to `most`, a row for each column of probabilities.

    The trapezoidal rule halves its step until it settles, and gives NaN if it never does.
    """
    special, pairs = (
        importlib.import_module("scipy.special"),
        zip(loadings, probabilities, strict=True),
    )
    thresholds = np.array([_student_thresholds(nu, *pair) for pair in pairs])
    farthest = np.arcsinh(-special.stdtrit(nu, 1e-14))

    def at(column: _Array) -> _Array:
        kinds, names = np.unique(np.column_stack([column, loadings]), axis=0, return_inverse=True)
        x, a = kinds.T[..., None]

        def total(nodes: _Array) -> _Array:
            found = np.zeros(most + 1)
            for v in np.array_split(nodes, nodes.size * len(names) // _CHANCES_AT_ONCE + 1):
                chances = special.stdtr(nu, (x - a * np.sinh(v)) / np.sqrt(1 - a**2))
                found += (recursion or _recursion)(chances[names.ravel()], most) @ _sinh_density(
                    nu, v
                )
            return found

        step = 1 / 8
        law = step * total(np.arange(-farthest, farthest, step))
        while step > _FINEST_STEP:
            between = step * total(np.arange(step / 2 - farthest, farthest, step))
            gap, law, step = abs(between - law).max() / 2, (law + between) / 2, step / 2
            if not gap > _SETTLED:
                return law
        return law * np.nan

    return np.array([at(column) for column in thresholds.T])
