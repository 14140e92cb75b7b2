"""Archimedean copulas: `C(u, v) = psi(phi(u) + phi(v))`, where psi inverts the generator phi."""

import sympy as sp

from markopula.codegen.graph import Node

from ..reference.copula import Reference
from ..reference.families import FromGenerator
from ..symbolic.algebra import compacted, tidy
from ..symbolic.formulas import Formula
from ..symbolic.quadrature import unit_integral
from ..symbolic.solving import isolate, unit_root
from .family import Family
from .kernels.archimedean import Frailty, Generator
from .kernels.lowered import Sampler

T, S = sp.Dummy("t", positive=True), sp.Dummy("s", real=True)
# Higher powers are not multiplied out to look for factors.
_HIGHEST_FACTORED = 32


class Archimedean(Family):
    """A family states its `generator`. The inverse, the derivatives and tau follow from it."""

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

    def reference(self) -> Reference:
        return FromGenerator(self._generator, T, self.dimension)

    def _frailty(self, *parameters: Node) -> Frailty | None:
        """The common factor whose Laplace transform is psi, if its law is known."""
        return None

    def _sampler(self) -> Sampler:
        if frailty := self._frailty(*self._nodes()):
            return frailty.sample
        # Not multiplied out, since a denominator would then cancel.
        slopes = [self._slope(0)]
        for _ in range(self.dimension):
            slopes.append(slopes[-1].diff(S))
        return Generator(T, self._generator, S, slopes).sample

    def _inverse(self) -> sp.Expr:
        """psi at S."""
        explicit = isolate(self._generator, T, S)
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

        return self.remembered(("psi", order), compute)

    def _derive(self, given: tuple[int, ...]) -> Formula:
        total = sp.Add(*(self._generator.xreplace({T: u}) for u in self.levels))
        slope = _factored(self._generator.diff(T)) if given else T
        outer = self._slope(len(given)) if len(given) > 2 else _factored(self._slope(len(given)))
        value = outer * sp.Mul(*(slope.xreplace({T: self.levels[k]}) for k in given))
        inside = self.support(S, *self._given_values)
        if given or value.has(sp.Lambda):
            return Formula(self.levels, sp.Piecewise((value, inside), (0, True)), [(S, total)])
        direct = value.xreplace({S: total})
        shortest = min(
            direct, sp.expand_mul(direct, deep=True), _inner_expanded(direct), key=sp.count_ops
        )
        return Formula(self.levels, sp.Piecewise((shortest, inside), (0, True)), [(S, total)])

    def _closed_form(self, measure: str) -> sp.Expr | None:
        known = super()._closed_form(measure)
        if known is None and measure == "kendall_tau":
            # Genest and MacKay (1986).
            ratio = sp.powsimp(sp.expand_mul(self._generator / compacted(self._generator.diff(T))))
            return tidy(1 + 4 * unit_integral(ratio, T))
        return known


def _inner_expanded(value: sp.Expr) -> sp.Expr:
    """With the exponential of a sum of logarithms as a product."""
    return sp.expand_power_exp(
        value.replace(sp.exp, lambda x: sp.exp(sp.expand_mul(x, deep=False)))
    )


def _factored(value: sp.Expr) -> sp.Expr:
    """The shorter of the value and its factors, as a rational function of `exp(-s)` and more."""
    if value.has(sp.Lambda):
        return value
    if any(x.exp.is_Rational and abs(x.exp.p) > _HIGHEST_FACTORED for x in value.atoms(sp.Pow)):
        return compacted(value)
    z = sp.Dummy(positive=True)
    rational = sp.expand_power_exp(value).xreplace({sp.exp(S): 1 / z, sp.exp(-S): z})
    factored = sp.powsimp(tidy(rational).xreplace({z: sp.exp(-S)}), combine="exp")
    return min(factored, compacted(value), key=sp.count_ops)
