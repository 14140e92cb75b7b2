"""Stress tests on the joint law of block maxima."""

from collections.abc import Sequence

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError
from markopula.codegen.runtime import whole_number

from ..copulas.operations.transformation import T, TransformedCopula
from ..data.frames import labelled, matched
from ..joint.integrals import both, quadrant_of
from ..joint.law import JointLaw, read_pair
from ..laws.backed import level_of, of_law
from ..laws.combined import Maximum
from ..laws.law import Law
from ..symbolic.balls.evaluation import Sealed, evaluate
from ..symbolic.exact.binding import as_result
from ..symbolic.exact.root import Root
from ..symbolic.parsing import Rate, is_list, read_formula, shown
from ..symbolic.terms import Terms


def return_time(
    law: JointLaw | Law, thresholds: Sequence[Rate] | Rate, blocks_per_year: Rate = 1
) -> sp.Expr:
    """The mean years until a block in which every variable exceeds its threshold.

    Parameters
    ----------
    law : JointLaw or Law
        Of the maxima over one block. For minima, negate the data.
    thresholds : sequence of numbers, str or sympy.Expr
    blocks_per_year : number, str or sympy.Expr

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> import markopula as mk
    >>> law = mk.joint(mk.families.independence(), [mk.laws.lomax(1)] * 2)
    >>> return_time(law, [9, 19], blocks_per_year=10)
    20
    """
    given = matched(thresholds, getattr(law, "labels", ()), "thresholds")
    given = list(given) if is_list(given) else [given]
    if not isinstance(law, JointLaw | Law) or len(given) != getattr(law, "dimension", 1):
        raise ArgumentError("give a law, and a threshold for each of its variables")
    blocks = _positive(blocks_per_year, "blocks_per_year")
    chance = law.sf(*(read_formula(x, "a threshold") for x in given))
    return sp.oo if chance == 0 else as_result(1 / (blocks * chance))


def failure_curve(law: JointLaw, x1: Rate, years: Rate, blocks_per_year: Rate = 1) -> sp.Expr:
    """The second threshold that, with the first, has a given return time.

    Parameters
    ----------
    law : JointLaw
        Of two maxima over one block.
    x1 : number, str or sympy.Expr
    years, blocks_per_year : number, str or sympy.Expr

    Returns
    -------
    sympy.Expr
        An exact root, which `float` evaluates.
    """
    (first, second), y = read_pair(law).margins, sp.Dummy("y", real=True)
    chance = 1 / (_positive(years, "years") * _positive(blocks_per_year, "blocks_per_year"))
    given = level_of(first, read_formula(x1, "x1", lambda _: True), above=True)
    if (given.p - chance).is_number and evaluate(given.p - chance, 3, floor=-300) <= 0:
        raise ArgumentError(f"x1 = {shown(x1)} alone has a return time of {shown(years)} or more")
    cdf, sf = (
        both(quadrant_of(law.copula), (True, given), (side, level_of(second, y, side)))[0] / given.p
        for side in (False, True)
    )
    low, high = of_law(second, "ppf", given.p - chance), of_law(second, "isf", chance)
    return Root(Sealed(y, cdf), Sealed(y, sf), 1 - chance / given.p, low, high)


def maxima(law: JointLaw | Law, count: Rate) -> JointLaw | Law:
    """The law of each variable's maximum over some independent draws.

    Parameters
    ----------
    law : Law, or JointLaw of two variables
    count : int, str or sympy.Expr

    Returns
    -------
    JointLaw or Law
        Its cdf is that of `law` to the power `count`.

    Examples
    --------
    >>> import markopula as mk
    >>> maxima(mk.laws.normal(), 10).cdf(0)
    1/1024
    """
    size = read_formula(count, "count")
    if size.is_number and whole_number("count", count, 1) == 1:
        return law
    if isinstance(law, Law):
        return Maximum(law, size)
    terms = Terms(count=(size, sp.Interval(1, sp.oo)))
    copula = TransformedCopula(read_pair(law).copula, T ** (1 / size), terms)
    margins = [Maximum(margin, size) for margin in law.margins]
    return JointLaw(copula, labelled(margins, law.labels))


def _positive(value: Rate, name: str) -> sp.Expr:
    if not (read := read_formula(value, name)).is_positive:
        raise ModelError(f"{name} must be positive, not {shown(value)}")
    return read
