"""The law of one default time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Program
from markopula.codegen.verification import Report, verifying
from markopula.derivations import absorption
from markopula.derivations.exponential import ExponentialPolynomial, Instant
from markopula.derivations.formulas import Formula, Workings, exact, probability
from markopula.derivations.inverse import Inverse, invert, power_base
from markopula.derivations.latex import Sheet, Symbols, for_notebook
from markopula.derivations.machine.margin import MarginCode
from markopula.derivations.process import Mark
from markopula.derivations.rates import Rate
from markopula.derivations.transition import Law, transitions
from markopula.derivations.verification import margins
from markopula.derivations.verification.candidates import Candidate
from markopula.derivations.verification.effort import THOROUGH, USUAL
from markopula.derivations.verification.formulas import margin_formulas
from markopula.derivations.verification.margins import Margin
from markopula.derivations.view import View

HIGHEST_POLYNOMIAL_DEGREE = 10_000
_MARKS = {"cdf": Mark.DEFAULTED, "sf": Mark.ALIVE, "pdf": Mark.DEFAULTS_NOW}
_TIME, _LEVEL = sp.Dummy("t", positive=True), sp.Dummy("u", positive=True)


class Marginal:
    """The law of a default time. Its methods return SymPy expressions.

    >>> import markopula as mk
    >>> A = mk.two_firms(1, 1, 4, 4).marginal("A")
    >>> A.kind, A.polynomial().as_expr(), A.mean()
    ('quadratic', x**2/2 - 3*x/2 + 1, 5/8)
    """

    def __init__(self, view: View) -> None:
        self._view = view

    def __getstate__(self) -> dict[str, Any]:
        return {"_view": self._view}

    def __repr__(self) -> str:
        return f"<law of the default time of {self._view.names[0]!r}>"

    @property
    def kind(self) -> str:
        """How to invert: linear, quadratic, cubic, quartic, composite, lambert or implicit."""
        return self._inverse.kind

    @property
    def reason(self) -> str:
        """Why the quantile has that form."""
        return self._inverse.reason

    def cdf(self, t: Any) -> sp.Expr:
        """`P(tau <= t)`."""
        return self._of_time("cdf", t)

    def sf(self, t: Any) -> sp.Expr:
        """`P(tau > t)`."""
        return self._of_time("sf", t)

    def pdf(self, t: Any) -> sp.Expr:
        """The density."""
        return self._of_time("pdf", t)

    def hazard(self, t: Any) -> sp.Expr:
        """`pdf(t) / sf(t)`."""
        return self._of_time("hazard", t)

    def ppf(self, u: Any) -> sp.Expr:
        """The inverse of `cdf`."""
        return self._quantile(u, upper=False)

    def isf(self, u: Any) -> sp.Expr:
        """The inverse of `sf`."""
        return self._quantile(u, upper=True)

    def mean(self) -> sp.Expr:
        """The expected default time, which is infinite if the firm may never default."""
        process = self._view.process
        if any(not process.defaulted[0] & process.reachable(block) for block in process.blocks):
            return sp.oo
        return absorption.mean_default_time(process)

    @property
    def g(self) -> sp.Expr:
        """The greatest rate for which the cdf is a polynomial in `x = exp(-g t)`."""
        g = power_base(self._law(Mark.DEFAULTED))
        if g is None:
            raise ModelError(
                f"the cdf of {self._view.names[0]!r} is no polynomial in an exponential"
            )
        return g

    def polynomial(self, x: sp.Symbol | None = None) -> sp.Poly:
        """The cdf as a polynomial in `x = exp(-g t)`. The default variable is a symbol named x."""
        g, law = self.g, self._law(Mark.DEFAULTED)
        powers = law.in_powers(g) if isinstance(law, ExponentialPolynomial) else {}
        if max(powers) > HIGHEST_POLYNOMIAL_DEGREE:
            raise LimitError(f"the polynomial has degree {max(powers)}; use cdf(t) instead")
        if x is None:
            x = sp.Dummy("x") if "x" in self._view.parameters else sp.Symbol("x", positive=True)
        return sp.Poly({(power,): c for power, c in powers.items()}, x)

    def subs(self, values: Any = None, /, **named: Rate) -> Marginal:
        """The law derived again with values for some parameters."""
        return Marginal(self._view.substituted(values, named))

    def latex(self, symbols: Symbols = None, label: str | None = None) -> str:
        """The cdf and its inverse, as LaTeX for amsmath."""
        tag = self._view.tags[0]
        names = {"cdf": f"F_{{{tag}}}", "ppf": f"F_{{{tag}}}^{{-1}}"}
        formulas = {names[name]: formula for name, formula in self._formulas().items()}
        return Sheet(self._view.whole.parameters, symbols, label).equations(formulas)

    def _repr_latex_(self) -> str | None:
        return for_notebook(self.latex)

    @exclusive
    def compile(self, backend: str = "numba", name: str = "margin") -> Compiled:
        """Fast numeric functions with the same names, and `rvs`."""
        view = self._view
        functions = MarginCode(view.process, view.tags[0]).functions(not view.obstacle(0))
        program = Program(
            f"The law of the default time of {view.names[0]}.",
            functions,
            view.parameters,
            view.constraints,
        )
        return Compiled(program, backend, name=name, origin=self)

    def verify(self, candidate: Any = None, *, thorough: bool = False) -> Report:
        """Hold a candidate's functions against the chain's generator, or else the formulas.

        The candidate is any object, module or dictionary with some of the names of `compile()`.
        """
        return margin_formulas(self) if candidate is None else self._verify(candidate, thorough)

    @verifying
    def _verify(self, candidate: Any, thorough: bool, compiled: Compiled | None = None) -> Report:
        view, found = self._view, Candidate.of(candidate, self._names)
        audit, own = found.audit(compiled is None), cache(lambda: self.compile("numpy"))
        Margin(audit, view.definition, 0, dict(zip(self._names, self._names, strict=True))).check(
            view.parameter_choices(),
            THOROUGH if thorough else USUAL,
            own if compiled is None else lambda: None,
        )
        return audit.report(found.label)

    @property
    def _names(self) -> Sequence[str]:
        """Those of its compiled functions."""
        return margins.OF_TIME if self._view.obstacle(0) else margins.NAMES

    def _formulas(self) -> dict[str, Formula]:
        """Those that are printed."""
        return {name: self._formula(name) for name in ("cdf", "ppf") if name in self._names}

    def _formula(self, name: str) -> Formula:
        if name in ("ppf", "isf"):
            return self._quantile_formula(upper=name == "isf")
        return Formula((_TIME,), self._value(name, Instant(_TIME)))

    def _value(self, name: str, at: Instant) -> sp.Expr:
        if name == "hazard":
            return self._value("pdf", at) / self._value("sf", at)
        return self._law(_MARKS[name]).at(at)

    def _law(self, mark: Mark) -> Law:
        return transitions(self._view.process).marginal(0, mark)

    @cached_property
    def _inverse(self) -> Inverse:
        self._view.require_quantiles("quantile function")
        return invert(self._law(Mark.ALIVE))

    def _of_time(self, name: str, t: Any) -> sp.Expr:
        if exact(t).is_extended_negative:
            return sp.Integer(int(name == "sf"))
        return self._value(name, Instant(sp.oo)) if exact(t) is sp.oo else self._formula(name)(t)

    def _quantile_formula(self, upper: bool) -> Formula:
        workings = Workings(self._view.tags[0])
        instant = self._inverse.solve(_LEVEL if upper else 1 - _LEVEL, workings)
        return Formula((_LEVEL,), instant.time, workings.steps)

    def _quantile(self, u: Any, upper: bool) -> sp.Expr:
        formula, level = self._quantile_formula(upper), probability(u)
        if level in (0, 1):
            return sp.S.Zero if (level == 0) != upper else sp.oo
        return formula(u)
