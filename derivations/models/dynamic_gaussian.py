"""The Gaussian copula as time passes (Fermanian and Crepey, in Jeanblanc 2012)."""

from collections.abc import Sequence

from markopula.codegen.errors import ModelError

from ..data.frames import labelled, matched, shared_labels
from ..laws.moved import Moved
from ..laws.reading import MarginLike
from ..symbolic.parsing import Rate, is_list
from .factor import GaussianFactor


def dynamic_gaussian(
    hazards: Sequence[MarginLike], correlation: Rate, means: Sequence[Rate], variance: Rate
) -> GaussianFactor:
    """A Gaussian factor model, given the part of each latent variable that has been revealed.

    The copula stays, and the margins move. Times still count from 0, and survival is not given.

    Parameters
    ----------
    hazards : sequence
        For each name a constant hazard rate, or a law, as at time 0.
    correlation : number
        From 0 to 0.9999.
    means : sequence
        The part of each latent variable that is known by now. A high one puts the default off.
    variance : number, str or sympy.Expr
        Of the rest, between 0 and 1.

    Returns
    -------
    Model

    Examples
    --------
    >>> round(float(dynamic_gaussian([0.02, 0.03], 0.4, [-0.3, 0.2], "exp(-0.2)").sf(5, 7)), 6)
    0.788295
    """
    labels = shared_labels(hazards, means)
    laws = GaussianFactor(matched(hazards, labels, "hazards"), correlation).margins
    means = matched(means, labels, "means")
    if not is_list(means) or len(means) != len(laws):
        raise ModelError(f"give a list with a mean for each of the {len(laws)} names")
    moved = [Moved(*own, variance) for own in zip(laws, means, strict=True)]
    return GaussianFactor(labelled(moved, labels), correlation)
