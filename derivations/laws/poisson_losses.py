"""Losses that come at a constant rate, in exponential amounts."""

from typing import NamedTuple

import sympy as sp

from markopula.codegen.storing import stored

from ..reference.laws import LawReference
from ..reference.observed import OfPoissonLosses
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate
from ..symbolic.ranges import NOT_NEGATIVE, POSITIVE
from ..symbolic.terms import Terms
from .law import TIME
from .lifetime import Lifetime


@stored
class PoissonLosses(NamedTuple):
    """A compound Poisson loss, for `loss_bond`.

    Parameters
    ----------
    intensity : number, str or sympy.Expr
        The number of losses a year.
    mean : number, str or sympy.Expr
        Of each loss before its recovery. It has an exponential law.

    Returns
    -------
    PoissonLosses
    """

    intensity: Rate
    mean: Rate


class Passage(Lifetime):
    """The law of the time at which the losses pass a level."""

    _description = "law of the passage of a compound Poisson loss"
    _obstacle = None

    def __init__(self, losses: PoissonLosses, level: sp.Expr) -> None:
        own = {"intensity": (losses.intensity, POSITIVE), "mean": (losses.mean, POSITIVE)}
        super().__init__(Terms(**own, level=(level, NOT_NEGATIVE)))

    def _sf_formula(self) -> Formula:
        """The probability of no loss, plus the density of their sum integrated to the level."""
        (rate, mean, level), w = self._terms, sp.Dummy("w", positive=True)
        both = 2 * sp.sqrt(rate * TIME * level / mean)
        density = sp.exp(-level / mean * w**2) * both * sp.besseli(1, both * w)
        return Formula((TIME,), sp.exp(-rate * TIME) * (1 + unit_integral(density, w)))

    def _point_formula(self, name: str) -> Formula:
        if name != "pdf":
            return super()._point_formula(name)
        rate, mean, level = self._terms
        bessel = sp.besseli(0, 2 * sp.sqrt(rate * TIME * level / mean))
        return Formula((TIME,), rate * sp.exp(-rate * TIME - level / mean) * bessel)

    def _reference(self) -> LawReference:
        return OfPoissonLosses(self._terms)
