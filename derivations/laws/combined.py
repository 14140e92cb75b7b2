"""Laws that are made of others: mixtures, and the maximum of independent draws."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import sympy as sp

from markopula.codegen.errors import ModelError

from ..data.frames import matched, shared_labels
from ..reference.line import OfMaximum, OfMixture, OnLine
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.formulas import Formula
from ..symbolic.parsing import Rate, is_list
from ..symbolic.ranges import UNIT
from ..symbolic.terms import Terms
from .backed import of_law
from .law import LEVEL, Law
from .moments import X, rounded
from .reading import MarginLike, read_continuous


class _Combined(Law):
    @property
    def _laws(self) -> Sequence[Law]:
        return cast(Sequence[Law], self._parts[:-1])

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        lows, highs = zip(*(law.support for law in self._laws), strict=True)
        return sp.Min(*lows), sp.Max(*highs)

    @property
    def _knots(self) -> list[float]:
        return sorted({t for law in self._laws for t in law._knots})

    def _outside(self, name: str) -> tuple[sp.Basic, sp.Basic]:
        return sp.false, self.support[1] <= X if name == "hazard" else sp.false

    def _of_parts(self, name: str) -> tuple[list[sp.Expr], list[tuple[sp.Dummy, sp.Expr]]]:
        """A symbol for the function of each law at `X`, and the quantities that define those."""
        symbols, steps = [], []
        for k, law in enumerate(self._laws, 1):
            own = law._on_line(name).renamed([X], [X], str(k))
            symbols.append(sp.Dummy(f"{'FSf'[('cdf', 'sf', 'pdf').index(name)]}_{k}", real=True))
            steps += [*own.steps, (symbols[-1], own.result)]
        return symbols, steps


class Mixture(_Combined):
    """The law that is each of some others with a given probability.

    Parameters
    ----------
    laws : sequence of Law
    weights : sequence of numbers, str or sympy.Expr, optional
        They sum to 1, as `["w", "1 - w"]` does. The default is equal weights.

    Returns
    -------
    Law

    Examples
    --------
    >>> import markopula as mk
    >>> Mixture([mk.laws.normal(0, 1), mk.laws.normal(-2, 3)], [0.9, 0.1]).variance()
    54/25
    """

    _description = "mixture of laws"

    def __init__(self, laws: Sequence[MarginLike], weights: Sequence[Rate] | None = None) -> None:
        labels = shared_labels(laws, weights)
        parts, weights = read_continuous(laws, labels), matched(weights, labels, "weights")
        weights = [sp.Rational(1, len(parts)) for _ in parts] if weights is None else weights
        if not parts or not is_list(weights) or len(weights) != len(parts):
            raise ModelError("give one or more laws, and a weight for each")
        terms = Terms(**{f"weight_{k}": (x, UNIT) for k, x in enumerate(weights, 1)})
        # Floats such as 1/3 miss by their rounding.
        total = tidy(sp.Add(*terms.values))
        if not (total.is_number and abs(total - 1) < 1e-14):
            raise ModelError(f"the weights must sum to 1, not to {total}")
        kept = [(law, x / total) for law, x in zip(parts, terms.values, strict=True) if x != 0]
        own = {f"weight_{k}": (x, UNIT) for k, (_, x) in enumerate(kept, 1)}
        super().__init__(*(law for law, _ in kept), Terms(**own))

    @property
    def _is_stable(self) -> bool:  # type: ignore[override]
        return all(law._is_stable for law in self._laws)

    def _weighted(self, values: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(w * x for w, x in zip(self._terms, values, strict=True)))

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        centres, widths = zip(*(law._typical for law in self._laws), strict=True)
        centre = self._weighted(centres)
        return centre, self._weighted(widths) + self._weighted([abs(x - centre) for x in centres])

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        lower, upper = zip(*(law._tail_powers for law in self._laws), strict=True)
        return sp.Min(*lower), sp.Min(*upper)

    def _point_formula(self, name: str) -> Formula:
        values, steps = self._of_parts(name)
        return Formula((X,), self._weighted(values), steps)

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        """The quantile, as a root that is bracketed by the quantiles of the components."""
        ends = [of_law(law, "ppf", level) for law in self._laws]
        low, high = (kind(*ends, evaluate=False) for kind in (sp.Min, sp.Max))
        return Formula((LEVEL,), self._root(level, low, high))

    def _mean_formula(self) -> sp.Expr:
        return self._weighted([law.mean() for law in self._laws])

    def _variance_formula(self) -> sp.Expr:
        mean = self._mean_formula()
        return self._weighted([law.variance() + (law.mean() - mean) ** 2 for law in self._laws])

    def _reference(self) -> OnLine:
        return OfMixture([law._reference() for law in self._laws], self._terms, self._ends)


class Maximum(_Combined):
    """The law of the greatest of some independent draws."""

    _description = "law of a maximum"
    _is_stable = False

    def __init__(self, law: Law, count: Rate) -> None:
        super().__init__(law, Terms(count=(count, sp.Interval(1, sp.oo))))

    @cached_property
    def _typical(self) -> tuple[sp.Expr, sp.Expr]:
        (law,), (count,) = self._laws, self._terms
        return rounded(of_law(law, "isf", 1 / (count + 1))), law._typical[1]

    @property
    def _tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        lower, upper = self._laws[0]._tail_powers
        return lower * self._terms[0], upper

    def _point_formula(self, name: str) -> Formula:
        (((u,), steps), ((density,), more)), (n,) = map(self._of_parts, ("cdf", "pdf")), self._terms
        forms = {"cdf": u**n, "sf": 1 - u**n, "pdf": n * u ** (n - 1) * density}
        return Formula((X,), forms[name], [*steps, *more])

    def _ppf_formula(self, level: sp.Expr) -> Formula:
        return self._laws[0]._on_line("ppf").renamed([LEVEL], [level ** (1 / self._terms[0])])

    def _reference(self) -> OnLine:
        return OfMaximum(self._laws[0]._reference(), self._terms[0], self._ends)
