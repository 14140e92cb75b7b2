"""The joint law of a copula with margins (Sklar 1959)."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import combinations
from typing import Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array, Seed
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.program import Program
from markopula.codegen.verification import Report

from ..copulas.copula import Copula
from ..data.frames import Labelled, shared_labels
from ..data.observations import Observations
from ..estimation.censoring import Censored
from ..estimation.estimate import Estimate, Request
from ..estimation.goodness import GoodnessOfFit
from ..latex.document import Parts
from ..laws.fitting import goodness_of_fit, read_sample
from ..laws.law import Law
from ..laws.reading import MarginLike, read_continuous
from ..parametric import Parametric, Values
from ..reference.joint import OfJoint
from ..symbolic.algebra.cases import Change
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.printing import prose
from ..symbolic.ranges import Ranges
from ..symbolic.terms import ranges_of
from ..verification import joint as checks
from ..verification.effort import THOROUGH, USUAL
from . import fitting
from .correlation import correlation
from .kernel import joint_functions
from .sklar import joined


class JointLaw(Parametric):
    """The law whose cdf is `C(F_1(x_1), F_2(x_2), ...)`.

    Parameters
    ----------
    copula : Copula
        A family, or the copula of any model.
    margins : sequence
        A continuous law for each variable: one of `markopula.laws`, a model's marginal, or a
        frozen distribution of `scipy.stats`. A Series or a dictionary goes by label.

    Returns
    -------
    JointLaw

    Examples
    --------
    >>> import markopula as mk
    >>> law = JointLaw(mk.families.clayton(1), [mk.laws.normal(), mk.laws.lomax(1)])
    >>> law.cdf(0, 1), law.sf(0, 1)
    (1/3, 1/3)
    """

    _stem = "joint"
    _margin_labels: tuple[str, ...] = ()

    def __init__(self, copula: Copula, margins: Sequence[MarginLike]) -> None:
        if not isinstance(copula, Copula):
            raise ModelError("give a copula, and then a list of margins")
        self.copula, self._margin_labels = copula, shared_labels(margins)
        self.margins: tuple[Law, ...] = Labelled.of(
            read_continuous(margins, copula.labels), self.labels
        )
        self.dimension, self._description = (
            copula.dimension,
            f"joint law of the {copula._description}",
        )
        if len(self.margins) != self.dimension:
            raise ModelError(
                f"give a margin for each of the {self.dimension} variables, not {len(self.margins)}"
            )
        self._check()

    def cdf(self, *points: Argument) -> sp.Expr:
        """The probability that each variable is at most its point.

        Parameters
        ----------
        *points : number, str or sympy.Expr
            One for each variable. A formula in symbols holds inside the margins' supports.

        Returns
        -------
        sympy.Expr
        """
        return self._probability("cdf", points)

    def sf(self, *points: Argument) -> sp.Expr:
        """The probability that each variable exceeds its point.

        Parameters
        ----------
        *points : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._probability("sf", points)

    def pdf(self, *points: Argument) -> sp.Expr:
        """The density of the continuous part.

        Parameters
        ----------
        *points : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return sp.S.Zero if any(self._sides(points)) else self._formula("pdf")(*points)

    def correlation(self) -> sp.Expr:
        """Pearson's correlation, in closed form or by Hoeffding's integral.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            A matrix for more than two variables.

        Examples
        --------
        >>> import markopula as mk
        >>> JointLaw(mk.families.gaussian("1/2"), [mk.laws.lognormal()] * 2).correlation()
        (-1 + exp(1/2))/(-1 + E)
        """
        if self.dimension == 2:
            return correlation(self.copula, self.margins)
        matrix = sp.eye(self.dimension)
        for i, j in combinations(range(self.dimension), 2):
            matrix[i, j] = matrix[j, i] = self._of_variables((i, j)).correlation()
        return sp.ImmutableMatrix(matrix)

    def sample(self, size: int, rng: Seed = None, **parameters: float) -> Array:
        """Draw from the law.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each draw, and a column for each variable.
        """
        law = self._with_numbers(parameters)
        columns = zip(law.margins, law.copula.sample(size, rng).T, strict=True)
        return np.column_stack([margin._quantiles(u) for margin, u in columns])

    def fit(
        self,
        data: Observations,
        censored: Observations | None = None,
        *,
        start: Values | None = None,
    ) -> Self:
        """Estimate the free parameters by maximum likelihood.

        Parameters
        ----------
        data : array_like, DataFrame or path
            A row for each observation, and a column for each variable.
        censored : array_like, DataFrame or path, optional
            Where it is true, the variable is only known to exceed that value.
        start : dict, optional
            Values of some parameters, from which the search climbs.

        Returns
        -------
        JointLaw
            A new one, with `parameters`, `standard_errors`, `covariance`, `log_likelihood`, `aic`
            and `bic`. It prints as a table.

        Examples
        --------
        >>> import markopula as mk
        >>> law = JointLaw(mk.families.gumbel(), [mk.laws.exponential("h"), mk.laws.normal("m", 1)])
        >>> fitted = law.fit(law.sample(5000, rng=0, theta=2, h=0.1, m=5))
        >>> {name: round(x, 1) for name, x in fitted.parameters.items()}
        {'h': 0.1, 'm': 5.0, 'theta': 2.0}
        """
        request = Request(self._read_start(start))
        return self._fitted(self._estimate(self._read_sample(data, censored), request))

    def goodness_of_fit(
        self, data: Observations, rng: Seed = 0, *, samples: int = 999
    ) -> GoodnessOfFit:
        """The Cramér-von Mises test, with a parametric bootstrap (Genest and Rémillard 2008).

        Parameters
        ----------
        data : array_like, DataFrame or path
            With no censored value.
        rng : int or numpy.random.Generator
        samples : int
            The number of samples in the bootstrap. If this law is a fit, each is fitted again.

        Returns
        -------
        GoodnessOfFit
            With `statistic`, `pvalue` and `pvalue_error`.
        """
        return goodness_of_fit(self, data, samples, rng)

    def _read_sample(self, data: Observations, censored: Observations | None) -> Censored:
        return read_sample(self, self.margins, data, censored)

    def _estimate(self, sample: Censored, request: Request) -> Estimate:
        return fitting.fit(self, sample, request)

    def _module(self) -> Program:
        functions = joint_functions(self.copula, self.margins)
        return self._program(functions, outline=self._outline(), labels=self.labels)

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the variables are the copula's, or else those that the margins had."""
        return self.copula.labels or self._margin_labels

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of([self.copula, *dict.fromkeys(self.margins)])

    def _substituted(self, change: Change) -> Self:
        copula, *margins = (
            x._substituted(change) if x._free.keys() & change.keys() else x
            for x in (self.copula, *self.margins)
        )
        return self._twin(copula=copula, margins=Labelled.of(margins, self.labels))

    def _of_variables(self, variables: tuple[int, ...]) -> Self:
        if len(variables) == self.dimension:
            return self
        return type(self)(
            self.copula._of_variables(variables), [self.margins[k] for k in variables]
        )

    def _formula(self, name: str) -> Formula:
        return self._remembered(name, lambda: self._derive(name))

    def _derive(self, name: str) -> Formula:
        xs = [sp.Dummy(f"x_{k + 1}", real=True) for k in range(self.dimension)]
        return joined(name, self.copula, [x._on_line for x in self.margins], xs)

    def _sides(self, points: Sequence[Argument]) -> list[int]:
        """For each point, -1 or 1 if it lies below or above its margin's support, and else 0."""
        if len(points) != self.dimension:
            raise ArgumentError(f"give a point for each of the {self.dimension} variables")
        return list(map(_side, self.margins, map(exact, points)))

    def _probability(self, name: str, points: Sequence[Argument]) -> sp.Expr:
        sides = self._sides(points)
        if (1 if name == "sf" else -1) in sides:
            return sp.S.Zero
        kept = tuple(k for k, side in enumerate(sides) if not side)
        if len(kept) < 2:
            return sp.Mul(*(self.margins[k]._on_line(name)(points[k]) for k in kept))
        formula = self._of_variables(kept)._formula(name)
        if formula.result.has(sp.Integral) and all(exact(points[k]).is_number for k in kept):
            raise LimitError("this probability is a multiple integral; compile() evaluates it")
        return formula(*(points[k] for k in kept))

    def _printed(self) -> Parts:
        def density() -> dict[str, Formula]:
            with suppress(LimitError):
                return {"f": self._formula("pdf")}
            return {}

        return {"cdf": lambda: {"F": self._formula("cdf")}, "pdf": density}

    def _outline(self) -> list[str]:
        text = (
            f"The joint cdf is C(F_1(x1), F_2(x2), ...), where C is the {self.copula._description}:"
        )
        found = [prose(text), *self.copula._outline()]
        for k, law in enumerate(self.margins, 1):
            found += [prose(f"F_{k} is the cdf of the {law._description}:"), *law._outline()]
        return found

    def _reference(self) -> OfJoint:
        laws = self.margins
        return OfJoint(
            self.copula._reference(), [x._reference() for x in laws], [x._knots for x in laws]
        )

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        names = [x for x in checks.FUNCTIONS if not only or x in only]
        formulas = {name: partial(self._formula, name) for name in names}
        return checks.formula_report(formulas, self._reference(), self._parameter_choices())

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        choices, effort = self._parameter_choices(), THOROUGH if thorough else USUAL
        return checks.report(candidate, self._reference(), choices, effort, compiled is None)


joint = JointLaw


def _side(law: Law, x: sp.Expr) -> int:
    low, high = law.support
    return int((x >= high) is sp.true) - int((x <= low) is sp.true)


def read_pair(law: object) -> JointLaw:
    if not isinstance(law, JointLaw) or law.dimension != 2:
        raise ModelError("give the joint law of two variables, from joint(copula, margins)")
    return law
