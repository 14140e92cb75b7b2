"""Checks of a joint law of default times."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, Result, UnresolvedError, verifying
from markopula.codegen.verification.audit import Parameters, as_points, described
from markopula.codegen.verification.contract import DIGITS

from ..reference.models import ModelReference
from . import points
from .candidates import Candidate
from .effort import FOR_FORMULAS, Effort
from .formulas import LABEL

JOINT = ("cdf", "sf", "pdf")
# The absolute error allowed to a law of the count that is documented as a quadrature in floats.
COUNT_TOLERANCE = 1e-10
_POINTS, _TIMES = 240, 24
_ROWS = 3


@verifying
def report(
    given: object,
    names: Sequence[str],
    reference: ModelReference,
    choices: Sequence[Parameters],
    effort: Effort,
    list_missing: bool,
) -> Report:
    candidate = Candidate.of(given, names)
    audit = candidate.audit(list_missing)
    _check(audit, reference, choices, effort)
    return audit.report(candidate.label)


@verifying
def formula_report(
    formulas: Mapping[str, Callable[..., Array]],
    reference: ModelReference,
    choices: Sequence[Parameters],
) -> Report:
    """Verify a model's formulas. Each of `formulas` evaluates an exact one at a single point."""
    functions: dict[str, Callable[..., Any]] = {}
    audit = Audit(functions)
    for name, formula in formulas.items():
        try:
            formula(*[1.0] * (reference.size if name in JOINT else 1), **choices[0])
            functions[name] = partial(_by_points, formula) if name in JOINT else formula
        except LimitError as error:
            audit.skip(name, f"it is refused, since {error}")
    _check(audit, reference, choices, FOR_FORMULAS)
    return audit.report(LABEL)


def _check(
    audit: Audit, reference: ModelReference, choices: Sequence[Parameters], effort: Effort
) -> None:
    share = effort.share(audit, JOINT, len(JOINT) * reference.cost, _POINTS)
    rows = _times(max(int(share * _POINTS), len(choices), 6), reference.size, effort.edges)
    singles = _times(max(int(share * _TIMES), len(choices), 6), 1, effort.edges)
    rng = np.random.default_rng(0)
    parts: list[Any] = [points.shared_out(x, len(choices)) for x in (rows, singles)]
    for parameters, own, times in zip(choices, *parts, strict=True):
        with mp.workdps(DIGITS):
            unit = reference.unit(parameters)
        at = as_points(unit * np.array(own))
        for status, name in enumerate(JOINT):
            audit.compare(Check(name, partial(_joint, reference, status), at, parameters))
        for (t,) in as_points(unit * np.array(times)):
            _check_counts(audit, reference, t, parameters)
            _check_transition(audit, reference, t, parameters, rng)


def _by_points(
    formula: Callable[..., Array], /, *columns: Array, **parameters: float
) -> list[Array]:
    return [
        formula(*point, **parameters)
        for point in zip(*map(np.ndarray.tolist, columns), strict=True)
    ]


def _times(count: int, size: int, deep: bool) -> Array:
    """Rows of times in the law's unit. Most lie where it turns, and if `deep` some far out."""
    shares = points.uniform(count, size)
    exponents = 4 * shares - 2.5
    if deep:
        exponents[1::4] = np.where(shares[1::4] < 0.6, -90 * shares[1::4] / 0.6, exponents[1::4])
        exponents[3::8] = 1 + 1.5 * shares[3::8]
    return np.asarray(10**exponents)


def _joint(reference: ModelReference, status: int, /, *times: Any, **parameters: Any) -> Any:
    return reference.joint(status, times, parameters)


def _table(
    audit: Audit, name: str, t: float, parameters: Parameters, dimensions: int
) -> Array | None:
    if not audit.wants(name):
        return None
    try:
        table = audit.call(name, t, **parameters)
    except Exception as error:
        audit.fail(name, (t,), parameters, described(error))
        return None
    if table.ndim != dimensions:
        audit.fail(name, (t,), parameters, f"its shape is {table.shape}")
        return None
    return table


def _check_entries(
    audit: Audit,
    name: str,
    row: Array,
    true: Callable[[Any, Parameters], Sequence[Any]],
    t: float,
    parameters: Parameters,
    *state: int,
) -> None:
    known = cache(lambda time, at: true(time, dict(at)))

    def entry(k: int, time: Any, /, **at: Any) -> Any:
        values = known(time, tuple(at.items()))
        return values[k] if len(values) == len(row) else mp.inf

    for k, value in enumerate(row):
        audit.compare(
            Check(name, partial(entry, k), [(t,)], parameters, index=(*state, k)), [value]
        )


def _check_transition(
    audit: Audit,
    reference: ModelReference,
    t: float,
    parameters: Parameters,
    rng: np.random.Generator,
) -> None:
    """Check the transition matrix at a time, or a few of its rows if it is large."""
    if (matrix := _table(audit, "transition", t, parameters, 2)) is not None:
        for state in rng.permutation(len(matrix))[: _ROWS if len(matrix) > 8 else None].tolist():
            true = partial(reference.transition, state)
            _check_entries(audit, "transition", matrix[state], true, t, parameters, state)


def _check_counts(
    audit: Audit, reference: ModelReference, t: float, parameters: Parameters
) -> None:
    name = "default_count"
    if (law := _table(audit, name, t, parameters, 1)) is None:
        return
    if not reference.counts_in_floats:
        _check_entries(audit, name, law, reference.counts, t, parameters)
        return
    try:
        with mp.workdps(DIGITS):
            true = np.array(reference.counts(mp.mpf(t), parameters))
    except UnresolvedError as error:
        audit.skip(name, str(error), points=1)
        return
    gap = (
        float(np.nan_to_num(abs(law - true), nan=np.inf).max())
        if law.shape == true.shape
        else np.inf
    )
    note = f"to {COUNT_TOLERANCE:g} in absolute terms"
    audit.record(name, Result(len(true), gap, gap / COUNT_TOLERANCE, (t,), parameters, note=note))
