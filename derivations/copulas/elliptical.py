"""Elliptical copulas: the Gaussian, and Student's if there are degrees of freedom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations
from typing import Any, Self, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.lowering import lower
from markopula.codegen.numerics import distributions, student
from markopula.codegen.runtime import in_memory

from ..estimation.estimate import TAU, Estimate, Request
from ..estimation.samples import Sample
from ..laws.symmetric import Normal, Student
from ..reference.copula import Reference
from ..reference.elliptical import FromCorrelations
from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.formulas import Formula
from ..symbolic.limits import limit_at
from ..symbolic.parsing import Rate, shown
from ..symbolic.printing import display, plain, prose
from ..symbolic.ranges import POSITIVE
from . import correlations
from .copula import MOST_VARIABLES, Copula
from .family import Family
from .fitting import by_likelihood
from .kernels.base import Kernel
from .kernels.elliptical import EllipticalKernel
from .kernels.factors import Factor, StoredFactor
from .kernels.many import FEW_VARIABLES, ManyKernel
from .kernels.many_elliptical import ManyEllipticalKernel
from .measures import ORDERS
from .square import ChangeOfVariables, Given, P, Q

CORRELATION = sp.Interval.open(-1, 1)
Correlations: TypeAlias = Rate | ArrayLike | sp.MatrixBase
# A formula holds the inverse of the matrix, which grows fast with the symbols in it.
_MOST_SYMBOLS = 10
# The most variables, where the copula serves only to simulate a figure of risk.
_MOST_ASSETS = 1000


class Elliptical(Family):
    """An elliptical family, whose `rho` is one correlation for all pairs or a matrix of them."""

    domain_above_two: dict[str, sp.Interval] | None = {}
    _most_variables = _MOST_ASSETS

    def __init__(
        self, dim: int = 2, structure: str = "common", **given: Correlations | None
    ) -> None:
        self._matrix: sp.ImmutableMatrix | None = None
        rho, is_full = given.get("rho"), structure == "full"
        if structure not in ("common", "full"):
            raise ModelError(f'structure must be "common" or "full", not {shown(structure)}')
        if isinstance(rho := in_memory(rho), sp.MatrixBase) or np.ndim(np.array(rho, dtype=object)):
            if (dim := len(np.array(rho, dtype=object))) <= _MOST_ASSETS:
                self._matrix, self.labels = correlations.read_correlations(rho)
        elif is_full and isinstance(dim, int) and 2 < dim <= MOST_VARIABLES:
            if rho is not None:
                raise ModelError('with structure="full", give a matrix for rho or leave it out')
            self._matrix = correlations.free_matrix(dim)
        if self._matrix is not None:
            given["rho"], self._matrix = self._matrix[0, 1], self._matrix if dim > 2 else None
        super().__init__(dim, **given)

    def __repr__(self) -> str:
        if self._matrix is None or self.dimension < 5:
            return super().__repr__()
        nu = "" if self._nu is None else f": nu={self.parameters['nu']}"
        return f"<{self._description} of {self.dimension} variables, with a matrix{nu}>"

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
    def _common_correlation(self) -> sp.Expr | None:
        """The correlation that all pairs share, or None if a matrix gives the correlations."""
        return self._rho if self._matrix is None else None

    @property
    def parameters(self) -> dict[str, sp.Expr | float]:
        return super().parameters | ({} if self._matrix is None else {"rho": self._matrix})

    @property
    def _rho(self) -> sp.Expr:
        return self.correlation(*self._given_values)

    @cached_property
    def _correlations(self) -> sp.ImmutableMatrix:
        if self._matrix is not None:
            return self._matrix
        size, rho = self.dimension, self._rho
        return sp.ImmutableMatrix(size, size, lambda i, j: 1 if i == j else rho)

    @cached_property
    def _entries(self) -> list[sp.Expr]:
        return correlations.above_diagonal(self._correlations)

    @property
    def _nu(self) -> sp.Expr | None:
        return self._arguments.get("nu")

    @property
    def _law(self) -> Normal | Student:
        return Normal() if self._nu is None else Student(self._nu)

    @property
    def _ellipsoid(self) -> tuple[Normal | Student, sp.ImmutableMatrix]:
        """The standard law and the correlations of which it is the copula."""
        return self._law, self._correlations

    def _required(self) -> dict[str, tuple[sp.Expr, sp.Interval]]:
        required = super()._required()
        if self._matrix is None and self.dimension > 2:
            required["rho"] = self._rho, sp.Interval.open(sp.Rational(-1, self.dimension - 1), 1)
        elif self._matrix is not None:
            entries = correlations.above_diagonal(self._matrix)
            places = zip(combinations(range(self.dimension), 2), entries, strict=True)
            doubtful = ((at, x) for at, x in places if not (x.is_Rational and abs(x.p) < x.q))
            required |= {f"the correlation at {at}": (x, CORRELATION) for at, x in doubtful}
            is_definite = correlations.Definiteness(*entries)
            if is_definite == 0 and all(abs(x) < 1 for x in entries):
                raise ModelError("the correlation matrix is not positive definite")
            required["the correlation matrix's definiteness"] = is_definite, POSITIVE
        return required

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        matrix = None if self._matrix is None else self._matrix.xreplace(change)
        return Family._substituted(self._twin(_matrix=matrix), change)

    def _marginal_copula(self, variables: tuple[int, ...]) -> Self:
        matrix = self._matrix
        rho = self._rho if matrix is None else matrix[variables[:2]]
        kept = matrix[list(variables), list(variables)] if matrix and variables[2:] else None
        part = partial(self._part, len(variables), kept, rho)
        return self._remembered(part.args, part)

    def _part(self, size: int, matrix: sp.ImmutableMatrix | None, rho: sp.Expr) -> Self:
        twin: Self = self._copy(size)
        twin._matrix = matrix
        twin._set(self._arguments | {"rho": rho})
        return twin

    def _parameter_choices(self) -> list[dict[str, float]]:
        """The parameters at which the copula is verified, with a large full matrix drawn whole.

        Correlations that are chosen one by one would seldom make a positive definite matrix.
        """
        if self.dimension < 5 or not self._is_full:
            return super()._parameter_choices()
        rng, found = np.random.default_rng(0), []
        for k, choice in enumerate(self._of_variables((0, 1))._parameter_choices()):
            matrix: Any = np.corrcoef(rng.normal(size=(self.dimension, self.dimension + 2 + k * k)))
            values = matrix[np.triu_indices(self.dimension, 1)].tolist()
            found.append(choice | dict(zip(map(str, self._entries), values, strict=True)))
        return found

    @property
    def _is_full(self) -> bool:
        """Whether each pair's correlation is a free symbol that appears nowhere else."""
        own = {x for x in self._entries if self._free.get(x) == CORRELATION}
        shared = self._nu is not None and not (self._nu.is_number or self._nu.is_Symbol)
        return len(own - {self._nu}) == len(self._entries) and not shared

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return self if all(flips) else super()._reflected(flips)

    def _turned(self, flips: tuple[bool, ...]) -> Any:
        is_mirrored = self.dimension == 2 and flips[0] != flips[1] and "rho" in self._arguments
        return self._part(2, None, -self._rho) if is_mirrored else super()._turned(flips)

    def _quantiles(self) -> list[tuple[sp.Dummy, sp.Expr]]:
        names = "xy" if self.dimension == 2 else [f"x_{k + 1}" for k in range(self.dimension)]
        return self._remembered(
            "quantiles",
            lambda: [
                (sp.Dummy(name, real=True), self._law.ppf(u))
                for name, u in zip(names, self._levels, strict=True)
            ],
        )

    def _conditional(self, x: sp.Expr, y: sp.Expr) -> sp.Expr:
        law, scale = self._law.given(x)
        return law.cdf((y - self._rho * x) / (scale * sp.sqrt(1 - self._rho**2)))

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        self._require_few()
        if len(self._correlations.free_symbols) > _MOST_SYMBOLS:
            raise LimitError(
                f"a formula holds at most {_MOST_SYMBOLS} free correlations; give them numbers"
            )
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
            value = sp.Max(sp.Add(*self._levels) - 1, 0) + Quadrature(
                slope, 0, top, sp.Abs(x + y) / 8, 1
            )
        else:
            inner = [sp.Dummy(f"z_{k + 1}", real=True) for k in range(self.dimension)]
            limits = ((z, -sp.oo, x) for z, x in zip(inner, xs, strict=True))
            value = sp.Integral(self._joint_density(inner), *limits)
        return Formula(self._levels, value, steps)

    def _conditional_formula(self) -> Formula:
        if self.dimension == 2:
            return super()._conditional_formula()
        steps = self._formula(tuple(range(self.dimension))).steps
        *xs, last = (x for x, _ in steps)
        inverse = self._correlations[:-1, :-1].to_DM(field=True).inv().to_Matrix()
        given, across = sp.Matrix(xs), self._correlations[-1, :-1]
        mean, variance = (across * inverse * given)[0], 1 - (across * inverse * across.T)[0]
        if self._nu is None:
            return Formula(self._levels, Normal().cdf((last - mean) / sp.sqrt(variance)), steps)
        nu = self._nu + len(xs)
        variance *= (self._nu + (given.T * inverse * given)[0]) / nu
        return Formula(self._levels, Student(nu).cdf((last - mean) / sp.sqrt(variance)), steps)

    def _outline(self) -> list[str]:
        if self.dimension == 2:
            return super()._outline()
        law = "normal" if self._nu is None else f"Student's, with nu = {plain(self._nu)},"
        text = f"C is the copula of {self.dimension} variables whose joint law is {law} and has"
        if self._matrix is None:
            return [prose(f"{text} the correlation {plain(self._rho)} for every pair.")]
        if self.dimension > FEW_VARIABLES:
            return [prose(f"{text} the correlations whose Cholesky factor is in the code below.")]
        rows = (", ".join(map(plain, row)) for row in self._matrix.tolist())
        return [prose(f"{text} these correlations:"), display(rows)]

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        if not given and len(kept) > 2 and all(x.is_number for x in point):
            raise ModelError(
                "above two variables this cdf is a multiple integral; compile() evaluates it"
            )
        formula = super()._formula_at(given, kept, point)
        if not given and len(kept) == 2 and sum(point[k] for k in kept) == 1:
            # The sum of the quantiles is then 0, which no precision could tell.
            *_, x, y = formula.used_steps
            return formula.with_result(formula.result.xreplace({y: -x}))
        return formula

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

    def _inverse_formula(self, given: int) -> Formula:
        x, quantile = self._quantiles()[given]
        law, scale = self._law.given(x)
        y = self._rho * x + scale * sp.sqrt(1 - self._rho**2) * law.ppf(self._levels[1 - given])
        return Formula(self._levels, self._law.cdf(y), [(x, quantile)])

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        if measure in ("kendall_tau", "blomqvist_beta"):
            return 2 * sp.asin(self._rho) / sp.pi
        if measure in ORDERS:
            return 2 / (1 + self._rho) if self._nu is None else sp.S.One
        return super()._measure_formula(measure)

    def _limit_formula(self, symbol: sp.Symbol, end: sp.Expr) -> sp.Expr:
        """A pair tends to one of Frechet's bounds as its correlation does to 1 or -1."""
        near = limit_at(self._rho, symbol, end, self._region) if self._matrix is None else None
        if near == 1 or (near == -1 and self.dimension == 2):
            return sp.Min(*self._levels) if near == 1 else sp.Max(sp.Add(*self._levels) - 1, 0)
        if near == 0 and self._nu is None:
            return sp.Mul(*self._levels)
        raise LimitError("no limit of this elliptical copula was found")

    def _change_of_variables(self) -> ChangeOfVariables:
        if self._nu is None:
            return super()._change_of_variables()
        x, y = ((2 * w - 1) / (w * (1 - w)) for w in (P, Q))
        area = self._law.pdf(x) * x.diff(P) * self._law.pdf(y) * y.diff(Q)
        return ChangeOfVariables(
            self._law.cdf(x),
            self._law.cdf(y),
            area,
            self._conditional(x, y),
            self._conditional(y, x),
        )

    @property
    def _is_classical(self) -> bool:
        return self.dimension == 2 and all(x.is_Atom for x in self._given_values)

    def _estimate(self, sample: Sample, request: Request) -> Estimate:
        from . import elliptical_fitting

        if self.dimension > 2 and self._is_full:
            names, allowed = list(map(str, self._entries)), self._free.get(self._nu, POSITIVE)
            return elliptical_fitting.full_matrix(sample, request, names, self._nu, allowed)
        if self.dimension <= 4 or request.method == TAU:
            return super()._estimate(sample, request)
        log_density = elliptical_fitting.log_density(self._entries, self._nu)
        return by_likelihood(self, sample, request, log_density)

    def _kernel(self) -> Kernel | ManyKernel:
        law = distributions.Normal() if self._nu is None else student.Student(lower(self._nu))
        if self.dimension == 2:
            return EllipticalKernel(law, lower(self._rho))
        return ManyEllipticalKernel(law, self._remembered("factor", self._factor))

    def _factor(self) -> Factor:
        if self.dimension <= FEW_VARIABLES:
            return correlations.written_factor(list(map(lower, self._entries)))
        if not self._correlations.free_symbols:
            return correlations.stored_factor(self._entries)
        if self._matrix is None:
            return StoredFactor.of_common(lower(self._rho), self.dimension)
        raise LimitError(
            f"a matrix with free correlations compiles for at most {FEW_VARIABLES} variables; "
            "fit it, or give them numbers"
        )

    def _reference(self) -> Reference:
        return FromCorrelations(self._correlations, self._nu)
