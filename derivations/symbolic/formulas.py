"""A formula with named intermediate quantities, and its value at a user's arguments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from markopula.codegen.accuracy import marks
from markopula.codegen.errors import ArgumentError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability

from .algebra.shortening import shortened
from .asymptotics import with_limits
from .balls.evaluation import (
    Cancelling,
    Enclosed,
    Sealed,
    cancels_deeply,
    evaluate,
    holds,
)
from .let import Deferred, Let, Stepwise, Substitution, has_huge_power, is_too_long
from .parsing import Rate, one_for_each_name, read_rate, shown

# The types that a formula takes as an argument.
Argument: TypeAlias = Rate | mpmath.mpf
# Float arguments give a Float with at least this many correct digits.
FLOAT_DIGITS = 30


@dataclass(frozen=True)
class Formula:
    """An expression, `result`, in some `arguments` and in the named quantities of its `steps`.

    A step is a symbol and its value, which may use the earlier steps.
    """

    arguments: tuple[sp.Dummy, ...]
    result: sp.Expr
    steps: Sequence[tuple[sp.Dummy, sp.Expr]] = ()

    @cached_property
    def used_steps(self) -> dict[sp.Dummy, sp.Expr]:
        needed, used = set(self.result.free_symbols), []
        for symbol, value in reversed(self.steps):
            if symbol in needed:
                needed |= value.free_symbols
                used.append((symbol, value))
        return dict(reversed(used))

    @cached_property
    def _is_too_long(self) -> bool:
        return is_too_long(self.result, self.used_steps)

    def derivative(self, argument: sp.Symbol) -> "Formula":
        """The derivative in a symbol, by the chain rule, so that the named quantities stay."""
        slopes = {argument: sp.S.One}

        def slope(value: sp.Expr) -> sp.Expr:
            if value.is_Matrix:
                return value.applyfunc(slope)
            if isinstance(value, sp.Piecewise):
                return sp.Piecewise(*((slope(x), condition) for x, condition in value.args))
            return sp.Add(*(value.diff(symbol) * known for symbol, known in slopes.items()))

        for symbol, value in self.used_steps.items():
            slopes[symbol] = slope(value)
        return Formula(self.arguments, slope(self.result), self.steps)

    def renamed(
        self, arguments: Sequence[sp.Dummy], values: Sequence[sp.Expr], tag: str = ""
    ) -> "Formula":
        """This formula at `values`, as a function of new `arguments`, with fresh step symbols."""
        change, steps = dict(zip(self.arguments, values, strict=True)), []
        for symbol, value in self.used_steps.items():
            name = f"{symbol.name}{',' if '_' in symbol.name else '_'}{tag}" if tag else symbol.name
            steps.append((sp.Dummy(name, **symbol.assumptions0), value.xreplace(change)))
            change[symbol] = steps[-1][0]
        return Formula(tuple(arguments), self.result.xreplace(change), steps)

    def lowered(self, arguments: Sequence[Node | Probability]) -> Node:
        """The formula as a graph at these arguments, marked so that its code checks its digits."""
        return marks.formula(self.lowering(arguments).value(self.result))

    def lowering(
        self,
        arguments: Sequence[Node | Probability],
        any_sign: bool = False,
        starts: Mapping[sp.Expr, Node] = {},
    ) -> Lowering:
        """A lowering that knows these arguments and the steps. A share keeps its complement.

        `starts` may give values near some of its quantiles, which save their searches.
        """
        known: dict[sp.Symbol, Any] = dict(zip(self.arguments, arguments, strict=False)) | dict(
            starts
        )
        lowering = Lowering(known, any_sign)
        for symbol, value in self.used_steps.items():
            known[symbol] = found = lowering.value(value)
            part, whole = sp.fraction(value, exact=True) if value.is_Mul else (value, sp.S.One)
            if whole.is_Add and part in whole.args and all(x.is_positive for x in whole.args):
                known[symbol] = Probability(found, lowering.value((whole - part) / whole))
        return lowering

    def at(self, *values: sp.Expr) -> sp.Expr:
        """The formula at these values as a `Let`, in which each step is evaluated once."""
        own = [sp.Dummy(x.name, **x.assumptions0) for x in self.arguments]
        formula = self.renamed(own, own)
        body = formula.result
        for symbol, value in reversed(formula.used_steps.items()):
            body = Let(Sealed(symbol, body), value)
        return Let(Sealed(tuple(own), body), *values)

    def with_result(self, result: sp.Expr) -> "Formula":
        return Formula(self.arguments, result, self.steps)

    def shortened(self) -> "Formula":
        steps = [(symbol, shortened(value)) for symbol, value in self.used_steps.items()]
        return Formula(self.arguments, shortened(self.result), steps)

    def tidied(self, *given: Any) -> sp.Expr:
        """The formula at these arguments, in its shortest form if symbols are left."""
        value = self(*given)
        is_plain = not value.free_symbols or value.has(sp.zoo, sp.nan)
        return value if is_plain else with_limits(shortened(value))

    def __call__(self, *given: Any) -> sp.Expr:
        """The value at these arguments: exact, unless one is a float and no symbol is left."""
        values = dict(zip(self.arguments, map(exact, given), strict=True))
        if any(value.has(*self.arguments, *self.used_steps) for value in values.values()):
            fresh = [sp.Dummy(x.name, **x.assumptions0) for x in self.arguments]
            return self.renamed(fresh, fresh)(*given)
        if texts := [
            x for x, own in zip(self.arguments, given, strict=True) if isinstance(own, str)
        ]:
            same = one_for_each_name(self.result, *self.used_steps.values(), *values.values())
            values |= {x: values[x].xreplace(same) for x in texts}
        definitions = {**self.used_steps, **values}
        substitute = Substitution(definitions)
        floats = [x for x in given if isinstance(x, float | np.floating | sp.Float | mpmath.mpf)]
        finite = not any(value.is_infinite for value in values.values())
        if not finite or self.result.has(AppliedUndef) or substitute.free_symbols(self.result):
            return with_limits(substitute(self.result))
        if is_infinite(self.result, definitions):
            return sp.oo
        if floats:
            digits = (mpmath.libmp.prec_to_dps(_as_float(x)._prec) for x in floats)
            return evaluate(self.result, max(FLOAT_DIGITS, *digits), definitions)
        if any(map(has_huge_power, (self.result, *self.used_steps.values()))):
            whole = sp.Lambda(self.arguments, Substitution(self.used_steps)(self.result))
            return Deferred(whole, *values.values())
        if self._is_too_long:
            steps = (sp.Tuple(*step) for step in {**values, **self.used_steps}.items())
            own = {x: sp.Dummy(x.name, **x.assumptions0) for x in definitions}
            return Stepwise(*(x.xreplace(own) for x in (self.result, *steps)))
        number = substitute(self.result)
        plain = number.is_Atom or number.has(sp.Integral) or isinstance(number, Enclosed)
        return number if plain or not cancels_deeply(number, {}) else Cancelling(number)


def is_infinite(value: sp.Expr, definitions: Mapping[sp.Expr, sp.Expr]) -> bool:
    """Whether the value, or the case of it that holds, is literally infinity."""
    if isinstance(value, sp.Piecewise) and any(x is sp.oo for x, _ in value.args):
        value = next(x for x, condition in value.args if holds(condition, definitions))
    return value is sp.oo


def exact(argument: Any) -> sp.Expr:
    """An argument as a SymPy expression. A float stands for the double itself, as in NumPy."""
    if isinstance(argument, float | np.floating | sp.Float | mpmath.mpf):
        argument = _as_float(argument)
        argument = sp.Rational(argument) if argument.is_Float else argument
    if not isinstance(argument, sp.Expr):
        if np.ndim(argument):
            raise ArgumentError("formulas take one point at a time; compile() takes arrays")
        return read_rate(argument, "argument")
    if argument is sp.nan or (argument.is_number and argument.is_extended_real is False):
        raise ArgumentError(f"{shown(argument)} is not a real number")
    return argument


def _as_float(number: Any) -> sp.Expr:
    """A float of any library, with all its bits."""
    bits = max(53, number.bc) if isinstance(number, mpmath.mpf) else getattr(number, "_prec", 53)
    return sp.Float(float(number) if isinstance(number, np.floating) else number, precision=bits)


def probability(argument: Any) -> sp.Expr:
    value = exact(argument)
    if value.is_number and not 0 <= value <= 1:
        raise ArgumentError(f"a probability must lie in [0, 1], not {shown(argument)}")
    return value


def after_zero(value: sp.Expr, times: Iterable[sp.Expr], before: sp.Expr) -> sp.Expr:
    """The value, with a case `before` for any time that a user's symbols may make negative."""
    own = (t for t in times if any(not (x.is_Dummy or x.is_nonnegative) for x in t.free_symbols))
    return sp.Piecewise((before, sp.Or(*(t < 0 for t in own))), (value, True))


def time_within(t: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """How much of the span from `start` to `end` has passed by time t."""
    return sp.Piecewise((0, start > t), (t - start, end is sp.oo or end > t), (end - start, True))
