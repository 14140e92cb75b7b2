"""The call of a sampler."""

import math
from functools import partial
from typing import Any

import numpy as np

from .arguments import _ArgumentError, _empty, _generator, _Routine, _sample_size, _whole
from .evaluation import _BLOCK, _Evaluator
from .parallel import _sample_on_dask


def _sample(
    evaluator: _Evaluator,
    draw: _Routine,
    name: str,
    size: Any,
    rng: Any,
    chunks: Any,
    given: tuple[Any, ...],
) -> Any:
    """`size` draws, one a row. The routine takes a count and a generator."""
    size, rng, keywords = _whole("size", size, 0), _generator(rng), evaluator.read_in_order(given)
    values = list(keywords.values())
    if any(value.ndim or np.isnan(value) for value in values):
        raise _ArgumentError("sampling needs one number for each parameter")
    if chunks is not None:
        return _sample_on_dask(
            partial(evaluator.portable(name), **keywords), size, _whole("chunks", chunks, 1), rng
        )
    _sample_size(size, 1)
    ppf = evaluator.namespace.get(name.removesuffix("rvs") + "ppf")
    with np.errstate(all="ignore"):
        for start in range(0, max(size, 1), _BLOCK):
            state = ppf and rng.bit_generator.state
            columns = draw(max(min(_BLOCK, size - start), 1), rng, *map(np.float64, values))
            if not start:
                each = (len(columns),) if np.ndim(columns[0]) else ()
                result = _empty((_sample_size(size, math.prod(each)), *each))
            rows = result[start : start + _BLOCK]
            for target, column in (
                zip(rows.T, columns, strict=True) if rows.ndim > 1 else [(rows, columns)]
            ):
                target[:] = column
            if ppf and rows.size and np.isnan(rows.min()):
                # The quantile function takes the same levels again, with more digits.
                rng.bit_generator.state = state
                rows[:] = ppf(np.maximum(rng.random(len(rows)), 2.0**-54), **keywords)
            if rows.size and np.isnan(rows.min()):
                raise _ArgumentError(f"{name} cannot draw accurately with these parameters")
    return result
