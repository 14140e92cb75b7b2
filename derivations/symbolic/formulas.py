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

from .evaluation import (
    Cancelling,
    Deferred,
    Enclosed,
    cancels_deeply,
    evaluate,
    holds,
    sign_of_number,
)
from .parsing import Rate, one_for_each_name, read_rate, shown
from .shortening import shortened
from .stepwise import Stepwise, is_too_long

# The types that a formula takes as an argument.
Argument: TypeAlias = Rate | mpmath.mpf
# Float arguments give a Float with at least this many correct digits.
FLOAT_DIGITS = 30
# SymPy works out any power of a fraction, and any gamma function of one, however long the result.
_HIGHEST_EXACT_POWER, _HIGHEST_EXACT_GAMMA = 500, 100
_GAMMAS = sp.gamma, sp.lowergamma, sp.uppergamma
_BASE, _POINTS = sp.Dummy("x", positive=True), sp.symbols("a x", real=True, cls=sp.Dummy)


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

    def derivative(self, argument: sp.Dummy) -> "Formula":
        """The derivative in an argument, by the chain rule, so that the named quantities stay."""
        slopes = {argument: sp.S.One}

        def slope(value: sp.Expr) -> sp.Expr:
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
        known: dict[sp.Symbol, Any] = dict(zip(self.arguments, arguments, strict=True))
        lowering = Lowering(known)
        for symbol, value in self.used_steps.items():
            known[symbol] = lowering.value(value)
        return marks.formula(lowering.value(self.result))

    def with_result(self, result: sp.Expr) -> "Formula":
        return Formula(self.arguments, result, self.steps)

    def shortened(self) -> "Formula":
        steps = [(symbol, shortened(value)) for symbol, value in self.used_steps.items()]
        return Formula(self.arguments, shortened(self.result), steps)

    def tidied(self, *given: Any) -> sp.Expr:
        """The formula at these arguments, in its shortest form if symbols are left."""
        value = self(*given)
        return shortened(value) if value.free_symbols and not value.has(sp.zoo, sp.nan) else value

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
            return substitute(self.result)
        if is_infinite(self.result, definitions):
            return sp.oo
        if floats:
            digits = (mpmath.libmp.prec_to_dps(_as_float(x)._prec) for x in floats)
            return evaluate(self.result, max(FLOAT_DIGITS, *digits), definitions)
        if any(map(_has_huge_power, (self.result, *self.used_steps.values()))):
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


def _has_huge_power(expression: sp.Expr) -> bool:
    return any(_is_long(x.exp) for x in expression.atoms(sp.Pow))


def _is_long(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and max(abs(exponent.p), exponent.q) > _HIGHEST_EXACT_POWER)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base**exponent`, where a number's power stays unevaluated if it would be huge."""
    if not _is_long(exponent):
        return base**exponent
    factors, rest = sp.sift(sp.Mul.make_args(base), lambda x: x.is_number, binary=True)
    if (number := sp.Mul(*factors)).is_finite and abs(number) not in (0, 1):
        sign = sign_of_number(number)
        kept = Deferred(sp.Lambda(_BASE, _BASE**exponent), sign * number)
        return kept * sp.Mul(sign, *rest) ** exponent
    return base**exponent


def applied(function: Any, *arguments: sp.Expr) -> sp.Expr:
    """`function(*arguments)`, where a number stays unevaluated if it would be huge."""
    if function is sp.Pow:
        return power(*arguments)
    if function is sp.exp:
        # SymPy turns the exponential of a multiple of a logarithm into a power.
        pairs = [term.as_coeff_Mul() for term in sp.Add.make_args(arguments[0])]
        long = [(c, x) for c, x in pairs if _is_long(c) and isinstance(x, sp.log)]
        if long:
            rest = sp.Add(*(c * x for c, x in pairs if (c, x) not in long))
            return sp.Mul(sp.exp(rest), *(power(x.args[0], c) for c, x in long))
    if function in _GAMMAS and arguments[0].is_Rational and arguments[0] > _HIGHEST_EXACT_GAMMA:
        own = tuple(_POINTS[: len(arguments)])
        return Deferred(sp.Lambda(own, function(*own)), *arguments)
    if function in (sp.Min, sp.Max) and any(x.is_number and not x.is_comparable for x in arguments):
        # SymPy refuses a number whose terms cancel to nothing, since it finds no digit of it.
        return function(*arguments, evaluate=False)
    return function(*arguments)


def power_of_two(exponent: sp.Expr) -> sp.Expr:
    """`2**exponent`, without working out a number of astronomical length."""
    return power(sp.S(2), exponent)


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


class Substitution:
    """Puts definitions in place. A case that numbers decide is chosen before it is built."""

    def __init__(self, definitions: Mapping[sp.Expr, sp.Expr]) -> None:
        self._definitions = definitions
        self._done: dict[sp.Basic, sp.Basic] = {}

    def __call__(self, node: sp.Basic) -> sp.Basic:
        if node not in self._done:
            self._done[node] = self._build(node)
        return self._done[node]

    def free_symbols(self, node: sp.Basic) -> set[sp.Symbol]:
        """The symbols that would be left in the node after the substitution."""
        seen, known = set[sp.Symbol](), self._definitions
        new = set(node.free_symbols)
        while new:
            seen |= new
            new = {y for x in new if x in known for y in known[x].free_symbols} - seen
        return seen - known.keys()

    def _build(self, node: sp.Basic) -> sp.Basic:
        if node in self._definitions:
            return self(self._definitions[node])
        if isinstance(node, sp.Lambda) and (taken := self._definitions.keys() & node.variables):
            # A variable that the function binds is not the one that is defined.
            return self(node.xreplace({x: sp.Dummy(x.name, **x.assumptions0) for x in taken}))
        if isinstance(node, sp.Piecewise):
            cases = []
            for value, condition in node.args:
                if (condition := self(condition)) is not sp.false:
                    cases.append((self(value), condition))
                if condition is sp.true:
                    break
            return sp.Piecewise(*cases)
        arguments = [self(argument) for argument in node.args]
        if node.is_Relational and any(x.has(sp.nan, sp.zoo) for x in arguments):
            raise ArgumentError("the formula has only a limit there; compile() evaluates it")
        if node.is_Relational and all(x.is_number and not x.is_infinite for x in arguments):
            tied = arguments[0] == arguments[1]
            return (
                node.func(0, 0) if tied else sp.S(holds(node.func(*arguments, evaluate=False), {}))
            )
        if isinstance(node, sp.erfc) and _may_be_either_tail(arguments[0]):
            # SymPy would write a far tail as 2 less a number near 2.
            return sp.erfc(*arguments, evaluate=False)
        return applied(node.func, *arguments) if arguments != list(node.args) else node


def after_zero(value: sp.Expr, times: Iterable[sp.Expr], before: sp.Expr) -> sp.Expr:
    """The value, with a case `before` for any time that a user's symbols may make negative."""
    own = (t for t in times if any(not (x.is_Dummy or x.is_nonnegative) for x in t.free_symbols))
    return sp.Piecewise((before, sp.Or(*(t < 0 for t in own))), (value, True))


def time_within(t: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """How much of the span from `start` to `end` has passed by time t."""
    return sp.Piecewise((0, start > t), (t - start, end is sp.oo or end > t), (end - start, True))


def _may_be_either_tail(x: sp.Expr) -> bool:
    return not x.is_Atom and bool(x.has(sp.Add) or not x.is_negative)
