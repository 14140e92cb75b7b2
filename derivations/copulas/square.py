"""The unit square: its coordinates, a change of them, and the strips of a shuffle."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import sympy as sp

from markopula.codegen.storing import stored

P: sp.Dummy = sp.Dummy("u", positive=True)
Q: sp.Dummy = sp.Dummy("v", positive=True)
# The numbers of the variables in which a cdf is differentiated.
Given: TypeAlias = tuple[int, ...]


class ChangeOfVariables(NamedTuple):
    """Coordinates P and Q in which the conditionals need no inverse.

    They run from 0 to 1, or to infinity if they have a `scale`.
    """

    u: sp.Expr
    v: sp.Expr
    area: sp.Expr
    hfunc1: sp.Expr
    hfunc2: sp.Expr
    scale: sp.Expr | None = None

    def transposed(self) -> ChangeOfVariables:
        return ChangeOfVariables(self.v, self.u, self.area, self.hfunc2, self.hfunc1, self.scale)


@stored
class Strip(NamedTuple):
    """A shuffle's strip: the diagonal of the square at this corner, falling if `flipped`."""

    left: sp.Expr
    bottom: sp.Expr
    width: sp.Expr
    flipped: bool

    def image(self, u: sp.Expr) -> sp.Expr:
        return self.bottom + (self.left + self.width - u if self.flipped else u - self.left)

    def reflected(self, across: bool, up: bool) -> Strip:
        left = 1 - self.left - self.width if across else self.left
        bottom = 1 - self.bottom - self.width if up else self.bottom
        return Strip(left, bottom, self.width, self.flipped != (across != up))

    def transposed(self) -> Strip:
        return Strip(self.bottom, self.left, self.width, self.flipped)
