"""Integrals over a line, a half-line or all levels, to relative accuracy however far out they lie.

The variable is a smooth function of `sinh(t)`, in which any tail of a law dies away fast.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import flint
import sympy as sp
from flint import arb

from markopula.codegen import graph, program
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability

from .binding import WANTED, Backed, switches
from .evaluation import Balls, Sealed, distinct
from .quadrature import Quadrature
from .searching import crossing, summit

# The points of t at which the integrand is first looked for.
_GRID = [k / 4 for k in range(-32, 33)]
_MOST_PANELS, _UNDERFLOW = 600, 1100
# For an integrand that cancels.
_MORE_BITS = (0, 64, 512, 4000)
# In code, beyond this value of sinh(t) a square of the variable would overflow.
_FARTHEST = 680


class Improper(Quadrature):
    """`Improper(f, a, b, bound, centre, scale)` is the integral of the `Lambda` f from a to b.

    The ends are 0 and 1, or b is infinite. `bound` is a cheap `Lambda` in the same variable, and no
    less than the size of f. The mass lies roughly within the scale of the centre, or of a finite a.
    """

    stays_code = True

    def __new__(
        cls, function: sp.Lambda, low: sp.Expr, high: sp.Expr, bound: sp.Lambda, *place: sp.Expr
    ) -> sp.Expr:
        if function.expr == 0:
            return sp.S.Zero
        return sp.Expr.__new__(cls, Sealed(*function.args), low, high, Sealed(*bound.args), *place)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Where an end moves, the integrand is 0. Only the derivative itself bounds its size."""
        function, low, high, _, *place = self.args
        slope = Sealed(function.variables, function.expr.diff(symbol))
        return Improper(slope, low, high, slope, *place)

    def mapped(self, y: Any, centre: Any, scale: Any, exp: Callable[[Any], Any]) -> tuple[Any, ...]:
        """The variable at y, its slope, and for a level its complement. It takes balls or nodes."""
        if self.args[2] is sp.S.One:
            p, q = 1 / (1 + exp(-y)), 1 / (1 + exp(y))
            return p, p * q, q
        up = exp(y / 2)
        down = 1 / up if self.args[1] is sp.S.NegativeInfinity else 0
        return centre + scale * (up - down), scale * (up + down) / 2

    def lowered(self, lowering: Lowering) -> Node:
        function, place = self.args[0], self.args[4:]
        if isinstance(function.expr, sp.Max) or any(
            x.is_patchy for x in distinct(function, Backed)
        ):
            raise LimitError(
                "this integral does not compile, since code could miss where a singular copula has "
                "its mass; float() evaluates it"
            )
        known, given = lowering.as_variables(self.free_symbols)
        centre, scale = map(Lowering(known, lowering.any_sign).value, place)
        wanted = trusted(lowering.value(WANTED)) > 0 if WANTED in lowering.known else graph.ONE

        def part(sign: int) -> Node:
            """The quadrature takes what is negative for zero."""

            def integrand(distance: Node, *_: Node) -> Node:
                y = distance - 1 / distance
                x, slope, *rest = map(trusted, self.mapped(y, centre, scale, graph.exp))
                own = {**known, function.variables[0]: Probability(x, *rest) if rest else x}
                weight = trusted(sign * slope * (1 + 1 / (distance * distance)))
                value = weight * Lowering(own, lowering.any_sign).value(function.expr)
                beyond = select(trusted(distance) > 0, math.nan, 0)
                return select(trusted(abs(y)) < _FARTHEST, value, beyond)

            return program.integral(
                "integrand", integrand, *given.values(), wanted=wanted, is_bell=True
            )

        return part(1) if function.expr.is_nonnegative else part(1) - part(-1)

    def enclosure(self, balls: Balls) -> Any:
        return _Integration(self, balls).result()


def over_levels(integrand: sp.Expr, u: sp.Dummy, bound: sp.Expr = sp.S.One) -> sp.Expr:
    zero, one = sp.S.Zero, sp.S.One
    return Improper(Sealed(u, integrand), zero, one, Sealed(u, bound), zero, one)


def over_line(
    integrand: sp.Expr, x: sp.Dummy, bound: sp.Expr, centre: sp.Expr, scale: sp.Expr
) -> sp.Expr:
    return Improper(Sealed(x, integrand), -sp.oo, sp.oo, Sealed(x, bound), centre, scale)


def from_end(
    integrand: sp.Expr, x: sp.Dummy, bound: sp.Expr, low: sp.Expr, scale: sp.Expr
) -> sp.Expr:
    return Improper(Sealed(x, integrand), low, sp.oo, Sealed(x, bound), low, scale)


class _Panel(NamedTuple):
    """`gap` is by how much the halves differ from the whole, beyond their rounding."""

    gap: Any
    edges: tuple[Any, Any, Any]
    halves: tuple[Any, Any]


class _Integration:
    """Lobatto's rule, on panels of t that are halved until the halves agree with the whole."""

    def __init__(self, integral: Improper, balls: Balls) -> None:
        function, _, _, bound, *place = integral.args
        self._integral, self._bits, self._precision = integral, balls.goal, flint.ctx.prec
        self._integrand, self._bound = function.expr, bound.expr
        self._switches = [x for x in switches(function.expr) if x.has(*function.variables)]
        self._at = balls.binding(_together(function, bound), last=True)
        self._place = [balls(x).mid() for x in place]
        # The size of the integral so far.
        self._size = arb(0)

    def _with_bits(self, t: Any, more: int = 0) -> Any:
        """Far out, a probability differs from 1 only in that many more bits."""
        bits = self._precision + more + 1.5 * abs(math.sinh(float(t)))
        return flint.ctx.workprec(64 * math.ceil(bits / 64))

    def _point(self, t: Any, goal: int) -> tuple[Balls, Any]:
        centre, scale = self._place
        x, slope, *_ = self._integral.mapped(arb(t).sinh(), centre, scale, arb.exp)
        inner = self._at(x)
        inner.goal = goal
        return inner, slope * arb(t).cosh()

    def _most(self, t: Any) -> Any:
        with self._with_bits(t):
            inner, slope = self._point(t, 8)
            return (inner(self._bound) * slope).abs_upper()

    def _value(self, t: Any, bits: int) -> Any:
        allowed, most, found = self._size * arb(2) ** -(bits + 2), self._most(t), arb("nan")
        if most <= allowed:
            return arb(0, most)
        # An inner integral needs only the bits that its weight in this one asks.
        needed = bits + 4
        if allowed > 0 and most / allowed < arb(2) ** bits:
            needed = int(float((most / allowed).log()) * 1.45)
        for more in _MORE_BITS:
            with self._with_bits(t, more):
                inner, slope = self._point(t, needed // 8 * 8 + 8 + min(more, 128))
                before, found = found, inner(self._integrand) * slope
            is_enough = found.rad() <= allowed.max(found.abs_lower() * arb(2) ** -(bits + 2))
            if found.is_finite() and (is_enough or 4 * found.rad() > before.rad()):
                break
        return found

    def _window(self) -> list[float]:
        """The points of the grid between which the integrand is not negligible."""
        sizes = {t: most for t in _GRID if (most := self._most(t)).is_finite()}
        if not sizes:
            raise LimitError("an integrand has no real value")
        order, kept = sorted(sizes, key=lambda t: sizes[t], reverse=True), list[float]()
        floor = sizes[order[0]] * arb(2) ** -_UNDERFLOW
        for t in order:
            if not sizes[t] > floor.max(self._size * arb(2) ** -(self._bits + 8)):
                break
            kept.append(t)
            rough = self._value(t, 12)
            self._size += rough.abs_lower() / 4 if rough.is_finite() else 0
        ends = (self._value(t, 12).abs_lower() for t in kept if abs(t) == _GRID[-1])
        if self._size > 0 and any(not x < self._size * arb(2) ** -self._bits for x in ends):
            raise LimitError("an integral is infinite, or its tail is too heavy to evaluate")
        self._size = self._size.max(floor).mid()
        return [t for t in _GRID if kept and min(kept) - 0.3 < t < max(kept) + 0.3]

    def _zeros(self, switch: sp.Expr, window: list[float]) -> list[Any]:
        """Two of them may lie between neighbouring points, so each dip is looked into."""

        def at(t: Any, side: int = 1) -> Any:
            with self._with_bits(t, flint.ctx.prec - self._precision):
                return side * self._point(t, self._bits)[0](switch)

        scanned = [(arb(t), x) for t in window if 0 not in (x := at(t))]
        points = list(scanned)
        for (a, left), (m, x), (b, right) in zip(scanned, scanned[1:], scanned[2:], strict=False):
            if (left / x).min(right / x) > 1 and (left / x).max(right / x) > 2:
                t = summit(partial(at, side=-1 if x > 0 else 1), a, m, b, self._bits // 2)
                points += [(t, value)] if (value := at(t)) / x < 0 else []
        points.sort(key=lambda point: point[0])
        return [
            crossing(partial(at, side=1 if y > 0 else -1), a, b, self._bits + 8, floor=1)
            for (a, x), (b, y) in pairwise(points)
            if x * y < 0
        ]

    def _pieces(self, window: list[float]) -> list[tuple[Any, Any]]:
        """A piece stops just short of a cut, where the integrand may jump."""
        cuts = [arb(t) for t in window if t % 1 == 0 or t in (window[0], window[-1])]
        found = (x for switch in self._switches for x in self._zeros(switch, window))
        cuts += [x if x.rad() < 2.0**-self._bits else x.mid() for x in found if x.is_finite()]
        pieces, ordered = [], sorted(cuts, key=arb.lower)
        start = ordered[0].upper()
        for cut in ordered[1:]:
            pieces += [(start, cut.lower())] * bool(start < cut.lower())
            start = max(start, cut.upper())
        return pieces

    def _rule(self, a: Any, b: Any) -> Any:
        nodes = _lobatto(max(self._bits // 8 * 2, 6), self._precision)
        values = (w * self._value((a + (b - a) * x).mid(), self._bits) for x, w in nodes)
        return (b - a) * sum(values, arb(0))

    def _panel(self, a: Any, b: Any, whole: Any) -> _Panel:
        middle = ((a + b) / 2).mid()
        left, right = self._rule(a, middle), self._rule(middle, b)
        self._size = max(self._size, (left + right).abs_lower())
        return _Panel((left + right - whole).abs_lower(), (a, middle, b), (left, right))

    def result(self) -> Any:
        if not all(x.is_finite() for x in (*self._place, *self._at(arb(0)).values.values())):
            return arb("nan")
        if not (window := self._window()):
            return arb(0)
        panels = [self._panel(a, b, self._rule(a, b)) for a, b in self._pieces(window)]
        while len(panels) < _MOST_PANELS:
            parts = [x for panel in panels for x in panel.halves]
            total, doubt = sum(parts, arb(0)), sum((panel.gap for panel in panels), arb(0))
            if not total.is_finite() or total.is_zero():
                return total
            size = sum((x.abs_lower() for x in parts), arb(0))
            if not doubt > size * arb(2) ** -self._bits:
                return total + arb(0, (doubt + size * arb(2) ** -(self._bits + 2)).upper())
            self._size = size.mid()
            panels.sort(key=lambda panel: panel.gap)
            _, (a, middle, b), (left, right) = panels.pop()
            panels += self._panel(a, middle, left), self._panel(middle, b, right)
        raise LimitError("an integral does not converge to this many digits; ask for fewer")


@lru_cache(maxsize=64)
def _together(function: sp.Lambda, bound: sp.Lambda) -> sp.Lambda:
    return Sealed(function.variables, sp.Tuple(function.expr, bound.expr))


@lru_cache(maxsize=16)
def _lobatto(degree: int, bits: int) -> list[tuple[Any, Any]]:
    """On (0, 1). The rule takes in the ends, so that no steep rise can hide beside one."""
    found = []
    with flint.ctx.workprec(bits + 4 * degree):
        for k in range(degree + 1):
            x = (arb(k) / degree).cos_pi().mid()
            for _ in range(bits.bit_length() + 2 if 0 < k < degree else 0):
                own, lower = x.legendre_p(degree), x.legendre_p(degree - 1)
                x = (x - (x * own - lower) / ((degree + 1) * own)).mid()
            weight = 1 / (degree * (degree + 1) * x.legendre_p(degree) ** 2)
            found.append((((1 - x) / 2).mid(), weight.mid()))
    return found
