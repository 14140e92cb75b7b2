"""A law that is known only by the formula of its survival function."""

from collections.abc import Mapping
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import LimitError

from ..parametric import Change
from ..symbolic.evaluation import Sealed, distinct, is_costly
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.implicit import Quantile
from ..symbolic.ranges import POSITIVE
from ..symbolic.root import Root
from .base import LEVEL, TIME, Law
from .kernel import LawKernel
from .symmetric import StudentQuantile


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

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if exact(t).is_number and exact(t) > 0:
            self._refuse_multiple_integrals()
        return super()._of_time(name, t)

    def _mean(self) -> sp.Expr:
        if not self.obstacle:
            self._refuse_late_times()
        return super()._mean()

    def excess(self, x: sp.Expr, above: bool = True) -> sp.Expr:
        self._refuse_late_times()
        return super().excess(x, above)

    def _refuse_late_times(self) -> None:
        """A moment reaches times at which the score of a level takes any number of digits."""
        self._refuse_multiple_integrals()
        if is_costly(self._written) and self._written.has(sp.erfinv, StudentQuantile, Quantile):
            raise LimitError(
                "the moments of this law are integrals of integrals with too long a tail; "
                "estimate them from the model's sample()"
            )

    def _refuse_multiple_integrals(self) -> None:
        if any(len(x.limits) > 1 for x in distinct(self._written, sp.Integral)):
            raise LimitError(
                "above two names this law is a multiple integral; "
                "the model's compile() gives default_count in floats"
            )

    def _quantile(self, survival: sp.Expr) -> Formula:
        """Where each value is an integral, a search without derivatives is the quicker."""
        self._refuse_multiple_integrals()
        if not is_costly(self._written):
            return super()._quantile(survival)
        if any(map(is_costly, distinct(self._written, Quantile))):
            raise LimitError(
                "this quantile would be a root of integrals of roots of integrals; "
                "the model's compile() gives default_count in floats"
            )
        t = sp.Dummy("t", positive=True)
        sf = self._written.xreplace({TIME: t})
        root = Root(Sealed(t, 1 - sf), Sealed(t, sf), 1 - survival, sp.S.Zero, sp.oo)
        return Formula((LEVEL,), root)

    def kernel(self) -> LawKernel:
        raise LimitError(
            "this law has no kernel that keeps its digits; its formulas still evaluate with floats"
        )
