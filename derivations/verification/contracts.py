"""Checks of a contract's figures, as functions of its free parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from markopula.codegen.errors import LimitError
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Result, UnresolvedError
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import DIGITS
from markopula.codegen.verification.gradients import SUFFIX

# A figure's reference: a function from the parameters, by name, to its value.
Prices = Callable[..., Any]
# The relative error allowed to a figure that is documented as a quadrature in floats.
FLOAT_TOLERANCE = 1e-8
# The same for its gradient, and the relative step of the reference's differences.
_SLOPE_TOLERANCE, _STEP = 1e-5, 1e-5
# How many choices of parameters an exact price is checked at, since deriving one is slow.
FEW = 2


def check_figures(
    audit: Audit,
    references: Mapping[str, Prices],
    choices: Sequence[Parameters],
    in_floats: bool,
    exact: Collection[str],
) -> None:
    """Check each figure: loosely if `in_floats`, and at few choices if it is `exact`."""
    for name, reference in references.items():
        if name in exact and len(choices) > FEW:
            audit.skip(name, f"each value is derived on demand, so only {FEW} are checked")
        for parameters in choices[len(choices) // 3 :][:FEW] if name in exact else choices:
            if not audit.wants(name) or _is_undefined(audit, name, reference, parameters):
                continue
            value = audit.value(name, (), parameters)
            if in_floats:
                _check_float(audit, name, reference, parameters, value)
            else:
                audit.compare(Check(name, reference, [()], parameters, cancels=True), [value])


def _is_undefined(audit: Audit, name: str, reference: Prices, parameters: Parameters) -> bool:
    try:
        with mp.workdps(DIGITS):
            if math.isfinite(reference(**{key: mp.mpf(x) for key, x in parameters.items()})):
                return False
        audit.skip(name, "its value is no finite double", points=1)
    except UnresolvedError as error:
        audit.skip(name, str(error), points=1)
    return True


def _check_float(
    audit: Audit, name: str, reference: Prices, parameters: Parameters, value: float
) -> None:
    def at(given: Parameters) -> float:
        with mp.workdps(DIGITS):
            return float(reference(**{key: mp.mpf(x) for key, x in given.items()}))

    def record(function: str, found: float, true: float, size: float, allowed: float) -> None:
        error = abs(found - true) / max(size, 1e-8) if math.isfinite(found) else math.inf
        note = f"to {allowed:g}, as a quadrature in floats"
        audit.record(function, Result(1, error, error / allowed, (), parameters, note=note))

    record(name, value, true := at(parameters), abs(true), FLOAT_TOLERANCE)
    if not audit.wants(name + SUFFIX):
        return
    try:
        slopes = audit.functions[name + SUFFIX](**parameters)
    except LimitError as cause:
        audit.skip(name + SUFFIX, f"it is refused, since {cause}", points=1)
        return
    # Each parameter shrinks at a pace of its own, which keeps it in its range.
    moves = {x: -y / (1 + k / 7) for k, (x, y) in enumerate(parameters.items())}
    a, b = (at({x: y + k * _STEP * moves[x] for x, y in parameters.items()}) for k in (1, 2))
    parts = [x * float(slopes[key]) for key, x in moves.items()]
    size = max(abs(true), *map(abs, parts))
    record(name + SUFFIX, sum(parts), (4 * a - 3 * true - b) / (2 * _STEP), size, _SLOPE_TOLERANCE)
