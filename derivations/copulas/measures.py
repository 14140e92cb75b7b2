"""The definitions of the measures of dependence, for a pair that has no closed form."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy as sp

from ..symbolic.algebra.cases import Region, by_cases, cases_of, changed
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.balls.evaluation import is_costly
from ..symbolic.exact.closed_forms import finished
from ..symbolic.exact.integrals import over_square, unit_integral
from ..symbolic.limits import Limit, limit_at_zero, order_at_zero
from ..symbolic.ranges import closed_ends
from .square import ChangeOfVariables, P, Q

if TYPE_CHECKING:
    from .copula import Copula


def _over_square(pair: Copula, integrand: Callable[[ChangeOfVariables], sp.Expr]) -> sp.Expr:
    change = pair._change_of_variables()
    return over_square(integrand(change) * change.area, P, Q, pair._region, change.scale)


def _as_derived(pair: Copula, u: sp.Expr, v: sp.Expr) -> sp.Expr:
    """The cdf without tidying, which limits and integrals do not need."""
    return pair._formula(())(u, v)


def gini_gamma(pair: Copula, bend: sp.Expr = sp.S.Half) -> sp.Expr:
    """Gini's gamma of a pair. `bend` is the u at which `C(u, 1 - u)` may bend sharply."""
    across = unit_integral(_as_derived(pair, P, 1 - P), P, bend, region=pair._region)
    return 2 * (pair.spearman_footrule() + 2) / 3 + 4 * across - 2


def _tail(pair: Copula, joint: sp.Expr) -> sp.Expr:
    return limit_at_zero(joint / P, P, pair._region)


def _tail_order(pair: Copula, is_upper: bool) -> sp.Expr:
    """The tail order of Hua and Joe (2011). Where parameters tie, the copula is derived again."""

    def diagonal(values: sp.Tuple) -> sp.Expr:
        change = {x: y for x, y in zip(pair._free, values, strict=True) if x != y}
        own = pair._substituted(change) if change else pair
        return _as_derived(own._turned((is_upper, is_upper)), P, P)

    def unknown(values: sp.Tuple) -> sp.Expr:
        return Limit(sp.log(diagonal(values)) / sp.log(P), P, 0)

    def order(values: sp.Tuple, region: Region) -> sp.Expr:
        return tidy(order_at_zero(diagonal(values), P, region))

    return by_cases(order, sp.Tuple(*pair._free), pair._region, unknown)


DEFINITIONS: dict[str, Callable[[Copula], sp.Expr]] = {
    "kendall_tau": lambda pair: 1 - 4 * _over_square(pair, lambda x: x.hfunc1 * x.hfunc2),
    # This is 12 times the integral of C, less 3, after an integration by parts in u.
    "spearman_rho": lambda pair: 3 - 12 * _over_square(pair, lambda x: x.u * x.hfunc1),
    "blomqvist_beta": lambda pair: 4 * pair.diagonal(sp.S.Half) - 1,
    "gini_gamma": gini_gamma,
    "spearman_footrule": lambda pair: 6 * pair._diagonal_integral() - 2,
    "chatterjee_xi": lambda pair: 6 * _over_square(pair, lambda x: x.hfunc1**2) - 2,
    "lower_tail": lambda pair: _tail(pair, _as_derived(pair, P, P)),
    "upper_tail": lambda pair: _tail(pair, 2 * P - 1 + _as_derived(pair, 1 - P, 1 - P)),
    "lower_tail_order": lambda pair: _tail_order(pair, is_upper=False),
    "upper_tail_order": lambda pair: _tail_order(pair, is_upper=True),
}
ORDERS = ("lower_tail_order", "upper_tail_order")
MEASURES = tuple(x for x in DEFINITIONS if x not in ORDERS)
INTEGRALS = tuple(x for x in MEASURES if x != "blomqvist_beta" and not x.endswith("tail"))


def derived(pair: Copula, name: str) -> sp.Expr:
    """The measure of this name, from its definition."""
    value = DEFINITIONS[name](pair)
    if name not in INTEGRALS:
        return value
    return value if is_costly(value := finished(value)) else with_ends(pair, name, value)


def with_ends(pair: Copula, name: str, value: sp.Expr) -> sp.Expr:
    """A measure with a case for each end of a parameter's range at which its formula may fail.

    A tail order may jump there. An integral is continuous, but its closed form may have no value.
    """
    cases = []
    for x, end in closed_ends(pair._free):
        there = changed(value, {x: end})
        if name in ORDERS or there.has(sp.nan, sp.zoo, sp.oo):
            special = pair._substituted({x: end})._measure(name)
            cases += [(special, sp.Eq(x, end))] if special != there else []
    return sp.Piecewise(*cases, *cases_of(value))
