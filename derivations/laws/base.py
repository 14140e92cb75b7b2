"""The interface for the law of one variable."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from functools import cache, partial

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.arrays import Array
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.lowering import lower
from markopula.codegen.precision import exclusive
from markopula.codegen.verification import Report
from markopula.codegen.verification.audit import Parameters

from ..reference.laws import LawReference, OfSurvival
from ..reference.valuation import Market, law_market
from ..symbolic.formulas import Argument, Formula, after_zero, exact, probability
from ..symbolic.implicit import Quantile
from ..symbolic.printing import display, equations
from ..symbolic.quadrature import unit_integral
from ..verification import laws as checks
from ..verification.effort import THOROUGH, USUAL
from ..verification.formulas import at_ties, ordinary
from .kernel import Atoms, LawKernel
from .moments import LawMoments

TIME, LEVEL = sp.Dummy("t", positive=True), sp.Dummy("u", positive=True)


class Law(LawMoments):
    """The law of a default time, or of any one variable. Its methods return SymPy expressions.

    Exact arguments give an exact result, and floats a `Float` with 30 correct digits.
    """

    # A subclass gives its `_survival` function and its `kernel`, and inherits the rest.

    _internal = {
        "count_law",
        "formula",
        "kernel",
        "knots",
        "market",
        "obstacle",
        "quantiles",
        "reference",
        "size",
        "tag",
    }
    # The subscript of its functions in LaTeX.
    tag = ""
    # As the model of a contract, it has one name.
    size = 1

    def cdf(self, t: Argument) -> sp.Expr:
        """The probability of a default by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.credit.Weibull("h", 2).cdf("t")
        1 - exp(-h**2*t**2)
        """
        return self._of_time("cdf", t)

    def sf(self, t: Argument) -> sp.Expr:
        """The survival function, `1 - cdf(t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("sf", t)

    def pdf(self, t: Argument) -> sp.Expr:
        """The density.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("pdf", t)

    def hazard(self, t: Argument) -> sp.Expr:
        """The hazard rate, `pdf(t) / sf(t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._of_time("hazard", t)

    def ppf(self, u: Argument) -> sp.Expr:
        """The quantile function, which inverts `cdf`.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
            In closed form where there is one, and otherwise an exact implicit `Quantile`. It is
            infinite from the probability that the firm ever defaults.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).marginal("A").ppf("u")
        -log((3 - sqrt(8*u + 1))/2)/2
        """
        return self._of_level("ppf", u)

    def isf(self, u: Argument) -> sp.Expr:
        """The inverse of `sf`.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
        """
        return self._of_level("isf", u)

    def probabilities(self, times: ArrayLike) -> Array:
        """The cdf at some times, as doubles. For many times, `compile()` is faster.

        Parameters
        ----------
        times : array_like

        Returns
        -------
        numpy.ndarray
        """
        if self.free:
            raise ModelError("this model is priced with numbers; give its parameters values")
        return self._probabilities(np.asarray(times, dtype=np.float64))

    @exclusive
    def compile(self, backend: Backend = "numba", name: str = "margin") -> Compiled:
        """Generate `cdf`, `sf`, `pdf`, `hazard`, `ppf`, `isf` and the sampler `rvs`, for arrays.

        Parameters
        ----------
        backend : {"numba", "numpy", "c"}
        name : str
            The stem of the generated files.

        Returns
        -------
        Compiled

        Examples
        --------
        >>> import markopula as mk
        >>> mk.credit.Weibull("h", 2).compile("numpy").hazard([1, 2], h=0.1).round(12)
        array([0.02, 0.04])
        """
        atoms = Atoms(*(formula(lower(x)) for x in self._atoms)) if self.obstacle else None
        program = self.program(self.kernel().functions(atoms), outline=self.outline())
        return Compiled(program, backend, name=name, origin=self)

    # What a subclass gives.

    @abstractmethod
    def _survival(self) -> sp.Expr:
        """At `TIME`."""

    @abstractmethod
    def kernel(self) -> LawKernel: ...

    @property
    def obstacle(self) -> str | None:
        """Why the quantile is 0 or infinite at some levels, if it is known to be."""
        return None

    @property
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """Given an obstacle: the probabilities of default at 0, at any time, and at none."""
        return sp.S.Zero, self._at_infinity("cdf"), self._at_infinity("sf")

    @property
    def knots(self) -> list[float]:
        """The times at which the hazard rate jumps."""
        return []

    def reference(self) -> LawReference:
        return OfSurvival(self._survival(), TIME)

    def _value(self, name: str) -> sp.Expr:
        """The cdf, survival function, density or hazard rate at `TIME`."""
        if name == "hazard":
            return self._value("pdf") / self._value("sf")
        survival = self._survival()
        return -survival.diff(TIME) if name == "pdf" else survival if name == "sf" else 1 - survival

    def _at_infinity(self, name: str) -> sp.Expr:
        return sp.S.Zero if name == "pdf" else self.formula(name)(sp.oo)

    def _quantile(self, survival: sp.Expr) -> Formula:
        """The time, as a function of `LEVEL`, at which the survival function has this value."""
        return Formula((LEVEL,), Quantile(1 - survival, sp.Lambda(TIME, self._value("cdf"))))

    def _mean(self) -> sp.Expr:
        if self.obstacle and self._atoms[2] != 0:
            return sp.oo
        w = sp.Dummy("w", positive=True)
        return unit_integral(self._survival().xreplace({TIME: w / (1 - w)}) / (1 - w) ** 2, w)

    def _probabilities(self, times: Array) -> Array:
        return np.array([float(self.cdf(t)) for t in times.flat]).reshape(times.shape)

    # What the rest of the package uses.

    def quantiles(self, levels: Array) -> Array:
        """Of a law with no free parameter, as doubles."""
        return np.asarray(self.remembered("fast", lambda: self.compile("numpy")).ppf(levels))

    def formula(self, name: str) -> Formula:
        def derive() -> Formula:
            if name not in checks.OF_LEVEL:
                return Formula((TIME,), self._value(name))
            survival = LEVEL if name == "isf" else 1 - LEVEL
            if not self.obstacle:
                return self._quantile(survival)
            at_start, ever, never = self._atoms
            inner = Formula((LEVEL,), sp.oo) if ever == at_start else self._quantile(survival)
            early = [(0, 1 - survival <= at_start)] * (at_start != 0)
            late = [(sp.oo, survival <= never)] * (never != 0)
            return inner.with_result(sp.Piecewise(*early, *late, (inner.result, True)))

        return self.remembered(name, derive)

    def printed(self) -> dict[str, Formula]:
        letter = f"F_{{{self.tag}}}" if self.tag else "F"
        return {letter: self.formula("cdf"), f"{letter}^{{-1}}": self.formula("ppf")}

    def outline(self) -> list[str]:
        return [display(equations("P(tau > t) = S", self.formula("sf")))]

    def count_law(self, times: Array) -> Array:
        """A row for each time, with the probabilities of no default and of one."""
        defaulted = self.probabilities(times)
        return np.column_stack([1 - defaulted, defaulted])

    def market(self, parameters: Parameters) -> Market:
        """The law as the references price on it."""
        return self.remembered("market", lambda: law_market(self.reference(), self.knots))

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        names = [x for x in checks.FUNCTIONS if x != "rvs" and (not only or x in only)]
        formulas = {name: partial(self.formula, name) for name in names}
        choices = ordinary(self.parameter_choices(), self.exit_rates)
        if self.free:
            choices += at_ties(self.space, self.exit_rates, [self.formula(x) for x in names])
        return checks.formula_report(formulas, self._reference(), choices)

    def _reference(self) -> LawReference:
        reference = self.reference()
        reference.has_atoms = bool(self.obstacle)
        return reference

    def verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        own = None if compiled else cache(lambda: self.compile("numpy"))
        choices, effort = self.parameter_choices(), THOROUGH if thorough else USUAL
        return checks.report(candidate, self._reference(), choices, effort, own)

    def _of_time(self, name: str, t: Argument) -> sp.Expr:
        if exact(t).is_extended_negative:
            return sp.Integer(int(name == "sf"))
        value = self._at_infinity(name) if exact(t) is sp.oo else self.formula(name)(t)
        if value is sp.nan:
            raise LimitError(
                f"the formula of {name} has only a limit there, which compile() finds, or no value"
            )
        # None of these functions is negative, so a pole has a sign.
        return after_zero(sp.oo if value is sp.zoo else value, [exact(t)], sp.S(int(name == "sf")))

    def _of_level(self, name: str, u: Argument) -> sp.Expr:
        if (level := probability(u)) in (0, 1):
            return sp.S.Zero if (level == 0) == (name == "ppf") else sp.oo
        return self.formula(name).tidied(u)
