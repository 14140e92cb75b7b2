"""A name whose intensity jumps when another defaults, and then reverts (Jeanblanc 2012)."""

from typing import cast

import sympy as sp

from markopula.codegen.errors import ModelError

from ...laws.law import LEVEL, TIME, Law
from ...laws.lifetime import Lifetime
from ...reference.laws import LawReference
from ...reference.observed import OfExcited
from ...symbolic.exact.implicit import Quantile
from ...symbolic.exact.integrals import unit_integral
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate
from ...symbolic.ranges import NOT_NEGATIVE
from ...symbolic.steps import Steps
from ...symbolic.terms import Terms
from .building import affine
from .factor import Cir, Span


class ExcitedName(Lifetime):
    """The default time of one of two names, whose intensities are independent factors.

    Parameters
    ----------
    own, other : Cir
        The intensities, from `cir`.
    excitation : number, str or sympy.Expr
        What the other's default adds to the level of the name's own.

    Returns
    -------
    Law

    Examples
    --------
    >>> X = Cir(0.03, 0.5, 0.04, 0.2)
    >>> round(float(ExcitedName(X, X, 0.2).sf(5)), 6)
    0.80995
    """

    _description = "law of a default time that another excites"
    _obstacle = None

    def __init__(self, own: Cir, other: Cir, excitation: Rate) -> None:
        if not isinstance(own, Cir) or not isinstance(other, Cir):
            raise ModelError("give each name's intensity as a cir()")
        super().__init__(own, other, Terms(excitation=(excitation, NOT_NEGATIVE)))
        _alone(own)

    @property
    def _factors(self) -> tuple[Cir, Cir, sp.Expr]:
        return cast(Cir, self._parts[0]), cast(Cir, self._parts[1]), self._terms[0]

    def _sf_formula(self) -> Formula:
        return self._point_formula("sf")

    def _point_formula(self, name: str) -> Formula:
        """The cdf, sf or pdf, as positive terms with an integral over the other's default time."""
        if name == "hazard":
            return super()._point_formula(name)
        (own, other, jump), steps, w = self._factors, Steps(), sp.Dummy("w", positive=True)
        first, second, span = (
            _alone(own),
            _alone(other),
            Span(own, steps, TIME, sp.S.One, sp.S.Zero),
        )
        slope, rise = (
            steps.formula([TIME], x)(TIME * (1 - w)) for x in (span.slope, span.moment(1)[1])
        )

        def over_default(value: sp.Expr) -> sp.Expr:
            return unit_integral(TIME * second.pdf(TIME * w) * value, w)

        if name == "cdf":
            lost = over_default(1 - sp.exp(-jump * slope))
            return Formula((TIME,), first.cdf(TIME) + first.sf(TIME) * lost)
        kept = second.sf(TIME) + over_default(sp.exp(-jump * slope))
        if name == "sf":
            return Formula((TIME,), first.sf(TIME) * kept)
        more = over_default(jump * rise * sp.exp(-jump * slope))
        return Formula((TIME,), first.pdf(TIME) * kept + first.sf(TIME) * more)

    def _isf_formula(self, survival: sp.Expr) -> Formula:
        """The inverse survival function, as a root of the sf: the cdf loses digits in the tail."""
        if survival != LEVEL:
            return super()._isf_formula(survival)
        level, rising = (1 - 1 / (1 - sp.log(x)) for x in (LEVEL, self._value("sf")))
        return Formula((LEVEL,), Quantile(level, sp.Lambda(TIME, rising)))

    def _mean_formula(self) -> sp.Expr:
        """The mean, as the integral of the survival function over w in (0, 1).

        The time is a multiple of `-log(w)`, which keeps it small enough for the inner integral.
        """
        (own, _, _), w = self._factors, sp.Dummy("w", positive=True)
        _, speed, mean, sigma, rate, size = own._terms.values
        slope = 2 / (speed + sp.sqrt(speed**2 + 2 * sigma**2))
        unit = 1 / (slope * (speed * mean + rate * size / (1 + size * slope)))
        return unit_integral(self._value("sf").xreplace({TIME: -unit * sp.log(w)}) * unit / w, w)

    def _start_formula(self, name: str) -> sp.Expr:
        return getattr(_alone(self._factors[0]), name)(0)

    def _outline(self) -> list[str]:
        own, other, _ = self._factors
        return [f"Its intensity is {own}, and the other name's {other}.", str(self._parts[2])]

    def _reference(self) -> LawReference:
        own, other, jump = self._factors
        start, *rest = own._terms.values
        return OfExcited(*(_alone(x)._reference() for x in (own, Cir(start + jump, *rest), other)))


def _alone(factor: Cir) -> Law:
    name = "X" + "".join(symbol.name for symbol in factor._free)
    return affine({"name": name}, {name: factor}).marginal()
