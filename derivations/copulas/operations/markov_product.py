"""The product of Darsow, Nguyen and Olsen (1992): the integral of `A_2(u, t) B_1(t, v)` over t."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ...reference.copula import Reference
from ...reference.operations import AfterShuffle, Product, Transposed
from ...symbolic.cuts import with_cases
from ...symbolic.formulas import Formula
from ...symbolic.quadrature import unit_integral
from ...symbolic.ranges import closed_ends
from ..kernels.base import Kernel
from ..kernels.lowered import LoweredKernel
from ..measures import CopulaMeasures
from ..strips import Strip
from .combination import Combination

_T = sp.Dummy("t", positive=True)


class MarkovProduct(Combination):
    def __init__(self, first: CopulaMeasures, second: CopulaMeasures) -> None:
        super().__init__([first, second], "Markov product of two copulas")
        if self.dimension != 2:
            raise ArgumentError("the Markov product is for pairs")

    def substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(*(part.substituted(change) for part in self._parts))

    @property
    def has_density(self) -> bool:
        return any(part.has_density for part in self._parts)

    def reference(self) -> Reference:
        first, second = self._parts
        if first.strips:
            return AfterShuffle(first.strips, second.reference())
        if second.strips:
            strips = [strip.transposed() for strip in second.strips]
            return Transposed(AfterShuffle(strips, Transposed(first.reference())))
        return Product(first.reference(), second.reference())

    def outline(self) -> list[str]:
        text = "C(u, v) is the integral over t in (0, 1) of dC_1(u, t)/dt * dC_2(t, v)/dt."
        return [text, *self._outlines()]

    def _derive(self, given: tuple[int, ...]) -> Formula:
        if any(part.strips for part in self._parts):
            return (
                self.formula(given[:-1]).derivative(self.levels[given[-1]])
                if given
                else self._shuffled()
            )
        return self._integral(given)

    def kernel(self) -> Kernel:
        """A Frechet bound at most flips a variable of the other factor, whose edges are known."""
        for side, part in enumerate(self._parts):
            if len(part.strips) == 1:
                other, flips = self._parts[1 - side], (side == 0, side == 1)
                own: CopulaMeasures = other.reflected(flips) if part.strips[0].flipped else other
                return own.pair_kernel()
        if any(part.strips for part in self._parts):
            return LoweredKernel(self.formula, region=self.region)
        return LoweredKernel(self.formula, complements=partial(self._integral, is_complement=True))

    def _integral(self, given: tuple[int, ...], is_complement: bool = False) -> Formula:
        """A density integrates to 1, so 1 less a first derivative is an integral too."""
        (first, second), (u, v) = self._parts, self.levels
        if any(k in given and not part.has_density for k, part in enumerate(self._parts)):
            raise LimitError(
                "the derivatives of a Markov product need factors with densities, or a shuffle"
            )
        left = first.formula((0, 1) if 0 in given else (1,))(u, _T)
        right = second.formula((0, 1) if 1 in given else (0,))(_T, v)
        if is_complement:
            left, right = (left, 1 - right) if 0 in given else (1 - left, right)
        singular = (x for k in given for x in _singular_ends(self._parts[k]))
        cases = [(sp.nan, condition) for condition in singular]
        return Formula(
            self.levels, sp.Piecewise(*cases, (unit_integral(left * right, _T, u, v), True))
        )

    def _shuffled(self) -> Formula:
        """A shuffle only moves strips of the other factor, so the integral is a finite sum."""
        side = 0 if self._parts[0].strips else 1
        shuffle, other = self._parts[side], self._parts[1 - side]
        own, far = self.levels[side], self.levels[1 - side]

        def below(t: sp.Expr) -> sp.Expr:
            return with_cases(other.cdf(*(t, far)[:: -1 if side else 1]))

        def mass(strip: Strip) -> sp.Expr:
            low, start = strip.left, below(strip.image(strip.left))
            ends = (below(strip.image(x)) - start for x in (own, low + strip.width))
            partly, wholly = (-x if strip.flipped else x for x in ends)
            return sp.Piecewise((0, own <= low), (partly, own < low + strip.width), (wholly, True))

        strips = (strip.transposed() if side else strip for strip in shuffle.strips)
        return Formula(self.levels, sp.Add(*map(mass, strips)))


def _singular_ends(copula: CopulaMeasures) -> list[sp.Basic]:
    """The ends of its parameters' ranges at which it loses its density, as Clayton's does at -1."""
    found = []
    for x, end in closed_ends(copula.free):
        with suppress(ModelError):
            found += [] if copula.substituted({x: end}).has_density else [sp.Eq(x, end)]
    return found
