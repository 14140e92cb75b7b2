"""A likelihood as generated code, from the graphs of its log densities."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.accuracy.functions import function, unchecked_gradient
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError, derivative
from markopula.codegen.graph import Node, log, parameter, select
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Domain, Program
from markopula.codegen.runtime import has_jit

from .likelihood import ByObservation

# For more rows, machine code is worth the seconds that numba takes to compile it once.
MOST_ROWS_IN_NUMPY = 5000
# A log density needs only an absolute error, of 1e-13 times this.
_FLOOR = 1e5


class LogDensity(NamedTuple):
    """The graph of a log density. The scores are the slopes of `smooth`, if it has any.

    Where `value` is minus infinity, `deep` may give it with the digits that underflow has cost.
    """

    value: Node
    smooth: Node | None
    deep: Node | None = None


def log_of(value: Node) -> Node:
    """The logarithm, or minus infinity where the value has lost digits to underflow."""
    return select(trusted(value) < 1e-290, -np.inf, log(value))


@exclusive
def generated(
    cases: Sequence[LogDensity],
    inputs: tuple[Node, ...],
    domain: Domain,
    frame: Program,
    is_costly: bool = False,
) -> tuple[ByObservation, ByObservation | None]:
    """The log density of each row, and the scores if every case has them.

    A row holds the inputs and, if there are several cases, the number of its own. `frame` gives
    the parameters with their ranges. Work that `is_costly` goes to numba.
    """
    names, backend = tuple(frame.parameters), "numba" if is_costly and has_jit() else "numpy"
    limits = tuple(frame.bounds.items()), tuple(frame.constraints.items())
    fast = _compiled(tuple(cases), inputs, domain, names, *limits, backend)

    def each(rows: Array) -> Iterator[tuple[int, Any, Array]]:
        for k in range(len(cases)):
            own = rows[:, -1] == k if cases[1:] else slice(None)
            yield k, own, np.ascontiguousarray(rows[own].T[: len(inputs)])

    def values(name: str, rows: Array, at: Mapping[str, Any]) -> Array:
        parts = [(own, getattr(fast, f"{name}{k}")(*x, **at)) for k, own, x in each(rows)]
        found = np.empty((*parts[0][1].shape[:-1], len(rows)))
        for own, part in parts:
            found[..., own] = part
        return found

    def log_density(rows: Array, at: Mapping[str, Any]) -> Array:
        found = values("logpdf", rows, at)
        # Near a peak only an outlier underflows. With many such rows, digits would be wasted.
        if (
            cases[0].deep is not None
            and found.ndim == 1
            and 0 < (lost := found < -1e300).sum() < len(rows) / 200
        ):
            found[lost] = values("deep", rows[lost], at)
        return found

    def scores(rows: Array, at: Mapping[str, float]) -> Array:
        found, numbers = np.empty((len(names), len(rows))), [np.float64(at[x]) for x in names]
        with np.errstate(all="ignore"):
            for k, own, columns in each(rows):
                parts = fast._interior(f"scores{k}")(*columns, *numbers)
                for row, part in zip(found, parts if names[1:] else [parts], strict=True):
                    row[own] = part
        return found.T

    return log_density, scores if hasattr(fast, "scores0") else None


@lru_cache(maxsize=64)
def _compiled(
    cases: tuple[LogDensity, ...],
    inputs: tuple[Node, ...],
    domain: Domain,
    names: tuple[str, ...],
    bounds: tuple[tuple[str, Any], ...],
    constraints: tuple[tuple[str, Node], ...],
    backend: str,
) -> Compiled:
    made = [
        function(f"{name}{k}", "A log density.", domain, inputs, value, floor=_FLOOR)
        for k, x in enumerate(cases)
        for name, value in (("logpdf", x.value), ("deep", x.deep))
        if value is not None
    ]
    smooth = [x.smooth for x in cases if x.smooth is not None]
    with suppress(NotDifferentiableError):
        slopes = [{x: derivative(value, x) for x in map(parameter, names)} for value in smooth]
        if names and len(smooth) == len(cases):
            made += [
                unchecked_gradient(f"scores{k}", "The scores.", domain, inputs, x)
                for k, x in enumerate(slopes)
            ]
    program = Program("A likelihood.", made, names, dict(constraints), bounds=dict(bounds))
    return Compiled(program, backend)
