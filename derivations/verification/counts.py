"""Checks of the moments and the law of a Hawkes count."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from markopula.codegen.precision import mp
from markopula.codegen.verification import Check, Report, Result, verifying
from markopula.codegen.verification.audit import Parameters, as_points
from markopula.codegen.verification.contract import DIGITS

from ..reference.hawkes import OfHawkes
from . import points
from .candidates import Candidate
from .models import COUNT_TOLERANCE

*MOMENTS, LAW = FUNCTIONS = "count_mean", "count_variance", "count_probability"
# The times to check, in the reference's unit of time.
_TIMES = (*np.geomspace(1e-100, 1e-3, 70), *np.geomspace(2e-3, 100, 50))
_COUNTS = 16


@verifying
def report(
    given: object,
    reference: OfHawkes,
    choices: Sequence[Parameters],
    list_missing: bool,
    is_quick: bool = False,
) -> Report:
    """Verify a Hawkes count. If it `is_quick`, its probabilities are checked at more times."""
    candidate = Candidate.of(given, FUNCTIONS)
    audit = candidate.audit(list_missing)

    def cumulant(order: int, t: Any, /, **parameters: Any) -> Any:
        return reference.cumulants(t, parameters)[order]

    for parameters, own in zip(choices, points.shared_out(_TIMES, len(choices)), strict=True):
        with mp.workdps(DIGITS):
            times = reference.unit(parameters) * np.array([*own, 3])
            dates = times[times > times[-1] / 100] if is_quick else times[-1:]
            true = reference.law(_COUNTS, dates, parameters)
        for order, name in enumerate(MOMENTS):
            audit.compare(
                Check(name, partial(cumulant, order), as_points(np.c_[times]), parameters)
            )
        if audit.wants(LAW):
            at = np.array([(k, t) for k in range(_COUNTS) for t in dates])
            gaps = np.nan_to_num(abs(audit.values(LAW, at, parameters) - true.ravel()), nan=np.inf)
            gap, point = float(gaps.max()), tuple(at[gaps.argmax()].tolist())
            note = f"to {COUNT_TOLERANCE:g} in absolute terms"
            audit.record(
                LAW, Result(len(at), gap, gap / COUNT_TOLERANCE, point, parameters, note=note)
            )
    return audit.report(candidate.label)
