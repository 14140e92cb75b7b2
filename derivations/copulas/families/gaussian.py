"""The Gaussian copula, and those of two Gaussian processes (Roncalli 2001)."""

import sympy as sp

from markopula.codegen.graph import Node, equal, exp, expm1, maximum, minimum, select, sqrt
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.distributions import Normal

from ...symbolic.parsing import Rate, read_formula
from ...symbolic.ranges import ANY, POSITIVE
from ..elliptical import CORRELATION, Correlations, Elliptical
from ..kernels.base import Kernel
from ..kernels.elliptical import EllipticalKernel


class Gaussian(Elliptical):
    """The Gaussian copula.

    Parameters
    ----------
    rho : number, str, sympy.Expr or matrix, optional
        One correlation for all pairs, or a matrix of them. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.
    structure : {"common", "full"}
        If `rho` is left out: one symbol for all pairs, or `rho_1_2` and so on for each.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Gaussian("1/2").kendall_tau()
    1/3
    """

    title = "Gaussian copula"
    domain = {"rho": CORRELATION}

    def __init__(
        self, rho: Correlations | None = None, dim: int = 2, structure: str = "common"
    ) -> None:
        super().__init__(dim, structure, rho=rho)

    def closed_forms(self, *parameters: sp.Expr) -> dict[str, sp.Expr]:
        rho = self.correlation(*parameters)
        return {
            "spearman_rho": 6 * sp.asin(rho / 2) / sp.pi,
            "spearman_footrule": 3 * sp.asin((1 + rho) / 2) / sp.pi - sp.S.Half,
            "gini_gamma": 2 * (sp.asin((1 + rho) / 2) - sp.asin((1 - rho) / 2)) / sp.pi,
            "chatterjee_xi": 3 * sp.asin((1 + rho**2) / 2) / sp.pi - sp.S.Half,
            "lower_tail": 0,
            "upper_tail": 0,
        }


class _AtTwoTimes(Gaussian):
    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        return super()._required() | {
            "t - s": (self._arguments["t"] - self._arguments["s"], POSITIVE)
        }


class Brownian(_AtTwoTimes):
    """The Brownian copula, of a Brownian motion at the times `s < t`.

    Parameters
    ----------
    s, t : number, str or sympy.Expr, optional
        Positive times. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Brownian(1, 4).kendall_tau()
    1/3
    """

    title = "Brownian copula"
    domain = {"s": POSITIVE, "t": POSITIVE}

    def __init__(self, s: Rate | None = None, t: Rate | None = None) -> None:
        Elliptical.__init__(self, s=s, t=t)

    def correlation(self, s: sp.Expr, t: sp.Expr) -> sp.Expr:
        return sp.sqrt(s / t)


class OrnsteinUhlenbeck(_AtTwoTimes):
    """The Ornstein-Uhlenbeck copula, at times `s < t` after a fixed start, with reversion `a`.

    Parameters
    ----------
    a : number, str or sympy.Expr, optional
        Of either sign, with `a s` above -5. At 0 this is the Brownian copula.
        If it is left out, it stays a symbol. A name is positive, unlike a real symbol.
    s, t : number, str or sympy.Expr, optional
        Positive times. If it is left out, it stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> round(float(OrnsteinUhlenbeck(1, 1, 2).kendall_tau()), 4)
    0.2244
    """

    title = "Ornstein-Uhlenbeck copula"
    domain = {"a": ANY, "s": POSITIVE, "t": POSITIVE}

    def __init__(self, a: Rate | None = None, s: Rate | None = None, t: Rate | None = None) -> None:
        Elliptical.__init__(self, a=read_formula("a" if a is None else a, "a"), s=s, t=t)

    def correlation(self, a: sp.Expr, s: sp.Expr, t: sp.Expr) -> sp.Expr:
        if a == 0:
            return sp.sqrt(s / t)
        return sp.exp(-a * (t - s)) * sp.sqrt((1 - sp.exp(-2 * a * s)) / (1 - sp.exp(-2 * a * t)))

    def _kernel(self) -> Kernel:
        a, s, t = map(lower, self._given_values)

        def share(span: Node) -> Node:
            return select(equal(a, 0), span / t, expm1(-2 * abs(a) * span) / expm1(-2 * abs(a) * t))

        rho = exp(-maximum(a, 0) * (t - s)) * sqrt(share(s))
        return EllipticalKernel(Normal(), rho, exp(2 * minimum(a, 0) * s) * share(t - s))

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        """The correlation falls short of 1 by about `exp(2 a s) / 2`, which doubles must hold."""
        speed = self._arguments["a"] * self._arguments["s"]
        return super()._required() | {"a s": (speed, sp.Interval.open(-5, sp.oo))}
