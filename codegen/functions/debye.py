"""Debye's functions, and the dilogarithm."""

from fractions import Fraction
from math import factorial

from ..accuracy.marks import EPSILON, trusted, within
from ..graph import (
    ONE,
    ZERO,
    Node,
    as_fraction,
    constant,
    equal,
    exp,
    log1p,
    maximum,
    named,
    select,
    variable,
)
from ..numerics.special import bernoulli, horner
from ..precision import mp
from ..program import Kind, refine
from .series import PI

_TERMS = 24


def debye(n: int, x: Node) -> Node:
    """Debye's function of order n.

    It is Bernoulli's series for `|x| <= 1`, and else the integral to infinity less its tail.
    """
    *kept, left = (
        constant(n * bernoulli(k) / ((k + n) * factorial(k))) for k in range(0, 2 * _TERMS + 1, 2)
    )
    near = within(horner(kept, x * x), left * (x * x) ** _TERMS) - Fraction(n, 2 * n + 2) * x

    total, k, size = map(variable, ("total", "k", "size"))
    powers = horner([constant(Fraction(1, factorial(j))) for j in range(n + 1)], k * size)
    term = named("term", exp(-k * size) * powers / k ** (n + 1))
    tail, _ = refine(
        "debye_series",
        "One more term of the tail of Debye's integral.",
        state={total: (ZERO, total + term), k: (ONE, k + 1)},
        given={size: maximum(abs(x), 1)},
        unsettled=term > EPSILON,
        kind=Kind.SERIES,
    )
    with mp.workdps(70):
        zeta = within(as_fraction(mp.zeta(n + 1)), EPSILON + 1e-68)
    far = n * factorial(n) * (zeta - tail) / abs(x) ** n + Fraction(n, n + 1) * maximum(-x, 0)
    return select(trusted(abs(x)) <= 1, near, far)


def dilogarithm(x: Node) -> Node:
    y = -log1p(-x)
    return select(equal(x, 1), PI * PI / 6, y * debye(1, y))
