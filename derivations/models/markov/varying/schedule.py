"""A generator that changes with time, as a product of constant chains.

Both kinds here have `P(s, t) = prod(exp(Q_k (c_k(t) - c_k(s))))`, where each constant chain Q_k
runs on a time change c_k of its own. For piecewise-constant rates the factors run one after
another. For common shocks they run together, and commute.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.storing import stored

from ....laws.law import TIME
from ....laws.status import Status
from ....reference.chain import VaryingDefinition
from ....released import in_todays
from ....symbolic.algebra.cases import Change
from ....symbolic.algebra.exponential import Instant
from ....symbolic.algebra.normal_forms import signs
from ....symbolic.formulas import Formula, time_within
from ....symbolic.printing import plain, prose
from ....symbolic.ranges import POSITIVE
from ....symbolic.regions import by_regions
from .. import absorption, generators
from ..base import Period
from ..outline import chain_start, rate_lines
from ..process import Process, added
from ..submodel import Submodel
from ..transition import transition_matrix
from .accumulation import accumulated, dates_in, total, while_valid

_MOST_EXACT = 16
_SPAN = sp.Dummy("d", positive=True)


@stored
@dataclass(frozen=True, eq=False)
class Schedule:
    """A time-varying generator as `factors`, constant chains that each run on a time change.

    The first factor holds the initial law. If there are `dates`, each factor starts at its date.
    """

    factors: tuple[Process, ...]
    # The time that each factor has run, as a formula in `TIME`.
    time_changes: tuple[sp.Expr, ...]
    # For each firm, the states in which it has defaulted.
    defaulted: tuple[frozenset[int], ...]
    dates: tuple[sp.Expr, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the fields, and replace stored SymPy integrals by ones cut where a rate jumps."""

        def redone(rate: sp.Expr, limits: sp.Tuple) -> sp.Expr:
            time, _, end = limits
            return accumulated(rate.xreplace({time: TIME}), time).xreplace({TIME: end})

        changes = tuple(in_todays(x).replace(sp.Integral, redone) for x in state["time_changes"])
        vars(self).update({x.name: state[x.name] for x in fields(self)}, time_changes=changes)

    @staticmethod
    def by_dates(
        factors: Sequence[Process], dates: Sequence[sp.Expr], defaulted: tuple[frozenset[int], ...]
    ) -> Schedule:
        if list(dates[:1]) != [0] or any(
            signs(end - start) != {1} for start, end in pairwise(dates)
        ):
            raise ModelError("the dates must start at 0 and increase")
        elapsed = (time_within(TIME, *span) for span in pairwise([*dates, sp.oo]))
        return Schedule(tuple(factors), tuple(elapsed), defaulted, tuple(dates))

    def only(self, firms: Iterable[int]) -> Schedule:
        return replace(self, defaulted=tuple(self.defaulted[firm] for firm in firms))

    def seen_from(self, now: sp.Expr, state: int) -> Schedule:
        if not now.is_number:
            raise ModelError("with rates that change, t must be a number")
        factors = [replace(factor, start={state: sp.S.One}) for factor in self.factors]
        if not self.dates:
            later = (x.xreplace({TIME: TIME + now}) - x.subs(TIME, now) for x in self.time_changes)
            return Schedule(tuple(factors), tuple(later), self.defaulted)
        if not all(date.is_number for date in self.dates):
            raise ModelError("give the dates of the periods values")
        past = sum(bool(date <= now) for date in self.dates)
        dates = [sp.S.Zero, *(date - now for date in self.dates[past:])]
        return self.by_dates(factors[past - 1 :], dates, self.defaulted)

    def substituted(self, change: Change) -> Schedule:
        factors = tuple(generators.substituted(factor, change) for factor in self.factors)
        if self.dates:
            return self.by_dates(factors, [x.xreplace(change) for x in self.dates], self.defaulted)
        changes = tuple(x.xreplace(change) for x in self.time_changes)
        if any(x.diff(TIME).is_negative for x in changes):
            raise ModelError("a rate is negative")
        return Schedule(factors, tuple(map(while_valid, changes)), self.defaulted)

    @cached_property
    def free(self) -> dict[sp.Symbol, sp.Interval]:
        symbols = sp.Tuple(*self.time_changes).free_symbols - {TIME}
        symbols.update(*(factor.parameters for factor in self.factors))
        return dict.fromkeys(sorted(symbols, key=str), POSITIVE)

    @cached_property
    def conditions(self) -> dict[str, sp.Expr]:
        parts = (Submodel(factor, (), ()).conditions for factor in self.factors)
        return {name: value for part in parts for name, value in part.items()}

    @property
    def knots(self) -> list[float]:
        """The times at which a rate jumps, as far as they are numbers."""
        return sorted(set(map(float, dates_in(sp.Tuple(*self.time_changes, *self.slopes)))))

    @property
    def is_large(self) -> bool:
        """Whether an exact price is too long: it has a term for each path through the dates."""
        return len(self.factors) * len(self.rates.states) > _MOST_EXACT

    @cached_property
    def slopes(self) -> list[sp.Expr]:
        return [change.diff(TIME) for change in self.time_changes]

    @cached_property
    def rates(self) -> Process:
        """The chain with formulas in `TIME` for its rates."""
        rows: list[dict[int, sp.Expr]] = [{} for _ in self.factors[0].states]
        for factor, slope in zip(self.factors, self.slopes, strict=True):
            for i, j in factor.graph.edges:
                rows[i][j] = rows[i].get(j, 0) + factor.jumps[i][j] * slope
        return Process(tuple(rows), self.factors[0].start, self.defaulted)

    @cached_property
    def generator(self) -> sp.Matrix:
        terms = (x.generator * slope for x, slope in zip(self.factors, self.slopes, strict=True))
        return sum(terms, sp.zeros(len(self.rates.states)))

    @cached_property
    def definition(self) -> VaryingDefinition:
        first, jumps = self.factors[0], [factor.jumps for factor in self.factors]
        return VaryingDefinition(
            first.jumps, first.start, self.defaulted, jumps, self.time_changes, TIME
        )

    def periods(self) -> list[Period] | None:
        chains = (replace(factor, defaulted=self.defaulted) for factor in self.factors)
        return list(map(Period, self.dates, chains)) or None

    @cached_property
    def _final_changes(self) -> list[sp.Expr]:
        """How long each factor runs in all. A rate that is not seen to die away runs for ever."""
        if self.dates:
            return [*(end - start for start, end in pairwise(self.dates)), sp.oo]
        return list(map(total, self.slopes))

    @cached_property
    def last(self) -> Process:
        """A chain with the jumps that stay possible for ever."""
        pairs = zip(self.factors, self._final_changes, strict=True)
        endless = [factor for factor, span in pairs if span is sp.oo]
        rows = (
            added(x for own in endless for x in own.jumps[i].items()) for i in self.rates.states
        )
        return Process(tuple(rows), self.rates.start, self.defaulted)

    def atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The probabilities that the first firm defaults at the start, ever, and never."""
        row = self._start
        for factor, span in zip(self.factors, self._final_changes, strict=True):
            row = row if span is sp.oo else row * _transition(factor).xreplace({_SPAN: span})
        own = (absorption.atoms(replace(self.last, start={i: sp.S.One})) for i in self.rates.states)
        _, ever, never = row * sp.Matrix(list(own))
        return absorption.atoms(self.last)[0], merged_exponentials(ever), merged_exponentials(never)

    def between(self, start: sp.Expr, end: sp.Expr, rows: sp.Matrix | None = None) -> sp.Matrix:
        """The transition matrix, or its product with `rows`."""
        found = sp.eye(len(self.rates.states)) if rows is None else rows
        for factor, change in zip(self.factors, self.time_changes, strict=True):
            since = 0 if start == 0 else change.xreplace({TIME: start})
            if (span := change.xreplace({TIME: end}) - since) != 0:
                found = found * _transition(factor).xreplace({_SPAN: span})
                # With numbers, like terms merge, and so the entries stay short over many periods.
                found = found.applyfunc(sp.expand_mul) if span.is_Rational else found
        return found

    def occupation(self, t: sp.Expr) -> sp.Matrix:
        """The row of the states' probabilities."""
        return self.between(sp.S.Zero, t, self._start)

    def joint(self, status: Status, times: Sequence[sp.Dummy], point: Change) -> Formula:
        def within(firm: int, defaulted: bool) -> sp.Matrix:
            return sp.diag(
                *(int((i in self.defaulted[firm]) == defaulted) for i in self.rates.states)
            )

        def in_order(order: Sequence[int]) -> sp.Expr:
            row, now = self._start, sp.S.Zero
            for k in order:
                row = self.between(now, at[k], row) * within(k, status is Status.DEFAULTED)
                if status is Status.DEFAULTS_NOW:
                    row = row * self.generator.xreplace({TIME: at[k]}) * within(k, True)
                now = at[k]
            return merged_exponentials(sum(row))

        at = [point.get(t, t) for t in times]
        if self.dates and all(t.is_Rational for t in at):
            return Formula(tuple(times), in_order(sorted(range(len(at)), key=at.__getitem__)))
        at = list(times)
        regions = by_regions([Instant(t) for t in times], in_order, range(len(times)), point)
        return Formula(tuple(times), regions)

    def outline(self, firms: Sequence[str]) -> list[str]:
        found = [prose(chain_start(self.rates, firms))]
        if self.dates:
            for date, factor in zip(self.dates, self.factors, strict=True):
                found += [prose(f"From t = {plain(date)} on, its rates are:"), rate_lines(factor)]
            return found
        return [*found, "Its rates at time t are:", rate_lines(self.rates)]

    @property
    def _start(self) -> sp.Matrix:
        return sp.Matrix([[self.rates.start.get(i, 0) for i in self.rates.states]])


def merged_exponentials(value: sp.Expr) -> sp.Expr:
    return sp.powsimp(sp.expand_mul(value), combine="exp")


@lru_cache(maxsize=64)
def _transition(factor: Process) -> sp.ImmutableMatrix:
    return transition_matrix(factor, _SPAN)
