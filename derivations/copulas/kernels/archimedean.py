"""The density and the samplers of Archimedean copulas in many variables.

Strong dependence takes a generator far out of a double's range, so the samplers use logarithms.
"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import NamedTuple

import sympy as sp

from markopula.codegen.graph import (
    INFINITY,
    ONE,
    Node,
    constant,
    exp,
    log,
    minimum,
    select,
    total,
    variable,
)
from markopula.codegen.logarithms import InLogarithms, Signed
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability, nonzero
from markopula.codegen.program import refine
from markopula.codegen.taylor import derivative

from .base import unit_quantile


class DerivativeInCode(sp.Expr):  # type: ignore[misc]
    """`DerivativeInCode(f, x, n)` is the n-th derivative of f in x, taken only in the graph."""

    is_commutative = True

    def __new__(cls, function: sp.Expr, x: sp.Symbol, order: int) -> sp.Expr:
        return sp.Expr.__new__(cls, function, x, sp.S(order))

    def lowered(self, lowering: Lowering) -> Node:
        return derivative(lowering, self.args[0], self.args[1], int(self.args[2]))


class NotZero(sp.Expr):  # type: ignore[misc]
    """A parameter that the code moves off zero, by far less than the lowest level."""

    is_commutative = is_real = True

    def lowered(self, lowering: Lowering) -> Node:
        return nonzero(lowering.value(self.args[0]), 1e-130)


class Frailty(NamedTuple):
    """The log of a draw of the common factor, and its Laplace transform at `s = c exp(x)`."""

    log_draw: Node
    laplace: Callable[[Node, Node], Probability]

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        """Draw variables that are independent given the factor (Marshall and Olkin 1988)."""
        return [self.laplace(draws.exponential(), -self.log_draw) for _ in range(count)]


class Generator(NamedTuple):
    """The generator phi in t, and the derivatives of its inverse psi in s, from order 0 up."""

    t: sp.Symbol
    phi: sp.Expr
    s: sp.Symbol
    psi: Sequence[sp.Expr]

    def reached(self, u: Probability, w: Probability) -> Node:
        """`log(C(u, v) / u)` at the v whose conditional probability is w, roughly.

        At that v, `phi'(C) = phi'(u) / w`. The search bisects on the logarithm of the result's
        size.
        """

        def log_slope(hazard: Node) -> Node:
            return InLogarithms({self.t: Signed(ONE, -hazard)}).signed(self.phi.diff(self.t)).log

        x, reach, start, target = map(variable, ("x", "reach", "start", "target"))
        following = x + select(log_slope(start + exp(x)) > target, -reach, reach)
        found, _ = refine(
            "reached_step",
            "One bisection towards the level at which the generator has the target's slope.",
            state={x: (constant(-40), following), reach: (constant(25), reach / 2)},
            given={start: u.hazard, target: log_slope(u.hazard) + w.hazard},
            unsettled=reach > 1e-15,
        )
        return -exp(found)

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        """Draw `W = C(U)` from Kendall's distribution, and split `phi(W)` uniformly at random.

        This is the method of McNeil and Neslehova (2009), which needs no frailty.
        """

        def at(w: Probability) -> InLogarithms:
            t = Signed(ONE, -w.hazard)
            return InLogarithms({self.t: t, self.s: InLogarithms({self.t: t}).signed(self.phi)})

        # This is `-phi / phi'`. Its exponentials are cancelled beforehand, as they may be huge.
        slope = self.phi.diff(self.t)
        run = (
            sp.powsimp(sp.expand_mul(-self.phi / slope))
            if isinstance(slope.as_independent(sp.exp, as_Add=False)[1], sp.exp)
            else -self.s * self.psi[1]
        )

        def kendall(w: Probability) -> tuple[Probability, Node]:
            terms = [(-self.s) ** k / factorial(k) for k in range(count)]
            density = terms[-1] * self.psi[count] * slope
            signed = at(w).signed
            rest = total(
                signed(x).value for x in (run, *(terms[k] * self.psi[k] for k in range(2, count)))
            )
            return Probability.of(minimum(w.p + rest, 1)), signed(density).value

        # Only a bounded generator gives W an atom at 0, down to which a search would take long.
        # Its mass is believed if the law falls towards it.
        least, near = (Probability.of(constant(x)) for x in (1e-308, 1e-8))
        atom, beside = (kendall(x)[0].p for x in (least, near))
        is_bounded = abs(at(least).signed(self.s).log - at(near).signed(self.s).log) < 1e-3
        draw, sought = draws.uniform(), variable("sought")
        is_atom = is_bounded & (atom <= beside + 1e-12) & (draw.p < atom)
        given = {sought: select(is_atom, 0, 1)}
        level = unit_quantile("kendall_step", kendall, draw, given, wanted=sought > 0)
        level = Probability.choice(is_atom, least, level)
        whole, parts = at(level).signed(self.s), [draws.exponential() for _ in range(count)]
        shares = (whole * Signed(ONE, log(part / total(parts))) for part in parts)
        found = (-InLogarithms({self.s: s}).signed(self.psi[0]).log for s in shares)
        # A generator whose logarithm overflows is so steep that every variable is W.
        return [
            Probability.choice(whole.log >= INFINITY, level, Probability.from_hazard(x))
            for x in found
        ]
