"""The interface of all copulas.

It is built up in layers, so that nothing imports in a circle: `core`, then `formulas`, then
`measures` and `comparison`. The operations need only those. This module adds what needs the
operations.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Self, cast

import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError
from markopula.codegen.precision import exclusive
from markopula.codegen.runtime import random_generator, whole_number
from markopula.codegen.verification import Report

from ..data.observations import Observations
from ..estimation.estimate import Estimate
from ..estimation.samples import Sample
from . import compiling, fitting, sampling, verifying
from .comparison import CopulaComparisons
from .measures import MEASURES
from .operations.markov_product import MarkovProduct
from .operations.reflection import Reflection, Transposition
from .operations.transformation import Transformation, read_transform

_ROTATIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}


class Copula(CopulaComparisons):
    """A copula. Its methods return SymPy expressions, with one argument for each variable.

    With more than two variables, each measure of dependence is a matrix over the pairs.

    Attributes
    ----------
    dimension : int
        The number of variables.
    labels : tuple of str
        Their names, if the copula comes from firms or from labelled data.
    """

    _internal = {"estimate"}

    def survival(self) -> Copula:
        """The copula of `1 - U`, which joins survival functions.

        Returns
        -------
        Copula
        """
        return cast(Copula, self.reflected((True,) * self.dimension))

    def rotated(self, degrees: int) -> Copula:
        """The pair with its density turned anticlockwise, as in pyvinecopulib.

        Parameters
        ----------
        degrees : {0, 90, 180, 270}

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(2).rotated(90).kendall_tau()
        -1/2
        """
        if degrees not in _ROTATIONS or self.dimension != 2:
            raise ArgumentError("a pair can be rotated by 0, 90, 180 or 270 degrees")
        # A quarter turn also exchanges the two variables.
        turned = TransposedCopula(self) if degrees % 180 else self
        return cast(Copula, turned.reflected(_ROTATIONS[degrees])) if degrees else self

    def markov_product(self, other: Copula) -> Copula:
        """The product of Darsow, Nguyen and Olsen (1992).

        If this copula joins U to V, and `other` joins V to W, the product joins U to W when those
        two are independent given V.

        Parameters
        ----------
        other : Copula
            A pair.

        Returns
        -------
        Copula
        """
        return ProductCopula(self, other)

    def transformed(self, g: str | sp.Expr, variable: str | sp.Symbol = "t") -> Copula:
        """The pair `g^-1(C(g(u), g(v)))`.

        Parameters
        ----------
        g : str or sympy.Expr
            A concave function that rises from `g(0) = 0` to `g(1) = 1`, with no free parameter.
        variable : str or sympy.Symbol

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(2).transformed("sqrt(t)").cdf("1/2", "1/3")
        1/4
        """
        return TransformedCopula(self, read_transform(g, variable))

    def sample(
        self,
        size: int,
        rng: Seed = None,
        given: Mapping[int, float] | Mapping[str, float] | None = None,
        **parameters: float,
    ) -> Array:
        """Draw from the copula, or from its law given some of the variables.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        given : dict, optional
            The levels of some variables, by number from 0 or by label.
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each variable, given or not.

        Examples
        --------
        >>> import markopula as mk
        >>> draws = mk.families.clayton(2, dim=3).sample(10_000, rng=0, given={0: 0.2, 1: 0.3})
        >>> print((draws[:, 2] <= 0.4).mean().round(1))
        0.7
        """
        size, rng = whole_number("size", size, 0), random_generator(rng)
        return sampling.sample(self, size, rng, {} if given is None else given, parameters)

    def calibrate(self, **targets: float) -> Self:
        """Solve for the free parameters, so that measures of dependence take given values.

        Parameters
        ----------
        **targets : float
            By the name of the measure, such as `kendall_tau`.

        Returns
        -------
        Copula
            A new one, whose `parameters` hold the values.

        Examples
        --------
        >>> import markopula as mk
        >>> round(mk.families.clayton().calibrate(kendall_tau=0.5).parameters["theta"], 9)
        2.0
        """
        return fitting.calibrate_copula(self, targets)

    def fit(self, data: Observations, *, ranks: bool = False, method: str = "likelihood") -> Self:
        """Estimate the free parameters from data.

        Parameters
        ----------
        data : array_like, DataFrame or path
            A row for each draw, strictly inside the unit cube.
        ranks : bool
            Whether to replace each column by its ranks over n + 1, so that any scale will do.
        method : {"likelihood", "tau"}
            Whether to maximise the likelihood, or to invert Kendall's tau.

        Returns
        -------
        Copula
            A new one, with `parameters`, `standard_errors`, `log_likelihood`, `aic` and `bic`.
            It prints as a table.

        Examples
        --------
        >>> import markopula as mk
        >>> data = mk.families.gumbel(2).compile("numpy").rvs(2000, rng=0)
        >>> round(mk.families.gumbel().fit(data).parameters["theta"], 1)
        2.0
        """
        sample, labels = fitting.read_sample(self, data, ranks, method)
        result: Self = self.fitted(self.estimate(sample, method))
        vars(result)["labels"] = self.labels or labels
        return result

    @exclusive
    def compile(self, backend: Backend = "numba", name: str = "copula") -> Compiled:
        """Generate the functions and measures under the same names, for arrays.

        The result also has `inverse_rosenblatt`, the sampler `rvs`, and for a chain's copula the
        firms' `margins`.

        Parameters
        ----------
        backend : {"numba", "numpy", "c"}
        name : str
            The stem of the generated files.

        Returns
        -------
        Compiled

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton().compile("numpy").cdf([0.25, 0.5], 0.5, theta=1).round(6)
        array([0.2     , 0.333333])
        """
        return Compiled(compiling.copula_program(self), backend, MEASURES, name, self)

    def estimate(self, sample: Sample, method: str) -> Estimate:
        if method == "tau":
            return fitting.by_tau(self, sample, lambda rest: rest.estimate(sample, "likelihood"))
        return fitting.by_likelihood(self, sample)

    def reflected(self, flips: tuple[bool, ...]) -> Any:
        return ReflectedCopula(self, flips)

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        return verifying.formula_report(self, only, thorough)

    def verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        return verifying.report(self, candidate, thorough, compiled)


class ReflectedCopula(Reflection, Copula):
    """The copula of some variables flipped to `1 - U`."""


class TransposedCopula(Transposition, Copula):
    """A pair with its variables exchanged."""


class TransformedCopula(Transformation, Copula):
    """A pair that is seen through a concave function."""


class ProductCopula(MarkovProduct, Copula):
    """The Markov product of two pairs."""
