"""The likelihood of an elliptical copula with any correlation matrix, in linear algebra.

Each matrix below that is named B is `R G R`, where G is a gradient in the correlations R.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, warn

from .ranks import some_rows

# The least eigenvalue of a matrix that counts as regular, and of one that is repaired.
_SINGULAR, _REPAIRED = 1e-10, 1e-6


class Quantiles:
    """The quantiles of some levels, under Student's law or, if `nu` is None, the normal."""

    def __init__(self, levels: Array, nu: float | None, quantile: Callable[..., Array]) -> None:
        distinct, places = np.unique(levels, return_inverse=True)
        x = special.ndtri(distinct) if nu is None else quantile(distinct, nu=nu)
        self.levels, self.nu, self.x = levels, nu, x[places.reshape(levels.shape)]
        self.log_margins = self.log_radial(x * x, 1)[places.reshape(levels.shape)]

    def log_radial(self, square: Array, count: int) -> Array:
        """The joint log density of `count` uncorrelated coordinates, at this squared radius."""
        if (nu := self.nu) is None:
            return np.asarray(-(square + count * np.log(2 * np.pi)) / 2)
        peak = special.gammaln(count / 2) - special.betaln(nu / 2, count / 2)
        return np.asarray(
            peak - (count * np.log(nu * np.pi) + (nu + count) * np.log1p(square / nu)) / 2
        )

    def weights(self, square: Array, count: int) -> Array:
        """Minus twice the derivative of `log_radial` in the squared radius."""
        return np.ones_like(square) if self.nu is None else (self.nu + count) / (self.nu + square)


class AtMatrix:
    """The copula's log density at the rows, for the Cholesky factor of its correlations."""

    def __init__(self, data: Quantiles, factor: Array) -> None:
        self.data, self.factor, size = data, factor, len(factor)
        self.z = linalg.solve_triangular(factor, data.x.T, lower=True).T
        square = np.einsum("ij,ij->i", self.z, self.z)
        self.weights = data.weights(square, size)
        joint = data.log_radial(square, size) - np.log(abs(np.diag(factor))).sum()
        self.log_density: Array = joint - data.log_margins.sum(axis=1)

    @cached_property
    def matrix(self) -> Array:
        return np.asarray(self.factor @ self.factor.T)

    @cached_property
    def pulls(self) -> Array:
        """Minus the gradient of the joint log density in the coordinates."""
        solved = linalg.solve_triangular(self.factor.T, self.z.T).T
        return np.asarray(self.weights[:, None] * solved)

    def level_slopes(self) -> Array:
        """The gradient of the log density in the levels."""
        x = self.data.x
        return np.asarray(
            (self.data.weights(x * x, 1) * x - self.pulls) / np.exp(self.data.log_margins)
        )

    def mean_score(self) -> Array:
        """The mean gradient G of the log density in the correlations R, as `B = R G R`."""
        x = self.data.x
        return np.asarray(((x.T * self.weights) @ x / len(x) - self.matrix) / 2)


def factor_of(matrix: Array) -> Array:
    if not np.linalg.eigvalsh(matrix)[0] > _SINGULAR:
        raise EstimationError(
            "the variables depend on each other perfectly, so no correlation matrix is best; a "
            "full matrix needs more rows than columns, and no column that the others determine"
        )
    return np.linalg.cholesky(matrix)


def normalised(matrix: Array) -> Array:
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def repaired(matrix: Array) -> Array:
    """The correlation matrix, made positive definite if need be by raising its eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > _REPAIRED:
        return matrix
    near = normalised((vectors * np.maximum(abs(values), _REPAIRED)) @ vectors.T)
    warn(
        "the correlations that the sample's taus give are not positive definite, so each is moved "
        f"by up to {abs(near - matrix).max():.2g}"
    )
    return near


def most_likely(data: Quantiles, start: Array) -> AtMatrix:
    """The density at the most likely correlation matrix, from the Cholesky factor `start`.

    The factor sought is `start` times a triangular matrix, with its rows scaled to length 1.
    """
    eye, below = np.eye(len(start)), np.tril_indices(len(start))

    def factor(change: Array) -> tuple[Array, Array]:
        step = eye.copy()
        step[below] += change
        lengths = np.linalg.norm(start @ step, axis=1, keepdims=True)
        return start @ step / lengths, lengths

    def cost(change: Array) -> tuple[float, Array]:
        own, lengths = factor(change)
        at = AtMatrix(data, own)
        slope = linalg.solve_triangular(own.T, (at.z.T * at.weights) @ at.z / len(at.z) - eye)
        slope -= (slope * own).sum(axis=1, keepdims=True) * own
        return -at.log_density.mean(), -(start.T @ (slope / lengths))[below]

    options = {"ftol": 1e-15, "gtol": 1e-8, "maxiter": 2000}
    found = optimize.minimize(
        cost, np.zeros(len(below[0])), jac=True, method="L-BFGS-B", options=options
    )
    if abs(found.jac).max() > 1e-4:
        raise EstimationError(
            "the likelihood has no maximum; the rows are too few for a full matrix"
        )
    return AtMatrix(data, factor(found.x)[0])


class Influences:
    """How far each observation moves the estimate. A free nu needs the fits `beside` it.

    Those are the densities at a slightly smaller and a slightly larger nu.
    """

    def __init__(self, at: AtMatrix, are_ranks: bool, beside: tuple[AtMatrix, ...]) -> None:
        self._at, self._are_ranks, self._beside = at, are_ranks, beside
        self._precision, self._share = np.linalg.inv(at.matrix), 1 / (at.data.nu or np.inf)
        self._constraints = np.linalg.inv(at.matrix**2 + self._share)

    def _solved(self, b: Array) -> Array:
        """The Fisher scoring step in the correlations for the score B, with the diagonal fixed.

        It uses the information of Lange, Little and Taylor (1989), and Lagrange multipliers.
        """
        matrix, share, trace = self._at.matrix, self._share, (self._precision * b).sum()
        multipliers = -self._constraints @ (np.diag(b) + share * trace)
        step = b + (matrix * multipliers) @ matrix + share * (trace + multipliers.sum()) * matrix
        return np.asarray(step * 2 * (1 + 2 * share / (1 + len(matrix) * share)))

    def _scores(self, in_nu: Array, level_slopes: Array) -> Iterator[tuple[Array, float]]:
        """Each row's B and its score in nu, with what it adds to the others' through the ranks."""
        at, x, levels = self._at, self._at.data.x, self._at.data.levels
        scales, share = np.exp(-at.data.log_margins), self._share
        for k in some_rows(x):
            b, own = (at.weights[k] * np.outer(x[k], x[k]) - at.matrix) / 2, in_nu[k]
            if self._are_ranks:
                raised = (np.sign(levels - levels[k]) + 1) / 2 - levels
                moves = raised * scales
                fall = (at.pulls * moves).sum(axis=1) * share / (1 + len(at.matrix) * share)
                half = ((moves - fall[:, None] * x).T * at.weights) @ x / (2 * len(x))
                b, own = b + half + half.T, own + (raised * level_slopes).sum() / len(x)
            yield b, own

    def by_row(self) -> Array:
        """For some rows, the influence on nu and then on the correlations above the diagonal."""
        at = self._at
        low, high = self._beside or (at, at)
        width = (high.data.nu or 0) - (low.data.nu or 0) or 1
        cross = (low.mean_score() - high.mean_score()) / width
        pairing, shift = self._precision @ cross @ self._precision, self._solved(cross)
        bend = (2 * at.log_density - low.log_density - high.log_density).mean() / (width / 2) ** 2
        information = bend - (pairing * shift).sum()
        in_nu = (high.log_density - low.log_density) / width
        above, steps = np.triu_indices(len(at.matrix), 1), []
        for b, own in self._scores(in_nu, (high.level_slopes() - low.level_slopes()) / width):
            step = self._solved(b)
            nu = (own - (pairing * step).sum()) / information if information > 0 else 0
            steps.append(np.append(nu if information > 0 else np.nan, (step - nu * shift)[above]))
        return np.array(steps)
