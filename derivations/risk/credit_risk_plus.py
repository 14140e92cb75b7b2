"""The loss law of CreditRisk+ (Credit Suisse 1997), and its copula (Roncalli 2001)."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ..copulas.builders import from_joint
from ..copulas.copula import Copula
from ..data.frames import matched, shared_labels
from ..laws.law import Law
from ..symbolic.exact.binding import as_result
from ..symbolic.formulas import Argument, Formula
from ..symbolic.let import applied, power
from ..symbolic.parsing import read_formula
from .recursion import Compound

# The relative rounding allowed in a name's sum of weights, and in a whole exposure.
_ROUNDING = 1e-9


class CreditRiskPlus(Law):
    """The loss of a portfolio whose names default as Poisson counts, given gamma factors.

    Name n has the mean count `probabilities[n] * sum(weights[n] * X)`, where the factors X are
    independent with mean 1. Probabilities of the loss are floats, and take arrays.
    Series, DataFrames and dictionaries are matched by the labels of the names and the factors.

    Parameters
    ----------
    exposures : array_like
        The loss on each name's default, in whole units.
    probabilities : array_like
    weights : array_like
        A row for each name, and a column for each factor. What a row lacks to 1 has no factor.
    variances : array_like
        Of each factor.

    Returns
    -------
    CreditRiskPlus

    Examples
    --------
    >>> loss = CreditRiskPlus([1, 3], [0.1, 0.2], [[1], [1]], [0.5])
    >>> loss.pmf([0, 1, 2]).round(4), round(loss.mean(), 9)
    (array([0.7561, 0.0658, 0.0043]), 0.7)
    """

    _description = "CreditRisk+ loss"

    def __init__(
        self,
        exposures: ArrayLike,
        probabilities: ArrayLike,
        weights: ArrayLike,
        variances: ArrayLike,
    ) -> None:
        names = shared_labels(exposures, probabilities, weights)
        sizes = _numbers(exposures, names, "exposures")
        chances = _numbers(probabilities, names, "probabilities")
        # The labels of a row name the factors.
        rows = matched(weights, names, "weights")
        named = [x for x in rows if hasattr(x, "keys")] if isinstance(rows, list | tuple) else []
        factors = shared_labels(*named, variances)
        rows = [matched(x, factors, "weights") for x in rows] if named else rows
        shares = _numbers(rows, (), "weights", 2)
        spreads = _numbers(variances, factors, "variances")
        if shares.shape != (len(sizes), len(spreads)) or len(chances) != len(sizes):
            raise ModelError(
                "give an exposure, a probability and a row of weights for each name, "
                "and a variance for each column of the weights"
            )
        if (abs(sizes - sizes.round()) > _ROUNDING * sizes).any():
            raise ModelError("exposures must be whole numbers; divide them by a unit, and round")
        if chances.max() > 1:
            raise ModelError(f"a probability must lie in [0, 1], not {chances.max():g}")
        if (rest := 1 - shares.sum(axis=1)).min() < -_ROUNDING:
            raise ModelError(f"the weights of name {rest.argmin()} sum to more than 1")
        self._exposures, self._chances = sizes.round(), chances
        self._weights, self._variances = shares, spreads
        # The share that depends on no factor is treated as a factor of variance 0.
        means = chances[:, None] * np.c_[shares, np.where(rest > _ROUNDING, rest, 0)]
        self._law = Compound(self._exposures, means, np.append(spreads, 0))

    def __repr__(self) -> str:
        return "<CreditRisk+ loss of {} names on {} factors>".format(*self._weights.shape)

    def pmf(self, loss: ArrayLike) -> Array | float:
        """The probability of each loss.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        x = _points(loss)
        return np.where(x == np.floor(x), self._law.at("pmf", x), 0 * np.sign(x))[()]

    def cdf(self, loss: ArrayLike) -> Array | float:  # type: ignore[override]
        """The probability of a loss of at most this.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        return self._law.at("cdf", _points(loss))[()]

    def sf(self, loss: ArrayLike) -> Array | float:  # type: ignore[override]
        """The probability of a greater loss, with its digits far in the tail.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        return self._law.at("sf", _points(loss))[()]

    def ppf(self, level: ArrayLike) -> Array | float:  # type: ignore[override]
        """The least loss at which the cdf reaches the level.

        Parameters
        ----------
        level : array_like
            Strictly between 0 and 1.

        Returns
        -------
        ndarray or float
        """
        return self._of_level("ppf", level)  # type: ignore[no-any-return]

    def mean(self) -> float:
        """The expected loss.

        Returns
        -------
        float
        """
        return math.fsum(self._exposures * self._chances)

    def variance(self) -> float:
        """The variance of the loss.

        Returns
        -------
        float
        """
        own = self._exposures * self._chances
        return float(own @ self._exposures + self._variances @ (own @ self._weights) ** 2)

    def generating_function(self, z: Argument) -> sp.Expr:
        """The mean of `z**loss`.

        Parameters
        ----------
        z : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        own, law = sp.Dummy("z", positive=True), self._law
        rises = [1 - own ** int(size) for size in law.sizes]
        sums = (
            sp.Add(*(_exact(float(f"{m:.15g}")) * x for m, x in zip(column, rises, strict=True)))
            for column in law.means.T
        )
        return Formula((own,), sp.Mul(*map(_laplace, map(_exact, law.variances), sums)))(z)

    def survival_copula(self, *names: int) -> Copula:
        """The exact copula that joins the probabilities of no default of some names.

        Parameters
        ----------
        *names : int
            Two or more, by number from 0.

        Returns
        -------
        Copula
        """
        rows, xs = self._rows(names, 2), sp.symbols(f"x:{len(names)}", positive=True)

        def survival(*used: int) -> sp.Expr:
            """The probability that none of these names defaults, where x is 1 over a mean count."""
            sums = (sp.Add(*(rows[n][k] / xs[n] for n in used)) for k in range(len(rows[0])))
            return sp.Mul(*map(_laplace, self._exact_variances, sums))

        every = range(len(names))
        return from_joint(survival(*every), list(map(survival, every)), xs)

    def joint_default(self, *names: int) -> sp.Expr:
        """The probability that all of some names default, if each does so at most once.

        Given the factor, a name's probability is then its mean count, but no more than 1.

        Parameters
        ----------
        *names : int
            By number from 0. Together they may depend on one factor.

        Returns
        -------
        sympy.Expr
        """
        rows, variances, x = self._rows(names, 1), self._exact_variances, sp.Dummy("x")
        used = [k for k, v in enumerate(variances) if v != 0 and any(row[k] for row in rows)]
        if used[1:]:
            raise LimitError("this closed form needs names that depend on one and the same factor")
        chances = [
            _exact(self._chances[n]) * (1 + sp.Add(*(row[k] * (x - 1) for k in used)))
            for n, row in zip(names, rows, strict=True)
        ]
        if not used:
            return sp.Mul(*chances)
        caps = [(1 - p.subs(x, 0)) / p.diff(x) if p.has(x) else sp.oo for p in chances]
        shape, total = 1 / variances[used[0]], sp.S.Zero
        for low, high in pairwise(sorted({sp.S.Zero, *caps, sp.oo})):
            uncapped = sp.Mul(*(p for p, cap in zip(chances, caps, strict=True) if cap >= high))
            for (k,), c in sp.Poly(uncapped, x).terms():
                first, last = (_gamma_tail(shape + k, shape * end) for end in (low, high))
                total += c * sp.rf(shape, k) / shape**k * (first - last)
        return as_result(total)

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.S.Zero, sp.oo

    @property
    def _obstacle(self) -> str:
        return "a CreditRisk+ loss takes only whole values"

    def _point_formula(self, name: str) -> Formula:
        raise LimitError(f"{self._obstacle}, and has no formula but its generating_function")

    def _of_level(self, name: str, u: Any) -> Any:
        """The ppf or the isf at a level. A SymPy level keeps its digits, and gives an Integer."""
        sides = (_points(u), _points(1 - u if isinstance(u, sp.Expr) else 1 - _points(u)))
        if not (np.minimum(*sides) > 0).all():
            raise ArgumentError("the level must lie strictly between 0 and 1")
        loss = self._law.quantiles(*sides[:: 1 if name == "ppf" else -1])[()]
        return sp.Integer(int(loss)) if isinstance(u, sp.Expr) else loss

    def _upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr:
        return x + self._law.excess(round(float(x))) / tail

    def _quantiles(self, levels: Array) -> Array:
        return np.asarray(self.ppf(levels))

    def _probabilities(self, times: Array) -> Array:
        return np.asarray(self.cdf(times))

    def _repr_latex_(self) -> None:
        return None

    @cached_property
    def _exact_variances(self) -> list[sp.Expr]:
        return [*map(_exact, self._variances), sp.S.Zero]

    def _rows(self, names: tuple[int, ...], fewest: int) -> list[list[sp.Expr]]:
        """The names' exact weights, each row ending with the share that depends on no factor."""
        count = len(self._exposures)
        if len(set(names)) < max(len(names), fewest) or not set(names) <= set(range(count)):
            raise ArgumentError(f"give {fewest} or more different names, from 0 to {count - 1}")
        rows = [list(map(_exact, self._weights[n])) for n in names]
        totals = [sum(row) if sum(row) > 1 - _ROUNDING else 1 for row in rows]
        return [[*(x / t for x in r), 1 - sum(r) / t] for r, t in zip(rows, totals, strict=True)]


def _exact(number: float) -> sp.Expr:
    return read_formula(number, "a number")


def _gamma_tail(shape: sp.Expr, x: sp.Expr) -> sp.Expr:
    """The probability that a gamma variable of scale 1 exceeds x."""
    if x in (0, sp.oo):
        return sp.Integer(x == 0)
    return applied(sp.uppergamma, shape, x) / applied(sp.gamma, shape)


def _laplace(variance: sp.Expr, s: sp.Expr) -> sp.Expr:
    return power(1 + variance * s, -1 / variance) if variance != 0 else sp.exp(-s)


def _numbers(given: Any, labels: tuple[str, ...], what: str, dimensions: int = 1) -> Array:
    given = matched(given, labels, what)
    try:
        array = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    array = array[:, None] if array.ndim < dimensions else array
    if array.ndim != dimensions or not array.size or not (np.isfinite(array) & (array >= 0)).all():
        kind = "a table" if dimensions > 1 else "a list"
        raise ModelError(f"{what} must be {kind} of numbers that are not negative")
    return array


def _points(given: Any) -> Array:
    try:
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError("give a number, or an array of them") from None
