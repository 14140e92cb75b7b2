"""The base of models that join given marginal laws, by a copula or a factor."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, combinations, pairwise, repeat, takewhile
from typing import Any, Self, TypeVar

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import INFINITY, Node, exp, log, maximum, minimum, select, total
from markopula.codegen.numerics.special import Probability
from markopula.codegen.verification.audit import Parameters

from ..copulas.kernels.many import FEW_VARIABLES
from ..data.frames import Labelled, matched, shared_labels
from ..joint.sklar import joined
from ..laws.kernel import LawKernel
from ..laws.law import TIME, Law
from ..laws.reading import MarginLike, read_margin
from ..laws.status import STATUSES, Status
from ..laws.survival import FromSurvival
from ..reference.models import OfMargins
from ..reference.valuation import Market
from ..symbolic.algebra.cases import Change
from ..symbolic.balls.evaluation import is_costly
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.parsing import is_list, read_formula
from ..symbolic.printing import prose
from ..symbolic.ranges import Ranges
from ..symbolic.terms import ranges_of
from .kernel import JointKernel
from .losses import above_base, exactly
from .model import Model, time_symbols

Found = TypeVar("Found")
_MOST_LISTED = 12


class JoinedModel(Model):
    """A model with given margins for the names "1", "2", ... A subclass gives their dependence."""

    def __init__(self, margins: Sequence[MarginLike], labels: tuple[str, ...] = ()) -> None:
        self.labels = labels or shared_labels(margins)
        # Keys that are numbers may be meant as times, and not as names.
        if not isinstance(margins, Mapping) or all(isinstance(x, str) for x in margins):
            margins = matched(margins, labels, "margins")
        if not is_list(margins) or not len(margins):
            raise ModelError("give a list with a hazard or a margin for each name")
        self.margins: tuple[Law, ...] = Labelled.of(map(read_margin, margins), self.labels)

    @cached_property
    def firms(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names, in the order of the arguments."""
        return tuple(str(k + 1) for k in range(len(self.margins)))

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of([*self._distinct, *self._parts])

    @property
    def _knots(self) -> list[float]:
        return sorted({t for margin in self._distinct for t in margin._knots})

    @property
    def _distinct(self) -> list[Law]:
        return list(dict.fromkeys(self.margins))

    def _each(self, find: Callable[[Law], Found]) -> list[Found]:
        """`find(margin)` for each name, computed once for names that share a law."""
        found = {margin: find(margin) for margin in self._distinct}
        return [found[margin] for margin in self.margins]

    def _defaulted(self, times: Array) -> Array:
        """A row for each name, with its cdf at the times."""
        return np.array(self._each(lambda margin: margin.probabilities(times)))

    def _substituted(self, change: Change) -> Self:
        margins = self._each(lambda margin: margin._substituted(change))
        return self._twin(margins=Labelled.of(margins, self.labels), **self._joining(change))

    def _market(self, parameters: Parameters) -> Market:
        return self._remembered(
            ("market", *parameters.items()),
            lambda: self._reference().market(self._knots, parameters),
        )

    @abstractmethod
    def _joining(self, change: Change) -> dict[str, Any]:
        """The attributes that hold the dependence, after a substitution."""

    @abstractmethod
    def _reference(self) -> OfMargins: ...

    @abstractmethod
    def _count_among(self, firms: tuple[int, ...], weights: Mapping[int, sp.Expr]) -> Formula:
        """The sum of the weights times the probabilities of such counts of `firms` by `TIME`."""

    @abstractmethod
    def _levels(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the copula."""

    def _marginal(self, firm: int) -> Law:
        return self.margins[firm]

    def _is_sure_to_default(self, firm: int) -> bool:
        return bool(self.margins[firm].sf(sp.oo) == 0)

    def _is_before_any_default(self, firm: int, t: sp.Expr, status: Status) -> bool:
        """Whether the firm cannot have defaulted by t, or for a density, cannot default at t.

        Such times are handled apart, as a copula's formula may have no value at a level of 0.
        """
        if not t.is_number or t is sp.oo or (status is Status.DEFAULTS_NOW and t == 0):
            return bool(t.is_extended_negative)
        law = self.margins[firm]
        return bool(law.cdf(t) == 0 and (status is not Status.DEFAULTS_NOW or law.pdf(t) == 0))

    def _joint(self, status: Status, times: Sequence[Argument]) -> sp.Expr:
        """The joint law at these times, where a time past a margin's support counts as infinite."""
        ends = chain((margin.support[1] for margin in self.margins), repeat(sp.oo))
        own = [sp.oo if (exact(t) >= end) is sp.true else t for t, end in zip(times, ends)]  # noqa: B905
        return super()._joint(status, own)

    def _margin_at(self, name: str, firm: int, t: sp.Expr) -> sp.Expr:
        return self.margins[firm]._formula(name)(t)

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        every, time = range(self._size), exact(t)
        if all(self._is_before_any_default(k, time, Status.DEFAULTED) for k in every):
            return [sp.S.One, *[sp.S.Zero] * self._size]
        if time is sp.oo:
            return self._final_count()
        formulas = self._remembered(
            "counts", lambda: [self._count_in([k]) for k in range(self._size + 1)]
        )
        return [_evaluable(x, [time])(t) for x in formulas]

    def _expected_formula(self, amounts: Sequence[sp.Expr], t: sp.Expr) -> sp.Expr:
        if t.is_number:
            return super()._expected_formula(amounts, t) if t else amounts[0]
        mean = self._mean_of(amounts)
        if _is_multiple(mean):
            raise LimitError("above two names this is a multiple integral; compile() evaluates it")
        return _at(mean, t)

    def _count_in(self, counts: Sequence[int]) -> Formula:
        return self._mean_of([sp.Integer(k in counts) for k in range(self._size + 1)])

    def _mean_of(self, amounts: Sequence[sp.Expr]) -> Formula:
        """The mean of an amount for each count at `TIME`, piecewise in time.

        A copula's formula may have no value at a level of 0 or 1, so each piece leaves out the
        names that are surely alive or surely in default.
        """
        spans = self._remembered("spans", lambda: self._each(_span))

        def during(first: sp.Expr, last: sp.Expr) -> Formula:
            firms = tuple(k for k, (a, b) in enumerate(spans) if a < last and first < b)
            gone = sum(bool(b <= first) for _, b in spans)
            base, weights = above_base(own := tuple(amounts[gone : gone + len(firms) + 1]))
            if not weights:
                return Formula((TIME,), base)
            if len(firms) == 1:
                alive, dead = (self._margin_at(x, firms[0], TIME) for x in ("sf", "cdf"))
                return Formula((TIME,), own[0] * alive + own[1] * dead)
            found = self._remembered((firms, own), lambda: self._count_among(firms, weights))
            return found.with_result(base + found.result)

        cases = []
        for first, last in pairwise(sorted({sp.S.Zero, sp.oo, *chain(*spans)})):
            cases += [(during(first, first), first >= TIME)] if first else []
            cases += [(during(first, last), last > TIME)]
        result = sp.Piecewise(*((own.result, when) for own, when in cases))
        return Formula((TIME,), result, [step for own, _ in cases for step in own.steps])

    def _final_count(self) -> list[sp.Expr]:
        """The count's law at infinity, by inclusion and exclusion over names that may survive."""
        unsure = [k for k in range(self._size) if not self._is_sure_to_default(k)]
        if len(unsure) > _MOST_LISTED:
            raise LimitError(f"at an infinite time, at most {_MOST_LISTED} names may survive")

        def ever(group: Sequence[int]) -> sp.Expr:
            times = time_symbols(group)
            point = dict.fromkeys(times, sp.oo)
            return self._joint_formula(Status.DEFAULTED, group, times, point)(*point.values())

        sizes = range(len(unsure) + 1)
        sums = [sp.S.One, *(sp.Add(*map(ever, combinations(unsure, k))) for k in sizes[1:])]
        return [sp.S.Zero] * (self._size - len(unsure)) + [exactly(m, sums) for m in sizes]

    def _kth_default(self, k: int) -> Law:
        is_sure = sum(map(self._is_sure_to_default, range(self._size))) >= k
        never = sp.S.Zero if is_sure else sp.Add(*self._final_count()[:k])
        return FromSurvival(_at(self._count_in(range(k)), TIME), never)

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        if len(firms) > 1:
            return _evaluable(self._joined(status, firms, times), list(point.values()))
        return self.margins[firms[0]]._formula(list(STATUSES)[status]).renamed(times, times)

    def _joined(self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy]) -> Formula:
        """The joint law of two or more names."""
        margins = [self.margins[k]._formula for k in firms]
        return joined(list(STATUSES)[status], self._copula_of(firms), margins, times)

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        own = self._with_numbers(parameters)
        columns = zip(own.margins, own._levels(size, rng).T, strict=True)
        return np.column_stack([margin._quantiles(u) for margin, u in columns])

    def _margin_outlines(self) -> Iterator[str]:
        for margin in self._distinct[:_MOST_LISTED]:
            names = ", ".join(
                x for x, own in zip(self.firms, self.margins, strict=True) if own is margin
            )
            yield prose(f"F_k, for k = {names}, is the cdf of the {margin._description}:")
            yield from margin._outline()
        if len(self._distinct) > _MOST_LISTED:
            yield "The other names' laws are in the code below."


def _span(law: Law) -> tuple[sp.Expr, sp.Expr]:
    """The last time at which a default is impossible, and the first at which it is sure."""
    dates = [*(read_formula(t, "a time") for t in law._knots), *([sp.oo] if law._obstacle else [])]
    *_, start = sp.S.Zero, *takewhile(lambda t: law.cdf(t) == 0, dates)
    end = law.support[1]
    return start, end if end.is_number else sp.oo


def _at(formula: Formula, t: sp.Expr) -> sp.Expr:
    """The formula at a time, with its thresholds outside any integral, to be found only once."""
    return formula.at(t) if is_costly(formula.result) else formula(t)


def _is_multiple(formula: Formula) -> bool:
    parts = sp.Tuple(formula.result, *formula.used_steps.values())
    return any(len(x.limits) > 1 for x in parts.atoms(sp.Integral))


def _evaluable(formula: Formula, times: Sequence[sp.Expr]) -> Formula:
    if times and all(t.is_number for t in times) and _is_multiple(formula):
        raise LimitError("above two names this law is a multiple integral; compile() evaluates it")
    return formula


class JoinedKernel(JointKernel):
    def __init__(self, margins: Sequence[LawKernel]) -> None:
        self._margins = margins

    @abstractmethod
    def _below(self, levels: Sequence[Probability]) -> Node:
        """The copula at these levels, which may be 0 or 1."""

    @abstractmethod
    def _above(self, levels: Sequence[Probability]) -> Node:
        """The probability that every variable exceeds its level."""

    @abstractmethod
    def _log_density(self, levels: Sequence[Probability]) -> Node: ...

    def _defaulted(self, t: Node) -> list[Node]:
        return [minimum(margin.at(t)[0], 1) for margin in self._margins]

    def weight(self, status: Status, times: Sequence[Node]) -> Node:
        if len(times) > FEW_VARIABLES:
            raise LimitError(f"a joint law is compiled for at most {FEW_VARIABLES} names")
        laws = [margin.at(t) for margin, t in zip(self._margins, times, strict=True)]
        levels = [Probability(cdf, sf) for cdf, sf, _ in laws]
        if len(laws) == 1:
            return laws[0][status]
        if status is not Status.DEFAULTS_NOW:
            return maximum((self._above if status is Status.ALIVE else self._below)(levels), 0)
        own = total(log(pdf) for _, _, pdf in laws)
        return select(own <= -INFINITY, 0, exp(self._log_density(levels) + own))
