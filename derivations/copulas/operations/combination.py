"""What copulas that are made of several others share."""

from collections.abc import Iterator, Sequence

import sympy as sp

from markopula.codegen.errors import ModelError

from ...symbolic.parsing import one_for_each_name
from ...symbolic.printing import prose
from ..copula import Copula


class Combination(Copula):
    """A copula made of several others. A parameter that they share by name is one parameter."""

    _parts: Sequence[Copula]

    def __init__(self, parts: Sequence[Copula], description: str) -> None:
        if not parts or not all(
            isinstance(x, Copula) and x.dimension == parts[0].dimension for x in parts
        ):
            raise ModelError("give copulas that all have the same number of variables")
        super().__init__(parts[0].dimension, description)
        if same := one_for_each_name(*(x for part in parts for x in part._free)):
            parts = [
                part._substituted(same) if same.keys() & part._free else part for part in parts
            ]
        self._parts, self._is_smooth = tuple(parts), all(part._is_smooth for part in parts)
        self._check()

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return list(dict.fromkeys(rate for part in self._parts for rate in part._exit_rates))

    def _outlines(self) -> Iterator[str]:
        for number, part in enumerate(self._parts, 1):
            yield prose(f"C_{number} is the {part._description}:")
            yield from part._outline()
