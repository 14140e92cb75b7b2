"""A chain's rates from default probabilities and tau, or from observed default times."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, MarkopulaError
from markopula.codegen.graph import variable
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Program
from markopula.codegen.runtime import frame_of

from ...data.observations import read_observations, refuse_cells
from ...estimation import calibration
from ...estimation.coordinates import Coordinates
from ...estimation.estimate import Estimate
from ...estimation.likelihood import Likelihood
from ...gradients import score
from ...laws.status import Status
from . import absorption
from .kernels.evaluator import Event, SplitTime
from .kernels.margin import MarginKernel, evaluator_for
from .kernels.paths import PathEvaluator
from .kernels.slopes import SmoothPaths
from .kernels.squaring import SquaringEvaluator
from .submodel import Submodel


def _coordinates(submodel: Submodel, usual: float) -> Coordinates:
    """Search coordinates for the parameters, at whose origin every rate is about `usual`."""
    rates = (rate for row in submodel.whole.jumps for rate in row.values())
    return Coordinates(submodel.free, rates, usual)


def _module(submodel: Submodel, functions: Sequence[Function]) -> Compiled:
    return Compiled(
        Program("For estimation.", functions, submodel.parameters, submodel.constraints), "numpy"
    )


def calibrate(
    submodel: Submodel, probabilities: Sequence[Any], horizon: Any, kendall_tau: Any
) -> dict[str, float]:
    """The parameter values that give the firms these default probabilities, and a pair this tau."""
    goals = {
        f"P({name})": calibration.target(name, p)
        for name, p in zip(submodel.names, probabilities, strict=True)
    }
    time, t = calibration.target("the horizon", horizon), variable("t")
    if time <= 0 or not all(0 < p < 1 for p in goals.values()):
        raise ArgumentError("the horizon must be positive, and each probability between 0 and 1")
    margins = (
        MarginKernel(submodel.process.about([k]), tag) for k, tag in enumerate(submodel.tags)
    )
    values = [margin.law(SplitTime(t))[0] for margin in margins]
    if kendall_tau is not None:
        if len(submodel.names) != 2:
            raise ArgumentError("tau needs the default probabilities of exactly two firms")
        submodel.require_quantiles("tau")
        goals["kendall_tau"] = calibration.target("kendall_tau", kendall_tau)
        values.append(lower(absorption.kendall_tau(submodel.process)))
    module = _module(
        submodel,
        [function(f"f{k}", "A figure.", Domain.TIME, (t,), x) for k, x in enumerate(values)],
    )

    def figures(at: Mapping[str, float]) -> Array:
        return np.array([getattr(module, f"f{k}")(time, **at) for k in range(len(values))])

    hazards = -np.log1p(-np.array(list(goals.values())[: len(submodel.names)])) / time
    floors = np.array([1e-3 if name == "kendall_tau" else 0 for name in goals])
    coordinates = _coordinates(submodel, float(np.exp(np.log(hazards).mean())))
    return calibration.solve(coordinates, figures, goals, floors)


def _histories(firms: Sequence[str], times: Any, censored: Any) -> tuple[Array, Array]:
    """The table of observed times, and a table with 1 where a time is censored."""
    data = read_observations(times, len(firms), "the times", firms)
    refuse_cells(
        (data.values <= 0) | np.isinf(data.values), data, "a time must be positive and finite"
    )
    if censored is None:
        return data.values, np.zeros(data.values.shape)
    flags = read_observations(censored, len(firms), "censored", data.labels or firms)
    if flags.values.shape != data.values.shape:
        raise ArgumentError("censored must have the shape of the times")
    refuse_cells(~np.isin(flags.values, (0, 1)), flags, "censored must be true or false")
    if len({tuple(frame.rows) for frame in map(frame_of, (times, censored)) if frame}) > 1:
        raise ArgumentError("censored must have the same rows as the times, in the same order")
    # Flags with no names of their own lie cell for cell with the times as they were given.
    follows = data.places and not flags.places
    return data.values, flags.values[:, data.places] if follows else flags.values


def fit(submodel: Submodel, times: Any, censored: Any) -> Estimate:
    """The maximum likelihood estimate of the parameters, from default times.

    Rows with the same pattern of defaults and ties share one generated log likelihood.
    """
    count = len(submodel.names)
    table, alive = _histories(submodel.names, times, censored)
    # Each firm gets the first firm that defaults at the same time, or -1 if it is alive.
    together = (table[:, :, None] == table[:, None, :]) & (alive[:, None, :] == 0)
    leaders = together.argmax(axis=2) if submodel.process.has_joint_defaults else np.arange(count)
    patterns, groups = np.unique(np.where(alive, -1, leaders), axis=0, return_inverse=True)

    inputs = tuple(variable(f"t{k + 1}") for k in range(count))
    functions, scores = [], []
    for number, pattern in enumerate(patterns):
        statuses = [(k, Status.ALIVE) for k, leader in enumerate(pattern) if leader not in (k, -1)]
        statuses += [(k, Status.DEFAULTS_NOW) for k, leader in enumerate(pattern) if leader == k]
        statuses += [
            (k, Status.ALIVE if leader < 0 else Status.DEFAULTED)
            for k, leader in enumerate(pattern)
            if leader != k
        ]
        events = [Event(k, status, SplitTime(inputs[k])) for k, status in statuses]
        evaluator = (
            evaluator_for(submodel.process, "joint")
            if len(events) == 2
            else SquaringEvaluator(submodel.process, "joint", False)
        )
        value = evaluator.weight(events).log_over()
        functions.append(function(f"f{number}", "A log likelihood.", Domain.TIME, inputs, value))
        if isinstance(evaluator, PathEvaluator):
            value = SmoothPaths(submodel.process).weight(events).log_over()
            scores.append(score(f"f{number}", Domain.TIME, inputs, value, submodel.parameters))
    module, rows = (
        _module(submodel, [*functions, *scores]),
        [table[groups.ravel() == k].T for k in range(len(patterns))],
    )

    def log_density(_: None, at: Mapping[str, float]) -> Array:
        return np.concatenate([getattr(module, f"f{k}")(*own, **at) for k, own in enumerate(rows)])

    def gradient(_: None, at: Mapping[str, float]) -> Array:
        found = (getattr(module, x.name)(*own, **at) for x, own in zip(scores, rows, strict=True))
        return np.vstack([np.transpose([x[name] for name in coordinates.names]) for x in found])

    coordinates = _coordinates(submodel, max((1 - alive).sum(), 1) / table.sum())
    slopes, one_peak = gradient if len(scores) == len(rows) else None, len(submodel.free) == 1
    found = Likelihood(coordinates, log_density, None, slopes, one_peak=one_peak).maximum()
    return found._replace(values=found.values | _vanished(submodel, coordinates, found))


def _vanished(submodel: Submodel, coordinates: Coordinates, found: Estimate) -> dict[str, float]:
    """The parameters that the search took towards 0, if every firm can still default at 0."""
    zeros = {
        symbol: sp.S.Zero
        for symbol, unit in zip(coordinates.symbols, coordinates.units, strict=True)
        if np.isnan(found.standard_errors[symbol.name]) and found.values[symbol.name] < 1e-10 * unit
    }
    with suppress(MarkopulaError):
        without, firms = submodel.substituted(zeros), range(len(submodel.names))
        if zeros and all(without.obstacle(k) == submodel.obstacle(k) for k in firms):
            return {symbol.name: 0.0 for symbol in zeros}
    return {}
