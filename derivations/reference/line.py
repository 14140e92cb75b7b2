"""Laws on the whole line in mpmath."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp

from markopula.codegen.precision import mp

from .balls import GOOD_BITS, Ball, resolved
from .elliptical import radial_density, symmetric_cdf
from .formula import Parameters, function, number
from .jets import Jet
from .laws import LawReference
from .roots import POSITIVE, REAL, crossing


class OnLine(LawReference):
    """The reference for a law on the real line, whose support has these `ends`."""

    cost = 4.0

    def __init__(self, ends: Sequence[sp.Expr]) -> None:
        self._ends = cache(lambda at: [_end(x, dict(at)) for x in ends])

    def ends(self, parameters: Parameters) -> list[Any]:
        """The lower and the upper end of the support."""
        return self._ends(tuple(parameters.items()))

    def unit(self, parameters: Parameters) -> float:
        return max(abs(float(self.quantile(mp.mpf(0.25), False, parameters))), 1e-100)

    def anywhere(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        return self.values(t, parameters)

    def quantile(self, level: Any, upper: bool, parameters: Parameters) -> Any:
        level, upper = (level, upper) if level < 0.5 else (1 - level, not upper)
        scale, side = REAL if self.ends(parameters)[0] else POSITIVE, -1 if upper else 1

        def excess(z: Any) -> tuple[Any, Any]:
            found = self.values(x := scale.point(z), parameters)
            if (tail := found[upper]) <= 0:
                return -side * mp.inf, 0
            return side * mp.log(tail / level), found[2] * scale.slope(x) / tail

        with mp.workprec(max(mp.prec, 128)):
            return scale.point(crossing(excess, 0, GOOD_BITS + 8, farthest=2.0**11))


def _end(end: sp.Expr, parameters: Parameters) -> Any:
    value = end.xreplace({x: sp.Float(parameters[x.name], 60) for x in end.free_symbols}).evalf(60)
    return mp.mpf(float(value)) if value.is_infinite or not value else mp.make_mpf(value._mpf_)


class OfCdf(OnLine):
    def __init__(self, cdf: sp.Expr, x: sp.Symbol, ends: Sequence[sp.Expr]) -> None:
        super().__init__(ends)
        self._cdf = function(cdf, [x])

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        low, high = self.ends(parameters)
        if not low < t < high:
            return (mp.zero, mp.one, mp.zero) if t <= low else (mp.one, mp.zero, mp.zero)

        @cache
        def jet(bits: int) -> Jet:
            return self._cdf(parameters, Jet.variable(Ball.of(t)))

        sides = (lambda: jet(mp.prec)[0], lambda: (1 - jet(mp.prec))[0], lambda: jet(mp.prec)[1])
        return [max(resolved(side).value, mp.zero) for side in sides]


class OfStudent(OnLine):
    def __init__(self, terms: Sequence[sp.Expr]) -> None:
        super().__init__([-sp.oo, sp.oo])
        self._terms = terms

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        with mp.extraprec(64):
            location, scale, nu = (number(x, parameters).value for x in self._terms)
            z = (t - location) / scale
            tail = symmetric_cdf(-abs(z), nu)
            return *(tail, 1 - tail)[:: 1 if z < 0 else -1], radial_density(z * z, nu, 1) / scale


class OfMixture(OnLine):
    def __init__(
        self, laws: Sequence[LawReference], weights: Sequence[sp.Expr], ends: Sequence[sp.Expr]
    ) -> None:
        super().__init__(ends)
        self._laws, self._weights, self.cost = laws, weights, sum(law.cost for law in laws)

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        weights = [number(x, parameters).value for x in self._weights]
        columns = zip(*(law.anywhere(t, parameters) for law in self._laws), strict=True)
        return [mp.fdot(weights, column) for column in columns]


class OfMaximum(OnLine):
    def __init__(self, law: LawReference, count: sp.Expr, ends: Sequence[sp.Expr]) -> None:
        super().__init__(ends)
        self._law, self._count, self.cost = law, count, law.cost

    def values(self, t: Any, parameters: Parameters) -> Sequence[Any]:
        (cdf, sf, pdf), n = self._law.anywhere(t, parameters), number(self._count, parameters).value
        above = -mp.expm1(n * mp.log1p(-sf)) if sf < 0.5 else 1 - cdf**n
        return cdf**n, above, n * cdf ** (n - 1) * pdf
