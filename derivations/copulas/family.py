"""Copulas with named parameters, each in a stated range."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import LimitError, MarkopulaError, ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import lower
from markopula.codegen.precision import exclusive

from ..reference.copula import Reference
from ..reference.families import FromCdf
from ..symbolic.algebra.normal_forms import compacted
from ..symbolic.balls.cuts import with_cases
from ..symbolic.balls.evaluation import evaluate
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, read_formula, shown
from ..symbolic.ranges import Ranges
from ..verification.measures import OVER_SQUARE
from .copula import Copula
from .kernels.base import Kernel
from .kernels.many import FEW_VARIABLES, ManyKernel
from .measures import INTEGRALS

# The most variables for a family whose code need not be written out for each variable.


class Family(Copula):
    """A family states its `title`, its `domain` and its `definition`. The rest is derived.

    It may add `closed_forms` of measures, and a `_stable_kernel` for a pair. Each of these takes
    the parameters in the order of `domain`.

    Attributes
    ----------
    title : str
        What the family is called in text, after "the".
    domain : dict
        The `Interval` of each parameter, by name.
    domain_above_two : dict or None
        The narrower ranges for more than two variables, if the family has such members.
    """

    title = ""
    has_density = True
    domain: Mapping[str, sp.Interval] = {}
    domain_above_two: Mapping[str, sp.Interval] | None = None
    _most_variables = FEW_VARIABLES
    # The values of any measures to which it is calibrated in symbols, with their ranges.
    _targets: Mapping[str, tuple[sp.Expr, sp.Interval]] = {}

    def __init__(self, dim: int = 2, **given: Rate | None) -> None:
        if not isinstance(dim, int) or dim < 2 or (dim > 2 and self.domain_above_two is None):
            raise ModelError(f"this family cannot have {shown(dim)} variables")
        if dim > self._most_variables:
            raise LimitError(f"this family has at most {self._most_variables} variables")
        super().__init__(dim, self.title or f"{type(self).__name__} copula")
        self._set({name: self._argument(name, given.get(name)) for name in self.domain})

    def definition(self, u: sp.Expr, v: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        """The cdf of a pair, which a new family states.

        Parameters
        ----------
        u, v : sympy.Expr
        *parameters : sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        raise NotImplementedError

    def closed_forms(self, *parameters: sp.Expr) -> Mapping[str, sp.Expr]:
        """The measures that are known in closed form, which a new family may state.

        Parameters
        ----------
        *parameters : sympy.Expr

        Returns
        -------
        dict
            Formulas, by the name of the measure.
        """
        return {}

    @property
    def parameters(self) -> dict[str, sp.Expr | float]:
        return self._arguments | super().parameters

    def _argument(self, name: str, value: Rate | None) -> sp.Expr:
        if isinstance(value, str) and value.isidentifier():
            return _symbol(value, self.domain[name])
        return _symbol(name, self.domain[name]) if value is None else read_formula(value, name)

    def _set(self, arguments: Mapping[str, sp.Expr]) -> None:
        self._arguments, self._given_values = dict(arguments), tuple(arguments.values())
        self._ranges = Ranges(self._required())

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._required())

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        narrower = (self.domain_above_two or {}) if self.dimension > 2 else {}
        ranges = {**self.domain, **narrower}
        return {**self._targets, **{name: (x, ranges[name]) for name, x in self._arguments.items()}}

    def _copy(self, dimension: int) -> Self:
        twin = self._twin(_values={}, labels=self.labels * (dimension == self.dimension))
        Copula.__init__(twin, dimension, self._description)
        return twin

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        twin: Self = self._copy(self.dimension)
        if self._targets:
            twin._targets = {x: (y.xreplace(change), own) for x, (y, own) in self._targets.items()}
        twin._set({name: value.xreplace(change) for name, value in self._arguments.items()})
        return twin

    def _with_targets(self, targets: Mapping[str, tuple[sp.Expr, sp.Interval]]) -> Self:
        return self._twin(_targets={**self._targets, **targets})

    def _marginal_copula(self, variables: tuple[int, ...]) -> Copula:
        """The same family in fewer variables, which is right if they are exchangeable."""
        return self._remembered(("size", len(variables)), lambda: self._copy(len(variables)))

    def _require_few(self) -> None:
        if self.dimension > FEW_VARIABLES:
            raise LimitError(
                f"this formula has at most {FEW_VARIABLES} variables; compile() evaluates it"
            )

    def _definition(self) -> Formula:
        return Formula(self._levels, self.definition(*self._levels, *self._given_values))

    def _reference(self) -> Reference:
        return FromCdf(self._definition().result, self._levels)

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        if not given:
            return self._definition()
        earlier = self._formula(given[:-1])
        smooth = earlier.with_result(with_cases(earlier.result))
        slope = smooth.derivative(self._levels[given[-1]])
        return slope.with_result(compacted(slope.result))

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        return self.closed_forms(*self._given_values).get(measure)

    @exclusive
    def _exactly(self, name: str, /, **values: float) -> sp.Expr:
        """The measure of this name at these parameters, with a double's digits."""
        if self._takes_general(name, values):
            at = {symbol: sp.Rational(values[symbol.name]) for symbol in self._free}
            with suppress(MarkopulaError):
                return evaluate(self._measure(name), 15, at, floor=-1070)
        return super()._exactly(name, **values)

    def _takes_general(self, name: str, values: Mapping[str, float]) -> bool:
        """Whether the formula in symbols serves at these values, which saves deriving it again.

        A definition may take another form where a parameter is 0, 1 or -1.
        """
        is_known = name == "blomqvist_beta" or name in INTEGRALS
        return self.dimension == 2 and is_known and not {*values.values()} & {0, 1, -1}

    def _measure_for(self, name: str, values: Mapping[str, float]) -> sp.Expr:
        is_general = name in OVER_SQUARE and self._takes_general(name, values)
        return self._measure(name) if is_general else super()._measure_for(name, values)

    @property
    def _is_classical(self) -> bool:
        is_plain = all(x.is_Atom for x in self._given_values)
        return is_plain and self._own_kernel() is not None

    def _nodes(self) -> list[Node]:
        return list(map(lower, self._given_values))

    def _stable_kernel(self, /, *parameters: Any) -> Kernel | None:
        """A kernel for a pair, if the formulas as they are would lose digits."""
        return None

    def _own_kernel(self) -> Kernel | None:
        return self._stable_kernel(*self._nodes()) if self.dimension == 2 else None

    def _kernel(self) -> Kernel | ManyKernel:
        return self._own_kernel() or super()._kernel()


def _symbol(name: str, allowed: sp.Interval) -> sp.Symbol:
    positive = allowed.start > 0 or (allowed.start == 0 and allowed.left_open)
    read_formula(name, "a parameter")
    return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)
