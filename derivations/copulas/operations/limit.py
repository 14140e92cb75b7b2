"""The limit of a copula as a parameter tends to an end of its range."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from ...symbolic.algebra.cases import cases_of, folded, is_tie, with_fewest_cases
from ...symbolic.algebra.identities import vanishes
from ...symbolic.algebra.shortening import shortened
from ...symbolic.limits import Limit
from ...symbolic.parsing import read_substitution
from ...symbolic.ranges import interval_text
from ..builders import ByConstruction
from ..copula import Copula
from ..families.independence import Independence
from ..families.shuffle import LowerFrechet, UpperFrechet


def limit(copula: Copula, given: Mapping[Any, Any]) -> Copula:
    """The limit in each parameter in turn. Within a parameter's range it is the copula there."""
    for name, value in given.items():
        is_infinite = isinstance(value, float | sp.Expr) and value in (sp.oo, -sp.oo)
        ((symbol, end),) = read_substitution(
            list(copula._free), {name: 1 if is_infinite else value}, {}
        ).items()
        end, allowed = sp.S(value) if is_infinite else end, copula._free[symbol]
        if not end.is_number or end in allowed:
            copula = copula.subs({symbol: end})
        elif end in (allowed.start, allowed.end):
            copula = copula._at_limit(symbol, end)
        else:
            raise ArgumentError(
                f"{symbol} lies in {interval_text(allowed)}, and cannot tend to {end}"
            )
    return copula


def from_limit(copula: Copula, symbol: sp.Symbol, end: sp.Expr) -> Copula:
    """The copula whose cdf is the limit of this one's."""
    levels = copula._levels
    found = copula._limit_formula(symbol, end)
    if any(x.has(Limit, sp.nan) and not is_tie(rule) for x, rule in cases_of(found)):
        raise LimitError(f"no formula was found for the limit as {symbol} tends to {end}")
    cdf = with_fewest_cases(found, copula._with_levels)
    values = cdf.args if isinstance(cdf, sp.Min | sp.Max) else [x for x, _ in cases_of(folded(cdf))]

    def takes_only(*own: sp.Expr) -> bool:
        return all(any(vanishes(x - y) for y in own) for x in values)

    if takes_only(sp.Mul(*levels)):
        result: Copula = Independence(copula.dimension)
    elif takes_only(*levels):
        result = UpperFrechet(copula.dimension)
    elif copula.dimension == 2 and takes_only(sp.S.Zero, sp.Add(*levels) - 1):
        result = LowerFrechet()
    else:
        domain = {x.name: allowed for x, allowed in copula._free.items() if cdf.has(x)}
        result = ByConstruction(shortened(cdf.replace(Limit, lambda *_: sp.nan)), levels, domain)
        result._description = f"limit of the {copula._description}"
    result.labels = copula.labels
    return result
