"""The one-factor Gaussian model."""

import itertools
from collections import Counter
from collections.abc import Sequence
from math import comb, prod
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen import graph
from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import ONE, Node, exp, sqrt, total, variable
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine, integral, library, table
from markopula.codegen.runtime import factor_counts

from ..copulas.base import Copula
from ..copulas.families.gaussian import Gaussian
from ..copulas.kernels.elliptical import EllipticalKernel, ManyEllipticalKernel
from ..laws.base import TIME
from ..laws.kernel import LawKernel
from ..laws.reading import MarginLike
from ..laws.status import Status
from ..laws.symmetric import Normal
from ..reference.models import OfFactor, OfMargins
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, positive_numbers, read_formula
from ..symbolic.printing import display, plain, prose
from ..symbolic.quadrature import unit_integral
from .joined import JoinedKernel, JoinedModel, joint_density
from .kernel import JointKernel

HIGHEST_CORRELATION = sp.Rational(9999, 10000)
# A formula for the law of the count has a term for each count among each kind of name.
_MOST_TERMS = 512
# The factor is (2 w - 1) / (w (1 - w)), for w in (0, 1).
_W, _Z = sp.Dummy("w", positive=True), sp.Dummy("z", real=True)


class GaussianFactor(JoinedModel):
    """Names that default independently given one normal factor (Jeanblanc 2012).

    Parameters
    ----------
    hazards : sequence
        For each name a constant hazard rate, or a law such as a `HazardCurve`. The names are then
        called "1", "2", and so on.
    correlation : number
        Of the latent variables of any two names, from 0 to 0.9999.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = GaussianFactor([0.01, 0.02, 0.03], 0.3)
    >>> round(float(model.cdf(5, 5, 5)), 6)
    0.004998
    """

    description = "one-factor Gaussian model"

    def __init__(self, hazards: Sequence[MarginLike], correlation: Rate) -> None:
        super().__init__(hazards)
        (self.correlation,) = positive_numbers([correlation], "correlations", zero=True)
        self._rho = read_formula(correlation, "the correlation")
        if self._rho > HIGHEST_CORRELATION:
            raise ModelError("the correlation must lie from 0 to 0.9999")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release kept only the float."""
        super().__setstate__({"_rho": read_formula(state["correlation"], "rho")} | state)

    def __repr__(self) -> str:
        return f"<{self.description} of {self.size} names: correlation={self._rho}>"

    def count_law(self, times: Array) -> Array:
        levels = self._each(lambda margin: margin.probabilities(times))
        return factor_counts((self.correlation,), *levels)

    def kernel(self) -> JointKernel:
        return _FactorKernel(self._each(lambda margin: margin.kernel()), lower(self._rho))

    def reference(self) -> OfMargins:
        return OfFactor(self._rho, self._each(lambda margin: margin.reference()))

    def outline(self) -> list[str]:
        text = (
            "Given a standard normal factor Z, the names are independent, and name k has defaulted "
            "by time t with this probability:"
        )
        lines = ["Phi((Phi^-1(F_k(t)) - sqrt(rho)*Z)/sqrt(1 - rho))", f"rho = {plain(self._rho)}"]
        return [prose(text), display(lines), *self._margin_outlines()]

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        return Gaussian(self._rho, len(firms))

    def _threshold(self, firm: int, t: sp.Expr) -> tuple[sp.Dummy, sp.Expr]:
        return sp.Dummy(f"x_{firm + 1}", real=True), Normal().ppf(self._margin_at("cdf", firm, t))

    def _given_factor(self, threshold: sp.Expr, side: int) -> sp.Expr:
        """The probability of default if `side` is 1, and of survival if it is -1."""
        return Normal().cdf(side * (threshold - sp.sqrt(self._rho) * _Z) / sp.sqrt(1 - self._rho))

    def _joined(self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy]) -> Formula:
        if status is Status.DEFAULTS_NOW:
            margins = [self.margins[k] for k in firms]
            return joint_density(self._copula_of(firms), margins, times)
        steps, side = list(map(self._threshold, firms, times)), 1 - 2 * int(status)
        chances = (self._given_factor(x, side) for x, _ in steps)
        return Formula(tuple(times), _over_factor(sp.Mul(*chances)), steps)

    def _count_formulas(self) -> list[Formula]:
        sizes = Counter(self.margins)
        if prod(n + 1 for n in sizes.values()) > _MOST_TERMS:
            raise LimitError(
                "the formula for the count of so many unequal names is too long; "
                "compile() gives default_count in floats"
            )
        steps = [self._threshold(self.margins.index(margin), TIME) for margin in sizes]
        binomials = [
            [
                (
                    k,
                    comb(n, k)
                    * self._given_factor(x, 1) ** k
                    * self._given_factor(x, -1) ** (n - k),
                )
                for k in range(n + 1)
            ]
            for n, (x, _) in zip(sizes.values(), steps, strict=True)
        ]
        terms: list[list[sp.Expr]] = [[] for _ in range(self.size + 1)]
        for choice in itertools.product(*binomials):
            terms[sum(k for k, _ in choice)].append(sp.Mul(*(x for _, x in choice)))
        return [Formula((TIME,), _over_factor(sp.Add(*own)), steps) for own in terms]

    def _levels(self, size: int, rng: np.random.Generator) -> Array:
        from scipy import special

        factor, own = rng.standard_normal((size, 1)), rng.standard_normal((size, self.size))
        rho = self.correlation
        return np.asarray(special.ndtr(np.sqrt(rho) * factor + np.sqrt(1 - rho) * own))


def _over_factor(value: sp.Expr) -> sp.Expr:
    """The expectation of a formula in the factor."""
    if not value.has(_Z):
        return value
    z = (2 * _W - 1) / (_W * (1 - _W))
    slope = (1 - 2 * _W * (1 - _W)) / (_W * (1 - _W)) ** 2
    return unit_integral((Normal().pdf(_Z) * value).xreplace({_Z: z}) * slope, _W, sp.S.Half)


class _FactorKernel(JoinedKernel):
    def __init__(self, margins: Sequence[LawKernel], rho: Node) -> None:
        super().__init__(margins)
        self._rho, self._normal = rho, distributions.Normal()

    def _below(self, levels: Sequence[Probability]) -> Node:
        x, z = variable("threshold"), variable("factor")
        scores = ((x + side * sqrt(self._rho) * z) / sqrt(1 - self._rho) for side in (-1, 1))
        summary = "A name's default probability, given the factor and given its negative."
        given = Routine(
            "given_factor", summary, (x, z), tuple(self._normal.cdf(y).p for y in scores)
        )

        def both_sides(size: Node, *thresholds: Node) -> Node:
            sides = zip(*(given(threshold, size) for threshold in thresholds), strict=True)
            return exp(self._normal.log_pdf(size)) * total(map(graph.product, sides))

        return integral("over_factor", both_sides, *map(self._normal.quantile, levels))

    def _above(self, levels: Sequence[Probability]) -> Node:
        return self._below([level.flipped for level in levels])

    def _log_density(self, levels: Sequence[Probability]) -> Node:
        names = range(len(levels))
        if len(names) == 2:
            return EllipticalKernel(self._normal, self._rho).closed().log_pdf(*levels)
        matrix = [[ONE if i == j else self._rho for j in names] for i in names]
        return ManyEllipticalKernel(self._normal, matrix).closed().log_pdf(*levels)

    def counts(self, t: Node) -> Node:
        return library("_factor_counts", table([self._rho]), *self._defaulted(t))[0]
