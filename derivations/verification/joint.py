"""Checks of the joint law of a copula with margins."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, UnresolvedError, verifying
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import DIGITS, Point

from ..reference.joint import OfJoint
from ..symbolic.formulas import Formula
from . import points
from .candidates import Candidate
from .effort import FOR_FORMULAS, Effort
from .formulas import LABEL, formula_audit, ordinary

FUNCTIONS = ("cdf", "sf", "pdf")
_POINTS = 240


@verifying
def report(
    given: object, law: OfJoint, choices: Sequence[Parameters], effort: Effort, list_missing: bool
) -> Report:
    candidate = Candidate.of(given, FUNCTIONS)
    audit = candidate.audit(list_missing)
    _check(audit, law, choices, effort)
    return audit.report(candidate.label)


@verifying
def formula_report(
    formulas: Mapping[str, Callable[[], Formula]], law: OfJoint, choices: list[dict[str, float]]
) -> Report:
    audit = formula_audit(formulas, thorough=False)
    _check(audit, law, ordinary(choices, ()), FOR_FORMULAS)
    return audit.report(LABEL)


def _check(audit: Audit, law: OfJoint, choices: Sequence[Parameters], effort: Effort) -> None:
    """Check the joint law at the margins' quantiles, a third of them in the tails."""
    share = effort.share(audit, FUNCTIONS, len(FUNCTIONS) * law.cost, _POINTS)
    levels = points.uniform(max(int(share * _POINTS), len(choices), 12), len(law.margins))
    if effort.edges:
        levels[::3] = points.in_tails(levels[::3])
    parts: list[list[Sequence[float]]] = points.shared_out(levels, len(choices))
    for parameters, rows in zip(choices, parts, strict=True):
        at = [x for row in rows for x in _quantiles(law, row, parameters)]
        for name in FUNCTIONS:
            audit.compare(Check(name, partial(law.value, name), at, parameters))


def _quantiles(law: OfJoint, levels: Sequence[float], parameters: Parameters) -> list[Point]:
    """A list of the one point with these marginal levels, or of none if doubles cannot hold it."""
    with mp.workdps(DIGITS), suppress(UnresolvedError):
        pairs = zip(law.margins, levels, strict=True)
        point = tuple(float(x.quantile(mp.mpf(float(u)), False, parameters)) for x, u in pairs)
        return [point] * all(1e-290 < abs(x) < 1e290 for x in point)
    return []
