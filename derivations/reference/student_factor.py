"""A Student factor with Student noise, by integrals over the factor's inverse sinh."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import Ball
from .copula import Given, Levels, Reference
from .cubature import integrals
from .elliptical import radial_density, symmetric_cdf
from .formula import Parameters, number
from .integrals import integral
from .laws import LawReference
from .models import OfCopula
from .roots import crossing
from .valuation import of_independent

# Below this level, the steps of the integrands are too narrow for the rule.
_LEAST_LEVEL = 1e-6


class FromStudentFactor(Reference):
    cost = 5000.0

    def __init__(self, nu: sp.Expr, loadings: Sequence[sp.Expr]) -> None:
        self.nu, self.loadings, self.dimension = nu, loadings, len(loadings)
        self._threshold = cache(self._find_threshold)

    def reflected(self, flips: Sequence[bool]) -> Reference:
        own = [-a if flip else a for a, flip in zip(self.loadings, flips, strict=True)]
        return FromStudentFactor(self.nu, own)

    def at(self, parameters: Parameters) -> list[Any]:
        """The loadings as numbers."""
        return [number(a, parameters).value for a in self.loadings]

    def _weight(self, *names: tuple[Any, Any, bool]) -> Any:
        """The joint probability that each name lies below its threshold, or its density there.

        Each name is a loading, a threshold, and whether its density is wanted.
        """
        nu = number(self.nu, {}).value

        def integrand(v: Any) -> Any:
            z = mp.sinh(v)
            value = radial_density(z * z, nu, 1) * mp.cosh(v)
            for a, x, is_density in names:
                score = (x - a * z) / (rest := mp.sqrt(1 - a * a))
                value *= (
                    radial_density(score**2, nu, 1) / rest
                    if is_density
                    else symmetric_cdf(score, nu)
                )
            return value

        far = 4 + 70 / nu
        steps = (v for a, x, _ in names if a and abs(v := mp.asinh(x / a)) < far)
        return integral(integrand, sorted([-far, mp.zero, far, *steps]))

    def _find_threshold(self, loading: Any, u: Any) -> Any:
        if (tail := min(u, 1 - u)) < _LEAST_LEVEL:
            raise UnresolvedError(f"the reference for a Student factor ends at {_LEAST_LEVEL:g}")

        def excess(v: Any) -> tuple[Any, Any]:
            cdf, pdf = (self._weight((loading, mp.sinh(v), x)) for x in (False, True))
            return mp.log(cdf / tail), mp.cosh(v) * pdf / cdf

        rough = _thresholds(float(self.nu), float(loading), np.array([float(tail)]))[0]
        return mp.sinh(crossing(excess, np.arcsinh(rough), 60)) * (1 if u < 0.5 else -1)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        pairs = enumerate(zip(self.at(parameters), levels, strict=True))
        names = [(a, self._threshold(a, u), k in given) for k, (a, u) in pairs if u != 1]
        return Ball.of(self._weight(*names) / mp.fprod(self._weight(x) for x in names if x[2]))


def _over_factor(nu: float, given: Any, steps: Array, tolerance: float) -> Array:
    """The integral of `given(rows, z, weight)` over the factor z, in doubles.

    There is one integral for each row of `steps`, the values of z at which the integrand is steep.
    """
    from scipy import stats

    def integrand(rows: Array, v: Array) -> Array:
        return np.atleast_2d(given(rows, np.sinh(v), stats.t.pdf(np.sinh(v), nu) * np.cosh(v)))

    far = 3 + 40 / nu
    even = np.tile(np.linspace(-far, far, 9), (len(steps), 1))
    return integrals(
        integrand, np.sort(np.hstack([even, np.arcsinh(steps).clip(-far, far)])), tolerance
    )


def _chance(nu: float, loading: float, x: Array, z: Array) -> Array:
    from scipy import special

    return np.asarray(special.stdtr(nu, (x - loading * z) / np.sqrt(1 - loading**2)))


def _thresholds(nu: float, loading: float, levels: Array) -> Array:
    from scipy.optimize.elementwise import find_root

    def excess(v: Array, level: Array) -> Array:
        x = np.sinh(v)

        def given(rows: Array, z: Array, weight: Array) -> Array:
            return weight * _chance(nu, loading, x[rows], z)

        return np.asarray(_over_factor(nu, given, x[:, None] / (loading or 1), 1e-14)[0] - level)

    tails = np.minimum(levels, 1 - levels).clip(1e-14)
    found = find_root(excess, (-3 - 40 / nu, 0.1), args=(tails,), tolerances={"fatol": 1e-14})
    return np.asarray(np.copysign(np.sinh(found.x), levels - 0.5))


class OfStudentFactor(OfCopula):
    def __init__(self, copula: FromStudentFactor, margins: Sequence[LawReference]) -> None:
        super().__init__(copula, margins)
        self._nu, self._loadings = float(copula.nu), copula.at

    def loss_law(self, levels: Array, sizes: Sequence[int], parameters: Parameters) -> Array:
        loadings = map(float, self._loadings(parameters))
        solved = cache(lambda a, own: _thresholds(self._nu, a, np.array(own)))
        names = [(a, solved(a, tuple(own))) for a, own in zip(loadings, levels, strict=True)]

        def some(columns: Array) -> Array:
            def given(rows: Array, z: Array, weight: Array) -> Array:
                chances = (_chance(self._nu, a, x[columns[rows]], z) for a, x in names)
                return of_independent(sizes, chances, weight)

            steps = np.transpose([x[columns] / (a or 1) for a, x in names[:4]])
            return _over_factor(self._nu, given, steps, 1e-12)

        times = np.arange(levels.shape[1])
        return np.hstack([some(x) for x in np.array_split(times, len(times) // 8 + 1)])
