"""What laws, copulas, models and contracts share: parameters, LaTeX, compilation, verification."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from html import escape
from itertools import product
from typing import Any, Self, TypeAlias, TypeVar, cast

import numpy as np
import sympy as sp

from markopula.codegen.accuracy.functions import measure
from markopula.codegen.accuracy.marks import formula
from markopula.codegen.arrays import Array
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, EstimationError, LimitError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering, lower
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Function, Program
from markopula.codegen.runtime import pointwise
from markopula.codegen.storing import stored
from markopula.codegen.verification import Report
from markopula.codegen.verification.gradients import SUFFIX

from .estimation.estimate import Estimate
from .estimation.intervals import Interval, interval
from .gradients import Differentiable, exactly, generated, slopes
from .latex import EquationBlock, Symbols, for_notebook
from .latex.document import Parts, read_parts, whole_document
from .released import migrated
from .symbolic.algebra.cases import Change, Region
from .symbolic.balls.evaluation import evaluate
from .symbolic.formulas import Formula
from .symbolic.limits import as_double
from .symbolic.parsing import Rate, read_formula, read_substitution, real_number, shown
from .symbolic.ranges import POSITIVE, Ranges, brackets
from .symbolic.terms import Part, ranges_of
from .symbolic.ties import has_no_value
from .verification.parameters import Space

Values: TypeAlias = Mapping[str, Rate] | Mapping[sp.Symbol, Rate]
Kept = TypeVar("Kept")


class Parametric(ABC):
    """Formulas in free parameters: the base of every law, copula, model and contract.

    Members with an underscore are for the package and for subclasses. A hook whose name ends in
    `_formula` gives SymPy. `_kernel` gives the same for floating point, and `_reference` in mpmath.
    """

    # The object's name in prose, as it reads after "the".
    _description = "object"
    # The parameters that have been given numbers.
    _values: Mapping[str, Any] = {}
    # The terms and the other objects that hold its parameters.
    _parts: Sequence[Part] = ()
    _fit: Estimate | None = None
    # The default stem of its generated files.
    _stem = "model"

    def __init_subclass__(cls) -> None:
        """Register a subclass to be pickled by its kind and name, such as `Copula.Student`."""
        if cls.__module__.startswith("markopula."):
            kind = cls.__mro__[cls.__mro__.index(Parametric) - 1]
            stored(cls, f"{kind.__name__}.{cls.__name__}")

    @property
    def parameters(self) -> dict[str, sp.Expr | float]:
        """Each parameter's value, or its symbol while it is free."""
        return dict(sorted({**self._values, **{x.name: x for x in self._free}}.items()))

    @property
    def standard_errors(self) -> Mapping[str, float] | None:
        """The standard error of each parameter, if this object comes from `fit`."""
        return self._fit.standard_errors if self._fit else None

    @property
    def covariance(self) -> Array | None:
        """The estimates' covariance matrix, in the order of `standard_errors`, after a `fit`."""
        spread = self._fit.spread if self._fit else None
        return None if spread is None else spread.T @ spread

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood at the estimate, if this object comes from `fit`."""
        return self._fit.log_likelihood if self._fit else None

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, if this object comes from `fit`. The lower is the better."""
        return self._fit.aic if self._fit else None

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, if this object comes from `fit`. The lower is the better."""
        return self._fit.bic if self._fit else None

    def interval(
        self, figure: str | sp.Expr | Callable[[Self], Any], level: float = 0.95
    ) -> Interval:
        """A confidence interval, if this object comes from `fit`.

        Parameters
        ----------
        figure : str, sympy.Expr or callable
            A parameter's name, or a formula in the parameters. A function gets an object like this
            one with other values, and gives a number, a list or a matrix.
        level : float

        Returns
        -------
        tuple
            Its `low` and `high` ends.

        Examples
        --------
        >>> import markopula as mk
        >>> fitted = mk.laws.exponential("h").fit([1, 2, 3, 4])
        >>> fitted.interval("h")
        Interval(low=0.150..., high=1.065...)
        >>> fitted.interval(lambda law: law.mean())
        Interval(low=0.938..., high=6.661...)
        """
        if not self._fit or self._fit.origin is None:
            raise EstimationError(
                "only the result of a fit by this release has intervals; for something made from "
                "it, give its interval() a function that makes that"
            )
        origin = self._fit.origin
        is_function = callable(figure) and not isinstance(figure, sp.Basic)
        ranges, value = (origin._free, None) if is_function else _as_function(figure, origin._free)

        def numbers(at: Mapping[str, float]) -> Array:
            found = value(at) if value else cast(Any, figure)(origin._estimated(at))
            try:
                return np.array(found, np.float64)
            except (TypeError, ValueError):
                raise ArgumentError(f"a figure must be numbers, not {shown(found)}") from None

        return interval(self._fit, ranges, numbers, real_number(level, "level"))

    def subs(self, values: Values | None = None, /, **named: Rate) -> Self:
        """Derive the object again with values, or other formulas, for some parameters.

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
        change = read_substitution(list(self._free), values, named)
        result: Self = self._substituted(change)
        numbers = {symbol.name: x for symbol, x in change.items() if x.is_number}
        # A parameter that was calibrated to a symbol follows that symbol.
        known = {
            k: x.xreplace(change) if isinstance(x, sp.Expr) else x for k, x in self._values.items()
        }
        result._values = {**known, **numbers}
        result._check()
        return result

    def latex(
        self,
        symbols: Symbols = None,
        label: str | None = None,
        *,
        document: bool = False,
        parts: Collection[str] | None = None,
    ) -> str:
        """The main formulas with their named quantities, as LaTeX for amsmath.

        Where a formula excludes some values of the parameters, their own formulas follow.

        Parameters
        ----------
        symbols : dict or "thesis", optional
            LaTeX for the parameters, by name.
        label : str, optional
            If it is given, the results are numbered and labelled `eq:label:name`.
        document : bool
            Whether to give a complete document, and not a fragment.
        parts : sequence of str, optional
            Some of a copula's "copula", "density" and "measures", a model's "margins" and "joint",
            or the functions of a law or the figures of a contract. The default is all.

        Returns
        -------
        str
        """
        block, chosen = (
            EquationBlock(self._free, symbols, label),
            read_parts(parts, self._printed()),
        )

        def formulas(own: Parametric) -> dict[str, Formula]:
            every = own._printed()
            return {
                name: x for part in chosen if part in every for name, x in every[part]().items()
            }

        general = formulas(self)

        def at_tie(change: Change) -> dict[str, Formula]:
            special = formulas(self._substituted(change))
            return {
                x: special[x] for x in special if x in general and has_no_value(general[x], change)
            }

        text = "\n".join([block.equations(general), *block.at_ties(at_tie)])
        return whole_document(f"The {self._description}", [text]) if document else text

    @exclusive
    def compile(
        self,
        backend: Backend = "numba",
        name: str | None = None,
        *,
        only: Collection[str] | None = None,
        gradients: bool = False,
    ) -> Compiled:
        """Generate fast functions for arrays, under the names of the symbolic ones.

        Parameters
        ----------
        backend : {"numba", "numpy", "c"}
        name : str, optional
            The stem of the generated files. The default is the kind of object, such as "copula".
        only : sequence of str, optional
            The functions to keep, with what they need. A gradient may be among them.
        gradients : bool
            Whether to add their gradients in the free parameters, such as `cdf_gradient`.

        Returns
        -------
        Compiled

        Examples
        --------
        >>> import markopula as mk
        >>> fast = mk.families.clayton().compile("numpy", only=["cdf"], gradients=True)
        >>> fast.cdf([0.25, 0.5], 0.5, theta=1).round(6)
        array([0.2     , 0.333333])
        >>> fast.cdf_gradient([0.25, 0.5], 0.5, theta=1)["theta"].round(6)
        array([0.0446..., 0.058...])
        """
        program, on_demand = self._module(), dict(self._on_demand_needs)
        offered = list(dict.fromkeys([*program.names, *program.groups, *on_demand]))
        sloped = {x + SUFFIX: x for x in self._differentiable() if x in offered and self._free}
        if gradients and not sloped:
            raise ArgumentError(f"the {self._description} has no gradient in a free parameter")
        names = offered if only is None else _read_names(only, [*offered, *sloped])
        wanted = [x for key, x in sloped.items() if key in names or (gradients and x in names)]
        names = [*names, *wanted]
        made = []
        for x, like in product(wanted, program.functions):
            # A gradient without code is left on demand.
            with suppress(LimitError):
                made += [self._gradient(x, like)] if like.name in (x, *on_demand.get(x, ())) else []
        program = program.keeping({*names, *(y for x in names for y in on_demand.get(x, ()))})
        program = replace(program, functions=[*program.functions, *made])
        exact = [*(x for x in on_demand if x in names), *(x + SUFFIX for x in wanted)]
        return Compiled(program, backend, exact, name or self._stem, self)

    def verify(self, candidate: object = None, *, thorough: bool = False) -> Report:
        """Check numeric functions against the definition, which is evaluated in mpmath.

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
            return self._verify_formulas(thorough)
        return self._verify_functions(candidate, thorough)

    # The hooks that all kinds share.

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of(dict.fromkeys(self._parts))

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        """The free parameters and their ranges."""
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        """Formulas in the parameters that must be positive, each under a name for messages."""
        return self._ranges.conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        """The rates whose differences the formulas divide by, in terms of the parameters."""
        return ()

    def _substituted(self, change: Change) -> Self:
        """The object derived again after `change`, which may name symbols that it lacks."""
        return self._twin(_parts=tuple(part._substituted(change) for part in self._parts))

    def _check(self) -> None:
        """Raise an error if the values that a user gave make the object invalid."""
        self._ranges  # noqa: B018

    @abstractmethod
    def _printed(self) -> Parts:
        """For each part of `latex()`, a function that gives its formulas by their LaTeX names."""

    @abstractmethod
    def _module(self) -> Program:
        """The program of all the functions that it can generate, without gradients."""

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        """What `_on_demand` serves where there is no code, with the functions that each needs."""
        return {"rvs": ()}

    def _differentiable(self) -> Mapping[str, Differentiable]:
        """The functions that have gradients, by name."""
        return {}

    @property
    def _has_rough_slopes(self) -> bool:
        """Whether the gradients are computed in doubles alone."""
        return False

    def _gradient(self, name: str, like: Function, in_arguments: bool = False) -> Function:
        """The generated gradient of a function, which takes the arguments of `like`."""
        return generated(name, like, self._differentiable()[name], self._free, in_arguments)

    def _outline(self) -> list[str]:
        """Plain-text paragraphs that define the object, for the head of a generated module."""
        return []

    @abstractmethod
    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        """Check the formulas against the reference: all of them, or `only` those named."""

    @abstractmethod
    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        """Check a candidate against the reference. `compiled` is given if we generated it."""

    # What the package derives from the hooks.

    @exclusive
    def _remembered(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        memory: dict[Hashable, Kept] = vars(self).setdefault("_memory", {})
        if key not in memory:
            memory[key] = compute()
        return memory[key]

    @property
    def _region(self) -> Region:
        """The region in which the free parameters may lie."""
        return Region.of(self._free)

    def _at_doubles(self, values: Mapping[str, float]) -> Self:
        """This object with a double for each parameter. The last few hundred are remembered."""

        def substituted(*numbers: float) -> Any:
            # The double that is nearest to an end of a range may lie just beyond it.
            ranges = zip(self._free.items(), map(sp.Rational, numbers), numbers, strict=True)
            return self._substituted(
                {
                    x: next((end for end in own.args[:2] if float(end) == double), exact)
                    for (x, own), exact, double in ranges
                }
            )

        recent = self._remembered("recent", lambda: lru_cache(maxsize=256)(substituted))
        return recent(*(values[symbol.name] for symbol in self._free)) if self._free else self

    @exclusive
    def _exactly(self, name: str, /, **values: float) -> sp.Expr:
        """The number or matrix that a method gives at these parameters, with a double's digits."""
        value = getattr(self._at_doubles(values), name)()
        return value.applyfunc(cache(as_double)) if value.is_Matrix else as_double(value)

    def _on_demand(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> Any:
        """Evaluate a function that `fast` offers but has no code for: `rvs` or a figure."""
        if name.endswith(SUFFIX):
            return self._exact_gradient(fast, name.removesuffix(SUFFIX), arguments, parameters)
        if name == "rvs" and "chunks" in parameters:
            raise ArgumentError("only the sampler of a copula or of one law takes chunks")
        if name == "rvs":
            return cast(Any, self).sample(*arguments, **parameters)
        if arguments:
            raise ArgumentError(f"the compiled {name} takes no level; the copula's own method does")
        return pointwise(partial(self._exactly, name), fast._values(parameters))

    @exclusive
    def _slopes(self, name: str, backend: Backend, in_arguments: bool) -> Callable[..., Any]:
        """A function's compiled gradient, in its arguments or else in the parameters."""

        def compiled() -> Compiled:
            if name not in self._differentiable():
                raise LimitError(f"{name} of the {self._description} has no gradient")
            if not in_arguments:
                return self.compile(backend, only=[name + SUFFIX])
            program = self._module().keeping([name, *self._on_demand_needs.get(name, ())])
            made = [self._gradient(name, like, in_arguments) for like in program.functions]
            return Compiled(replace(program, functions=made), backend)

        found = self._remembered((name, backend, in_arguments), compiled)
        return cast(Callable[..., Any], getattr(found, name + SUFFIX))

    @exclusive
    def _exact_gradient(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> dict[str, Any]:
        """A gradient from the derivatives of the formula, evaluated one point at a time."""
        symbols, formula = sorted(self._free, key=str), self._differentiable()[name].formula
        derivatives = self._remembered((name, SUFFIX), lambda: slopes(formula(), symbols, symbols))
        # The function itself checks the arguments.
        if arguments:
            getattr(fast, name)(*arguments, **parameters)
        given = [
            *(np.asarray(x, np.float64) for x in arguments),
            *fast._values(parameters).values(),
        ]
        found = pointwise(
            lambda **at: exactly(derivatives, self._free, *at.values()),
            {str(k): x for k, x in enumerate(given)},
            (len(symbols), *getattr(derivatives[0].result, "shape", ())),
        )
        rows = np.moveaxis(found, max(x.ndim for x in given), 0)
        return dict(zip(fast.parameters, rows, strict=True))

    def _parameter_choices(self) -> list[dict[str, float]]:
        """The sets of parameter values at which the object is verified."""
        return self._space.design(self._exit_rates)

    @property
    def _space(self) -> Space:
        return Space(self._free, list(self._conditions.values()))

    def _program(self, functions: Sequence[Function], **options: Any) -> Program:
        """A program of these functions, with the parameters and their ranges."""
        bounds = {
            symbol.name: (float(x.start), float(x.end), brackets(x))
            for symbol, x in self._free.items()
            if x != POSITIVE
        }
        return Program(
            f"The {self._description}.",
            functions,
            sorted(symbol.name for symbol in self._free),
            {name: lower(value) for name, value in self._conditions.items()},
            bounds=bounds,
            **options,
        )

    def _measure_function(
        self, name: str, summary: str, entries: Sequence[sp.Expr | Node]
    ) -> Function:
        """A number, or the rows of a square matrix, as a function of the parameters."""
        lowering = Lowering({}, any_sign=True)
        highest = {symbol.name: float(x.end) for symbol, x in self._free.items()}
        values = (x if isinstance(x, Node) else lowering.value(x) for x in entries)
        return measure(name, summary, list(map(formula, values)), highest)

    def _twin(self, **changes: Any) -> Self:
        """A copy with some attributes changed, and without what was derived or fitted."""
        twin = object.__new__(type(self))
        vars(twin).update({k: x for k, x in self.__getstate__().items() if k != "_fit"}, **changes)
        return twin

    def _with_numbers(self, parameters: Mapping[str, float]) -> Self:
        """The object with a value for every parameter, or else an error."""
        known = self.subs(parameters) if parameters else self
        if known._free:
            raise ArgumentError(f"give values for {', '.join(x.name for x in known._free)}")
        return known

    def _estimated(self, values: Mapping[str, float]) -> Self:
        """The result of `subs`, except that its `parameters` show the values as floats."""
        result: Self = self.subs(values)
        result._values = {**self._values, **values}
        return result

    def _read_start(self, start: Values | None) -> dict[str, float]:
        """The values at which a fit begins. Those of parameters that are fixed are not needed."""
        if not self._free:
            raise EstimationError("there is no free parameter to fit")
        if start is None:
            return {}
        if not hasattr(start, "items"):
            raise ArgumentError("start must be a dictionary of parameters and their values")
        fixed = self.parameters.keys() - {x.name for x in self._free}
        own = {str(name): x for name, x in start.items() if str(name) not in fixed}
        change = read_substitution(list(self._free), own, {})
        for symbol, x in change.items():
            if not x.is_number or self._free[symbol].closure.contains(x) is not sp.true:
                raise ArgumentError(f"the start of {symbol} must be a number in its range, not {x}")
        return {symbol.name: float(x) for symbol, x in change.items()}

    def _fitted(self, estimate: Estimate) -> Self:
        result: Self = self._estimated(estimate.values)
        result._fit = estimate.kept_for(self)
        return result

    @property
    def _family(self) -> tuple[Self, Estimate]:
        """The object as it was before any fit, and the estimate, for a test of that fit."""
        if self._fit and (self._fit.origin is None or self._fit.censored):
            raise EstimationError("the test needs a fit by this release, with no censored value")
        return (self._fit.origin, self._fit) if self._fit else (self, Estimate({}, {}, None))

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if not self._is_derived(name)}

    def _is_derived(self, name: str) -> bool:
        return name == "_memory" or isinstance(getattr(type(self), name, 0), cached_property)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {k: x for k, x in migrated(self, state).items() if not self._is_derived(k)}
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"<{self._description}{': ' * bool(values)}{values}>"

    def _repr_latex_(self) -> str | None:
        return for_notebook(self.latex)

    def __str__(self) -> str:
        return self._fit.table(self._description) if self._fit else repr(self)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """A notebook shows a fit as its table, and not as a formula full of digits."""
        if not self._fit:
            return {}
        return {"text/plain": str(self), "text/html": f"<pre>{escape(str(self))}</pre>"}


def _as_function(
    figure: object, free: Mapping[sp.Symbol, sp.Interval]
) -> tuple[dict[sp.Symbol, sp.Interval], Callable[[Mapping[str, float]], Any]]:
    """The ranges of the parameters in a formula, and the formula as a function of their values."""
    by_name = {symbol.name: symbol for symbol in free}
    if isinstance(figure, str) and figure in by_name:
        figure = by_name[figure]
    given = (
        figure if isinstance(figure, sp.MatrixBase) else read_formula(figure, "the figure", bool)
    )
    for symbol in (x for x in given.free_symbols if x.name not in by_name):
        listed = shown(", ".join(by_name))
        raise ArgumentError(f"{shown(symbol.name)} is not among the fitted parameters, {listed}")

    def value(at: Mapping[str, float]) -> Any:
        point = {x: sp.Rational(at[x.name]) for x in given.free_symbols}
        own = partial(evaluate, digits=15, values=point)
        return given.applyfunc(own) if given.is_Matrix else own(given)

    return {by_name[x.name]: free[by_name[x.name]] for x in given.free_symbols}, value


def _read_names(only: Collection[str], offered: Sequence[str]) -> list[str]:
    names = list(only) if np.iterable(only) and not isinstance(only, str) else [str(only)]
    if unknown := [x for x in names or [""] if x not in offered]:
        raise ArgumentError(f"only has {shown(unknown[0])}, and takes some of {', '.join(offered)}")
    return names
