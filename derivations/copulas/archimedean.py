"""Archimedean copulas: `C(u, v) = psi(phi(u) + phi(v))`, where psi inverts the generator phi."""

from collections.abc import Callable
from functools import partial

import sympy as sp

from markopula.codegen.accuracy.marks import formula
from markopula.codegen.graph import Node
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability

from ..reference.copula import Reference
from ..reference.families import FromGenerator
from ..symbolic.algebra.cases import in_each_case
from ..symbolic.algebra.normal_forms import compacted, with_powers
from ..symbolic.exact.closed_forms import finished
from ..symbolic.exact.implicit import unit_root
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.limits import Limit, in_code, limit_at, limit_at_zero
from ..symbolic.solving import isolate
from .family import Family
from .kernels.archimedean import DerivativeInCode, Frailty, Generator
from .kernels.base import Kernel
from .kernels.frailty import Derivatives, FrailtyKernel
from .kernels.limits import GeneratorEnds
from .kernels.lowered import ArchimedeanKernel, LoweredManyKernel, Sampler, lowered
from .kernels.many import FEW_VARIABLES, ManyKernel

T, S = sp.Dummy("t", positive=True), sp.Dummy("s", real=True)
# Higher powers are not multiplied out to look for factors.
_HIGHEST_FACTORED = 32
# Multiplied out, a cdf of n variables may have 2**n terms.
_MOST_EXPANDED = 4


class Archimedean(Family):
    """A family that states its `generator`. The inverse, the derivatives and tau follow from it."""

    domain_above_two: dict[str, sp.Interval] | None = {}

    def generator(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        """The generator phi, which falls to 0 at t = 1. A new family states it.

        Parameters
        ----------
        t : sympy.Expr
        *parameters : sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        raise NotImplementedError

    def support(self, s: sp.Expr, /, *parameters: sp.Expr) -> sp.Basic:
        """The condition `s < phi(0)`, which a family states if its generator is finite at 0.

        Parameters
        ----------
        s : sympy.Expr
        *parameters : sympy.Expr

        Returns
        -------
        sympy.Basic
        """
        return sp.true

    @property
    def _generator(self) -> sp.Expr:
        return self.generator(T, *self._given_values)

    def _reference(self) -> Reference:
        return FromGenerator(self._generator, T, self.dimension)

    def _frailty(self, *parameters: Node) -> Frailty | None:
        """The common factor whose Laplace transform is psi, if its law is known."""
        return None

    def _derivatives(self, *parameters: Node) -> Derivatives | None:
        """The derivatives of psi of any order, if known. The family then needs `_frailty` too."""
        return None

    def _own_many_kernel(self) -> ManyKernel | None:
        frailty, derivatives = self._frailty(*self._nodes()), self._derivatives(*self._nodes())
        return FrailtyKernel(derivatives, frailty) if frailty and derivatives else None

    def _sampler(self) -> Sampler:
        if frailty := self._frailty(*self._nodes()):
            return frailty.sample
        return self._with_inverse().sample

    def _with_inverse(self) -> Generator:
        # The derivatives are not multiplied out, since a denominator would then cancel.
        slopes = [self._slope(0)]
        for _ in range(self.dimension):
            slopes.append(slopes[-1].diff(S))
        return Generator(T, self._generator, S, slopes)

    def _off_poles(self, *parameters: sp.Expr) -> tuple[sp.Expr, ...]:
        """The parameters for generated code, moved just off any value at which phi degenerates."""
        return parameters

    def _kernel(self) -> Kernel | ManyKernel:
        if kernel := self._own_kernel():
            return kernel
        if self.dimension > FEW_VARIABLES and (many := self._own_many_kernel()):
            return many
        values = self._off_poles(*self._given_values) if self._free else self._given_values
        if values == self._given_values:
            return self._lowered()
        return Archimedean._lowered(self._twin(_given_values=values))

    def _lowered(self) -> Kernel | ManyKernel:
        if self.dimension == 2:
            is_bounded = self.support(S, *self._given_values) is not sp.true
            return ArchimedeanKernel(
                self._for_code, self._sampler(), self._ends(), self._with_inverse(), is_bounded
            )
        return LoweredManyKernel(
            lambda count: partial(Archimedean._for_code, self._of_variables(tuple(range(count)))),
            self._sampler(),
            self._own_many_kernel(),
        )

    def _near_ends(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Two pairs `(t, phi(t))` in `T`. As `T` falls to 0, t goes to 0 in one, 1 in the other."""
        return [(t, self._generator.xreplace({T: t})) for t in (T, 1 - T)]

    def _limit(self, formula: sp.Expr) -> sp.Expr:
        return limit_at_zero(formula, T, self._region)

    def _end_slopes(self, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """The limits of `-t phi'(t)` at 0 and of `-phi'(t)` at 1, which make the edges exact."""
        if self._generator.has(sp.Lambda, sp.Piecewise):
            return None
        (t, _), _ = ends = self._near_ends()
        early, late = (-phi.diff(T) / t.diff(T) for t, phi in ends)
        first, last = self._limit(t * early), self._limit(late)
        return None if isinstance(first, Limit) or isinstance(last, Limit) else (first, last)

    def _tail(self, is_upper: bool) -> sp.Expr | None:
        """A tail coefficient, by the generator's tail index (Charpentier and Segers 2009)."""
        t, phi = self._near_ends()[is_upper]
        index = self._limit(phi * t.diff(T) / (phi.diff(T) * (t - int(is_upper))))
        if isinstance(index, Limit):
            return None
        return in_each_case(lambda x: 2 - 2**x if is_upper else 2**x, index)

    def _ends(self) -> GeneratorEnds | None:
        def function(value: sp.Expr, log: bool = False) -> Callable[[Probability], Node]:
            return lambda t: lowered(Formula((T,), value), [t], log).p

        def psi(s: Node) -> Probability:
            lowering, inverse = Lowering({S: s}), self._slope(0)
            return Probability(
                formula(lowering.value(inverse)), formula(-lowering.less_one(inverse))
            )

        if (slopes := self._end_slopes(*self._given_values)) is None:
            return None
        first, last = (in_code(sp.S(x)) for x in slopes)
        slope, bend = (DerivativeInCode(self._generator, T, order) for order in (1, 2))
        parts = function(self._generator), function(-1 / slope), function(bend / slope**2, log=True)
        return GeneratorEnds(first, last, *parts, psi)

    def _for_code(self, given: tuple[int, ...]) -> Formula:
        """The formula of `_formula(given)`, with the derivatives left to the generated code."""
        slopes = (
            DerivativeInCode(self._generator.xreplace({T: self._levels[k]}), self._levels[k], 1)
            for k in given
        )
        outer = DerivativeInCode(self._slope(0), S, len(given)) if given else self._slope(0)
        return self._where_supported(outer * sp.Mul(*slopes))

    def _where_supported(self, value: sp.Expr) -> Formula:
        inside = self.support(S, *self._given_values)
        return Formula(self._levels, sp.Piecewise((value, inside), (0, True)), [(S, self._total)])

    @property
    def _total(self) -> sp.Expr:
        return sp.Add(*(self._generator.xreplace({T: u}) for u in self._levels))

    def _inverse(self) -> sp.Expr:
        """The inverse psi of the generator, at `S`. In code, a search is better than radicals."""
        explicit = isolate(self._generator, T, S, in_radicals=False)
        return (
            unit_root(1 / (1 + self._generator), T, 1 / (1 + S)) if explicit is None else explicit
        )

    def _slope(self, order: int) -> sp.Expr:
        def compute() -> sp.Expr:
            # Multiplying out keeps the terms of a high derivative few, and of one sign.
            return (
                sp.expand_mul(self._slope(order - 1).diff(S), deep=False)
                if order
                else self._inverse()
            )

        return self._remembered(("psi", order), compute)

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        if len(given) > 2:
            self._require_few()
        if self._slope(0).has(sp.Lambda) and (found := self._in_radicals(given)):
            return found
        slope = _factored(self._generator.diff(T)) if given else T
        outer = self._slope(len(given)) if len(given) > 2 else _factored(self._slope(len(given)))
        value = outer * sp.Mul(*(slope.xreplace({T: self._levels[k]}) for k in given))
        # SymPy makes k log(u) a power in an exponent, and then looks for its polynomial's roots.
        heights = (max(abs(x.p), x.q) for x in self._total.atoms(sp.Rational))
        is_unsafe = (
            value.has(sp.exp)
            and self._total.has(sp.log)
            and max(heights, default=0) > _HIGHEST_FACTORED
        )
        if given or value.has(sp.Lambda) or is_unsafe:
            return self._where_supported(value)
        direct = value.xreplace({S: self._total})
        if self.dimension > _MOST_EXPANDED:
            return self._where_supported(min(direct, _inner_expanded(direct), key=sp.count_ops))
        forms = direct, sp.expand_mul(direct, deep=True), _inner_expanded(direct)
        return self._where_supported(min(forms, key=sp.count_ops))

    def _in_radicals(self, given: tuple[int, ...]) -> Formula | None:
        """The formula if radicals invert the generator. Its derivatives are in terms of the cdf."""
        root = self._remembered("radicals", lambda: isolate(self._generator, T, S))
        if root is None:
            return None
        value, slope = T, compacted(self._generator.diff(T))
        for _ in given:
            value = compacted(value.diff(T) / slope)
        cdf = sp.Dummy("w", positive=True)
        value = sp.Mul(
            value.xreplace({T: cdf}), *(slope.xreplace({T: self._levels[k]}) for k in given)
        )
        own = self._where_supported(value if given else root)
        return Formula(own.arguments, own.result, [*own.steps, (cdf, root)])

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        known = super()._measure_formula(measure)
        if known is None and measure == "kendall_tau":
            # This formula for tau is from Genest and MacKay (1986).
            ratio = sp.powsimp(sp.expand_mul(self._generator / compacted(self._generator.diff(T))))
            return finished(1 + 4 * unit_integral(ratio, T, region=self._region))
        if known is None and measure.endswith("tail"):
            return self._tail(measure == "upper_tail")
        return known

    def _limit_formula(self, symbol: sp.Symbol, end: sp.Expr) -> sp.Expr:
        """It is the upper Frechet bound if `phi / phi'` tends to 0 (Nelsen 2006, theorem 4.4.8)."""
        ratio, inside = (
            self._generator / self._generator.diff(T),
            self._region.between(T, sp.S.Zero, sp.S.One),
        )
        is_bound = limit_at(ratio, symbol, end, inside) == 0
        return sp.Min(*self._levels) if is_bound else super()._limit_formula(symbol, end)


def if_one(parameter: sp.Expr, value: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    """`value` where the parameter is 1, and else `otherwise`. Many generators change kind at 1."""
    return sp.Piecewise((value, sp.Eq(parameter, 1)), (otherwise, True))


def _inner_expanded(value: sp.Expr) -> sp.Expr:
    """The value with each exponential of a sum of logarithms written as a product."""
    return sp.expand_power_exp(
        value.replace(sp.exp, lambda x: sp.exp(sp.expand_mul(x, deep=False)))
    )


def _factored(value: sp.Expr) -> sp.Expr:
    """The shorter of the value and its factors, as a rational function of its powers."""
    if value.has(sp.Lambda):
        return value
    if any(x.exp.is_Rational and abs(x.exp.p) > _HIGHEST_FACTORED for x in value.atoms(sp.Pow)):
        return compacted(value)
    factored = sp.powsimp(with_powers(value), combine="exp")
    return min(factored, compacted(value), key=sp.count_ops)
