"""Student's copula."""

import sympy as sp

from ...laws.symmetric import StudentCdf
from ...symbolic.parsing import Rate
from ..copula import Copula
from ..elliptical import CORRELATION, Correlations, Elliptical
from .gaussian import Gaussian


class Student(Elliptical):
    """The Student copula, with `nu` degrees of freedom.

    Parameters
    ----------
    rho : number, str, sympy.Expr or matrix, optional
        One correlation for all pairs, or a matrix of them. If it is left out, it stays a symbol.
    nu : number, str or sympy.Expr, optional
        The degrees of freedom, at least 1/5. If it is left out, it stays a symbol.
    dim : int
        The number of variables, up to 100.
    structure : {"common", "full"}
        If `rho` is left out: one symbol for all pairs, or `rho_1_2` and so on for each.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Student("1/2", 4).kendall_tau()
    1/3
    """

    title = "Student copula"
    # Below a fifth of a degree of freedom, the squares of quantiles overflow.
    domain = {"rho": CORRELATION, "nu": sp.Interval(sp.Rational(1, 5), sp.oo)}

    def __init__(
        self,
        rho: Correlations | None = None,
        nu: Rate | None = None,
        dim: int = 2,
        structure: str = "common",
    ) -> None:
        super().__init__(dim, structure, rho=rho, nu=nu)

    def closed_forms(self, rho: sp.Expr, nu: sp.Expr) -> dict[str, sp.Expr]:
        tail = 2 * StudentCdf(-sp.sqrt((nu + 1) * (1 - rho) / (1 + rho)), nu + 1)
        return {"lower_tail": tail, "upper_tail": tail}

    def _at_limit(self, symbol: sp.Symbol, end: sp.Expr) -> Copula:
        if (symbol, end) != (self._nu, sp.oo) or self._correlations.has(symbol):
            return super()._at_limit(symbol, end)
        gaussian = Gaussian(self._rho if self._matrix is None else self._matrix, self.dimension)
        gaussian.labels = self.labels
        return gaussian
