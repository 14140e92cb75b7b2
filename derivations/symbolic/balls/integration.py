"""The two rules that evaluate a `Quadrature` in ball arithmetic.

The tanh-sinh rule serves a finite range. Lobatto's rule serves an improper integral, whose mass may
lie anywhere. Both take their cuts from the integral, in the variable t of `Quadrature.point`.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count, pairwise, product
from typing import Any, NamedTuple

import flint
from flint import arb

from markopula.codegen.errors import LimitError
from markopula.codegen.progress import track

from .evaluation import Balls, is_costly

# The values of t at which an integrand and its switches are first looked at.
GRID = [k / 4 for k in range(-32, 33)]
_MOST_HALVINGS, _MOST_PANELS, _UNDERFLOW = 10, 600, 1100
# Each rule tries these extra bits in turn on an integrand that cancels.
_TANH_SINH_BITS, _LOBATTO_BITS = (4000, 16_000, 64_000), (0, 64, 512, 4000)
_DIVERGES = "an integral does not converge to this many digits; ask for fewer"


def far_out(t: Any, more: int = 0) -> Any:
    """Raise the working precision enough to tell the probability at t from 1, and by `more`."""
    bits = flint.ctx.prec + more + 1.5 * abs(math.sinh(float(t)))
    return flint.ctx.workprec(64 * math.ceil(bits / 64))


def by_tanh_sinh(integral: Any, balls: Balls) -> Any:
    """Enclose an integral over a finite range, piece by piece between its cuts."""
    function, (low, high, *splits) = integral.args[0], map(balls, integral.args[1:])
    at = balls.binding(function, last=True, reuse=True)
    if not all(x.is_finite() for x in (low, high, *at(low).values.values())):
        return arb("nan")
    inside = [x.mid() for x in splits if low < x < high or high < x < low]
    for t, _ in integral.cuts(balls, own) if (own := integral.own_switches()) else ():
        with far_out(t):
            x, *_ = integral.mapped(t.mid().sinh(), low.mid(), (high - low).mid(), arb.exp)
            inside.append(x.mid())
    edges = [low, *sorted(inside, reverse=high < low), high]

    def value(x: Any, lost: int) -> Any:
        # An inner integral needs only the absolute accuracy that its weight in this one asks.
        inner = at(x)
        inner.goal, inner.nested = max(balls.goal + 12 - lost // 8 * 8, 8), True
        return inner(function.expr)

    return _tanh_sinh(value, edges, balls.goal, int(balls.nested), is_costly(function))


@lru_cache(maxsize=64)
def _nodes(halvings: int, bits: int) -> list[tuple[Any, Any, int]]:
    """The nodes that a halving adds, each as its distance from an end, weight and lost bits."""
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
    """Apply Takahasi and Mori's rule, to `bits` of the integral or of `floor` if that is larger."""
    precision = flint.ctx.prec

    def term(end: Any, width: Any, near: Any, lost: int) -> Any:
        typical = (abs(estimate.mid()) / abs(width)).max(1 if costly else floor)
        for extra in (lost, 4 * lost + 200, *_TANH_SINH_BITS):
            with flint.ctx.workprec((precision + extra + 31) // 32 * 32):
                value = function((end.mid() + width * near).mid(), lost)
            allowed = value.abs_lower().max(typical) * arb(2) ** (lost - bits)
            if value.rad() <= allowed if value.is_finite() else extra >= _TANH_SINH_BITS[0]:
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
    raise LimitError(_DIVERGES)


class _Panel(NamedTuple):
    """A panel and its halves. `gap` is how far they differ from the whole, beyond rounding."""

    gap: Any
    edges: tuple[Any, Any, Any]
    halves: tuple[Any, Any]


class Lobatto:
    """Encloses an improper integral, on panels of t that are halved until the halves agree."""

    def __init__(self, integral: Any, balls: Balls) -> None:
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
        for more in _LOBATTO_BITS:
            with far_out(t, more):
                inner, slope = self._point(t, needed // 8 * 8 + 8 + min(more, 128))
                before, found = found, inner(self._integrand) * slope
            is_enough = found.rad() <= allowed.max(found.abs_lower() * arb(2) ** -(bits + 2))
            if found.is_finite() and (is_enough or 4 * found.rad() > before.rad()):
                break
        return found

    def _window(self) -> list[float]:
        """Find the points of the grid between which the integrand is not negligible."""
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
        """The intervals of t to integrate. Each stops just short of a cut, which may be a jump."""
        cuts = [arb(t) for t in window if t % 1 == 0 or t in (window[0], window[-1])]
        found = self._integral.cuts(self._balls, self._integral.own_switches(), window)
        cuts += [x if x.rad() < 2.0**-self._bits else x.mid() for x, _ in found]
        pieces, ordered = [], sorted(cuts, key=arb.lower)
        start = ordered[0].upper()
        for cut in ordered[1:]:
            pieces += [(start, cut.lower())] if start < cut.lower() else []
            start = max(start, cut.upper())
        return pieces

    def _rule(self, a: Any, b: Any) -> Any:
        nodes = _lobatto_nodes(max(self._bits // 8 * 2, 6), self._precision)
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
        raise LimitError(_DIVERGES)


@lru_cache(maxsize=16)
def _lobatto_nodes(degree: int, bits: int) -> list[tuple[Any, Any]]:
    """List the nodes and weights on [0, 1]. With the ends among them, no steep rise can hide."""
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
