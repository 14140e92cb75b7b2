"""Copulas from their definitions: a cdf, a generator, a Pickands function, or a joint law."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import ONE, ZERO, Ball, ImpreciseError, resolved
from .copula import Given, Levels, Reference
from .formula import Parameters, function
from .integrals import integral
from .jets import Jet, exp, log
from .roots import FARTHEST, POSITIVE, REAL, UNIT, inverse

Frozen = tuple[tuple[str, Any], ...]


def remembered(compute: Callable[..., Any]) -> Callable[..., Any]:
    """`compute(parameters, *arguments)`, cached for each working precision."""

    @lru_cache(maxsize=1 << 14)
    def attempt(bits: int, parameters: Frozen, *arguments: Any) -> Any:
        try:
            return compute(dict(parameters), *arguments)
        except ImpreciseError:
            return None

    def lookup(parameters: Parameters, *arguments: Any) -> Any:
        if (found := attempt(mp.prec, tuple(parameters.items()), *arguments)) is None:
            raise ImpreciseError
        return found

    return lookup


class _ByJets(Reference):
    """A copula whose derivatives come from its cdf on jets. For a pair, one call gives them all."""

    def __init__(self, dimension: int) -> None:
        self.dimension, self._jet = dimension, remembered(self._at)

    @abstractmethod
    def _cdf(self, parameters: Parameters, *levels: Jet) -> Jet: ...

    def _at(self, parameters: Parameters, levels: Levels, varying: Given) -> Jet:
        # A formula may have only a limit at 1. The cdf moves no more than its argument does.
        near = ONE - Ball.of(mp.ldexp(1, 8 - mp.prec))
        jets = (
            Jet.variable(near if u == 1 else Ball.of(u), k, order=int(k in varying))
            for k, u in enumerate(levels)
        )
        return self._cdf(parameters, *jets)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        jet = self._jet(parameters, levels, (0, 1) if self.dimension == 2 else given)
        found: Ball = jet[sum(1 << k for k in given)]
        return found.widened(12 - mp.prec) if 1 in levels else found


class FromCdf(_ByJets):
    def __init__(self, cdf: sp.Expr, variables: Sequence[sp.Symbol]) -> None:
        super().__init__(len(variables))
        self._formula = function(cdf, variables)
        self.cost = cdf.count_ops() * 3**self.dimension / 300

    def _cdf(self, parameters: Parameters, *levels: Jet) -> Jet:
        return self._formula(parameters, *levels)


class Transformed(_ByJets):
    """`g^-1(C(g(u), g(v)))`, where C is known by its reference."""

    def __init__(self, inner: Reference, g: sp.Expr, variable: sp.Symbol) -> None:
        super().__init__(2)
        self._inner, self._g, self.cost = inner, function(g, [variable]), 4 * inner.cost + 4

    def _cdf(self, parameters: Parameters, *levels: Jet) -> Jet:
        # Twice the bits make the rounding of the inner levels negligible.
        with mp.workprec(2 * mp.prec):
            a, b = (self._g(parameters, level) for level in levels)
            at = a[0].value, b[0].value
        if max(at) >= 1:
            raise ImpreciseError
        slopes = {(): ONE, (0,): a[1], (1,): b[2], (0, 1): a[1] * b[2]}
        terms = (self._inner.anywhere(at, given, parameters) * x for given, x in slopes.items())
        level = Jet(dict(enumerate(terms)))
        if level[0].is_zero:
            return Jet.of(0)
        return inverse(partial(self._g, parameters), level, UNIT, min(level[0].value, 0.5))


class FromPickands(_ByJets):
    cost = 2.0
    # The definition is in log u, where a kink may lie far out.
    lower_depths = (2**100, 2**200)

    def __init__(self, pickands: sp.Expr, variable: sp.Symbol) -> None:
        super().__init__(2)
        self._pickands = function(pickands, [variable])

    def _cdf(self, parameters: Parameters, *levels: Jet) -> Jet:
        x, y = map(log, levels)
        return exp((x + y) * self._pickands(parameters, y / (x + y)))

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """The limit, refused if it looks like independence, as a faint dependence may decide it."""
        found = super().limit(levels, given, parameters)
        if abs(found.value / (1 if len(given) > 1 else levels[1 - given[0]]) - 1) < 1e-20:
            raise UnresolvedError("the reference's limit converges too slowly")
        return found


class FromJoint(_ByJets):
    """The copula of a joint cdf, by Sklar's theorem. Each margin is in its own variable."""

    def __init__(
        self, joint: sp.Expr, margins: Sequence[sp.Expr], variables: Sequence[sp.Symbol], real: bool
    ) -> None:
        super().__init__(len(variables))
        self._joint, self._scale = function(joint, variables), REAL if real else POSITIVE
        self._margins = [function(cdf, [x]) for cdf, x in zip(margins, variables, strict=True)]
        self.cost = 3.0**self.dimension / 2

    def _cdf(self, parameters: Parameters, *levels: Jet) -> Jet:
        pairs = zip(self._margins, levels, strict=True)
        quantiles = (inverse(partial(cdf, parameters), u, self._scale, 1) for cdf, u in pairs)
        return self._joint(parameters, *quantiles)


class _Archimedean(Reference):
    """`psi(phi(u) + phi(v) + ...)`. One of the two functions is given, and the other inverts it."""

    def __init__(self, formula: sp.Expr, variable: sp.Symbol, dimension: int) -> None:
        self.dimension, self._given = dimension, function(formula, [variable])
        self._inner, self._outer = remembered(self._phi), remembered(self._series)
        self._seeds = lru_cache(1 << 12)(lambda parameters, levels: [min(levels)])
        self.cost = 1 + dimension**2 / 10

    @abstractmethod
    def _phi(self, parameters: Parameters, u: Any) -> Jet: ...

    @abstractmethod
    def _psi(self, parameters: Parameters, s: Jet, seed: Any) -> Jet:
        """The inverse of the generator at s. The result lies near `seed`."""

    def _series(self, parameters: Parameters, levels: Levels, order: int) -> Jet:
        total = reduce(add, (self._inner(parameters, u)[0] for u in levels if u != 1))
        seeds = self._seeds(tuple(parameters.items()), levels)
        series = self._psi(parameters, Jet.variable(total, order=order), seeds[-1])
        # A search with more bits goes on from this result.
        if series[0].has_sign and (ONE - series[0]).has_sign:
            seeds.append(series[0].value)
        return series

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        series = self._outer(parameters, levels, 2 if self.dimension == 2 else len(given))
        slopes = (self._inner(parameters, levels[k])[1] for k in given)
        return reduce(mul, slopes, series[len(given)] * Ball.of(mp.factorial(len(given))))  # type: ignore[no-any-return]


class FromGenerator(_Archimedean):
    def __init__(self, formula: sp.Expr, variable: sp.Symbol, dimension: int) -> None:
        super().__init__(formula, variable, dimension)
        # Any multiple of a generator gives the same copula, so it may come with either sign.
        self._sign = remembered(
            lambda parameters: resolved(lambda: self._given(parameters, Jet.of(0.5))[0], -mp.inf)
        )
        top = formula.xreplace({variable: sp.S.Zero})
        is_plain = not top.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Piecewise) and all(
            x.base != 0 for x in top.atoms(sp.Pow)
        )
        self._at_zero = function(abs(top), []) if is_plain else None
        self._top = remembered(self._highest)

    def _highest(self, parameters: Parameters) -> Ball:
        """The generator at 0, or very near it if the formula has no value there."""
        if self._at_zero:
            return self._at_zero(parameters)[0]
        return self._phi(parameters, mp.exp(-FARTHEST))[0]

    def _generator(self, parameters: Parameters, t: Jet) -> Jet:
        value = self._given(parameters, t)
        return value if self._sign(parameters).sign() > 0 else -value

    def _phi(self, parameters: Parameters, u: Any) -> Jet:
        return self._generator(parameters, Jet.variable(Ball.of(u)))

    def measure(self, name: str, pair: tuple[int, int], parameters: Parameters) -> Any:
        """Tau is 1 plus 4 times the integral of `phi / phi'` (Genest and MacKay 1986)."""

        def ratio(t: Any) -> Ball:
            jet = self._given(parameters, Jet.variable(Ball.of(t)))
            return jet[0] / jet[1]

        def value(t: Any) -> Any:
            return (
                resolved(partial(ratio, t), negligible=-70).value
                if t > 1e-20 and 1 - t > 1e-20
                else 0
            )

        return 1 + 4 * integral(value, [mp.zero, mp.one]) if name == "kendall_tau" else None

    def _finite_top(self, parameters: Parameters) -> Ball:
        """The generator at 0, or 0 if that overflows. A finite one leaves a region without mass."""
        try:
            return self._top(parameters)  # type: ignore[no-any-return]
        except ImpreciseError:
            return ZERO

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """The limit, which is 0 on an edge at 0 if there is a region without mass, however thin."""
        if 0 in levels and 1 not in levels and (top := self._finite_top(parameters)).has_sign:
            gap = ZERO if self._at_zero else top - self._phi(parameters, mp.exp(-FARTHEST // 2))[0]
            if max(gap.size, gap.error) < top.size - 100:
                return ZERO
        return super().limit(levels, given, parameters)

    def _psi(self, parameters: Parameters, s: Jet, seed: Any) -> Jet:
        top = self._finite_top(parameters)
        if top.has_sign and (s[0] - top).sign() >= 0:
            return Jet.of(0)
        return inverse(partial(self._generator, parameters), s, UNIT, seed, rises=False)


class FromLaplace(_Archimedean):
    def __init__(self, formula: sp.Expr, variable: sp.Symbol, dimension: int) -> None:
        super().__init__(formula, variable, dimension)
        self.cost += 4 * dimension

    def _phi(self, parameters: Parameters, u: Any) -> Jet:
        level = Jet.variable(Ball.of(u))
        return inverse(partial(self._given, parameters), level, POSITIVE, -mp.log(u), rises=False)

    def _psi(self, parameters: Parameters, s: Jet, seed: Any) -> Jet:
        return self._given(parameters, s)
