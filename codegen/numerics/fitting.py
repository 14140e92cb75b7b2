"""Rational seeds for root finding. They are fitted exactly, so no digit depends on the machine."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import flint

from ..graph import Node, constant
from ..precision import mp
from .special import horner

_HIGHEST_DEGREE = 9


@dataclass(frozen=True)
class RationalFit:
    above: Sequence[float]
    below: Sequence[float]

    def at(self, z: Node) -> tuple[Node, Node]:
        """The numerator and the denominator."""
        return horner([*map(constant, self.above)], z), horner([*map(constant, self.below)], z)

    def is_close(self, z: float, value: float, tolerance: float) -> bool:
        above, below = (
            reduce(lambda total, c: total * z + c, reversed(side))
            for side in (self.above, self.below)
        )
        return abs(above - value * below) < tolerance * value * below


def chebyshev_nodes(count: int) -> list[Fraction]:
    """Short fractions near the Chebyshev points of (0, 1)."""
    with mp.workdps(20):
        nodes = (mp.sinpi(mp.mpf(2 * k + 1) / (4 * count)) ** 2 for k in range(count))
        return [Fraction(int(mp.nint(node * 2**20)), 2**20) for node in nodes]


def fit_rational(
    sample: Callable[[Fraction], tuple[Fraction, Fraction]],
    trials: Sequence[Fraction],
    tolerance: float,
) -> RationalFit | None:
    """The shortest interpolant within a relative tolerance of a positive function, if there is one.

    `sample` maps (0, 1) to the points of the function's graph. The fit is tested at `trials`,
    where its denominator must be positive.
    """
    tests = [tuple(map(float, sample(trial))) for trial in trials]
    for size in range(1, 2 * _HIGHEST_DEGREE + 2):
        above, below = size - size // 2, size // 2
        points = [
            [flint.fmpq(*x.as_integer_ratio()) for x in sample(y)] for y in chebyshev_nodes(size)
        ]
        rows = [
            [z**k for k in range(above)] + [-f * z ** (k + 1) for k in range(below)]
            for z, f in points
        ]
        try:
            solution = flint.fmpq_mat(rows).solve(flint.fmpq_mat([[f] for _, f in points]))
        except ZeroDivisionError:
            continue
        numbers = [int(c.p) / int(c.q) for c in solution.entries()]
        fit = RationalFit(numbers[:above], [1.0, *numbers[above:]])
        if all(fit.is_close(z, value, tolerance) for z, value in tests):
            return fit
    return None
