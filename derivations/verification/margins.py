"""Checks of the functions of one default time."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check
from markopula.codegen.verification.audit import Array, Parameters, as_points
from markopula.codegen.verification.contract import DIGITS
from markopula.derivations.reference.chain import Definition
from markopula.derivations.verification import draws, points
from markopula.derivations.verification.effort import Effort
from markopula.derivations.verification.identities import Screen

OF_TIME, OF_LEVEL = ("cdf", "sf", "pdf"), ("ppf", "isf")
NAMES = (*OF_TIME, "hazard", *OF_LEVEL, "rvs")
# Times in units of the fastest rate: sparse where a law is a power, and dense where it turns.
_TIMES = (0, *np.geomspace(1e-100, 1e-3, 70), *np.geomspace(2e-3, 1e6, 50))


class Margins(NamedTuple):
    """Those of a chain's copula. `prefixes` start the names of each firm's functions."""

    definition: Definition
    prefixes: Mapping[str, str]

    def names(self) -> dict[str, dict[str, str]]:
        return {firm: {x: start + x for x in NAMES} for firm, start in self.prefixes.items()}


class Margin:
    """A firm's functions in a candidate. `names` gives each one's name in the audit."""

    def __init__(
        self, audit: Audit, definition: Definition, firm: int, names: Mapping[str, str]
    ) -> None:
        self._audit, self._definition, self._firm, self._names = audit, definition, firm, names
        self._kinds = {name: kind for kind, name in names.items()}

    def check(self, choices: Sequence[Parameters], effort: Effort, own: Callable[[], Any]) -> None:
        """`own()` gives our compiled functions to compare with, or None."""
        audit, names, rng = self._audit, self._names, np.random.default_rng(0)
        if not any(map(audit.wants, names.values())):
            return
        levels = [*points.uniform(64, 1)[:, 0], *points.rungs(1.4, rng), *points.LANDMARKS]
        levels = levels * ("ppf" in names) + [0.0, 1.0] * effort.edges
        cost = self._definition.cost * 10
        share = effort.share(audit, [x for k, x in names.items() if k != "rvs"], cost, 200)
        hands = (points.dealt(x, round(len(choices) / share)) for x in (levels, _TIMES))
        screen = Screen(audit)
        for k, (parameters, these, times) in enumerate(zip(choices, *hands, strict=False)):
            with mp.workdps(DIGITS):
                unit = 1 / float(self._definition.at(parameters).semigroup.fastest)
            these = [*these, 0.4]
            times = [unit * t for t in (*times, 1) if t or effort.edges]
            times += self._quantiles(these, parameters) if "ppf" in names else []
            for kind in (x for x in names if x != "rvs"):
                at = these if kind in OF_LEVEL else times
                audit.compare(self._check(kind, as_points(np.c_[at]), parameters))
            if size := effort.screened(cost * self._definition.slowness, len(choices))[k] // 4:
                screen.choose(k, parameters)
                self._screen(screen, size, k, np.array(times), own())
            self._check_draws(effort.draws(cost, len(choices)), parameters)
        for suspect in screen.suspects(effort.suspects(cost)):
            for name, point in suspect.places:
                audit.compare(self._check(self._kinds[name], [point], choices[suspect.choice]))

    def _quantiles(self, levels: Sequence[float], parameters: Parameters) -> list[float]:
        with mp.workdps(DIGITS):
            inside = (mp.mpf(u) for u in levels if 0 < u < 1)
            return [float(self._reference("ppf", u, **parameters)) for u in inside]

    def _reference(self, kind: str, x: Any, /, **parameters: Any) -> Any:
        laws = self._definition.at(parameters)
        if kind in OF_LEVEL:
            if 0 < x < 1:
                return laws.quantile(self._firm, x, kind == "isf")
            return mp.zero if (x == 0) == (kind == "ppf") else mp.inf
        law = laws.margin(self._firm, x)
        return law[2] / law[1] if kind == "hazard" else law[OF_TIME.index(kind)]

    def _check(self, kind: str, at: Sequence[tuple[float, ...]], parameters: Parameters) -> Check:
        def bound(point: tuple[float, ...], t: float) -> float:
            """The error of a quantile is that of its level, over the density."""
            if not (0 < point[0] < 1 and 0 < t < math.inf):
                return math.inf
            cdf, sf, pdf = self._definition.at(parameters).margin(self._firm, mp.mpf(t))
            gap = abs((cdf if kind == "ppf" else sf) - point[0])
            return float(gap / (t * pdf)) if pdf else math.inf

        reference, shortcut = partial(self._reference, kind), bound if kind in OF_LEVEL else None
        return Check(self._names[kind], reference, at, parameters, bound=shortcut)

    def _screen(self, screen: Screen, size: int, seed: int, known: Array, own: Any) -> None:
        """The times lie around those at which the reference was asked."""
        rng, levels = np.random.default_rng(seed), points.for_screening(size, 1, seed)
        times = rng.choice(known[known > 0], (size, 1)) * 10 ** rng.uniform(-1, 1, (size, 1))
        cdf, sf, pdf, hazard, ppf, isf = (self._names.get(kind, kind) for kind in NAMES[:-1])
        screen.slope(cdf, pdf, 0, times, top=math.inf)
        screen.related(pdf, times, np.multiply, hazard, sf)
        screen.inverse(ppf, cdf, 0, levels, top=math.inf)
        screen.inverse(isf, sf, 0, levels, top=math.inf, side=-1)
        for kind in (x for x in self._names if own and x != "rvs"):
            at = levels if kind in OF_LEVEL else times
            screen.agrees(self._names[kind], at, getattr(own, kind), 1e-290)

    def _check_draws(self, size: int, parameters: Parameters) -> None:
        if not self._audit.wants(name := self._names.get("rvs", "")):
            return
        sample, levels = (
            draws.Sample(self._audit, name, (size,), parameters, math.inf),
            draws.LEVELS,
        )
        levels = levels[::4] if parameters else levels
        if sample.draws is not None:
            for u, t in zip(levels, self._quantiles(levels, parameters), strict=True):
                sample.expect(sample.draws <= t, u, [t], "lie below that time")
