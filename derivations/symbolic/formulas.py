"""Formulas with named intermediate quantities, and their values at a user's arguments.

`Formula` holds the quantities, which `steps.Steps` builds. `Let` is a formula at given values, as
one SymPy expression.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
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

from .cuts import Switch, switches
from .evaluation import (
    Balls,
    Cancelling,
    Enclosed,
    Sealed,
    cancels_deeply,
    evaluate,
    holds,
    is_costly,
    sign_of_number,
)
from .parsing import Rate, one_for_each_name, read_rate, shown
from .shortening import shortened

# What a formula takes as an argument.
Argument: TypeAlias = Rate | mpmath.mpf
# Float arguments give a Float with at least this many correct digits.
FLOAT_DIGITS = 30
# SymPy works out any power of a fraction, and any gamma function of one, however long the result.
_HIGHEST_EXACT_POWER, _HIGHEST_EXACT_GAMMA = 500, 100
# In nodes that `evalf` visits. This many take SymPy about half a second.
_MOST_WORK = 50_000
_GAMMAS = sp.gamma, sp.lowergamma, sp.uppergamma
_BASE, _POINTS = sp.Dummy("x", positive=True), sp.symbols("a x", real=True, cls=sp.Dummy)


@dataclass(frozen=True)
class Formula:
    """`result`, a function of `arguments` through `steps` that each may use the earlier ones."""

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
    def is_too_long(self) -> bool:
        """Whether SymPy would be slow on it written out, because the steps build on each other."""
        work = dict[sp.Basic, int]()

        def of(node: sp.Basic) -> int:
            if node not in work:
                # `evalf` goes over the factors of a product twice.
                work[node] = 1 + (1 + node.is_Mul) * sum(map(of, node.args))
            return work[node]

        for symbol, value in self.used_steps.items():
            work[symbol] = of(value)
        return of(self.result) > max(_MOST_WORK, 100 * len(work))

    def derivative(self, argument: sp.Dummy) -> "Formula":
        """Differentiate by the chain rule, so that the named quantities stay."""
        slopes = {argument: sp.S.One}

        def slope(value: sp.Expr) -> sp.Expr:
            if isinstance(value, sp.Piecewise):
                return sp.Piecewise(*((slope(x), condition) for x, condition in value.args))
            return sp.Add(
                *(value.diff(symbol) * known for symbol, known in slopes.items() if known != 0)
            )

        for symbol, value in self.used_steps.items():
            slopes[symbol] = slope(value)
        return Formula(self.arguments, slope(self.result), self.steps)

    def renamed(
        self, arguments: Sequence[sp.Dummy], values: Sequence[sp.Expr], tag: str = ""
    ) -> "Formula":
        """Put in `values`, which hold the new arguments, and give each step a fresh symbol."""
        change, steps = dict(zip(self.arguments, values, strict=True)), []
        for symbol, value in self.used_steps.items():
            name = f"{symbol.name}{',' if '_' in symbol.name else '_'}{tag}" if tag else symbol.name
            steps.append((sp.Dummy(name, **symbol.assumptions0), value.xreplace(change)))
            change[symbol] = steps[-1][0]
        return Formula(tuple(arguments), self.result.xreplace(change), steps)

    def lowered(self, arguments: Sequence[Node | Probability]) -> Node:
        """Make code that checks its own digits."""
        return marks.formula(self.lowered_within(Lowering({}), arguments))

    def lowered_within(self, outer: Lowering, arguments: Sequence[Node | Probability]) -> Node:
        """Make plain code, which may also read the symbols that `outer` knows."""
        known = {**outer.known, **dict(zip(self.arguments, arguments, strict=True))}
        lowering = Lowering(known, outer.any_sign)
        for symbol, value in self.used_steps.items():
            known[symbol] = lowering.value(value)
        return lowering.value(self.result)

    def with_result(self, result: sp.Expr) -> "Formula":
        return Formula(self.arguments, result, self.steps)

    def shortened(self) -> "Formula":
        steps = [(symbol, shortened(value)) for symbol, value in self.used_steps.items()]
        return Formula(self.arguments, shortened(self.result), steps)

    def tidied(self, *given: Any) -> sp.Expr:
        """Call the formula, and shorten the value if symbols are left in it."""
        value = self(*given)
        return shortened(value) if value.free_symbols and not value.has(sp.zoo, sp.nan) else value

    def __call__(self, *given: Any) -> sp.Expr:
        """Give the exact value, or a Float if an argument is a float and no symbol is left."""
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
            return Let(whole, *values.values())
        if self.is_too_long:
            return Let.of(self, *values.values())
        number = substitute(self.result)
        plain = number.is_Atom or number.has(sp.Integral) or isinstance(number, Enclosed)
        return number if plain or not cancels_deeply(number, {}) else Cancelling(number)


class Shown(Enclosed):
    """An expression that prints as what `doit` gives."""

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.doit()))

    _latex = _sympystr

    @property
    def precedence(self) -> int:
        return int(sp.printing.precedence.precedence(self.doit()))


class Let(Shown):
    """`Let(f, *values)` is the `Lambda` f at these values, each of which is evaluated once.

    If f has further variables, those are the steps of a formula. Its body is then a `Tuple` of the
    result and the value of each step, which may use the earlier ones.

    It prints written out, unless it is a number that would be too long. One with huge powers
    prints as a substitution, and one with too many terms as its first digits.
    """

    def __new__(cls, function: sp.Lambda, *values: sp.Expr) -> sp.Expr:
        if function.expr in function.variables:
            return values[function.variables.index(function.expr)]
        return sp.Expr.__new__(cls, Sealed(*function.args), *values)

    @staticmethod
    def of(formula: Formula, *values: sp.Expr) -> sp.Expr:
        """Bind the formula in symbols of its own, which nothing in the values can capture."""
        own = [sp.Dummy(x.name, **x.assumptions0) for x in formula.arguments]
        return _bound(formula.renamed(own, own), values)

    @property
    def formula(self) -> Formula:
        return _unbound(self.args[0])

    @property
    def has_huge_powers(self) -> bool:
        """Whether it is a number in which SymPy would work out a huge power or gamma function."""
        function, *values = self.args
        if not self.is_number or self.formula.steps:
            return False
        given = zip(function.variables, values, strict=True)
        orders = (x.args[0] for x in function.atoms(*_GAMMAS))
        inside = sp.Tuple(*orders).free_symbols
        large = (v > _HIGHEST_EXACT_GAMMA for x, v in given if x in inside and v.is_comparable)
        return _has_huge_power(function) or any(large)

    @property
    def is_too_long(self) -> bool:  # type: ignore[override]
        """Whether it is a number that SymPy would be slow on if it were written out."""
        return self.is_number and self.formula.is_too_long and not self.has_huge_powers

    def doit(self, **hints: Any) -> sp.Expr:
        return self if self.has_huge_powers else _written_out(self)

    def with_names(self, name: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """Give the result, with what `name` returns for each value and step that is no symbol."""
        formula, names = self.formula, dict[sp.Expr, sp.Expr]()
        for symbol, value in zip(formula.arguments, self.args[1:], strict=True):
            names[symbol] = value if value.is_Symbol else name(value)
        for symbol, step in formula.steps:
            value = Substitution(names)(step)
            names[symbol] = value if value.is_Symbol else name(value)
        return Substitution(names)(formula.result)

    def _shown(self) -> sp.Expr:
        function, *values = self.args
        return (
            sp.Subs(function.expr, function.variables, values)
            if self.has_huge_powers
            else self.doit()
        )

    def _sympystr(self, printer: Any) -> str:
        if self.is_too_long:
            return f"<exactly {self.evalf(15)}...>"
        return str(printer._print(self._shown()))

    def _latex(self, printer: Any) -> str:
        if self.is_too_long:
            return rf"{printer._print(self.evalf(15))}\ldots"
        return str(printer._print(self._shown()))

    @property
    def precedence(self) -> int:
        is_whole = self.has_huge_powers or self.is_too_long
        return int(sp.printing.precedence.PRECEDENCE["Atom"]) if is_whole else super().precedence

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        formula, values = self.formula, self.args[1:]
        speeds = [sp.S.One, *(value.diff(symbol) for value in values)]
        moving = zip((symbol, *formula.arguments), speeds, strict=True)
        slopes = ((formula.derivative(x), speed) for x, speed in moving if speed != 0)
        return sp.Add(*(_bound(x, values) * speed for x, speed in slopes if x.result != 0))

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        function, *values = self.args
        if self.is_number:
            return
        yield from (x for part in values for x in switches(part, only_jumps))
        parts = sp.Tuple(*self.formula.used_steps.values(), self.formula.result)
        for x in () if is_costly(function) else switches(parts, only_jumps):
            yield x._replace(value=_bound(self.formula.with_result(x.value), values))

    def enclosure(self, balls: Balls) -> Any:
        return self.at_balls(balls, list(map(balls, self.args[1:])))

    def at_balls(self, balls: Balls, values: Sequence[Any]) -> Any:
        """Enclose the formula at these values. A step is evaluated only if it is needed."""
        formula = self.formula
        return balls.binding(self.args[0])(*values, *(x for _, x in formula.steps))(formula.result)

    def lowered(self, lowering: Lowering) -> Node:
        return self.at_nodes(lowering, list(map(lowering.value, self.args[1:])))

    def at_nodes(self, lowering: Lowering, values: Sequence[Any]) -> Node:
        return self.formula.lowered_within(lowering, values)


def _bound(formula: Formula, values: Sequence[sp.Expr]) -> sp.Expr:
    """Make the `Let` of a formula, in the formula's own symbols."""
    steps, result = dict(formula.used_steps), formula.result
    while result in steps:
        result = steps.pop(result)
    body = sp.Tuple(result, *steps.values()) if steps else result
    return Let(Sealed((*formula.arguments, *steps), body), *values)


@lru_cache(maxsize=1024)
def _unbound(function: sp.Lambda) -> Formula:
    """Read the formula back from the `Lambda` of a `Let`."""
    result, *steps = function.expr if isinstance(function.expr, sp.Tuple) else [function.expr]
    symbols, count = function.variables, len(function.variables) - len(steps)
    return Formula(symbols[:count], result, list(zip(symbols[count:], steps, strict=True)))


class _Cases(Cancelling):
    """Hides cases. SymPy would take each function into them, and find poles that are not there."""

    def has(self, *patterns: Any) -> bool:
        return patterns != (sp.Piecewise,) and bool(super().has(*patterns))


@lru_cache(maxsize=256)
def _written_out(bound: Let) -> sp.Expr:
    def opened(x: sp.Expr) -> sp.Expr:
        is_kept = not isinstance(x, Shown) or (isinstance(x, Let) and x.is_too_long)
        return x if is_kept else x.doit()

    formula = bound.formula
    values = map(opened, (*bound.args[1:], *(x for _, x in formula.steps)))
    hidden = (_Cases(x) if isinstance(x, sp.Piecewise) else x for x in values)
    return Substitution(dict(zip(bound.args[0].variables, hidden, strict=True)))(
        opened(formula.result)
    )


def is_infinite(value: sp.Expr, definitions: Mapping[sp.Expr, sp.Expr]) -> bool:
    """Whether the value, or the case of it that holds, is written as infinity."""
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
        kept = Let(sp.Lambda(_BASE, _BASE**exponent), sign * number)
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
        return Let(sp.Lambda(own, function(*own)), *arguments)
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
        """The symbols that would be left."""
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
    """A formula in times, with a case for those of a user's symbols that may be negative."""
    own = (t for t in times if any(not (x.is_Dummy or x.is_nonnegative) for x in t.free_symbols))
    return sp.Piecewise((before, sp.Or(*(t < 0 for t in own))), (value, True))


def time_within(t: sp.Expr, start: sp.Expr, end: sp.Expr) -> sp.Expr:
    """How much of the span from `start` to `end` has passed by time t."""
    return sp.Piecewise((0, start > t), (t - start, end is sp.oo or end > t), (end - start, True))


def _may_be_either_tail(x: sp.Expr) -> bool:
    return not x.is_Atom and bool(x.has(sp.Add) or not x.is_negative)
