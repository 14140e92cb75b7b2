"""Default times that any copula joins."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import Node, minimum
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine, library
from markopula.codegen.runtime import counts_from_sums
from markopula.codegen.runtime.counts.factor_counts import _counts_from_sums

from ..copulas.copula import Copula
from ..copulas.elliptical import Elliptical
from ..copulas.families.gaussian import Gaussian
from ..copulas.families.student import Student
from ..copulas.kernels.functions import level_variables
from ..laws.kernel import LawKernel
from ..laws.law import TIME, Law
from ..laws.reading import MarginLike
from ..laws.status import STATUSES, Status
from ..reference.models import OfCopula, OfMargins
from ..symbolic.algebra.cases import Change
from ..symbolic.formulas import Argument, Formula
from ..symbolic.printing import prose
from ..symbolic.terms import Part
from .conditioned import OnCopula
from .factor import GaussianFactor, ScaledFactor
from .history import History
from .interpolation import interpolated
from .joined import JoinedKernel, JoinedModel
from .kernel import JointKernel
from .losses import LossLevels, exactly
from .model import Outlook
from .one_factor import HIGHEST_CORRELATION

# A formula for the law of the count has a term for each group of names.
_MOST_IN_FORMULAS = 8
# A price in floats also sums over every group, and an elliptical cdf of three or more names is a
# slow estimate.
_MOST_IN_FLOATS, _MOST_ESTIMATED = 14, 7


class CopulaModel(JoinedModel):
    """Default times with given margins, whose cdfs a copula joins (Roncalli 2001).

    Parameters
    ----------
    copula : Copula
    margins : sequence
        For each of its variables a constant hazard rate, or a law. The names are then called "1",
        "2", and so on.

    Returns
    -------
    Model

    Examples
    --------
    >>> import markopula as mk
    >>> model = CopulaModel(mk.families.clayton(2), [0.01, mk.credit.Weibull(0.02, 2)])
    >>> round(float(model.cdf(5, 5)), 6)
    0.00975
    """

    _description = "model of default times joined by a copula"

    def __init__(self, copula: Copula, margins: Sequence[MarginLike]) -> None:
        super().__init__(margins, getattr(copula, "labels", ()))
        if not isinstance(copula, Copula) or copula.dimension != self._size:
            raise ModelError("give a copula, and a margin for each of its variables")
        copula._refuse_if_wide()
        self._copula = copula

    def __repr__(self) -> str:
        return f"<model of {self._size} default times, joined by {self._copula!r}>"

    @property
    def _parts(self) -> Sequence[Part]:  # type: ignore[override]
        return [self._copula]

    def _joining(self, change: Change) -> dict[str, Any]:
        is_changed = self._copula._free.keys() & change.keys()
        return {"_copula": self._copula._substituted(change)} if is_changed else {}

    @cached_property
    def _as_factor(self) -> GaussianFactor | None:
        """The same model, if it is a Gaussian one with a single factor."""
        rho = self._copula._common_correlation if isinstance(self._copula, Gaussian) else None
        is_factor = rho is not None and rho.is_number and 0 <= rho <= HIGHEST_CORRELATION
        return GaussianFactor(self.margins, rho) if is_factor else None

    @cached_property
    def _on_factor(self) -> GaussianFactor | None:
        """The factor model that has the same laws of the count and the loss, if there is one."""
        if not isinstance(self._copula, Student):
            return self._as_factor
        rho, nu = self._copula._common_correlation, self._copula._ellipsoid[0].nu  # type: ignore[union-attr]
        is_factor = rho is not None and 0 <= rho <= HIGHEST_CORRELATION and self._size > 2
        return ScaledFactor(self.margins, rho, float(nu)) if is_factor else None

    def _count_law(self, times: Array) -> Array:
        return self._capped_law(times, self._size)

    def _capped_law(self, times: Array, most: int) -> Array:
        """The law of the count at each time, whose last column is for `most` defaults or more."""
        if self._on_factor:
            return self._on_factor._capped_law(times, most)
        is_estimate = isinstance(self._copula, Elliptical) and self._size > 2
        limit = _MOST_ESTIMATED if is_estimate else _MOST_IN_FLOATS
        # An elliptical copula is its own survival copula, so the first default needs one value.
        is_first = is_estimate and most == 1 and self._size > 3
        if self._size > limit and not is_first:
            raise LimitError(
                f"this needs the copula of every group of names, and takes {limit} at most; "
                "a factor model takes more"
            )

        def law(some: Array) -> Array:
            defaulted = self._defaulted(some)
            if is_first:
                none = self._group_cdf(self._copula, *(1 - defaulted))
                return np.column_stack([none, 1 - none])
            every = counts_from_sums(*_sums(self._copula, defaulted, self._group_cdf))
            return np.asarray(np.add.reduceat(every, range(most + 1), axis=1))

        # The noise of an estimate would look like kinks to the quadrature over time.
        return interpolated(law, times, self._knots, np.inf) if is_estimate else law(times)

    def _loss_law(self, times: Array, levels: LossLevels) -> Array:
        if self._on_factor:
            return self._on_factor._loss_law(times, levels)
        defaulted = self._defaulted(times)

        def all_default(group: tuple[int, ...]) -> Array:
            own = defaulted[list(group)]
            return self._group_cdf(self._copula._of_variables(group), *own) if group[1:] else own[0]

        return levels.of_groups(range(self._size), all_default)

    def _seen_from(self, history: History) -> Outlook:
        if self._as_factor:
            return self._as_factor._seen_from(history)
        return OnCopula(self.firms, self.margins, history, self._copula.survival())

    def _group_cdf(self, part: Copula, *levels: Array) -> Array:
        return np.asarray(self._remembered(part, lambda: part.compile("numpy")).cdf(*levels))

    def _kernel(self) -> JointKernel:
        if self._as_factor:
            return self._as_factor._kernel()
        return _CopulaKernel(self._each(lambda margin: margin._kernel()), self._copula)

    def _reference(self) -> OfMargins:
        if self._as_factor:
            return self._as_factor._reference()
        return OfCopula(self._copula._reference(), self._each(lambda margin: margin._reference()))

    def _outline(self) -> list[str]:
        name = self._copula._description
        text = f"The joint cdf is C(F_1(t1), F_2(t2), ...), where C is the {name}:"
        return [prose(text), *self._copula._outline(), *self._margin_outlines()]

    def _copula_of(self, firms: Sequence[int]) -> Copula:
        return self._copula._of_variables(tuple(firms))

    def _joint(self, status: Status, times: Sequence[Argument]) -> sp.Expr:
        if self._as_factor and self._size > 2:
            return getattr(self._as_factor, list(STATUSES)[status])(*times)
        return super()._joint(status, times)

    def _count_formula(self, t: Argument) -> list[sp.Expr]:
        return self._as_factor.default_count(t) if self._as_factor else super()._count_formula(t)

    def _expected_formula(self, amounts: Sequence[sp.Expr], t: sp.Expr) -> sp.Expr:
        return JoinedModel._expected_formula(self._as_factor or self, amounts, t)

    def _kth_default(self, k: int) -> Law:
        return self._as_factor.kth_default(k) if self._as_factor else super()._kth_default(k)

    def _count_among(self, firms: tuple[int, ...], weights: Mapping[int, sp.Expr]) -> Formula:
        """It comes from inclusion and exclusion over the groups that have all defaulted."""
        if self._size > _MOST_IN_FORMULAS:
            raise LimitError(
                f"the formula for the count is limited to {_MOST_IN_FORMULAS} names; "
                "compile() gives default_count in floats"
            )

        def derive() -> list[sp.Expr]:
            levels = [self._margin_at("cdf", k, TIME) for k in firms]
            return [sp.S.One, *_sums(self._copula_of(firms), levels, lambda x, *at: x.cdf(*at))]

        sums = self._remembered(("sums", firms), derive)
        return Formula((TIME,), sp.Add(*(x * exactly(m, sums) for m, x in weights.items())))

    def _levels(self, size: int, rng: np.random.Generator) -> Array:
        fast = self._remembered(self._copula, lambda: self._copula.compile("numpy"))
        return np.asarray(fast.rvs(size, rng))


def _sums(copula: Copula, levels: Sequence[Any] | Array, cdf: Callable[..., Any]) -> list[Any]:
    """For each size from 1 up, the sum of `cdf(copula, *levels)` over all groups of that size."""
    sums, names = [sum(levels)], range(len(levels))
    for size in range(2, len(levels) + 1):
        groups = combinations(names, size)
        sums.append(sum(cdf(copula._of_variables(x), *(levels[k] for k in x)) for x in groups))
    return sums


class _CopulaKernel(JoinedKernel):
    def __init__(self, margins: Sequence[LawKernel], copula: Copula) -> None:
        super().__init__(margins)
        self._copula = copula

    def _below(self, levels: Sequence[Probability]) -> Node:
        return _cdf(self._copula, levels)

    def _above(self, levels: Sequence[Probability]) -> Node:
        return _cdf(self._copula.survival(), [level.flipped for level in levels])

    def _log_density(self, levels: Sequence[Probability]) -> Node:
        return self._copula._kernel().closed().log_pdf(*levels)

    def counts(self, t: Node) -> Node:
        @cache
        def routine(part: Copula) -> Routine:
            inputs = level_variables(part.dimension)
            value = _cdf(part, list(map(Probability.of, inputs)))
            return Routine("group", "The copula of some of the names.", inputs, (value,))

        sums = _sums(self._copula, self._defaulted(t), lambda part, *at: routine(part)(*at)[0])
        return library(_counts_from_sums, *sums)[0]


def _cdf(copula: Copula, levels: Sequence[Probability]) -> Node:
    return minimum(copula._kernel().closed().cdf(*levels), *(level.p for level in levels))
