"""A chain's rates from default probabilities and tau, or from observed default times."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, MarkopulaError
from markopula.codegen.graph import Node, variable
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Program

from ...data.observations import refuse_cells
from ...estimation import calibration
from ...estimation.censoring import Censored
from ...estimation.coordinates import Coordinates
from ...estimation.estimate import Estimate, Request
from ...estimation.generated import LogDensity, generated
from ...estimation.likelihood import Likelihood
from ...laws.status import Status
from . import absorption
from .kernels.evaluator import Event, SplitTime
from .kernels.margin import MarginKernel, evaluator_for
from .kernels.paths import PathEvaluator
from .kernels.slopes import SmoothPaths
from .kernels.squaring import SquaringEvaluator
from .process import Process
from .submodel import Submodel


def _coordinates(submodel: Submodel, usual: float) -> Coordinates:
    """Search coordinates for the parameters, at whose origin every rate is about `usual`."""
    rates = (rate for row in submodel.whole.jumps for rate in row.values())
    return Coordinates(submodel.free, rates, repeat(usual))


def _program(submodel: Submodel, functions: Sequence[Function]) -> Program:
    return Program("For estimation.", functions, submodel.parameters, submodel.constraints)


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
    functions = [function(f"f{k}", "A figure.", Domain.TIME, (t,), x) for k, x in enumerate(values)]
    module = Compiled(_program(submodel, functions), "numpy")

    def figures(at: Mapping[str, float]) -> Array:
        return np.array([getattr(module, f"f{k}")(time, **at) for k in range(len(values))])

    hazards = -np.log1p(-np.array(list(goals.values())[: len(submodel.names)])) / time
    floors = np.array([1e-3 if name == "kendall_tau" else 0 for name in goals])
    coordinates = _coordinates(submodel, float(np.exp(np.log(hazards).mean())))
    return calibration.solve(coordinates, figures, goals, floors)


def fit(submodel: Submodel, times: Any, censored: Any, request: Request) -> Estimate:
    """The maximum likelihood estimate of the parameters, from default times.

    Rows with the same pattern of defaults and ties share one generated log likelihood.
    """
    count = len(submodel.names)
    sample = Censored.read(times, censored, count, submodel.names)
    table, alive = sample.data.values, sample.flags
    refuse_cells(table <= 0, sample.data, "a time must be positive")
    # Each firm gets the first firm that defaults at the same time, or -1 if it is alive.
    together = (table[:, :, None] == table[:, None, :]) & ~alive[:, None, :]
    leaders = together.argmax(axis=2) if submodel.process.has_joint_defaults else np.arange(count)
    patterns, rows = sample.by_case(np.where(alive, -1, leaders))
    inputs = tuple(variable(f"t{k + 1}") for k in range(count))
    cases = [_log_density(submodel.process, pattern, inputs) for pattern in patterns]
    log_density, scores = generated(cases, inputs, Domain.TIME, _program(submodel, ()))
    coordinates = _coordinates(submodel, max((~alive).sum(), 1) / table.sum())
    one_peak = len(submodel.free) == 1
    found = Likelihood(coordinates, log_density, rows, scores, one_peak=one_peak).maximum(request)
    return with_zeros(submodel, coordinates, found)._replace(censored=int(alive.sum()))


def _log_density(process: Process, pattern: Array, times: Sequence[Node]) -> LogDensity:
    statuses = [(k, Status.ALIVE) for k, leader in enumerate(pattern) if leader not in (k, -1)]
    statuses += [(k, Status.DEFAULTS_NOW) for k, leader in enumerate(pattern) if leader == k]
    statuses += [
        (k, Status.ALIVE if leader < 0 else Status.DEFAULTED)
        for k, leader in enumerate(pattern)
        if leader != k
    ]
    events = [Event(k, status, SplitTime(times[k])) for k, status in statuses]
    evaluator = (
        evaluator_for(process, "joint")
        if len(events) == 2
        else SquaringEvaluator(process, "joint", False)
    )
    is_smooth = isinstance(evaluator, PathEvaluator)
    smooth = SmoothPaths(process).weight(events).log_over() if is_smooth else None
    return LogDensity(evaluator.weight(events).log_over(), smooth)


def with_zeros(submodel: Submodel, coordinates: Coordinates, found: Estimate) -> Estimate:
    """The estimate with 0 for parameters that went towards it, if every firm can still default."""
    zeros = {
        symbol: sp.S.Zero
        for symbol, (_, unit) in zip(coordinates.symbols, coordinates.scales.values(), strict=True)
        if np.isnan(found.standard_errors[symbol.name]) and found.values[symbol.name] < 1e-10 * unit
    }
    with suppress(MarkopulaError):
        without, firms = submodel.substituted(zeros), range(len(submodel.names))
        if zeros and all(without.obstacle(k) == submodel.obstacle(k) for k in firms):
            return found._replace(values=found.values | {x.name: 0.0 for x in zeros})
    return found
