"""The definitions of the measures of dependence, for a pair that has no closed form."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy as sp

from ..symbolic.exact.quadrature import unit_integral
from ..symbolic.limits import limit_at_zero
from .square import ChangeOfVariables, P, Q

if TYPE_CHECKING:
    from .copula import Copula


def _over_square(pair: Copula, integrand: Callable[[ChangeOfVariables], sp.Expr]) -> sp.Expr:
    change = pair._change_of_variables()
    # Strong dependence makes a steep ridge along one of the diagonals.
    return unit_integral(unit_integral(integrand(change) * change.area, Q, P, 1 - P), P)


def _as_derived(pair: Copula, u: sp.Expr, v: sp.Expr) -> sp.Expr:
    """The cdf without tidying, which limits and integrals do not need."""
    return pair._formula(())(u, v)


def gini_gamma(pair: Copula, bend: sp.Expr = sp.S.Half) -> sp.Expr:
    """Gini's gamma of a pair. `bend` is the u at which `C(u, 1 - u)` may bend sharply."""
    across = unit_integral(_as_derived(pair, P, 1 - P), P, bend)
    return 2 * (pair.spearman_footrule() + 2) / 3 + 4 * across - 2


def _tail(pair: Copula, joint: sp.Expr) -> sp.Expr:
    return limit_at_zero(joint / P, P, pair._region)


DEFINITIONS: dict[str, Callable[[Copula], sp.Expr]] = {
    "kendall_tau": lambda pair: 1 - 4 * _over_square(pair, lambda x: x.hfunc1 * x.hfunc2),
    # This is 12 times the integral of C, less 3, after an integration by parts in u.
    "spearman_rho": lambda pair: 3 - 12 * _over_square(pair, lambda x: x.u * x.hfunc1),
    "blomqvist_beta": lambda pair: 4 * pair.diagonal(sp.S.Half) - 1,
    "gini_gamma": gini_gamma,
    "spearman_footrule": lambda pair: 6 * unit_integral(_as_derived(pair, P, P), P, sp.S.Half) - 2,
    "chatterjee_xi": lambda pair: 6 * _over_square(pair, lambda x: x.hfunc1**2) - 2,
    "lower_tail": lambda pair: _tail(pair, _as_derived(pair, P, P)),
    "upper_tail": lambda pair: _tail(pair, 2 * P - 1 + _as_derived(pair, 1 - P, 1 - P)),
}
MEASURES = tuple(DEFINITIONS)
INTEGRALS = tuple(x for x in MEASURES if x != "blomqvist_beta" and not x.endswith("tail"))
