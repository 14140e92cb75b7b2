"""The defaults that have been seen by some time."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cmp_to_key
from itertools import accumulate
from operator import or_
from typing import NamedTuple

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError
from markopula.codegen.storing import stored

from ..symbolic.parsing import Rate, read_rate, shown

Firms = frozenset[int]
Defaults = Mapping[str, Rate] | None


@stored
class History(NamedTuple):
    """The defaults seen up to `now`. Each of the `events`, in order, is a time and its firms."""

    now: sp.Expr
    events: Sequence[tuple[sp.Expr, Firms]] = ()

    @staticmethod
    def at_once(firms: Firms) -> "History":
        return History(sp.S.Zero, [(sp.S.Zero, firms)])

    def until(self, t: sp.Expr) -> "History":
        return History(t, [event for event in self.events if event[0] <= t])

    def then(self, later: "History") -> "History":
        """This history, followed by one whose times count from its end."""
        events = [*self.events, *((self.now + t, firms) for t, firms in later.events)]
        return History(self.now + later.now, events)

    def substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> "History":
        events = [(t.xreplace(change), firms) for t, firms in self.events]
        return History(self.now.xreplace(change), _in_order(events))

    @property
    def is_in_numbers(self) -> bool:
        return all(t.is_number for t in (self.now, *(t for t, _ in self.events)))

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
        if time.is_negative:
            raise ArgumentError(f"the default time of {shown(firm)} must lie from 0 to t")
        if (now - time).is_negative:
            raise ArgumentError(f"the default of {shown(firm)} at {shown(given)} lies after t")
        together[time] = together.get(time, frozenset()) | {firms.index(firm)}
    return History(now, _in_order(together.items()))


def _in_order(events: Iterable[tuple[sp.Expr, Firms]]) -> list[tuple[sp.Expr, Firms]]:
    """The events by time. Where symbols leave their order open, it stays as given."""

    def compared(first: tuple[sp.Expr, Firms], second: tuple[sp.Expr, Firms]) -> int:
        return -1 if (first[0] - second[0]).is_negative else 0

    return sorted(events, key=cmp_to_key(compared))


def refuse_signal(signal: object, drifts: object) -> None:
    if signal is not None or drifts is not None:
        raise ArgumentError("a signal tells of regimes, and this model has none")


def impossible(names: Sequence[str], time: sp.Expr, firms: Firms) -> ModelError:
    listed = " and ".join(shown(names[k]) for k in sorted(firms))
    return ModelError(
        f"this model cannot produce the default of {listed} at {sp.N(time, 6)}, "
        "after what went before"
    )
