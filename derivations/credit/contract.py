"""What every contract offers: its terms, substitution, LaTeX and compilation."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError, rounding_bound
from markopula.codegen.errors import LimitError
from markopula.codegen.lowering import lower
from markopula.codegen.precision import exclusive, mp
from markopula.codegen.program import Domain, Function, Routine, in_long_double
from markopula.codegen.runtime.measures import _pointwise
from markopula.codegen.verification import Report, verifying
from markopula.derivations.chain import Chain
from markopula.derivations.copulas import building
from markopula.derivations.copulas.family import POSITIVE, Ranges
from markopula.derivations.evaluation import Cancelling, evaluate, is_costly
from markopula.derivations.formulas import Formula
from markopula.derivations.generators import read_substitution
from markopula.derivations.latex import Sheet, Symbols, for_notebook
from markopula.derivations.rates import Rate, read_formula
from markopula.derivations.reference.chain import numbers
from markopula.derivations.reference.contracts import Figures
from markopula.derivations.reference.formula import Parameters
from markopula.derivations.verification.candidates import Candidate
from markopula.derivations.verification.contracts import check_figures
from markopula.derivations.verification.parameters import Space

ANY, UNIT, NOT_NEGATIVE = sp.Interval(-sp.oo, sp.oo), sp.Interval(0, 1), sp.Interval(0, sp.oo)


def read_term(name: str, given: Any) -> sp.Expr:
    """An interest rate that is given as a name may be negative. Other names are positive."""
    read = read_formula(given, name)
    return (
        sp.Symbol(given, real=True)
        if name == "rate" and isinstance(given, str) and read.is_Symbol
        else read
    )


class Contract:
    """A contract on a notional of 1. Its `figures` are methods that return SymPy expressions."""

    figures: ClassVar[tuple[str, ...]]
    ranges: ClassVar[Mapping[str, sp.Interval]] = {
        "rate": ANY,
        "maturity": POSITIVE,
        "recovery": UNIT,
    }

    def __init__(self, **given: Any) -> None:
        self._given, self._description = given, f"{type(self).__name__} contract"
        self._terms = {name: read_term(name, given[name]) for name in self.ranges if name in given}
        self._ranges = Ranges({name: (x, self.ranges[name]) for name, x in self._terms.items()})
        self._free, self._conditions = self._ranges.free, self._ranges.conditions
        if isinstance(model := given.get("model"), Chain):
            self._free |= dict.fromkeys(model._process.parameters, POSITIVE)

    def __repr__(self) -> str:
        return f"<{self._description}: {', '.join(f'{k}={x}' for k, x in self._terms.items())}>"

    def subs(self, values: Any = None, /, **named: Rate) -> Self:
        """The contract derived again with values for some parameters."""
        change = read_substitution(list(self._free), values, named)
        given = self._given | {name: term.xreplace(change) for name, term in self._terms.items()}
        for name, table in given.items():
            if isinstance(table, dict):
                given[name] = {key: amount.xreplace(change) for key, amount in table.items()}
        if isinstance(model := given.get("model"), Chain):
            given["model"] = model.subs(
                {s: x for s, x in change.items() if s in model._process.parameters}
            )
        return type(self)(**given)

    def _formula(self, figure: str) -> sp.Expr:
        return getattr(self, figure)().replace(Cancelling, lambda inner: inner)

    def latex(self, symbols: Symbols = None, label: str | None = None) -> str:
        """The figures, as LaTeX for amsmath."""
        names = (rf"\text{{{figure.replace('_', ' ')}}}" for figure in self.figures)
        formulas = (Formula((), self._formula(figure)) for figure in self.figures)
        return Sheet(self._free, symbols, label).equations(dict(zip(names, formulas, strict=True)))

    def _repr_latex_(self) -> str | None:
        return for_notebook(self.latex)

    @exclusive
    def compile(self, backend: str = "numba", name: str = "prices") -> CompiledPrices:
        """The figures as fast functions of the free parameters."""
        return CompiledPrices(self, backend, name)

    def verify(self, candidate: Any = None) -> Report:
        """Hold a candidate's figures against this contract's terms, or else its own formulas.

        The candidate is any object, module or dictionary with some of the names of `compile()`.
        """
        if candidate is None:
            formulas = {figure: partial(self._exactly, figure) for figure in self.figures}
            return self._verify(formulas | {"backend": "formulas", "_EXACT": self.figures}, True)
        return self._verify(candidate, False)

    def _reference(self, terms: Parameters, parameters: Parameters, figure: str) -> Figures:
        """At least this figure, in mpmath, from the numbers of the terms and from the model."""
        raise NotImplementedError

    @exclusive
    def _exactly(self, figure: str, /, **at: float) -> sp.Expr:
        exact = self.subs({key: sp.Rational(x) for key, x in at.items()}) if at else self
        return evaluate(getattr(exact, figure)(), 17)

    @verifying
    def _verify(self, given: Any, is_own: bool) -> Report:
        @cache
        def priced(bits: int, at: tuple[tuple[str, Any], ...], figure: str) -> Figures:
            return self._reference(numbers(self._terms, dict(at)), dict(at), figure)

        def reference(figure: str, /, **at: Any) -> Any:
            wanted = figure if is_costly(self._formula(figure)) else ""
            return priced(mp.prec, tuple(at.items()), wanted)[figure]

        fallbacks = [f"exact_{figure}" for figure in self.figures] * is_own
        candidate = Candidate.of(given, [*self.figures, *fallbacks])
        bounds = Candidate.of(given, [f"{figure}_rounding" for figure in self.figures]).functions
        audit = candidate.audit(list_missing=not is_own)
        check_figures(
            audit,
            {figure: partial(reference, figure) for figure in self.figures},
            Space(self._free, list(self._conditions.values())).design(),
            any(self._formula(figure).is_Float for figure in self.figures),
            {name.removesuffix("_rounding"): bound for name, bound in bounds.items()},
            candidate.exact,
        )
        return audit.report(candidate.label)


class CompiledPrices(Compiled):
    """Each formula runs in long double, with a bound on its rounding error.

    Where that bound is too large, as where two rates meet, the contract is derived again exactly.
    """

    def __init__(self, contract: Contract, backend: str, name: str) -> None:
        made = []
        for figure in contract.figures:
            with suppress(LimitError, NotDifferentiableError):
                if not is_costly(formula := contract._formula(figure)):
                    node = lower(formula)
                    for key, x in ((figure, node), (f"{figure}_rounding", rounding_bound(node))):
                        routine = in_long_double(Routine(key, key.replace("_", " "), (), (x,)))
                        made.append(Function(key, routine.summary, Domain.NONE, routine))
        super().__init__(building.program(contract, made), backend, name=name)  # type: ignore[arg-type]
        self._contract, self._name = contract, name
        vars(self).update({figure: partial(self._price, figure) for figure in contract.figures})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._contract, self.backend, self._name)

    def _price(self, figure: str, /, **parameters: Any) -> Any:
        exactly = partial(self._contract._exactly, figure)
        values = list(np.broadcast_arrays(*self._module._evaluate.read(parameters), np.nan))
        prices, doubtful = np.array(values.pop()), np.array(True)
        if hasattr(self._module, figure):
            prices, bound = (
                np.array(getattr(self._module, figure + x)(**parameters)) for x in ("", "_rounding")
            )
            doubtful = ~(bound * np.finfo(np.longdouble).eps <= 3e-14 * np.abs(prices))
        doubtful = np.broadcast_to(doubtful, prices.shape)
        if doubtful.any():
            prices[doubtful] = _pointwise(
                exactly, {k: x[doubtful] for k, x in zip(self.parameters, values, strict=True)}
            )
        return prices[()]

    def verify(self, *, thorough: bool = False) -> Report:
        """Hold the generated file against the contract's terms, and its fallback apart from it."""
        figures, module = self._contract.figures, vars(self._module)
        exact = [figure for figure in figures if figure not in module]
        functions = {figure: getattr(self, figure) for figure in figures} | module
        functions |= {f"exact_{x}": getattr(self, x) for x in figures if x in module}
        return self._contract._verify(functions | {"backend": self.backend, "_EXACT": exact}, True)
