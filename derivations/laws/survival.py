"""A law that is known only by the formula of its survival function."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError

from ..symbolic.algebra.cases import Change
from ..symbolic.balls.evaluation import Sealed, distinct, is_costly
from ..symbolic.exact.implicit import Quantile
from ..symbolic.exact.root import Root
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.ranges import POSITIVE
from .kernel import LawKernel
from .law import LEVEL, TIME
from .lifetime import Lifetime
from .symmetric import StudentQuantile


class FromSurvival(Lifetime):
    """The law of a default time, from its survival function at `TIME`."""

    _description = "law of a default time"

    _never = sp.S.Zero
    _prints_quantile = True

    def __init__(self, survival: sp.Expr, never: sp.Expr = sp.S.Zero) -> None:
        """`never` is the survival function's limit, if that is known to be above 0."""
        self._written, self._never = survival, never

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return dict.fromkeys(sorted(self._written.free_symbols - {TIME}, key=str), POSITIVE)

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._written.xreplace(change), self._never.xreplace(change))

    @property
    def _obstacle(self) -> str | None:
        return None if self._never == 0 else "the default may never come"

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        return sp.S.Zero, 1 - self._never, self._never

    def _limit_formula(self, name: str) -> sp.Expr:
        is_known = name == "pdf" or (self._obstacle and name != "hazard")
        return super()._limit_formula(name) if is_known else self._formula(name)(sp.oo)

    def _probabilities(self, times: Array) -> Array:
        return np.vectorize(self.cdf, otypes=[float])(times)  # type: ignore[no-any-return]

    def _quantiles(self, levels: Array) -> Array:
        return np.vectorize(self.ppf, otypes=[float])(levels)  # type: ignore[no-any-return]

    def _sf_formula(self) -> Formula:
        return Formula((TIME,), self._written)

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if exact(t).is_number and exact(t) > 0:
            self._refuse_multiple_integrals()
        return super()._of_time(name, t)

    def _mean_formula(self) -> sp.Expr:
        self._refuse_late_times()
        return super()._mean_formula()

    def _excess(self, x: sp.Expr, above: bool = True) -> sp.Expr:
        self._refuse_late_times()
        return super()._excess(x, above)

    def _refuse_late_times(self) -> None:
        """Raise a LimitError if a moment would need scores so late that no precision serves."""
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

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        """The inverse survival function. If that holds an integral, the search needs no slope."""
        self._refuse_multiple_integrals()
        if not is_costly(self._written):
            return super()._isf_formula(survival)
        if any(map(is_costly, distinct(self._written, Quantile))):
            raise LimitError(
                "this quantile would be a root of integrals of roots of integrals; "
                "the model's compile() gives default_count in floats"
            )
        t = sp.Dummy("t", positive=True)
        sf = self._written.xreplace({TIME: t})
        root = Root(Sealed(t, 1 - sf), Sealed(t, sf), 1 - survival, sp.S.Zero, sp.oo)
        return Formula((LEVEL,), root)

    def _kernel(self) -> LawKernel:
        raise LimitError(
            "this law has no kernel that keeps its digits; its formulas still evaluate with floats"
        )
