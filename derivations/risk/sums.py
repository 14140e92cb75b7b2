"""Value at risk and expected shortfall of a weighted sum."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import sympy as sp

from markopula.codegen.arrays import Seed
from markopula.codegen.errors import ArgumentError, ModelError

from ..copulas.families.shuffle import Comonotone
from ..data.frames import matched
from ..joint.correlation import ellipsoid, is_elliptical
from ..joint.integrals import Leg, quadrant_of, sum_excess, sum_tail
from ..joint.law import JointLaw
from ..laws import symmetric
from ..laws.classical import Normal, Student
from ..laws.law import Law
from ..laws.moments import if_finite
from ..laws.reading import is_law, read_law
from ..symbolic.balls.evaluation import Sealed
from ..symbolic.exact.binding import Stationary, as_result
from ..symbolic.exact.root import Root
from ..symbolic.parsing import Rate, is_list, read_formula, shown
from .simulation import DRAWS, Simulated, simulated

Loss: TypeAlias = Law | JointLaw
_HELP = """{}

    Parameters
    ----------
    law : Law or JointLaw
        Of the losses. For returns, give negative weights.
    level : number, str or sympy.Expr
        A probability between 0 and 1, such as 0.99.
    weights : sequence of numbers, str or sympy.Expr, optional
        One for each variable of a joint law. A Series or a dictionary goes by label.
    size, rng, chunks : int, optional
        Where the figure is simulated: the draws, their seed, and the rows of each task for Dask.

    Returns
    -------
    sympy.Expr
        A closed form, or for two variables an exact root or integral, which `float` evaluates.
        Otherwise it is a `Float` from quasi-Monte Carlo, with a `standard_error`.
    """


def value_at_risk(
    law: Loss,
    level: Rate,
    weights: Sequence[Rate] | None = None,
    *,
    size: int = DRAWS,
    rng: Seed = 0,
    chunks: int | None = None,
) -> sp.Expr:
    at = read_level(level)
    joint, legs = _position(law, weights)
    if joint is None:
        return as_result(sp.Add(*(_quantile(leg, at) for leg in legs)))
    if joint.dimension > 2:
        return _simulated(joint, legs, at, False, size, rng, chunks)
    return _root(joint, legs, at)


def expected_shortfall(
    law: Loss,
    level: Rate,
    weights: Sequence[Rate] | None = None,
    *,
    size: int = DRAWS,
    rng: Seed = 0,
    chunks: int | None = None,
) -> sp.Expr:
    at = read_level(level)
    (joint, legs), x = _position(law, weights), sp.Dummy("q", real=True)
    powers, what = [leg.tail_power for leg in legs], "the expected shortfall"
    if joint is not None and joint.dimension > 2:
        if_finite(lambda: sp.S.One, powers, 1, what)
        return _simulated(joint, legs, at, True, size, rng, chunks)

    def derive() -> sp.Expr:
        if joint is None:
            return sp.Add(*(_shortfall(leg, at) for leg in legs))
        beyond = sum_excess(quadrant_of(joint.copula), legs, x)
        return Stationary(Sealed(x, x + beyond / (1 - at)), _root(joint, legs, at))

    return if_finite(derive, powers, 1, what)


value_at_risk.__doc__ = _HELP.format("The quantile of a loss, or of a weighted sum of losses.")
expected_shortfall.__doc__ = _HELP.format("The mean of the value at risk over the higher levels.")


def read_level(level: Rate) -> sp.Expr:
    at = read_formula(level, "the level")
    if at.is_number and not 0 < at < 1:
        raise ArgumentError(f"the level must lie strictly between 0 and 1, not {shown(level)}")
    return at


def read_legs(margins: Sequence[Law], weights: Any, labels: Sequence[str] = ()) -> list[Leg]:
    weights = matched(weights, labels, "weights")
    if not is_list(weights) or len(weights) != len(margins):
        raise ArgumentError(f"give weights, one for each of the {len(margins)} variables")
    read = [read_formula(x, "a weight") for x in weights]
    for weight in (x for x in read if not (x == 0 or x.is_positive or x.is_negative)):
        raise ArgumentError(f"the weight {shown(weight)} has no known sign; a name is positive")
    return list(map(Leg, margins, read))


def _position(law: Any, weights: Any) -> tuple[JointLaw | None, list[Leg]]:
    """The joint law and the legs of nonzero weight. The law is None if their quantiles add up."""
    if not isinstance(law, JointLaw):
        if not is_law(law) or len(getattr(law, "firms", ())) > 1:
            raise ModelError("give a law, or the joint law from joint(copula, margins)")
        legs = read_legs([read_law(law)], [1] if weights is None else weights)
    else:
        legs = read_legs(law.margins, weights, law.labels)
    kept = tuple(k for k, leg in enumerate(legs) if leg.weight != 0)
    if len(legs := [legs[k] for k in kept]) < 2:
        return None, legs
    law = law._of_variables(kept)
    if is_elliptical(law.copula, law.margins) and (own := ellipsoid(law.copula)):
        centres, widths = (
            sp.Matrix([leg.weight * leg.law._typical[k] for leg in legs]) for k in (0, 1)
        )
        terms = sum(centres), sp.sqrt(sp.expand((widths.T * own[1] * widths)[0]))
        is_student = isinstance(own[0], symmetric.Student)
        total = Student(own[0].nu, *terms) if is_student else Normal(*terms)  # type: ignore[union-attr]
        return None, [Leg(total, sp.S.One)]
    if isinstance(law.copula, Comonotone) and len({leg.is_long for leg in legs}) == 1:
        return None, legs
    strips = law.copula._strips
    rise_together = len(strips) == 1 and strips[0].flipped != (legs[0].is_long == legs[1].is_long)
    return None if rise_together else law, legs


def _quantile(leg: Leg, level: sp.Expr) -> sp.Expr:
    return leg.weight * (leg.law.ppf if leg.is_long else leg.law.isf)(level)


def _shortfall(leg: Leg, level: sp.Expr) -> sp.Expr:
    (law, weight), x = leg, sp.Dummy("q", real=True)
    point = _quantile(leg, level) / weight
    closed = law._upper_mean(point, 1 - level) if leg.is_long else None
    if closed is not None:
        return weight * closed
    beyond = abs(weight) * law._excess(x, leg.is_long)
    return Stationary(Sealed(x, weight * x + beyond / (1 - level)), point)


def _root(law: JointLaw, legs: Sequence[Leg], level: sp.Expr) -> sp.Expr:
    """The sum's quantile as a root, bracketed by sums of the legs' quantiles for any copula."""
    x = sp.Dummy("x", real=True)
    cdf, sf = (Sealed(x, sum_tail(law.copula, legs, x, above)) for above in (False, True))
    low = sp.Add(*(leg.quantile(level / 2) for leg in legs))
    high = sp.Add(*(leg.quantile((1 - level) / 2, upper=True) for leg in legs))
    return Root(cdf, sf, level, low, high)


def _simulated(law: JointLaw, legs: Sequence[Leg], level: sp.Expr, *options: Any) -> Simulated:
    if law._free or not all(x.is_number for x in (level, *(leg.weight for leg in legs))):
        raise ModelError("with more than two variables this is simulated; give numbers throughout")
    return simulated(law.copula, legs, level, *options)
