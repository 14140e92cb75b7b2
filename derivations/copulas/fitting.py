"""A copula's parameters from target measures, and from data."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TypeVar

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError, derivative
from markopula.codegen.errors import ArgumentError, EstimationError
from markopula.codegen.graph import parameter
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain

from ..data.observations import Observations, read_table, refuse_cells
from ..estimation.calibration import solve, target
from ..estimation.coordinates import REACH, Coordinates
from ..estimation.likelihood import maximise
from ..symbolic.evaluation import evaluate, is_costly
from .kernels.functions import level_variables
from .measures import MEASURES, CopulaMeasures

Fitted = TypeVar("Fitted", bound=CopulaMeasures)


def calibrate_copula(copula: Fitted, targets: Mapping[str, float]) -> Fitted:
    if not targets or targets.keys() - {*MEASURES}:
        raise ArgumentError(f"give targets among {', '.join(MEASURES)}")
    pair = copula.of_variables((0, 1))
    formulas = {name: pair.measure(name) for name in targets}
    goals = {name: target(name, value) for name, value in targets.items()}
    used = set().union(*(formula.free_symbols for formula in formulas.values()))
    coordinates = Coordinates({s: allowed for s, allowed in copula.free.items() if s in used})
    copula.require_identifiable(coordinates.symbols)
    costly = is_costly(*formulas.values())

    def figures(values: Mapping[str, float]) -> Array:
        at = {symbol: sp.Rational(values[symbol.name]) for symbol in coordinates.symbols}
        # Deriving again is right also where the general formula is 0 / 0.
        special = pair.substituted(at) if any(x.is_Integer for x in at.values()) else None
        found = (special.measure(name) if special else x for name, x in formulas.items())
        return np.array([float(evaluate(x, 13 if costly else 17, at, floor=-50)) for x in found])

    return copula.estimated(solve(coordinates, figures, goals, reach=7.0 if costly else REACH))


def fit_copula(copula: Fitted, data: Observations, ranks: bool) -> Fitted:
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
    if not copula.has_density:
        raise EstimationError(
            "this copula has a singular part, and so no likelihood; use calibrate()"
        )
    coordinates = Coordinates(copula.free)
    copula.require_identifiable(coordinates.symbols)

    inputs = level_variables(copula.dimension)
    log_pdf = copula.kernel().log_pdf(*map(Probability.of, inputs))
    values = [log_pdf]
    with suppress(NotDifferentiableError):
        values += [derivative(log_pdf, parameter(name)) for name in coordinates.names]
    made = [
        function(f"f{k}", "The log density, or a score.", Domain.PROBABILITY, inputs, x)
        for k, x in enumerate(values)
    ]
    module = Compiled(copula.program(made), "numpy")

    def column(k: int, at: Mapping[str, float]) -> Array:
        return np.asarray(getattr(module, f"f{k}")(*table.T, **at))

    def scores(at: Mapping[str, float]) -> Array:
        return np.stack([column(k, at) for k in range(1, len(values))], axis=1)

    estimate = maximise(
        coordinates, lambda at: column(0, at), scores if values[1:] else None, copula.is_smooth
    )
    return copula.fitted(estimate)
