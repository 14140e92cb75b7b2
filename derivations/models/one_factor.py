"""The base of models whose names default independently, given one factor."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from math import comb
from typing import Any, cast

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.runtime import has_jit

from ..data.frames import matched, shared_labels
from ..laws.law import TIME
from ..laws.reading import MarginLike
from ..laws.status import Status
from ..laws.symmetric import Normal, Student
from ..symbolic.algebra.cases import Change
from ..symbolic.exact.quadrature import OverFactor
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, is_list, positive_numbers, read_formula, real_number
from ..symbolic.printing import plain
from ..symbolic.terms import ClosedTerms, Part, Terms
from .compiled_counts import spread_losses
from .interpolation import interpolated
from .joined import JoinedModel
from .losses import LossLevels

HIGHEST_CORRELATION = sp.Rational(9999, 10000)
_CORRELATIONS, _LOADINGS = (sp.Interval(x, HIGHEST_CORRELATION) for x in (0, -HIGHEST_CORRELATION))
# A formula for the law of the count has a term for each count among each kind of name.
_MOST_TERMS = 512
_MOST_IN_NUMPY = 30
# A function from the names' default probabilities and the last level to the law of the level.
Recursion = Callable[[Array, int], Array]
FACTOR = sp.Dummy("z", real=True)


class OneFactor(JoinedModel):
    """A model in which a name has defaulted once `a Z + sqrt(1 - a**2) E` is below a threshold.

    Z is the factor, a the name's loading, and E its own noise, which has the law of Z. The
    threshold is that latent variable's quantile at the name's cdf.
    """

    # The loadings as they were given, unless there is one correlation.
    _given_loadings: tuple[Rate, ...] = ()
    correlation: float | None = None

    def __init__(
        self,
        hazards: Sequence[MarginLike],
        correlation: Rate | None,
        loadings: Sequence[Rate] | None,
    ) -> None:
        super().__init__(hazards, shared_labels(hazards, loadings))
        loadings = matched(loadings, self.labels, "loadings")
        if (correlation is None) == (loadings is None):
            raise ModelError("give either one correlation, or a loading for each name")
        if correlation is not None:
            self._rho = read_formula(correlation, "the correlation")
            if self._rho.is_number:
                (self.correlation,) = positive_numbers([correlation], "correlations", zero=True)
                if self._rho > HIGHEST_CORRELATION:
                    raise ModelError("the correlation must lie from 0 to 0.9999")
            return
        self._given_loadings = tuple(loadings) if loadings is not None and is_list(loadings) else ()
        if len(self._given_loadings) != self._size:
            raise ModelError(f"give a list with a loading for each of the {self._size} names")
        if not self._parts and not (self.loadings**2 <= float(HIGHEST_CORRELATION)).all():
            raise ModelError("a loading must lie from -0.9999 to 0.9999")

    @cached_property
    def _parts(self) -> Sequence[Part]:  # type: ignore[override]
        """The correlation or the loadings, if they hold a parameter."""
        if not self._given_loadings:
            own = {"correlation": (self._rho, _CORRELATIONS)}
        elif any(isinstance(x, str | sp.Expr) for x in self._given_loadings):
            own = {f"loading {k}": (x, _LOADINGS) for k, x in enumerate(self._exact_loadings, 1)}
        else:
            return ()
        return [ClosedTerms(**own)] if any(x.free_symbols for x, _ in own.values()) else ()

    def _joining(self, change: Change) -> dict[str, Any]:
        if not self._parts:
            return {}
        values = cast(Terms, self._parts[0]._substituted(change)).values
        if self._given_loadings:
            return {"_given_loadings": values}
        return {"_rho": values[0], "correlation": float(values[0]) if values[0].is_number else None}

    def __repr__(self) -> str:
        own = "a loading for each" if self._given_loadings else f"correlation={self._rho}"
        return f"<{self._description} of {self._size} names: {own}>"

    @cached_property
    def loadings(self) -> Array:
        """Each name's loading on the factor, as doubles."""
        if self._parts:
            raise ModelError("give the correlation or the loadings values")
        if self.correlation is None:
            return np.array([real_number(x, "a loading") for x in self._given_loadings])
        return np.full(self._size, np.sqrt(self.correlation))

    @cached_property
    def _exact_loadings(self) -> list[sp.Expr]:
        own = [read_formula(x, "a loading", lambda _: True) for x in self._given_loadings]
        return own or [sp.sqrt(self._rho)] * self._size

    @property
    @abstractmethod
    def _law(self) -> Normal | Student: ...

    @abstractmethod
    def _quantile(self, loading: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The quantile at this level of the latent variable of a name with this loading."""

    @abstractmethod
    def _on_nodes(
        self, levels: Array, most: int, recursion: Recursion | None, needed: int | None
    ) -> Array:
        """The law of the count or the loss at each time, by quadrature over the factor.

        The arguments are those of `factor_law` in the run-time library.
        """

    @property
    def _is_compiled(self) -> bool:
        """Whether to use numba, whose second of start-up pays off only for many names."""
        return self._size > _MOST_IN_NUMPY and has_jit()

    def _count_law(self, times: Array) -> Array:
        return self._capped_law(times, self._size)

    def _capped_law(self, times: Array, most: int) -> Array:
        """The law of the count at each time, whose last column is for `most` defaults or more."""
        return interpolated(
            lambda some: self._on_nodes(self._defaulted(some), most, None, None), times, self._knots
        )

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        def recursion(chances: Array, most: int) -> Array:
            if self._is_compiled:
                return spread_losses(levels.targets, chances)
            return levels.of_independent(chances)

        def law(some: Array) -> Array:
            return self._on_nodes(self._defaulted(some), len(levels) - 1, recursion, levels.enough)

        return interpolated(law, times, self._knots)

    def _loading_line(self) -> str:
        if not self._given_loadings:
            return f"a_k = sqrt({plain(self._rho)})"
        return f"a = {', '.join(map(plain, self._exact_loadings))}"

    def _threshold(self, firm: int, t: sp.Expr) -> tuple[sp.Dummy, sp.Expr]:
        value = self._quantile(self._exact_loadings[firm], self._margin_at("cdf", firm, t))
        return sp.Dummy(f"x_{firm + 1}", real=True), value

    def _given_factor(self, firm: int, threshold: sp.Expr, status: Status) -> sp.Expr:
        return given_factor(self._law, self._exact_loadings[firm], threshold, status)

    def _joined(self, status: Status, firms: Sequence[int], times: Sequence[sp.Dummy]) -> Formula:
        if status is Status.DEFAULTS_NOW:
            return super()._joined(status, firms, times)
        steps = list(map(self._threshold, firms, times))
        chances = (self._given_factor(k, x, status) for k, (x, _) in zip(firms, steps, strict=True))
        return Formula(tuple(times), over_factor(self._law, sp.Mul(*chances)), steps)

    def _count_among(self, firms: tuple[int, ...], weights: Mapping[int, sp.Expr]) -> Formula:
        """Given the factor, the count among the names of each kind is binomial."""
        kinds = [(self.margins[k], self._exact_loadings[k]) for k in firms]
        sizes = {firms[kinds.index(kind)]: n for kind, n in Counter(kinds).items()}
        ways = reduce(np.convolve, (np.ones(n + 1) for n in sizes.values()))
        if ways[list(weights)].sum() > _MOST_TERMS:
            raise LimitError(
                "the formula for the count of so many unequal names is too long; "
                "compile() gives it in floats"
            )
        steps = self._remembered(firms, lambda: [self._threshold(firm, TIME) for firm in sizes])
        chances = [
            (n, *(self._given_factor(firm, x, y) for y in (Status.DEFAULTED, Status.ALIVE)))
            for (firm, n), (x, _) in zip(sizes.items(), steps, strict=True)
        ]

        def terms(total: int) -> Iterator[sp.Expr]:
            for counts in _splits(total, list(sizes.values())):
                pairs = zip(counts, chances, strict=True)
                yield sp.Mul(*(comb(n, k) * p**k * q ** (n - k) for k, (n, p, q) in pairs))

        given = sp.Add(*(weight * x for k, weight in weights.items() for x in terms(k)))
        return Formula((TIME,), over_factor(self._law, given), steps)

    def _latent(self, factor: Array, own: Array) -> Array:
        rho = self.loadings**2 if self.correlation is None else self.correlation
        return np.asarray(self.loadings * factor + np.sqrt(1 - rho) * own)


def _splits(total: int, sizes: Sequence[int]) -> list[tuple[int, ...]]:
    """The ways to share a total among groups of these sizes."""
    found, left = [tuple[int, ...]()], sum(sizes)
    for size in sizes:
        left -= size
        found = [(*x, k) for x in found for k in range(size + 1) if 0 <= total - sum(x) - k <= left]
    return found


def over_factor(law: Normal | Student, value: sp.Expr) -> sp.Expr:
    """The expectation of a formula in `FACTOR`."""
    if not value.has(FACTOR):
        return value
    z = sp.Dummy("z", real=True)
    integrand = sp.Lambda(z, (law.pdf(FACTOR) * value).xreplace({FACTOR: z}))
    # A normal factor has no far tail, and needs fewer nodes where it is nearly the log-odds of w.
    return OverFactor(integrand, -sp.oo, sp.oo, 8 if isinstance(law, Normal) else 1)


def given_factor(law: Normal | Student, loading: sp.Expr, x: sp.Expr, status: Status) -> sp.Expr:
    """The probability of a name's status at the threshold x, or its density there."""
    score = (x - loading * FACTOR) / (rest := sp.sqrt(1 - loading**2))
    if status is Status.DEFAULTS_NOW:
        return law.pdf(score) / rest
    return law.cdf(score if status is Status.DEFAULTED else -score)
