"""A law's parameters from observed values, some of which may be censored."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.arrays import Array, Seed
from markopula.codegen.errors import EstimationError
from markopula.codegen.graph import log, variable
from markopula.codegen.program import Domain

from ..data.observations import refuse_cells
from ..estimation.censoring import Censored
from ..estimation.coordinates import Coordinates
from ..estimation.estimate import Estimate, Request
from ..estimation.generated import LogDensity, generated, log_of
from ..estimation.goodness import GoodnessOfFit, bootstrap
from ..estimation.likelihood import Likelihood

if TYPE_CHECKING:
    from ..joint.law import JointLaw
    from .law import Law

Scales = dict[str, tuple[float, float]]
# About this many rows are used to choose the units of the parameters.
_FEW_ROWS = 50


def read_sample(
    owner: Law | JointLaw, laws: tuple[Law, ...], given: Any, censored: Any
) -> Censored:
    """A column for each of the laws, inside its support."""
    sample = Censored.read(given, censored, len(laws), getattr(owner, "labels", ()))
    for k, law in enumerate(laws):
        ends = zip(law.support, (-np.inf, np.inf), strict=True)
        low, high = (float(x) if x.is_number else far for x, far in ends)
        is_outside = (sample.data.values <= low) | (sample.data.values >= high)
        rule = f"the {law._description} lies strictly between {low:g} and {high:g}"
        refuse_cells(is_outside & (np.arange(len(laws)) == k), sample.data, rule)
        if law._free and sample.flags[:, k].all():
            raise EstimationError(f"every value of {sample.data.column(k)} is censored")
    return sample


def likelihood(law: Law, sample: Censored) -> Likelihood:
    (patterns, rows), x = sample.by_case(sample.flags), variable("x")
    _, sf, pdf = law._kernel().anywhere(x)
    weights = (sf if is_censored else pdf for (is_censored,) in patterns)
    cases = [LogDensity(log_of(y), log(y), formula(log(y))) for y in weights]
    log_density, scores = generated(cases, (x,), Domain.REAL, law._program(()), sample.is_large)
    few = rows[:: 1 + len(rows) // _FEW_ROWS]
    plain = Likelihood(Coordinates(law._free), log_density, few)
    coordinates = plain.coordinates.scaled(_scales(plain, rows[:, 0]))
    return Likelihood(coordinates, log_density, rows, scores, is_near=True)


def _scales(likelihood: Likelihood, values: Array) -> Scales:
    """A centre and a unit for each parameter, which follow the data's origin and unit.

    A parameter may be a location, a scale, a rate or a shape. Each is tried as all of those.
    """
    low, middle, high = np.quantile(values, [0.2, 0.5, 0.8]).tolist()
    size, width = abs(middle) or 1, high - low or float(np.ptp(values)) or abs(middle) or 1
    on_line = [(0.0, 1.0), (middle, width), (math.log(size), min(width / size, 1))]
    above_end = [
        (0.0, x) for x in (1, 5, width, 1 / width, size, 1 / size, size / width, width / size)
    ]
    own = likelihood.coordinates
    ends = [[own.end(k, side)[0] for side in (0, 1)] for k in range(len(own.names))]
    choices = [(above_end[:1], above_end, on_line)[np.isinf(x).sum()] for x in ends]

    @cache
    def loss(scales: tuple[tuple[float, float], ...]) -> float:
        named = dict(zip(own.names, scales, strict=True))
        return likelihood.loss_at(own.scaled(named).values(np.full(len(scales), 0.01)))

    found = list[tuple[tuple[float, float], ...]]()
    for line, half in product(on_line, above_end):
        best = tuple(line if x is on_line else half if x is above_end else x[0] for x in choices)
        for k, options in enumerate(choices):
            best = min(((*best[:k], x, *best[k + 1 :]) for x in options), key=loss)
        found.append(best)
    # The best may lie far out on a ridge, as Lomax's law has towards the exponential one.
    ranked = [dict(zip(own.names, x, strict=True)) for x in sorted(dict.fromkeys(found), key=loss)]
    scaled = ((x, replace(likelihood, coordinates=own.scaled(x))) for x in ranked if ranked[1:])
    return next((x for x, there in scaled if there.is_determined_at_origin()), ranked[0])


def fit(law: Law, sample: Censored, request: Request) -> Estimate:
    found = likelihood(law, sample).maximum(request)
    return found._replace(censored=int(sample.flags.sum()))


def goodness_of_fit(fitted: Law | JointLaw, given: Any, samples: int, rng: Seed) -> GoodnessOfFit:
    (law, estimate), rows = fitted._family, fitted._read_sample(given, None).data.values
    fast = law.compile("numpy", only=["cdf"])

    def fit(own: Array, start: Mapping[str, float]) -> Mapping[str, float]:
        request = Request(start, has_errors=False, is_repeated=True)
        return law._estimate(Censored.none(own), request).values if law._free else {}

    def draw(generator: np.random.Generator, values: Mapping[str, float]) -> Array:
        return np.reshape(law.sample(len(rows), generator, **values), rows.shape)

    def cdf(own: Array, values: Mapping[str, float]) -> Array:
        return np.asarray(fast.cdf(*own.T, **values))

    return bootstrap(rows, fit, cdf, draw, estimate.values, samples, rng)
