"""Maximum likelihood. Standard errors come from the outer products of the scores."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError, derivative
from markopula.codegen.errors import ArgumentError, EstimationError, MarkopulaError
from markopula.codegen.graph import parameter
from markopula.codegen.program import Domain
from markopula.codegen.special import Level
from markopula.derivations.copulas import building
from markopula.derivations.estimation.coordinates import Array, Coordinates
from markopula.derivations.machine.functions import level_variables
from markopula.derivations.machine.margin import function
from markopula.derivations.tables import load_data

if TYPE_CHECKING:
    from markopula.derivations.copulas.base import Copula

Model = TypeVar("Model", bound="Copula")
# From the parameters to a value, or a row of values, for each observation.
ByObservation = Callable[[Mapping[str, float]], Array]
_REACH = 14.0
_STEP = 1e-7


class Estimate(NamedTuple):
    values: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float


def read_table(data: Any, columns: int, what: str) -> Array:
    data = load_data(data) if isinstance(data, str | os.PathLike) else data
    try:
        table = np.array(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} must be a table of numbers") from None
    table = table[:, None] if table.ndim == 1 and columns == 1 else table
    if table.ndim != 2 or table.shape[1] != columns or len(table) < 2:
        raise ArgumentError(
            f"{what} needs two or more rows of {columns} numbers, not the shape {table.shape}"
        )
    return table


def refuse_cells(wrong: Array, table: Array, rule: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ArgumentError(
            f"row {row + 1}, column {column + 1} holds {table[row, column]:g}; {rule}"
        )


def fit_copula(copula: Model, data: Any, ranks: bool) -> Model:
    table = read_table(data, copula.dimension, "the data")
    refuse_cells(np.isnan(table), table, "leave out rows with missing values")
    if ranks:
        from scipy.stats import rankdata

        table = rankdata(table, axis=0) / (len(table) + 1)
    refuse_cells(
        (table <= 0) | (table >= 1),
        table,
        "values must lie strictly between 0 and 1, or use ranks=True",
    )
    if not copula._has_density:
        raise EstimationError(
            "this copula has a singular part, and so no likelihood; use calibrate()"
        )
    coordinates = Coordinates(copula._free)
    copula._require_identifiable(coordinates.symbols)

    inputs = level_variables(copula.dimension)
    log_pdf = copula._forms().log_pdf(*map(Level.of, inputs))
    values = [log_pdf]
    with suppress(NotDifferentiableError):
        values += [derivative(log_pdf, parameter(name)) for name in coordinates.names]
    made = [
        function(f"f{k}", "The log density, or a score.", Domain.PROBABILITY, inputs, x)
        for k, x in enumerate(values)
    ]
    module = Compiled(building.program(copula, made), "numpy")

    def column(k: int, at: Mapping[str, float]) -> Array:
        return np.asarray(getattr(module, f"f{k}")(*table.T, **at))

    def scores(at: Mapping[str, float]) -> Array:
        return np.stack([column(k, at) for k in range(1, len(values))], axis=1)

    estimate = maximise(
        coordinates, lambda at: column(0, at), scores if values[1:] else None, copula._is_smooth
    )
    fitted = copula._estimated(estimate.values)
    _, fitted.standard_errors, fitted.log_likelihood = estimate
    return fitted


def maximise(
    coordinates: Coordinates,
    log_density: ByObservation,
    gradient: ByObservation | None,
    smooth: bool = True,
) -> Estimate:
    """Without a `gradient` the scores are differences. Only a `smooth` search uses them."""
    from scipy import optimize

    if not coordinates.names:
        raise EstimationError("there is no free parameter to fit")

    def cost(point: Array) -> float:
        try:
            mean = -float(np.mean(log_density(coordinates.values(point))))
        except MarkopulaError:
            return np.inf
        return np.inf if np.isnan(mean) else mean

    def scores(point: Array) -> Array:
        if gradient:
            return gradient(coordinates.values(point)) * coordinates.slopes(point)
        sides = (
            [log_density(coordinates.values(point + k * step)) for k in (1, -1)]
            for step in _STEP * np.eye(len(point))
        )
        return np.stack([(up - down) / (2 * _STEP) for up, down in sides], axis=1)

    point = min(coordinates.starts(), key=cost)
    if cost(point) == np.inf:
        raise EstimationError(
            "the data have no positive likelihood at any parameters that were tried"
        )
    if cause := coordinates.undetermined(scores(point)):
        raise EstimationError(cause)
    point = _by_scoring(cost, scores, point)
    if not smooth:
        simplex = np.vstack([point, point + 0.1 * np.eye(len(point))])
        point = optimize.minimize(
            cost,
            point,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-7},
        ).x
    rows = scores(point) / coordinates.slopes(point)
    sizes = np.linalg.norm(rows, axis=0)
    with np.errstate(all="ignore"):
        errors = (
            np.sqrt(
                np.diag(np.linalg.pinv(np.nan_to_num((rows / sizes).T @ (rows / sizes)), rcond=0))
            )
            / sizes
        )
    named = dict(zip(coordinates.names, map(float, errors), strict=True))
    return Estimate(coordinates.values(point), named, -cost(point) * len(rows))


def _by_scoring(
    cost: Callable[[Array], float], scores: Callable[[Array], Array], point: Array
) -> Array:
    """BFGS from the outer product of the scores. Halved steps avoid impossible parameters."""
    rows, here = scores(point), cost(point)
    slope, curvature = -rows.mean(axis=0), rows.T @ rows / len(rows)
    for _ in range(200):
        step = -np.linalg.lstsq(curvature, slope, rcond=1e-13)[0]
        step /= max(1, np.abs(step).max() / 2)
        if -slope @ step * len(rows) < 1e-9:
            break
        trials = (np.clip(point + step / 2**k, -_REACH, _REACH) for k in range(30))
        better = next(((x, value) for x in trials if (value := cost(x)) < here), None)
        if better is None:
            break
        moved, (point, here) = better[0] - point, better
        previous, slope = slope, -scores(point).mean(axis=0)
        if not np.isfinite(slope).all():
            break
        if (turned := slope - previous) @ moved > 0:
            pushed = curvature @ moved
            curvature += np.outer(turned, turned) / (turned @ moved) - np.outer(pushed, pushed) / (
                moved @ pushed
            )
    return point
