"""Definite integrals that never call `integrate`: exact by one rule, or else unevaluated."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, pairwise, product
from typing import Any

import flint
import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen import graph, program
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability
from markopula.codegen.progress import track

from .algebra import tidy
from .evaluation import Balls, Enclosed, Sealed, is_costly

_MOST_HALVINGS = 10
_MOST_OPERATIONS_TO_EXPAND = 80
_TRIALS = 24
# For an integrand that cancels.
_MORE_BITS = (4000, 16_000, 64_000)


def unit_integral(integrand: sp.Expr, x: sp.Symbol, *splits: sp.Expr) -> sp.Expr:
    """The integral over (0, 1). It is closed if every term is `c x**k log(x)**m`."""
    if not integrand.has(x):
        return integrand
    if _may_be_powers(integrand, x):
        terms = [_power_rule(term, x) for term in sp.Add.make_args(_expanded(integrand))]
        if None not in terms:
            return tidy(sp.Add(*terms))
    # A variable of its own cannot be captured when this integral goes inside another.
    own = sp.Dummy(x.name, **x.assumptions0)
    return Quadrature(sp.Lambda(own, with_cases(integrand).xreplace({x: own})), 0, 1, *splits)


def with_cases(expression: sp.Expr) -> sp.Expr:
    """The expression with minima, maxima and absolute values as `Piecewise`."""
    kinks = (sp.Min, sp.Max, sp.Abs)
    return expression.replace(
        lambda x: isinstance(x, kinks), lambda x: x.rewrite(sp.Piecewise, deep=False)
    )


def _may_be_powers(integrand: sp.Expr, x: sp.Symbol) -> bool:
    """Whether multiplying out may leave powers and logarithms of x alone, and soon."""
    if integrand.has(Enclosed, sp.Piecewise) or integrand.count_ops() >= _MOST_OPERATIONS_TO_EXPAND:
        return False
    sums = (p for p in integrand.atoms(sp.Pow) if p.base.is_Add and p.base.has(x))
    return all(p.exp.is_Rational and p.exp > 0 and p.exp.q <= 2 for p in sums)


def _expanded(integrand: sp.Expr) -> sp.Expr:
    powers = [x for x in integrand.atoms(sp.Pow) if x.base.is_Add and x.exp.is_number]
    small = all(abs(x.exp) < 9 for x in powers)
    return sp.expand(integrand, power_base=False) if small else integrand


def _power_rule(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    constant, rest = term.as_independent(x, as_Add=False)
    powers = rest.as_powers_dict() if rest != 1 else {}
    k, m = powers.pop(x, sp.S.Zero), sp.S(powers.pop(sp.log(x), 0))
    if powers or k.has(x) or not (m.is_Integer and m >= 0) or (k + 1).is_nonpositive:
        return None
    return constant * (-1) ** m * sp.factorial(m) / (k + 1) ** (m + 1)


class Quadrature(Enclosed):
    """`Quadrature(f, a, b)` is the integral of the `Lambda` f from a to b, to any precision.

    The interval is cut at any further arguments, and wherever a case in f gives way to another.
    """

    costly = True

    def __new__(cls, function: sp.Lambda, *points: sp.Expr) -> sp.Expr:
        points = tuple(map(sp.sympify, points))
        return (
            sp.S.Zero
            if points[0] == points[1]
            else sp.Expr.__new__(cls, Sealed(*function.args), *points)
        )

    def as_integral(self) -> sp.Integral:
        function, low, high = self.args[:3]
        return sp.Integral(function.expr, (*function.variables, low, high))

    def _latex(self, printer: Any) -> str:
        return str(printer._print(self.as_integral()))

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.as_integral()))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Leibniz's rule, which holds if the integrand has no jump that moves."""
        function, low, high, *splits = self.args
        inside = sp.Lambda(function.variables, function.expr.diff(symbol))
        ends = ((end.diff(symbol) * sign, end) for end, sign in ((low, -1), (high, 1)))
        boundary = sp.Add(*(speed * function(end) for speed, end in ends if speed != 0))
        return boundary + (self.func(inside, low, high, *splits) if inside.expr != 0 else 0)

    def lowered(self, lowering: Lowering) -> Node:
        function, low, high = self.args[:3]
        if low.is_infinite or high.is_infinite:
            raise LimitError("cannot generate code for an integral over an infinite range")
        share = sp.Dummy("w", positive=True)
        integrand = (high - low) * function.expr.xreplace(
            {function.variables[0]: low + (high - low) * share}
        )
        known, given = lowering.as_variables(integrand.free_symbols)

        def part(sign: int) -> Node:
            """The quadrature takes what is negative for zero."""

            def both_halves(distance: Node, *_: Node) -> Node:
                level = Probability.of(graph.exp(-distance) / 2)
                sides = (
                    Lowering({**known, share: x}, lowering.any_sign) for x in (level, level.flipped)
                )
                return sign * level.p * graph.total(side.value(integrand) for side in sides)

            return program.integral("integrand", both_halves, *given.values())

        return part(1) - part(-1) if lowering.any_sign and not integrand.is_nonnegative else part(1)

    def enclosure(self, balls: Balls) -> Any:
        function, (low, high, *splits) = self.args[0], map(balls, self.args[1:])
        at = balls.binding(function, last=True)
        if not all(x.is_finite() for x in (low, high, *at(low).values.values())):
            return arb("nan")
        cuts = [x for x in splits if low < x < high]
        for switch in _switches(function):
            cuts += _zeros(lambda x, g=switch: at(x)(g), low.mid(), high.mid(), balls.goal)  # type: ignore[misc]
        edges = [low, *sorted(x.mid() for x in cuts), high]

        def value(x: Any, lost: int) -> Any:
            # An inner integral needs only the absolute accuracy that its weight in this one asks.
            inner = at(x)
            inner.goal, inner.nested = max(balls.goal + 4 - lost // 8 * 8, 8), True
            return inner(function.expr)

        return _tanh_sinh(value, edges, balls.goal, int(balls.nested), is_costly(function))


@lru_cache(maxsize=256)
def _switches(function: sp.Lambda) -> list[sp.Expr]:
    """The differences whose signs choose the function's cases, those of inner integrals aside."""
    known, (x,) = function.expr.free_symbols, function.variables
    found = (c.lhs - c.rhs for c in function.expr.atoms(sp.Rel))
    return sorted(
        {g for g in found if g.has(x) and g.free_symbols <= known}, key=sp.default_sort_key
    )


def _zeros(function: Callable[[Any], Any], low: Any, high: Any, bits: int) -> Iterator[Any]:
    shares = [
        arb(2) ** -40,
        arb(2) ** -12,
        *(arb(2 * k + 1) / (2 * _TRIALS) for k in range(_TRIALS)),
    ]
    points = [(low + (high - low) * s).mid() for s in (*shares, 1 - shares[1], 1 - shares[0])]
    signed = [(x, value > 0) for x in points if 0 not in (value := function(x))]
    for (left, rising), (right, other) in pairwise(signed):
        if rising != other:
            for _ in range(bits):
                middle = ((left + right) / 2).mid()
                left, right = (
                    (middle, right) if (function(middle) > 0) == rising else (left, middle)
                )
            yield left


@lru_cache(maxsize=64)
def _nodes(halvings: int, bits: int) -> list[tuple[Any, Any, int]]:
    """The new nodes of a level: distance from an end, weight, and bits lost to that distance."""
    found: list[tuple[Any, Any, int]] = []
    with flint.ctx.workprec(bits + 40):
        for k in count(1, 2) if halvings else count():
            t = arb(k) / 2**halvings
            power = (arb.pi() * t.sinh()).exp()
            near, lost = 1 / (1 + power), int(float(power.log()) * 1.45)
            weight = arb.pi() * t.cosh() * near * (1 - near) / (1 if k else 2)
            if lost > 1.3 * bits + 10:
                return found
            found.append((near.mid(), weight.mid(), lost))
    return found


def _tanh_sinh(
    function: Callable[[Any, int], Any], edges: list[Any], bits: int, floor: int, costly: bool
) -> Any:
    """Takahasi and Mori's rule on each piece, to `bits` of its value or of a larger `floor`."""
    precision = flint.ctx.prec

    def term(end: Any, width: Any, near: Any, lost: int) -> Any:
        typical = (abs(estimate.mid()) / abs(width)).max(1 if costly else floor)
        for extra in (lost, 4 * lost + 200, *_MORE_BITS):
            with flint.ctx.workprec(precision + extra):
                value = function((end.mid() + width * near).mid(), lost)
            allowed = value.abs_lower().max(typical) * arb(2) ** (lost - bits)
            if value.rad() <= allowed if value.is_finite() else extra >= _MORE_BITS[0]:
                break
        return value * abs(width) if value.is_finite() or lost < bits else arb(0)

    pieces = [(a, (b - a).mid(), b) for a, b in pairwise(edges) if 0 not in b - a]
    total, estimate = arb(0), arb(0)
    for halvings in range(_MOST_HALVINGS):
        work = list(product(pieces, _nodes(halvings, bits)))
        for (a, width, b), (near, weight, lost) in track(work, "Integrating") if costly else work:
            total += weight * (term(a, width, near, lost) + term(b, -width, near, lost))
        previous, estimate = estimate, total / 2**halvings
        size = abs(estimate.mid()).max(floor)
        # Halving the step about doubles the digits, so two thirds of them are enough to agree on.
        allowed = size * arb(2) ** -(bits * 2 // 3) + 4 * estimate.rad()
        if not total.is_finite() or (
            halvings > 1 and abs(estimate.mid() - previous.mid()) <= allowed
        ):
            return estimate + arb(0, size * arb(2) ** -bits)
    raise LimitError("an integral does not converge to this many digits; ask for fewer")


_gauss_rule = lru_cache(np.polynomial.legendre.leggauss)


def gauss_panels(edges: np.ndarray[Any, Any], nodes_each: int) -> tuple[Any, Any]:
    """The nodes and weights, in doubles, of Gauss-Legendre rules between neighbouring edges."""
    nodes, weights = _gauss_rule(nodes_each)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
