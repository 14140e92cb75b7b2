"""A portfolio in which each name has a notional and a recovery of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import lcm
from typing import Any

import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError

from ...data.frames import matched, shared_labels
from ...models.losses import LossLevels
from ...symbolic.parsing import is_list, read_rate


def for_each(given: Any, model: Any, what: str) -> tuple[sp.Expr, ...]:
    """An exact number for each firm, from one number, a list, or a table by label or name."""
    firms, labels = model.firms, getattr(model, "labels", ())
    is_by_firm = sorted(shared_labels(given)) == sorted(firms) != sorted(labels)
    given = matched(given, firms if is_by_firm else labels or firms, what)
    listed = list(given) if is_list(given) else [given] * len(firms)
    if len(listed) != len(firms):
        raise ModelError(f"give {len(firms)} {what}, one for each name, and not {len(listed)}")
    own = tuple(read_rate(x, what) for x in listed)
    if not all(x.is_Rational and x >= 0 for x in own):
        raise ModelError(f"by name, the {what} must be numbers that are not negative")
    return own


class Exposures:
    """The names' losses: name k's default loses `sizes[k] * unit` of the whole notional."""

    def __init__(self, notionals: Sequence[sp.Expr], recoveries: Sequence[sp.Expr]) -> None:
        if max(recoveries) > 1 or not (total := sum(notionals)):
            raise ModelError("each recovery must lie in [0, 1], and some notional must be positive")
        losses = [x * (1 - y) / total for x, y in zip(notionals, recoveries, strict=True)]
        self.unit = sp.Rational(1, lcm(*(loss.q for loss in losses)))
        self.sizes = [int(loss / self.unit) for loss in losses]

    def levels(self, most: sp.Expr) -> LossLevels:
        return LossLevels(self.sizes, int(sp.ceiling(most / self.unit)))


@dataclass(eq=False)
class ByLevel:
    """An adapter that gives a valuer the index of a model's loss level as its count."""

    model: Any
    levels: LossLevels

    def __post_init__(self) -> None:
        self._size, self._free, self._knots = (
            len(self.levels) - 1,
            self.model._free,
            self.model._knots,
        )

    def _count_law(self, times: Array) -> Array:
        return self.model._loss_law(times, self.levels)  # type: ignore[no-any-return]
