"""A law that is given by formulas with named quantities, which also serve as its kernel."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self, cast

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import function
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, constant, maximum, minimum, select, variable
from markopula.codegen.program import Domain

from ..parametric import Change
from ..symbolic.evaluation import is_costly
from ..symbolic.formulas import Argument, Formula, Substitution, exact
from ..symbolic.poles import off_poles
from ..symbolic.ranges import Ranges
from ..symbolic.steps import Steps
from ..symbolic.terms import Part, Terms, ranges_of
from ..verification.laws import OF_LEVEL
from .base import TIME, Law
from .kernel import FOREVER, LawKernel, searched


class FormulaLaw(Law):
    """A subclass gives its survival function and its reference. Its `parts` hold the parameters."""

    def __init__(self, *parts: Part) -> None:
        self._parts = parts
        self._check()

    @abstractmethod
    def _survival_formula(self) -> Formula:
        """At `TIME`."""

    def _derive(self, name: str) -> Formula:
        """A subclass may know a form of the cdf or the density that cancels less."""
        survival = self.remembered("survival", self._survival_formula)
        if name == "pdf":
            steps = Steps.following(survival)
            return steps.formula([TIME], -steps.derivative(survival.result, TIME))
        if name == "hazard":
            density = self.formula("pdf")
            both = {**density.used_steps, **survival.used_steps}
            return Formula((TIME,), density.result / survival.result, list(both.items()))
        return survival if name == "sf" else survival.with_result(1 - survival.result)

    def _at_start(self, name: str) -> sp.Expr:
        return self.formula(name)(0)

    def _horizon(self) -> Node:
        """A time from which the cdf, the survival function and the density keep their doubles."""
        return constant(FOREVER)

    @property
    def _terms(self) -> tuple[sp.Expr, ...]:
        """If the last part is its `Terms`."""
        return cast(Terms, self._parts[-1]).values

    def _check(self) -> None:
        self._ranges  # noqa: B018

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of(self._parts)

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    def substituted(self, change: Change) -> Self:
        return self._twin(_parts=tuple(part.substituted(change) for part in self._parts))

    def formula(self, name: str) -> Formula:
        if name in OF_LEVEL:
            return super().formula(name)
        return self.remembered(name, lambda: self._derive(name))

    def printed(self) -> dict[str, Formula]:
        """The quantile is implicit, and would only repeat the cdf."""
        own = f"_{{{self.tag}}}" * bool(self.tag)
        return {f"S{own}": self.formula("sf"), f"f{own}": self.formula("pdf")}

    def kernel(self) -> LawKernel:
        def for_code(formula: Formula) -> Formula:
            return off_poles(formula) if self.exit_rates else formula

        return _Kernel(
            cache(lambda name: for_code(self.formula(name))),
            lambda name: for_code(Formula((), self._at_start(name))),
            self._horizon(),
        )

    def _value(self, name: str) -> sp.Expr:
        formula = self.formula(name)
        return Substitution(formula.used_steps)(formula.result)

    def _survival(self) -> sp.Expr:
        return self._value("sf")

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        return self._at_start(name) if exact(t) == 0 else super()._of_time(name, t)

    def _at_infinity(self, name: str) -> sp.Expr:
        if name == "hazard":
            raise LimitError("the hazard rate of this law has a formula only at finite times")
        _, ever, never = self._atoms if self.obstacle else (0, sp.S.One, sp.S.Zero)
        return {"cdf": ever, "sf": never}.get(name, sp.S.Zero)

    def _probabilities(self, times: Array) -> Array:
        def compiled() -> Compiled:
            t = variable("t")
            cdf = minimum(self.kernel().at(t)[0], 1)
            # A price needs only absolute digits.
            made = function("cdf", "The cdf.", Domain.TIME, (t,), cdf, floor=1)
            return Compiled(self.program([made]), "numpy")

        return np.asarray(self.remembered("for prices", compiled).cdf(times))


@dataclass
class _Kernel(LawKernel):
    formula: Callable[[str], Formula]
    at_start: Callable[[str], Formula]
    horizon: Node

    def _inside(self, name: str, t: Node) -> Node:
        value = self.formula(name).lowered([t if name == "hazard" else minimum(t, self.horizon)])
        if name in ("sf", "hazard") and is_costly(self.formula(name).result):
            # An integral out to infinity is the harder one to bound.
            cdf = self._inside("cdf", t)
            early = (1 - cdf) if name == "sf" else self._inside("pdf", t) / (1 - cdf)
            return select(trusted(cdf) < 0.9, early, value)
        return value

    def _value(self, name: str, t: Node) -> Node:
        first = self.at_start(name).lowered([])
        inside = self._inside(name, select(t <= 0, 1, minimum(t, FOREVER)))
        return maximum(select(t <= 0, first, inside), 0)

    def at(self, t: Node) -> tuple[Node, Node, Node]:
        return self._value("cdf", t), self._value("sf", t), self._value("pdf", t)

    def hazard(self, t: Node) -> Node:
        return self._value("hazard", t)

    def time_at(self, u: Node, upper: bool) -> Node:
        def law(t: Node) -> tuple[Node, Node, Node]:
            return self._inside("cdf", t), self._inside("sf", t), self._inside("pdf", t)

        return searched(law, u, upper)
