"""The inverse of a survival function, in the most explicit form that it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from ...symbolic import radicals
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant, common_divisor
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.exact.implicit import Quantile
from ...symbolic.exact.special_functions import LambertW
from ...symbolic.printing import plain
from ...symbolic.steps import Steps
from .transition import TimeFunction
from .uniformisation import SparseLaw

_BY_DEGREE = {1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}
_TIME, _LEVEL = sp.Dummy("t", positive=True), sp.Dummy("u", positive=True)


@dataclass(frozen=True)
class Inverse:
    """A survival function's inverse: `solve(q, intermediates)` is the instant where it is q."""

    kind: str
    reason: str
    solve: Callable[[sp.Expr, Steps], Instant]
    # The law's degree in `exp(-g t)`, if it is a polynomial in that.
    degree: int | None = None
    # The reason that the inverse has no closed form, if it has none.
    obstacle: str = ""

    def branch(self) -> str:
        """Which root of the polynomial it takes, by one of the names that `radicals` gives."""
        self.solve(1 - _LEVEL, intermediates := Steps(for_print=True))
        if self.kind in ("linear", "composite"):
            return self.kind
        first, *others = dict.fromkeys(intermediates.branches)
        return "by signs" if others else first


def power_base(survival: TimeFunction) -> sp.Expr | None:
    """The greatest g that makes the law a polynomial in `exp(-g t)`, if there is one."""
    if not isinstance(survival, ExponentialPolynomial) or survival.has_powers_of_time:
        return None
    return common_divisor(survival.rates)


def invert(survival: TimeFunction) -> Inverse:
    if isinstance(survival, SparseLaw):
        return _implicit(survival, "the chain is too large for a sum of exponentials")
    if not isinstance(survival, ExponentialPolynomial):
        return _implicit(survival, "the chain has cycles whose spectrum has no short closed form")
    if (g := power_base(survival)) is not None:
        return _in_radicals(survival, g)
    if {power for _, power in survival.terms} == {0, 1} and len(survival.rates) == 1:
        return _lambert(survival)
    if survival.has_powers_of_time:
        return _implicit(survival, "equal exit rates mix powers of t with exponentials")
    return _implicit(survival, "the decay rates are not in a fixed rational ratio")


def invert_between(survival: TimeFunction, never: sp.Expr, mass: sp.Expr) -> Inverse:
    """The inverse for a law with only this `mass` at positive times, and `never` at infinity."""
    if not isinstance(survival, ExponentialPolynomial):
        return invert(survival)
    moving = {key: tidy(c / mass) for key, c in survival.terms.items() if key[0] != 0}
    inner = invert(ExponentialPolynomial(moving))
    return replace(inner, solve=lambda q, named: inner.solve((q - never) / mass, named))


def _in_radicals(survival: ExponentialPolynomial, g: sp.Expr) -> Inverse:
    by_power = survival.in_powers(g)
    degree = max(by_power)
    form = f"the law is a polynomial of degree {degree} in exp(-g t), with g = {plain(g)}"
    if degree > radicals.HIGHEST_DECOMPOSED_DEGREE:
        obstacle = "the degree is too high to look for a decomposition"
        return _implicit(
            survival, obstacle, f"{form}, too high to look for a decomposition", degree
        )
    parts = radicals.components([by_power.get(k, sp.S.Zero) for k in range(degree + 1)])
    if parts is None:
        obstacle = "does not decompose into degrees up to 4"
        return _implicit(survival, f"the polynomial {obstacle}", f"{form}, and {obstacle}", degree)

    def solve(q: sp.Expr, intermediates: Steps) -> Instant:
        for part in parts[:-1]:
            q = intermediates.name("y", radicals.root(part, q, intermediates), positive=True)
        x = intermediates.name("x", radicals.root(parts[-1], q, intermediates), positive=True)
        return Instant.from_power(x, g)

    if degree in _BY_DEGREE:
        return Inverse(_BY_DEGREE[degree], form, solve, degree)
    degrees = ", ".join(str(len(part) - 1) for part in parts)
    return Inverse(
        "composite", f"{form}, made of solvable parts of degree {degrees}", solve, degree
    )


def _lambert(survival: ExponentialPolynomial) -> Inverse:
    """The inverse of `(1 + c t) exp(-r t) = q`, by Lambert's W.

    The density at 0 is `r - c >= 0`, which selects branch -1.
    """
    (rate,) = survival.rates
    ratio = tidy(rate / survival.terms[rate, 1])

    def solve(q: sp.Expr, intermediates: Steps) -> Instant:
        w = LambertW(-ratio * sp.exp(-ratio) * q, -1, evaluate=False)
        return Instant(intermediates.name("t", -(w + ratio) / rate, positive=True))

    return Inverse("lambert", f"two exit rates are equal, to {plain(rate)}", solve)


def _implicit(
    survival: TimeFunction, obstacle: str, reason: str = "", degree: int | None = None
) -> Inverse:
    def solve(q: sp.Expr, intermediates: Steps) -> Instant:
        cdf = sp.Lambda(_TIME, 1 - survival.at(Instant(_TIME)))
        return Instant(intermediates.name("t", Quantile(1 - q, cdf), positive=True))

    return Inverse("implicit", reason or obstacle, solve, degree, obstacle)
