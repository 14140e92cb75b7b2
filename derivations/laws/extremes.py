"""The laws of large losses and of block maxima."""

from collections.abc import Callable
from functools import cached_property

import sympy as sp

from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import ANY, POSITIVE
from ..symbolic.terms import Terms
from .law import LEVEL, Law
from .moments import X


class Lomax(Law):
    """Pareto's law from 0, with the survival function `(1 + x / scale)**-alpha`.

    Parameters
    ----------
    alpha, scale : number, str or sympy.Expr

    Returns
    -------
    Law

    Examples
    --------
    >>> Lomax(2).isf("1/100")
    9
    """

    _description = "Lomax law"

    def __init__(self, alpha: Rate, scale: Rate = 1) -> None:
        super().__init__(Terms(alpha=(alpha, POSITIVE), scale=(scale, POSITIVE)))

    @property
    def _scale(self) -> sp.Expr:
        return self._terms[1]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        return (self._scale / self._terms[0],) * 2

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.oo, self._terms[0]

    def _outside(self, name: str) -> tuple[sp.Basic, sp.Basic]:
        return X < 0, sp.false

    def _point_formula(self, name: str) -> Formula:
        (alpha, scale), z = self._terms, sp.Dummy("z", real=True)
        sf, pdf = (1 + z) ** -alpha, alpha / scale * (1 + z) ** (-alpha - 1)
        return Formula((X,), {"cdf": 1 - sf, "sf": sf, "pdf": pdf}[name], [(z, X / scale)])

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        alpha, scale = self._terms
        return Formula((LEVEL,), scale * ((1 - level) ** (-1 / alpha) - 1))

    def _mean_formula(self) -> sp.Expr:
        return self._upper_mean(sp.S.Zero, sp.S.One)

    def _variance_formula(self) -> sp.Expr:
        alpha = self._terms[0]
        return self._mean_formula() ** 2 * alpha / (alpha - 2)

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        alpha, scale = self._terms
        return x + (x + scale) / (alpha - 1)


class Gev(Law):
    """The generalised extreme-value law, `exp(-(1 + xi (x - mu) / sigma)**(-1 / xi))`.

    Parameters
    ----------
    mu, sigma : number, str or sympy.Expr
        The location and the scale.
    xi : number, str or sympy.Expr
        The shape, of either sign. With 0 it is Gumbel's law. SciPy's `c` is `-xi`.

    Returns
    -------
    Law

    Examples
    --------
    >>> Gev(0, 1, 0).cdf("x")
    exp(-exp(-x))
    """

    _description = "generalised extreme-value law"

    def __init__(self, mu: Rate = 0, sigma: Rate = 1, xi: Rate = 0) -> None:
        super().__init__(Terms(mu=(mu, ANY), sigma=(sigma, POSITIVE), xi=(xi, ANY)))

    def _by_shape(self, at_zero: sp.Expr, otherwise: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        xi = self._terms[2]
        return at_zero if xi == 0 else sp.Piecewise((at_zero, sp.Eq(xi, 0)), (otherwise(xi), True))

    @property
    def _ends(self) -> tuple[sp.Expr, sp.Expr]:
        mu, sigma, xi = self._terms
        end = mu - sigma / xi if xi != 0 else mu
        low, high = (sp.Piecewise((end, k * xi < 0), (k * sp.oo, True)) for k in (-1, 1))
        return low, high

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return (-sp.oo, sp.oo) if sp.Tuple(*self._ends).has(sp.Piecewise) else self._ends

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        return self._terms[0], self._terms[1]

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        # Any power above 2 is as good as an infinite one.
        return sp.oo, 1 / sp.Max(self._terms[2], sp.Rational(1, 10))

    def _outside(self, name: str) -> tuple[sp.Basic, sp.Basic]:
        mu, sigma, xi = self._terms
        is_beyond = sigma + xi * (X - mu) <= 0
        return is_beyond & (xi > 0), is_beyond & (xi < 0)

    def _point_formula(self, name: str) -> Formula:
        (mu, sigma, xi), z, y = self._terms, sp.Dummy("z", real=True), sp.Dummy("y", real=True)
        steps = [(z, (X - mu) / sigma), (y, self._by_shape(z, lambda k: sp.log(1 + k * z) / k))]
        cdf, pdf = sp.exp(-sp.exp(-y)), sp.exp(-(1 + xi) * y - sp.exp(-y)) / sigma
        return Formula((X,), {"cdf": cdf, "sf": 1 - cdf, "pdf": pdf}[name], steps)

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        (mu, sigma, _), h, z = self._terms, sp.Dummy("h", positive=True), sp.Dummy("z", real=True)
        score = self._by_shape(-sp.log(h), lambda k: (h**-k - 1) / k)
        return Formula((LEVEL,), mu + sigma * z, [(h, -sp.log(level)), (z, score)])

    def _mean_formula(self) -> sp.Expr:
        mu, sigma, _ = self._terms
        return mu + sigma * self._by_shape(sp.EulerGamma, lambda k: (sp.gamma(1 - k) - 1) / k)

    def _variance_formula(self) -> sp.Expr:
        return self._terms[1] ** 2 * self._by_shape(
            sp.pi**2 / 6, lambda k: (sp.gamma(1 - 2 * k) - sp.gamma(1 - k) ** 2) / k**2
        )

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr | None:
        mu, sigma, xi = self._terms
        if not xi.is_nonzero:
            return None
        return mu + sigma * (sp.lowergamma(1 - xi, -sp.log(1 - tail)) / tail - 1) / xi
