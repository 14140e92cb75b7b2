"""Values put into a formula: at once, or by a `Let` that keeps them apart from it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering

from .balls.cuts import Switch, switches
from .balls.evaluation import (
    Balls,
    Cancelling,
    Enclosed,
    Sealed,
    holds,
    is_costly,
    sign_of_number,
)

# SymPy works out any power of a fraction, and any gamma function of one, however long the result.
_HIGHEST_EXACT_POWER, _HIGHEST_EXACT_GAMMA = 500, 100
_GAMMAS = sp.gamma, sp.lowergamma, sp.uppergamma
_BASE, _POINTS = sp.Dummy("x", positive=True), sp.symbols("a x", real=True, cls=sp.Dummy)
# The most nodes that `evalf` may have to visit. This many take SymPy about half a second.
_MOST_WORK = 50_000


class Shown(Enclosed):
    """An expression that prints as its written-out form, which `doit` gives."""

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.doit()))

    _latex = _sympystr

    def _eval_as_leading_term(self, x: sp.Symbol, **options: Any) -> sp.Expr:
        return self.doit().as_leading_term(x, **options)

    def _eval_nseries(self, x: sp.Symbol, n: Any, **options: Any) -> sp.Expr:
        return self.doit()._eval_nseries(x, n, **options)

    def _eval_rewrite_as_tractable(self, *_: Any, **options: Any) -> sp.Expr | None:
        return None if self.is_number else self.doit().rewrite("tractable", **options)

    @property
    def precedence(self) -> int:
        return int(sp.printing.precedence.precedence(self.doit()))


class Let(Shown):
    """`Let(f, *values)` is the `Lambda` f at these values, each of which is evaluated once."""

    def __new__(cls, function: sp.Lambda, *values: sp.Expr) -> sp.Expr:
        if function.expr in function.variables:
            return values[function.variables.index(function.expr)]
        return sp.Expr.__new__(cls, Sealed(*function.args), *values)

    def doit(self, **hints: Any) -> sp.Expr:
        return _written_out(self)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        function, *values = self.args
        speeds = [sp.S.One, *(value.diff(symbol) for value in values)]
        slopes = (
            (function.expr.diff(x), speed)
            for x, speed in zip((symbol, *function.variables), speeds, strict=True)
            if speed != 0
        )
        return sp.Add(
            *(Let(Sealed(function.variables, x), *values) * speed for x, speed in slopes if x != 0)
        )

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        function, *values = self.args
        yield from (x for part in values for x in switches(part, only_jumps))
        for x in () if is_costly(function) else switches(function.expr, only_jumps):
            yield x._replace(value=Let(Sealed(function.variables, x.value), *values))

    def enclosure(self, balls: Balls) -> Any:
        function, *values = self.args
        return balls.binding(function)(*map(balls, values))(function.expr)

    def lowered(self, lowering: Lowering) -> Node:
        return self.at_nodes(lowering, list(map(lowering.value, self.args[1:])))

    def at_nodes(self, lowering: Lowering, values: Sequence[Any]) -> Node:
        function = self.args[0]
        known = {**lowering.known, **dict(zip(function.variables, values, strict=True))}
        return Lowering(known, lowering.any_sign).value(function.expr)


class _Cases(Cancelling):
    """A wrapper that hides a `Piecewise` from SymPy's folding.

    SymPy would move each function into the cases, and find poles where the whole has none.
    """

    def has(self, *patterns: Any) -> bool:
        return patterns != (sp.Piecewise,) and bool(super().has(*patterns))


@lru_cache(maxsize=256)
def _written_out(bound: Let) -> sp.Expr:
    function, *values = bound.args
    body, *values = (x.doit() if isinstance(x, Shown) else x for x in (function.expr, *values))
    values = [_Cases(x) if isinstance(x, sp.Piecewise) else x for x in values]
    return Substitution(dict(zip(function.variables, values, strict=True)))(body)


class Deferred(Let):
    """A `Let` at numbers that is never written out, since its powers would be huge."""

    precedence = sp.printing.precedence.PRECEDENCE["Atom"]

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _sympystr(self, printer: Any) -> str:
        function, *numbers = self.args
        return str(printer._print(sp.Subs(function.expr, function.variables, numbers)))

    _latex = _sympystr


class Stepwise(Enclosed):
    """`Stepwise(result, *steps)` is a number with (symbol, value) steps. `doit` writes it out."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set()

    def doit(self, **hints: Any) -> sp.Expr:
        known = dict[sp.Dummy, sp.Expr]()
        for symbol, value in self.args[1:]:
            known[symbol] = value.xreplace(known)
        return self.args[0].xreplace(known)

    def enclosure(self, balls: Balls) -> Any:
        return Balls(dict(self.args[1:]), balls.goal, balls.last)(self.args[0])

    def lowered(self, lowering: Any) -> Any:
        own = type(lowering)(known := dict[sp.Expr, Any]())
        for symbol, value in self.args[1:]:
            known[symbol] = own.value(value)
        return own.value(self.args[0])

    def _sympystr(self, printer: Any) -> str:
        return f"<exactly {self.evalf(15)}...>"

    def _latex(self, printer: Any) -> str:
        return rf"{printer._print(self.evalf(15))}\ldots"


def is_too_long(result: sp.Expr, steps: Mapping[sp.Dummy, sp.Expr]) -> bool:
    """Whether SymPy would be slow on the result, because the steps build on each other."""
    work = dict[sp.Basic, int]()

    def of(node: sp.Basic) -> int:
        if node not in work:
            # `evalf` goes over the factors of a product twice.
            work[node] = 1 + (1 + node.is_Mul) * sum(map(of, node.args))
        return work[node]

    for symbol, value in steps.items():
        work[symbol] = of(value)
    return of(result) > max(_MOST_WORK, 100 * len(work))


def has_huge_power(expression: sp.Expr) -> bool:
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


def _may_be_either_tail(x: sp.Expr) -> bool:
    return not x.is_Atom and bool(x.has(sp.Add) or not x.is_negative)
