"""Checks of a contract's figures, as functions of its free parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Result, UnresolvedError, settled
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import DIGITS, RELATIVE_ERROR

# From a figure's name and the parameters to its value.
Prices = Callable[..., Any]
# The relative error allowed to a figure that is documented as a quadrature in floats.
FLOAT_TOLERANCE = 1e-8
# Deriving a price exactly is slow, so that is tried at so many choices of the parameters.
FEW = 2
# Of a module's `NAME_rounding`. A module that does not check its own figures relies on that bound.
ROUNDING_UNIT = 2.0**-63


def check_figure(
    audit: Audit,
    name: str,
    reference: Prices,
    choices: Sequence[Parameters],
    in_floats: bool,
    rounding: Callable[..., Any] | None = None,
) -> None:
    """Where a figure's own bound on its `rounding` is large, it need only lie within that.

    It must be usable somewhere.
    """
    rejected = []
    for parameters in choices:
        if not audit.wants(name) or _is_undefined(audit, name, reference, parameters):
            continue
        value = audit.value(name, (), parameters)
        bound = float(rounding(**parameters) * ROUNDING_UNIT) if rounding else 0.0
        if in_floats:
            _hold(audit, name, reference, parameters, value, None)
        elif bound != 0 and not bound <= RELATIVE_ERROR * abs(value):
            rejected.append(parameters)
            if math.isfinite(bound):
                _hold(audit, name, reference, parameters, value, bound)
        else:
            audit.compare(Check(name, reference, [()], parameters, cancels=True), [value])
    if rejected and len(rejected) == len(choices):
        audit.fail(name, (), choices[0], "its rounding bound rejects it at every choice")


def _is_undefined(audit: Audit, name: str, reference: Prices, parameters: Parameters) -> bool:
    try:
        with mp.workdps(DIGITS):
            if math.isfinite(reference(**{key: mp.mpf(x) for key, x in parameters.items()})):
                return False
        audit.skip(name, "its value is no finite double", points=1)
    except UnresolvedError as error:
        audit.skip(name, str(error), points=1)
    return True


def _hold(
    audit: Audit,
    name: str,
    reference: Prices,
    parameters: Parameters,
    value: float,
    bound: float | None,
) -> None:
    exact = partial(reference, **{key: mp.mpf(x) for key, x in parameters.items()})
    with mp.workdps(DIGITS):
        true = float(exact() if bound is None else settled(exact)[0])
    size = max(abs(true), 1e-8 if bound is None else 1e-300)
    error = abs(value - true) / size if math.isfinite(value) else math.inf
    if bound is None:
        note = f"to {FLOAT_TOLERANCE:g}, as a quadrature in floats"
        audit.record(name, Result(1, error, error / FLOAT_TOLERANCE, (), parameters, note=note))
    elif error > 4 * bound / size + 1e-13:
        audit.fail(name, (), parameters, "its error exceeds its own rounding bound")
    else:
        audit.skip(name, "the file's own bound calls for the exact price", points=1)


def check_figures(
    audit: Audit,
    references: Mapping[str, Prices],
    choices: Sequence[Parameters],
    in_floats: bool,
    bounds: Mapping[str, Callable[..., Any]],
    exact: Collection[str],
) -> None:
    for name, reference in references.items():
        if name in exact and len(choices) > FEW:
            audit.skip(name, f"each value is derived on demand, so only {FEW} are checked")
        own = choices[len(choices) // 3 :][:FEW] if name in exact else choices
        check_figure(audit, name, reference, own, in_floats, bounds.get(name))
