"""The product of Darsow, Nguyen and Olsen (1992): the integral of `A_2(u, t) B_1(t, v)` over t."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.mixture import Combination
from markopula.derivations.families.shuffle import Shuffle, Strip
from markopula.derivations.formulas import Formula
from markopula.derivations.quadrature import unit_integral, with_cases
from markopula.derivations.reference.copula import Reference
from markopula.derivations.reference.operations import AfterShuffle, Product, Transposed

_T = sp.Dummy("t", positive=True)


class MarkovProduct(Combination):
    def __init__(self, first: Copula, second: Copula) -> None:
        super().__init__([first, second], "Markov product of two copulas")
        if self.dimension != 2:
            raise ArgumentError("the Markov product is for pairs")

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(*(part._substituted(change) for part in self._parts))

    @property
    def _has_density(self) -> bool:
        return any(part._has_density for part in self._parts)

    def _reference(self) -> Reference:
        first, second = self._parts
        if isinstance(first, Shuffle):
            return AfterShuffle(first.strips, second._reference())
        if isinstance(second, Shuffle):
            strips = [strip.transposed() for strip in second.strips]
            return Transposed(AfterShuffle(strips, Transposed(first._reference())))
        return Product(first._reference(), second._reference())

    def _derive(self, given: tuple[int, ...]) -> Formula:
        (first, second), (u, v) = self._parts, self._levels
        if isinstance(first, Shuffle) or isinstance(second, Shuffle):
            return (
                self._formula(given[:-1]).derivative(self._levels[given[-1]])
                if given
                else self._shuffled()
            )
        if any(k in given and not part._has_density for k, part in enumerate(self._parts)):
            raise LimitError(
                "the derivatives of a Markov product need factors with densities, or a shuffle"
            )
        left = first._formula((0, 1) if 0 in given else (1,))(u, _T)
        right = second._formula((0, 1) if 1 in given else (0,))(_T, v)
        return Formula(self._levels, unit_integral(left * right, _T, u, v))

    def _shuffled(self) -> Formula:
        """A shuffle only moves strips of the other factor, so the integral is a finite sum."""
        side = 0 if isinstance(self._parts[0], Shuffle) else 1
        shuffle, other = self._parts[side], self._parts[1 - side]
        own, far = self._levels[side], self._levels[1 - side]
        assert isinstance(shuffle, Shuffle)

        def below(t: sp.Expr) -> sp.Expr:
            return with_cases(other.cdf(*(t, far)[:: -1 if side else 1]))

        def mass(strip: Strip) -> sp.Expr:
            low, start = strip.left, below(strip.image(strip.left))
            ends = (below(strip.image(x)) - start for x in (own, low + strip.width))
            partly, wholly = (-x if strip.flipped else x for x in ends)
            return sp.Piecewise((0, own <= low), (partly, own < low + strip.width), (wholly, True))

        strips = (strip.transposed() if side else strip for strip in shuffle.strips)
        return Formula(self._levels, sp.Add(*map(mass, strips)))
