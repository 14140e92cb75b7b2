"""The Riccati equations of a square-root process with jumps, integrated by Taylor's method."""

from bisect import bisect_right
from functools import lru_cache
from operator import mul
from typing import Any

import flint
from flint import arb

from markopula.codegen.verification import UnresolvedError

_MOST_STEPS = 3000
# A solution is right to the working precision less this many bits.
LOST_BITS = 24


class Solution:
    """`B' = q - speed B - sigma**2 B**2 / 2` from w, and `A' = speed mean B + l m B / (1 + m B)`.

    l and m are the rate and the mean of the jumps. The steps are kept for later times.
    """

    def __init__(self, terms: tuple[Any, ...], q: Any, w: Any) -> None:
        _, self._speed, mean, sigma, self._rate, self._size = map(arb, terms)
        self._q, self._pull, self._bend = q, self._speed * mean, sigma**2 / 2
        self._starts, self._series = [arb(0)], list[tuple[Any, Any]]()
        self._last, self._scale = (arb(0), w), abs(w)
        self._order, self._tolerance = flint.ctx.prec // 3, arb(2) ** -flint.ctx.prec

    def at(self, t: Any) -> tuple[Any, Any]:
        """The values of A and B at the time t."""
        while t >= self._starts[-1]:
            self._step()
        k = bisect_right(self._starts, t) - 1
        a, b = (x((t - self._starts[k]).mid()).mid() for x in self._series[k])
        return a, b

    def _step(self) -> None:
        if len(self._series) > _MOST_STEPS:
            raise UnresolvedError("the Riccati equations take too many steps")
        a, b = self._last
        slope = self._q - (self._speed + self._bend * b) * b
        self._scale = self._scale.max(abs(b)).mid()
        noise = 256 * self._tolerance * self._scale * (self._speed + 2 * self._bend * b)
        is_at_rest = abs(slope.mid()) <= noise.mid()
        own, ratio = [b], [b / (1 + self._size * b)]
        for n in range(0 if is_at_rest else self._order):
            square = sum(map(mul, own, reversed(own)))
            own.append((slope if n == 0 else -self._speed * own[n] - self._bend * square) / (n + 1))
            if not self._rate.is_zero():
                known = self._size * sum(map(mul, own[1:], reversed(ratio)))
                ratio.append((own[-1] - known) / (1 + self._size * b))
        rise = self._pull * flint.arb_poly(own) + self._rate * self._size * flint.arb_poly(ratio)
        self._series.append((rise.integral() + a, flint.arb_poly(own)))
        if is_at_rest:
            self._starts.append(arb("inf"))
            return
        length = min(self._reach(x) for x in (own, ratio) if len(x) > 1)
        self._starts.append((self._starts[-1] + length).mid())
        a, b = (x(length).mid() for x in self._series[-1])
        self._last = a, b

    def _reach(self, series: list[Any]) -> Any:
        """The step at which each of the last terms is negligible beside one of the first two."""

        def reach(n: int) -> Any:
            ratios = (self._tolerance * abs(x.mid()) / series[n].abs_upper() for x in series[:2])
            return max(x.mid().root(n - j).mid() if x > 0 else arb(0) for j, x in enumerate(ratios))

        return min(
            reach(n) for n in range(self._order - 2, self._order + 1) if not series[n].is_zero()
        )


@lru_cache(maxsize=2048)
def _solution(
    terms: tuple[Any, ...], q: tuple[Any, Any], w: tuple[Any, Any], bits: int
) -> Solution:
    return Solution(terms, arb(q), arb(w))


def solved(terms: tuple[Any, ...], q: Any, w: Any, t: Any) -> tuple[Any, Any]:
    """A and B at the time t, for a factor with these exact terms."""
    return _solution(terms, q.mid().man_exp(), w.mid().man_exp(), flint.ctx.prec).at(t)
