"""The distributions of `scipy.stats`, by name."""

import importlib
from typing import Any

import numpy as np

from ..calling.arguments import _Array


def _from_scipy(name: str, arguments: tuple[float, ...], method: str, x: Any) -> _Array:
    function = getattr(getattr(importlib.import_module("scipy.stats"), name), method)
    values = np.asarray(function(np.atleast_1d(x), *arguments))
    # Some densities are NaN at infinity.
    return np.where(np.isinf(x), 0, values) if method == "pdf" else values
