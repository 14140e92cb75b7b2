"""Checks of the functions of a law on the whole line."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError
from markopula.codegen.verification.audit import Parameters
from markopula.codegen.verification.contract import DIGITS

from ..reference.line import OnLine
from . import draws, points
from .identities import Screen
from .laws import FUNCTIONS, OF_LEVEL, LawChecks

_TINY, _HUGE = 1e-290, 1e290


class LineChecks(LawChecks):
    _law: OnLine

    def _points(self, times: Sequence[float], parameters: Parameters, edges: bool) -> list[float]:
        """The points to check besides the quantiles: one beyond each finite end of the support."""
        ends = zip(map(float, self._law.ends(parameters)), (-1, 1), strict=True)
        return [x + side * (abs(x) + 1) for x, side in ends if edges and math.isfinite(x)]

    def _quantiles(self, levels: Sequence[float], parameters: Parameters) -> dict[float, float]:
        found = {}
        for u in (u for u in levels if 0 < u < 1):
            with mp.workdps(DIGITS), suppress(UnresolvedError):
                found[u] = float(self._law.quantile(mp.mpf(u), False, parameters))
        low, high = map(float, self._law.ends(parameters))
        return {u: x for u, x in found.items() if _TINY < abs(x) < _HUGE and low < x < high}

    def _reference(self, kind: str, x: Any, /, **parameters: Any) -> Any:
        if kind in OF_LEVEL and not 0 < x < 1:
            return self._law.ends(parameters)[bool(x) == (kind == "ppf")]
        if kind == "hazard" and not self._law.values(x, parameters)[1]:
            return mp.inf
        return super()._reference(kind, x, **parameters)

    def _screen(self, screen: Screen, size: int, seed: int, known: Array, own: Any) -> None:
        rng, levels = np.random.default_rng(seed), points.for_screening(size, 1, seed)
        if len(known := np.unique(known)) < 4:
            return
        between = np.interp(rng.uniform(1, len(known) - 2, (size, 1)), range(len(known)), known)
        screen.related("pdf", between, np.multiply, "hazard", "sf")
        for kind in FUNCTIONS[:-1] if own else ():
            screen.agrees(kind, levels if kind in OF_LEVEL else between, getattr(own, kind), _TINY)

    def _check_draws(self, size: int, parameters: Parameters) -> None:
        if not self._audit.wants("rvs"):
            return

        def law(x: float, side: int = 0) -> float:
            with mp.workdps(DIGITS), suppress(UnresolvedError):
                return float(self._law.values(mp.mpf(x), parameters)[side])
            return 0.0

        def overflows(end: float) -> float:
            return law(math.copysign(_HUGE, end), end > 0)

        ends = math.inf, overflows, -math.inf
        sample = draws.Sample(self._audit, "rvs", (size,), parameters, *ends)
        levels = draws.LEVELS[::4] if parameters else draws.LEVELS
        for x in self._quantiles(levels, parameters).values() if sample.draws is not None else ():
            # Rounding may put a draw on the other side.
            low, high = (law(x + side * 1e-14 * abs(x)) for side in (-1, 1))
            hits = np.asarray(sample.draws) <= x
            sample.expect(hits, (low + high) / 2, [x], "lie below that", (high - low) / 2)
