"""Measures that come from exact formulas, one set of parameters at a time."""

import importlib
from typing import Any

import numpy as np

from .arguments import _Array, _common_shape, _Routine


def _delegate(read: _Routine, target: str, name: str, values: tuple[Any, ...]) -> Any:
    """A measure that has no kernel, from the exact one in a package."""
    package, _, maker = target.partition(":")
    build = getattr(importlib.import_module(package), maker)
    return _pointwise(lambda **given: getattr(build(**given), name)(), read(values))


def _pointwise(exact: _Routine, values: dict[str, _Array]) -> Any:
    def one(*point: float) -> _Array:
        if np.isnan(point).any():
            return np.array(np.nan)
        return np.array(exact(**dict(zip(values, point, strict=True))), dtype=np.float64)

    shape = _common_shape(list(values.values()))
    columns = [np.broadcast_to(value, shape).ravel().tolist() for value in values.values()]
    results = np.array([one(*point) for point in (zip(*columns, strict=True) if values else [()])])
    return results.reshape(shape + results.shape[1:])[()]
