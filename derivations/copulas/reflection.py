"""The copula of some variables flipped to `1 - U`: survival copulas and rotations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.graph import Node
from markopula.codegen.special import Level
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.measures import Chart
from markopula.derivations.formulas import Formula
from markopula.derivations.machine.draws import Draws
from markopula.derivations.machine.forms import Forms, ManyForms
from markopula.derivations.reference import operations
from markopula.derivations.reference.copula import Reference

_ROTATIONS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}
MOST_FLIPS = 6


def rotation(copula: Copula, degrees: int) -> Copula:
    if degrees not in _ROTATIONS or copula.dimension != 2:
        raise ArgumentError("a pair can be rotated by 0, 90, 180 or 270 degrees")
    # A quarter turn also exchanges the two variables.
    turned = Transposed(copula) if degrees % 180 else copula
    return turned._reflected(_ROTATIONS[degrees]) if degrees else copula


class _Derived(Copula):
    """A copula made from one other, with its parameters."""

    def __init__(self, inner: Copula, description: str) -> None:
        super().__init__(inner.dimension, f"{description} {inner._description}")
        self._inner = inner

    @property
    def parameters(self) -> dict[str, sp.Expr]:
        return self._inner.parameters | self._values

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._inner._free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._inner._conditions

    @property
    def _has_density(self) -> bool:
        return self._inner._has_density

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._inner._exit_rates


class Transposed(_Derived):
    def __init__(self, inner: Copula) -> None:
        super().__init__(inner, "transposed")

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(self._inner._substituted(change))

    def _derive(self, given: tuple[int, ...]) -> Formula:
        inner = self._inner._formula(tuple(sorted(1 - k for k in given)))
        return inner.renamed(self._levels, self._levels[::-1])

    def _derive_inverse(self, given: int) -> Formula:
        return self._inner._derive_inverse(1 - given).renamed(self._levels, self._levels[::-1])

    def _closed_form(self, measure: str) -> sp.Expr | None:
        return None if measure == "chatterjee_xi" else self._inner._measure(measure)

    def _reference(self) -> Reference:
        return operations.Transposed(self._inner._reference())

    def _chart(self) -> Chart:
        return self._inner._chart().transposed()

    def _forms(self) -> Forms:
        return self._inner._pair_forms().swapped()


class Reflection(_Derived):
    def __init__(self, inner: Copula, flips: Sequence[bool]) -> None:
        if sum(flips) > MOST_FLIPS:
            raise LimitError(
                f"a survival copula has 2**n terms, and is limited to {MOST_FLIPS} variables"
            )
        super().__init__(inner, "survival copula of the" if all(flips) else "reflected")
        self._flips = tuple(flips)

    @property
    def _inner_levels(self) -> list[sp.Expr]:
        return [1 - u if flip else u for u, flip in zip(self._levels, self._flips, strict=True)]

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(self._inner._substituted(change), self._flips)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        both = tuple(a != b for a, b in zip(self._flips, flips, strict=True))
        return Reflection(self._inner, both) if any(both) else self._inner

    def _reference(self) -> Reference:
        return self._inner._reference().reflected(self._flips)

    def _of(self, variables: tuple[int, ...]) -> Copula:
        return Reflection(self._inner._margin(variables), [self._flips[k] for k in variables])

    def _derive(self, given: tuple[int, ...]) -> Formula:
        """By inclusion and exclusion: a flipped variable is either left out, or subtracted."""
        at = self._inner_levels
        optional = [k for k, flip in enumerate(self._flips) if flip and k not in given]
        terms: list[sp.Expr] = []
        steps: list[tuple[sp.Symbol, sp.Expr]] = []
        for choice in product((False, True), repeat=len(optional)):
            left_out = {k for k, out in zip(optional, choice, strict=True) if out}
            kept = tuple(k for k in range(self.dimension) if k not in left_out)
            if len(kept) < 2:
                term = sp.Mul(*(at[k] for k in kept if k not in given))
            else:
                inner = self._inner._margin(kept)._formula(tuple(map(kept.index, given)))
                part = inner.renamed(
                    self._levels,
                    [at[k] for k in kept],
                    "".join(str(k + 1) for k in kept) * bool(left_out),
                )
                term, steps = part.result, [*steps, *part.steps]
            terms.append((-1) ** choice.count(False) * term)
        return Formula(self._levels, sp.Add(*terms), steps)

    def _closed_form(self, measure: str) -> sp.Expr | None:
        if measure in ("kendall_tau", "spearman_rho", "blomqvist_beta", "gini_gamma"):
            return (-1) ** sum(self._flips) * self._inner._measure(measure)
        opposite = {"lower_tail": "upper_tail", "upper_tail": "lower_tail"}
        same = measure == "chatterjee_xi" or all(self._flips)
        return self._inner._measure(opposite.get(measure, measure)) if same else None

    def _derive_inverse(self, given: int) -> Formula:
        inner = self._inner._derive_inverse(given).renamed(self._levels, self._inner_levels)
        return inner.with_result(1 - inner.result) if self._flips[1 - given] else inner

    def _forms(self) -> Forms | ManyForms:
        if self.dimension > 2:
            return _ManyReflected(self._inner._many_forms(), self._flips, super()._forms().cdf)
        return self._inner._pair_forms().reflected(self._flips)


@dataclass
class _ManyReflected(ManyForms):
    inner: ManyForms
    flips: Sequence[bool]
    by_formula: Callable[..., Node]

    def _turned(self, levels: Sequence[Level]) -> list[Level]:
        return [u.flipped if flip else u for u, flip in zip(levels, self.flips, strict=True)]

    def cdf(self, *levels: Level) -> Node:
        return self.by_formula(*levels)

    def log_pdf(self, *levels: Level) -> Node:
        return self.inner.log_pdf(*self._turned(levels))

    def sample(self, count: int, draws: Draws) -> list[Level]:
        return self._turned(self.inner.sample(count, draws))
