"""Elliptical copulas: the Gaussian, and Student's if there are degrees of freedom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.errors import ModelError
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions

from ..laws.symmetric import Normal, Student
from ..reference.copula import Reference
from ..reference.elliptical import FromCorrelations
from ..symbolic.algebra import tidy
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, read_formula
from ..symbolic.quadrature import Quadrature
from ..symbolic.ranges import POSITIVE
from .base import Copula
from .core import ChangeOfVariables, Given, P, Q
from .family import Family
from .kernels.base import Kernel, ManyKernel
from .kernels.elliptical import EllipticalKernel, ManyEllipticalKernel

CORRELATION = sp.Interval.open(-1, 1)
Correlations: TypeAlias = Rate | ArrayLike | sp.MatrixBase


class Elliptical(Family):
    """`rho` is one correlation for all pairs, or a matrix of them."""

    _internal = {"common_correlation"}
    domain_above_two: dict[str, sp.Interval] | None = {}

    def __init__(self, dim: int = 2, **given: Correlations | None) -> None:
        self._matrix: sp.ImmutableMatrix | None = None
        rho = given.get("rho")
        if isinstance(rho, sp.MatrixBase) or np.ndim(np.array(rho, dtype=object)):
            matrix = _correlation_matrix(rho)
            dim, given["rho"] = matrix.rows, matrix[0, 1]
            self._matrix = matrix if dim > 2 else None
        super().__init__(dim, **given)

    def correlation(self, *parameters: sp.Expr) -> sp.Expr:
        """The correlation of a pair, in terms of the family's parameters.

        Parameters
        ----------
        *parameters : sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        return parameters[0]

    @property
    def common_correlation(self) -> sp.Expr | None:
        """That of every pair, unless a matrix gives them."""
        return self._rho if self._matrix is None else None

    @property
    def parameters(self) -> dict[str, sp.Expr | float]:
        return super().parameters | ({} if self._matrix is None else {"rho": self._matrix})

    @property
    def _rho(self) -> sp.Expr:
        return self.correlation(*self._given_values)

    @property
    def _correlations(self) -> sp.ImmutableMatrix:
        size = self.dimension
        equal = sp.ImmutableMatrix(size, size, lambda i, j: 1 if i == j else self._rho)
        return equal if self._matrix is None else self._matrix

    @property
    def _nu(self) -> sp.Expr | None:
        return self._arguments.get("nu")

    @property
    def _law(self) -> Normal | Student:
        return Normal() if self._nu is None else Student(self._nu)

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        required = super()._required()
        if self._matrix is None and self.dimension > 2:
            required["rho"] = self._rho, sp.Interval.open(sp.Rational(-1, self.dimension - 1), 1)
        elif self._matrix is not None:
            required |= {
                f"the correlation at {at}": (x, CORRELATION)
                for at, x in self._matrix.todok().items()
                if at[0] < at[1]
            }
            for k in range(3, self.dimension + 1):
                minor = tidy(self._matrix[:k, :k].det(method="berkowitz"))
                if minor.is_nonpositive:
                    raise ModelError("the correlation matrix is not positive definite")
                required[f"the correlations' minor of order {k}"] = minor, POSITIVE
        return required

    def substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        matrix = None if self._matrix is None else self._matrix.xreplace(change)
        return Family.substituted(self._twin(_matrix=matrix), change)

    def _of_variables(self, variables: tuple[int, ...]) -> Self:
        twin: Self = self._copy(len(variables))
        kept = self._correlations[list(variables), list(variables)]
        twin._matrix = kept if len(variables) > 2 and self._matrix is not None else None
        twin._set(self._arguments | {"rho": kept[0, 1]})
        return twin

    def reflected(self, flips: tuple[bool, ...]) -> Copula:
        return self if all(flips) else super().reflected(flips)

    def _quantiles(self) -> list[tuple[sp.Dummy, sp.Expr]]:
        names = "xy" if self.dimension == 2 else [f"x_{k + 1}" for k in range(self.dimension)]
        return self.remembered(
            "quantiles",
            lambda: [
                (sp.Dummy(name, real=True), self._law.ppf(u))
                for name, u in zip(names, self.levels, strict=True)
            ],
        )

    def _conditional(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        law, scale = self._law.given(x)
        return law.cdf((y - self._rho * x) / (scale * sp.sqrt(1 - self._rho**2)))

    def _derive(self, given: tuple[int, ...]) -> Formula:
        steps, law = self._quantiles(), self._law
        xs = [x for x, _ in steps]
        if len(given) == self.dimension:
            value = sp.powsimp(self._joint_density(xs) / sp.Mul(*map(law.pdf, xs)), combine="exp")
        elif given:
            value = self._conditional(xs[given[0]], xs[1 - given[0]])
        elif self.dimension == 2:
            # Plackett (1954): the derivative in the correlation, integrated up from -1.
            (x, y), t = xs, sp.Dummy("t", positive=True)
            square = (1 + t**2) * ((x - y) ** 2 + (x + y) ** 2 / t**2) / 4
            slope = sp.Lambda(t, law.radial_sf(square) / (sp.pi * (1 + t**2)))
            top = sp.sqrt((1 + self._rho) / (1 - self._rho))
            value = sp.Max(sp.Add(*self.levels) - 1, 0) + Quadrature(
                slope, 0, top, sp.Abs(x + y) / 8, 1
            )
        else:
            inner = [sp.Dummy(f"z_{k + 1}", real=True) for k in range(self.dimension)]
            limits = ((z, -sp.oo, x) for z, x in zip(inner, xs, strict=True))
            value = sp.Integral(self._joint_density(inner), *limits)
        return Formula(self.levels, value, steps)

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        if not given and len(kept) > 2 and all(x.is_number for x in point):
            raise ModelError(
                "above two variables this cdf is a multiple integral; compile() evaluates it"
            )
        return super()._formula_at(given, kept, point)

    def _joint_density(self, xs: list[sp.Dummy]) -> sp.Expr:
        matrix, vector = (
            self._correlations.to_DM(field=True) if self.dimension > 2 else None,
            sp.Matrix(xs),
        )
        if matrix is None:
            determinant = 1 - self._rho**2
            square = (xs[0] ** 2 - 2 * self._rho * xs[0] * xs[1] + xs[1] ** 2) / determinant
        else:
            determinant = matrix.domain.to_sympy(matrix.det())
            square = (vector.T * matrix.inv().to_Matrix() * vector)[0]
        return self._law.radial_density(square, self.dimension) / sp.sqrt(determinant)

    def inverse_formula(self, given: int) -> Formula:
        x, quantile = self._quantiles()[given]
        law, scale = self._law.given(x)
        y = self._rho * x + scale * sp.sqrt(1 - self._rho**2) * law.ppf(self.levels[1 - given])
        return Formula(self.levels, self._law.cdf(y), [(x, quantile)])

    def _closed_form(self, measure: str) -> sp.Expr | None:
        if measure in ("kendall_tau", "blomqvist_beta"):
            return 2 * sp.asin(self._rho) / sp.pi
        return super()._closed_form(measure)

    def change_of_variables(self) -> ChangeOfVariables:
        if self._nu is None:
            return super().change_of_variables()
        x, y = ((2 * w - 1) / (w * (1 - w)) for w in (P, Q))
        area = self._law.pdf(x) * x.diff(P) * self._law.pdf(y) * y.diff(Q)
        return ChangeOfVariables(
            self._law.cdf(x),
            self._law.cdf(y),
            area,
            self._conditional(x, y),
            self._conditional(y, x),
        )

    def kernel(self) -> Kernel | ManyKernel:
        law = distributions.Normal() if self._nu is None else distributions.Student(lower(self._nu))
        if self.dimension == 2:
            return EllipticalKernel(law, lower(self._rho))
        return ManyEllipticalKernel(
            law, [list(map(lower, row)) for row in self._correlations.tolist()]
        )

    def reference(self) -> Reference:
        return FromCorrelations(self._correlations, self._nu)


def _correlation_matrix(given: Any) -> sp.ImmutableMatrix:
    rows = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
    if rows.ndim != 2 or rows.shape[0] != rows.shape[1] or len(rows) < 2:
        raise ModelError("rho must be one correlation or a square matrix of them")
    matrix = sp.Matrix([[_entry(x) for x in row] for row in rows])
    errors = [*(matrix - matrix.T), *(x - 1 for x in matrix.diagonal())]
    # A matrix from np.corrcoef misses by a rounding error.
    if not all(x.is_number and abs(x) < 1e-12 for x in errors):
        raise ModelError("a correlation matrix must be symmetric, with ones on its diagonal")
    return sp.ImmutableMatrix(
        len(rows), len(rows), lambda i, j: 1 if i == j else matrix[min(i, j), max(i, j)]
    )


def _entry(value: Any) -> sp.Expr:
    read = read_formula(value, "a correlation")
    return sp.Symbol(value, real=True) if isinstance(value, str) and read.is_Symbol else read
