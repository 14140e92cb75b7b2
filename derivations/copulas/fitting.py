"""A copula's parameters from target measures, and from data."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.errors import ArgumentError, EstimationError, held_warnings
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain

from ..data.observations import Observations, read_observations
from ..estimation.calibration import solve, target
from ..estimation.coordinates import Coordinates
from ..estimation.estimate import LIKELIHOOD, TAU, Estimate, Request
from ..estimation.exact import solved_exactly
from ..estimation.generated import MOST_ROWS_IN_NUMPY, LogDensity, generated
from ..estimation.goodness import GoodnessOfFit, bootstrap
from ..estimation.likelihood import ByObservation, Likelihood
from ..estimation.ranks import sample_taus, some_rows, spread_of, tau_influences
from ..estimation.samples import Sample, checked_sample
from ..symbolic.algebra.identities import vanishes
from ..symbolic.balls.evaluation import evaluate, is_costly
from ..symbolic.limits import Limit, limit_at
from ..symbolic.parsing import Rate, read_formula, shown
from ..symbolic.ranges import closed_ends
from .kernels.elliptical import EllipticalKernel
from .kernels.functions import level_variables
from .kernels.many import ManyKernel
from .measures import MEASURES
from .sampling import compiled_function

if TYPE_CHECKING:
    from .copula import Copula

Fitted = TypeVar("Fitted", bound="Copula")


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


def read_method(method: str) -> str:
    if method not in ("likelihood", "tau"):
        raise ArgumentError(f'method must be "likelihood" or "tau", not {shown(method)}')
    return TAU if method == "tau" else LIKELIHOOD


def read_sample(copula: Copula, given: Observations, ranks: bool) -> Sample:
    copula._refuse_if_wide()
    data = read_observations(given, copula.dimension, "the data", copula.labels)
    return checked_sample(data, bool(ranks))


def by_likelihood(
    copula: Copula, sample: Sample, request: Request, log_density: ByObservation | None = None
) -> Estimate:
    """The maximum-likelihood estimate. The log density comes from the kernel, unless given."""
    require_density(copula)
    coordinates = Coordinates(copula._free, copula._rates)
    copula._require_identifiable(coordinates.symbols)
    # With one parameter the starting points separate the peaks, and an elliptical law has only one.
    is_elliptical = bool(log_density) or isinstance(copula._kernel(), EllipticalKernel)
    one_peak = copula._is_smooth and (len(copula._free) == 1 or is_elliptical)
    is_near = one_peak and copula._is_classical
    is_costly = request.is_repeated or len(sample.levels) > MOST_ROWS_IN_NUMPY
    log_density, scores = (log_density, None) if log_density else _generated(copula, is_costly)
    found = Likelihood(
        coordinates,
        log_density,
        sample.levels,
        scores,
        copula._is_smooth,
        sample.are_ranks,
        one_peak,
        is_near,
    ).maximum(request)
    return found._replace(method=LIKELIHOOD + sample.basis)


def require_density(copula: Copula) -> None:
    if not copula.has_density:
        raise EstimationError(
            'this copula has a singular part, and so no likelihood; use method="tau" or calibrate()'
        )


def by_tau(copula: Copula, sample: Sample, request: Request) -> Estimate:
    """Estimate one parameter from the mean tau of the pairs, and any others by their likelihood."""
    tau, count = copula._of_variables((0, 1))._measure("kendall_tau"), len(sample.levels)
    if copula.dimension > 2 and set(copula._measure("kendall_tau")) - {tau, 1}:
        raise EstimationError('method="tau" needs the same tau for every pair, or a full matrix')
    found = _in_floats(copula, {"kendall_tau": float(sample_taus(sample.levels).mean())})
    (symbol,) = tau.free_symbols & copula._free.keys()
    value, request = found[symbol.name], request._replace(method=LIKELIHOOD)

    def others(at: float, request: Request) -> Estimate:
        partly = copula._estimated({symbol.name: at})
        is_needed = partly._free or (partly.has_density and request.has_errors)
        return partly._estimate(sample, request) if is_needed else Estimate({}, {}, None)

    rest = others(value, request)
    if not request.has_errors:
        return rest._replace(values=found | rest.values)
    step = 1e-3 * max(abs(value), 0.1)
    step *= 1 if value + step < copula._free[symbol].end else -1
    # The formula of tau may be 0/0 at the value itself.
    near, far = (evaluate(tau, 12, {symbol: sp.Rational(value + k * step / 100)}) for k in (1, 2))
    own = np.array([[x.mean()] for x in tau_influences(sample.levels)])
    influences = own * step / 100 / float(far - near)
    if rest.values and rest.spread is not None:
        # A row moves the others by itself, and through the first parameter.
        with held_warnings():
            moved = others(value + step, Request(rest.values)).values
        slopes = np.array([moved[name] - x for name, x in rest.values.items()]) / step
        rows = np.broadcast_to(rest.spread, (count, len(slopes)))[some_rows(sample.levels)]
        influences = np.hstack([influences, count * rows + influences * slopes])
    spread = spread_of(influences, count)
    return Estimate.of(found | rest.values, spread, rest.log_likelihood, count)._replace(
        method=TAU + sample.basis
    )


def _generated(copula: Copula, is_costly: bool) -> tuple[ByObservation, ByObservation | None]:
    """The log density from the kernel, and its gradient if that can be generated."""

    def made() -> tuple[ByObservation, ByObservation | None]:
        inputs, kernel = level_variables(copula.dimension), copula._kernel()
        log_pdf = kernel.rough_log_pdf if isinstance(kernel, ManyKernel) else kernel.log_pdf
        levels, smooth = list(map(Probability.of, inputs)), copula._smooth_kernel()
        case = LogDensity(value := log_pdf(*levels), smooth.log_pdf(*levels) if smooth else value)
        return generated([case], inputs, Domain.PROBABILITY, copula._program(()), is_costly)

    return copula._remembered(("likelihood", is_costly), made)


def goodness_of_fit(fitted: Copula, data: Observations, samples: int, rng: Seed) -> GoodnessOfFit:
    """The test on ranks. Each sample gets the ties of the data (Kojadinovic 2017)."""
    (copula, estimate), levels = fitted._family, read_sample(fitted, data, True).levels
    method, in_order = TAU if estimate.method.startswith(TAU) else LIKELIHOOD, np.sort(levels, 0)

    def fit(rows: Array, start: Mapping[str, float]) -> Mapping[str, float]:
        request = Request(start, method, has_errors=False, is_repeated=True)
        return copula._estimate(Sample(rows, True), request).values if copula._free else {}

    def draw(generator: np.random.Generator, values: Mapping[str, float]) -> Array:
        places = copula._at_doubles(values).sample(len(levels), generator).argsort(0).argsort(0)
        return np.asfortranarray(np.take_along_axis(in_order, places, 0))

    def cdf(rows: Array, values: Mapping[str, float]) -> Array:
        return np.asarray(compiled_function(copula, "cdf")(*rows.T, **values))

    return bootstrap(levels, fit, cdf, draw, estimate.values, samples, rng)
