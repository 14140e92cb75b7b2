"""The engine that values payments on a chain as formulas (Stotska 2011, corollary 1.2.1).

It cuts time at the chain's periods and at the pieces of the discount curve. Between those, all
rates are constant.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..laws.law import TIME
from ..models.markov.base import Period
from ..models.markov.process import Process, Weights, added
from ..models.markov.transition import transitions
from ..models.markov.varying.schedule import Schedule, merged_exponentials
from ..symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ..symbolic.algebra.length import length
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.algebra.shortening import flat, shortened
from ..symbolic.balls.evaluation import Cancelling, with_exponent
from ..symbolic.exact.implicit import MatrixExponential
from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.formulas import time_within
from .by_parts import InIntegrals
from .discount import Curve, Interest, ZeroCurve
from .quadrature import END, in_floats
from .valuer import ByCount

# A function from a constant interest rate and a time to the value of the payments until then.
Paid: TypeAlias = Callable[[sp.Expr, sp.Expr], sp.Expr]
# A function from the rates of a period to the amount a year that is paid in each state.
Flow: TypeAlias = Callable[[Process], Weights]
_TIME = sp.Dummy("t", positive=True)


class _Part(NamedTuple):
    """Paths that begin a period with the law `first`, and their discounted probability."""

    start: sp.Expr
    end: sp.Expr
    process: Process
    first: Weights
    weight: sp.Expr


class Exact:
    """A `Valuer` on a chain, whose state i has the count `counts[i]`.

    The chain is given by its periods, or by its schedule if the rates change continuously. Times
    count from `now` on the discount curve.
    """

    def __init__(
        self,
        chain: Sequence[Period] | Schedule,
        counts: Sequence[int],
        interest: Interest,
        dates: Sequence[sp.Expr],
        now: sp.Expr = sp.S.Zero,
    ) -> None:
        self._schedule = chain if isinstance(chain, Schedule) else None
        self._periods = [Period(sp.S.Zero, chain.rates)] if isinstance(chain, Schedule) else chain
        self._counts, self._interest, self._dates, self._now = counts, interest, dates, now
        self._parts = cache(self._cut)

    def expected(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        return self._at_rate(amounts, date, sp.S.Zero)

    def at_date(self, amounts: ByCount, date: sp.Expr) -> sp.Expr:
        """The value of the amount, paid at a date."""
        if not isinstance(curve := self._interest, Curve):
            return self._at_rate(amounts, date, curve)
        factor = curve.factor(self._now + date) / curve.factor(self._now)
        return factor * self.expected(amounts, date)

    def on_dates(self, amounts: ByCount) -> sp.Expr:
        return sp.Add(*((b - a) * self.at_date(amounts, b) for a, b in pairwise(self._dates)))

    def continuous(self, amounts: ByCount) -> sp.Expr:
        return self._flowing(lambda _: self._by_state(amounts), sp.S.Zero, self._dates[-1])

    def on_jumps(self, amounts: Mapping[tuple[int, int], sp.Expr]) -> sp.Expr:
        """The value of an amount for each jump from one state to another."""
        flow = _expected_jumps(lambda i, j: amounts.get((i, j), 0))
        return self._flowing(flow, sp.S.Zero, self._dates[-1])

    def increments(self, amounts: ByCount) -> sp.Expr:
        return self._flowing(self._rise(amounts), sp.S.Zero, self._dates[-1])

    def premiums(self, amounts: ByCount) -> sp.Expr:
        rise = self._rise(amounts)
        lost = sp.Add(*(self._flowing(rise, *x, accrues=True) for x in pairwise(self._dates)))
        return self.on_dates(amounts) - lost

    def premiums_as_sums(self, amounts: ByCount, accrual: bool) -> sp.Expr | None:
        """`premiums`, or without accrual `on_dates`, with a `Sum` for each run of like periods.

        In a run, the periods are equally long and no rate changes. The result is None where the
        runs cannot be told.
        """
        curve, i = self._interest, sp.Dummy("i", integer=True, positive=True)
        pieces = curve.pieces if isinstance(curve, ZeroCurve) else []
        knots = [x.start for x in self._periods] + [x.start for x in pieces]
        if self._schedule or not all(x.is_number for x in (*knots, *self._dates, self._now)):
            return None

        def premium(start: sp.Expr, end: sp.Expr) -> sp.Expr:
            accrued = self._flowing(self._rise(amounts), start, end, accrues=True) if accrual else 0
            return sp.expand_mul(end - start) * self.at_date(amounts, end) - accrued

        def kind(period: tuple[sp.Expr, sp.Expr]) -> tuple[sp.Expr, int, int]:
            start, end = period
            return (
                end - start,
                sum(bool(x <= start) for x in knots),
                sum(bool(x < end) for x in knots),
            )

        # Comparisons see a number inside the run, which then gives way to the index.
        terms, inside = [], Cancelling(sp.Rational(3, 2))
        for (step, *_), run in groupby(pairwise(self._dates), kind):
            (start, end), *later = run
            if not later:
                terms.append(premium(start, end))
                continue
            term = premium(start + (inside - 1) * step, start + inside * step).xreplace({inside: i})
            terms.append(sp.Sum(_by_decay(term, i), (i, 1, len(later) + 1)))
        return sp.Add(*terms)

    def _by_state(self, amounts: ByCount) -> Weights:
        return {i: amounts[count] for i, count in enumerate(self._counts)}

    def _rise(self, amounts: ByCount) -> Flow:
        values = self._by_state(amounts)
        return _expected_jumps(lambda i, j: values[j] - values[i])

    def _cut(self, rate: sp.Expr) -> list[_Part]:
        """The parts: one for the first period, and one for each start state of a later period."""
        ends = [*(x.start for x in self._periods[1:]), sp.oo]
        (start, process), *later = self._periods
        parts = last = [_Part(start, ends[0], process, process.start, sp.S.One)]

        def arriving(x: _Part, j: int) -> sp.Expr:
            return x.weight * self._integrated(x, {j: sp.S.One}, rate, 0, x.end - x.start)

        for (start, process), end in zip(later, ends[1:], strict=True):
            reached = sorted(last[0].process.reachable(i for x in last for i in x.first))
            weights = {j: sp.Add(*(arriving(x, j) for x in last)) for j in reached}
            last = [_Part(start, end, process, {j: sp.S.One}, w) for j, w in weights.items()]
            parts = [*parts, *last]
        return parts

    def _at_rate(self, amounts: ByCount, date: sp.Expr, rate: sp.Expr) -> sp.Expr:
        terms, by_state = [], self._by_state(amounts)
        for x in self._parts(rate):
            holds = sp.And(x.start <= date, date < x.end) if self._periods[1:] else sp.true
            if holds != sp.false:
                value = x.weight * self._integrated(x, by_state, rate, 0, date - x.start)
                terms.append(sp.Piecewise((value, holds), (0, True)))
        return sp.Add(*terms)

    def _flowing(self, flow: Flow, start: sp.Expr, end: sp.Expr, accrues: bool = False) -> sp.Expr:
        """The value of a flow from `start` to `end`, growing linearly from 0 if it `accrues`."""

        def paid(rate: sp.Expr, until: sp.Expr) -> sp.Expr:
            terms = []
            for x in self._parts(rate):
                span = time_within(until, x.start, x.end) if self._periods[1:] else until
                if span != 0:
                    amounts, factor = flow(x.process), x.start + span - start if accrues else 1
                    once = factor and factor * self._integrated(x, amounts, rate, 1, span)
                    twice = self._integrated(x, amounts, rate, 2, span) if accrues else 0
                    terms.append(x.weight * (once - twice))
            return sp.Add(*terms)

        return present_value(paid, self._interest, end, self._now, start)

    def _integrated(
        self, part: _Part, amounts: Weights, rate: sp.Expr, times: int, span: sp.Expr
    ) -> sp.Expr:
        """The discounted expected amount at `span` into the part, integrated `times` times."""
        amounts = {i: x for i, x in amounts.items() if x != 0}
        if not self._schedule:
            return _in_closed_form(part, amounts, rate, times, span)
        row = self._schedule.occupation(TIME)
        expected = merged_exponentials(sp.Add(*(x * row[i] for i, x in amounts.items())))
        value = sp.exp(-rate * TIME) * expected
        if not times or not amounts:
            return value.subs(TIME, span)
        t = sp.Dummy("t", positive=True)
        return Quadrature(sp.Lambda(t, (span - t) ** (times - 1) * value.subs(TIME, t)), 0, span)


def _expected_jumps(amount: Callable[[int, int], sp.Expr]) -> Flow:
    """The flow that is worth the same as an amount on each jump: the amount times the rate."""
    return lambda process: added(
        (i, amount(i, j) * rate) for i, row in enumerate(process.jumps) for j, rate in row.items()
    )


def _in_closed_form(
    part: _Part, amounts: Weights, rate: sp.Expr, times: int, span: sp.Expr
) -> sp.Expr:
    process = part.process
    process.refuse_if_vast("formulas for prices; price a bond or a swap with numbers")
    law = transitions(process).law(part.first, amounts)
    if isinstance(law, ExponentialPolynomial):
        law = ExponentialPolynomial({(tidy(r + rate), k): c for (r, k), c in law.terms.items()})
        for _ in range(times):
            law = law.decayed(sp.S.Zero, sp.S.Zero)
        return law.at(Instant(_TIME)).xreplace({_TIME: span})
    # Each integration is one more row and column of the matrix (Van Loan 1978).
    matrix = process.generator - rate * sp.eye(len(process.jumps))
    column = sp.Matrix([amounts.get(i, 0) for i in process.states])
    for _ in range(times):
        matrix = matrix.row_join(column).col_join(sp.zeros(1, len(column) + 1))
        column = sp.eye(len(column) + 1)[:, -1]
    row = sp.Matrix([[part.first.get(i, 0) for i in range(len(column))]])
    return MatrixExponential(row, matrix, column, span)


def present_value(
    paid: Paid,
    interest: Interest,
    end: sp.Expr,
    now: sp.Expr = sp.S.Zero,
    start: sp.Expr = sp.S.Zero,
) -> sp.Expr:
    """The value at `now` of the payments from `start` to `end`, which count from `now`."""

    def between(rate: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
        return paid(rate, high) - (paid(rate, low) if low != 0 else 0)

    if not isinstance(interest, Curve):
        return between(interest, start, end)
    if not isinstance(interest, ZeroCurve):
        total = paid(sp.S.Zero, END)
        if not (interest._free or sp.Tuple(total, now, end).free_symbols - {END}):
            return sp.Float(in_floats(total, interest, float(now), float(now + end)))
        own = InIntegrals(lambda _, t: total.xreplace({END: t - now}), interest, [now, now + end])
        return own.increments(()) / interest.factor(now)
    terms = []
    for first, last, forward in interest.pieces:
        low, high = (first + time_within(now + x, first, last) - now for x in (start, end))
        if low != high:
            # On this piece, the discount factor is a multiple of that of its forward rate.
            scale = interest.factor(first) / interest.factor(now) * sp.exp(forward * (first - now))
            terms.append(scale * between(forward, low, high))
    return sp.Add(*terms)


def _by_decay(value: sp.Expr, i: sp.Symbol) -> sp.Expr:
    """The value with one term for each way in which it depends on the number i of a date."""
    grouped = defaultdict[sp.Expr, defaultdict[sp.Expr, sp.Expr]](lambda: defaultdict(int))
    for term in sp.Add.make_args(flat(value)):
        rest, exponent = with_exponent(term)
        rate, constant = tidy(exponent.diff(i)), tidy(exponent.xreplace({i: sp.S.Zero}))
        coefficient, power = rest.as_independent(i, as_Add=False)
        grouped[power * Instant(i).decay(-rate)][sp.exp(constant)] += coefficient

    def factor(parts: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
        """The sum of each `c y`, in a form that keeps its digits where the y lie close."""
        first = min(sp.ordered(parts), key=length)
        rest = (shortened(tidy(c)) * (sp.powsimp(y / first) - 1) for y, c in parts.items())
        return first * sp.Add(*rest, shortened(tidy(sp.Add(*parts.values()))))

    return sp.Add(*(factor(own) * x for x, own in grouped.items()))
