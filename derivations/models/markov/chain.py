"""A Markov chain of defaults with constant rates."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Self, TypeAlias, cast

import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, ModelError

from ...data.frames import Frame, square
from ...data.observations import Observations
from ...latex import EquationBlock, Symbols
from ...laws.base import TIME
from ...parametric import Estimable
from ...symbolic.formulas import Argument, Formula
from ...symbolic.parsing import Rate
from . import approximations, fitting, generators
from .approximations import Approximation
from .constant import ConstantChain
from .derivation import derivation
from .process import Process
from .transition import transition_matrix

State: TypeAlias = int | str
Initial: TypeAlias = State | Sequence[Rate] | Mapping[State, Rate]


class Chain(ConstantChain, Estimable):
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
        self.process = Process(jumps, start, sets)

    @property
    def generator(self) -> sp.ImmutableMatrix:
        """The matrix Q of rates between states."""
        return self.process.generator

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
        return transition_matrix(self.process, t)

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
        return self.restarted(generators.read_initial(state, self.states), frozenset())

    def taylor_approximation(self, order: int, *firms: str) -> Approximation:
        """A pair's copula with Taylor polynomials in place of its margins (Stotska 2011).

        Parameters
        ----------
        order : {2, 3, 4}
        *firms : str
            The two firms, if the chain has more.

        Returns
        -------
        Approximation
        """
        if len(pair := self._several(firms)) != 2:
            raise ArgumentError("name the two firms to approximate")
        return approximations.taylor(self.submodel(pair), order)

    def radical_approximation(self) -> Approximation:
        """The copula of the nearest two-firm chain whose margins invert in radicals.

        Returns
        -------
        Approximation
            Its `model` is that chain.
        """
        whole = self.submodel(range(self.size))
        return approximations.nearest_in_radicals(whole, self.with_process)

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
        self.process.refuse_if_vast("formulas to print")
        if not self.firms and not document and parts is None:
            matrices = {"Q": self.generator, "P": self.transition(TIME)}
            formulas = {x: Formula((TIME,) * (x == "P"), matrix) for x, matrix in matrices.items()}
            return EquationBlock(self.free, symbols, label).equations(formulas)
        return derivation(
            self,
            self.subject(()),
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
        submodel = self.submodel(self._numbers(list(targets)))
        return self.estimated(
            fitting.calibrate(submodel, list(targets.values()), horizon, kendall_tau)
        )

    def fit(self, times: Observations, censored: Observations | None = None) -> Self:
        """Estimate the free parameters from default times, by maximum likelihood.

        Parameters
        ----------
        times : array_like, DataFrame or path
            A row for each history, and a column for each firm.
        censored : array_like, DataFrame or path, optional
            Where it is true, the firm was last seen alive at that time.

        Returns
        -------
        Chain
            A new one, with `parameters`, `standard_errors`, `log_likelihood`, `aic` and `bic`.

        Examples
        --------
        >>> chain = Chain([["-a", "a"], [0, 0]], {"A": [1]})
        >>> round(chain.fit([1, 2, 3]).parameters["a"], 4)
        0.5
        """
        return self.fitted(fitting.fit(self.submodel(range(self.size)), times, censored))


def chain_of(process: Process, firms: Sequence[str], states: Sequence[str] | None) -> Chain:
    """A chain from rates that have been checked, with no matrix of all its states."""
    chain = object.__new__(Chain)
    chain.states = generators.read_labels(states, len(process.states))
    chain.firms, chain.process = tuple(firms), process
    return chain
