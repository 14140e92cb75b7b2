"""A law that is known only by the formula of its survival function."""

from collections.abc import Mapping
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import LimitError

from ..parametric import Change
from ..symbolic.ranges import POSITIVE
from .base import TIME, Law
from .kernel import LawKernel


class FromSurvival(Law):
    """The law of a default time, from its survival function at `TIME`."""

    description = "law of a default time"

    def __init__(self, survival: sp.Expr) -> None:
        self._written = survival

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release stored the formula under another name, in a time of its own."""
        if "_survival" in state:
            stored = state["_survival"]
            times = {x: TIME for x in stored.free_symbols if x.is_Dummy}
            state = {"_written": stored.xreplace(times)}
        super().__setstate__(state)

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return dict.fromkeys(sorted(self._written.free_symbols - {TIME}, key=str), POSITIVE)

    def substituted(self, change: Change) -> Self:
        return type(self)(self._written.xreplace(change))

    def _survival(self) -> sp.Expr:
        return self._written

    def kernel(self) -> LawKernel:
        raise LimitError(
            "this law has no kernel that keeps its digits; its formulas still evaluate with floats"
        )
