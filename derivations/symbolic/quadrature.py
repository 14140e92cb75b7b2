"""Definite integrals that never call `integrate`: exact by one rule, or else unevaluated."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from itertools import count, pairwise, product
from typing import Any

import flint
import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen import graph, program
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, maximum, minimum
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.pieces import Search, in_pieces, next_cut
from markopula.codegen.numerics.special import Probability
from markopula.codegen.progress import track

from .algebra import tidy
from .cuts import Switch, cuts, explicit_zero, slope_between_cuts, switches
from .differences import Slope
from .evaluation import Balls, Enclosed, Sealed, is_costly
from .jumps import Jumps

_MOST_HALVINGS = 10
_MOST_OPERATIONS_TO_EXPAND = 80
# The values of t at which an integrand and its switches are first looked at.
GRID = [k / 4 for k in range(-32, 33)]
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
    return Quadrature(sp.Lambda(own, integrand.xreplace({x: own})), 0, 1, *splits)


def _may_be_powers(integrand: sp.Expr, x: sp.Symbol) -> bool:
    """Whether multiplying out may leave powers and logarithms of x alone, and soon."""
    if (
        integrand.has(Enclosed)
        or switches(integrand)
        or integrand.count_ops() >= _MOST_OPERATIONS_TO_EXPAND
    ):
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
        if points[0] == points[1]:
            return sp.S.Zero
        if function.expr is sp.nan:
            return sp.nan
        return sp.Expr.__new__(cls, Sealed(function.variables, function.expr), *points)

    def as_integral(self) -> sp.Integral:
        function, low, high = self.args[:3]
        return sp.Integral(function.expr, (*function.variables, low, high))

    def _latex(self, printer: Any) -> str:
        return str(printer._print(self.as_integral()))

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.as_integral()))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Leibniz's rule, with a term for each end and each jump that moves."""
        function, low, high = self.args[:3]
        if function.has(Jumps):
            # Those terms may be unbounded where two cuts are born, beyond what the rule allows.
            return Slope.of(self, symbol)
        ends = ((end.diff(symbol) * sign, end) for end, sign in ((low, -1), (high, 1)))
        boundary = sp.Add(*(speed * function(end) for speed, end in self._moving(ends)))
        slope = Sealed(function.variables, slope_between_cuts(function.expr, symbol))
        return boundary + (self._of(slope) if slope.expr != 0 else 0) + Jumps.of(self, symbol)

    def _moving(self, ends: Iterable[tuple[sp.Expr, sp.Expr]]) -> list[tuple[sp.Expr, sp.Expr]]:
        return [(speed, end) for speed, end in ends if speed != 0]

    def _of(self, function: sp.Lambda) -> sp.Expr:
        """The integral of another function over the same range."""
        return self.func(function, *self.args[1:])

    def own_switches(self, only_jumps: bool = False) -> list[Switch]:
        """Those that depend on the variable of integration."""
        return _own_switches(self.args[0], only_jumps)

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        """It has those that its variable does not enter, and a kink where an end passes a cut."""
        function, own = self.args[0], self.own_switches()
        yield from (x for x in switches(function.expr, only_jumps) if x not in own)
        for end in () if only_jumps else self.args[1:3]:
            yield from self.at_end(end) if end.free_symbols else ()

    def at_end(self, end: sp.Expr) -> Iterable[Switch]:
        """Its own switches, as they stand at an end of the range."""
        for switch in self.own_switches():
            value = switch.value.xreplace({self.args[0].variables[0]: end})
            yield from () if value.has(sp.nan, sp.zoo, sp.oo) else [switch._replace(value=value)]

    @property
    def place(self) -> tuple[sp.Expr, sp.Expr]:
        """The centre and the scale of `mapped`."""
        return self.args[1], self.args[2] - self.args[1]

    def mapped(self, y: Any, centre: Any, scale: Any, exp: Callable[[Any], Any]) -> tuple[Any, ...]:
        """The variable and its slope as y runs over the line. It takes balls or nodes.

        On a finite range, the distance from the upper end follows.
        """
        p, q = 1 / (1 + exp(-y)), 1 / (1 + exp(y))
        return centre + scale * p, scale * p * q, scale * q

    def _unmapped(self, offset: Node) -> Node:
        """The y at which the variable lies so many scales from the centre."""
        return graph.log(offset) - graph.log1p(-offset)

    def point(self, balls: Balls) -> Callable[[Any], tuple[Balls, Any]]:
        """For any t: balls with the variable at `y = sinh(t)`, and the variable's slope in t."""
        at = balls.binding(self._bound, last=True)
        centre, scale = (balls(x).mid() for x in self.place)

        def point(t: Any) -> tuple[Balls, Any]:
            x, slope, *_ = self.mapped(arb(t).sinh(), centre, scale, arb.exp)
            return at(x), slope * arb(t).cosh()

        return point

    @property
    def _bound(self) -> sp.Lambda:
        """A function with all the symbols that evaluation needs."""
        return self.args[0]

    def cuts(
        self, balls: Balls, own: list[Switch], grid: Sequence[float] = ()
    ) -> list[tuple[Any, Switch]]:
        """The t of `point` at which these switches act. An inner integral needs no far ends."""
        point = self.point(balls)

        def at(value: sp.Expr, t: Any) -> Any:
            with far_out(t):
                return point(t)[0](value)

        grid = grid or [t for t in GRID if abs(t) <= (4.25 if balls.nested else 7.25)]
        return cuts(own, at, grid, balls.goal + 8)

    def lowered(self, lowering: Lowering) -> Node:
        known, given = lowering.as_variables(self.free_symbols | self._steering)
        inner = Lowering(known, lowering.any_sign)
        if not (own := self.own_switches()):
            return self._piece(inner, given, -graph.INFINITY, graph.INFINITY)
        (x,), (centre, scale) = self.args[0].variables, self.place
        zeros = {switch: explicit_zero(switch, x) for switch in own}
        offsets = dict.fromkeys((z - centre) / scale for z in zeros.values() if z is not None)
        explicit = [
            self._unmapped(inner.value(z)) for z in offsets if z != 0 or self._is_whole_line
        ]

        def value(switch: Switch, y: Node) -> Node:
            point, _, *rest = self.mapped(y, inner.value(centre), inner.value(scale), graph.exp)
            is_level = self.args[1:3] == (0, 1)
            at = {**known, x: Probability(point, *rest) if is_level else point}
            return Lowering(at, lowering.any_sign).value(switch.value)

        searches = [Search(partial(value, s), s.is_periodic) for s in own if zeros[s] is None]
        if len(explicit) < 2 and not searches:
            return self._piece(inner, given, -graph.INFINITY, graph.INFINITY)
        piece = partial(self._piece, inner, {x: x for x in given})
        return in_pieces("integral", piece, next_cut("integral", explicit, searches, given), given)

    # Symbols that the code of the integral reads, besides its own.
    _steering: frozenset[sp.Symbol] = frozenset()

    @property
    def _is_whole_line(self) -> bool:
        return self.args[1] is sp.S.NegativeInfinity

    def _piece(self, inner: Lowering, given: Mapping[Node, Node], start: Node, end: Node) -> Node:
        """The part between two values of y, with `inner` in the variables of `given`."""
        function, low, high = self.args[:3]
        if low.is_infinite or high.is_infinite:
            raise LimitError("cannot generate code for an integral over an infinite range")
        share = sp.Dummy("w", positive=True)
        integrand = (high - low) * function.expr.xreplace(
            {function.variables[0]: low + (high - low) * share}
        )
        span = graph.ZERO, graph.ONE, graph.ZERO
        if start.op != "constant":
            start, end = trusted(maximum(start, -700)), trusted(minimum(end, 700))
            width = -graph.expm1(start - end) / (1 + graph.exp(start)) / (1 + graph.exp(-end))
            span = 1 / (1 + graph.exp(-start)), width, 1 / (1 + graph.exp(end))
        # The middle of a range is often a whole number, at which no precision decides a floor.
        aside = 2.0**-70 if any(x.is_periodic for x in self.own_switches()) else 0
        extra = [x for x in span if x.op != "constant"]

        def part(sign: int) -> Node:
            """The quadrature takes what is negative for zero."""

            def both_halves(distance: Node, *variables: Node) -> Node:
                before, width, after = variables[len(given) :] or span
                level = Probability.of(graph.exp(-distance - aside) / 2)
                shares = (
                    Probability(before + width * p, after + width * q)
                    for p, q in (level, level.flipped)
                )
                sides = (Lowering({**inner.known, share: x}, inner.any_sign) for x in shares)
                return sign * width * level.p * graph.total(x.value(integrand) for x in sides)

            return program.integral("integrand", both_halves, *given.values(), *extra)

        return part(1) - part(-1) if inner.any_sign and not integrand.is_nonnegative else part(1)

    def enclosure(self, balls: Balls) -> Any:
        function, (low, high, *splits) = self.args[0], map(balls, self.args[1:])
        at = balls.binding(function, last=True)
        if not all(x.is_finite() for x in (low, high, *at(low).values.values())):
            return arb("nan")
        inside = [x.mid() for x in splits if low < x < high or high < x < low]
        for t, _ in self.cuts(balls, own) if (own := self.own_switches()) else ():
            with far_out(t):
                inside.append(
                    self.mapped(t.mid().sinh(), low.mid(), (high - low).mid(), arb.exp)[0].mid()
                )
        edges = [low, *sorted(inside, reverse=high < low), high]

        def value(x: Any, lost: int) -> Any:
            # An inner integral needs only the absolute accuracy that its weight in this one asks.
            inner = at(x)
            inner.goal, inner.nested = max(balls.goal + 4 - lost // 8 * 8, 8), True
            return inner(function.expr)

        return _tanh_sinh(value, edges, balls.goal, int(balls.nested), is_costly(function))


@lru_cache(maxsize=256)
def _own_switches(function: sp.Lambda, only_jumps: bool) -> list[Switch]:
    (variable,) = function.variables
    return [x for x in switches(function.expr, only_jumps) if variable in x.value.free_symbols]


def far_out(t: Any, more: int = 0) -> Any:
    """Far out, a probability differs from 1 only in that many more bits."""
    bits = flint.ctx.prec + more + 1.5 * abs(math.sinh(float(t)))
    return flint.ctx.workprec(64 * math.ceil(bits / 64))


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
