"""Checks of a copula's functions of the levels, and of its sampler."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Result, UnresolvedError
from markopula.codegen.verification.audit import Parameters, as_points
from markopula.codegen.verification.contract import DIGITS, Point

from ..reference.copula import Reference
from . import draws, points
from .effort import Effort
from .identities import Screen
from .transforms import TRANSFORMS, check_transforms

OF_MANY = ("cdf", "pdf", "logpdf")
OF_PAIRS = (*OF_MANY, "hfunc1", "hfunc2", "hinv1", "hinv2")
# The documented error of a cdf that is itself a quasi-Monte Carlo estimate.
_ESTIMATED = 1e-4
# The identities tie an inverse to its conditional, so it needs only this share of the points.
_INVERSES = 0.25
_CHECKED_COST = 60


class Functions:
    """The checks of a copula's functions and draws, over the choices of its parameters."""

    def __init__(
        self,
        audit: Audit,
        reference: Callable[[Parameters], Reference],
        choices: Sequence[Parameters],
        is_checked: bool = False,
    ) -> None:
        """`is_checked` says that our code comes from a formula, and so is slow in the tails."""
        self._audit, self._reference, self._choices = audit, reference, choices
        first = reference(choices[0])
        self._count, self._cost = first.dimension, first.cost
        self._slowness = max(first.slowness, _CHECKED_COST / first.cost * is_checked)
        self._draw_cost = first.cost * first.slowness
        self._names = OF_PAIRS if self._count == 2 else OF_MANY

    def check(self, effort: Effort, own: Callable[[], Any], compiled: Compiled | None) -> None:
        """Check each function. `own()` gives our compiled functions to compare with, or None.

        `compiled` is the object that the candidate comes from, if it is one of ours.
        """
        audit, choices = self._audit, self._choices
        share = effort.share(audit, self._names, self._cost, len(points.design(self._count)))
        rows = as_points(points.design(self._count, share))
        parts = zip(
            points.shared_out(rows, len(choices)),
            points.shared_out(self._edges(), len(choices)),
            strict=True,
        )
        chosen = [self._points(*part, x, effort) for part, x in zip(parts, choices, strict=True)]
        for name in filter(audit.wants, self._names):
            self._compare(name, [own_points[name] for own_points in chosen], effort, compiled)
        screen, sizes = Screen(audit), effort.screened(self._cost * self._slowness, len(choices))
        for k in np.flatnonzero(sizes).tolist():
            screen.choose(k, choices[k])
            self._screen(screen, points.for_screening(sizes[k], self._count, k), own())
        for suspect in screen.suspects(effort.suspects(self._cost)):
            for name, point in suspect.places:
                self._hold(name, [point], choices[suspect.choice])

    def check_transforms(self, effort: Effort) -> None:
        if any(map(self._audit.wants, TRANSFORMS)):
            check_transforms(self._audit, self._reference, self._choices, effort, self._slowness)

    def check_draws(self, effort: Effort, conditional: Callable[..., Any] | None) -> None:
        shape = effort.draws(self._draw_cost, len(self._choices)), self._count
        probes = max(int(min(32, effort.budget / self._cost / 4) / len(self._choices)), 3)
        screened = effort.screened(self._draw_cost, len(self._choices))
        for parameters, is_screened in zip(self._choices, screened, strict=True):
            if self._audit.wants("rvs"):
                sample = draws.Sample(self._audit, "rvs", shape, parameters, 1)
                with mp.workdps(DIGITS):
                    reference, law = (
                        self._reference(parameters),
                        conditional if is_screened else None,
                    )
                    draws.check_copula_draws(sample, reference, parameters, probes, law)

    def _edges(self) -> list[Point]:
        if self._count == 2:
            along = product((0.0, 1.0), (1e-6, 0.4, 1 - 1e-6))
            return [*(p[::k] for p in along for k in (1, -1)), *product((0.0, 1.0), repeat=2)]
        rng = np.random.default_rng(0)
        rows = rng.uniform(0.1, 0.9, (24, self._count))
        for k, row in enumerate(rows):
            row[rng.permutation(self._count)[: 1 + k % (self._count - 1)]] = k % 8 > 0
        return as_points(rows)

    def _points(
        self, inside: list[Point], edges: list[Point], parameters: Parameters, effort: Effort
    ) -> dict[str, list[Point]]:
        """The points at which to check each function, for one choice of the parameters."""
        # However few points there are, each choice gets one that is ordinary.
        inside = [
            *inside,
            tuple(0.4 + min(0.01, 0.5 / self._count) * j for j in range(self._count)),
        ]
        reference, edges = self._reference(parameters), edges * effort.edges
        if any(map(self._audit.wants, self._names)):
            inside += self._beside_jumps(reference, [p[0] for p in inside[::39]], parameters)
        # Only the cdf has a value in every corner.
        sides = [p for p in edges if self._count == 2 and ({*p} - {0, 1} or p in reference.corners)]
        few = [*points.shared_out(inside[:-1], round(1 / _INVERSES))[0], inside[-1]]
        return {
            name: (few if name.startswith("hinv") else inside) + (edges if name == "cdf" else sides)
            for name in self._names
        }

    def _compare(
        self, name: str, parts: Sequence[list[Point]], effort: Effort, compiled: Compiled | None
    ) -> None:
        """Compare a function with its reference, at the points for each choice of the parameters.

        Our module takes all choices but the first at once, as its precise routines start slowly.
        """
        function, choices = self._audit.functions[name], self._choices
        found: list[Array | None] = [None] * len(parts)
        if (
            compiled
            and parts[1:]
            and getattr(function, "func", function) is getattr(compiled._module, name)
        ):
            # If that raises an error, the calls one by one tell where.
            with suppress(Exception):
                found[1:] = compiled._on_batches(
                    name, list(zip(map(np.array, parts[1:]), choices[1:], strict=True))
                )
        for at, parameters, values in zip(parts, choices, found, strict=True):
            self._hold(name, at, parameters, values)
            if effort.thorough:
                self._hold_singly(name, at[:8], parameters)

    def _beside_jumps(
        self, reference: Reference, levels: Sequence[float], parameters: Parameters
    ) -> list[Point]:
        with mp.workdps(DIGITS):
            on = [p for u in levels for p in reference.jumps(0, mp.mpf(u), parameters)]
        rows = np.array(on, dtype=np.float64).reshape(-1, self._count)
        shift = 1e-11 * np.arange(self._count) * np.minimum(rows, 1 - rows)
        return as_points(
            np.vstack([rows + shift, rows - shift]).clip(points.LOWEST, points.HIGHEST)
        )

    def _check(self, name: str, at: Sequence[Point], parameters: Parameters) -> Check:
        reference = self._reference(parameters)
        if name.startswith("hinv"):
            inverse = reference.inverse(int(name[-1]) - 1)
            return Check(name, inverse, at, parameters, bound=partial(inverse.bound, parameters))

        def value(*point: Any, **near: Any) -> Any:
            return getattr(self._reference(near), name)(*point, **near)

        return Check(name, value, at, parameters, floor=name == "logpdf")

    def _hold(
        self, name: str, at: Sequence[Point], parameters: Parameters, values: Array | None = None
    ) -> None:
        if name == "cdf" and self._reference(parameters).is_estimated:
            self._hold_estimate(at, parameters)
        else:
            self._audit.compare(self._check(name, at, parameters), values)

    def _hold_singly(self, name: str, at: Sequence[Point], parameters: Parameters) -> None:
        """Check a function point by point, as floats may run other machine code than arrays."""
        if self._audit.wants(name) and not self._reference(parameters).is_estimated:
            values = (self._audit.value(name, point, parameters) for point in at)
            self._audit.compare(self._check(name, at, parameters), values)

    def _hold_estimate(self, at: Sequence[Point], parameters: Parameters) -> None:
        chosen = [p for p in at if min(p) > 1e-3 or min(p) == 0]
        chosen = chosen[:: -math.ceil(len(chosen) * len(self._choices) / 48) or 1]
        if not chosen or not self._audit.wants("cdf"):
            return
        values = self._audit.values("cdf", np.array(chosen), parameters)
        for point, value in zip(chosen, values, strict=True):
            try:
                with mp.workdps(DIGITS):
                    true, slack = self._reference(parameters).estimate(point, parameters)
            except UnresolvedError as error:
                self._audit.skip("cdf", str(error), points=1)
                continue
            gap = float(abs(value - true)) if np.isfinite(value) else math.inf
            note = "as an estimate, against a simulation"
            used = gap / (_ESTIMATED + slack)
            self._audit.record("cdf", Result(1, gap, used, point, parameters, note=note))

    def _screen(self, screen: Screen, at: Array, own: Any) -> None:
        exact = self._names[self._reference(self._choices[0]).is_estimated :]
        if "cdf" in exact:
            lowest = np.maximum(at.sum(axis=1) - (self._count - 1) - 1e-14, 0)
            screen.between("cdf", at[::2], lowest[::2], at.min(axis=1)[::2])
        screen.related("pdf", at, np.exp, "logpdf")
        for given in range(2 * (self._count == 2)):
            conditional = f"hfunc{given + 1}"
            screen.slope("cdf", conditional, given, at)
            screen.slope(conditional, "pdf", 1 - given, at)
            screen.inverse(f"hinv{given + 1}", conditional, 1 - given, at[::4])
        for name in exact if own else ():
            screen.agrees(name, at[::4], getattr(own, name), 1 if name == "logpdf" else 1e-290)
