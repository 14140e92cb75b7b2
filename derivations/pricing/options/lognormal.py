"""Prices in closed form, where the logarithms of two assets are jointly normal."""

from collections.abc import Sequence

import sympy as sp

from ...copulas.families.gaussian import Gaussian
from ...joint.integrals import Leg
from ...laws.classical import Lognormal
from ...laws.symmetric import Normal
from ...symbolic.let import Let

_cdf = Normal().cdf


def closed_form(
    kind: str, legs: Sequence[Leg], strikes: Sequence[sp.Expr], rho: sp.Expr
) -> sp.Expr | None:
    """The mean payoff of Margrabe (1978) or of Stulz (1982), if it is one of those."""
    forwards = [abs(leg.weight) * leg.law.mean() for leg in legs]
    s1, s2 = sigmas = [leg.law._sigma for leg in legs if isinstance(leg.law, Lognormal)]
    s, sign = sp.sqrt(s1**2 + s2**2 - 2 * rho * s1 * s2), 1 if legs[0].is_long else -1
    if kind == "sum":
        is_exchange = strikes[0] == 0 and legs[0].is_long != legs[1].is_long
        return _black(sign, forwards[0], forwards[1], s) if is_exchange else None
    if (
        kind == "digital"
        or strikes[0] != strikes[1]
        or not (strike := sign * strikes[0]).is_positive
    ):
        return None
    d, worst = _score(forwards[0], forwards[1], s), sp.S.Zero
    scores = [_score(forward, strike, x) for forward, x in zip(forwards, sigmas, strict=True)]
    worst += forwards[0] * _joint(sign * scores[0], -sign * d, (rho * s2 - s1) / s)
    worst += forwards[1] * _joint(sign * scores[1], sign * (d - s), (rho * s1 - s2) / s)
    worst -= strike * _joint(sign * (scores[0] - s1), sign * (scores[1] - s2), rho)
    alone = (_black(sign, forward, strike, x) for forward, x in zip(forwards, sigmas, strict=True))
    return sign * worst if kind == "worst" else sp.Add(*alone) - sign * worst


def _score(forward: sp.Expr, strike: sp.Expr, sigma: sp.Expr) -> sp.Expr:
    return sp.log(forward / strike) / sigma + sigma / 2


def _black(sign: int, forward: sp.Expr, strike: sp.Expr, sigma: sp.Expr) -> sp.Expr:
    d = _score(forward, strike, sigma)
    return sign * (forward * _cdf(sign * d) - strike * _cdf(sign * (d - sigma)))


def _joint(x: sp.Expr, y: sp.Expr, rho: sp.Expr) -> sp.Expr:
    """The normal cdf of two variables."""
    copula = Gaussian()
    own, (symbol,) = copula._formula(()), copula._free
    scores = [symbol for symbol, _ in own.steps]
    body = own.result.xreplace(dict(zip(own.arguments, map(_cdf, scores), strict=True)))
    r = sp.Dummy("rho", real=True)
    return Let(sp.Lambda((*scores, r), body.xreplace({symbol: r})), x, y, rho)
