"""The law of a default time, which is defined by its survival function."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property

import sympy as sp

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, constant
from markopula.codegen.lowering import lower
from markopula.codegen.program import Function

from ..latex.document import Parts
from ..reference.laws import LawReference, OfSurvival
from ..symbolic.exact.implicit import Quantile, explicit
from ..symbolic.exact.integrals import time_integral
from ..symbolic.formulas import Argument, Formula, after_zero, exact, probability
from ..symbolic.let import Substitution
from ..symbolic.limits import limit_at_zero
from ..symbolic.poles import off_poles
from ..symbolic.printing import display, equations
from ..symbolic.steps import Steps
from ..verification.formulas import at_ties
from ..verification.laws import LawChecks
from .backed import LEVELS, TAILS, of_law
from .kernel import FOREVER, Atoms, FormulaKernel, LawKernel
from .law import LEVEL, TIME, Law
from .moments import X, rounded


class Lifetime(Law):
    """A law on the positive numbers, with perhaps some mass at 0 or at infinity.

    A subclass states `_sf_formula`, and the rest is derived.
    """

    _is_stable = False
    _checks = LawChecks
    # Whether `latex()` shows the quantile. An implicit one would only repeat the cdf.
    _prints_quantile = False

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """Two ends between which the variable lies."""
        return sp.S.Zero, sp.oo

    # The hooks. A subclass must give the first, and may override the others.

    @abstractmethod
    def _sf_formula(self) -> Formula:
        """The survival function at `TIME`."""

    def _point_formula(self, name: str) -> Formula:
        """The cdf, the survival function, the density or the hazard rate at `TIME`."""
        survival = self._remembered("survival", self._sf_formula)
        if name == "pdf" and not survival.steps:
            return survival.with_result(-survival.result.diff(TIME))
        if name == "pdf":
            steps = Steps.following(survival)
            return steps.formula([TIME], -steps.derivative(survival.result, TIME))
        if name == "hazard":
            density = self._formula("pdf")
            both = {**density.used_steps, **survival.used_steps}
            return Formula((TIME,), density.result / survival.result, list(both.items()))
        return survival if name == "sf" else survival.with_result(1 - survival.result)

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        """The time, as a function of `LEVEL`, at which the survival function has this value."""
        return Formula(
            (LEVEL,), explicit(Quantile(1 - survival, sp.Lambda(TIME, self._value("cdf"))))
        )

    def _start_formula(self, name: str) -> sp.Expr | None:
        """The function of this name at time 0, if its formula has no value there."""
        return None

    def _limit_formula(self, name: str) -> sp.Expr:
        """The function of this name at an infinite time."""
        if name == "hazard":
            raise LimitError("the hazard rate of this law has a formula only at finite times")
        _, ever, never = self._atoms if self._obstacle else (0, sp.S.One, sp.S.Zero)
        return {"cdf": ever, "sf": never}.get(name, sp.S.Zero)

    def _mean_formula(self) -> sp.Expr:
        """The mean, as the integral of the survival function."""
        return time_integral(self._value("sf"), TIME, sp.S.One, self._region)

    @property
    def _obstacle(self) -> str | None:
        """Why a default may come at once or never, if it may. By default `_atoms` tells."""
        at_start, _, never = self._atoms
        return None if at_start == never == 0 else "the default may come at once, or never"

    @cached_property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The probabilities of a default at time 0, at any time, and at none."""
        survival, x = self._value("sf"), sp.Dummy("x", positive=True)
        first, last = (limit_at_zero(survival.subs(TIME, t), x, self._region) for t in (x, 1 / x))
        if (first + last).has(sp.Limit):
            raise LimitError("the survival function has a limit that is not found; state _atoms")
        return 1 - first, 1 - last, last

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """For each tail, the order from which moments are known to be infinite."""
        return sp.oo, sp.S.Zero if self._obstacle and self._atoms[2] != 0 else sp.oo

    @property
    def _knots(self) -> list[float]:
        """The positive times at which the density jumps. By default there are none."""
        return []

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        """A rough centre of the law, inside the support, and a rough width."""
        median = sp.S.One if self._obstacle else rounded(of_law(self, "ppf", sp.S.Half))
        return median, median

    def _horizon(self) -> Node:
        """A time after which the cdf, survival function and density are constant in doubles."""
        return constant(FOREVER)

    def _kernel(self) -> LawKernel:
        """The law arranged for floating point. By default it is the formulas as they are."""

        def for_code(formula: Formula) -> Formula:
            return off_poles(formula) if self._exit_rates else formula

        def at_start(name: str) -> sp.Expr:
            return self._formula(name)(0) if (own := self._start_formula(name)) is None else own

        return FormulaKernel(
            cache(lambda name: for_code(self._formula(name))),
            lambda name: for_code(Formula((), at_start(name))),
            self._horizon(),
        )

    def _reference(self) -> LawReference:
        """The law in mpmath, for verification. By default it starts from the survival function."""
        return OfSurvival(self._value("sf"), TIME)

    def _printed(self) -> Parts:
        tag = f"_{{{self._tag}}}" if self._tag else ""
        if self._prints_quantile:
            return self._parts_named({"cdf": f"F{tag}", "ppf": f"F{tag}^{{-1}}"})
        return self._parts_named({"sf": f"S{tag}", "pdf": f"f{tag}"})

    def _outline(self) -> list[str]:
        return [display(equations("P(tau > t) = S", self._formula("sf")))]

    # What the package derives from the hooks.

    def _derive(self, name: str) -> Formula:
        if name not in LEVELS:
            return self._point_formula(name)
        survival = LEVEL if name == "isf" else 1 - LEVEL
        if not self._obstacle:
            return self._isf_formula(survival)
        at_start, ever, never = self._atoms
        inner = Formula((LEVEL,), sp.oo) if ever == at_start else self._isf_formula(survival)
        early = [(0, 1 - survival <= at_start)] if at_start != 0 else []
        late = [(sp.oo, survival <= never)] if never != 0 else []
        return inner.with_result(sp.Piecewise(*early, *late, (inner.result, True)))

    def _on_line(self, name: str) -> Formula:
        """The formula of the function of this name, in a form that holds at negative numbers."""
        if name not in (*TAILS, "pdf"):
            return self._formula(name)
        cases = (int(name == "sf"), X <= 0), (self._formula(name).at(X), True)
        return Formula((X,), sp.Piecewise(*cases))

    def _value(self, name: str) -> sp.Expr:
        """The function of this name at `TIME`, as one expression."""
        formula = self._formula(name)
        return Substitution(formula.used_steps)(formula.result) if formula.steps else formula.result

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if exact(t).is_extended_negative:
            return sp.Integer(int(name == "sf"))
        if exact(t) == 0 and (first := self._start_formula(name)) is not None:
            return first
        value = self._limit_formula(name) if exact(t) is sp.oo else self._formula(name)(t)
        if value is sp.nan:
            raise LimitError(
                f"the formula of {name} has only a limit there, which compile() finds, or no value"
            )
        # None of these functions is negative, so a pole has a sign.
        return after_zero(sp.oo if value is sp.zoo else value, [exact(t)], sp.S(int(name == "sf")))

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        if (level := probability(u)) in (0, 1):
            return sp.S.Zero if (level == 0) == (name == "ppf") else sp.oo
        return self._formula(name).tidied(u)

    def _functions(self) -> list[Function]:
        atoms = Atoms(*(formula(lower(x)) for x in self._atoms)) if self._obstacle else None
        return self._kernel().functions(atoms)

    def _choices_for(self, formulas: Sequence[Formula]) -> list[dict[str, float]]:
        ties = at_ties(self._space, self._exit_rates, formulas) if self._free else []
        return super()._choices_for(formulas) + ties
