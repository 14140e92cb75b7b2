"""The generator of a transition matrix."""

import numpy as np
from scipy.linalg import expm, logm

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError, warn

_ROUNDING = 1e-11


def generator_of(matrix: Array) -> Array:
    """The generator: the matrix logarithm, with each row moved to the nearest valid one.

    The method is that of Kreinin and Sidelnikova (2001).
    """
    values = np.linalg.eigvals(matrix)
    if (blocking := (np.abs(values.imag) < 1e-9) & (values.real < 1e-9)).any():
        raise ModelError(
            f"the transition matrix has the eigenvalue {values.real[blocking].min():.3g}, "
            "so its logarithm is complex or infinite, and no generator gives it"
        )
    logarithm = np.real(logm(matrix))
    nearest = np.array([_nearest_row(row, i) for i, row in enumerate(logarithm)])
    if (distance := np.abs(nearest - logarithm).max()) > _ROUNDING:
        warn(
            "the transition matrix has no exact generator. "
            f"The nearest moves a rate by at most {distance:.2g}, "
            f"and a probability by at most {np.abs(expm(nearest) - matrix).max():.2g}"
        )
    return nearest


def _nearest_row(row: Array, own: int) -> Array:
    """The nearest valid row: entries fall by one amount, and off the diagonal stop at 0."""
    free = np.ones(len(row), dtype=bool)
    while True:
        moved = np.where(free, row - row[free].mean(), 0)
        stopped = free & (moved < _ROUNDING / 100) & (np.arange(len(row)) != own)
        if not stopped.any():
            return moved
        free &= ~stopped
