"""The base of models whose names default independently, given one factor."""

import itertools
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from math import comb, prod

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
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, is_list, positive_numbers, read_formula, real_number
from ..symbolic.printing import plain
from .compiled_counts import spread_losses
from .interpolation import interpolated
from .joined import JoinedModel
from .losses import LossLevels

HIGHEST_CORRELATION = sp.Rational(9999, 10000)
# A formula for the law of the count has a term for each count among each kind of name.
_MOST_TERMS = 512
_MOST_IN_NUMPY = 30
# A function from the names' default probabilities and the last level to the law of the level.
Recursion = Callable[[Array, int], Array]
# The factor is integrated as a function of w in (0, 1).
_W, FACTOR = sp.Dummy("w", positive=True), sp.Dummy("z", real=True)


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
            (self.correlation,) = positive_numbers([correlation], "correlations", zero=True)
            self._rho = read_formula(correlation, "the correlation")
            if self._rho > HIGHEST_CORRELATION:
                raise ModelError("the correlation must lie from 0 to 0.9999")
            return
        self._given_loadings = tuple(loadings) if loadings is not None and is_list(loadings) else ()
        if len(self._given_loadings) != self._size:
            raise ModelError(f"give a list with a loading for each of the {self._size} names")
        if not (self.loadings**2 <= float(HIGHEST_CORRELATION)).all():
            raise ModelError("a loading must lie from -0.9999 to 0.9999")

    def __repr__(self) -> str:
        own = "a loading for each" if self._given_loadings else f"correlation={self._rho}"
        return f"<{self._description} of {self._size} names: {own}>"

    @cached_property
    def loadings(self) -> Array:
        """Each name's loading on the factor, as doubles."""
        if self.correlation is None:
            return np.array([real_number(x, "a loading") for x in self._given_loadings])
        return np.full(self._size, np.sqrt(self.correlation))

    @cached_property
    def _exact_loadings(self) -> list[sp.Expr]:
        own = [read_formula(x, "a loading") for x in self._given_loadings]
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

    def _count_among(self, firms: tuple[int, ...], counts: tuple[int, ...]) -> Formula:
        chances, steps = self._remembered(
            ("given factor", firms), lambda: self._counts_given(firms)
        )
        return Formula(
            (TIME,), over_factor(self._law, sp.Add(*(chances[k] for k in counts))), steps
        )

    def _counts_given(
        self, firms: Sequence[int]
    ) -> tuple[list[sp.Expr], list[tuple[sp.Dummy, sp.Expr]]]:
        """The probabilities of 0, 1, ... defaults given the factor, and the thresholds in them."""
        kinds = [(self.margins[k], self._exact_loadings[k]) for k in firms]
        sizes = {firms[kinds.index(kind)]: n for kind, n in Counter(kinds).items()}
        if prod(n + 1 for n in sizes.values()) > _MOST_TERMS:
            raise LimitError(
                "the formula for the count of so many unequal names is too long; "
                "compile() gives default_count in floats"
            )
        steps, binomials = [self._threshold(firm, TIME) for firm in sizes], []
        for (firm, n), (x, _) in zip(sizes.items(), steps, strict=True):
            p, q = (self._given_factor(firm, x, y) for y in (Status.DEFAULTED, Status.ALIVE))
            binomials.append([(k, comb(n, k) * p**k * q ** (n - k)) for k in range(n + 1)])
        terms: list[list[sp.Expr]] = [[] for _ in range(len(firms) + 1)]
        for choice in itertools.product(*binomials):
            terms[sum(k for k, _ in choice)].append(sp.Mul(*(x for _, x in choice)))
        return [sp.Add(*own) for own in terms], steps

    def _latent(self, factor: Array, own: Array) -> Array:
        rho = self.loadings**2 if self.correlation is None else self.correlation
        return np.asarray(self.loadings * factor + np.sqrt(1 - rho) * own)


def over_factor(law: Normal | Student, value: sp.Expr) -> sp.Expr:
    """The expectation of a formula in `FACTOR`."""
    if not value.has(FACTOR):
        return value
    # A normal factor has no far tail, and needs fewer nodes where it is nearly the log-odds of w.
    root = 8 if isinstance(law, Normal) else 1
    up = (_W / (1 - _W)) ** sp.Rational(1, root)
    z, slope = root * (up - 1 / up) / 2, (up + 1 / up) / (2 * _W * (1 - _W))
    return unit_integral((law.pdf(FACTOR) * value).xreplace({FACTOR: z}) * slope, _W, sp.S.Half)


def given_factor(law: Normal | Student, loading: sp.Expr, x: sp.Expr, status: Status) -> sp.Expr:
    """The probability of a name's status at the threshold x, or its density there."""
    score = (x - loading * FACTOR) / (rest := sp.sqrt(1 - loading**2))
    if status is Status.DEFAULTS_NOW:
        return law.pdf(score) / rest
    return law.cdf(score if status is Status.DEFAULTED else -score)
