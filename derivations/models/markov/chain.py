"""A Markov chain of defaults with constant rates."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Literal, Self, TypeAlias, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.program import Function
from markopula.codegen.runtime import chain_counts, dense_chain, sparse_chain
from markopula.codegen.verification.audit import Parameters

from ...copulas.copula import Copula
from ...data.frames import Frame, square
from ...data.observations import Observations
from ...data.sightings import Sightings
from ...estimation.estimate import Request
from ...latex import EquationBlock, Symbols, for_notebook
from ...laws.law import TIME, Law
from ...laws.status import Status
from ...parametric import Values
from ...reference.models import ModelReference, OfChain
from ...reference.valuation import Market
from ...symbolic.algebra.cases import Change
from ...symbolic.algebra.normal_forms import at_positive_rates, tidy
from ...symbolic.formulas import Argument, Formula
from ...symbolic.parsing import Rate
from ..history import Firms, History
from ..kernel import JointKernel
from ..losses import LossLevels
from ..model import subscripts
from . import absorption, approximations, fitting, generators, history_fitting
from .approximations import Approximation
from .base import Period, StateModel, at_least, chain_market
from .copula import ChainCopula
from .derivation import derivation
from .filtering import Signal, filtered
from .kernels.joint import ChainJointKernel, transition_gradient
from .marginal import Marginal
from .outline import chain_outline
from .process import Process, Weights
from .simulation import entry_times
from .submodel import Submodel
from .transition import distribution, joint_formula, transition_matrix

State: TypeAlias = int | str
Initial: TypeAlias = State | Sequence[Rate] | Mapping[State, Rate]


# On a larger chain with numbers for rates, the formula of a price would be too long to be of use.
MOST_EXACT_STATES = 32
MOST_FIRMS_APART = 12


class Chain(StateModel):
    """Any finite Markov chain in which defaults are final.

    Parameters
    ----------
    generator : matrix
        The rates between the states, as numbers or formulas. Each row sums to 0. A DataFrame's
        labels name the states.
    defaults : dict
        For each firm, the states in which it has defaulted, by number or by label. With no firm,
        the chain has only its transition matrix.
    initial : state, sequence or dict
        The first state, or a probability for each.
    states : sequence of str, optional
        Labels for the states.

    Returns
    -------
    Chain

    Examples
    --------
    >>> rows = [["-a", "a", 0], [0, "-a", "a"], [0, 0, 0]]
    >>> Chain(rows, defaults={"A": [2]}).marginal("A").mean()
    2/a
    """

    _process: Process

    def __init__(
        self,
        generator: Sequence[Sequence[Rate]] | Array | sp.MatrixBase | Frame,
        defaults: Mapping[str, Iterable[State]],
        initial: Initial = 0,
        states: Sequence[str] | None = None,
    ) -> None:
        generator, labels = square(generator, "the generator")
        if labels and states is not None and tuple(map(str, states)) != labels:
            raise ModelError("the generator has labels of its own; leave out states")
        states = labels or states
        jumps = generators.read_generator(generator)
        self.states = generators.read_labels(states, len(jumps))
        sets = generators.read_defaults(defaults, self.states, jumps)
        start = generators.read_initial(initial, self.states)
        self.firms = tuple(defaults)
        self._process = Process(jumps, start, sets)

    @property
    def generator(self) -> sp.ImmutableMatrix:
        """The matrix Q of rates between states."""
        return self._process.generator

    def transition(self, t: Argument) -> sp.ImmutableMatrix:
        """The transition matrix `exp(Q t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.ImmutableMatrix

        Examples
        --------
        >>> Chain([["-a", "a"], [0, 0]], {"A": [1]}).transition("t")
        Matrix([
        [exp(-a*t), 1 - exp(-a*t)],
        [        0,             1]])
        """
        return transition_matrix(self._process, t)

    def starting_from(self, state: Initial) -> Self:
        """The same chain with another start.

        Parameters
        ----------
        state : state, sequence or dict
            A state by number or label, or a probability for each.

        Returns
        -------
        Chain
        """
        return self._restarted(generators.read_initial(state, self.states), frozenset())

    def taylor_approximation(self, order: int, *firms: str) -> Approximation:
        """The copula with Taylor polynomials in place of its margins (Stotska 2011).

        Parameters
        ----------
        order : {2, 3, 4}
        *firms : str
            From two to four. The default is all.

        Returns
        -------
        Approximation
        """
        found = approximations.taylor(self._submodel(self._several(firms)), order)
        return found._from(self, "taylor_approximation", order, *firms)

    def radical_approximation(self) -> Approximation:
        """The copula of the nearest two-firm chain whose margins invert in radicals.

        Returns
        -------
        Approximation
            Its `model` is that chain.
        """
        whole = self._submodel(range(self._size))
        found = approximations.nearest_in_radicals(whole, self._with_process)
        return found._from(self, "radical_approximation")

    def latex(
        self,
        symbols: Symbols = None,
        label: str | None = "model",
        *,
        document: bool = False,
        parts: Collection[str] | None = None,
    ) -> str:
        """The derivation, from the generator to the copula and its measures.

        Parameters
        ----------
        symbols : dict or "thesis", optional
            LaTeX for the parameters, by name.
        label : str
            The results are labelled `eq:label:name`.
        document : bool
            Whether to give a complete document, and not a fragment that needs amsmath.
        parts : sequence of str, optional
            Some of "model", "generator", "transition", "joint", "margins", "copula", "density" and
            "measures". The default is all.

        Returns
        -------
        str
        """
        self._process.refuse_if_vast("formulas to print")
        if not self.firms and not document and parts is None:
            matrices = {"Q": self.generator, "P": self.transition(TIME)}
            formulas = {x: Formula((TIME,) * (x == "P"), matrix) for x, matrix in matrices.items()}
            return EquationBlock(self._free, symbols, label).equations(formulas)
        return derivation(
            self,
            self._subject(()),
            document=document,
            symbols=symbols,
            label=cast(str, label),
            parts=parts,
        )

    def calibrate(
        self,
        default_probabilities: Mapping[str, float] | Sequence[float],
        horizon: float,
        kendall_tau: float | None = None,
    ) -> Self:
        """Solve for the free parameters, so that the chain has given figures.

        Parameters
        ----------
        default_probabilities : dict
            By firm, the probability of default by the horizon.
        horizon : float
        kendall_tau : float, optional
            Of the default times, if two firms are given.

        Returns
        -------
        Chain
            A new one, whose `parameters` hold the values.

        Examples
        --------
        >>> chain = Chain([["-a", "a"], [0, 0]], {"A": [1]})
        >>> round(chain.calibrate({"A": 0.5}, horizon=1).parameters["a"], 6)
        0.693147
        """
        targets = default_probabilities
        if not isinstance(targets, Mapping):
            targets = dict(zip(self.firms, targets, strict=False))
        submodel = self._submodel(self._numbers(list(targets)))
        return self._estimated(
            fitting.calibrate(submodel, list(targets.values()), horizon, kendall_tau)
        )

    def fit(
        self,
        times: Observations | Sightings,
        censored: Observations | None = None,
        *,
        start: Values | None = None,
        impossible: Literal["error", "drop"] = "error",
    ) -> Self:
        """Estimate the free parameters from default times or histories, by maximum likelihood.

        Parameters
        ----------
        times : array_like, DataFrame, path or Histories
            A row of default times for each case, with a column for each firm, or the result of
            `load_histories`.
        censored : array_like, DataFrame or path, optional
            Where it is true, the firm was last seen alive at that default time.
        start : dict, optional
            Values of some parameters, from which the search climbs.
        impossible : {"error", "drop"}
            Whether a step of a history that the chain cannot make is left out.

        Returns
        -------
        Chain
            A new one, with `parameters`, `standard_errors`, `covariance`, `log_likelihood`, `aic`
            and `bic`. It prints as a table.

        Examples
        --------
        >>> chain = Chain([["-a", "a"], [0, 0]], {"A": [1]})
        >>> round(chain.fit([1, 2, 3]).parameters["a"], 4)
        0.5
        """
        request = Request(self._read_start(start))
        if not isinstance(times, Sightings):
            self._require_firms()
            submodel = self._submodel(range(self._size))
            return self._fitted(fitting.fit(submodel, times, censored, request))
        if censored is not None:
            raise ArgumentError("histories hold their own censoring; give it to load_histories")
        return self._fitted(history_fitting.fit(self, times, request, impossible))

    # The hooks of a model.

    @property
    def _description(self) -> str:  # type: ignore[override]
        firms = "1 firm" if self._size == 1 else f"{self._size} firms"
        return f"chain of {firms} on {len(self.states)} states"

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._whole.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._whole.conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._whole.exit_rates

    @property
    def _is_large(self) -> bool:
        return len(self.states) > MOST_EXACT_STATES

    def _substituted(self, change: Change) -> Self:
        return self._with_process(generators.substituted(self._process, change))

    def _with_process(self, process: Process) -> Self:
        return self._twin(_process=process)

    def _rates(self) -> Process:
        return self._process

    def _periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self._process)]

    def _counting_periods(self) -> list[Period]:
        return [Period(sp.S.Zero, self._order_statistics(range(1, self._size + 1)).process)]

    def _subject(self, firms: Sequence[str]) -> ChainCopula | Marginal:
        """The copula of these firms (by default all), or the margin if there is only one."""
        self._require_firms()
        firms = firms or self.firms
        found = self.copula(*firms) if len(firms) > 1 else self.marginal(firms[0])
        return cast(ChainCopula | Marginal, found)

    def _kernel(self) -> JointKernel:
        return ChainJointKernel(self._process, self._default_counts(), self._size, self._apart)

    def _gradient(self, name: str, like: Function, in_arguments: bool = False) -> Function:
        if name != "transition":
            return super()._gradient(name, like, in_arguments)
        return transition_gradient(
            self._process, [] if in_arguments else sorted(self._free, key=str)
        )

    def _reference(self) -> ModelReference:
        self._process.require_reference()
        firms = cache(lambda: self._apart().definition)
        return OfChain(self._whole.definition, self._default_counts(), self._size, firms)

    def _market(self, parameters: Parameters) -> Market:
        return chain_market(self._periods(), self._default_counts(), parameters)

    def _count_law(self, times: Array) -> Array:
        return self._grouped(self._default_counts(), self._size, times)

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        return self._grouped(self._level_of_each_state(levels), len(levels) - 1, times)

    def _seen_from(self, history: History, signal: Signal | None = None) -> Self:
        (start,) = filtered(self, history, [history.now], signal)
        return self._restarted(start, history.gone(self._defaulted_at_start)[-1])

    def _restarted(self, start: Weights, gone: Firms) -> Self:
        return self._with_process(replace(self._process, start=start))

    def _grouped(self, groups: Sequence[int], last: int, times: Array) -> Array:
        process = self._process
        start = tuple(float(process.start.get(i, 0)) for i in process.states)
        make, rates = sparse_chain if process.is_sparse else dense_chain, process.in_doubles()[0]
        chain = make(tuple(process.edges), tuple(rates), None, start, (), process.depth)
        return chain_counts(groups, last, chain, times)

    def _outline(self) -> list[str]:
        firms = self.firms if self._process.defaulted else ()
        counting = ["State m is that of m defaults."] * (len(firms) < self._size)
        return [
            *chain_outline(self._process, firms),
            *counting,
            "P(t) = exp(Q t) is its transition matrix.",
        ]

    @cached_property
    def _whole(self) -> Submodel:
        return Submodel(self._process, (), ())

    def _submodel(self, firms: Sequence[int]) -> Submodel:
        tags, values = subscripts(self.firms), tuple(self._values.items())
        return Submodel(self._process, self.firms, tags, values).only(firms)

    def _apart(self) -> Submodel:
        """The chain that tells all the firms apart."""
        if self._size > MOST_FIRMS_APART:
            raise LimitError(f"a joint law is compiled for at most {MOST_FIRMS_APART} firms")
        return self._submodel(range(self._size))

    def _order_statistics(self, ranks: Sequence[int]) -> Submodel:
        """The times of the defaults of these ranks, seen as firms."""
        process = replace(self._process, defaulted=at_least(self._default_counts(), ranks))
        return Submodel(
            process, tuple(f"default number {k}" for k in ranks), tuple(map(str, ranks))
        )

    def _marginal(self, firm: int) -> Law:
        return Marginal(self._submodel([firm]))

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        return ChainCopula(self._submodel(firms))

    def _correlation_formula(self, pair: tuple[int, int]) -> sp.Expr:
        first, second = map(self._marginal, pair)
        product = absorption.mean_product(self._submodel(pair).process, (0, 1))
        covariance = tidy(product - first.mean() * second.mean())
        return covariance / at_positive_rates(sp.sqrt, tidy(first.variance() * second.variance()))

    def _kth_default(self, k: int) -> Law:
        return Marginal(self._order_statistics([k]))

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        ((_, process),) = self._counting_periods()
        sets = [set(process.states), *process.defaulted, set()]
        return distribution(
            process, process.start, [more - most for more, most in pairwise(sets)], t
        )

    def _sample(
        self, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
    ) -> Array:
        return entry_times(self._submodel(range(self._size)), size, rng, parameters)

    def _is_sure_to_default(self, firm: int) -> bool:
        self._submodel([firm]).require_quantiles("formula at an infinite time")
        return True

    def _joint_formula(
        self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy], point: Change
    ) -> Formula:
        return joint_formula(self._submodel(firms).process, status, times, point)

    def _repr_latex_(self) -> str | None:
        if len(self.states) > 16:
            return None
        return for_notebook(
            lambda: EquationBlock(self._free).equations({"Q": Formula((), self._process.generator)})
        )


def chain_of(process: Process, firms: Sequence[str], states: Sequence[str] | None) -> Chain:
    """A chain from rates that have been checked, with no matrix of all its states."""
    chain = object.__new__(Chain)
    chain.states = generators.read_labels(states, len(process.states))
    chain.firms, chain._process = tuple(firms), process
    return chain
