"""Pearson's correlation in doubles, since the exact double integral takes minutes."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache

import sympy as sp

from markopula.codegen import program
from markopula.codegen.accuracy.functions import measure
from markopula.codegen.accuracy.marks import has_formula, trusted
from markopula.codegen.compiled import Compiled
from markopula.codegen.graph import Node, constant, exp, maximum, select
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability

from ..copulas.copula import Copula
from ..laws.law import Law
from ..symbolic.exact.binding import Backed, Held
from ..symbolic.terms import Part, ranges_of

# The integrals stop at this log-odds, where a level lies within 1e-100 of 0 or 1.
_FARTHEST = 230
# With a tail power below this, stopping there would lose more than the rounding error.
_LEAST_POWER = 2.4


class Correlation(Backed):
    """Pearson's correlation as an exact integral, whose `float` is computed quickly in doubles.

    Its owner is a copula and the margins. `float` has an absolute error of about 1e-13.
    """

    @classmethod
    def exact(cls, value: sp.Expr, pair: Copula, *margins: Law) -> sp.Expr:
        parts = pair, *margins
        return cls(value, Held(parts, "correlation"), sp.Tuple(*_free(parts)))

    def lowered(self, lowering: Lowering) -> Node:
        return lowering.value(self.args[0])

    def __float__(self) -> float:
        parts, found = self.args[1].owner, math.nan
        if self.is_number:
            change = dict(zip(_free(parts), self.args[2], strict=True))
            found = _in_doubles(*(x._substituted(change) if x._free else x for x in parts))
        return float(sp.Expr.__float__(self)) if math.isnan(found) else found


def _free(parts: Iterable[Part]) -> list[sp.Symbol]:
    return list(ranges_of(parts).free)


@lru_cache(maxsize=64)
def _in_doubles(pair: Copula, *margins: Law) -> float:
    """The correlation in doubles, as 1 less half the mean squared gap between standard scores.

    The second variable is a function of the first and of an independent level, so strong dependence
    makes no ridge. The result is NaN where doubles would not do.
    """
    kernel = pair._pair_kernel()
    u, w = map(Probability.input, "uw")
    is_heavy = any(power < _LEAST_POWER for law in margins for power in law._tail_powers)
    written = [law._kernel().at_level(u) for law in margins if not law._is_stable]
    if is_heavy or has_formula(*kernel.inverse(u, w), *written):
        return math.nan
    first, second = map(_score, margins)

    def gap(w: Probability, p: Node, q: Node, score: Node) -> Node:
        apart = score - second(kernel.inverse(Probability(p, q), w))
        return apart * apart

    mean = _over_levels("outer", lambda u: _over_levels("inner", gap, *u, first(u)))
    made = measure("gap", "The mean squared gap.", [trusted(mean)], {})
    return 1 - float(Compiled(pair._program([made]), "numpy", name="correlation").gap()) / 2


def _score(law: Law) -> Callable[[Probability], Node]:
    mean, deviation = constant(float(law.mean())), math.sqrt(float(law.variance()))

    def score(level: Probability) -> Node:
        inside = Probability(*(maximum(side, 1e-300) for side in level))
        return (law._kernel().at_level(inside) - mean) / deviation

    return score


def _over_levels(name: str, integrand: Callable[..., Node], *given: Node) -> Node:
    def weighted(distance: Node, *own: Node) -> Node:
        y = distance - 1 / distance
        level = Probability(1 / (1 + exp(-y)), 1 / (1 + exp(y)))
        weight = level.p * level.q * (1 + 1 / (distance * distance))
        return select(abs(y) < _FARTHEST, weight * integrand(level, *own), 0)

    return program.integral(name, weighted, *given, is_bell=True)
