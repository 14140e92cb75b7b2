"""What copulas that are made of several others share."""

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from markopula.codegen.errors import ModelError

from ...symbolic.parsing import one_for_each_name
from ...symbolic.printing import prose
from ...symbolic.ranges import Ranges
from ..measures import CopulaMeasures


class Combination(CopulaMeasures):
    """A copula made of several others. A parameter that they share by name is one parameter."""

    def __init__(
        self, parts: Sequence[CopulaMeasures], description: str, ranges: Ranges | None = None
    ) -> None:
        if not parts or not all(
            isinstance(x, CopulaMeasures) and x.dimension == parts[0].dimension for x in parts
        ):
            raise ModelError("give copulas that all have the same number of variables")
        super().__init__(parts[0].dimension, description)
        if same := one_for_each_name(*(x for part in parts for x in part.free)):
            parts = [part.substituted(same) if same.keys() & part.free else part for part in parts]
        self._parts, self._ranges = tuple(parts), ranges or Ranges({})
        self.is_smooth = all(part.is_smooth for part in parts)
        for part in parts:
            self._ranges.include(part.free, part.conditions)

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def exit_rates(self) -> Sequence[sp.Expr]:
        return list(dict.fromkeys(rate for part in self._parts for rate in part.exit_rates))

    def _outlines(self) -> Iterator[str]:
        for number, part in enumerate(self._parts, 1):
            yield prose(f"C_{number} is the {part.description}:")
            yield from part.outline()
