"""The extreme-value copula that the maxima of ever more draws of a copula tend to."""

import sympy as sp

from markopula.codegen.errors import LimitError

from ...laws.symmetric import Student
from ...symbolic.algebra.cases import cases_of, is_tie, with_fewest_cases
from ...symbolic.algebra.identities import vanishes
from ...symbolic.algebra.shortening import shortened
from ...symbolic.limits import Limit, limit_at_zero
from ..builders import ByConstruction, OfPickands
from ..copula import Copula
from ..elliptical import Elliptical
from ..extreme_value import ExtremeValue, of_weights
from ..families.independence import Independence
from ..families.shuffle import UpperFrechet


def attractor(copula: Copula) -> Copula:
    """The Pickands function at weights w is the limit of `(1 - C(1 - x w)) / x` as x falls to 0."""
    if isinstance(copula, ExtremeValue):
        return copula
    tails, size = sp.Matrix([copula.upper_tail()]), copula.dimension
    if tails == (sp.eye(size) if size > 2 else sp.zeros(1)):
        return Independence(size)
    if set(tails) == {1}:
        return UpperFrechet(size)
    x, region = sp.Dummy("x", positive=True), copula._region
    free = [sp.Dummy("w", positive=True) for _ in range(size if size > 2 else 1)]
    weights = free if size > 2 else [1 - free[0], free[0]]
    for w in free:
        region = region.between(w, sp.S.Zero, sp.S.One)
    if isinstance(copula, Elliptical):
        found = _of_student(copula, *weights)
    else:
        found = limit_at_zero(
            (1 - copula._formula(())(*(1 - x * w for w in weights))) / x, x, region
        )
    if any(y.has(Limit, sp.nan, sp.zoo) and not is_tie(rule) for y, rule in cases_of(found)):
        raise LimitError("no formula was found for the attractor of this copula")
    found = shortened(with_fewest_cases(found, region).replace(Limit, lambda *_: sp.nan))
    if vanishes(found - sp.Add(*weights)):
        return Independence(size)
    domain = {y.name: allowed for y, allowed in copula._free.items() if found.has(y)}
    result = (
        OfPickands(found, free, domain)
        if size == 2
        else ByConstruction(of_weights(found, free, copula._levels), copula._levels, domain)
    )
    result._description, result.labels = f"attractor of the {copula._description}", copula.labels
    return result


def _of_student(copula: Elliptical, *weights: sp.Expr) -> sp.Expr:
    """The Pickands function of the t-EV copula, from the limits of the conditionals."""
    if (nu := copula._nu) is None or len(weights) > 2:
        raise LimitError("an elliptical copula's attractor has a formula only for a pair")
    rho, law = copula._rho, Student(nu + 1)
    scale, pairs = sp.sqrt((nu + 1) / (1 - rho**2)), (weights, weights[::-1])
    return sp.Add(*(a * law.cdf(scale * ((a / b) ** (1 / nu) - rho)) for a, b in pairs))
