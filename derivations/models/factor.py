"""The one-factor Gaussian model."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from markopula.codegen import graph
from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node, exp, total, variable
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine, integral, library, table
from markopula.codegen.runtime import factor_law
from markopula.codegen.runtime.counts.factor_counts import _factor_counts

from ..copulas.copula import Copula
from ..copulas.families.gaussian import Gaussian
from ..data.frames import labelled, matched, shared_labels
from ..laws.kernel import LawKernel
from ..laws.moved import Moved
from ..laws.reading import MarginLike
from ..laws.symmetric import Normal
from ..reference.models import OfFactor, OfMargins
from ..symbolic.parsing import Rate, is_list
from ..symbolic.printing import display, prose
from .compiled_counts import compiled_steps
from .conditioned import OnNormalFactor
from .history import History
from .joined import JoinedKernel
from .kernel import JointKernel
from .model import Outlook
from .one_factor import OneFactor, Recursion


class GaussianFactor(OneFactor):
    """Names that default independently given one normal factor (Jeanblanc 2012).

    Parameters
    ----------
    hazards : sequence
        For each name a constant hazard rate, or a law such as a `HazardCurve`. The names are then
        called "1", "2", and so on.
    correlation : number, str or sympy.Expr, optional
        Of the latent variables of any two names, from 0 to 0.9999.
    loadings : sequence, optional
        In its place, each name's correlation with the factor, which may be negative.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = GaussianFactor([0.01, 0.02, 0.03], 0.3)
    >>> round(float(model.cdf(5, 5, 5)), 6)
    0.004998
    """

    _description = "one-factor Gaussian model"
    _law = Normal()

    def __init__(
        self,
        hazards: Sequence[MarginLike],
        correlation: Rate | None = None,
        *,
        loadings: Sequence[Rate] | None = None,
    ) -> None:
        super().__init__(hazards, correlation, loadings)

    def _on_nodes(
        self, levels: Array, most: int, recursion: Recursion | None, needed: int | None
    ) -> Array:
        """The law of the count or the loss at each time, by quadrature over the factor.

        If the last level is rare, it comes from the factor's far tail, so the nodes are extended.
        """
        from scipy import special

        is_unequal = len(self._distinct) > 1 or self._given_loadings or recursion
        cdf, own = compiled_steps() if is_unequal and self._is_compiled else (None, None)
        within = partial(factor_law, self.loadings, levels, most, cdf, recursion or own, needed)
        if (rarest := (law := within())[:, -1].max(initial=0)) > 1e-7:
            return law
        return within(-special.ndtri(1e-12 * max(rarest, 1e-295)))

    def _seen_from(self, history: History) -> Outlook:
        return OnNormalFactor(self.firms, self.margins, history, self.loadings)

    def _kernel(self) -> JointKernel:
        margins, copula = (
            self._each(lambda x: x._kernel()),
            partial(self._copula_of, range(self._size)),
        )
        return _FactorKernel(margins, self._exact_loadings, copula)

    def _reference(self) -> OfMargins:
        return OfFactor(self._exact_loadings, self._each(lambda margin: margin._reference()))

    def _outline(self) -> list[str]:
        text = (
            "Given a standard normal factor Z, the names are independent, and name k has defaulted "
            "by time t with this probability:"
        )
        lines = ["Phi((Phi^-1(F_k(t)) - a_k*Z)/sqrt(1 - a_k^2))", self._loading_line()]
        return [prose(text), display(lines), *self._margin_outlines()]

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        if not self._given_loadings:
            return Gaussian(self._rho, len(firms))
        own = [self._exact_loadings[k] for k in firms]
        return Gaussian(
            sp.Matrix(len(own), len(own), lambda i, j: 1 if i == j else own[i] * own[j])
        )

    def _quantile(self, loading: sp.Expr, level: sp.Expr) -> sp.Expr:
        return Normal().ppf(level)

    def _levels(self, size: int, rng: np.random.Generator) -> Array:
        from scipy import special

        factor, own = rng.standard_normal((size, 1)), rng.standard_normal((size, self._size))
        return np.asarray(special.ndtr(self._latent(factor, own)))


class ScaledFactor(GaussianFactor):
    """A Student copula model with one correlation, valid only for the laws of count and loss.

    Given the chi variable that divides every latent variable, the model is a Gaussian one.
    """

    def __init__(self, margins: Sequence[MarginLike], correlation: Rate, nu: float) -> None:
        super().__init__(margins, correlation)
        self._nu = nu

    def _on_nodes(
        self, levels: Array, most: int, recursion: Recursion | None, needed: int | None
    ) -> Array:
        """The Gaussian law averaged over the chi variable, by the trapezoidal rule in its log."""
        from scipy import special

        nu, spread = self._nu, np.sqrt(float(self._rho) + 1 / self._size)
        step, reach = min(0.12, 0.4 / np.sqrt(nu), spread / 4), 6 / np.sqrt(nu)
        logs = np.arange(-reach - 36 / nu, min(reach, 4), step)
        weights = special.softmax(nu * (logs - np.expm1(2 * logs) / 2))
        thresholds = np.where(levels > 0, special.stdtrit(nu, levels), -np.inf)
        law = np.zeros((levels.shape[1], most + 1))
        for weight, scale in zip(weights, np.exp(logs), strict=True):
            if weight > 1e-17:
                given = special.ndtr(scale * thresholds)
                law += weight * super()._on_nodes(given, most, recursion, needed)
        return law


class _FactorKernel(JoinedKernel):
    def __init__(
        self,
        margins: Sequence[LawKernel],
        loadings: Sequence[sp.Expr],
        copula: Callable[[], Copula],
    ) -> None:
        super().__init__(margins)
        self._loadings, self._copula, self._normal = loadings, copula, distributions.Normal()

    def _below(self, levels: Sequence[Probability]) -> Node:
        x, shift, rest = inputs = tuple(map(variable, ("threshold", "shift", "rest")))
        chances = tuple(self._normal.cdf((x + side * shift) / rest).p for side in (-1, 1))
        summary = "A name's default probability, given the factor and given its negative."
        given = Routine("given_factor", summary, inputs, chances)

        def both_sides(size: Node, *thresholds: Node) -> Node:
            names = zip(thresholds, self._loadings, strict=True)
            own = (given(x, lower(a) * size, lower(sp.sqrt(1 - a**2))) for x, a in names)
            sides = zip(*own, strict=True)
            return exp(self._normal.log_pdf(size)) * total(map(graph.product, sides))

        return integral("over_factor", both_sides, *map(self._normal.quantile, levels))

    def _above(self, levels: Sequence[Probability]) -> Node:
        return self._below([level.flipped for level in levels])

    def _log_density(self, levels: Sequence[Probability]) -> Node:
        return self._copula()._kernel().closed().log_pdf(*levels)

    def counts(self, t: Node) -> Node:
        return library(_factor_counts, table(map(lower, self._loadings)), *self._defaulted(t))[0]


def dynamic_gaussian(
    hazards: Sequence[MarginLike], correlation: Rate, means: Sequence[Rate], variance: Rate
) -> GaussianFactor:
    """A Gaussian factor model, given the part of each latent variable that has been revealed.

    The copula stays, and the margins move. Times still count from 0, and survival is not given.

    Parameters
    ----------
    hazards : sequence
        For each name a constant hazard rate, or a law, as at time 0.
    correlation : number, str or sympy.Expr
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
