"""Quantile regression on normal scores, the psi regression of Roncalli (2001)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, EstimationError
from markopula.codegen.storing import stored

from ..data.observations import Observations, read_observations, refuse_cells
from ..estimation.samples import checked_sample
from ..laws.law import Law
from ..laws.reading import MarginLike, read_continuous
from ..symbolic.parsing import Rate, real_number
from .sums import read_level


@stored
@dataclass(frozen=True)
class QuantileCurve:
    """A quantile of the second variable as a function of the first. Call it with an array.

    Attributes
    ----------
    intercept, slope : float
        Of the line in the normal scores.
    """

    intercept: float
    slope: float
    # Each variable's law, or else its observations and their levels, in order.
    _margins: Sequence[Law | tuple[Array, Array]] = field(repr=False)

    def __call__(self, x: ArrayLike) -> Array:
        from scipy.special import ndtr, ndtri

        first, second = self._margins
        u = first.probabilities(x) if isinstance(first, Law) else np.interp(x, *first)  # type: ignore[arg-type]
        v = ndtr(self.intercept + self.slope * ndtri(u))
        return second._quantiles(v) if isinstance(second, Law) else np.interp(v, *second[::-1])


def quantile_regression(
    data: Observations, level: Rate = 0.5, margins: Sequence[MarginLike] | None = None
) -> QuantileCurve:
    """Fit a line to a quantile of the second variable's normal score, and map it back.

    Under a Gaussian copula, that is the true quantile curve for any margins.

    Parameters
    ----------
    data : array_like, DataFrame or path
        Two columns.
    level : number
    margins : sequence of two laws, optional
        The default is the ranks. The curve then stays within the range of the data.

    Returns
    -------
    QuantileCurve
    """
    from scipy.optimize import linprog
    from scipy.special import ndtri

    at, given = real_number(read_level(level), "the level"), read_observations(data, 2, "the data")
    own: Sequence[Law | tuple[Array, Array]]
    if margins is None:
        levels = checked_sample(given, ranks=True).levels
        own = [(np.sort(x), np.sort(u)) for x, u in zip(given.values.T, levels.T, strict=True)]
    else:
        if len(own := (laws := read_continuous(margins, given.labels))) != 2:
            raise ArgumentError("give a margin for each of the two columns")
        levels = np.transpose(
            [f.probabilities(x) for f, x in zip(laws, given.values.T, strict=True)]
        )
        refuse_cells((levels <= 0) | (levels >= 1), given, "its margin has no mass beyond that")
        checked_sample(given._replace(values=levels), ranks=False)
    x, y = ndtri(levels).T
    # The dual of Koenker and Bassett's (1978) programme has only two constraints.
    found = linprog(-y, A_eq=[np.ones_like(x), x], b_eq=[0, 0], bounds=(at - 1, at))
    if not found.success:
        raise EstimationError(f"the regression failed: {found.message}")
    intercept, slope = map(float, -found.eqlin.marginals)
    return QuantileCurve(intercept, slope, own)
