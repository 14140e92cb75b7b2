"""Floating-point expressions that are evaluated exactly as they are written.

SymPy reorders and distributes terms, which undoes a formula arranged for stability. A `Node`
keeps its operations in order. Equal expressions are one object, so common subexpressions are
shared from the start, and arithmetic on constants is exact and rounded once, on printing.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from mpmath import libmp

from .precision import mp

Operand: TypeAlias = "Node | Fraction | float"


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """One operation on other nodes. Build it with the operators and the functions below."""

    op: str
    args: tuple[Node, ...]
    data: Any

    def __add__(self, other: Operand) -> Node:
        return _binary("+", self, other)

    def __radd__(self, other: Operand) -> Node:
        return _binary("+", other, self)

    def __sub__(self, other: Operand) -> Node:
        return _binary("-", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return _binary("-", other, self)

    def __mul__(self, other: Operand) -> Node:
        return _binary("*", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return _binary("*", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return _binary("/", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return _binary("/", other, self)

    def __lt__(self, other: Operand) -> Node:
        return _binary("<", self, other)

    def __le__(self, other: Operand) -> Node:
        return _binary("<=", self, other)

    def __gt__(self, other: Operand) -> Node:
        return _binary(">", self, other)

    def __ge__(self, other: Operand) -> Node:
        return _binary(">=", self, other)

    def __and__(self, other: Node) -> Node:
        return _binary("&", self, other)

    def __or__(self, other: Node) -> Node:
        return _binary("|", self, other)

    def __neg__(self) -> Node:
        if self.op == "constant":
            return constant(-self.data)
        return self.args[0] if self.op == "negative" else make("negative", self)

    def __abs__(self) -> Node:
        return constant(abs(self.data)) if self.op == "constant" else make("abs", self)

    def __pow__(self, exponent: int) -> Node:
        if exponent < 0:
            return 1 / self**-exponent
        if exponent == 0:
            return ONE
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __bool__(self) -> bool:
        raise TypeError("a node has no value yet: use select() in place of if")


_NODES: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def make(op: str, *args: Operand, data: Hashable = None) -> Node:
    """The one node with this operation, these arguments and this datum."""
    nodes = tuple(map(constant, args))
    return _NODES.setdefault((op, nodes, data), Node(op, nodes, data))


def constant(value: Operand) -> Node:
    """A number as a node. Truth values are the constants 0 and 1."""
    if isinstance(value, Node):
        return value
    if isinstance(value, float) and not math.isfinite(value):
        return make("constant", data=math.nan if math.isnan(value) else value)
    return make("constant", data=Fraction(value))


ZERO, ONE, INFINITY = constant(0), constant(1), constant(math.inf)

_EXACT: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "&": min,
    "|": max,
    "minimum": min,
    "maximum": max,
}
_NEUTRAL = {"+": ZERO, "-": ZERO, "*": ONE, "/": ONE, "&": ONE, "|": ZERO}
_ABSORBING = {"*": ZERO, "/": ZERO, "&": ZERO, "|": ONE}
CONDITIONS = frozenset({"<", "<=", ">", ">=", "==", "&", "|"})
# In doubles, these operations are just their argument. See `accuracy.marks`.
MARKS = frozenset({"formula", "either", "within", "capped", "trusted", "settled"})


def _binary(op: str, first: Operand, second: Operand) -> Node:
    left, right = constant(first), constant(second)
    commutes = op not in ("-", "/")
    if op == "/" and right is ZERO:
        return left * INFINITY
    if left.op == right.op == "constant" and _ABSORBING.get(op) not in (left, right):
        return constant(_EXACT[op](left.data, right.data))
    if right is _NEUTRAL.get(op) or left is _ABSORBING.get(op):
        return left
    if commutes and (left is _NEUTRAL.get(op) or right is _ABSORBING.get(op)):
        return right
    if op == "-" and left is ZERO:
        return -right
    if op == "+" and (right.op == "negative" or (right.op == "constant" and right.data < 0)):
        return left - -right
    if op == "/" and right.op == "constant" and math.isfinite(right.data):
        return (1 / right) * left
    if op == "*" and right.op == "constant":
        return right * left
    if op == "*" and left.op == "constant":
        if right.op == "negative":
            return -left * right.args[0]
        if right.op == "*" and right.args[0].op == "constant":
            return left * right.args[0] * right.args[1]
        if left.data == -1:
            return -right
    if op in ("minimum", "maximum") and left is right:
        return left
    return make(op, left, right)


def variable(name: str) -> Node:
    """A number that differs from point to point."""
    return make("variable", data=name)


def parameter(name: str) -> Node:
    """A keyword argument of the generated functions."""
    return make("parameter", data=name)


def named(name: str, value: Node) -> Node:
    """`value`, kept in a local called `name` in the source."""
    has_name = not value.args or value.op == "named"
    return value if has_name else make("named", value, data=name)


def select(condition: Node, chosen: Operand, otherwise: Operand) -> Node:
    """A branch-free choice. Both sides are evaluated, and the unused one may be NaN."""
    if condition.op == "constant":
        return constant(chosen if condition.data else otherwise)
    if constant(chosen) is constant(otherwise):
        return constant(chosen)
    return make("where", condition, chosen, otherwise)


def equal(left: Operand, right: Operand) -> Node:
    return ONE if left is right else _binary("==", left, right)


def minimum(first: Operand, *rest: Operand) -> Node:
    return reduce(lambda a, b: _binary("minimum", a, b), rest, constant(first))


def maximum(first: Operand, *rest: Operand) -> Node:
    return reduce(lambda a, b: _binary("maximum", a, b), rest, constant(first))


def total(terms: Iterable[Node]) -> Node:
    return reduce(operator.add, terms, ZERO)


def product(factors: Iterable[Node]) -> Node:
    return reduce(operator.mul, factors, ONE)


def _function(
    op: str, exact: Callable[[Any], Any], special: Callable[[float], Any]
) -> Callable[[Operand], Node]:
    """A function of a node. Constants fold portably by mpmath, and poles as in NumPy."""

    def apply(argument: Operand) -> Node:
        node = constant(argument)
        if node.op != "constant":
            return make(op, node)
        with np.errstate(all="ignore"):
            rough = float(special(rounded(node)))
        if not math.isfinite(rounded(node) + rough) or rough == 0:
            return constant(rough)
        with mp.workdps(25):
            return constant(as_fraction(exact(mp.mpf(node.data.numerator) / node.data.denominator)))

    return apply


def as_fraction(number: Any) -> Fraction:
    """The exact value of an mpmath number."""
    return Fraction(*map(int, libmp.to_rational(mp.mpf(number)._mpf_)))


sqrt = _function("sqrt", mp.sqrt, np.sqrt)
exp = _function("exp", mp.exp, np.exp)
expm1 = _function("expm1", mp.expm1, np.expm1)
log = _function("log", mp.log, np.log)
log1p = _function("log1p", mp.log1p, np.log1p)
# These two are only for the seeds of searches: a backend may get them wrong by a tenth.
rough_log2 = _function("rough_log2", lambda x: mp.nint(64 * mp.log(x, 2)) / 64, np.log2)
rough_exp2 = _function("rough_exp2", lambda x: 2**x, np.exp2)
sin = _function("sin", mp.sin, np.sin)
cos = _function("cos", mp.cos, np.cos)
arctan = _function("arctan", mp.atan, np.arctan)
floor = _function("floor", mp.floor, np.floor)


def rebuilt(
    roots: Iterable[Node], change: Callable[[Node], Node], known: Mapping[Node, Node]
) -> list[Node]:
    """The roots with `known` nodes replaced, and `change` applied to each other node in turn."""
    roots, done = list(roots), dict(known)
    for node in walk(roots, known):
        if node not in done:
            done[node] = change(make(node.op, *(done[x] for x in node.args), data=node.data))
    return [done[root] for root in roots]


def rounded(node: Node) -> float:
    """The double nearest to a constant."""
    try:
        return float(node.data)
    except OverflowError:
        return math.inf if node.data > 0 else -math.inf


def is_double(node: Node) -> bool:
    """Whether a constant needs no rounding."""
    return isinstance(node.data, float) or rounded(node) == node.data


def leading_bits(value: Node) -> Node:
    """`value` cut to 26 bits, so that the product of two such numbers is exact."""
    if value.op != "constant":
        return make("leading_bits", value)
    mantissa, exponent = math.frexp(value.data)
    return constant(math.ldexp(math.trunc(mantissa * 2**26), exponent - 26))


def walk(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """Every node under `roots`, each after its arguments, without looking inside `known` ones."""
    order: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready or node in known:
            order.setdefault(node)
        elif node not in order:
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.args))
    return list(order)


def is_condition(node: Node) -> bool:
    return is_condition(node.args[0]) if node.op == "named" else node.op in CONDITIONS
