"""The values of the parameters that a formula excludes, since it divides by 0 there."""

from collections.abc import Iterator

import sympy as sp

from .algebra.cases import Change, Region, cases_of
from .algebra.normal_forms import generators, tidy
from .balls.evaluation import distinct
from .formulas import Formula


def excluded(
    formula: Formula, region: Region, parameters: set[sp.Symbol], known: set[sp.Symbol]
) -> list[sp.Expr]:
    """The irreducible divisors in the parameters alone that may be 0 within the region.

    Those in the definitions of the `known` quantities are left out.
    """
    names = {x: value for x, value in formula.used_steps.items() if not x.is_Dummy}
    found: dict[sp.Expr, None] = {}
    for value in (*(y for x, y in formula.used_steps.items() if x not in known), formula.result):
        for divisor, regions in _divisors(sp.sympify(value), [region], parameters | set(names)):
            for _ in names:
                divisor = divisor.xreplace(names)
            for factor in (x.as_base_exp()[0] for x in sp.Mul.make_args(sp.numer(tidy(divisor)))):
                is_plain = factor.free_symbols and all(x.is_Symbol for x in generators(factor))
                if is_plain and -factor not in found and any(0 in x.signs(factor) for x in regions):
                    found[factor] = None
    return list(sp.ordered(found))


def _divisors(
    node: sp.Basic, regions: list[Region], known: set[sp.Symbol]
) -> Iterator[tuple[sp.Expr, list[Region]]]:
    """Each divisor in the known symbols, with the regions in which its case is used."""
    seen, waiting = set(), [node]
    while waiting:
        if (part := waiting.pop()) in seen:
            continue
        seen.add(part)
        if isinstance(part, sp.Piecewise) and all(x.free_symbols <= known for _, x in part.args):
            earlier = sp.false
            for value, rule in cases_of(part):
                own = [y for x in regions for y in x.where_holds(rule & ~earlier)]
                yield from _divisors(value, own, known)
                earlier |= rule
            continue
        if part.is_Pow and part.exp.is_negative and part.base.free_symbols <= known:
            yield part.base, regions
        waiting += part.args


def has_no_value(formula: Formula, change: Change) -> bool:
    """Whether the formula divides by 0 after a change of the parameters."""
    values = sp.Tuple(formula.result, *formula.used_steps.values())
    divisors = (
        x.base for x in distinct(values, sp.Pow) if x.exp.is_negative and x.base.has(*change)
    )
    return any(
        not x.has(sp.Dummy, sp.Piecewise) and tidy(x.xreplace(change)) == 0 for x in divisors
    )
