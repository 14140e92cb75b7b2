"""Samplers of Archimedean copulas in many variables.

Strong dependence takes a generator far out of the range of a double, so both work in logarithms.
"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import NamedTuple

import sympy as sp

from markopula.codegen.graph import ONE, Node, log, minimum, total
from markopula.codegen.logarithms import InLogarithms, Signed
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from .base import unit_quantile


class Frailty(NamedTuple):
    """The log of a draw of the common factor, and its Laplace transform at `log s`."""

    log_draw: Node
    laplace: Callable[[Node], Probability]

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        """Given the factor, the variables are independent (Marshall and Olkin 1988)."""
        return [self.laplace(log(draws.exponential()) - self.log_draw) for _ in range(count)]


class Generator(NamedTuple):
    """phi at the symbol t, and the derivatives of its inverse psi at s, from order 0 up."""

    t: sp.Symbol
    phi: sp.Expr
    s: sp.Symbol
    psi: Sequence[sp.Expr]

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        """Draw `W = C(U)` from Kendall's distribution, and split `phi(W)` uniformly at random.

        This is the method of McNeil and Neslehova (2009), which needs no frailty.
        """

        def at(w: Probability) -> InLogarithms:
            t = Signed(ONE, -w.hazard)
            return InLogarithms({self.t: t, self.s: InLogarithms({self.t: t}).signed(self.phi)})

        def kendall(w: Probability) -> tuple[Probability, Node]:
            terms = [(-self.s) ** k / factorial(k) for k in range(count)]
            density = terms[-1] * self.psi[count] * self.phi.diff(self.t)
            signed = at(w).signed
            rest = total(signed(terms[k] * self.psi[k]).value for k in range(1, count))
            return Probability.of(minimum(w.p + rest, 1)), signed(density).value

        whole = at(unit_quantile("kendall_step", kendall, draws.uniform(), {})).signed(self.s)
        parts = [draws.exponential() for _ in range(count)]
        shares = (whole * Signed(ONE, log(part / total(parts))) for part in parts)
        return [
            Probability.from_hazard(-InLogarithms({self.s: s}).signed(self.psi[0]).log)
            for s in shares
        ]
