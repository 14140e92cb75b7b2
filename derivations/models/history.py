"""The defaults that have been seen by some time."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import or_
from typing import NamedTuple

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError

from ..symbolic.parsing import Rate, read_rate, shown

Firms = frozenset[int]
Defaults = Mapping[str, Rate] | None


class History(NamedTuple):
    """The defaults seen up to `now`. Each of the `events`, in order, is a time and its firms."""

    now: sp.Expr
    events: Sequence[tuple[sp.Expr, Firms]] = ()

    @staticmethod
    def at_once(firms: Firms) -> "History":
        return History(sp.S.Zero, [(sp.S.Zero, firms)])

    def until(self, t: sp.Expr) -> "History":
        return History(t, [event for event in self.events if event[0] <= t])

    def gone(self, at_start: Firms) -> list[Firms]:
        """The set of defaulted firms before the first event, and after each event."""
        if any(firms & at_start for _, firms in self.events):
            raise ModelError("a firm that has defaulted at the start cannot default again")
        return list(accumulate((firms for _, firms in self.events), or_, initial=at_start))


def read_history(firms: Sequence[str], t: Rate, defaults: Defaults) -> History:
    if (now := read_rate(t, "t")).is_negative:
        raise ArgumentError(f"t must not be negative, and is {shown(t)}")
    if defaults is not None and not hasattr(defaults, "items"):
        raise ArgumentError("give the defaults as a dictionary from each firm to its time")
    together: dict[sp.Expr, Firms] = {}
    for firm, given in () if defaults is None else defaults.items():
        if firm not in firms:
            raise ModelError(f"unknown firm {shown(firm)} among the defaults")
        time = read_rate(given, f"the default time of {shown(firm)}")
        if not time.is_number or time < 0:
            raise ArgumentError(f"the default time of {shown(firm)} must be a number, from 0 to t")
        if (now - time).is_negative:
            raise ArgumentError(f"the default of {shown(firm)} at {shown(given)} lies after t")
        together[time] = together.get(time, frozenset()) | {firms.index(firm)}
    return History(now, sorted(together.items(), key=lambda event: event[0]))


def impossible(names: Sequence[str], time: sp.Expr, firms: Firms) -> ModelError:
    listed = " and ".join(shown(names[k]) for k in sorted(firms))
    return ModelError(
        f"this model cannot produce the default of {listed} at {sp.N(time, 6)}, "
        "after what went before"
    )
