"""The copula of a stationary CIR process at two times (Cox, Ingersoll and Ross 1985)."""

import sympy as sp

from markopula.codegen.errors import LimitError

from ...reference.cir import OfCir
from ...reference.copula import Reference
from ...symbolic.balls.evaluation import Sealed
from ...symbolic.exact.root import Root
from ...symbolic.exact.series import Series
from ...symbolic.formulas import Formula
from ...symbolic.let import Let
from ...symbolic.parsing import Rate
from ...symbolic.ranges import POSITIVE
from ..family import Family
from ..kernels.base import Kernel


class Cir(Family):
    """The copula of a stationary CIR process at the times `s < t`.

    Its formulas are series, which print and evaluate but do not compile.

    Parameters
    ----------
    shape : number, str or sympy.Expr, optional
        That of the stationary gamma law, `2 kappa theta / sigma**2`.
    speed : number, str or sympy.Expr, optional
        The rate of reversion, `kappa`.
    s, t : number, str or sympy.Expr, optional
        Positive times. Whatever is left out stays a symbol.

    Returns
    -------
    Copula

    Examples
    --------
    >>> round(float(Cir(2.5, 0.5, 1, 2).cdf(0.5, 0.5)), 4)
    0.3515
    """

    title = "CIR copula"
    domain = {"shape": POSITIVE, "speed": POSITIVE, "s": POSITIVE, "t": POSITIVE}

    def __init__(
        self,
        shape: Rate | None = None,
        speed: Rate | None = None,
        s: Rate | None = None,
        t: Rate | None = None,
    ) -> None:
        super().__init__(shape=shape, speed=speed, s=s, t=t)

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        lag = self._arguments["t"] - self._arguments["s"]
        return super()._required() | {"t - s": (lag, POSITIVE)}

    @property
    def _terms(self) -> tuple[sp.Expr, sp.Expr]:
        """The shape, and the correlation of the two values."""
        shape, speed, s, t = self._given_values
        return shape, sp.exp(-speed * (t - s))

    def _quantile(self, level: sp.Expr) -> sp.Expr:
        """The quantile of the stationary gamma law, with scale 1."""
        x, shape = sp.Dummy("x", positive=True), self._terms[0]
        tails = (kind(shape, x, evaluate=False) for kind in (sp.lowergamma, sp.uppergamma))
        cdf, sf = (Sealed(x, tail / sp.gamma(shape)) for tail in tails)
        return Root(cdf, sf, level, sp.S.Zero, sp.oo)

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        return Formula(self._levels, Let(self._series(given), *map(self._quantile, self._levels)))

    def _inverse_formula(self, given: int) -> Formula:
        ((x, y), below), shape = self._series((0,)).args, self._terms[0]
        root = Root(
            Sealed(y, below), Sealed(y, 1 - below), self._levels[1 - given], sp.S.Zero, sp.oo
        )
        level = sp.lowergamma(shape, root, evaluate=False) / sp.gamma(shape)
        return Formula(self._levels, level, [(x, self._quantile(self._levels[given]))])

    def _series(self, given: tuple[int, ...]) -> sp.Lambda:
        """The cdf, differentiated in `given`, as a series in the two gamma quantiles.

        Given a negative binomial count, the two values are independent gamma variables.
        """
        (q, p), k = self._terms, sp.Dummy("k", integer=True, nonnegative=True)
        xs = sp.symbols("x y", positive=True, cls=sp.Dummy)
        term = p**k * (1 - p) ** q / (sp.gamma(q) * sp.gamma(k + 1) * sp.gamma(q + k))
        for index, x in enumerate(xs):
            slope = sp.gamma(q) * x**k * sp.exp(-p * x / (1 - p)) / (1 - p) ** (q + k)
            term *= slope if index in given else sp.lowergamma(q + k, x / (1 - p), evaluate=False)
        return Sealed(xs, Series(Sealed(k, term), p))

    def closed_forms(self, *parameters: sp.Expr) -> dict[str, sp.Expr]:
        return {"lower_tail": sp.S.Zero, "upper_tail": sp.S.Zero}

    def _kernel(self) -> Kernel:
        raise LimitError("the CIR copula does not compile; float() evaluates its formulas")

    def _reference(self) -> Reference:
        return OfCir(*self._terms)
