"""Checks of the Rosenblatt transform and its inverse. Each row has one of its columns checked."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.verification import Audit, Check
from markopula.codegen.verification.audit import Parameters, described

from ..reference.copula import Inverse, Reference
from . import points
from .effort import Effort

FORWARD, INVERSE = TRANSFORMS = "rosenblatt", "inverse_rosenblatt"
# The transforms' share of the usual points. It is less for a pair, which an identity also covers.
_FOR_PAIRS, _FOR_MANY = 1 / 24, 1 / 6
_SUSPECTS = 2
_AGREEMENT = 1e-11


def check_transforms(
    audit: Audit,
    reference: Callable[[Parameters], Reference],
    choices: Sequence[Parameters],
    effort: Effort,
    slowness: float,
) -> None:
    first = reference(choices[0])
    count, cost = first.dimension, first.cost
    design, most = points.design(count), _FOR_PAIRS if count == 2 else _FOR_MANY
    design = points.design(count, most * effort.share(audit, TRANSFORMS, cost, len(design)))
    if not effort.thorough and slowness > 1:
        # Code that checks itself takes seconds for each call far in the tails.
        design = design[np.minimum(design, 1 - design).min(axis=1) > 1e-8]
    sizes = effort.screened(cost * slowness * count, len(choices))
    parts: Any = zip(choices, points.shared_out(design, len(choices)), sizes, strict=True)
    for k, (parameters, rows, size) in enumerate(parts):
        checks = _Checks(audit, reference(parameters), parameters)
        chosen = np.array([*rows, np.linspace(0.4, 0.6, count)])
        for name in TRANSFORMS:
            checks.hold(name, chosen, (k - np.arange(len(chosen))) % (count - 1) + 1)
        if size:
            checks.screen(points.uniform(size // 8, count, k))


class _Checks:
    def __init__(self, audit: Audit, reference: Reference, parameters: Parameters) -> None:
        self._audit, self._reference, self._parameters = audit, reference, parameters

    def _values(self, name: str, rows: Array) -> Array | None:
        if self._audit.wants(name):
            try:
                return self._audit.call(name, rows.copy(), **self._parameters).reshape(rows.shape)
            except Exception as error:
                self._audit.fail(name, (), self._parameters, described(error))
        return None

    def hold(self, name: str, rows: Array, columns: Any) -> None:
        """Check the given column of each row against the reference.

        An inverse is conditioned on its own values for the earlier variables.
        """
        if (found := self._values(name, rows)) is None:
            return
        for row, values, k in zip(rows, found, columns, strict=True):
            point = *(row if name == FORWARD else values)[:k].tolist(), float(row[k])
            if values[0] != row[0]:
                self._audit.fail(name, row.tolist(), self._parameters, "it changes the first level")
            elif not all(0 <= u <= 1 for u in point):
                self.hold(name, row[None], [np.flatnonzero(~(abs(values - 0.5) <= 0.5))[0]])
            elif not all(1e-300 < u < 1 for u in point):
                self._audit.skip(name, "an earlier variable rounds to an edge", points=1)
            else:
                self._audit.compare(self._check(name, point), [values[k]])

    def _check(self, name: str, point: tuple[float, ...]) -> Check:
        if name == FORWARD:
            return Check(name, self._reference.conditional, [point], self._parameters)
        inverse = Inverse(self._reference.given_earlier, len(point) - 1)
        bound = partial(inverse.bound, self._parameters)
        return Check(name, inverse, [point], self._parameters, bound=bound)

    def screen(self, rows: Array) -> None:
        """Screen a pair's transforms against its conditionals, or else each against the other."""
        if rows.shape[1] == 2:
            for name, other in zip(TRANSFORMS, ("hfunc1", "hinv1"), strict=True):
                if self._audit.wants(other) and (found := self._values(name, rows)) is not None:
                    expected = self._audit.values(other, rows, self._parameters)
                    self._suspect(found, np.column_stack([rows[:, 0], expected]), {name: rows})
        elif (drawn := self._values(INVERSE, rows)) is not None:
            drawn = np.nan_to_num(drawn, nan=0.5).clip(0, 1)
            if (found := self._values(FORWARD, drawn)) is not None:
                self._suspect(found, rows, {INVERSE: rows, FORWARD: drawn})

    def _suspect(self, found: Array, expected: Array, arguments: dict[str, Array]) -> None:
        """Check a few rows that differ against the reference, at the first column that does."""
        differs = ~(abs(found - expected) <= _AGREEMENT * expected + 1e-290)
        failing = np.random.default_rng(0).permutation(np.flatnonzero(differs.any(axis=1)))
        chosen = failing[:_SUSPECTS]
        for name, rows in arguments.items():
            self._audit.screened(name, len(rows))
            if chosen.size:
                self.hold(name, rows[chosen], differs[chosen].argmax(axis=1).clip(1))
