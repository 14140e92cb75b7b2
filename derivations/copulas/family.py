"""Copulas with named parameters, each in a stated range."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import reduce
from typing import Any, ClassVar, Self

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import lower
from markopula.derivations.copulas.base import Copula
from markopula.derivations.formulas import Formula
from markopula.derivations.machine.forms import Forms, ManyForms
from markopula.derivations.quadrature import with_cases
from markopula.derivations.rates import read_formula, shown
from markopula.derivations.reference.copula import Reference
from markopula.derivations.reference.families import FromCdf

MOST_VARIABLES = 12
POSITIVE = sp.Interval.open(0, sp.oo)
# Added to a quantity that may be zero, where only positive ones can be checked.
_SLACK = sp.Rational(1, 10**300)


def interval_text(interval: sp.Interval) -> str:
    ends = (str(end).replace("oo", "inf") for end in (interval.start, interval.end))
    return "[("[bool(interval.left_open)] + ", ".join(ends) + "])"[bool(interval.right_open)]


def assumed_range(symbol: sp.Symbol) -> sp.Interval:
    return (
        POSITIVE
        if symbol.is_positive
        else sp.Interval(0 if symbol.is_nonnegative else -sp.oo, sp.oo)
    )


class Ranges:
    """Quantities that must lie in intervals, read as ranges of symbols and further conditions."""

    def __init__(self, required: Mapping[str, tuple[sp.Expr, sp.Interval]]) -> None:
        self.free: dict[sp.Symbol, sp.Interval] = {}
        self.conditions: dict[str, sp.Expr] = {}
        for name, (value, interval) in required.items():
            if value.is_number and (not value.is_real or interval.contains(value) != sp.true):
                raise ModelError(
                    f"{name} must lie in {interval_text(interval)}, not {shown(value)}"
                )
            for symbol in value.free_symbols - self.free.keys():
                self.free[symbol] = assumed_range(symbol)
            if value.is_Symbol:
                self.free[value] &= interval
            elif not value.is_number:
                sides = (
                    (value - interval.start, interval.left_open),
                    (interval.end - value, interval.right_open),
                )
                for (gap, is_open), side in zip(sides, ("lower", "upper"), strict=True):
                    if not gap.has(sp.oo) and not (
                        gap.is_positive if is_open else gap.is_nonnegative
                    ):
                        slack = [] if is_open else [_SLACK]
                        # Unevaluated, or rounding would lose the slack in the gap's constant.
                        self.conditions[f"the distance of {name} from its {side} end"] = sp.Add(
                            gap, *slack, evaluate=False
                        )
        check_distinct(self.free)


def check_distinct(free: Mapping[sp.Symbol, sp.Set]) -> None:
    if len({symbol.name for symbol in free}) < len(free):
        raise ModelError("two different symbols have the same name; rename one")
    for symbol, allowed in free.items():
        if not isinstance(allowed, sp.Interval):
            raise ModelError(f"the parameter {symbol.name} has no range that suits all its uses")


class Family(Copula):
    """A family states its `domain` and its `definition`. Everything else is derived.

    It may add `closed_forms` of measures, and a class of `forms` that are stable on a machine.
    Each of them takes the parameters in the order of `domain`.
    """

    domain: Mapping[str, sp.Interval] = {}
    forms: ClassVar[type[Forms] | None] = None
    has_density = True
    # Where the copula may have more than two variables: the narrower ranges it then needs.
    domain_above_two: Mapping[str, sp.Interval] | None = None

    def __init__(self, dim: int = 2, **given: Any) -> None:
        if not isinstance(dim, int) or dim < 2 or (dim > 2 and self.domain_above_two is None):
            raise ModelError(f"this family cannot have {shown(dim)} variables")
        if dim > MOST_VARIABLES:
            raise LimitError(f"a family has at most {MOST_VARIABLES} variables")
        title = (
            (type(self).__doc__ or "copula")
            .partition(",")[0]
            .partition(".")[0]
            .removeprefix("The ")
        )
        super().__init__(dim, title)
        self._set({name: self._argument(name, given.get(name)) for name in self.domain})

    def definition(self, u: sp.Expr, v: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        """The cdf."""
        raise NotImplementedError

    def closed_forms(self, *parameters: sp.Expr) -> Mapping[str, sp.Expr]:
        """Measures by name."""
        return {}

    @property
    def parameters(self) -> dict[str, Any]:
        return self._arguments | super().parameters

    def _argument(self, name: str, value: Any) -> sp.Expr:
        if isinstance(value, str) and value.isidentifier():
            return _symbol(value, self.domain[name])
        return _symbol(name, self.domain[name]) if value is None else read_formula(value, name)

    def _set(self, arguments: Mapping[str, sp.Expr]) -> None:
        self._arguments, self._given_values = dict(arguments), tuple(arguments.values())
        self._ranges, self._memory = Ranges(self._required()), {}

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        narrower = (self.domain_above_two or {}) if self.dimension > 2 else {}
        ranges = {**self.domain, **narrower}
        return {name: (value, ranges[name]) for name, value in self._arguments.items()}

    def _copy(self, dimension: int) -> Self:
        twin = copy.copy(self)
        Copula.__init__(twin, dimension, self._description)
        twin.standard_errors = twin.log_likelihood = None
        return twin

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        twin = self._copy(self.dimension)
        twin._set({name: value.xreplace(change) for name, value in self._arguments.items()})
        return twin

    def _of(self, variables: tuple[int, ...]) -> Copula:
        """Right for a family whose variables are exchangeable."""
        return self._remembered(("size", len(variables)), lambda: self._copy(len(variables)))  # type: ignore[no-any-return]

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def _has_density(self) -> bool:
        return self.has_density

    def _definition(self) -> Formula:
        return Formula(self._levels, self.definition(*self._levels, *self._given_values))

    def _reference(self) -> Reference:
        return FromCdf(self._definition().result, self._levels)

    def _derive(self, given: tuple[int, ...]) -> Formula:
        if not given:
            return self._definition()
        earlier = self._formula(given[:-1])
        smooth = earlier.with_result(with_cases(earlier.result))
        slope = smooth.derivative(self._levels[given[-1]])
        return slope.with_result(compacted(slope.result))

    def _closed_form(self, measure: str) -> sp.Expr | None:
        return self.closed_forms(*self._given_values).get(measure)

    def _nodes(self) -> list[Node]:
        return list(map(lower, self._given_values))

    def _forms(self) -> Forms | ManyForms:
        return (
            self.forms(*self._nodes()) if self.forms and self.dimension == 2 else super()._forms()
        )


def _symbol(name: str, allowed: sp.Interval) -> sp.Symbol:
    positive = allowed.start > 0 or (allowed.start == 0 and allowed.left_open)
    read_formula(name, "a parameter")
    return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)


def compacted(expression: sp.Expr) -> sp.Expr:
    """The expression with common factors drawn out, if that makes it shorter."""
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((compacted(x), condition) for x, condition in expression.args))
    if expression.count_ops() > 400 or expression.has(sp.Piecewise, sp.Lambda):
        return expression
    steps = (sp.factor_terms, lambda x: sp.powsimp(x, combine="exp"))
    return min(expression, reduce(lambda x, step: step(x), steps, expression), key=sp.count_ops)
