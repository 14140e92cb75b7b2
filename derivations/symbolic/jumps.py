"""The part of an integral's derivative that comes from jumps of its integrand that move."""

from collections.abc import Iterable
from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.errors import LimitError

from .cuts import Switch
from .cuts import slope_between_cuts as slope
from .evaluation import Balls, Enclosed, Sealed

# A one-sided value is taken ever nearer to its cut, up to this many bits.
_MOST_BITS = 4000


class Jumps(Enclosed):
    """`Jumps(integral, terms)` sums how far functions fall at the integral's cuts.

    `terms` is a `Lambda` of the integral's variable. It gives a switch, whether that is periodic,
    and the function whose fall counts wherever that switch acts.
    """

    costly = stays_code = True

    def __new__(cls, integral: sp.Expr, terms: sp.Lambda) -> sp.Expr:
        if integral == 0 or all(term[2] == 0 for term in terms.expr):
            return sp.S.Zero
        return sp.Expr.__new__(cls, integral, Sealed(*terms.args))

    @classmethod
    def of(cls, integral: Any, symbol: sp.Symbol) -> sp.Expr:
        """Each jump of the integrand, times the speed at which the symbol moves it."""
        function = integral.args[0]
        (x,) = function.variables
        terms = (
            (value, int(is_periodic), function.expr * _speed(value, x, symbol))
            for value, is_periodic in integral.own_switches(only_jumps=True)
        )
        return cls(integral, Sealed(x, sp.Tuple(*terms)))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        integral, terms = self.args
        (x,) = terms.variables
        slopes = (
            (value, kind, slope(term, symbol) + slope(term, x) * _speed(value, x, symbol))
            for value, kind, term in terms.expr
        )
        return self.func(integral, Sealed(x, sp.Tuple(*slopes)))

    def switches(self, only_jumps: bool) -> Iterable[Switch]:
        """A term comes and goes as its cut passes an end of the range."""
        integral = self.args[0]
        yield from integral.switches(only_jumps)
        yield from (x for end in integral.args[1:3] for x in integral.at_end(end))

    def lowered(self, lowering: Any) -> Any:
        raise LimitError(
            "this derivative does not compile, since a case of its integrand moves; "
            "float() evaluates it"
        )

    def enclosure(self, balls: Balls) -> Any:
        bits, before = balls.goal + 16, arb("nan")
        while bits <= _MOST_BITS:
            with flint.ctx.workprec(max(flint.ctx.prec, 2 * bits + 64)):
                found = self._beside_cuts(balls, bits)
            if abs(found - before) < abs(found).max(1) * arb(2) ** -balls.goal:
                return found + arb(0, (found - before).abs_upper())
            bits, before = 2 * bits, found
        return arb("nan")

    def _beside_cuts(self, outer: Balls, bits: int) -> Any:
        """The sum from points `2**-bits` off the cuts. It has no value if two unlike ones meet."""
        integral, terms = self.args
        own = {Switch(value, bool(kind)): term for value, kind, term in terms.expr}
        finer = Balls(outer.values, bits, outer.last)
        finer.nested = outer.nested
        at, place = finer.binding(terms, last=True), list(map(finer, integral.place))
        total, last, gap = arb(0), (arb("nan"), arb(0)), arb(2) ** -bits

        def beside(term: sp.Expr, t: Any) -> Any:
            inner = at(integral.mapped(t.mid().sinh(), *place, arb.exp)[0])
            inner.goal, inner.nested = outer.goal + 8, True
            return inner(term)

        for t, switch in integral.cuts(finer, list(own)):
            reach = gap + 2 * t.rad()
            fall = beside(own[switch], t - reach) - beside(own[switch], t + reach)
            is_same = abs(t - last[0]) < 4 * reach
            total += arb(0, (fall - last[1]).abs_upper()) if is_same else fall
            last = t, fall
        return total

    def _parts(self, printer: Any, whole: str) -> Iterable[list[str]]:
        integral, terms = self.args
        for value, is_periodic, term in (x for x in terms.expr if x[2] != 0):
            parts = integral.args[1], *terms.variables, integral.args[2], value, term
            yield [*map(printer._print, parts), whole if is_periodic else "= 0"]

    def _sympystr(self, printer: Any) -> str:
        form = "(the fall of {4} at each {0} < {1} < {2} with {3} {5})"
        terms = [form.format(*parts) for parts in self._parts(printer, "whole")]
        return f"({' + '.join(terms)})" if terms[1:] else terms[0]

    def _latex(self, printer: Any) -> str:
        form = r"\sum_{{{0} < {1} < {2},\; {3} {5}}} \left[{4}\right]_{{{1}+}}^{{{1}-}}"
        terms = (form.format(*parts) for parts in self._parts(printer, r"\in \mathbb{Z}"))
        return rf"\left({' + '.join(terms)}\right)"


def _speed(switch: sp.Expr, x: sp.Symbol, symbol: sp.Symbol) -> sp.Expr:
    """How fast the symbol moves a point at which the switch keeps its value."""
    return -shift / slope(switch, x) if (shift := slope(switch, symbol)) != 0 else shift
