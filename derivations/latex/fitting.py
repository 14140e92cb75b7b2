"""Make a formula narrow enough for its line, by naming parts of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import sympy as sp

from ..symbolic.algebra.length import is_below
from ..symbolic.exact.binding import Backed
from ..symbolic.exact.implicit import MatrixExponential, Quantile
from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.exact.root import Root
from ..symbolic.exact.series import Series
from ..symbolic.let import Deferred, Let, Substitution
from .widths import width

_BLOCKS = sp.Piecewise, Quantile, Root, MatrixExponential, Quadrature, Series, sp.Sum
_WIDEST_EXPONENT = 14


@dataclass(frozen=True)
class Fitter:
    """Narrows formulas. `_part` defines a name for a value, and `_parts` has the names so far."""

    _part: Callable[[sp.Expr], sp.Expr]
    _parts: Mapping[sp.Basic, sp.Expr]

    def fitted(self, value: sp.Basic, room: float) -> sp.Basic:
        """The value if it fits, and otherwise a name for it."""
        value = self.without_blocks(value)
        if width(value) <= room:
            return value
        return self._part(value) if isinstance(value, sp.Expr) else self.shrunk(value, room)

    def in_variable(self, value: sp.Expr, x: sp.Symbol, room: float) -> sp.Basic:
        """The term of a sum or an integral in x. Its coefficients are named before all else."""
        if width(value := self.without_blocks(value)) > room:
            pairs = (term.as_independent(x, as_Add=False) for term in sp.Add.make_args(value))
            value = sp.Add(*(self.fitted(c, room / 6) * rest for c, rest in pairs))
        return self.shrunk(value, room)

    def without_blocks(self, value: sp.Basic) -> sp.Basic:
        """The value with a name for each case distinction and implicit function inside it."""
        if value in self._parts and value.args:
            return self._parts[value]
        if isinstance(value, Deferred):
            function, *numbers = value.args
            return self.without_blocks(function(*map(self._part, numbers)))
        if isinstance(value, Backed):
            return self.without_blocks(value.args[0])
        if isinstance(value, Let):
            function, *given = value.args
            names = (x if x.is_Symbol else self._part(x) for x in given)
            named = dict(zip(function.variables, names, strict=True))
            return self.without_blocks(Substitution(named)(function.expr))
        if isinstance(value, sp.Order):
            return value
        if isinstance(value, _BLOCKS):
            return self._part(value)
        return _rebuilt(value, [self.without_blocks(argument) for argument in value.args])

    def shrunk(self, value: sp.Basic, room: float) -> sp.Basic:
        """The value with its widest parts named until it fits."""
        value = self.without_blocks(value)
        while width(value) > room:
            if value.is_Rational:
                return self._long_number(value)
            arguments = list(value.args)
            # An exponent in the parameters gets no name of its own.
            is_plain = value.is_Pow and width(value.exp) < _WIDEST_EXPONENT
            widest = value.base if is_plain else max(arguments, key=width)
            below = [1 / x for x in arguments if value.is_Mul and is_below(x)]
            if is_below(widest) and len(below) > 2 and width(widest) < 2 * _WIDEST_EXPONENT:
                # A long product under the line is named in lines of its own.
                below.sort(key=width, reverse=True)
                widths = accumulate(width(x) + 2.5 for x in below)
                group = sp.Mul(*below[: max(2, sum(x <= room for x in widths))])
                value = value * group / self._part(group)
            elif width(widest) < 9 and value.is_Mul and len(arguments) > 3:
                half = len(arguments) // 2
                value = sp.Mul(self._part(sp.Mul(*arguments[:half])), *arguments[half:])
            elif widest.is_Symbol or width(widest) < 6:
                break
            else:
                inner = widest.is_Pow or not isinstance(widest, sp.Expr)
                shorter = self.shrunk(widest, width(widest) - 1) if inner else self._part(widest)
                shorter = self._part(widest) if shorter == widest and widest.is_Pow else shorter
                if shorter == widest:
                    break
                value = _rebuilt(value, [shorter if x is widest else x for x in arguments])
        return value

    def _long_number(self, number: sp.Rational) -> sp.Expr:
        if not number.is_Integer:
            return (
                self._part(sp.Integer(abs(number.p)))
                * sp.sign(number)
                / self._part(sp.Integer(number.q))
            )
        return self._part(abs(number)) * sp.sign(number)


def _rebuilt(value: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    return value if tuple(arguments) == value.args else value.func(*arguments)
