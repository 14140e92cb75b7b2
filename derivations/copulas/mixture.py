"""Weighted sums of copulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.graph import Node, log, total
from markopula.codegen.lowering import lower
from markopula.codegen.special import Level, log_add
from markopula.derivations.algebra import tidy
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.family import Ranges, check_distinct
from markopula.derivations.formulas import Formula
from markopula.derivations.machine.draws import Draws
from markopula.derivations.machine.forms import Forms, ManyForms
from markopula.derivations.rates import Rate, read_rate
from markopula.derivations.reference.copula import Reference
from markopula.derivations.reference.operations import Mixed

_LINEAR = (
    "spearman_rho",
    "blomqvist_beta",
    "gini_gamma",
    "spearman_footrule",
    "lower_tail",
    "upper_tail",
)


class Combination(Copula):
    """A copula made of several others. A parameter that they share by name is one parameter."""

    def __init__(
        self, parts: Sequence[Copula], description: str, ranges: Ranges | None = None
    ) -> None:
        if not parts or not all(
            isinstance(x, Copula) and x.dimension == parts[0].dimension for x in parts
        ):
            raise ModelError("give copulas that all have the same number of variables")
        super().__init__(parts[0].dimension, description)
        self._parts, self._ranges = tuple(parts), ranges or Ranges({})
        for part in parts:
            for symbol, allowed in part._free.items():
                self._ranges.free[symbol] = self._ranges.free.get(symbol, allowed) & allowed
            self._ranges.conditions.update(part._conditions)
        check_distinct(self._ranges.free)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return list(dict.fromkeys(rate for part in self._parts for rate in part._exit_rates))


class Mixture(Combination):
    """The copula that is `copulas[k]` with the probability `weights[k]`, by default all equal."""

    def __init__(self, copulas: Sequence[Copula], weights: Sequence[Rate] | None = None) -> None:
        shares = [sp.Rational(1, len(copulas)) for _ in copulas] if weights is None else weights
        self._weights = [read_rate(w, "a weight") for w in shares]
        if len(self._weights) != len(copulas) or tidy(sp.Add(*self._weights)) != 1:
            raise ModelError("give a weight for each copula; the weights must sum to 1")
        required = {f"weight {k + 1}": (w, sp.Interval(0, 1)) for k, w in enumerate(self._weights)}
        super().__init__(copulas, "mixture of copulas", Ranges(required))

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(
            [x._substituted(change) for x in self._parts],
            [w.xreplace(change) for w in self._weights],
        )

    def _of(self, variables: tuple[int, ...]) -> Copula:
        return Mixture([part._margin(variables) for part in self._parts], self._weights)

    @property
    def _has_density(self) -> bool:
        return all(part._has_density for part in self._parts)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return Mixture([part._reflected(flips) for part in self._parts], self._weights)

    def _reference(self) -> Reference:
        return Mixed([part._reference() for part in self._parts], self._weights)

    def _weighted(self, values: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(w * value for w, value in zip(self._weights, values, strict=True)))

    def _derive(self, given: tuple[int, ...]) -> Formula:
        parts = [
            x._formula(given).renamed(self._levels, self._levels, str(k + 1))
            for k, x in enumerate(self._parts)
        ]
        return Formula(
            self._levels,
            self._weighted([x.result for x in parts]),
            [s for x in parts for s in x.steps],
        )

    def _closed_form(self, measure: str) -> sp.Expr | None:
        return (
            self._weighted([x._measure(measure) for x in self._parts])
            if measure in _LINEAR
            else None
        )

    def _forms(self) -> Forms | ManyForms:
        if self.dimension > 2:
            return _ManyMixed(
                list(map(lower, self._weights)), [x._many_forms() for x in self._parts]
            )
        return MixedForms(
            [(lower(w), x._pair_forms()) for w, x in zip(self._weights, self._parts, strict=True)]
        )


@dataclass
class MixedForms(Forms):
    parts: Sequence[tuple[Node, Forms]]

    def _each(self, change: Callable[[Forms], Forms]) -> Forms:
        return MixedForms([(weight, change(forms)) for weight, forms in self.parts])

    def swapped(self) -> Forms:
        return self._each(lambda forms: forms.swapped())

    def reflected(self, flips: Sequence[bool]) -> Forms:
        return self._each(lambda forms: forms.reflected(flips))

    def closed(self) -> Forms:
        return self._each(lambda forms: forms.closed())

    def cdf(self, u: Level, v: Level) -> Node:
        return total(weight * forms.cdf(u, v) for weight, forms in self.parts)

    def log_pdf(self, u: Level, v: Level) -> Node:
        return log_add(*(log(weight) + forms.log_pdf(u, v) for weight, forms in self.parts))

    def conditional(self, u: Level, v: Level) -> Level:
        return Level(
            *(total(w * forms.conditional(u, v)[k] for w, forms in self.parts) for k in (0, 1))
        )


@dataclass
class _ManyMixed(ManyForms):
    weights: Sequence[Node]
    parts: Sequence[ManyForms]

    def cdf(self, *levels: Level) -> Node:
        return total(w * x.cdf(*levels) for w, x in zip(self.weights, self.parts, strict=True))

    def log_pdf(self, *levels: Level) -> Node:
        pairs = zip(self.weights, self.parts, strict=True)
        return log_add(*(log(weight) + part.log_pdf(*levels) for weight, part in pairs))

    def sample(self, count: int, draws: Draws) -> Sequence[Level]:
        """Every part is drawn, and one more draw chooses among them."""
        chooser, chosen = draws.uniform().p, self.parts[0].sample(count, draws)
        for k, part in enumerate(self.parts[1:], 1):
            pairs = zip(part.sample(count, draws), chosen, strict=True)
            chosen = [Level.choice(chooser > total(self.weights[:k]), *pair) for pair in pairs]
        return chosen
