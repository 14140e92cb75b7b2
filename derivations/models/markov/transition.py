"""Transition probabilities, by forward substitution over the classes of a chain."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.progress import track

from ...laws.law import TIME
from ...laws.status import Status
from ...symbolic.algebra.exponential import ORIGIN, ExponentialPolynomial, Instant, by_decay
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.exact.implicit import MatrixExponential
from ...symbolic.formulas import Argument, Formula, exact
from ...symbolic.parsing import shown
from ...symbolic.regions import by_regions
from .process import Process, Weights
from .uniformisation import SparseLaw

# Limits on a spectrum's square roots and on a class's size. Past these, a spectrum is no clearer
# than the matrix exponential, and much slower to work with.
_MOST_RADICALS = 3
_LARGEST_CLASS = 32
MOST_SYMBOLIC_PATHS = 2000


@dataclass(frozen=True)
class ImplicitLaw:
    """`row exp(Q t) column`, for a chain whose spectrum has no short closed form."""

    process: Process
    row: Weights
    column: Weights

    def at(self, instant: Instant) -> sp.Expr:
        states = self.process.states
        row = sp.ImmutableMatrix([[self.row.get(i, 0) for i in states]])
        column = sp.ImmutableMatrix([self.column.get(i, 0) for i in states])
        return MatrixExponential(row, self.process.generator, column, instant.time)


# A probability or a density, as a function of the time.
TimeFunction = ExponentialPolynomial | ImplicitLaw | SparseLaw


class Transitions:
    """The exact laws of one process."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self._vectors: dict[Hashable, dict[int, ExponentialPolynomial]] = {}

    @cached_property
    def spectra(self) -> list[list[sp.Expr]] | None:
        """The decay rates of each class, if square roots can express them all."""
        spectra = [_spectrum(self.process, block) for block in self.process.blocks]
        found = [spectrum for spectrum in spectra if spectrum is not None]
        roots = {x for rates in found for r in rates for x in r.atoms(sp.Pow) if x.exp == sp.S.Half}
        few = self.process.is_acyclic or len(roots) <= _MOST_RADICALS
        return found if few and len(found) == len(spectra) else None

    def law(self, row: Weights, column: Weights, backward: bool = False) -> TimeFunction:
        """`row exp(Q t) column` as a function of t. Go `backward` for many rows and one column."""
        if self.process.is_vast:
            return SparseLaw(self.process, row, column, backward)
        if not self.process.reachable(row) & column.keys():
            return ExponentialPolynomial({})
        if self.spectra is None:
            return ImplicitLaw(self.process, row, column)
        source, target = (column, row) if backward else (row, column)
        found = self._evolved(source, backward)
        return ExponentialPolynomial.combine((w, found[j]) for j, w in target.items() if j in found)

    def marginal(self, firm: int, status: Status) -> TimeFunction:
        return self.law(self.process.start, self.process.row_sums(firm, status))

    def _evolved(self, vector: Weights, backward: bool) -> dict[int, ExponentialPolynomial]:
        """`vector exp(Q t)`, or `exp(Q t) vector`, one class after another."""
        key = frozenset(vector.items()), backward
        if key not in self._vectors:
            self._check_size()
            found: dict[int, ExponentialPolynomial] = {}
            classes = list(zip(self.process.blocks, self.spectra or (), strict=True))
            for block, rates in track(
                classes[:: -1 if backward else 1], "Transition probabilities"
            ):
                inflows = [self._inflow(j, found, backward) for j in block]
                if any(inflow.terms for inflow in inflows) or vector.keys() & block:
                    found |= self._solve(block, rates, inflows, vector, backward)
            self._vectors[key] = found
        return self._vectors[key]

    def _inflow(
        self, j: int, found: dict[int, ExponentialPolynomial], backward: bool
    ) -> ExponentialPolynomial:
        jumps = self.process.jumps
        rates = jumps[j] if backward else {i: jumps[i][j] for i in self.process.graph.pred[j]}
        return ExponentialPolynomial.combine((q, found[i]) for i, q in rates.items() if i in found)

    def _solve(
        self,
        block: list[int],
        rates: list[sp.Expr],
        inflows: list[ExponentialPolynomial],
        vector: Weights,
        backward: bool,
    ) -> dict[int, ExponentialPolynomial]:
        """Putzer's formula on one class. For a single state it is one convolution."""
        combine = ExponentialPolynomial.combine
        totals = terms = [
            inflow.decayed(rates[0], vector.get(j, sp.S.Zero))
            for j, inflow in zip(block, inflows, strict=True)
        ]
        for previous, rate in pairwise(rates):
            shifted = self.process.generator[block, block] + previous * sp.eye(len(block))
            terms = [
                combine(zip(weights, terms, strict=True)).decayed(rate, sp.S.Zero)
                for weights in (shifted if backward else shifted.T).tolist()
            ]
            totals = [combine([(1, a), (1, b)]) for a, b in zip(totals, terms, strict=True)]
        return dict(zip(block, totals, strict=True))

    def _check_size(self) -> None:
        if common_scale(self.process):
            return
        paths = dict.fromkeys(self.process.states, 1)
        for block in reversed(self.process.blocks):
            onward = sum(paths[j] for i in block for j in self.process.jumps[i] if j not in block)
            paths |= dict.fromkeys(block, len(block) * max(onward, 1))
        if max(paths.values()) * self.process.depth > MOST_SYMBOLIC_PATHS:
            raise LimitError(
                "this chain has too many paths for formulas in symbols; give the rates numbers "
                "with subs(), or use compile(), which keeps them free"
            )

    def joint(
        self, statuses: Sequence[Status], instants: Sequence[Instant], order: Sequence[int]
    ) -> sp.Expr:
        """The weight of the paths that meet each firm's status at its instant, in this order."""
        if len(order) > 2:
            self.process.refuse_if_vast("exact joint law of more than two; use compile()")
        process, values = self.process, dict.fromkeys(self.process.states, sp.S.One)
        previous = [ORIGIN, *(instants[firm] for firm in order[:-1])]
        for position in reversed(range(len(order))):
            firm = order[position]
            gap = instants[firm] - previous[position]
            columns = process.columns(firm, statuses[firm])
            if position:
                before = order[position - 1]
                rows = {i: {i: sp.S.One} for i in process.columns(before, statuses[before])}
            else:
                rows = {0: dict(process.start)}
            if position == len(order) - 1:
                ends = [(process.row_sums(firm, statuses[firm]), sp.S.One)]
            else:
                ends = [(column, values[j]) for j, column in columns.items() if values[j] != 0]
            backward = len(ends) < len(rows)
            values = {
                i: sp.Add(*(self.law(row, end, backward).at(gap) * value for end, value in ends))
                for i, row in rows.items()
            }
        return values[0]


@lru_cache(maxsize=64)
def transitions(process: Process) -> Transitions:
    return Transitions(process)


def joint_formula(
    process: Process, status: Status, times: Sequence[sp.Dummy], point: Mapping[sp.Expr, sp.Expr]
) -> Formula:
    """The weight of the paths on which each firm has this status at its time."""
    laws, instants = transitions(process), [Instant(t) for t in times]

    def in_order(order: Sequence[int]) -> sp.Expr:
        return by_decay(laws.joint([status] * len(times), instants, order), times)

    return Formula(tuple(times), by_regions(instants, in_order, range(len(times)), point))


def distribution(
    process: Process, row: Weights, groups: Sequence[Iterable[int]], t: Argument
) -> list[sp.Expr]:
    """The probability of each group of states at time t."""
    time, laws = exact(t), transitions(process)
    if time.is_extended_negative:
        raise ArgumentError(f"a time must not be negative, and this is {shown(t)}")
    found = [laws.law(row, dict.fromkeys(group, sp.S.One)) for group in groups]
    if time is sp.oo or time.is_Symbol:
        return [law.at(Instant(time)) for law in found]
    return [Formula((TIME,), law.at(Instant(TIME)))(t) for law in found]


def transition_matrix(process: Process, t: Argument) -> sp.ImmutableMatrix:
    process.refuse_if_vast("exact transition matrix; use default_count()")
    singly, rows = [[j] for j in process.states], track(process.states, "Transition matrix")
    return sp.ImmutableMatrix([distribution(process, {i: sp.S.One}, singly, t) for i in rows])


def common_scale(process: Process) -> bool:
    """Whether the rates are numbers times one common factor, so that symbols cost nothing."""
    rates = [rate for row in process.jumps for rate in row.values()]
    return not process.parameters or all(tidy(rate / rates[0]).is_number for rate in rates)


def _spectrum(process: Process, block: list[int]) -> list[sp.Expr] | None:
    if len(block) == 1:
        return [process.exits[block[0]]]
    matrix = -process.generator[block, block]
    rational = all(entry.is_Rational for entry in matrix)
    # Only with two states are the roots real whatever the parameters.
    if len(block) > (_LARGEST_CLASS if rational else 2):
        return None
    rates = []
    for factor, multiplicity in matrix.charpoly(sp.Dummy()).as_poly().factor_list()[1]:
        match factor.monic().all_coeffs():
            case [_, constant]:
                rates += [tidy(-constant)] * multiplicity
            case [_, linear, constant]:
                root = sp.sqrt(sp.expand(linear**2 - 4 * constant))
                rates += [tidy((sign * root - linear) / 2) for sign in (-1, 1)] * multiplicity
            case _:
                return None
    return rates
