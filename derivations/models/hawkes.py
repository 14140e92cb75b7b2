"""A count of defaults that excites itself (Jeanblanc 2012)."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property, partial
from typing import Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array, Seed
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.graph import equal, select, variable
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Program, library, table
from markopula.codegen.runtime import hawkes_law, random_generator, sample_size, whole_number
from markopula.codegen.runtime.counts.hawkes import _hawkes_probability
from markopula.codegen.verification import Report
from markopula.codegen.verification.audit import Parameters

from ..latex.document import Parts
from ..laws.law import TIME
from ..parametric import Parametric
from ..reference.hawkes import OfHawkes
from ..reference.valuation import Market
from ..symbolic.algebra.cases import Change
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.parsing import Rate, positive_numbers
from ..symbolic.printing import display, prose
from ..symbolic.ranges import NOT_NEGATIVE, POSITIVE, Ranges
from ..symbolic.terms import ClosedTerms, ranges_of
from ..verification import counts as checks
from ..verification.formulas import LABEL, ordinary
from .affine.factor import Cir
from .affine.simulation import excited_counts
from .hawkes_formulas import HawkesProbability, cumulant, moment
from .losses import LossLevels

_HIGHEST_MOMENT, _MOST_NAMES, _MOST_DRAWN = 6, 1000, 10_000
_MOMENTS = {"count_mean": "The mean of N(t).", "count_variance": "The variance of N(t)."}


class Hawkes(Parametric):
    """A count N with the intensity `dX = speed (mean - X) dt + sigma sqrt(X) dW + excitation dN`.

    Parameters
    ----------
    start, speed, mean, sigma, excitation : number, str or sympy.Expr
        Not negative, and the speed positive. The excitation may exceed the speed.
    names : int, optional
        The size of a portfolio whose defaults it counts, for baskets and tranches.

    Returns
    -------
    Hawkes

    Examples
    --------
    >>> round(float(Hawkes(1, 1, 0.5, excitation=0.6).count_probability(3, 5)), 6)
    0.116006
    """

    _stem = "count"
    _description = "Hawkes count"
    _knots = ()

    def __init__(
        self,
        start: Rate,
        speed: Rate,
        mean: Rate,
        sigma: Rate = 0,
        excitation: Rate = 0,
        *,
        names: int | None = None,
    ) -> None:
        self._terms = ClosedTerms(
            start=(start, NOT_NEGATIVE),
            speed=(speed, POSITIVE),
            mean=(mean, NOT_NEGATIVE),
            sigma=(sigma, NOT_NEGATIVE),
            excitation=(excitation, NOT_NEGATIVE),
        )
        self._size = 0 if names is None else whole_number("names", names, 1)
        if self._size > _MOST_NAMES:
            raise LimitError(f"a Hawkes portfolio has at most {_MOST_NAMES} names")
        self.firms = tuple(str(k + 1) for k in range(self._size))

    def __repr__(self) -> str:
        return f"<{self._description}: {self._terms}>"

    def count_probability(self, k: int, t: Argument) -> sp.Expr:
        """The probability of exactly k events by time t.

        Parameters
        ----------
        k : int
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
            In closed form for 0, and otherwise an exact number that evaluates to any precision.
        """
        if whole_number("k", k, 0) == 0:
            return Cir(*self._terms.values[:4]).transform(_time(t))
        return Formula((TIME,), HawkesProbability(sp.Integer(k), TIME, *self._terms.values))(
            _time(t)
        )

    def count_moment(self, order: int, t: Argument) -> sp.Expr:
        """The expectation of `N(t)**order`.

        Parameters
        ----------
        order : int
            From 1 to 6.
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
            In symbols it is 0/0 where the excitation equals the speed; `subs` gives that case.
        """
        if whole_number("order", order, 1) > _HIGHEST_MOMENT:
            raise LimitError(f"moments are derived up to order {_HIGHEST_MOMENT}")
        return Formula((TIME,), moment(self._terms.values, order))(_time(t))

    def count_mean(self, t: Argument) -> sp.Expr:
        """The expected number of events by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self.count_moment(1, t)

    def count_variance(self, t: Argument) -> sp.Expr:
        """The variance of the number of events by time t.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return self._formula("count_variance")(_time(t))

    def sample(self, size: int, t: ArrayLike, rng: Seed = None, **parameters: float) -> Array:
        """Draw the count at some times, exactly.

        Parameters
        ----------
        size : int
        t : number or sequence
        rng : int or numpy.random.Generator, optional
        **parameters : float
            A value for each free parameter.

        Returns
        -------
        numpy.ndarray
            A row for each path, and a column for each of several times.
        """
        if parameters:
            return self.subs(parameters).sample(size, t, rng)
        terms, times = self._in_floats(), positive_numbers(np.ravel(t), "times", zero=True)
        if self.count_mean(times.max()) > _MOST_DRAWN:
            raise LimitError(f"paths are drawn only while their mean count is below {_MOST_DRAWN}")
        found = excited_counts(terms, times, sample_size(size, len(times)), random_generator(rng))
        return found.reshape(size, *np.shape(t))

    def _module(self) -> Program:
        k, t = variable("k"), variable("t")
        law = library(_hawkes_probability, table(map(lower, self._terms.values)), k, t)[0]
        made = [function("count_probability", "P(N(t) = k).", Domain.REAL, (k, t), law)]
        return self._program([*map(self._function, _MOMENTS), *made], outline=self._outline())

    def _function(self, name: str) -> Function:
        t, (start, speed, mean, sigma, excitation) = variable("t"), self._terms.values
        value = self._formula(name).lowered([t])
        if (speed - excitation).free_symbols:
            critical = cumulant((start, speed, mean, sigma, speed), name).lowered([t])
            value = select(equal(lower(speed), lower(excitation)), critical, value)
        edge = select(t <= 0, 0, float("nan"))
        return function(name, _MOMENTS[name], Domain.TIME, (t,), value, edge)

    def _formula(self, name: str) -> Formula:
        return cumulant(self._terms.values, name)

    def _in_floats(self) -> tuple[float, ...]:
        if self._free:
            raise ModelError(f"give values for {', '.join(sorted(map(str, self._free)))}")
        return tuple(map(float, self._terms.values))

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of([self._terms])

    @property
    def _exit_rates(self) -> list[sp.Expr]:
        return [self._terms["speed"], self._terms["excitation"]]

    def _substituted(self, change: Change) -> Self:
        return self._twin(_terms=self._terms._substituted(change))

    def _printed(self) -> Parts:
        return {
            "count_mean": lambda: {r"\text{mean}": self._formula("count_mean")},
            "count_variance": lambda: {r"\text{variance}": self._formula("count_variance")},
        }

    def _outline(self) -> list[str]:
        text = "N has the intensity dX = speed (mean - X) dt + sigma sqrt(X) dW + excitation dN:"
        return [prose(text), display([str(self._terms)])]

    def _count_law(self, times: Array) -> Array:
        """The law of the count at each time, whose last column is for `names` events or more."""
        law = hawkes_law(self._in_floats(), self._size - 1, times)
        if np.isnan(law).any():
            raise LimitError("this maturity is too long for such fast rates")
        return np.column_stack([law, (1 - law.sum(axis=1)).clip(0)])

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        """The law of the loss at each time, if each event defaults a survivor chosen at random."""
        return self._count_law(times) @ levels.by_count(())

    def _reference(self) -> OfHawkes:
        return OfHawkes(self._terms.values, self._size)

    def _market(self, parameters: Parameters) -> Market:
        return self._remembered(
            ("market", *parameters.items()), lambda: self._reference().market((), parameters)
        )

    def _verify_formulas(self, thorough: bool, only: Collection[str] = ()) -> Report:
        def value(name: str, /, *point: float, **values: float) -> float:
            *counts, t = point
            return float(getattr(self._at_doubles(values), name)(*map(int, counts), float(t)))

        formulas = {
            x: np.vectorize(partial(value, x)) for x in checks.FUNCTIONS if not only or x in only
        }
        choices = ordinary(self._parameter_choices(), ())
        return checks.report(formulas | {"backend": LABEL}, self._reference(), choices, False)

    def _verify_functions(
        self, candidate: object, thorough: bool, compiled: Compiled | None = None
    ) -> Report:
        return checks.report(
            candidate, self._reference(), self._parameter_choices(), compiled is None, True
        )


hawkes = Hawkes


def _time(t: Argument) -> Argument:
    if exact(t).is_extended_negative or exact(t) is sp.oo:
        raise ArgumentError("t must be finite, and not negative")
    return t
