"""The loss law of CreditRisk+ (Credit Suisse 1997), and its copula (Roncalli 2001)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError, ModelError
from markopula.codegen.program import Program
from markopula.codegen.runtime import pointwise
from markopula.codegen.verification.gradients import SUFFIX

from ..copulas.builders import from_joint
from ..copulas.copula import Copula
from ..data.frames import matched, shared_labels
from ..gradients import Differentiable, by_differences
from ..latex.document import Parts
from ..laws.law import Law
from ..symbolic.algebra.cases import Change
from ..symbolic.exact.binding import as_result
from ..symbolic.exact.quadrature import OverTime
from ..symbolic.formulas import Argument, Formula
from ..symbolic.let import applied, power
from ..symbolic.parsing import read_formula
from ..symbolic.ranges import NOT_NEGATIVE, UNIT
from ..symbolic.terms import ClosedTerms
from .recursion import Compound, mass_ratios

# The relative rounding allowed in a name's sum of weights, and in a whole exposure.
_ROUNDING = 1e-9
_SMOOTH = "pmf", "cdf", "sf", "mean", "variance"


class CreditRiskPlus(Law):
    """The loss of a portfolio whose names default as Poisson counts, given gamma factors.

    Name n has the mean count `probabilities[n] * sum(weights[n] * X)`, where the factors X are
    independent with mean 1. Probabilities of the loss are floats, and take arrays. With a name for
    a default probability or a variance they are formulas, for one loss at a time.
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
        chances = _terms(probabilities, names, "probabilities")
        # The labels of a row name the factors.
        rows = matched(weights, names, "weights")
        named = [x for x in rows if hasattr(x, "keys")] if isinstance(rows, list | tuple) else []
        factors = shared_labels(*named, variances)
        rows = [matched(x, factors, "weights") for x in rows] if named else rows
        shares = _numbers(rows, (), "weights", 2)
        spreads = _terms(variances, factors, "variances")
        if shares.shape != (len(sizes), len(spreads)) or len(chances) != len(sizes):
            raise ModelError(
                "give an exposure, a probability and a row of weights for each name, "
                "and a variance for each column of the weights"
            )
        if (abs(sizes - sizes.round()) > _ROUNDING * sizes).any():
            raise ModelError("exposures must be whole numbers; divide them by a unit, and round")
        if chances.dtype != object and chances.max() > 1:
            raise ModelError(f"a probability must lie in [0, 1], not {chances.max():g}")
        if (rest := 1 - shares.sum(axis=1)).min() < -_ROUNDING:
            raise ModelError(f"the weights of name {rest.argmin()} sum to more than 1")
        self._exposures, self._chances = sizes.round(), chances
        self._weights, self._variances = shares, spreads
        kinds = {"probability": (chances, UNIT), "variance": (spreads, NOT_NEGATIVE)}
        self._parts = [
            ClosedTerms(**{f"{kind} {k}": (x, allowed) for k, x in enumerate(own)})
            for kind, (own, allowed) in kinds.items()
            if own.dtype == object
        ]

    @cached_property
    def _law(self) -> Compound:
        if self._free:
            raise ModelError("this figure needs numbers; give the parameters values")
        return Compound(self._exposures, self._rough_means, np.append(self._variances, 0))

    @cached_property
    def _rough_means(self) -> Array:
        """Each name's mean count on each factor, and last that on none, whose variance is 0."""
        rest = 1 - self._weights.sum(axis=1)
        shares = np.c_[self._weights, np.where(rest > _ROUNDING, rest, 0)]
        return np.asarray(self._chances[:, None] * shares)

    def __repr__(self) -> str:
        return "<CreditRisk+ loss of {} names on {} factors>".format(*self._weights.shape)

    def pmf(self, loss: ArrayLike) -> Array | float | sp.Expr:
        """The probability of each loss.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        x = _points(loss)
        if self._free:
            return self._masses(loss, is_one=True)
        return np.where(x == np.floor(x), self._law.at("pmf", x), 0 * np.sign(x))[()]

    def cdf(self, loss: ArrayLike) -> Array | float | sp.Expr:  # type: ignore[override]
        """The probability of a loss of at most this.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        return self._masses(loss) if self._free else self._law.at("cdf", _points(loss))[()]

    def sf(self, loss: ArrayLike) -> Array | float | sp.Expr:  # type: ignore[override]
        """The probability of a greater loss, with its digits far in the tail.

        Parameters
        ----------
        loss : array_like

        Returns
        -------
        ndarray or float
        """
        return 1 - self._masses(loss) if self._free else self._law.at("sf", _points(loss))[()]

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

    def mean(self) -> float | sp.Expr:
        """The expected loss.

        Returns
        -------
        float
        """
        if self._free:
            return sp.Add(*(size * sum(row) for size, row in self._means.items()))
        return math.fsum(self._exposures * self._chances)

    def variance(self) -> float | sp.Expr:
        """The variance of the loss.

        Returns
        -------
        float
        """
        if self._free:
            rows = [[size * x for x in row] for size, row in self._means.items()]
            parts = zip(self._exact_variances, zip(*rows, strict=True), strict=False)
            alone = sp.Add(*(size**2 * sum(row) for size, row in self._means.items()))
            return alone + sp.Add(*(v * sum(column) ** 2 for v, column in parts))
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
        own = sp.Dummy("z", positive=True)
        rows = ([x * (1 - own**size) for x in row] for size, row in self._means.items())
        sums = (sp.Add(*column) for column in zip(*rows, strict=True))
        return Formula((own,), sp.Mul(*map(_laplace, self._exact_variances, sums)))(z)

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
        rows, variances, x = (
            self._rows(names, 1),
            self._exact_variances,
            sp.Dummy("x", positive=True),
        )
        used = [k for k, v in enumerate(variances) if v != 0 and any(row[k] for row in rows)]
        if used[1:]:
            raise LimitError("this closed form needs names that depend on one and the same factor")
        chances = [
            _exact(self._chances[n]) * (1 + sp.Add(*(row[k] * (x - 1) for k in used)))
            for n, row in zip(names, rows, strict=True)
        ]
        if not used:
            return sp.Mul(*chances)
        if any(p.free_symbols - {x} for p in chances):
            shape = 1 / variances[used[0]]
            density = (shape * x) ** shape * sp.exp(-shape * x) / (x * sp.gamma(shape))
            capped = sp.Mul(*(sp.Min(p, 1) for p in chances))
            return OverTime(sp.Lambda(x, capped * density), 0, sp.oo, 1)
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

    def _substituted(self, change: Change) -> Self:
        chances, variances = (
            [x.xreplace(change) for x in own] if own.dtype == object else own
            for own in (self._chances, self._variances)
        )
        return type(self)(self._exposures, chances, self._weights, variances)

    def _printed(self) -> Parts:
        z = sp.Dummy("z", positive=True)
        return {
            "generating_function": lambda: {"G": Formula((z,), self.generating_function(z))},
            "mean": lambda: {r"\text{mean}": Formula((), sp.S(self.mean()))},
            "variance": lambda: {r"\text{variance}": Formula((), sp.S(self.variance()))},
        }

    def _module(self) -> Program:
        return self._program([])

    @property
    def _on_demand_needs(self) -> Mapping[str, Sequence[str]]:
        return dict.fromkeys([*_SMOOTH, "ppf", "rvs"], ())

    def _differentiable(self) -> Mapping[str, Differentiable]:
        return {x: Differentiable(partial(self._point_formula, x)) for x in _SMOOTH}

    def _on_demand(
        self, fast: Compiled, name: str, arguments: Sequence[Any], parameters: Mapping[str, Any]
    ) -> Any:
        """Run the recursion for each set of parameters. A gradient comes from its differences."""
        if name == "rvs":
            return self.sample(*arguments, **parameters)
        given = {str(k): _points(x) for k, x in enumerate(arguments)} | fast._values(parameters)

        def figure(at: Mapping[str, float]) -> float:
            own = getattr(self._at_doubles(at), name.removesuffix(SUFFIX))
            return float(own(*(at[str(k)] for k in range(len(arguments)))))

        if not name.endswith(SUFFIX):
            return pointwise(lambda **at: figure(at), given)
        slope = partial(by_differences, figure, self._free)
        return {x: pointwise(partial(slope, x), given) for x in fast.parameters}

    @cached_property
    def _means(self) -> dict[int, list[sp.Expr]]:
        """By exposure, the exact mean count on each factor, and last that on none."""
        found, chances = defaultdict[int, Any](int), self._chances
        if chances.dtype == object:
            for n, size in enumerate(self._exposures):
                found[int(size)] += chances[n] * np.array(self._rows((n,), 1)[0])
        else:
            for size in np.unique(self._exposures):
                sums = map(math.fsum, self._rough_means[self._exposures == size].T)
                found[int(size)] = [_exact(float(f"{x:.15g}")) for x in sums]
        return {size: list(row) for size, row in found.items() if size}

    def _masses(self, loss: ArrayLike, is_one: bool = False) -> Any:
        """The formula for the probability of one loss, or of any up to it."""
        if (x := _points(loss)).ndim or not np.isfinite(x):
            raise ArgumentError("a formula takes one finite loss; compile() takes arrays")
        ratios = mass_ratios(self._means, self._exact_variances, math.floor(x))
        return self.generating_function(0) * sp.Add(
            *(y for k, y in enumerate(ratios) if k == x or not is_one)
        )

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
        if len(set(names)) < max(len(names), fewest) or not all(n in range(count) for n in names):
            raise ArgumentError(f"give {fewest} or more different names, from 0 to {count - 1}")
        rows = [list(map(_exact, self._weights[n])) for n in names]
        totals = [sum(row) if sum(row) > 1 - _ROUNDING else 1 for row in rows]
        return [[*(x / t for x in r), 1 - sum(r) / t] for r, t in zip(rows, totals, strict=True)]


def _exact(number: float | sp.Expr) -> sp.Expr:
    return read_formula(number, "a number")


def _gamma_tail(shape: sp.Expr, x: sp.Expr) -> sp.Expr:
    """The probability that a gamma variable of scale 1 exceeds x."""
    if x in (0, sp.oo):
        return sp.Integer(x == 0)
    return applied(sp.uppergamma, shape, x) / applied(sp.gamma, shape)


def _laplace(variance: sp.Expr, s: sp.Expr) -> sp.Expr:
    return power(1 + variance * s, -1 / variance) if variance != 0 else sp.exp(-s)


def _terms(given: Any, labels: tuple[str, ...], what: str) -> Array:
    """Floats, or else formulas in an array of objects if some parameter is free."""
    listed = np.array(
        matched(given, labels, what), ndmin=1, dtype=None if hasattr(given, "dtype") else object
    )
    if (
        listed.ndim == 1
        and listed.dtype.kind in "OU"
        and any(isinstance(x, str | sp.Expr) for x in listed)
    ):
        listed = np.array([read_formula(x, what) for x in listed.tolist()])
        if any(x.free_symbols for x in listed):
            return listed
    return _numbers(listed, (), what)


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
