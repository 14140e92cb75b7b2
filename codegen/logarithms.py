"""SymPy expressions as signs and logarithms, for values far beyond the range of a double.

The relative error grows with the size of the logarithm, so this serves sampling, and not the
accuracy contract. A number near 1 keeps the digits of its distance from 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from operator import add, mul
from typing import NamedTuple

import sympy as sp

from .graph import INFINITY, ONE, Node, exp, log, log1p, maximum, named, select
from .lowering import Lowering
from .numerics.special import log1mexp

# Below this logarithm, log(1 + x) and exp(x) - 1 are x.
_NEGLIGIBLE = -37


class Signed(NamedTuple):
    """The number `sign * exp(log)`."""

    sign: Node
    log: Node

    @classmethod
    def of(cls, value: Node) -> Signed:
        return cls(select(value < 0, -1, 1), log(abs(value)))

    @property
    def value(self) -> Node:
        return self.sign * exp(self.log)

    def __mul__(self, other: Signed) -> Signed:  # type: ignore[override]
        return Signed(self.sign * other.sign, self.log + other.log)

    def __add__(self, other: Signed) -> Signed:  # type: ignore[override]
        top, gap = maximum(self.log, other.log), abs(self.log - other.log)
        change = select(self.sign * other.sign > 0, log1p(exp(-gap)), log1mexp(gap))
        sign = select(self.log > other.log, self.sign, other.sign)
        return Signed(sign, named("size", select(top > -INFINITY, top + change, top)))

    def unless_tiny(self, x: Signed) -> Signed:
        """x where it is tiny, and else this value, which must equal x to first order."""
        return Signed(*(select(x.log < _NEGLIGIBLE, a, b) for a, b in zip(x, self, strict=True)))


class InLogarithms:
    """Lowers expressions in which `known` symbols have values. The others become parameters."""

    def __init__(self, known: Mapping[sp.Symbol, Signed]) -> None:
        self._known, self._plain = known, Lowering({s: x.value for s, x in known.items()})
        self.signed = cache(self._signed)

    def _value(self, e: sp.Expr) -> Node:
        return self.signed(e).value if e.has(*self._known) else self._plain.value(e)

    def _signed(self, e: sp.Expr) -> Signed:
        if e in self._known:
            return self._known[e]
        if e.is_Mul:
            return reduce(mul, map(self.signed, e.args))
        if e.is_Pow:
            base = self.signed(e.base)
            return Signed(base.sign if e.exp.is_odd else ONE, self._value(e.exp) * base.log)
        if isinstance(e, sp.exp):
            return Signed(ONE, self._value(e.exp))
        if isinstance(e, sp.log):
            plain, (number, rest) = Signed.of(self.signed(e.args[0]).log), e.args[0].as_coeff_Add()
            return plain.unless_tiny(self.signed(rest)) if number == 1 else plain
        if e.is_Add:
            plain, (number, rest) = reduce(add, map(self.signed, e.args)), e.as_coeff_Add()
            base, power = (-number * rest).as_base_exp()
            if abs(number) == 1 and power != 1 and (base is sp.E or base.as_coeff_Add()[0] == 1):
                return plain.unless_tiny(self.signed(-number * power * sp.log(base)))
            return plain
        return Signed.of(self._plain.value(e))
