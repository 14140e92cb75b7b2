"""The ranges of parameters."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.storing import stored

from .parsing import shown

ANY, UNIT = sp.Interval(-sp.oo, sp.oo), sp.Interval(0, 1)
POSITIVE, NOT_NEGATIVE = sp.Interval.open(0, sp.oo), sp.Interval(0, sp.oo)
# Added to a quantity that may be zero, where only positive ones can be checked.
_SLACK = sp.Rational(1, 10**300)


def brackets(interval: sp.Interval) -> str:
    return "[("[bool(interval.left_open)] + "])"[bool(interval.right_open)]


def interval_text(interval: sp.Interval) -> str:
    ends = (str(end).replace("oo", "inf") for end in (interval.start, interval.end))
    return ", ".join(ends).join(brackets(interval))


def assumed_range(symbol: sp.Symbol) -> sp.Interval:
    if symbol.is_nonpositive:
        return sp.Interval(-sp.oo, 0, right_open=bool(symbol.is_negative))
    return POSITIVE if symbol.is_positive else NOT_NEGATIVE if symbol.is_nonnegative else ANY


def closed_ends(ranges: Mapping[sp.Symbol, sp.Interval]) -> list[tuple[sp.Symbol, sp.Expr]]:
    return [(x, end) for x, own in ranges.items() for end in own.boundary if end in own]


@stored
class Ranges:
    """The ranges of symbols, and further conditions, that keep quantities in their intervals."""

    def __init__(
        self, required: Mapping[str, tuple[sp.Expr, sp.Interval]], hold_at_zero: bool = False
    ) -> None:
        """If the formulas `hold_at_zero`, a positive symbol may be 0 where all its uses allow."""
        self.free: dict[sp.Symbol, sp.Interval] = {}
        self.conditions: dict[str, sp.Expr] = {}
        for name, (value, interval) in required.items():
            if value.is_number and not _lies_in(value, interval):
                raise ModelError(
                    f"{name} must lie in {interval_text(interval)}, not {shown(value)}"
                )
            for symbol in value.free_symbols:
                is_closed = hold_at_zero and _allows_zero(symbol, required.values())
                self.free.setdefault(symbol, NOT_NEGATIVE if is_closed else assumed_range(symbol))
            if value.is_Symbol:
                self.free[value] = _common(self.free[value], interval)
            elif not value.is_number:
                sides = (
                    (value - interval.start, interval.left_open),
                    (interval.end - value, interval.right_open),
                )
                for (gap, is_open), side in zip(sides, ("lower", "upper"), strict=True):
                    if not gap.has(sp.oo) and not (
                        gap.is_positive if is_open else gap.is_nonnegative
                    ):
                        slack = [] if is_open else [_SLACK]
                        # Unevaluated, or rounding would lose the slack in the gap's constant.
                        self.conditions[f"the distance of {name} from its {side} end"] = sp.Add(
                            gap, *slack, evaluate=False
                        )
        _check_distinct(self.free)

    def include(
        self, free: Mapping[sp.Symbol, sp.Interval], conditions: Mapping[str, sp.Expr]
    ) -> None:
        """Add the ranges and conditions of a part. A shared parameter must suit both."""
        for symbol, allowed in free.items():
            self.free[symbol] = self.free.get(symbol, allowed) & allowed
        self.conditions.update(conditions)
        _check_distinct(self.free)


def _allows_zero(symbol: sp.Symbol, required: Iterable[tuple[sp.Expr, sp.Interval]]) -> bool:
    uses = [(x.xreplace({symbol: sp.S.Zero}), own) for x, own in required if x.has(symbol)]
    return bool(symbol.is_positive) and all(x.is_number and _lies_in(x, own) for x, own in uses)


_common = lru_cache(maxsize=64)(sp.Intersection)


@lru_cache(maxsize=64)
def _in_floats(interval: sp.Interval) -> tuple[float, float]:
    return float(interval.start), float(interval.end)


def _lies_in(number: sp.Expr, interval: sp.Interval) -> bool:
    """Whether a number lies in the interval. Floats go first, as SymPy takes a millisecond."""
    if number.is_Rational and _in_floats(interval)[0] < float(number) < _in_floats(interval)[1]:
        return True
    if number.is_Rational and number in (interval.start, interval.end):
        return not (interval.left_open if number == interval.start else interval.right_open)
    return bool(number.is_real and interval.contains(number) == sp.true)


def _check_distinct(free: Mapping[sp.Symbol, sp.Set]) -> None:
    if len({symbol.name for symbol in free}) < len(free):
        raise ModelError("two different symbols have the same name; rename one")
    for symbol, allowed in free.items():
        if not isinstance(allowed, sp.Interval):
            raise ModelError(f"the parameter {symbol.name} has no range that suits all its uses")
