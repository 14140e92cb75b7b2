"""The product of Darsow, Nguyen and Olsen (1992): the integral of `A_2(u, t) B_1(t, v)` over t."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ...reference.copula import Reference
from ...reference.operations import AfterShuffle, Product, Transposed
from ...symbolic.balls.cuts import with_cases
from ...symbolic.exact.integrals import unit_integral
from ...symbolic.formulas import Formula
from ...symbolic.ranges import closed_ends
from ..copula import Copula
from ..kernels.base import Kernel
from ..kernels.lowered import LoweredKernel
from ..square import Strip
from .combination import Combination

_T = sp.Dummy("t", positive=True)


class ProductCopula(Combination):
    """The Markov product of two pair copulas."""

    def __init__(self, first: Copula, second: Copula) -> None:
        super().__init__([first, second], "Markov product of two copulas")
        if self.dimension != 2:
            raise ArgumentError("the Markov product is for pairs")

    @property
    def has_density(self) -> bool:
        return any(part.has_density for part in self._parts)

    def _reference(self) -> Reference:
        first, second = self._parts
        if first._strips:
            return AfterShuffle(first._strips, second._reference())
        if second._strips:
            strips = [strip.transposed() for strip in second._strips]
            return Transposed(AfterShuffle(strips, Transposed(first._reference())))
        return Product(first._reference(), second._reference())

    def _outline(self) -> list[str]:
        text = "C(u, v) is the integral over t in (0, 1) of dC_1(u, t)/dt * dC_2(t, v)/dt."
        return [text, *self._outlines()]

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        if any(part._strips for part in self._parts):
            return (
                self._formula(given[:-1]).derivative(self._levels[given[-1]])
                if given
                else self._shuffled()
            )
        return self._integral(given)

    def _kernel(self) -> Kernel:
        """The product's kernel. With a Frechet bound, it is the other factor's, perhaps flipped."""
        for side, part in enumerate(self._parts):
            if len(part._strips) == 1:
                other, flips = self._parts[1 - side], (side == 0, side == 1)
                own: Copula = other._reflected(flips) if part._strips[0].flipped else other
                return own._pair_kernel()
        if any(part._strips for part in self._parts):
            return LoweredKernel(self._formula, region=self._region)
        return LoweredKernel(self._formula, complements=partial(self._integral, is_complement=True))

    def _integral(self, given: tuple[int, ...], is_complement: bool = False) -> Formula:
        """The cdf, differentiated in `given`, as an integral over t.

        With `is_complement` it is 1 less a first derivative. That is an integral too, since a
        density integrates to 1.
        """
        (first, second), (u, v) = self._parts, self._levels
        if any(k in given and not part.has_density for k, part in enumerate(self._parts)):
            raise LimitError(
                "the derivatives of a Markov product need factors with densities, or a shuffle"
            )
        left = first._formula((0, 1) if 0 in given else (1,))(u, _T)
        right = second._formula((0, 1) if 1 in given else (0,))(_T, v)
        if is_complement:
            left, right = (left, 1 - right) if 0 in given else (1 - left, right)
        singular = (x for k in given for x in _singular_ends(self._parts[k]))
        cases = [(sp.nan, condition) for condition in singular]
        return Formula(
            self._levels, sp.Piecewise(*cases, (unit_integral(left * right, _T, u, v), True))
        )

    def _shuffled(self) -> Formula:
        """The cdf as a finite sum, for a shuffle that only moves the other factor's strips."""
        side = 0 if self._parts[0]._strips else 1
        shuffle, other = self._parts[side], self._parts[1 - side]
        own, far = self._levels[side], self._levels[1 - side]

        def below(t: sp.Expr) -> sp.Expr:
            return with_cases(other.cdf(*(t, far)[:: -1 if side else 1]))

        def mass(strip: Strip) -> sp.Expr:
            low, start = strip.left, below(strip.image(strip.left))
            ends = (below(strip.image(x)) - start for x in (own, low + strip.width))
            partly, wholly = (-x if strip.flipped else x for x in ends)
            return sp.Piecewise((0, own <= low), (partly, own < low + strip.width), (wholly, True))

        strips = (strip.transposed() if side else strip for strip in shuffle._strips)
        return Formula(self._levels, sp.Add(*map(mass, strips)))


def _singular_ends(copula: Copula) -> list[sp.Basic]:
    """Conditions for the ends of ranges at which the copula has no density, as Clayton's at -1."""
    found = []
    for x, end in closed_ends(copula._free):
        with suppress(ModelError):
            found += [] if copula._substituted({x: end}).has_density else [sp.Eq(x, end)]
    return found
