"""The points at which a claim is tried: of many sizes, and on both sides of each change of case."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise, product
from typing import Any, TypeAlias

import flint
import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.precision import exclusive

from .balls.cuts import Switch, cuts, explicit_zero, switches
from .balls.evaluation import Balls, as_float, distinct, is_costly

Point: TypeAlias = dict[sp.Symbol, sp.Expr]
# Successive points spread over these numbers of powers of ten, in rotation.
_SPREADS = (1, 2, 3, 6, 12, 30)
_MOST_ATTEMPTS, _MOST_BESIDE, _MOVES = 4000, 400, 32
# Switches are sought along lines through `_LINES` points, out to the range of doubles. A periodic
# function has too many switches for that, and gets the shorter grid.
_LINES, _GRIDS = 3, [[k / 4 for k in range(-last, last + 1)] for last in (29, 7)]


class Trials:
    """Seeded points in the ranges, with few digits so that a counterexample is easy to try."""

    def __init__(self, ranges: Mapping[sp.Symbol, sp.Interval], is_slow: bool) -> None:
        self._ranges, self._random = ranges, random.Random(0)
        self._spreads = _SPREADS[:3] if is_slow else _SPREADS
        self._attempts_left = _MOST_ATTEMPTS

    def seeded(self, is_enough: Callable[[], bool]) -> Iterator[Point]:
        while self._attempts_left > 0 and not is_enough():
            spread = self._spreads[(_MOST_ATTEMPTS - self._attempts_left) % len(self._spreads)]
            self._attempts_left -= 1
            yield {x: self._drawn(x, spread) for x in self._ranges}

    def give_up_soon(self) -> None:
        """Use up many attempts at once, since a point that cannot be evaluated is slow."""
        self._attempts_left -= 97

    def _drawn(self, x: sp.Symbol, spread: int) -> sp.Expr:
        low, high, draw = self._ranges[x].start, self._ranges[x].end, self._random
        if (high - low).is_finite and spread <= 3:
            value = low + (high - low) * sp.Rational(draw.randrange(1, 1000), 1000)
        elif (high - low).is_finite:
            near = (high - low) * sp.Rational(f"{10 ** draw.uniform(-spread, -1):.3g}")
            value = draw.choice([low + near, high - near])
        else:
            most = spread / 2 if spread <= 3 else spread
            size = sp.Rational(f"{10 ** draw.uniform(-spread, most):.3g}")
            sides = [low + size] if low.is_finite else [high - size] if high.is_finite else []
            value = sides[0] if sides else draw.choice([size, -size])
        return sp.ceiling(value) if x.is_integer else value

    def beside_switches(self, formulas: sp.Basic, bases: Sequence[Point]) -> Iterator[Point]:
        """Yield the `bases` with one symbol moved to each side of a switch, or onto an equality."""
        own = [x for x in switches(formulas) if not is_costly(x.value)]
        equal = [Switch(x.lhs - x.rhs) for x in distinct(formulas, sp.Eq | sp.Ne)]
        equal += (Switch(x.args[0]) for x in distinct(formulas, sp.sign))
        found, nearest = [], (self._towards(x, bases[0]) for x in own[:_LINES] if bases)
        for base, x in product([*bases[:_LINES], *nearest], self._ranges):
            ties = (explicit_zero(switch, x) for switch in equal)
            values = [z.xreplace(base) for z in ties if z is not None]
            for grid in _GRIDS:
                with suppress(LimitError):
                    values += self._along([s for s in own if s.value.has(x)], base, x, grid)
                    break
            values = [sp.ceiling(z) if x.is_integer else z for z in values if z.is_comparable]
            found += [base | {x: z} for z in values if z in self._ranges[x]]
        yield from found[:: 1 + len(found) // _MOST_BESIDE]

    def _towards(self, switch: Switch, point: Point) -> Point:
        """A point near the switch, through which a line is likely to cross it."""
        for x in sorted(switch.value.free_symbols, key=str):
            moved = (point | {x: self._drawn(x, 1)} for _ in range(_MOVES))
            point = min([point, *moved], key=partial(_distance, switch))
        return point

    @exclusive
    def _along(
        self, own: Sequence[Switch], base: Point, x: sp.Symbol, grid: Sequence[float]
    ) -> list[sp.Expr]:
        """Values of x between the cuts of some switches, and a little before and after each."""
        span = self._ranges[x]

        def position(size: Any, number: Callable[[sp.Expr], Any]) -> Any:
            """Map a size from 0 to infinity onto the symbol's range, in rising order."""
            low, high = (number(end) if end.is_finite else None for end in (span.start, span.end))
            if low is not None:
                return low + size if high is None else (low + high * size) / (1 + size)
            return size - 1 / size if high is None else high - 1 / size

        def at(value: sp.Expr, t: Any) -> Any:
            return Balls({**base, x: position(t.sinh().exp(), Balls({}, 0))}, 0, last=True)(value)

        with flint.ctx.workprec(1280):
            marks = [t.mid() for t, _ in cuts(own, at, grid, 100)]
            between = ((a + b) / 2 for a, b in pairwise(marks) if b - a > 1e-25)
            beside = (t + side * 0.003 for t in marks for side in (-1, 1))
            places = [(t, 4) for t in beside] + [(t, 30) for t in between]
            sizes = (str(as_float(t.sinh().exp(), digits)) for t, digits in places)
            return [position(sp.Rational(size), sp.S) for size in sizes]


@exclusive
def _distance(switch: Switch, point: Point) -> float:
    with flint.ctx.workprec(128):
        value = Balls(point, 0, last=True)(switch.value)
    return float(abs(value)) if value.is_finite() else math.inf
