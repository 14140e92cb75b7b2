"""The copula `g^-1(C(g(u), g(v)))` of a concave g (Durrleman, Nikeghbali and Roncalli 2000)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ...reference.copula import Reference
from ...reference.families import Transformed
from ...symbolic.balls.cuts import with_cases
from ...symbolic.balls.evaluation import evaluate
from ...symbolic.exact.implicit import unit_root
from ...symbolic.formulas import Formula
from ...symbolic.parsing import read_formula, shown
from ...symbolic.printing import plain, prose
from ...symbolic.ranges import Ranges
from ...symbolic.solving import isolate
from ...symbolic.terms import Terms, ranges_of
from ..copula import Copula
from .reflection import Derived

# Its index makes it the same symbol in every process, as pickles need.
T: sp.Dummy = sp.Dummy("t", dummy_index=3, positive=True)
_NEAR_ENDS = [sp.Rational(1, 10**k) for k in (12, 8, 5, 3)]
_GRID = sorted({*_NEAR_ENDS, *(1 - x for x in _NEAR_ENDS), *(sp.S(k) / 64 for k in range(1, 65))})


class TransformedCopula(Derived):
    # The terms that hold the parameters of g, if it has any.
    _own: Sequence[Terms] = ()

    def __init__(self, inner: Copula, g: sp.Expr, *own: Terms) -> None:
        if inner.dimension != 2:
            raise LimitError("only a pair can be transformed")
        super().__init__(inner, "transformed")
        self._g, self._own, self.labels = g, own, inner.labels

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of([self._inner, *self._own])

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    @property
    def has_density(self) -> bool:
        return self._inner.has_density and not with_cases(self._g).has(sp.Piecewise)

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        own = (x._substituted(change) for x in self._own)
        return type(self)(self._inner._substituted(change), self._g.xreplace(change), *own)

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        g, w = with_cases(self._g), sp.Dummy("w", positive=True)
        steps = [(sp.Dummy(f"g_{u.name}", positive=True), g.xreplace({T: u})) for u in self._levels]
        at = [symbol for symbol, _ in steps]

        def inner(*order: int) -> sp.Expr:
            own = self._inner._formula(order).renamed(at, at, "".join(str(k + 1) for k in order))
            steps.extend(own.steps)
            return own.result

        def slope(x: sp.Expr, order: int = 1) -> sp.Expr:
            return g.diff(T, order).xreplace({T: x})

        level = sp.Dummy("C_0", positive=True)
        steps.append((level, inner()))
        root = isolate(g, T, level, in_radicals=False)
        steps.append((w, unit_root(g, T, level) if root is None else root))
        value = inner(*given) if given else w
        if len(given) == 2:
            value -= inner(0) * inner(1) * slope(w, 2) / slope(w) ** 2
        value *= sp.Mul(*(slope(self._levels[k]) for k in given)) / (slope(w) if given else 1)
        # Where the inner copula vanishes, the slope of g may be infinite.
        is_positive = not self._inner._strips and not inner().has(sp.Max, sp.Piecewise)
        cases = [] if is_positive else [(0, sp.Le(level, 0, evaluate=False))]
        return Formula(self._levels, sp.Piecewise(*cases, (value, True)), steps)

    def _outline(self) -> list[str]:
        text = (
            f"C(u, v) = g^-1(C0(g(u), g(v))), where g(t) = {plain(self._g)} and C0 is this copula:"
        )
        return [prose(text), *self._inner._outline()]

    def _reference(self) -> Reference:
        return Transformed(self._inner._reference(), self._g, T)


def read_transform(given: str | sp.Expr, variable: str | sp.Symbol) -> sp.Expr:
    """Read g, and test on a grid that it is concave and rises from 0 to 1. This is no proof."""
    read = read_formula(given, "g")
    if (names := sorted(x.name for x in read.free_symbols)) != [str(variable)]:
        raise ModelError(f"g must depend on {shown(str(variable))} alone, not on {shown(names)}")
    g = read.xreplace(dict.fromkeys(read.free_symbols, T))
    try:
        points = [(x, evaluate(g, 40, {T: x}, -200)) for x in (sp.S(2) ** -100_000, *_GRID)]
    except ArgumentError:
        raise ModelError("g must be real between 0 and 1") from None
    if not (g.subs(T, 0) == 0 or abs(points[0][1]) < 1e-4) or abs(points[-1][1] - 1) > 1e-14:
        raise ModelError("g must rise from g(0) = 0 to g(1) = 1")
    slopes = [(d - b) / (c - a) for (a, b), (c, d) in pairwise(points)]
    if min(slopes) <= 0 or any(later > x * (1 + 1e-15) for x, later in pairwise(slopes)):
        raise ModelError("g must be increasing and concave")
    return g
