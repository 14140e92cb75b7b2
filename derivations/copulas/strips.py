"""The pieces of a shuffle of Min."""

from typing import NamedTuple

import sympy as sp


class Strip(NamedTuple):
    """A diagonal of the square with this corner and side: the falling one if `flipped`."""

    left: sp.Expr
    bottom: sp.Expr
    width: sp.Expr
    flipped: bool

    def image(self, u: sp.Expr) -> sp.Expr:
        return self.bottom + (self.left + self.width - u if self.flipped else u - self.left)

    def reflected(self, across: bool, up: bool) -> "Strip":
        left = 1 - self.left - self.width if across else self.left
        bottom = 1 - self.bottom - self.width if up else self.bottom
        return Strip(left, bottom, self.width, self.flipped != (across != up))

    def transposed(self) -> "Strip":
        return Strip(self.bottom, self.left, self.width, self.flipped)
