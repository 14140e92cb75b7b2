"""The exact definite integral, which prints, differentiates, evaluates and compiles.

SymPy's `integrate` is never called, since its work has no bound. Closed forms come from
`closed_integrals.py`, and the rules that evaluate an integral are in `balls/integration.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen import graph, program
from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, maximum, minimum, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.pieces import FARTHEST, Search, in_pieces, next_cut
from markopula.codegen.numerics.special import Probability

from ..algebra.cases import NoResultError, Region
from ..algebra.length import length
from ..asymptotics import Expandable
from ..balls.cuts import Switch, cuts, explicit_zero, slope_between_cuts, switches
from ..balls.differences import Slope
from ..balls.evaluation import Balls, Enclosed, Sealed, distinct
from ..balls.integration import GRID, Lobatto, by_tanh_sinh, far_out
from ..expansion import Expander, Expansion
from ..let import Substitution
from ..ranges import assumed_range
from .binding import WANTED, Backed
from .closed_forms import finished
from .closed_integrals import closed_integral
from .integral_expansion import by_terms

# The longest integral that is tried for a closed form, and where that saves a quadrature.
_LONGEST, _LONGEST_FOR_A_VALUE = 1500, 30_000
_HIGHEST_ROOT = 12
# A variable that falls to 0 is below this.
_SMALL = sp.Rational(1, 10**9)
# A one-sided value is taken ever nearer to its cut, up to this many bits.
_MOST_BITS_AT_A_CUT = 4000


@lru_cache(maxsize=256)
def closed(integral: sp.Expr, region: Region | None, longest: int = _LONGEST) -> sp.Expr:
    """The closed form of a `Quadrature` for parameters in the region, or else the integral."""
    if isinstance(integral, OverFactor):
        return integral
    if not isinstance(integral, Quadrature) or length(integral) > longest:
        return integral
    x, value, low, high = integral.parts
    if (low, high) == (0, 1) and x.is_positive and value.has(Quadrature):
        # The inner integral is found in a variable that clears the roots of the outer one.
        powers = (own.exp for own in distinct(value, sp.Pow) if own.base == x)
        degree = math.lcm(*(k.q for k in powers if k.is_Rational))
        if degree > _HIGHEST_ROOT:
            return integral
        value = value.xreplace({x: x**degree}) * degree * x ** (degree - 1)
    value = _closed_inside(value, (known := region or Region()).between(x, low, high))
    if low.is_infinite:
        value, low = value + value.xreplace({x: -x}), sp.S.Zero
    if high is not sp.oo and -1 in known.signs(high - low):
        return integral
    if length(value) > 2 * longest:
        return integral
    found = closed_integral(value, x, (low, high), region, lambda _: integral)
    return integral if found is None else found


def _closed_inside(integrand: sp.Expr, region: Region, longest: int = _LONGEST) -> sp.Expr:
    """The integrand with the integrals in it closed where they can be."""
    return integrand.xreplace(
        {x: closed(x, region, longest) for x in distinct(integrand, Quadrature)}
    )


@lru_cache(maxsize=256)
def _quickest(integral: Quadrature) -> sp.Expr:
    """An integral of numbers with its inner integrals closed where they can be, for evaluation."""
    x, value, low, high = integral.parts
    inner = _closed_inside(value, Region().between(x, low, high), _LONGEST_FOR_A_VALUE)
    return integral.func(Sealed(x, inner), *integral.args[1:])


class Quadrature(Expandable):
    """The integral of the `Lambda` f from a to b, to any precision. It takes two forms.

    `Quadrature(f, a, b, *splits)` has a finite range, which is also cut at the splits.

    `Quadrature(f, a, b, bound, centre, scale)` is improper, and keeps its relative accuracy however
    far out its mass lies. Its ends are 0 and 1, or b is infinite. `bound` is a cheap `Lambda` in
    the same variable that is no less than the size of f. The mass lies roughly within the scale of
    the centre, which is a if that is finite.

    Both are cut wherever one case of f gives way to another.
    """

    costly = True

    def __new__(cls, function: sp.Lambda, *rest: sp.Expr) -> sp.Expr:
        parts = (Sealed(*x.args) if isinstance(x, sp.Lambda) else x for x in (function, *rest))
        self = sp.Expr.__new__(cls, *map(sp.sympify, parts))
        if self.args[1] == self.args[2] or (self.is_improper and function.expr == 0):
            return sp.S.Zero
        return sp.nan if function.expr is sp.nan else self

    @property
    def is_improper(self) -> bool:
        return len(self.args) > 3 and isinstance(self.args[3], sp.Lambda)

    stays_code = is_improper

    def doit(self, **hints: Any) -> sp.Expr:
        """The integral in closed form, if one is found."""
        region = Region.of({x: assumed_range(x) for x in self.free_symbols})
        return finished(closed(self, region)) if hints.get("deep", True) else self

    def expanded(self, expander: Expander) -> Expansion:
        """The expansion of the closed form, or else the integrals of the integrand's terms."""
        near = expander.region.between(expander.x, sp.S.Zero, _SMALL)
        if not (found := closed(self, near)).has(Quadrature):
            return expander.of(found)
        if self.is_improper:
            raise NoResultError
        x, value, low, high = self.parts
        if sp.Tuple(low, high).has(expander.x):
            value = (high - low) * value.xreplace({x: low + (high - low) * x})
            low, high, rest = sp.S.Zero, sp.S.One, []
        elif high is sp.oo:
            rest = [sp.S.One if self.args[3].has(expander.x) else self.args[3]]
        else:
            rest = [split for split in self.args[3:] if not split.has(expander.x)]

        def integral(term: sp.Expr) -> sp.Expr:
            return closed(self.func(Sealed(x, term), low, high, *rest), expander.region)

        return by_terms(expander, self, sp.Lambda(x, value), (low, high), integral)

    @property
    def parts(self) -> tuple[sp.Symbol, sp.Expr, sp.Expr, sp.Expr]:
        """The variable, the integrand and the two ends."""
        function, low, high = self.args[:3]
        return function.variables[0], function.expr, low, high

    def as_integral(self) -> sp.Integral:
        x, value, low, high = self.parts
        # SymPy's constructor would lift the cases out of inner integrals, and never finish.
        integral = sp.Expr.__new__(sp.Integral, value, sp.Tuple(x, low, high))
        integral.is_commutative = True
        return integral

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.as_integral()))

    _latex = _sympystr

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Apply Leibniz's rule, with a term for each end and each jump that moves."""
        function, low, high, *rest = self.args
        if function.has(Jumps):
            # Those terms may be unbounded where a pair of cuts appears, so the rule does not apply.
            return Slope.of(self, symbol)
        slope = Sealed(function.variables, slope_between_cuts(function.expr, symbol))
        # The derivative of the integrand serves as its own bound, since no other is known.
        rest = [slope, *self.place] if self.is_improper else rest
        inside = self.func(slope, low, high, *rest) if slope.expr != 0 else 0
        inside += Jumps.of(self, symbol)
        if self.is_improper:
            # Its integrand is 0 at an end that moves. Where a probability stays at 0 or 1, the
            # slope may be 0 times infinity, and differences then give the value.
            return Slope.of(self, symbol, inside)
        ends = ((end.diff(symbol) * sign, end) for end, sign in ((low, -1), (high, 1)))
        return inside + sp.Add(*(speed * function(end) for speed, end in ends if speed != 0))

    def own_switches(self, only_jumps: bool = False) -> list[Switch]:
        """List the switches of the integrand that depend on the variable of integration."""
        return _own_switches(self.args[0], only_jumps)

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        """Yield the switches free of the variable, and those where an end passes a cut."""
        function, own = self.args[0], self.own_switches()
        yield from (x for x in switches(function.expr, only_jumps) if x not in own)
        for end in () if only_jumps else self.args[1:3]:
            yield from self.at_end(end) if end.free_symbols else ()

    def at_end(self, end: sp.Expr) -> Iterable[Switch]:
        """Yield the integral's own switches, with an end of the range in place of the variable."""
        for switch in self.own_switches():
            value = switch.value.xreplace({self.args[0].variables[0]: end})
            yield from () if value.has(sp.nan, sp.zoo, sp.oo) else [switch._replace(value=value)]

    @property
    def place(self) -> tuple[sp.Expr, ...]:
        """The centre and the scale that `mapped` takes."""
        _, low, high, *rest = self.args
        return tuple(rest[1:]) if self.is_improper else (low, high - low)

    @property
    def _is_whole_line(self) -> bool:
        return self.args[1] is sp.S.NegativeInfinity

    def mapped(self, y: Any, centre: Any, scale: Any, exp: Callable[[Any], Any]) -> tuple[Any, ...]:
        """Give the variable and its slope as y runs over the line, in balls or in nodes.

        On a finite range, the variable's distance from the upper end is a third result.
        """
        if self.args[2] is sp.oo:
            up = exp(y / 2)
            down = 1 / up if self._is_whole_line else 0
            return centre + scale * (up - down), scale * (up + down) / 2
        p, q = 1 / (1 + exp(-y)), 1 / (1 + exp(y))
        return centre + scale * p, scale * p * q, scale * q

    def _unmapped(self, offset: Node) -> Node:
        """Give the y at which the variable lies `offset` scales from the centre."""
        if self.args[2] is not sp.oo:
            return graph.log(offset) - graph.log1p(-offset)
        if not self._is_whole_line:
            return 2 * graph.log(offset)
        size = 2 * graph.log(abs(offset) / 2 + graph.sqrt(1 + offset * offset / 4))
        return select(offset < 0, -size, size)

    def point(self, balls: Balls) -> Callable[[Any], tuple[Balls, Any]]:
        """Make a function of t that gives balls with the variable at `y = sinh(t)`, and its slope.

        In t, any tail of a law dies away fast.
        """
        function = _together(self.args[0], self.args[3]) if self.is_improper else self.args[0]
        at = balls.binding(function, last=True)
        centre, scale = (balls(x).mid() for x in self.place)

        def point(t: Any) -> tuple[Balls, Any]:
            x, slope, *_ = self.mapped(arb(t).sinh(), centre, scale, arb.exp)
            return at(x), slope * arb(t).cosh()

        return point

    def cuts(
        self, balls: Balls, own: list[Switch], grid: Sequence[float] = ()
    ) -> list[tuple[Any, Switch]]:
        """Find each t of `point` where a switch acts. An inner integral skips the far ends."""
        point = self.point(balls)

        def at(value: sp.Expr, t: Any) -> Any:
            with far_out(t):
                return point(t)[0](value)

        grid = grid or [t for t in GRID if abs(t) <= (4.25 if balls.nested else 7.25)]
        return cuts(own, at, grid, balls.goal + 8)

    def enclosure(self, balls: Balls) -> Any:
        if not self.is_improper and distinct(self.args[0], Quadrature):
            numbers = {x: balls.values[x] for x in self.free_symbols}
            if all(isinstance(x, sp.Rational) for x in numbers.values()):
                quick = _quickest(Substitution(numbers)(self))
                if (found := quick.by_rule(balls)).is_finite() or distinct(
                    quick.args[0], Quadrature
                ):
                    return found
        return self.by_rule(balls)

    def by_rule(self, balls: Balls) -> Any:
        return Lobatto(self, balls).result() if self.is_improper else by_tanh_sinh(self, balls)

    def lowered(self, lowering: Lowering) -> Node:
        piece = self._improper_piece if self.is_improper else self._finite_piece
        steering = {WANTED} if self.is_improper else set()
        known, given = lowering.as_variables(self.free_symbols | steering)
        inner = Lowering(known, lowering.any_sign)
        own, (x,), (centre, scale) = self.own_switches(), self.args[0].variables, self.place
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
            return piece(inner, given, -graph.INFINITY, graph.INFINITY)
        each = partial(piece, inner, {x: x for x in given})
        return in_pieces("integral", each, next_cut("integral", explicit, searches, given), given)

    def _finite_piece(
        self, inner: Lowering, given: Mapping[Node, Node], start: Node, end: Node
    ) -> Node:
        """The graph of the integral between two values of y, for a finite range.

        `given` maps the variables that `inner` knows to their values.
        """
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
            """Integrate the part of one sign, since the generated rule takes negatives for 0."""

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

    def _improper_piece(
        self, inner: Lowering, given: Mapping[Node, Node], start: Node, end: Node
    ) -> Node:
        """The graph of the integral between two values of y, for an improper integral."""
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
            """Integrate the part of one sign, since the generated rule takes negatives for 0."""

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


class OverTime(Quadrature):
    """`OverTime(f, 0, oo, scale)` is an integral over time, which is evaluated over (0, 1)."""

    @property
    def over_unit(self) -> sp.Expr:
        return _over_unit(self)

    def _from_unit(self, w: sp.Dummy) -> tuple[sp.Expr, ...]:
        """The variable and its slope as w runs over (0, 1), and any points at which to cut that."""
        return self.args[3] * w / (1 - w), self.args[3] / (1 - w) ** 2

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        if self.own_switches(only_jumps=True) or self.args[0].has(Jumps):
            return self.over_unit.diff(symbol)
        (t,), value = self.args[0].args
        slope = slope_between_cuts(value, symbol)
        return self.func(Sealed(t, slope), *self.args[1:]) if slope != 0 else slope

    def lowered(self, lowering: Lowering) -> Node:
        return lowering.value(self.over_unit)

    def by_rule(self, balls: Balls) -> Any:
        return self.over_unit.by_rule(balls)


class OverFactor(OverTime):
    """`OverFactor(f, -oo, oo, k)` is an integral over the line, which is evaluated over (0, 1).

    Its variable is k times the sinh of a k-th of the log odds.
    """

    def _from_unit(self, w: sp.Dummy) -> tuple[sp.Expr, ...]:
        up = (w / (1 - w)) ** (1 / self.args[3])
        return self.args[3] * (up - 1 / up) / 2, (up + 1 / up) / (2 * w * (1 - w)), sp.S.Half


@lru_cache(maxsize=256)
def _over_unit(integral: OverTime) -> sp.Expr:
    ((t,), value), w = integral.args[0].args, sp.Dummy("w", positive=True)
    place, slope, *splits = integral._from_unit(w)
    return Quadrature(Sealed(w, _put(value, t, place) * slope), 0, 1, *splits)


def _put(value: sp.Expr, x: sp.Symbol, new: sp.Expr) -> sp.Expr:
    """The value at `x = new`, where a copy of the integral itself may lie inside and bind x."""
    return value.xreplace({x: new} | {f: f for f in distinct(value, sp.Lambda) if x in f.variables})


def _between(z: Node, start: Node, end: Node) -> tuple[Node, Node]:
    """Map z from the line to between two ends that may be infinite, and give the slope too.

    Well inside the ends, the point is z itself.
    """
    before, after = graph.exp(-abs(z - start)), graph.exp(-abs(z - end))
    y = minimum(maximum(z, start), end) + graph.log1p(before) - graph.log1p(after)
    rises = select(z > start, 1, before) / (1 + before) * select(z < end, 1, after) / (1 + after)
    return y, -graph.expm1(start - end) * rises


@lru_cache(maxsize=64)
def _together(function: sp.Lambda, bound: sp.Lambda) -> sp.Lambda:
    return Sealed(function.variables, sp.Tuple(function.expr, bound.expr))


@lru_cache(maxsize=256)
def _own_switches(function: sp.Lambda, only_jumps: bool) -> list[Switch]:
    (variable,) = function.variables
    return [x for x in switches(function.expr, only_jumps) if variable in x.value.free_symbols]


class Jumps(Enclosed):
    """`Jumps(integral, terms)` is the sum of the drops of some functions at the integral's cuts.

    It is the part of an integral's derivative that comes from moving jumps of the integrand.
    `terms` is a `Lambda` of the integral's variable. Each term is a switch, whether that is
    periodic, and the function whose drop counts wherever that switch acts.
    """

    costly = stays_code = True

    def __new__(cls, integral: sp.Expr, terms: sp.Lambda) -> sp.Expr:
        if integral == 0 or all(term[2] == 0 for term in terms.expr):
            return sp.S.Zero
        return sp.Expr.__new__(cls, integral, Sealed(*terms.args))

    @classmethod
    def of(cls, integral: Quadrature, symbol: sp.Symbol) -> sp.Expr:
        """Sum each jump of the integrand, times the speed at which the symbol moves it."""
        function = integral.args[0]
        (x,) = function.variables
        terms = (
            (value, int(is_periodic), function.expr * _speed(value, x, symbol))
            for value, is_periodic in integral.own_switches(only_jumps=True)
        )
        return cls(integral, Sealed(x, sp.Tuple(*terms)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        integral, terms = self.args
        (x,) = terms.variables
        slopes = (
            (
                value,
                kind,
                slope_between_cuts(term, symbol)
                + slope_between_cuts(term, x) * _speed(value, x, symbol),
            )
            for value, kind, term in terms.expr
        )
        return self.func(integral, Sealed(x, sp.Tuple(*slopes)))

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        """Yield the integral's switches, and those where a cut passes an end of the range."""
        integral = self.args[0]
        yield from integral.switches(only_jumps)
        yield from (x for end in integral.args[1:3] for x in integral.at_end(end))

    def lowered(self, lowering: Lowering) -> Node:
        raise LimitError(
            "this derivative does not compile, since a case of its integrand moves; "
            "float() evaluates it"
        )

    def enclosure(self, balls: Balls) -> Any:
        bits, before = balls.goal + 16, arb("nan")
        while bits <= _MOST_BITS_AT_A_CUT:
            with flint.ctx.workprec(max(flint.ctx.prec, 2 * bits + 64)):
                found = self._beside_cuts(balls, bits)
            if abs(found - before) < abs(found).max(1) * arb(2) ** -balls.goal:
                return found + arb(0, (found - before).abs_upper())
            bits, before = 2 * bits, found
        return arb("nan")

    def _beside_cuts(self, outer: Balls, bits: int) -> Any:
        """Sum the drops, from values `2**-bits` to either side of each cut.

        Cuts that coincide count once, and any difference between their drops widens the ball.
        """
        integral, terms = self.args
        own = {Switch(value, bool(kind)): term for value, kind, term in terms.expr}
        finer = Balls(outer.values, bits, outer.last)
        finer.nested = outer.nested
        at, place = finer.binding(terms, last=True), list(map(finer, integral.place))
        total, last, gap = arb(0), (arb("nan"), arb(0)), arb(2) ** -bits

        def beside(term: sp.Expr, t: Any) -> Any:
            inner = at(integral.mapped(t.mid().sinh(), *place, arb.exp)[0])
            inner.goal, inner.nested = outer.goal + 8, True
            return inner(term)

        for t, switch in integral.cuts(finer, list(own)):
            reach = gap + 2 * t.rad()
            fall = beside(own[switch], t - reach) - beside(own[switch], t + reach)
            is_same = abs(t - last[0]) < 4 * reach
            total += arb(0, (fall - last[1]).abs_upper()) if is_same else fall
            last = t, fall
        return total

    def _parts(self, printer: Any, whole: str) -> Iterable[list[str]]:
        integral, terms = self.args
        for value, is_periodic, term in (x for x in terms.expr if x[2] != 0):
            parts = integral.args[1], *terms.variables, integral.args[2], value, term
            yield [*map(printer._print, parts), whole if is_periodic else "= 0"]

    def _sympystr(self, printer: Any) -> str:
        form = "(the fall of {4} at each {0} < {1} < {2} with {3} {5})"
        terms = [form.format(*parts) for parts in self._parts(printer, "whole")]
        return f"({' + '.join(terms)})" if terms[1:] else terms[0]

    def _latex(self, printer: Any) -> str:
        form = r"\sum_{{{0} < {1} < {2},\; {3} {5}}} \left[{4}\right]_{{{1}+}}^{{{1}-}}"
        terms = (form.format(*parts) for parts in self._parts(printer, r"\in \mathbb{Z}"))
        return rf"\left({' + '.join(terms)}\right)"


def _speed(switch: sp.Expr, x: sp.Symbol, symbol: sp.Symbol) -> sp.Expr:
    """Give the speed at which the symbol moves a point where the switch keeps its value."""
    return (
        -shift / slope_between_cuts(switch, x)
        if (shift := slope_between_cuts(switch, symbol)) != 0
        else shift
    )
