"""How a chain with constant rates gives all that a model must."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Self, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError
from markopula.codegen.runtime import chain_counts, dense_chain, sparse_chain
from markopula.codegen.verification.audit import Parameters

from ...copulas.base import Copula
from ...latex import EquationBlock, for_notebook
from ...laws.base import Law
from ...laws.status import Status
from ...parametric import Change
from ...reference.models import ModelReference, OfChain
from ...reference.valuation import Market
from ...symbolic.algebra import at_positive_rates, tidy
from ...symbolic.formulas import Argument, Formula
from ..core import subscripts
from ..history import Firms, History
from ..kernel import JointKernel
from ..losses import LossLevels
from . import absorption, generators
from .base import Period, StateModel, at_least, chain_market
from .copula import ChainCopula
from .filtering import Signal, filtered
from .kernels.joint import ChainJointKernel
from .marginal import Marginal
from .outline import chain_outline
from .process import Process, Weights
from .simulation import entry_times
from .submodel import Submodel
from .transition import distribution, joint_formula

# On a larger chain with numbers for rates, the formula of a price would be too long to be of use.
MOST_EXACT_STATES = 32
MOST_FIRMS_APART = 12


class ConstantChain(StateModel):
    _internal = {"process", "restarted", "subject", "submodel", "with_process"}
    process: Process

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"chain of {self.size} firms on {len(self.states)} states"

    @property
    def free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._whole.free

    @property
    def conditions(self) -> Mapping[str, sp.Expr]:
        return self._whole.conditions

    @property
    def exit_rates(self) -> Sequence[sp.Expr]:
        return self._whole.exit_rates

    @property
    def is_large(self) -> bool:
        return len(self.states) > MOST_EXACT_STATES

    def substituted(self, change: Change) -> Self:
        return self.with_process(generators.substituted(self.process, change))

    def with_process(self, process: Process) -> Self:
        return self._twin(process=process)

    def rates(self) -> Process:
        return self.process

    def periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self.process)]

    def counting_periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self._order_statistics(range(1, self.size + 1)).process)]

    def subject(self, firms: Sequence[str]) -> ChainCopula | Marginal:
        """What there is to derive about these firms, or about all."""
        self._require_firms()
        firms = firms or self.firms
        found = self.copula(*firms) if len(firms) > 1 else self.marginal(firms[0])
        return cast(ChainCopula | Marginal, found)

    def kernel(self) -> JointKernel:
        return ChainJointKernel(self.process, self.default_counts(), self.size, self._apart)

    def reference(self) -> ModelReference:
        self.process.require_reference()
        firms = cache(lambda: self._apart().definition)
        return OfChain(self._whole.definition, self.default_counts(), self.size, firms)

    def market(self, parameters: Parameters) -> Market:
        return chain_market(self.periods(), self.default_counts(), parameters)

    def count_law(self, times: Array) -> Array:
        return self._grouped(self.default_counts(), self.size, times)

    def loss_law(self, times: Array, levels: LossLevels) -> Array:
        return self._grouped(self.level_of_each_state(levels), len(levels) - 1, times)

    def seen_from(self, history: History, signal: Signal | None = None) -> Self:
        (start,) = filtered(self, history, [history.now], signal)
        return self.restarted(start, history.gone(self.gone)[-1])

    def restarted(self, start: Weights, gone: Firms) -> Self:
        return self.with_process(replace(self.process, start=start))

    def _grouped(self, groups: Sequence[int], last: int, times: Array) -> Array:
        process = self.process
        start = tuple(float(process.start.get(i, 0)) for i in process.states)
        make, rates = sparse_chain if process.is_sparse else dense_chain, process.in_doubles()[0]
        chain = make(tuple(process.edges), tuple(rates), None, start, (), process.depth)
        return chain_counts(groups, last, chain, times)

    def outline(self) -> list[str]:
        firms = self.firms if self.process.defaulted else ()
        counting = ["State m is that of m defaults."] * (len(firms) < self.size)
        return [
            *chain_outline(self.process, firms),
            *counting,
            "P(t) = exp(Q t) is its transition matrix.",
        ]

    @cached_property
    def _whole(self) -> Submodel:
        return Submodel(self.process, (), ())

    def submodel(self, firms: Sequence[int]) -> Submodel:
        tags, values = subscripts(self.firms), tuple(self._values.items())
        return Submodel(self.process, self.firms, tags, values).only(firms)

    def _apart(self) -> Submodel:
        """The chain that tells all the firms apart."""
        if self.size > MOST_FIRMS_APART:
            raise LimitError(f"a joint law is compiled for at most {MOST_FIRMS_APART} firms")
        return self.submodel(range(self.size))

    def _order_statistics(self, ranks: Sequence[int]) -> Submodel:
        """The times of the defaults of these ranks, seen as firms."""
        process = replace(self.process, defaulted=at_least(self.default_counts(), ranks))
        return Submodel(
            process, tuple(f"default number {k}" for k in ranks), tuple(map(str, ranks))
        )

    def _marginal(self, firm: int) -> Law:
        return Marginal(self.submodel([firm]))

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        return ChainCopula(self.submodel(firms))

    def _correlation(self, pair: tuple[int, int]) -> sp.Expr:
        first, second = map(self._marginal, pair)
        product = absorption.mean_product(self.submodel(pair).process, (0, 1))
        covariance = tidy(product - first.mean() * second.mean())
        return covariance / at_positive_rates(sp.sqrt, tidy(first.variance() * second.variance()))

    def _kth_default(self, k: int) -> Law:
        return Marginal(self._order_statistics([k]))

    def _default_count(self, t: Argument) -> list[sp.Expr]:
        ((_, process),) = self.counting_periods()
        sets = [set(process.states), *process.defaulted, set()]
        return distribution(
            process, process.start, [more - most for more, most in pairwise(sets)], t
        )

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        return entry_times(self.submodel(range(self.size)), size, rng, parameters)

    def _is_sure_to_default(self, firm: int) -> bool:
        self.submodel([firm]).require_quantiles("formula at an infinite time")
        return True

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        return joint_formula(self.submodel(firms).process, status, times, point)

    def _repr_latex_(self) -> str | None:
        if len(self.states) > 16:
            return None
        return for_notebook(
            lambda: EquationBlock(self.free).equations({"Q": Formula((), self.process.generator)})
        )
