"""Pearson's correlation of a copula with margins, by Hoeffding's (1940) integral."""

from collections.abc import Sequence

import sympy as sp

from ..copulas.copula import Copula
from ..copulas.elliptical import Elliptical
from ..copulas.families.independence import Independence
from ..laws import symmetric
from ..laws.backed import Level, level_of, of_law
from ..laws.classical import Lognormal, Symmetric
from ..laws.law import Law
from ..laws.moments import if_finite
from ..symbolic.balls.evaluation import Sealed, is_costly
from ..symbolic.exact.integrals import from_end, over_levels, over_line
from ..symbolic.let import Let
from .backed import of_copula
from .quick import Correlation


def ellipsoid(copula: Copula) -> tuple[symmetric.Normal | symmetric.Student, sp.Matrix] | None:
    """The standard law and the correlations of which it is the copula, if it is elliptical."""
    if isinstance(copula, Independence):
        return symmetric.Normal(), sp.eye(copula.dimension)
    return copula._ellipsoid if isinstance(copula, Elliptical) else None


def is_elliptical(copula: Copula, margins: Sequence[Law]) -> bool:
    """Whether the joint law is elliptical, so that every weighted sum has the margins' shape."""
    own = (
        ellipsoid(copula._of_variables((0, 1)))
        if isinstance(copula, Elliptical | Independence)
        else None
    )
    return bool(own) and all(
        own and isinstance(x, Symmetric) and x._standard == own[0] for x in margins
    )


def normal_correlation(copula: Copula, margins: Sequence[Law]) -> sp.Expr | None:
    """The correlation of a pair's logarithms if they are jointly normal, or else None."""
    own = ellipsoid(copula)
    is_normal = own and own[0] == symmetric.Normal()
    return (
        own[1][0, 1]
        if own and is_normal and all(isinstance(x, Lognormal) for x in margins)
        else None
    )


def correlation(pair: Copula, margins: Sequence[Law]) -> sp.Expr:
    def derive() -> sp.Expr:
        own = ellipsoid(pair)
        if own and (is_elliptical(pair, margins) or isinstance(pair, Independence)):
            return own[1][0, 1]
        if (rho := normal_correlation(pair, margins)) is not None:
            a, b = (x._sigma for x in margins if isinstance(x, Lognormal))
            return (sp.exp(rho * a * b) - 1) / sp.sqrt((sp.exp(a**2) - 1) * (sp.exp(b**2) - 1))
        first, second = margins
        scale = sp.sqrt(first.variance() * second.variance())
        return Correlation.exact(_covariance(pair, first, second) / scale, pair, first, second)

    powers = [power for law in margins for power in law._tail_powers]
    return if_finite(derive, powers, 2, "the correlation").replace(
        lambda x: isinstance(x, sp.Piecewise) and x.args[-1][0] is sp.oo,
        lambda x: sp.Piecewise(x.args[0], (sp.nan, True)),
    )


def _covariance(pair: Copula, first: Law, second: Law) -> sp.Expr:
    """The covariance by Hoeffding's integral, by parts where the cdf is itself an integral."""
    x, y, u = sp.Dummy("x", real=True), sp.Dummy("y", real=True), sp.Dummy("u", positive=True)
    a, b = level_of(first, x, False), level_of(second, y, False)
    if is_costly(pair._formula(()).result):
        mean = sp.Dummy("m", real=True)
        gap = mean - of_law(first, "ppf", u)
        by_parts = over_levels(gap * of_copula(pair, (0,), Level(u, 1 - u), b), u, gap)
        inner = Let(Sealed(mean, by_parts), first.mean())
    else:
        gap = of_copula(pair, (), a, b) - a.p * b.p
        inner = _over(first, gap, x, sp.Min(*a, *b, evaluate=False))
    # The bound is Cauchy and Schwarz's. Its factor allows for a standard deviation far above the
    # law's typical width.
    return _over(second, inner, y, 2**20 * first._typical[1] * sp.sqrt(b.p * b.q))


def _over(law: Law, integrand: sp.Expr, x: sp.Dummy, bound: sp.Expr) -> sp.Expr:
    low, (centre, width) = law.support[0], law._typical
    if low.is_finite:
        return from_end(integrand, x, bound, low, centre - low)
    return over_line(integrand, x, bound, centre, width)
