"""Integrals over a line, a half-line or all levels, to relative accuracy however far out they lie.

The variable is a smooth function of `sinh(t)`, in which any tail of a law dies away fast.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import flint
import sympy as sp
from flint import arb

from markopula.codegen import graph, program
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, maximum, minimum, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.pieces import FARTHEST
from markopula.codegen.numerics.special import Probability

from .binding import WANTED, Backed
from .differences import Slope
from .evaluation import Balls, Sealed, distinct
from .quadrature import GRID, Quadrature, far_out

_MOST_PANELS, _UNDERFLOW = 600, 1100
# For an integrand that cancels.
_MORE_BITS = (0, 64, 512, 4000)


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

    _steering = frozenset({WANTED})

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Where a probability stays at 0 or 1, the slope inside may be 0 times infinity."""
        return Slope.of(self, symbol, super()._eval_derivative(symbol))

    def _moving(self, ends: Iterable[tuple[sp.Expr, sp.Expr]]) -> list[tuple[sp.Expr, sp.Expr]]:
        """Where an end moves, the integrand is 0."""
        return []

    def _of(self, function: sp.Lambda) -> sp.Expr:
        """Only the function itself bounds its size."""
        return Improper(function, *self.args[1:3], function, *self.place)

    @property
    def place(self) -> tuple[sp.Expr, sp.Expr]:
        return self.args[4], self.args[5]

    @property
    def _bound(self) -> sp.Lambda:
        return _together(self.args[0], self.args[3])

    def mapped(self, y: Any, centre: Any, scale: Any, exp: Callable[[Any], Any]) -> tuple[Any, ...]:
        if self.args[2] is sp.S.One:
            return super().mapped(y, centre, scale, exp)
        up = exp(y / 2)
        down = 1 / up if self._is_whole_line else 0
        return centre + scale * (up - down), scale * (up + down) / 2

    def _unmapped(self, offset: Node) -> Node:
        if self.args[2] is sp.S.One:
            return super()._unmapped(offset)
        if not self._is_whole_line:
            return 2 * graph.log(offset)
        size = 2 * graph.log(abs(offset) / 2 + graph.sqrt(1 + offset * offset / 4))
        return select(offset < 0, -size, size)

    def _piece(self, inner: Lowering, given: Mapping[Node, Node], start: Node, end: Node) -> Node:
        function = self.args[0]
        if isinstance(function.expr, sp.Max) or any(
            x.is_patchy for x in distinct(function, Backed)
        ):
            raise LimitError(
                "this integral does not compile, since code could miss where a singular copula has "
                "its mass; float() evaluates it"
            )
        centre, scale = map(inner.value, self.place)
        wanted = trusted(given[inner.value(WANTED)]) > 0 if WANTED in inner.known else graph.ONE
        known = {symbol: x for symbol, x in inner.known.items() if symbol is not WANTED}
        extra = [x for x in (start, end) if x.op != "constant"]

        def part(sign: int) -> Node:
            """The quadrature takes what is negative for zero."""

            def integrand(distance: Node, *variables: Node) -> Node:
                z = distance - 1 / distance
                y, stretch = _between(z, *variables[len(given) :]) if extra else (z, graph.ONE)
                x, slope, *rest = map(trusted, self.mapped(y, centre, scale, graph.exp))
                own = {**known, function.variables[0]: Probability(x, *rest) if rest else x}
                weight = trusted(sign * slope * stretch * (1 + 1 / (distance * distance)))
                value = weight * Lowering(own, inner.any_sign).value(function.expr)
                beyond = select(trusted(distance) > 0, math.nan, 0)
                return select(trusted(abs(z)) < FARTHEST, value, beyond)

            return program.integral(
                "integrand", integrand, *given.values(), *extra, wanted=wanted, is_bell=True
            )

        return part(1) if function.expr.is_nonnegative else part(1) - part(-1)

    def enclosure(self, balls: Balls) -> Any:
        return _Integration(self, balls).result()


def _between(z: Node, start: Node, end: Node) -> tuple[Node, Node]:
    """A point between two ends that may be infinite, as z runs over the line, and its slope.

    Well inside the ends it is z itself.
    """
    before, after = graph.exp(-abs(z - start)), graph.exp(-abs(z - end))
    y = minimum(maximum(z, start), end) + graph.log1p(before) - graph.log1p(after)
    rises = select(z > start, 1, before) / (1 + before) * select(z < end, 1, after) / (1 + after)
    return y, -graph.expm1(start - end) * rises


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
        self._integral, self._balls = integral, balls
        self._bits, self._precision = balls.goal, flint.ctx.prec
        self._integrand, self._bound = integral.args[0].expr, integral.args[3].expr
        self._at = integral.point(balls)
        # The size of the integral so far.
        self._size = arb(0)

    def _point(self, t: Any, goal: int) -> tuple[Balls, Any]:
        inner, slope = self._at(t)
        inner.goal = goal
        return inner, slope

    def _most(self, t: Any) -> Any:
        with far_out(t):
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
            with far_out(t, more):
                inner, slope = self._point(t, needed // 8 * 8 + 8 + min(more, 128))
                before, found = found, inner(self._integrand) * slope
            is_enough = found.rad() <= allowed.max(found.abs_lower() * arb(2) ** -(bits + 2))
            if found.is_finite() and (is_enough or 4 * found.rad() > before.rad()):
                break
        return found

    def _window(self) -> list[float]:
        """The points of the grid between which the integrand is not negligible."""
        sizes = {t: most for t in GRID if (most := self._most(t)).is_finite()}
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
        ends = (self._value(t, 12).abs_lower() for t in kept if abs(t) == GRID[-1])
        if self._size > 0 and any(not x < self._size * arb(2) ** -self._bits for x in ends):
            raise LimitError("an integral is infinite, or its tail is too heavy to evaluate")
        self._size = self._size.max(floor).mid()
        return [t for t in GRID if kept and min(kept) - 0.3 < t < max(kept) + 0.3]

    def _pieces(self, window: list[float]) -> list[tuple[Any, Any]]:
        """A piece stops just short of a cut, where the integrand may jump."""
        cuts = [arb(t) for t in window if t % 1 == 0 or t in (window[0], window[-1])]
        found = self._integral.cuts(self._balls, self._integral.own_switches(), window)
        cuts += [x if x.rad() < 2.0**-self._bits else x.mid() for x, _ in found]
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
        if not all(x.is_finite() for x in self._at(0)[0].values.values()):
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
