"""A chain whose generator is affine in factors, and the formulas of its laws.

The matrices that multiply the factors commute. So given the factors, the chain has its usual sums
of exponentials, in which each factor times the time has become that factor's integral.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.storing import stored

from ...laws.law import TIME
from ...laws.status import Status
from ...reference.affine import AffineDefinition
from ...symbolic.algebra.cases import Change
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ...symbolic.algebra.normal_forms import signs, tidy
from ...symbolic.formulas import Formula
from ...symbolic.parsing import shown
from ...symbolic.printing import display, plain, prose
from ...symbolic.ranges import NOT_NEGATIVE, Ranges
from ...symbolic.regions import by_regions
from ..markov import generators
from ..markov.process import Process, Weights, added
from ..markov.transition import common_scale, transitions
from .expectation import Affine, Expectations, Stretch
from .factor import Cir

# Maps each product of stretches to its coefficients, by the state or group in which the paths end.
Paths = dict[tuple[Stretch, ...], dict[int, sp.Expr]]


@stored
@dataclass(frozen=True, eq=False)
class Driven:
    """A chain driven by factors: the rates of `process` contain the symbols of the `factors`.

    Each entry of `history` is an interval that has been observed: its length, the exit rate during
    it, and the rate of the jump that ended it, or 1 if none did.
    """

    process: Process
    factors: Mapping[sp.Symbol, Cir]
    history: tuple[tuple[sp.Expr, sp.Expr, sp.Expr], ...] = ()

    def parts(self, rate: sp.Expr) -> Affine:
        return _parts(rate, tuple(self.factors))

    @cached_property
    def _ranges(self) -> Ranges:
        rates = {*self.process.edges.values(), *(x for own in self.history for x in own[1:])}
        parts = sorted({part for rate in rates for part in self.parts(rate)}, key=str)
        spans = {f"the time {t} between observations": (t, NOT_NEGATIVE) for t, *_ in self.history}
        ranges = Ranges({f"the rate {part}": (part, NOT_NEGATIVE) for part in parts} | spans)
        for factor in self.factors.values():
            ranges.include(factor._free, factor._conditions)
        return ranges

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def exit_rates(self) -> list[sp.Expr]:
        """The distinct exit rates of the lumped chain, with each factor set to 1."""
        return list(dict.fromkeys(sp.Add(*self.parts(x)) for x in self.lumped.exits))

    def checked(self) -> Driven:
        if not self.process.is_acyclic:
            raise ModelError("a chain on factors must never return to a state that it has left")
        if any(p.free_symbols for p in self.process.start.values()):
            raise ModelError("a chain on factors needs numbers for its initial probabilities")
        for rate in self.process.edges.values():
            if any(signs(part) == {-1} for part in self.parts(rate)):
                raise ModelError(f"the rate {shown(rate)} is negative at some level of the factors")
        for symbol, factor in self.factors.items():
            _, _, mean, _, jump_rate, jump_mean = factor._terms.values
            if mean + jump_rate * jump_mean == 0:
                raise ModelError(f"the factor {shown(symbol)} dies out; give it a mean, or jumps")
            if symbol.name in map(str, self._free):
                raise ModelError(f"{shown(symbol)} names both a factor and a parameter")
        self._require_commuting()
        return self

    def _require_commuting(self) -> None:
        process = self.process
        if common_scale(process):
            return
        entries = process.edges | {(i, i): -rate for i, rate in enumerate(process.exits)}
        size, parts = len(process.states), {at: self.parts(x) for at, x in entries.items()}
        matrices = [
            sp.SparseMatrix(size, size, {at: own[k] for at, own in parts.items()})
            for k in range(len(self.factors) + 1)
        ]
        if any(
            tidy(x) != 0 for a, b in combinations(matrices, 2) for x in (a * b - b * a).values()
        ):
            raise ModelError(
                "this contagion has no closed form; one factor may multiply every rate, "
                "or else each rate is that of a shock"
            )

    def _substituted(self, change: Change) -> Driven:
        if any(value.has(*self.factors) for value in change.values()):
            raise ModelError("a parameter cannot take a factor as its value")
        own = {symbol: x for symbol, x in change.items() if symbol not in self.factors}
        factors = {symbol: x._substituted(own) for symbol, x in self.factors.items()}
        history = tuple(tuple(x.xreplace(own) for x in entry) for entry in self.history)
        # The initial weights are numbers, and a copula's may be negative.
        start = self.process.start
        process = generators.substituted(replace(self.process, start={}), own)
        return Driven(replace(process, start=start), factors, history).checked()

    def only(self, firms: Sequence[int]) -> Driven:
        sets = tuple(self.process.defaulted[firm] for firm in firms)
        return replace(self, process=replace(self.process, defaulted=sets))

    @cached_property
    def lumped(self) -> Process:
        return self.process.about(range(len(self.process.defaulted)))

    @cached_property
    def definition(self) -> AffineDefinition:
        own, factors = self.process, {x: y._terms.values for x, y in self.factors.items()}
        return AffineDefinition(own.jumps, own.start, own.defaulted, factors, self.history)

    def outline(self) -> list[str]:
        text = "Each factor has dX = speed (mean - X) dt + sigma sqrt(X) dW + dJ, with:"
        found = [prose(text), display(f"{plain(x)}: {y._terms}" for x, y in self.factors.items())]
        return found + ["Time 0 follows a history of defaults, which tells on the factors."] * bool(
            self.history
        )

    def _expectations(self) -> Expectations:
        none = (0,) * (len(self.factors) + 1)
        history = [(t, Stretch(self.parts(x), none, self.parts(y))) for t, x, y in self.history]
        return Expectations(list(self.factors.values()), history)

    def weight(
        self, statuses: Sequence[Status], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        """The probability, or density, that each firm has its status at its time."""
        process, expectations = self.lumped, self._expectations()

        def in_order(order: Sequence[int]) -> sp.Expr:
            *earlier, last = order
            ends = [process.columns(k, statuses[k]) for k in earlier]
            paths = self._paths([*ends, {0: process.row_sums(last, statuses[last])}])
            lengths = [b - a for a, b in pairwise([0, *(times[k] for k in order)])]
            terms = (
                c[0] * expectations.of((*zip(lengths, x, strict=True),)) for x, c in paths.items()
            )
            return sp.Add(*terms)

        # A simultaneous default counts towards a conditional cdf.
        ties = sorted(range(len(times)), key=lambda k: statuses[k] is Status.DEFAULTED)
        result = by_regions([Instant(t) for t in times], in_order, ties, point)
        return expectations.steps.formula(times, result)

    def probabilities(self, groups: Sequence[Collection[int]]) -> list[Formula]:
        """The probability that the chain is in each group of its lumped states at `TIME`."""
        expectations = self._expectations()
        paths = self._paths([{k: dict.fromkeys(own, sp.S.One) for k, own in enumerate(groups)}])
        values = [(expectations.named(((TIME, stretch),)), c) for (stretch,), c in paths.items()]
        sums = (sp.Add(*(c[k] * x for x, c in values if k in c)) for k in range(len(groups)))
        return [Formula((TIME,), x, expectations.steps.steps) for x in sums]

    def evidence(self) -> sp.Expr:
        """The history's likelihood, up to a positive factor.

        It is 0 if the history cannot happen, as for a default at a rate that starts from 0.
        """
        return self._expectations().evidence[0]

    def levels(self) -> dict[sp.Symbol, sp.Expr]:
        """The mean of each factor at time 0, given the history."""
        expectations, zero = self._expectations(), self.parts(sp.S.Zero)
        stretches = {x: Stretch(zero, (0,) * len(zero), self.parts(x)) for x in self.factors}
        means = {symbol: expectations.of(((sp.S.Zero, x),)) for symbol, x in stretches.items()}
        return {symbol: expectations.steps.formula((), x)() for symbol, x in means.items()}

    def _paths(self, ends: Sequence[Mapping[int, Weights]]) -> Paths:
        """The chain's paths as products of stretches, with one stretch for each matrix of `ends`.

        The matrix multiplies the state's weights at the end of its stretch. It is given by columns.
        """
        found: Paths = {(): dict(self.lumped.start)}
        for columns in ends:
            terms = defaultdict[tuple[Stretch, ...], list[tuple[int, sp.Expr]]](list)
            for earlier, row in found.items():
                for j, column in columns.items():
                    for stretch, c in self._stretches(row, column):
                        terms[*earlier, stretch].append((j, c))
            found = {path: row for path, own in terms.items() if (row := added(own))}
        return found

    @cached_property
    def _scaled(self) -> tuple[Process, sp.Expr]:
        """The chain with its rates' common scale divided out, and that scale, or 1 if it has none.

        The scaled chain is far quicker to solve.
        """
        process = self.lumped
        if not process.edges or not common_scale(process):
            return process, sp.S.One
        scale = next(iter(process.edges.values()))
        rows = ({j: tidy(q / scale) for j, q in row.items()} for row in process.jumps)
        return replace(process, jumps=tuple(rows)), scale

    def _stretches(self, row: Weights, column: Weights) -> Iterator[tuple[Stretch, sp.Expr]]:
        (process, scale), symbols = self._scaled, tuple(self.factors)
        for k, event in enumerate((sp.S.One, *symbols)):
            law = transitions(process).law(
                row, added((i, self.parts(x)[k]) for i, x in column.items())
            )
            assert isinstance(law, ExponentialPolynomial)
            for (rate, order), c in law.terms.items():
                whole = c * scale**order
                terms = (
                    sp.Poly(tidy(whole), *symbols).terms()
                    if whole.has(*symbols)
                    else [((0,) * len(symbols), whole)]
                )
                for powers, share in terms:
                    own = order - sum(powers), *powers
                    yield Stretch(self.parts(rate * scale), own, self.parts(event)), share


@lru_cache(maxsize=4096)
def _parts(rate: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Affine:
    slopes = [tidy(rate.diff(symbol)) for symbol in symbols]
    if any(slope.has(*symbols) for slope in slopes):
        raise ModelError(f"the rate {shown(rate)} is not affine in the factors")
    return tidy(rate.xreplace(dict.fromkeys(symbols, sp.S.Zero))), *slopes
