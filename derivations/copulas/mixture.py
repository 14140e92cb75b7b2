"""Mixtures, as users build them."""

from .base import Copula
from .operations.weighted_sum import WeightedSum


class Mixture(WeightedSum, Copula):
    """The copula that is `copulas[k]` with the probability `weights[k]`.

    Parameters
    ----------
    copulas : sequence of Copula
        All with the same number of variables. Parameters of the same name are one parameter.
    weights : sequence of numbers or formulas, optional
        They sum to 1. The default is equal weights.

    Returns
    -------
    Copula

    Examples
    --------
    >>> import markopula as mk
    >>> F = mk.families
    >>> F.mixture([F.upper_frechet(), F.independence()], ["w", "1 - w"]).spearman_rho()
    w
    """
