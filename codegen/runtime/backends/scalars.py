"""A module's functions of single numbers, which compiled loops can call."""

from functools import reduce
from operator import and_
from typing import Any

import numba
import numpy as np

from ..calling.arguments import _Routine
from ..calling.parameters import _Parameters
from .loops import _for_one_point

_NOT_SCALAR = "rvs", "rosenblatt", "transition", "transition_gradient", "default_count"


class _Scalars:
    """The functions for use inside `numba.njit`. Each takes its arguments, then the parameters.

    A gradient gives a tuple. A point on an edge or far in a tail goes through Python. Bad input
    gives NaN, since numba loses an exception in a parallel loop.
    """

    def __init__(self, evaluator: _Parameters, functions: dict[str, Any]) -> None:
        self._evaluator, self._functions = evaluator, functions

    def __getattr__(self, name: str) -> Any:
        function = None if name.startswith("_") else self._functions.get(name)
        if not callable(function) or name.endswith(_NOT_SCALAR):
            raise AttributeError(f"there is no function {name!r} of single numbers")
        names, has_keys = list(self._evaluator.parameters), name.endswith("_gradient")
        width = len(names) if has_keys else 1

        def in_python(numbers: Any) -> tuple[float, ...]:
            count = len(numbers) - len(names)
            try:
                found = function(*numbers[:count], **dict(zip(names, numbers[count:], strict=True)))
            except ValueError:
                return (np.nan,) * width
            return tuple(map(float, found.values() if has_keys else [found]))

        def call(*numbers: Any) -> Any:
            found = quickly(numbers)
            if np.isnan(found[0]):
                with numba.objmode(found=results):
                    found = in_python(numbers)
            if has_keys:
                return found
            return found[0]

        quickly = _for_one_point(self._inside(name, width), ["contract"], width)
        results = numba.types.UniTuple(numba.float64, width)
        vars(self)[name] = numba.njit(call)
        return vars(self)[name]

    def _inside(self, name: str, width: int) -> _Routine:
        """The interior routine, with NaN for all that it cannot take."""
        evaluator, record = self._evaluator, self._evaluator.namespace.get(f"_{name}_function")
        count = len(record.arguments) if record else 0
        ranges = [(record.domain.interior_above, record.domain.high)] * count if record else []
        ranges += [x[:2] for x in evaluator.parameters.values()]
        written = record and getattr(record.interior, "written", None)

        def point(*numbers: Any) -> Any:
            if len(numbers) != len(ranges):
                wanted = ", ".join([*(record.arguments if record else ()), *evaluator.parameters])
                raise TypeError(f"scalar.{name} takes the numbers ({wanted})")
            if not written:
                return (np.nan,) * width
            pairs, values = zip(numbers, ranges, strict=True), numbers[count:]
            tests = [(x > low) & (x < high) for x, (low, high) in pairs]
            is_inside = reduce(and_, [*tests, *(x(*values) > 0 for _, x in evaluator.constraints)])
            found = written(*numbers) if width > 1 else [written(*numbers)]
            return tuple(np.where(is_inside, x, np.nan) for x in found)

        return point
