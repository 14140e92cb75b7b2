"""Functions of the parameters alone, from routines or from exact formulas."""

import importlib
import math
from typing import Any

import numpy as np

from .arguments import _Array, _common_shape, _Routine, _warn
from .parameters import _Parameters


def _measure(evaluator: _Parameters, routine: _Routine, name: str, given: tuple[Any, ...]) -> Any:
    """A number, or a matrix on the last two axes, that depends on the parameters alone."""
    values = [x.astype(np.float64) for x in evaluator.read_in_order(given).values()]
    shape = _common_shape(values)
    columns = [np.broadcast_to(x, shape).ravel() if x.ndim else x[()] for x in values]
    with np.errstate(all="ignore"):
        unknown = sum(0 * x for x in columns) + np.zeros(math.prod(shape))
        entries = routine(*(x if x.size else np.float64("nan") for x in columns)) + unknown
    if np.isnan(entries[:, unknown == 0]).any():
        _warn(f"{name} cannot be computed accurately at some parameters, and gives NaN there")
    size = math.isqrt(len(entries))
    return entries.T.reshape(shape + (size, size) * (size > 1))[()]


def _delegate(evaluator: _Parameters, target: str, name: str, values: tuple[Any, ...]) -> Any:
    """A measure that has no kernel, from the exact one in a package."""
    package, _, maker = target.partition(":")
    build = getattr(importlib.import_module(package), maker)
    return _pointwise(
        lambda **given: getattr(build(**given), name)(), evaluator.read_in_order(values)
    )


def _pointwise(exact: _Routine, values: dict[str, _Array], each: tuple[int, ...] = ()) -> Any:
    def one(*point: float) -> _Array:
        if np.isnan(point).any():
            return np.full(each, np.nan)
        return np.array(exact(**dict(zip(values, point, strict=True))), dtype=np.float64)

    shape = _common_shape(list(values.values()))
    columns = [np.broadcast_to(value, shape).ravel().tolist() for value in values.values()]
    results = np.array([one(*point) for point in (zip(*columns, strict=True) if values else [()])])
    return results.reshape(shape + results.shape[1:])[()]
