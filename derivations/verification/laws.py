"""Checks of the functions of one default time."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, UnresolvedError, verifying
from markopula.codegen.verification.audit import Parameters, as_points
from markopula.codegen.verification.contract import DIGITS

from ..reference.laws import LawReference
from ..symbolic.formulas import Formula
from . import draws, points
from .candidates import Candidate
from .effort import FOR_FORMULAS, Effort
from .formulas import LABEL, formula_audit
from .identities import Screen

OF_TIME, OF_LEVEL = ("cdf", "sf", "pdf"), ("ppf", "isf")
FUNCTIONS = (*OF_TIME, "hazard", *OF_LEVEL, "rvs")
_OWN_NAMES = {name: name for name in FUNCTIONS}
# Times in units of the fastest rate: sparse where a law is a power, and dense where it turns.
_TIMES = (0, *np.geomspace(1e-100, 1e-3, 70), *np.geomspace(2e-3, 1e6, 50))
# Near the end of a double's range.
_TINY = 1e-290


@verifying
def report(
    given: object,
    reference: LawReference,
    choices: Sequence[Parameters],
    effort: Effort,
    own: Callable[[], Any] | None,
    kind: "type[LawChecks] | None" = None,
    has_rough_slopes: bool = False,
) -> Report:
    """Verify a law's functions. `own()` gives ours to compare with, unless ours are `given`."""
    candidate = Candidate.of(given, FUNCTIONS)
    audit = candidate.audit(list_missing=own is not None)
    audit.has_rough_slopes = has_rough_slopes
    (kind or LawChecks)(audit, reference, _OWN_NAMES).check(choices, effort, own or (lambda: None))
    return audit.report(candidate.label)


@verifying
def formula_report(
    formulas: Mapping[str, Callable[[], Formula]],
    reference: LawReference,
    choices: Sequence[Parameters],
    kind: "type[LawChecks] | None" = None,
) -> Report:
    audit = formula_audit(formulas, thorough=False)
    (kind or LawChecks)(audit, reference, _OWN_NAMES).check(choices, FOR_FORMULAS, lambda: None)
    return audit.report(LABEL)


class LawChecks:
    """The checks of a law's functions. `names` gives each one's name in the audit."""

    def __init__(self, audit: Audit, law: LawReference, names: Mapping[str, str]) -> None:
        self._audit, self._law, self._names = audit, law, names
        self._kinds = {name: kind for kind, name in names.items()}

    def check(self, choices: Sequence[Parameters], effort: Effort, own: Callable[[], Any]) -> None:
        """Check each function. `own()` gives our compiled functions to compare with, or None."""
        audit, names, rng = self._audit, self._names, np.random.default_rng(0)
        if not any(map(audit.wants, names.values())):
            return
        levels = [*points.uniform(64, 1)[:, 0], *points.tail_levels(1.4, rng), *points.LANDMARKS]
        levels = levels + [0.0, 1.0] * effort.edges
        cost = self._law.cost
        share = effort.share(audit, [x for k, x in names.items() if k != "rvs"], cost, 200)
        parts = (points.shared_out(x, round(len(choices) / share)) for x in (levels, _TIMES))
        screen = Screen(audit)
        for k, (parameters, these, times) in enumerate(zip(choices, *parts, strict=False)):
            these, times = [*these, 0.4], self._points(times, parameters, effort.edges)
            times += self._quantiles(these, parameters).values()
            for kind in (x for x in names if x != "rvs"):
                at = these if kind in OF_LEVEL else times
                audit.compare(self._check(kind, as_points(np.c_[at]), parameters))
            if names is _OWN_NAMES:
                log_density = partial(self._reference, "logpdf")
                audit.compare_gradient(
                    Check("logpdf", log_density, as_points(np.c_[times]), parameters)
                )
            if size := effort.screened(cost * self._law.slowness, len(choices))[k] // 4:
                screen.choose(k, parameters)
                self._screen(screen, size, k, np.array(times), own())
            self._check_draws(effort.draws(cost, len(choices)), parameters)
        for suspect in screen.suspects(effort.suspects(cost)):
            for name, point in suspect.places:
                audit.compare(self._check(self._kinds[name], [point], choices[suspect.choice]))

    def _points(self, times: Sequence[float], parameters: Parameters, edges: bool) -> list[float]:
        with mp.workdps(DIGITS):
            unit = self._law.unit(parameters)
        return [unit * t for t in (*times, 1) if t or edges]

    def _quantiles(self, levels: Sequence[float], parameters: Parameters) -> dict[float, float]:
        """The reference's quantile at each level for which it is positive and finite."""
        found = {}
        for u in levels:
            with mp.workdps(DIGITS), suppress(UnresolvedError):
                found[u] = float(self._reference("ppf", mp.mpf(u), **parameters))
        return {u: t for u, t in found.items() if 0 < t < math.inf}

    def _reference(self, kind: str, x: Any, /, **parameters: Any) -> Any:
        if kind in OF_LEVEL:
            if 0 < x < 1:
                return self._law.time_at(x, kind == "isf", parameters)
            return mp.zero if (x == 0) == (kind == "ppf") else mp.inf
        law = self._law.values(x, parameters)
        if kind == "logpdf":
            return mp.log(law[2])
        return law[2] / law[1] if kind == "hazard" else law[OF_TIME.index(kind)]

    def _check(self, kind: str, at: Sequence[tuple[float, ...]], parameters: Parameters) -> Check:
        def bound(point: tuple[float, ...], t: float) -> float:
            """A quantile's relative error: its level's error, over t times the density."""
            if not (0 < point[0] < 1 and 0 < abs(t) < math.inf):
                return math.inf
            cdf, sf, pdf = self._law.anywhere(mp.mpf(t), parameters)
            gap = abs((cdf if kind == "ppf" else sf) - point[0])
            return float(gap / (abs(t) * pdf)) if pdf else math.inf

        reference, shortcut = partial(self._reference, kind), bound if kind in OF_LEVEL else None
        return Check(self._names[kind], reference, at, parameters, bound=shortcut)

    def _screen(self, screen: Screen, size: int, seed: int, known: Array, own: Any) -> None:
        """Screen the law's identities, at times around those at which the reference was asked."""
        rng, levels = np.random.default_rng(seed), points.for_screening(size, 1, seed)
        times = rng.choice(known[known > 0], (size, 1)) * 10 ** rng.uniform(-1, 1, (size, 1))
        cdf, sf, pdf, hazard, ppf, isf = (self._names.get(kind, kind) for kind in FUNCTIONS[:-1])
        screen.slope(cdf, pdf, 0, times, top=math.inf)
        screen.related(pdf, times, np.multiply, hazard, sf)
        screen.inverse(ppf, cdf, 0, levels, top=math.inf)
        screen.inverse(isf, sf, 0, levels, top=math.inf, side=-1)
        for kind in (x for x in self._names if own and x != "rvs"):
            at = levels if kind in OF_LEVEL else times
            screen.agrees(self._names[kind], at, getattr(own, kind), _TINY)

    def _check_draws(self, size: int, parameters: Parameters) -> None:
        if not self._audit.wants(name := self._names.get("rvs", "")):
            return

        def rounds_to(end: float) -> float:
            kind, t = ("sf", 1 / _TINY) if end else ("cdf", _TINY)
            with mp.workdps(DIGITS), suppress(UnresolvedError):
                if end and self._law.has_atoms:
                    return float(self._law.limits(parameters)[1])
                return float(self._reference(kind, mp.mpf(t), **parameters))
            return 0.0

        sample = draws.Sample(self._audit, name, (size,), parameters, math.inf, rounds_to)
        levels = draws.LEVELS[::4] if parameters else draws.LEVELS
        if sample.draws is not None:
            for u, t in self._quantiles(levels, parameters).items():
                sample.expect(sample.draws <= t, u, [t], "lie below that time")
