"""The one-factor model with a Student factor and Student noise (Hull and White 2004)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import Node, minimum
from markopula.codegen.lowering import lower
from markopula.codegen.program import library, table
from markopula.codegen.runtime import student_law, student_levels
from markopula.codegen.runtime.counts.student_counts import _student_counts

from ..copulas.copula import Copula
from ..copulas.square import Given
from ..laws.kernel import LawKernel
from ..laws.reading import MarginLike
from ..laws.status import Status
from ..laws.symmetric import Student
from ..reference.copula import Reference
from ..reference.models import OfMargins
from ..reference.student_factor import FromStudentFactor, OfStudentFactor
from ..symbolic.algebra.cases import Change
from ..symbolic.exact.implicit import Quantile
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, read_formula
from ..symbolic.printing import display, plain, prose
from ..symbolic.terms import Part
from .compiled_counts import compiled_steps
from .history import History
from .kernel import JointKernel
from .one_factor import OneFactor, Recursion, given_factor, over_factor

_NOT_COMPILED = (
    "a Student factor compiles only its default_count; the model samples, and formulas evaluate"
)


class StudentFactor(OneFactor):
    """As `GaussianFactor`, where the factor and each name's noise have Student's law.

    Parameters
    ----------
    hazards : sequence
        For each name a constant hazard rate, or a law.
    correlation : number, str or sympy.Expr, optional
        The square of every name's loading, from 0 to 0.9999.
    loadings : sequence, optional
        In its place, one for each name.
    nu : number
        The degrees of freedom, from 2 to 1,000.

    Returns
    -------
    Model

    Examples
    --------
    >>> StudentFactor([0.02, 0.03], 0.36, nu=4).compile("numpy").default_count(5).round(6)
    array([0.799214, 0.167118, 0.033668])
    """

    _description = "one-factor Student model"

    def __init__(
        self,
        hazards: Sequence[MarginLike],
        correlation: Rate | None = None,
        *,
        loadings: Sequence[Rate] | None = None,
        nu: Rate,
    ) -> None:
        super().__init__(hazards, correlation, loadings)
        self._nu = read_formula(nu, "nu")
        if not (self._nu.is_number and 2 <= self._nu <= 1000):
            raise ModelError("nu must be a number from 2 to 1,000")

    @property
    def _law(self) -> Student:
        return Student(self._nu)

    def _quantile(self, loading: sp.Expr, level: sp.Expr) -> sp.Expr:
        return _threshold(self._law, loading, level)

    def _on_nodes(
        self, levels: Array, most: int, recursion: Recursion | None, needed: int | None
    ) -> Array:
        recursion = recursion or (compiled_steps()[1] if self._is_compiled else None)
        law = student_law(float(self._nu), self.loadings, levels, most, recursion)
        if np.isnan(law).any():
            raise LimitError("the loadings are too near 1 for the quadrature over a Student factor")
        return law

    def _levels(self, size: int, rng: np.random.Generator) -> Array:
        nu = float(self._nu)
        latent = self._latent(rng.standard_t(nu, (size, 1)), rng.standard_t(nu, (size, self._size)))
        return np.transpose(
            [student_levels(nu, *x) for x in zip(self.loadings, latent.T, strict=True)]
        )

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        return StudentFactorCopula(self._law, [self._exact_loadings[k] for k in firms], self._parts)

    def _seen_from(self, history: History) -> NoReturn:
        raise LimitError("jumps and hedges are not available under a Student factor")

    def _kernel(self) -> JointKernel:
        return _CountKernel(self._each(lambda x: x._kernel()), [self._nu, *self._exact_loadings])

    def _reference(self) -> OfMargins:
        margins = self._each(lambda margin: margin._reference())
        return OfStudentFactor(FromStudentFactor(self._nu, self._exact_loadings), margins)

    def _outline(self) -> list[str]:
        text = (
            "Name k has defaulted by time t if a_k*Z + sqrt(1 - a_k^2)*E_k lies below its own "
            "quantile at F_k(t). Z and each E_k are independent, and have Student's law:"
        )
        lines = [f"nu = {plain(self._nu)}", self._loading_line()]
        return [prose(text), display(lines), *self._margin_outlines()]


def _threshold(law: Student, loading: sp.Expr, level: sp.Expr) -> sp.Expr:
    """The latent variable's quantile, from the law of its absolute value, as it is symmetric."""
    x = sp.Dummy("x", positive=True)
    size = sp.Lambda(x, 1 - 2 * over_factor(law, given_factor(law, loading, x, Status.ALIVE)))
    low, high = (Quantile(side * (2 * level - 1), size) for side in (-1, 1))
    return sp.Piecewise((-low, level < sp.S.Half), (high, True))


class StudentFactorCopula(Copula):
    """The copula of a one-factor Student model, as exact integrals."""

    def __init__(self, law: Student, loadings: Sequence[sp.Expr], parts: Sequence[Part]) -> None:
        super().__init__(len(loadings), "copula of a Student factor")
        self._law, self._loadings, self._parts = law, loadings, parts

    def _substituted(self, change: Change) -> Self:
        loadings = [x.xreplace(change) for x in self._loadings]
        return super()._substituted(change)._twin(_loadings=loadings)

    def _reference(self) -> Reference:
        return FromStudentFactor(self._law.nu, self._loadings)

    def _kernel(self) -> NoReturn:
        raise LimitError(_NOT_COMPILED)

    def _marginal_copula(self, variables: tuple[int, ...]) -> Self:
        return type(self)(self._law, [self._loadings[k] for k in variables], self._parts)

    def _cdf_formula(self, given: Given) -> Formula:
        law, steps, parts = self._law, [], []
        for k, (loading, u) in enumerate(zip(self._loadings, self._levels, strict=True)):
            steps.append((x := sp.Dummy(f"x_{k + 1}", real=True), _threshold(law, loading, u)))
            status = Status.DEFAULTS_NOW if k in given else Status.DEFAULTED
            parts.append(given_factor(law, loading, x, status))
        densities = sp.Mul(*(over_factor(law, parts[k]) for k in given))
        return Formula(self._levels, over_factor(law, sp.Mul(*parts)) / densities, steps)


class _CountKernel(JointKernel):
    def __init__(self, margins: Sequence[LawKernel], terms: Sequence[sp.Expr]) -> None:
        self._margins, self._terms = margins, terms

    def weight(self, status: Status, times: Sequence[Node]) -> NoReturn:
        raise LimitError(_NOT_COMPILED)

    def counts(self, t: Node) -> Node:
        levels = (minimum(margin.at(t)[0], 1) for margin in self._margins)
        return library(_student_counts, table(map(lower, self._terms)), *levels)[0]
