"""The points at which a formula changes from one case to another, where integrals are cut.

Sampling an integrand can miss a narrow case, so the points come from its conditions.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import arb
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from markopula.codegen.errors import LimitError

from .evaluation import Cancelling, Enclosed
from .searching import Function, crossing, summit

_MOST_CUTS = 2000
_KINKS = sp.Min, sp.Max, sp.Abs


class Switch(NamedTuple):
    """A quantity at whose zeros a formula changes case, or at whole values if `is_periodic`."""

    value: sp.Expr
    is_periodic: bool = False


def with_cases(expression: sp.Expr) -> sp.Expr:
    """The expression with its kinks and steps as `Piecewise`, and its remainders by `floor`."""
    forms = dict.fromkeys((*_KINKS, sp.Heaviside, sp.sign), sp.Piecewise)
    forms |= dict.fromkeys((sp.frac, sp.Mod), sp.floor)
    return expression.replace(
        lambda x: type(x) in forms, lambda x: x.rewrite(forms[type(x)], deep=False)
    )


@lru_cache(maxsize=1 << 14)
def switches(value: sp.Basic, only_jumps: bool = False) -> tuple[Switch, ...]:
    """The switches of a formula, inner ones first. With `only_jumps`, kinks are left out."""
    if isinstance(value, Enclosed) and not isinstance(value, Cancelling):
        return tuple(dict.fromkeys(value.switches(only_jumps)))
    if isinstance(value, sp.Integral | sp.Limit):
        return ()
    found = [x for part in value.args for x in switches(part, only_jumps)]
    if isinstance(value, sp.floor | sp.ceiling):
        found.append(Switch(value.args[0], is_periodic=True))
    elif value.is_Relational or isinstance(value, sp.Heaviside | sp.sign):
        found += _at_zeros(value.lhs - value.rhs if value.is_Relational else value.args[0])
    elif isinstance(value, _KINKS) and not only_jumps:
        sides = (*value.args, 0) if isinstance(value, sp.Abs) else value.args
        found += (x for a, b in combinations(sides, 2) for x in _at_zeros(a - b))
    return tuple(dict.fromkeys(found))


def _at_zeros(gap: sp.Expr) -> list[Switch]:
    """The switches for the zeros of `gap`, with one at each quarter turn of a sine or the like.

    Such a function is monotone within a quarter turn, so a search there cannot skip its zeros.
    """
    waves = [] if gap.has(Enclosed) else sp.ordered(gap.atoms(TrigonometricFunction))
    quarters = (Switch(2 * wave.args[0] / sp.pi, is_periodic=True) for wave in waves)
    return [*quarters, Switch(-gap if gap.could_extract_minus_sign() else gap)]


def slope_between_cuts(value: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The derivative away from the cuts, where a step function has the slope 0."""
    steps = {x: sp.Dummy(real=True) for x in value.atoms(sp.floor, sp.ceiling) if x.has(symbol)}
    slope = value.xreplace(steps).diff(symbol).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return slope.xreplace({name: x for x, name in steps.items()})


def explicit_zero(switch: Switch, x: sp.Symbol) -> sp.Expr | None:
    """The x at which a switch is 0, if it is linear in x."""
    value = switch.value.doit(deep=False)
    if switch.is_periodic or value.has(Enclosed) or (slope := value.diff(x)).has(x) or slope == 0:
        return None
    return sp.expand_mul(-value.xreplace({x: sp.S.Zero}) / slope)


def cuts(
    own: Iterable[Switch], at: Callable[[sp.Expr, Any], Any], grid: Sequence[Any], bits: int
) -> list[tuple[Any, Switch]]:
    """Balls around the points at which the switches act, in rising order, within the grid's span.

    `at(value, t)` encloses a switch's value at a point. Each switch is looked at on the grid, and
    on both sides of the cuts of the earlier ones, between which it is smooth.
    """
    points, found = list(map(arb, grid)), list[tuple[Any, Switch]]()
    for switch in own:
        function = partial(at, switch.value)
        search = _whole_numbers if switch.is_periodic else _zeros
        fresh = [x for x in search(function, points, bits) if x.is_finite()]
        found += ((x, switch) for x in fresh)
        beside = ((x + side * (2 * x.rad() + 2.0**-48)).mid() for x in fresh for side in (-1, 1))
        points = sorted([*points, *beside])
    return sorted(found, key=lambda cut: cut[0].mid())


def _zeros(function: Function, points: Sequence[Any], bits: int) -> list[Any]:
    """Balls around a function's zeros. Each dip is searched, as it may hide two of them."""
    scanned = [(t, x) for t in points if 0 not in (x := function(t))]
    known = list(scanned)
    for (a, left), (m, x), (b, right) in zip(scanned, scanned[1:], scanned[2:], strict=False):
        if left / x > 1 and not right / x < 1 and (left / x).max(right / x) > 1.5:
            t = summit(_scaled(function, -x.sgn()), a, m, b, min(bits // 2, 48))
            known += [(t, value)] if (value := function(t)) / x < 0 else []
    known.sort(key=lambda point: point[0])
    return [
        crossing(_scaled(function, y.sgn()), a, b, bits, floor=1)
        for (a, x), (b, y) in pairwise(known)
        if x * y < 0
    ]


def _whole_numbers(function: Function, points: Sequence[Any], bits: int) -> list[Any]:
    found: list[Any] = []
    scanned = [
        (t, x) for t in points if (x := function(t)).is_finite() and not x.contains_integer()
    ]
    for (a, x), (b, y) in pairwise(scanned):
        low, high = sorted(int(end.mid().floor().unique_fmpz()) for end in (x, y))
        if len(found) + high - low > _MOST_CUTS:
            raise LimitError(f"an integrand changes its case more than {_MOST_CUTS} times")
        rising = (_scaled(function, (y - x).sgn(), k + 1) for k in range(low, high))
        found += (crossing(own, a, b, bits, floor=1) for own in rising)
    return found


def _scaled(function: Function, sign: Any, level: int = 0) -> Function:
    return lambda t: sign * (function(t) - level)
