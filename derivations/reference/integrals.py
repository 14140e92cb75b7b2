"""The tanh-sinh rule, to relative accuracy. mpmath's own aims at an absolute one."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError
from markopula.codegen.verification.gradients import WANTED_BITS

_BITS = 110
_HALVINGS = 9
# Each halving of the step about doubles the digits, so agreement to this many leaves 16 or more.
_AGREEMENT = 1e-10


@cache
def _nodes(halvings: int) -> list[tuple[Any, Any]]:
    """The new nodes of a level, as shares of the interval from one end, with their weights."""
    found = []
    for k in range(1, int(3.4 * 2**halvings) + 1, 2) if halvings else range(4):
        t = mp.ldexp(k, -halvings)
        share = 1 / (1 + mp.exp(mp.pi * mp.sinh(t)))
        found.append((share, mp.pi * mp.cosh(t) * share * (1 - share) / (1 if k else 2)))
    return found


def integral(function: Callable[[Any], Any], edges: Sequence[Any]) -> Any:
    """The integral from the first edge to the last, of a function smooth between the edges."""
    if WANTED_BITS.get() > _BITS:
        raise UnresolvedError("the reference's integral has too few digits for its differences")
    pieces = [(a, b) for a, b in pairwise(edges) if a < b]
    with mp.workprec(_BITS):
        sums, estimates = [mp.zero] * len(pieces), [mp.zero] * len(pieces)
        unsettled = list(range(len(pieces)))
        for halvings in range(_HALVINGS):
            previous = list(estimates)
            for k in unsettled:
                a, b = pieces[k]
                for share, weight in _nodes(halvings):
                    inward = (b - a) * share
                    sums[k] += weight * (function(a + inward) + function(b - inward))
                estimates[k] = mp.ldexp(sums[k] * (b - a), -halvings)
            total = mp.fsum(estimates)
            allowed = _AGREEMENT * abs(total) if halvings > 2 else -1
            unsettled = [k for k in unsettled if abs(estimates[k] - previous[k]) > allowed]
            if not unsettled:
                return total
    raise UnresolvedError("the reference's integral does not converge")
