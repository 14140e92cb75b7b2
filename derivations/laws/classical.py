"""The usual laws of returns and prices: the normal, Student's and the lognormal."""

from abc import abstractmethod

import sympy as sp

from ..reference.line import OfStudent, OnLine
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, POSITIVE
from ..symbolic.terms import Terms
from . import symmetric
from .base import LEVEL
from .line import LineLaw
from .moments import X

_NORMAL = symmetric.Normal()


def _by_score(law: symmetric.Normal | symmetric.Student, name: str, score: sp.Expr) -> Formula:
    """The score has a name, as SymPy would turn a tail with a minus sign into 1 less the other."""
    z = sp.Dummy("z", real=True)
    if name == "pdf":
        return Formula((X,), law.pdf(z) * score.diff(X), [(z, score)])
    return Formula((X,), law.cdf(-z), [(z, -score if name == "cdf" else score)])


class Symmetric(LineLaw):
    """A standard symmetric law, shifted and scaled. Its first two terms say how."""

    _internal = {"standard"}

    @property
    @abstractmethod
    def standard(self) -> symmetric.Normal | symmetric.Student: ...

    @property
    def typical(self) -> tuple[sp.Expr, sp.Expr]:
        return self._terms[0], self._terms[1]

    def _inside(self, name: str) -> Formula:
        return _by_score(self.standard, name, (X - self._terms[0]) / self._terms[1])

    def _inverse(self, level: sp.Expr) -> Formula:
        return Formula((LEVEL,), self._terms[0] + self._terms[1] * self.standard.ppf(level))

    def _finite_mean(self) -> sp.Expr:
        return self._terms[0]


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

    description = "normal law"

    def __init__(self, mean: Rate = 0, sd: Rate = 1) -> None:
        super().__init__(Terms(mean=(mean, ANY), sd=(sd, POSITIVE)))

    @property
    def standard(self) -> symmetric.Normal:
        return _NORMAL

    def _variance(self) -> sp.Expr:
        return self._terms[1] ** 2

    def upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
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

    description = "Student law"
    _has_rough_quantile = True

    def __init__(self, nu: Rate, location: Rate = 0, scale: Rate = 1) -> None:
        degrees = nu, sp.Interval(sp.Rational(1, 5), sp.oo)
        super().__init__(Terms(location=(location, ANY), scale=(scale, POSITIVE), nu=degrees))

    @property
    def standard(self) -> symmetric.Student:
        return symmetric.Student(self._terms[2])

    @property
    def tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        return self._terms[2], self._terms[2]

    def _variance(self) -> sp.Expr:
        _, scale, nu = self._terms
        return scale**2 * nu / (nu - 2)

    def upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        location, scale, nu = self._terms
        z = (x - location) / scale
        return location + scale * (nu + z**2) / (nu - 1) * self.standard.pdf(z) / tail

    def reference(self) -> OnLine:
        return OfStudent(self._terms)


class Lognormal(LineLaw):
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

    description = "lognormal law"
    _internal = {"sigma"}

    def __init__(self, mu: Rate = 0, sigma: Rate = 1) -> None:
        super().__init__(Terms(mu=(mu, ANY), sigma=(sigma, POSITIVE)))

    @property
    def sigma(self) -> sp.Expr:
        return self._terms[1]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    @property
    def typical(self) -> tuple[sp.Expr, sp.Expr]:
        median = sp.exp(self._terms[0])
        return median, median * self.sigma

    def _score(self, x: sp.Expr) -> sp.Expr:
        return sp.log(x / self.typical[0]) / self.sigma

    def _inside(self, name: str) -> Formula:
        return _by_score(_NORMAL, name, self._score(X))

    def _inverse(self, level: sp.Expr) -> Formula:
        return Formula((LEVEL,), self.typical[0] * sp.exp(self.sigma * _NORMAL.ppf(level)))

    def _finite_mean(self) -> sp.Expr:
        return sp.exp(self._terms[0] + self.sigma**2 / 2)

    def _variance(self) -> sp.Expr:
        return self._finite_mean() ** 2 * (sp.exp(self.sigma**2) - 1)

    def upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        return self._finite_mean() * _NORMAL.cdf(self.sigma - self._score(x)) / tail
