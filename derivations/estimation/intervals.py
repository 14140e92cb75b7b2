"""Confidence intervals for the parameters of a fit, and for figures that are made of them."""

from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, EstimationError, MarkopulaError

from .coordinates import Coordinates
from .estimate import Estimate

# The difference step, in standard errors. It stands far above the noise of a price in floats.
_STEP = 0.01
# With a larger standard error in its logarithm, a rate rests on less than half an event.
_VAGUE = 1.5


class Interval(NamedTuple):
    """The ends of a confidence interval. They are arrays if the figure is a list or a matrix."""

    low: float | Array
    high: float | Array


def interval(
    estimate: Estimate,
    ranges: Mapping[sp.Symbol, sp.Interval],
    figure: Callable[[dict[str, float]], Array],
    level: float,
) -> Interval:
    """The interval of a figure that depends on the parameters in `ranges` at most.

    The estimates are taken as normal in their coordinates. The ends are the figure's values at the
    two points of the confidence ellipsoid towards which it changes fastest. So the interval stays
    in the figure's range, and any monotone function of the figure has the matching interval.
    """
    if not 0 < level < 1:
        raise ArgumentError("level must lie strictly between 0 and 1, as 0.95 does")
    assert estimate.spread is not None
    coordinates, quantile = Coordinates(ranges), NormalDist().inv_cdf((1 + level) / 2)
    names, places = coordinates.names, {name: k for k, name in enumerate(estimate.values)}
    spread = estimate.spread[:, [places[name] for name in names]]
    errors, centre = np.linalg.norm(spread, axis=0), figure(estimate.values)

    def at(step: Array) -> Array:
        try:
            return figure(estimate.values | _moved(coordinates, estimate.values, errors, step))
        except MarkopulaError as error:
            raise EstimationError(f"the interval reaches invalid parameters: {error}") from None

    if not np.isfinite(centre).all():
        raise EstimationError("the figure is not finite at the estimate, so it has no interval")
    slopes = []
    for k, (name, step) in enumerate(zip(names, np.diag(_STEP * errors), strict=True)):
        if not np.isnan(errors[k]):
            slopes.append((at(step) - centre) / step[k])
            continue
        inside = coordinates.values(np.full(len(names), 0.5))[name]
        try:
            is_apart = np.allclose(figure(estimate.values | {name: inside}), centre, 1e-12, 0)
        except MarkopulaError:
            is_apart = False
        if not is_apart:
            raise EstimationError(
                f"{name} has no standard error, so a figure that depends on it has no interval; "
                "fix it with subs() before the fit"
            )
        slopes.append(0 * centre)
    if not np.any(slopes):
        raise EstimationError(
            "the figure does not depend on the fitted parameters; give a formula in them, or a "
            "function that works it out from its argument"
        )

    spread, ends = np.nan_to_num(spread), np.array([centre, centre])
    for place in np.ndindex(centre.shape):
        if size := np.linalg.norm(pull := spread @ np.array(slopes)[:, *place]):
            axis = quantile * (pull / size) @ spread
            seen = [at(-axis)[place], centre[place], at(axis)[place]]
            # The figure may turn on the way, as a square does at 0.
            if abs(rise := (seen[2] - seen[0]) / 2) < abs(bend := seen[0] - 2 * seen[1] + seen[2]):
                seen.append(at(-rise / bend * axis)[place])
            ends[:, *place] = np.min(seen), np.max(seen)
    return Interval(*(ends if centre.shape else ends.tolist()))


def _moved(
    coordinates: Coordinates, values: Mapping[str, float], errors: Array, step: Array
) -> dict[str, float]:
    """The parameters after a step, which is bent to follow their coordinates.

    A parameter on the whole line moves straight. So does a vague one, away from its range's end.
    """
    point, found = coordinates.point(values), {}
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes = coordinates.slopes(point)
        bent = coordinates.values(point + step / slopes)
    for k, name in enumerate(coordinates.names):
        if step[k] and not np.isnan(step[k]):
            is_line = all(np.isinf(coordinates.end(k, side)[0]) for side in (0, 1))
            is_far = errors[k] > _VAGUE * slopes[k] and abs(bent[name] - values[name]) > abs(
                step[k]
            )
            found[name] = values[name] + float(step[k]) if is_line or is_far else bent[name]
    return found
