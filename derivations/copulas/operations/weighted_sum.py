"""Weighted sums of copulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node, exp, log, select, total
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability, log_add

from ...data.frames import matched, shared_labels
from ...reference.copula import Reference
from ...reference.operations import Mixed
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, one_for_each_name, read_formula
from ...symbolic.printing import display, plain
from ...symbolic.ranges import UNIT, Ranges
from ..copula import Copula
from ..kernels.base import Kernel
from ..kernels.many import FEW_VARIABLES, Levels, ManyKernel
from .combination import Combination

_LINEAR = (
    "spearman_rho",
    "blomqvist_beta",
    "gini_gamma",
    "spearman_footrule",
    "lower_tail",
    "upper_tail",
)


class Mixture(Combination):
    """The copula that is `copulas[k]` with the probability `weights[k]`.

    Parameters
    ----------
    copulas : sequence of Copula
        All with the same number of variables. Parameters of the same name are one parameter.
    weights : sequence of numbers or formulas, optional
        They sum to 1. The default is equal weights.

    Returns
    -------
    Copula

    Examples
    --------
    >>> import markopula as mk
    >>> F = mk.families
    >>> F.mixture([F.upper_frechet(), F.independence()], ["w", "1 - w"]).spearman_rho()
    w
    """

    def __init__(self, copulas: Sequence[Copula], weights: Sequence[Rate] | None = None) -> None:
        labels = shared_labels(copulas, weights)
        copulas, weights = matched(copulas, labels, "copulas"), matched(weights, labels, "weights")
        shares = [sp.Rational(1, len(copulas)) for _ in copulas] if weights is None else weights
        read = [read_formula(w, "a weight") for w in shares]
        self._weights = [w.xreplace(one_for_each_name(*read)) for w in read]
        if len(self._weights) != len(copulas) or tidy(sp.Add(*self._weights)) != 1:
            raise ModelError("give a weight for each copula; the weights must sum to 1")
        super().__init__(copulas, "mixture of copulas")

    @cached_property
    def _ranges(self) -> Ranges:
        ranges = Ranges({f"weight {k}": (w, UNIT) for k, w in enumerate(self._weights, 1)})
        for part in self._parts:
            ranges.include(part._free, part._conditions)
        return ranges

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(
            [x._substituted(change) for x in self._parts],
            [w.xreplace(change) for w in self._weights],
        )

    def _marginal_copula(self, variables: tuple[int, ...]) -> Any:
        return type(self)([part._of_variables(variables) for part in self._parts], self._weights)

    @property
    def has_density(self) -> bool:
        return all(part.has_density for part in self._parts)

    @property
    def _has_conditionals(self) -> bool:
        return super()._has_conditionals and self.dimension <= FEW_VARIABLES

    def _reflected(self, flips: tuple[bool, ...]) -> Any:
        return type(self)([part._reflected(flips) for part in self._parts], self._weights)

    def _reference(self) -> Reference:
        return Mixed([part._reference() for part in self._parts], self._weights)

    def _outline(self) -> list[str]:
        terms = (f"({plain(w)})*C_{k}" for k, w in enumerate(self._weights, 1))
        return [display([f"C = {' + '.join(terms)}"]), *self._outlines()]

    def _weighted(self, values: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(w * value for w, value in zip(self._weights, values, strict=True)))

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        parts = [
            x._formula(given).renamed(self._levels, self._levels, str(k + 1))
            for k, x in enumerate(self._parts)
        ]
        return Formula(
            self._levels,
            self._weighted([x.result for x in parts]),
            [s for x in parts for s in x.steps],
        )

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        return (
            self._weighted([x._measure(measure) for x in self._parts])
            if measure in _LINEAR
            else None
        )

    def _kernel(self) -> Kernel | ManyKernel:
        if self.dimension > 2:
            return _ManyMixed(
                list(map(lower, self._weights)), [x._many_kernel() for x in self._parts]
            )
        return MixedKernel(
            [(lower(w), x._pair_kernel()) for w, x in zip(self._weights, self._parts, strict=True)]
        )


@dataclass
class MixedKernel(Kernel):
    parts: Sequence[tuple[Node, Kernel]]

    def _each(self, change: Callable[[Kernel], Kernel]) -> Kernel:
        return MixedKernel([(weight, change(kernel)) for weight, kernel in self.parts])

    def swapped(self) -> Kernel:
        return self._each(lambda kernel: kernel.swapped())

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return self._each(lambda kernel: kernel.reflected(flips))

    def closed(self) -> Kernel:
        return self._each(lambda kernel: kernel.closed())

    def cdf(self, u: Probability, v: Probability) -> Node:
        return total(weight * kernel.cdf(u, v) for weight, kernel in self.parts)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log_add(*(log(weight) + kernel.log_pdf(u, v) for weight, kernel in self.parts))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return Probability(
            *(total(w * kernel.conditional(u, v)[k] for w, kernel in self.parts) for k in (0, 1))
        )


@dataclass
class _ManyMixed(ManyKernel):
    weights: Sequence[Node]
    parts: Sequence[ManyKernel]

    def cdf(self, *levels: Probability) -> Node:
        return total(w * x.cdf(*levels) for w, x in zip(self.weights, self.parts, strict=True))

    def log_pdf(self, *levels: Probability) -> Node:
        pairs = zip(self.weights, self.parts, strict=True)
        return log_add(*(log(weight) + part.log_pdf(*levels) for weight, part in pairs))

    def rough_log_pdf(self, *levels: Probability) -> Node:
        pairs = zip(self.weights, self.parts, strict=True)
        return log_add(*(log(weight) + part.rough_log_pdf(*levels) for weight, part in pairs))

    def conditionals(self, levels: Levels) -> Levels:
        """Each variable's cdf given the earlier ones, whose density weights each part."""
        own, found = [part.conditionals(levels) for part in self.parts], [levels[0]]
        for k in range(1, len(levels)):
            logs = [
                log(weight) + (part.log_pdf(*levels[:k]) if k > 1 else 0)
                for weight, part in zip(self.weights, self.parts, strict=True)
            ]
            shares = [(exp(x - log_add(*logs)), y[k]) for x, y in zip(logs, own, strict=True)]
            sides = (total(select(w > 0, w * x[side], w) for w, x in shares) for side in (0, 1))
            found.append(Probability(*sides))
        return found

    def sample(self, count: int, draws: Draws) -> Sequence[Probability]:
        """Draw from every part, and choose among them by one more draw."""
        chooser, chosen = draws.uniform().p, self.parts[0].sample(count, draws)
        for k, part in enumerate(self.parts[1:], 1):
            pairs = zip(part.sample(count, draws), chosen, strict=True)
            chosen = [
                Probability.choice(chooser > total(self.weights[:k]), *pair) for pair in pairs
            ]
        return chosen
