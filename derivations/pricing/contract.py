"""What every contract offers: its terms, substitution, LaTeX, compilation and verification."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from markopula.codegen.accuracy import marks
from markopula.codegen.arrays import Array
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.precision import exclusive, mp
from markopula.codegen.program import Program, Routine
from markopula.codegen.runtime import pointwise
from markopula.codegen.storing import stored
from markopula.codegen.verification import Report, verifying
from markopula.codegen.verification.audit import Parameters

from ..estimation.calibration import solve, target
from ..estimation.coordinates import Coordinates
from ..gradients import Differentiable, by_differences
from ..latex.document import Parts
from ..parametric import Parametric
from ..reference.chain import numbers
from ..reference.contracts import Figures
from ..reference.interest import ZeroRates
from ..symbolic.algebra.cases import Change
from ..symbolic.balls.evaluation import Cancelling, evaluate, is_costly
from ..symbolic.exact.implicit import MatrixExponential
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, read_formula, shown
from ..symbolic.printing import display, plain, prose
from ..symbolic.ranges import ANY, POSITIVE, UNIT, Ranges
from ..verification.candidates import Candidate
from ..verification.contracts import check_figures
from .discount import Curve, DiscountFunction, Interest, read_curve
from .vasicek import Vasicek

# A date that is written as a number, such as 20281220, lies above this.
_LONGEST = 10**6


def read_term(name: str, given: Rate) -> sp.Expr:
    """A term as a formula. A name is positive, unless it is the whole interest rate."""
    read = read_formula(given, name)
    if name == "maturity" and read.is_number and read.is_finite and read > _LONGEST:
        raise LimitError(
            f"a maturity is a length of time of up to {_LONGEST:,}, not {shown(given)}; "
            "turn a date into years from today"
        )
    is_interest = name == "rate" and isinstance(given, str) and read.is_Symbol
    return sp.Symbol(given, real=True) if is_interest else read


class Contract(Parametric):
    """A contract on a notional of 1.

    Attributes
    ----------
    figures : tuple of str
        The names of the methods that `compile()` and `latex()` take in.
    ranges : dict
        The `Interval` of each term.
    """

    figures: tuple[str, ...]
    _stem = "prices"
    ranges: ClassVar[Mapping[str, sp.Interval]] = {
        "rate": ANY,
        "maturity": POSITIVE,
        "recovery": UNIT,
    }

    def __init__(self, **given: Any) -> None:
        """Read the terms. `given` holds all the subclass's arguments, so it can be built again.

        Those that `ranges` names become `_terms`. The `rate` becomes `_interest`.
        """
        self._description = f"{type(self).__name__} contract"
        curve = read_curve(given["rate"])
        given = {name: x for name, x in given.items() if not (curve and name == "rate")}
        self._terms = {name: read_term(name, given[name]) for name in self._names_of_terms(given)}
        if isinstance(model := given.get("model"), Parametric):
            own = {x.name: x for x in model._free}
            for name in (name for name in self._terms if isinstance(given[name], str)):
                term = self._terms[name]
                self._terms[name] = term.xreplace(
                    {x: own.get(x.name, x) for x in term.free_symbols}
                )
        self._interest: Interest = curve or self._terms["rate"]
        self._curve = {"rate": curve} if curve else {}
        self._given: dict[str, Any] = given | self._curve
        required = {name: (x, self.ranges[name]) for name, x in self._terms.items()}
        self._ranges = Ranges(required, hold_at_zero=True)
        for part in (x for x in (model, curve) if isinstance(x, Parametric | Curve)):
            self._ranges.include(part._free, part._conditions)

    def calibrate(self, **targets: Rate | tuple[Rate, Rate]) -> Self:
        """Solve for the free parameters, so that figures take given values.

        If several values of a correlation, or of another bounded parameter, meet the target, this
        gives the lowest, and a warning names the others.

        Parameters
        ----------
        **targets : number
            By the name of the figure. A `fair_spread` may be quoted as an `Upfront`.

        Returns
        -------
        Contract
            A new one, whose `parameters` hold the values.

        Examples
        --------
        >>> import markopula as mk
        >>> model = mk.credit.GaussianFactor([0.01] * 125, "rho")
        >>> equity = mk.credit.tranche(model, 0, 0.03, rate=0.03, maturity=5, recovery=0.4)
        >>> round(equity.calibrate(fair_spread=0.15).parameters["rho"], 3)
        0.298
        """
        if not targets or targets.keys() - {*self.figures}:
            raise ArgumentError(f"give targets among {', '.join(self.figures)}")
        goals = {name: self._goal(name, x) for name, x in targets.items()}

        def figures(at: Mapping[str, float]) -> Array:
            return np.array([figure(at) for figure, _ in goals.values()])

        wanted = {name: x for name, (_, x) in goals.items()}
        return self._estimated(solve(Coordinates(self._free), figures, wanted, may_turn=True))

    def _goal(self, name: str, given: Any) -> tuple[Callable[[Mapping[str, float]], float], float]:
        """A function of the parameters, and the value that a target asks of it."""
        return lambda at: float(self._exactly(name, **at)), target(name, given)

    @property
    def _is_in_floats(self) -> bool:
        """Whether the figures come from quadrature in floats once each parameter has a value."""
        return isinstance(self._interest, DiscountFunction)

    def _names_of_terms(self, given: Mapping[str, Any]) -> list[str]:
        return [name for name in self.ranges if name in given]

    def _reference_figures(self, terms: Parameters, parameters: Parameters, figure: str) -> Figures:
        """The reference values in mpmath, including at least `figure`, at these numerical terms."""
        raise LimitError(f"the {self._description} has no reference to be verified against")

    def _substituted(self, change: Change) -> Self:
        given = self._given | {name: term.xreplace(change) for name, term in self._terms.items()}
        for name, value in given.items():
            if isinstance(value, dict):
                given[name] = {key: amount.xreplace(change) for key, amount in value.items()}
            elif isinstance(value, Parametric | Vasicek) and value._free.keys() & change.keys():
                given[name] = value._substituted(change)
        return type(self)(**given)

    def _for_code(self, figure: str) -> Formula:
        """The formula from which a figure is generated. Its steps may be other figures."""
        return Formula((), figure_formula(self, figure))

    def _module(self) -> Program:
        """The figures' program. One with an integral or a matrix exponential is left on demand."""
        made, known = [], dict[sp.Expr, Node]()
        for figure in self.figures:
            with suppress(LimitError):
                formula, summary = self._for_code(figure), f"The {figure.replace('_', ' ')}."
                if self._has_code(figure):
                    others = {x: known[value] for x, value in formula.used_steps.items()}
                    value = marks.formula(Lowering(others, any_sign=True).value(formula.result))
                    (known[formula.result],) = Routine(f"{figure}_value", summary, (), (value,))()
                    made.append(self._measure_function(figure, summary, [known[formula.result]]))
        return self._program(made, outline=self._outline())

    def _has_code(self, figure: str) -> bool:
        formula = self._for_code(figure)
        parts = sp.Tuple(formula.result, *formula.used_steps.values())
        return not (is_costly(parts) or parts.has(MatrixExponential))

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys(self.figures, ())

    def _differentiable(self) -> Mapping[str, Differentiable]:
        def formula(figure: str) -> Formula:
            # A figure without code is evaluated in balls, which take no `Sum`.
            return (type(self) if self._has_code(figure) else Contract)._for_code(self, figure)

        return {x: Differentiable(partial(formula, x)) for x in self.figures}

    def _exact_gradient(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> dict[str, Any]:
        if not self._is_in_floats:
            return super()._exact_gradient(fast, name, arguments, parameters)
        values = fast._values(parameters)
        slope = partial(by_differences, lambda at: float(self._exactly(name, **at)), self._free)
        return {x: pointwise(partial(slope, x), values) for x in fast.parameters}

    def _printed(self) -> Parts:
        return {x: partial(self._printed_figure, x) for x in self.figures}

    def _printed_figure(self, figure: str) -> dict[str, Formula]:
        return {in_words(figure): Formula((), figure_formula(self, figure))}

    def _outline(self) -> list[str]:
        model = self._given.get("model")
        simple = (x for x in self._given.items() if isinstance(x[1], str | int | None))
        terms = {name: repr(x) for name, x in simple if name != "firm"}
        terms |= {name: repr(x) for name, x in self._curve.items()}
        terms |= {name: plain(x) for name, x in self._terms.items()}
        found = ["Its terms are:", display(f"{name} = {x}" for name, x in terms.items())]
        if isinstance(model, Parametric):
            found += [prose(f"It is priced on the {model._description}."), *model._outline()]
        return found

    @exclusive
    def _exactly(self, name: str, /, **values: float) -> sp.Expr:
        return evaluate(getattr(self._at_doubles(values), name)(), 17)

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        formulas = {figure: partial(self._exactly, figure) for figure in self.figures}
        return self._report(formulas | {"backend": "formulas", "_EXACT": self.figures}, True)

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        return self._report(candidate, compiled is not None)

    @verifying
    def _report(self, given: object, is_own: bool) -> Report:
        @cache
        def priced(bits: int, at: tuple[tuple[str, Any], ...], figure: str) -> Figures:
            terms, own = numbers(self._terms, dict(at)), self._interest
            rate = own.reference() if isinstance(own, Curve) else ZeroRates.flat(terms["rate"])
            terms["rate"] = rate
            return self._reference_figures(terms, dict(at), figure)

        def reference(figure: str, /, **at: Any) -> Any:
            is_costly_alone = not self._is_in_floats and is_costly(figure_formula(self, figure))
            wanted = figure if self._curve or is_costly_alone else ""
            return priced(mp.prec, tuple(at.items()), wanted)[figure]

        candidate = Candidate.of(given, self.figures)
        audit = candidate.audit(list_missing=not is_own)
        check_figures(
            audit,
            {figure: partial(reference, figure) for figure in self.figures},
            self._parameter_choices(),
            self._is_in_floats or any(figure_formula(self, x).is_Float for x in self.figures),
            candidate.exact,
        )
        return audit.report(candidate.label)

    def __getstate__(self) -> dict[str, Any]:
        return {"_given": self._given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state["_given"])

    def __repr__(self) -> str:
        terms = (f"{name}={x}" for name, x in (self._curve | self._terms).items())
        return f"<{self._description}: {', '.join(terms)}>"


def in_words(figure: str) -> str:
    """A figure's name in LaTeX."""
    return rf"\text{{{figure.replace('_', ' ')}}}"


def figure_formula(contract: Contract, figure: str) -> sp.Expr:
    def derive() -> sp.Expr:
        return getattr(contract, figure)().replace(Cancelling, lambda inner: inner)

    return contract._remembered(figure, derive)


@stored
def CompiledPrices(contract: Contract, backend: Backend, name: str) -> Compiled:
    """Open a pickle of compiled prices that holds only the contract."""
    return contract.compile(backend, name)
