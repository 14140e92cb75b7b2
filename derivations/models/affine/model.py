"""Default times whose rates are affine in random factors."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.verification.audit import Parameters

from ...copulas.copula import Copula
from ...latex.document import Parts
from ...laws.law import TIME, Law
from ...laws.status import Status
from ...reference.models import ModelReference, OfChain
from ...reference.valuation import Market
from ...symbolic.algebra.cases import Change
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.balls.evaluation import in_doubles
from ...symbolic.formulas import Argument, Formula, exact
from ...symbolic.poles import off_poles
from ..history import Firms, History, impossible, refuse_signal
from ..interpolation import interpolated
from ..kernel import JointKernel
from ..losses import LossLevels
from ..markov.base import at_least
from ..markov.chain import Chain
from ..markov.filtering import fitting_states
from ..markov.portfolio import Portfolio
from ..model import Model, subscripts
from .copula import AffineCopula
from .driven import Driven
from .kernel import MOST_JOINT, AffineKernel
from .marginal import AffineMarginal
from .simulation import entry_times

# Each default that was seen raises the degree of a polynomial in every formula.
_MOST_SEEN = 12
# The formula of a count cancels about a digit for each name.
_MOST_COMPILED = 12


class AffineModel(Model):
    """A model from `affine`."""

    def __init__(self, chain: Chain, driven: Driven) -> None:
        """The rates of `chain` contain the factors' symbols as if they were parameters."""
        self._chain, self._driven, self.firms = chain, driven, chain.firms
        self._description = f"model of {self._size} firms on random factors"

    @property
    def factor_means(self) -> dict[str, sp.Expr]:
        """The mean of each factor at time 0. After `filter`, it is conditional on the history."""
        return {symbol.name: mean for symbol, mean in self._driven.levels().items()}

    def _filtered(self, history: History, signal: Any, drifts: Any) -> Self:
        refuse_signal(signal, drifts)
        return self._seen_from(history)

    def _seen_from(self, history: History) -> Self:
        blocks, process = fitting_states(self._chain, history), self._chain._process
        if any(block[1:] for block in blocks):
            raise LimitError(
                "factors under a copula, or with hidden states, have no filter, jumps or hedge"
            )
        path = [state for (state,) in blocks]
        times = [sp.S.Zero, *(t for t, _ in history.events), history.now]
        events = [*(process.jumps[i][j] for i, j in pairwise(path)), sp.S.One]
        stretches = zip(pairwise(times), path, events, strict=True)
        seen = [(b - a, process.exits[i], q) for (a, b), i, q in stretches if b != a or q != 1]
        seen = [*self._driven.history, *seen]
        if sum(q != 1 for _, _, q in seen) > _MOST_SEEN:
            raise LimitError(f"factors are filtered on at most {_MOST_SEEN} defaults")
        chain = self._chain._restarted(
            {path[-1]: sp.S.One}, history.gone(self._defaulted_at_start)[-1]
        )
        driven = replace(self._driven, process=chain._process, history=tuple(seen))
        if driven.evidence() == 0:
            raise impossible(self.firms, *history.events[0])
        return self._twin(_chain=chain, _driven=driven)

    def _filtered_path(
        self, history: History, times: Sequence[sp.Expr], signal: Any, drifts: Any
    ) -> dict[str, Array]:
        """The mean of each factor at each time."""
        refuse_signal(signal, drifts)
        means = [self._seen_from(history.until(t)).factor_means for t in times]
        return {name: np.array([float(x[name]) for x in means]) for name in means[0]}

    @property
    def _defaulted_at_start(self) -> Firms:
        return self._chain._defaulted_at_start

    def _next_defaults(self) -> dict[Firms, sp.Expr]:
        levels = self._driven.levels()
        rates = {firms: x.xreplace(levels) for firms, x in self._chain._next_defaults().items()}
        return {firms: rate for firms, rate in rates.items() if rate != 0}

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._driven._free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._driven._conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._driven.exit_rates

    def _substituted(self, change: Change) -> Self:
        driven = self._driven._substituted(change)
        return self._twin(_chain=self._chain._with_process(driven.process), _driven=driven)

    def _outline(self) -> list[str]:
        return [*self._chain._outline()[:-1], *self._driven.outline()]

    def _printed(self) -> Parts:
        if not isinstance(self._chain, Portfolio) or self._size <= MOST_JOINT:
            return super()._printed()
        alive = min(set(range(self._size)) - self._defaulted_at_start, default=0)
        return {"margins": lambda: {"F": self._marginal(alive)._formula("cdf")}}

    def _kernel(self) -> JointKernel:
        if self._size > _MOST_COMPILED:
            raise LimitError(
                f"a model on factors compiles for at most {_MOST_COMPILED} firms; "
                "its margins compile, and its formulas evaluate"
            )
        counts = list(map(off_poles, self._counts)) if self._free else self._counts
        return AffineKernel(lambda: self._of(range(self._size)), counts, self._defaulted_at_start)

    def _reference(self) -> ModelReference:
        counts, firms = self._chain._default_counts(), range(self._size)
        return OfChain(
            self._driven.definition, counts, self._size, lambda: self._of(firms).definition
        )

    def _market(self, parameters: Parameters) -> Market:
        return self._remembered(
            ("market", *parameters.items()), lambda: self._reference().market((), parameters)
        )

    def _count_law(self, times: Array) -> Array:
        return self._in_floats(self._counts, times)

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        if isinstance(self._chain, Portfolio):
            return self._count_law(times) @ levels.by_count(self._defaulted_at_start)
        places = self._chain._level_of_each_state(levels)
        formulas = self._remembered(tuple(places), lambda: self._groups(places, len(levels) - 1))
        return self._in_floats(formulas, times)

    def _of(self, firms: Collection[int]) -> Driven:
        def made() -> Driven:
            return replace(self._driven, process=self._chain._submodel(list(firms)).whole)

        return self._remembered(("firms", *firms), made)

    def _ranked(self, places: Sequence[int], ranks: Collection[int]) -> Driven:
        """The chain whose k-th firm is in default in the states i with `places[i] >= ranks[k]`."""
        sets = at_least(places, ranks)
        return replace(self._driven, process=replace(self._driven.process, defaulted=sets))

    def _groups(self, places: Sequence[int], last: int) -> list[Formula]:
        driven = self._ranked(places, range(1, last + 1))
        sets = [set(driven.lumped.states), *driven.lumped.defaulted, set()]
        return driven.probabilities([more - most for more, most in pairwise(sets)])

    @cached_property
    def _counts(self) -> list[Formula]:
        return self._groups(self._chain._default_counts(), self._size)

    def _in_floats(self, formulas: Sequence[Formula], times: Array) -> Array:
        if self._free:
            raise ModelError("this model is priced with numbers; give its parameters values")
        results, steps = [x.result for x in formulas], dict(formulas[0].steps)

        def law(some: Array) -> Array:
            return np.array([in_doubles(results, {**steps, TIME: sp.Rational(t)}) for t in some])

        return interpolated(law, times, ())

    def _marginal(self, firm: int) -> Law:
        def made() -> Law:
            return AffineMarginal(self._of([firm]), self.firms[firm], subscripts(self.firms)[firm])

        return self._remembered(("margin", firm), made)

    def _kth_default(self, k: int) -> Law:
        driven = self._ranked(self._chain._default_counts(), [k])
        return AffineMarginal(driven, f"default number {k}", str(k))

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        self._chain._submodel(firms).require_quantiles("copula")
        return AffineCopula(self._of(firms), [self.firms[k] for k in firms])

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        if exact(t) in (0, sp.oo):
            return list(map(tidy, self._chain.default_count(exact(t))))
        return [formula(t) for formula in self._counts]

    def _is_sure_to_default(self, firm: int) -> bool:
        self._chain._submodel([firm]).require_quantiles("formula at an infinite time")
        return True

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        return self._of(firms).weight([status] * len(firms), times, point)

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        if parameters or self._free:
            return self._with_numbers(parameters).sample(size, rng)
        if self._driven.history:
            raise LimitError(
                "filtered factors have no joint draws; a margin or a pair's copula has"
            )
        if min(self._driven.process.start.values()) < 0:
            return self._by_rejection(size, rng)
        if isinstance(chain := self._chain, Portfolio):
            ranked = self._ranked(chain._default_counts(), range(1, self._size + 1))
            return chain._dealt(entry_times(ranked, size, rng), rng)
        return entry_times(self._driven, size, rng)

    def _by_rejection(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of a mixture with negative weights, by rejection from its positive components."""
        positive = {i: p for i, p in self._driven.process.start.items() if p > 0}
        total = sum(positive.values())
        chain = self._chain._restarted({i: p / total for i, p in positive.items()}, frozenset())
        above = AffineModel(chain, replace(self._driven, process=chain._process))
        own, bound = (x.compile("numpy").pdf for x in (self, above))
        kept = np.empty((0, self._size))
        while len(kept) < size:
            draws = above.sample(int(total * (size - len(kept))) + 16, rng)
            is_kept = rng.random(len(draws)) * float(total) * bound(*draws.T) < own(*draws.T)
            kept = np.vstack([kept, draws[is_kept]])
        return kept[:size]
