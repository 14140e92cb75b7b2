"""From a SymPy expression to the nodes that evaluate it.

Each subexpression can be had in three forms: itself, itself less 1, and its logarithm. Asking for
the form that the context needs turns `1 - (1 - u)**k` into `-expm1(k log1p(-u))`, and so on.
"""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache, lru_cache, reduce
from operator import and_, or_

import sympy as sp

from . import graph
from .errors import LimitError
from .graph import Node, select
from .numerics.distributions import Normal
from .numerics.special import Probability

# Enough for the difference of two close irrational constants to round correctly.
_CONSTANT_DIGITS = 60
_RELATIONS: dict[str, Callable[[Node], Node]] = {
    "<": lambda d: d < 0,
    "<=": lambda d: d <= 0,
    ">": lambda d: d > 0,
    ">=": lambda d: d >= 0,
    "==": lambda d: graph.equal(d, 0),
    "!=": lambda d: abs(d) > 0,
}


class Lowering:
    """Lowers expressions in which `known` symbols have values. The others become parameters.

    A class joins in by defining `lowered(self, lowering)`.
    """

    def __init__(self, known: Mapping[sp.Symbol, Node | Probability]) -> None:
        self.known = known
        self.value, self.less_one, self.log = map(cache, (self._value, self._less_one, self._log))

    def as_variables(
        self, symbols: Iterable[sp.Symbol]
    ) -> tuple[dict[sp.Symbol, Node | Probability], dict[Node, Node]]:
        """For an inner routine: a variable for each known symbol, and each variable's value."""
        inner: dict[sp.Symbol, Node | Probability] = {}
        given: dict[Node, Node] = {}
        used = set(symbols)
        for symbol, value in self.known.items():
            if symbol in used:
                parts = value if isinstance(value, Probability) else [value]
                names = [graph.variable(f"given{len(given) + k + 1}") for k in range(len(parts))]
                given.update(zip(names, parts, strict=True))
                inner[symbol] = Probability(*names) if isinstance(value, Probability) else names[0]
        return inner, given

    def _value(self, e: sp.Expr) -> Node:
        if e.is_Symbol:
            given = self.known.get(e, graph.parameter(e.name))
            return given.p if isinstance(given, Probability) else given
        if e.is_Rational:
            return graph.constant(Fraction(e.p, e.q))
        if e.is_number and not e.is_Add and not e.is_Mul:
            number = e.evalf(_CONSTANT_DIGITS)
            return (
                self.value(sp.Rational(number))
                if number.is_Float
                else graph.constant(float(number))
            )
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul:
            below = [f for f in e.args if f.is_Pow and f.exp.is_Integer and f.exp.is_negative]
            above = graph.product(self.value(f) for f in e.args if f not in below)
            return above / graph.product(self.value(1 / f) for f in below)
        if e.is_Pow and (2 * e.exp).is_Integer and abs(e.exp) <= 16:
            base = self.value(e.base)
            return base ** int(e.exp) if e.exp.is_Integer else graph.sqrt(base) ** int(2 * e.exp)
        if e.is_Pow and e.exp.is_Integer:
            return self.value(e.base) ** int(e.exp)
        if e.is_Pow:
            power = self.value(e.exp)
            return select(graph.equal(power, 0), 1, graph.exp(power * self.log(e.base)))
        return self._function(e)

    def _sum(self, e: sp.Expr) -> Node:
        number, terms = e.as_coeff_add()
        parts = [term.as_coeff_Mul() for term in terms]
        if (
            number != 0
            and number + sum(c for c, _ in parts) == 0
            and all(self._is_power(f) for _, f in parts)
        ):
            return graph.total(self.value(c) * self.less_one(f) for c, f in parts)
        return graph.total(map(self.value, e.args))

    def _is_power(self, e: sp.Expr) -> bool:
        """Whether the expression is best known through its logarithm."""
        if e.is_Mul:
            return all(map(self._is_power, e.args))
        if e.is_Pow:
            complement = isinstance(self.known.get(1 - e.base), Probability)
            return not e.exp.is_Integer or complement or self._is_power(e.base)
        return isinstance(e, sp.exp) or isinstance(self.known.get(e), Probability)

    def _less_one(self, e: sp.Expr) -> Node:
        if isinstance(level := self.known.get(e), Probability):
            return -level.q
        if self._is_power(e):
            return graph.expm1(self.log(e))
        if e.is_Pow and e.exp == -1:
            return -self.less_one(e.base) * self.value(e)
        return self.value(e - 1) if e.is_Add else self.value(e) - 1

    def _log(self, e: sp.Expr) -> Node:
        if isinstance(level := self.known.get(e), Probability):
            return -level.hazard
        if isinstance(e, sp.exp):
            return self.value(e.exp)
        if self._is_power(e):
            return (
                self.value(e.exp) * self.log(e.base)
                if e.is_Pow
                else graph.total(map(self.log, e.args))
            )
        if not e.is_Add or not e.as_coeff_add()[0]:
            return graph.log(self.value(e))
        near = self.less_one(e)
        return select(abs(near) < 0.5, graph.log1p(near), graph.log(self.value(e)))

    def _function(self, e: sp.Basic) -> Node:
        name = type(e).__name__
        if hasattr(e, "lowered"):
            return e.lowered(self)  # type: ignore[no-any-return]
        if isinstance(e, sp.Piecewise):
            cases = [(self.condition(c), self.value(x)) for x, c in reversed(e.args)]
            return reduce(
                lambda rest, case: select(case[0], case[1], rest),
                cases,
                graph.constant(float("nan")),
            )
        if name == "log":
            return self.log(e.args[0])
        if name in ("Min", "Max"):
            return (graph.minimum if name == "Min" else graph.maximum)(*map(self.value, e.args))
        if name == "erfinv":
            halves = (self.value(sp.expand((1 + sign * e.args[0]) / 2)) for sign in (1, -1))
            return Normal().quantile(Probability(*halves)) / graph.sqrt(2)
        if len(e.args) == 1:
            x = self.value(e.args[0])
            if name in ("erf", "erfc"):
                below, above = Normal().cdf(graph.sqrt(2) * x)
                return 2 * above if name == "erfc" else below - above
            if name in ("Abs", "sign"):
                return abs(x) if name == "Abs" else select(x > 0, 1, select(x < 0, -1, 0))
            spelled = f"arc{name[1:]}" if name.startswith("a") else name
            if spelled in graph.FUNCTIONS:
                return graph.FUNCTIONS[spelled](x)
        raise LimitError(
            f"cannot generate code for {name}; the formulas still evaluate with floats"
        )

    def condition(self, e: sp.Basic) -> Node:
        if e in (sp.true, sp.false):
            return graph.constant(int(bool(e)))
        if e.is_Relational:
            return _RELATIONS[e.rel_op](self.value(e.lhs - e.rhs))
        if isinstance(e, sp.And | sp.Or):
            return reduce(and_ if isinstance(e, sp.And) else or_, map(self.condition, e.args))
        return self.condition(e.to_nnf())


@lru_cache(maxsize=1 << 16)
def lower(expression: sp.Expr) -> Node:
    """An expression in parameters alone, as a node."""
    return Lowering({}).value(expression)
