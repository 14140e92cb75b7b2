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

    _never = sp.S.Zero

    def __init__(self, survival: sp.Expr, never: sp.Expr = sp.S.Zero) -> None:
        """`never` is its limit, if that is known to be above 0."""
        self._written, self._never = survival, never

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
        return type(self)(self._written.xreplace(change), self._never.xreplace(change))

    @property
    def obstacle(self) -> str | None:
        return None if self._never == 0 else "the default may never come"

    def _at_infinity(self, name: str) -> sp.Expr:
        known = {"cdf": 1 - self._never, "sf": self._never} if self.obstacle else {}
        return known[name] if name in known else super()._at_infinity(name)

    def _survival(self) -> sp.Expr:
        return self._written

    def kernel(self) -> LawKernel:
        raise LimitError(
            "this law has no kernel that keeps its digits; its formulas still evaluate with floats"
        )
