"""The interface for a joint law of default times."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, ModelError
from markopula.codegen.precision import exclusive
from markopula.codegen.runtime import random_generator, sample_size
from markopula.codegen.verification import Report

from ..copulas.base import Copula
from ..laws.base import Law
from ..laws.status import Status
from ..symbolic.binding import as_result
from ..symbolic.formulas import Argument, exact
from ..symbolic.parsing import shown
from ..verification import models as checks
from ..verification.effort import THOROUGH, USUAL
from ..verification.formulas import ordinary
from .core import ModelCore


class Model(ModelCore):
    """The joint law of some firms' default times. Its methods return SymPy expressions.

    Exact arguments give an exact result, and floats a `Float` with 30 correct digits.

    Attributes
    ----------
    firms : tuple of str
        Their names, in the order of the arguments.
    """

    def cdf(self, *times: Argument) -> sp.Expr:
        """The probability that each firm has defaulted by its time.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr
        """
        return self._joint(Status.DEFAULTED, times)

    def sf(self, *times: Argument) -> sp.Expr:
        """The probability that each firm survives its time.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 2, 9, 9).sf(1, 1)
        exp(-3)
        """
        return self._joint(Status.ALIVE, times)

    def pdf(self, *times: Argument) -> sp.Expr:
        """The joint density of the default times, where no two are equal.

        Parameters
        ----------
        *times : number, str or sympy.Expr
            One for each firm.

        Returns
        -------
        sympy.Expr
        """
        return self._joint(Status.DEFAULTS_NOW, times)

    def marginal(self, firm: str | None = None) -> Law:
        """The law of a firm's default time.

        Parameters
        ----------
        firm : str, optional
            A model of one firm needs no name.

        Returns
        -------
        Law

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).marginal("A").sf("t")
        3*exp(-2*t)/2 - exp(-4*t)/2
        """
        self._require_firms()
        if firm is None and len(self.firms) > 1:
            raise ArgumentError(f"name one of the firms: {self._listed()}")
        return self._marginal(0 if firm is None else self._numbers([firm])[0])

    def copula(self, *firms: str) -> Copula:
        """The copula of some firms' default times.

        Parameters
        ----------
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        Copula

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).copula().kendall_tau()
        1/2
        """
        return self._copula_of(self._several(firms))

    def kth_default(self, k: int) -> Law:
        """The law of the time of the k-th default.

        Parameters
        ----------
        k : int
            Counted from 1.

        Returns
        -------
        Law
        """
        if k not in range(1, len(self.firms) + 1):
            raise ArgumentError(f"k must be a whole number from 1 to {len(self.firms)}")
        return self._kth_default(int(k))

    def default_count(self, t: Argument) -> list[sp.Expr]:
        """The law of the number of defaults by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        list of sympy.Expr
            The probabilities of 0, 1, ... defaults.
        """
        if exact(t).is_extended_negative:
            raise ArgumentError(f"a time must not be negative, and this is {shown(t)}")
        return self._default_count(t)

    def time_correlation(self, *firms: str) -> sp.Expr:
        """Pearson's correlation of default times.

        Parameters
        ----------
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            Closed for a chain with constant rates, and else Hoeffding's integral.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).time_correlation()
        15/19
        """

        def of_pair(*pair: int) -> sp.Expr:
            if any(self._marginal(k).tail_powers[1] == 0 for k in pair):
                raise ModelError("the correlation does not exist, since a firm may never default")
            return self._correlation((pair[0], pair[1]))

        return self._by_pairs(firms, of_pair)

    def default_correlation(self, t: Argument, *firms: str) -> sp.Expr:
        """The correlation of the events that firms have defaulted by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr
        *firms : str
            Two or more. The default is all.

        Returns
        -------
        sympy.Expr or sympy.Matrix

        Examples
        --------
        >>> import markopula as mk
        >>> round(float(mk.two_firms(1, 1, 4, 4).default_correlation(1)), 4)
        0.6256
        """
        at = exact(t)

        def of_pair(*pair: int) -> sp.Expr:
            laws = list(map(self._marginal, pair))
            variance = sp.Mul(*(law.cdf(at) * law.sf(at) for law in laws))
            if variance == 0:
                raise ModelError(
                    "the correlation does not exist, since an event is sure or impossible"
                )
            both = self.sf(*(at if k in pair else -1 for k in range(self.size)))
            return as_result((both - laws[0].sf(at) * laws[1].sf(at)) / sp.sqrt(variance))

        return self._by_pairs(firms, of_pair)

    def _by_pairs(self, firms: Sequence[str], of_pair: Callable[[int, int], sp.Expr]) -> sp.Expr:
        matrix = sp.eye(len(numbers := self._several(firms)))
        for i, j in combinations(range(len(numbers)), 2):
            matrix[i, j] = matrix[j, i] = of_pair(numbers[i], numbers[j])
        return sp.ImmutableMatrix(matrix) if len(numbers) > 2 else matrix[0, 1]

    def sample(self, size: int, rng: Seed = None, **parameters: float) -> Array:
        """Draw default times.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each firm.
        """
        self._require_firms()
        return self._sample(sample_size(size, self.size), random_generator(rng), parameters)

    @exclusive
    def compile(self, backend: Backend = "numba", name: str = "model") -> Compiled:
        """Generate `cdf`, `sf`, `pdf`, `default_count` and a chain's `transition`, for arrays.

        The last two give an array for each time, on the last axes. A large portfolio gets only
        those.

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
        >>> fast = mk.two_firms("a", 2, 9, 9).compile("numpy")
        >>> fast.default_count([0.1, 1], a=1).round(4)
        array([[0.7408, 0.1671, 0.0921],
               [0.0498, 0.0248, 0.9254]])
        """
        functions = self.kernel().functions(self.size)
        is_joint = any(len(x.interior.inputs) > 1 for x in functions)
        labels = (self.labels or self.firms) if is_joint else ()
        program = self.program(functions, outline=self.outline(), labels=labels)
        return Compiled(program, backend, name=name, origin=self)

    def verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        return checks.formula_report(
            {
                name: partial(self._exact_values, name)
                for name in self._function_names
                if not only or name in only
            },
            self.reference(),
            ordinary(self.parameter_choices(), ()),
        )

    def verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        choices, effort = self.parameter_choices(), THOROUGH if thorough else USUAL
        names, reference = self._function_names, self.reference()
        return checks.report(candidate, names, reference, choices, effort, compiled is None)

    def _exact_values(self, name: str, /, *times: float, **values: float) -> Array:
        return np.array(getattr(self.at_doubles(values), name)(*times), dtype=np.float64)
