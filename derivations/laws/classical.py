"""The usual laws of returns and prices: the normal, Student's and the lognormal."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array

from ..reference.line import OfStudent, OnLine
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, POSITIVE
from ..symbolic.terms import Terms
from . import symmetric
from .law import LEVEL, Law
from .moments import X

_NORMAL = symmetric.Normal()


def _by_score(law: symmetric.Normal | symmetric.Student, name: str, score: sp.Expr) -> Formula:
    """The cdf, survival function or density of a variable whose `score` has the standard law.

    The score is a named step, as SymPy would turn a tail with a minus sign into 1 less the other.
    """
    z = sp.Dummy("z", real=True)
    if name == "pdf":
        return Formula((X,), law.pdf(z) * score.diff(X), [(z, score)])
    return Formula((X,), law.cdf(-z), [(z, -score if name == "cdf" else score)])


class Symmetric(Law):
    """A standard symmetric law, shifted by the first term and scaled by the second."""

    @property
    @abstractmethod
    def _standard(self) -> symmetric.Normal | symmetric.Student: ...

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        return self._terms[0], self._terms[1]

    def _point_formula(self, name: str) -> Formula:
        return _by_score(self._standard, name, (X - self._terms[0]) / self._terms[1])

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        return Formula((LEVEL,), self._terms[0] + self._terms[1] * self._standard.ppf(level))

    def _mean_formula(self) -> sp.Expr:
        return self._terms[0]

    def _quantiles(self, levels: Array) -> Array:
        """One function serves the whole family, as a portfolio may have many such laws."""
        from scipy import special

        location, scale, *nu = map(float, self._terms)
        scores = _student_ppf()(levels, nu=nu[0]) if nu else special.ndtri(levels)
        return np.asarray(location + scale * scores)


@cache
def _student_ppf() -> Callable[..., Array]:
    return Student("nu").compile("numpy", only=["ppf"]).ppf  # type: ignore[no-any-return]


class Normal(Symmetric):
    """The normal law.

    Parameters
    ----------
    mean, sd : number, str or sympy.Expr

    Returns
    -------
    Law

    Examples
    --------
    >>> round(float(Normal().ppf(0.99)), 6)
    2.326348
    """

    _description = "normal law"

    def __init__(self, mean: Rate = 0, sd: Rate = 1) -> None:
        super().__init__(Terms(mean=(mean, ANY), sd=(sd, POSITIVE)))

    @property
    def _standard(self) -> symmetric.Normal:
        return _NORMAL

    def _variance_formula(self) -> sp.Expr:
        return self._terms[1] ** 2

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        mean, sd = self._terms
        return mean + sd * _NORMAL.pdf((x - mean) / sd) / tail


class Student(Symmetric):
    """Student's law. With the default scale, its variance is `nu / (nu - 2)`.

    Parameters
    ----------
    nu : number, str or sympy.Expr
        The degrees of freedom, from 1/5.
    location, scale : number, str or sympy.Expr

    Returns
    -------
    Law

    Examples
    --------
    >>> round(float(Student(4).ppf(0.99)), 6)
    3.746947
    """

    _description = "Student law"
    _has_rough_quantile = True

    def __init__(self, nu: Rate, location: Rate = 0, scale: Rate = 1) -> None:
        degrees = nu, sp.Interval(sp.Rational(1, 5), sp.oo)
        super().__init__(Terms(location=(location, ANY), scale=(scale, POSITIVE), nu=degrees))

    @property
    def _standard(self) -> symmetric.Student:
        return symmetric.Student(self._terms[2])

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        return self._terms[2], self._terms[2]

    def _variance_formula(self) -> sp.Expr:
        _, scale, nu = self._terms
        return scale**2 * nu / (nu - 2)

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        location, scale, nu = self._terms
        z = (x - location) / scale
        return location + scale * (nu + z**2) / (nu - 1) * self._standard.pdf(z) / tail

    def _reference(self) -> OnLine:
        return OfStudent(self._terms)


class Lognormal(Law):
    """The law of `exp(mu + sigma Z)` for a standard normal Z.

    Parameters
    ----------
    mu, sigma : number, str or sympy.Expr

    Returns
    -------
    Law

    Examples
    --------
    >>> Lognormal(0, "s").mean()
    exp(s**2/2)
    """

    _description = "lognormal law"

    def __init__(self, mu: Rate = 0, sigma: Rate = 1) -> None:
        super().__init__(Terms(mu=(mu, ANY), sigma=(sigma, POSITIVE)))

    @property
    def _sigma(self) -> sp.Expr:
        return self._terms[1]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        median = sp.exp(self._terms[0])
        return median, median * self._sigma

    def _score(self, x: sp.Expr) -> sp.Expr:
        return sp.log(x / self._typical[0]) / self._sigma

    def _point_formula(self, name: str) -> Formula:
        return _by_score(_NORMAL, name, self._score(X))

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        return Formula((LEVEL,), self._typical[0] * sp.exp(self._sigma * _NORMAL.ppf(level)))

    def _mean_formula(self) -> sp.Expr:
        return sp.exp(self._terms[0] + self._sigma**2 / 2)

    def _variance_formula(self) -> sp.Expr:
        return self._mean_formula() ** 2 * (sp.exp(self._sigma**2) - 1)

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        return self._mean_formula() * _NORMAL.cdf(self._sigma - self._score(x)) / tail
