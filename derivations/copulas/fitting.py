"""A copula's parameters from target measures, and from data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError
from markopula.codegen.errors import ArgumentError, EstimationError
from markopula.codegen.graph import Node
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Program
from markopula.codegen.runtime import has_jit

from ..data.observations import Observations, read_observations
from ..estimation.calibration import solve, target
from ..estimation.coordinates import Coordinates
from ..estimation.estimate import Estimate
from ..estimation.exact import solved_exactly
from ..estimation.likelihood import ByObservation, Likelihood
from ..estimation.ranks import sample_taus, tau_influences
from ..estimation.samples import Sample, checked_sample
from ..gradients import score
from ..symbolic.algebra.identities import vanishes
from ..symbolic.balls.evaluation import evaluate, is_costly
from ..symbolic.limits import Limit, limit_at
from ..symbolic.parsing import Rate, read_formula, shown
from ..symbolic.ranges import closed_ends
from .kernels.elliptical import EllipticalKernel
from .kernels.functions import level_variables
from .kernels.many import ManyKernel
from .measures import MEASURES

if TYPE_CHECKING:
    from .copula import Copula

Fitted = TypeVar("Fitted", bound="Copula")
TAU = "Kendall's tau"
# For more rows, machine code is worth the seconds that numba takes to compile it once.
_MOST_ROWS_IN_NUMPY = 5000


def calibrate_copula(copula: Fitted, targets: Mapping[str, Rate]) -> Fitted:
    if not targets or targets.keys() - {*MEASURES}:
        raise ArgumentError(f"give targets among {', '.join(MEASURES)}")
    if not all(
        isinstance(x, str | Fraction | sp.Expr) and not isinstance(x, sp.Float)
        for x in targets.values()
    ):
        return copula._estimated(_in_floats(copula, targets))
    exact = {
        name: read_formula(x, f"the target for {name}", lambda _: True)
        for name, x in targets.items()
    }
    is_number = all(x.is_number for x in exact.values())
    near = _in_floats(copula, {name: x.evalf(17) for name, x in exact.items()}) if is_number else {}
    pair = copula._of_variables((0, 1))
    equations = [(pair._measure(name), x) for name, x in exact.items()]
    found = solved_exactly(equations, copula._free, near) or _as_fractions(pair, exact, near)
    if found is None:
        if is_number:
            return copula._estimated(near)
        raise EstimationError("the parameters have no closed form in these targets; give numbers")
    ranges = {} if is_number else {x: (y, _reach(pair, x)) for x, y in exact.items()}
    result: Fitted = copula._substituted(found)._with_targets(ranges)
    result._check()
    result._values = {**copula._values, **{x.name: value for x, value in found.items()}}
    for name, value in exact.items() if copula.dimension == 2 else ():
        result._remembered(name, partial(sp.S, value))
    return result


def _as_fractions(
    pair: Copula, targets: Mapping[str, sp.Expr], near: Mapping[str, float]
) -> dict[sp.Symbol, sp.Expr] | None:
    """The simple fractions near these parameters, if they meet the targets exactly."""
    found = {
        x: sp.Rational(near[x.name]).limit_denominator(100) for x in pair._free if x.name in near
    }
    if not found or any(
        abs(y - near[x.name]) > 1e-9 or y not in pair._free[x] for x, y in found.items()
    ):
        return None
    own = pair._substituted(found)
    return found if all(vanishes(own._measure(name) - x) for name, x in targets.items()) else None


def _reach(pair: Copula, name: str) -> sp.Interval:
    """The values of a measure that is monotone in its one parameter, or else all that any has."""
    value = pair._measure(name)
    ends = []
    for x in value.free_symbols if len(value.free_symbols) == 1 else ():
        own = pair._free[x]
        ends = [(limit_at(value, x, end, pair._region), end not in own) for end in own.args[:2]]
    if not ends or not all(end.is_number and not end.has(Limit, sp.nan) for end, _ in ends):
        return sp.Interval(-1, 1)
    (low, left_open), (high, right_open) = sorted(ends)
    return sp.Interval(low, high, left_open, right_open)


def _in_floats(copula: Copula, targets: Mapping[str, Any]) -> dict[str, float]:
    pair = copula._of_variables((0, 1))
    formulas = {name: pair._measure(name) for name in targets}
    goals = {name: target(name, value) for name, value in targets.items()}
    used = set().union(*(formula.free_symbols for formula in formulas.values()))
    ranges = {symbol: allowed for symbol, allowed in copula._free.items() if symbol in used}
    coordinates = Coordinates(ranges, pair._rates)
    copula._require_identifiable(coordinates.symbols)
    costly = is_costly(*formulas.values())

    def figures(values: Mapping[str, float]) -> Array:
        at = {symbol: sp.Rational(values[symbol.name]) for symbol in coordinates.symbols}
        # Deriving again is right also where the general formula is 0 / 0.
        special = pair._substituted(at) if any(x.is_Integer for x in at.values()) else None
        found = (special._measure(name) if special else x for name, x in formulas.items())
        return np.array([float(evaluate(x, 13 if costly else 17, at, floor=-50)) for x in found])

    found = solve(coordinates, figures, goals, is_costly=costly)
    is_closed = any(abs(found[x.name] - end) < 1e-6 for x, end in closed_ends(ranges))
    for name in (x for x in goals if abs(goals[x]) == 1 and not is_closed):
        raise EstimationError(f"{name} = {goals[name]:g} is out of reach; limit() comes to it")
    return found


def read_sample(
    copula: Copula, given: Observations, ranks: bool, method: str
) -> tuple[Sample, tuple[str, ...]]:
    """Read the data for a fit, and return the sample with the labels of its columns."""
    if method not in ("likelihood", "tau"):
        raise ArgumentError(f'method must be "likelihood" or "tau", not {shown(method)}')
    data = read_observations(given, copula.dimension, "the data", copula.labels)
    return checked_sample(data, bool(ranks) or method == "tau"), data.labels


def by_likelihood(
    copula: Copula, sample: Sample, log_density: ByObservation | None = None
) -> Estimate:
    """The maximum-likelihood estimate. The log density comes from the kernel, unless given."""
    if not copula.has_density:
        raise EstimationError(
            'this copula has a singular part, and so no likelihood; use method="tau" or calibrate()'
        )
    coordinates = Coordinates(copula._free, copula._rates)
    copula._require_identifiable(coordinates.symbols)
    # With one parameter the starting points separate the peaks, and an elliptical law has only one.
    is_elliptical = bool(log_density) or isinstance(copula._kernel(), EllipticalKernel)
    one_peak = copula._is_smooth and (len(copula._free) == 1 or is_elliptical)
    log_density, scores = (log_density, None) if log_density else _generated(copula, sample)
    levels, ranks = sample
    found = Likelihood(
        coordinates, log_density, levels, scores, copula._is_smooth, ranks, one_peak
    ).maximum()
    return found._replace(method=found.method + sample.basis)


def by_tau(copula: Copula, sample: Sample, by_other_means: Callable[[Any], Estimate]) -> Estimate:
    """Estimate one parameter from the mean tau of the pairs, and any others `by_other_means`."""
    tau, count = copula._of_variables((0, 1))._measure("kendall_tau"), len(sample.levels)
    if copula.dimension > 2 and set(copula._measure("kendall_tau")) - {tau, 1}:
        raise EstimationError('method="tau" needs the same tau for every pair, or a full matrix')
    partly = calibrate_copula(copula, {"kendall_tau": float(sample_taus(sample.levels).mean())})
    (symbol,) = tau.free_symbols & copula._free.keys()
    value = float(partly.parameters[symbol.name])
    spread = np.std([x.mean() for x in tau_influences(sample.levels)], ddof=1) / np.sqrt(count)
    error = float(spread / abs(_slope(tau, symbol, value, copula._free[symbol])))
    rest = by_other_means(partly) if partly._free else Estimate({}, {}, None)
    if not partly._free and partly.has_density:
        rest = Estimate({}, {}, float(_generated(partly, sample)[0](sample.levels, {}).sum()))
    values, errors = (
        {symbol.name: value, **rest.values},
        {symbol.name: error, **rest.standard_errors},
    )
    return Estimate(values, errors, rest.log_likelihood, count, TAU + sample.basis)


def _slope(formula: sp.Expr, symbol: sp.Symbol, value: float, allowed: sp.Interval) -> float:
    """The formula's slope by a difference on one side, as it may be 0/0 at the value itself."""
    step = 1e-5 * max(abs(value), 0.1)
    step *= 1 if value + 2 * step < allowed.end else -1
    near, far = (evaluate(formula, 12, {symbol: sp.Rational(value + k * step)}) for k in (1, 2))
    return float(far - near) / step


def _generated(copula: Copula, sample: Sample) -> tuple[ByObservation, ByObservation | None]:
    """The log density from the kernel, and its gradient if that can be generated."""
    inputs, kernel, frame = level_variables(copula.dimension), copula._kernel(), copula._program(())
    log_pdf = kernel.rough_log_pdf if isinstance(kernel, ManyKernel) else kernel.log_pdf
    backend = "numba" if len(sample.levels) > _MOST_ROWS_IN_NUMPY and has_jit() else "numpy"
    bounds, constraints = tuple(frame.bounds.items()), tuple(frame.constraints.items())
    levels = list(map(Probability.of, inputs))
    value, smooth = log_pdf(*levels), copula._smooth_kernel()
    values = value, smooth.log_pdf(*levels) if smooth else value
    fast = _likelihood(*values, inputs, tuple(frame.parameters), bounds, constraints, backend)

    def scores(levels: Array, at: Mapping[str, float]) -> Array:
        found = fast.logpdf_gradient(*levels.T, **at)
        return np.stack([found[name] for name in frame.parameters], axis=1)

    has_scores = hasattr(fast, "logpdf_gradient")
    return lambda levels, at: fast.logpdf(*levels.T, **at), scores if has_scores else None


@lru_cache(maxsize=16)
def _likelihood(
    log_pdf: Node,
    smooth: Node,
    inputs: tuple[Node, ...],
    names: tuple[str, ...],
    bounds: tuple[tuple[str, Any], ...],
    constraints: tuple[tuple[str, Node], ...],
    backend: str,
) -> Compiled:
    """The log density, and the gradient of its `smooth` form if that can be found."""
    made = [function("logpdf", "The log density.", Domain.PROBABILITY, inputs, log_pdf)]
    with suppress(NotDifferentiableError):
        made += [score("logpdf", Domain.PROBABILITY, inputs, smooth, names)] if names else []
    program = Program("A likelihood.", made, names, dict(constraints), bounds=dict(bounds))
    return Compiled(program, backend)
