"""What laws, copulas, models and contracts share: parameters, LaTeX, compilation, verification."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from html import escape
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import sympy as sp

from markopula.codegen.accuracy.functions import measure
from markopula.codegen.accuracy.marks import formula
from markopula.codegen.compiled import Compiled
from markopula.codegen.lowering import Lowering, lower
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Function, Program
from markopula.codegen.verification import Report

from .estimation.estimate import Estimate
from .latex import EquationBlock, Symbols, for_notebook
from .released import migrated
from .symbolic.cases import Region
from .symbolic.formulas import Formula
from .symbolic.limits import as_double
from .symbolic.parsing import Rate, read_substitution
from .symbolic.ranges import POSITIVE, brackets
from .verification.parameters import Space

Values: TypeAlias = Mapping[str, Rate] | Mapping[sp.Symbol, Rate]
Change: TypeAlias = Mapping[sp.Symbol, sp.Expr]
Kept = TypeVar("Kept")


class Parametric(ABC):
    """Formulas in free parameters.

    Members come in three kinds. Users call those that `dir()` lists. The package's other modules
    also call those that a class names in `_internal`. Those with an underscore are for subclasses.
    """

    _internal: ClassVar[set[str]] = {
        "at_doubles",
        "conditions",
        "description",
        "exactly",
        "exit_rates",
        "free",
        "measure_function",
        "outline",
        "parameter_choices",
        "printed",
        "program",
        "region",
        "remembered",
        "space",
        "substituted",
        "verify_formulas",
        "verify_functions",
    }
    # A phrase that follows "the".
    description: str
    # The parameters that have been given numbers.
    _values: Mapping[str, Any] = {}

    @property
    def parameters(self) -> dict[str, sp.Expr | float]:
        """Each parameter's value, or its symbol while it is free."""
        return dict(sorted({**self._values, **{x.name: x for x in self.free}}.items()))

    def subs(self, values: Values | None = None, /, **named: Rate) -> Self:
        """Derive it again with values, or other formulas, for some parameters.

        Unlike substitution into a formula, this is right where the general formula is 0/0.

        Parameters
        ----------
        values : dict, optional
            The new values, by name or by symbol.
        **named : number, str or sympy.Expr
            The same, as keywords. Write `lambda_` for `lambda`.

        Returns
        -------
        Self
            A new object of the same kind.
        """
        change = read_substitution(list(self.free), values, named)
        result: Self = self.substituted(change)
        numbers = {symbol.name: x for symbol, x in change.items() if x.is_number}
        result._values = {**self._values, **numbers}
        result._check()
        return result

    def latex(self, symbols: Symbols = None, label: str | None = None) -> str:
        """The main formulas with their named quantities, as LaTeX for amsmath.

        Parameters
        ----------
        symbols : dict or "thesis", optional
            LaTeX for the parameters, by name.
        label : str, optional
            If it is given, the results are numbered and labelled `eq:label:name`.

        Returns
        -------
        str
        """
        return EquationBlock(self.free, symbols, label).equations(self.printed())

    def verify(self, candidate: object = None, *, thorough: bool = False) -> Report:
        """Hold numeric functions against the definition, in mpmath.

        Parameters
        ----------
        candidate : module, object or dict, optional
            Anything with some of the functions that `compile()` gives. Without one, the exact
            formulas are checked.
        thorough : bool
            Whether to take in what is slow, and calls with single points.

        Returns
        -------
        Report
        """
        if candidate is None:
            return self.verify_formulas(thorough)
        return self.verify_functions(candidate, thorough)

    # What a subclass gives.

    @property
    @abstractmethod
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        """The free parameters and their ranges."""

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        """Whatever else must be positive, by name."""
        return {}

    @property
    def exit_rates(self) -> Sequence[sp.Expr]:
        """Rates in the parameters, by whose differences the formulas divide."""
        return ()

    @abstractmethod
    def substituted(self, change: Change) -> Self:
        """A new object, derived again. `change` may hold symbols that it does not have."""

    def _check(self) -> None:
        """Raise an error if values that a user gave have made it invalid."""
        return

    @abstractmethod
    def printed(self) -> Mapping[str, Formula]:
        """The formulas of `latex()`, by the LaTeX of their names."""

    @abstractmethod
    def outline(self) -> list[str]:
        """Paragraphs of plain text that define it, for the head of a generated module."""

    @abstractmethod
    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        """`only` names the functions, if not all are wanted."""

    @abstractmethod
    def verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        """`compiled` is this object's own compiled one, if the candidate comes from that."""

    # What the rest of the package uses.

    @exclusive
    def remembered(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        memory: dict[Hashable, Kept] = vars(self).setdefault("_memory", {})
        if key not in memory:
            memory[key] = compute()
        return memory[key]

    @property
    def region(self) -> Region:
        """Where the free parameters may lie."""
        return Region.of(self.free)

    def at_doubles(self, values: Mapping[str, float]) -> Self:
        """With a double for each parameter. The last few hundred are remembered."""

        def substituted(*numbers: float) -> Any:
            return self.substituted(dict(zip(self.free, map(sp.Rational, numbers), strict=True)))

        recent = self.remembered("recent", lambda: lru_cache(maxsize=256)(substituted))
        return recent(*(values[symbol.name] for symbol in self.free)) if self.free else self

    @exclusive
    def exactly(self, name: str, /, **values: float) -> sp.Expr:
        """The number or matrix that a method gives at these parameters, with a double's digits."""
        value = getattr(self.at_doubles(values), name)()
        return value.applyfunc(cache(as_double)) if value.is_Matrix else as_double(value)

    def parameter_choices(self) -> list[dict[str, float]]:
        """The values at which it is verified."""
        return self.space.design(self.exit_rates)

    @property
    def space(self) -> Space:
        return Space(self.free, list(self.conditions.values()))

    def program(self, functions: Sequence[Function], **options: Any) -> Program:
        """A program of these functions, with the parameters and their ranges."""
        bounds = {
            symbol.name: (float(x.start), float(x.end), brackets(x))
            for symbol, x in self.free.items()
            if x != POSITIVE
        }
        return Program(
            f"The {self.description}.",
            functions,
            sorted(symbol.name for symbol in self.free),
            {name: lower(value) for name, value in self.conditions.items()},
            bounds=bounds,
            **options,
        )

    def measure_function(self, name: str, summary: str, entries: Sequence[sp.Expr]) -> Function:
        """A number, or the rows of a square matrix, as a function of the parameters."""
        lowering = Lowering({}, any_sign=True)
        highest = {symbol.name: float(x.end) for symbol, x in self.free.items()}
        return measure(name, summary, [formula(lowering.value(x)) for x in entries], highest)

    def _twin(self, **changes: Any) -> Self:
        """A copy with some attributes changed, and without what was derived or fitted."""
        twin = object.__new__(type(self))
        vars(twin).update({k: x for k, x in self.__getstate__().items() if k != "_fit"}, **changes)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if not self._is_derived(name)}

    def _is_derived(self, name: str) -> bool:
        return name == "_memory" or isinstance(getattr(type(self), name, 0), cached_property)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: x for k, x in migrated(state).items() if not self._is_derived(k)})

    def __dir__(self) -> list[str]:
        hidden = {name for kind in type(self).__mro__ for name in vars(kind).get("_internal", ())}
        return [name for name in super().__dir__() if name not in hidden]

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"<{self.description}{': ' * bool(values)}{values}>"

    def _repr_latex_(self) -> str | None:
        return for_notebook(self.latex)


class Estimable(Parametric):
    """What `fit` and `calibrate` can solve for."""

    _internal = {"estimated", "fitted"}
    _fit: Estimate | None = None

    @property
    def standard_errors(self) -> Mapping[str, float] | None:
        """Of each parameter, if this object comes from `fit`."""
        return self._fit.standard_errors if self._fit else None

    @property
    def log_likelihood(self) -> float | None:
        """At the estimate, if this object comes from `fit`."""
        return self._fit.log_likelihood if self._fit else None

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, if this object comes from `fit`. The lower is the better."""
        return self._fit.aic if self._fit else None

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, if this object comes from `fit`. The lower is the better."""
        return self._fit.bic if self._fit else None

    def __str__(self) -> str:
        return self._fit.table(self.description) if self._fit else repr(self)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """A notebook shows a fit as its table, and not as a formula full of digits."""
        if not self._fit:
            return {}
        return {"text/plain": str(self), "text/html": f"<pre>{escape(str(self))}</pre>"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release stored the parts of a fit one by one."""
        errors, likelihood = state.pop("standard_errors", None), state.pop("log_likelihood", None)
        super().__setstate__(state)
        if errors is not None:
            self._fit = Estimate({name: self._values[name] for name in errors}, errors, likelihood)

    def estimated(self, values: Mapping[str, float]) -> Self:
        """As `subs`, but `parameters` shows the values as floats."""
        result: Self = self.subs(values)
        result._values = {**self._values, **values}
        return result

    def fitted(self, estimate: Estimate) -> Self:
        result: Self = self.estimated(estimate.values)
        result._fit = estimate
        return result
