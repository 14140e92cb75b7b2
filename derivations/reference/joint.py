"""A copula with margins in mpmath, and the means of payoffs under that law."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import count, pairwise
from typing import Any

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .copula import Reference
from .formula import Parameters
from .laws import LawReference
from .models import as_level

# A function of a point and a size below which the value does not matter. It gives the value and a
# bound on it.
Integrand = Callable[[Any, Any], tuple[Any, Any]]
_DEGREE, _MOST_PANELS, _AGREEMENT, _NEGLIGIBLE = 14, 200, 2e-16, 1e-22


class OfJoint:
    """The reference for a copula with margins."""

    def __init__(
        self, copula: Reference, margins: Sequence[LawReference], knots: Sequence[Sequence[float]]
    ) -> None:
        self.margins, self._copula, self._knots = margins, copula, knots
        self._turned = cache(lambda sides: copula.reflected(sides) if any(sides) else copula)
        self.cost = 4 * copula.cost + sum(law.cost for law in margins)

    def _laws(self, xs: Sequence[Any], parameters: Parameters) -> list[Sequence[Any]]:
        return [law.anywhere(x, parameters) for law, x in zip(self.margins, xs, strict=True)]

    def orthant(
        self, sides: tuple[bool, ...], xs: Sequence[Any], parameters: Parameters, least: Any = 0
    ) -> tuple[Any, Any]:
        """The probability that each variable is above its point or not, and Frechet's bound."""
        laws = zip(self._laws(xs, parameters), sides, strict=True)
        levels = [(sf, cdf) if above else (cdf, sf) for (cdf, sf, _), above in laws]
        (most, _), *others = sorted(levels)
        if most <= least or mp.fsum(q for _, q in others) < most * 1e-30:
            return most, most
        if self._copula.is_estimated:
            raise UnresolvedError("it is an estimate, which the copula's own verification checks")
        return self._turned(sides).cdf(*map(as_level, levels), **parameters), most

    def value(self, name: str, /, *xs: Any, **parameters: Any) -> Any:
        laws = self._laws(xs, parameters)
        if not all(min(cdf, sf) > 1e-100 for cdf, sf, _ in laws):
            raise UnresolvedError("a margin lies below 1e-100, where the contract of copulas ends")
        if name != "pdf":
            return self.orthant((name == "sf",) * len(xs), xs, parameters)[0]
        return self._copula.pdf(*map(as_level, laws), **parameters) * mp.fprod(x[2] for x in laws)

    def payoff(
        self, kind: str, weights: Sequence[Any], strikes: Sequence[Any], parameters: Parameters
    ) -> Any:
        """The mean of an option's payoff on two multiples of the variables."""
        sides = tuple(w > 0 for w in weights)

        def above(first: Any, second: Any, least: Any = 0) -> tuple[Any, Any]:
            return self.orthant(sides, (first / weights[0], second / weights[1]), parameters, least)

        def either(z: Any, least: Any) -> tuple[Any, Any]:
            laws = self._laws(
                [(k + z) / w for k, w in zip(strikes, weights, strict=True)], parameters
            )
            total = mp.fsum(law[side] for law, side in zip(laws, sides, strict=True))
            return total - above(strikes[0] + z, strikes[1] + z, least)[0], total

        if kind == "digital":
            return above(*strikes)[0]
        quartiles = [
            [w * law.quantile(mp.mpf(0.25), upper, parameters) for upper in (False, True)]
            for law, w in zip(self.margins, weights, strict=True)
        ]
        width = mp.fsum(abs(high - low) for low, high in quartiles)
        knots = [[w * x for x in own] for w, own in zip(weights, self._knots, strict=True)]
        if kind == "sum":
            centre, cuts = (
                mp.fsum(quartiles[1]) / 2,
                [*knots[1], *(strikes[0] - x for x in knots[0])],
            )
            return _integral(lambda y, x: above(strikes[0] - y, y, x), centre, width, 1, cuts)

        def both(z: Any, least: Any) -> tuple[Any, Any]:
            return above(strikes[0] + z, strikes[1] + z, least)

        cuts = [x - k for k, own in zip(strikes, knots, strict=True) for x in own if x > k]
        return _integral(either if kind == "best" else both, 0, width, 0, cuts)


def _integral(
    integrand: Integrand, centre: Any, width: Any, leftwards: int, cuts: Sequence[Any]
) -> Any:
    """The integral from the centre to infinity, or over the whole line if `leftwards`.

    Panels go outwards until the bound is negligible, and are halved until they agree.
    """

    def at(t: Any, size: Any) -> tuple[Any, Any]:
        up, down = mp.exp(mp.sinh(t) / 2), leftwards * mp.exp(-mp.sinh(t) / 2)
        slope = width * (up + down) * mp.cosh(t) / 2
        value, bound = integrand(centre + width * (up - down), size * _NEGLIGIBLE / slope)
        return value * slope, bound * slope

    def rule(a: Any, b: Any, size: Any) -> Any:
        return (b - a) * mp.fsum(w * at(a + (b - a) * x, size)[0] for x, w in _lobatto())

    with mp.workprec(128):
        panels, size = list[tuple[Any, Any, Any]](), mp.zero
        shares = ((x - centre) / width for x in cuts)
        places = sorted(mp.asinh(2 * (mp.asinh(x / 2) if leftwards else mp.log(x))) for x in shares)
        for side in (1, -1):
            for k in count():
                a, b = sorted((mp.mpf(side * k), mp.mpf(side * (k + 1))))
                for x, y in pairwise([a, *(t for t in places if a < t < b), b]):
                    panels.append((x, y, rule(x, y, size)))
                    size += panels[-1][2]
                if k > 0 and at(mp.mpf(side * (k + 1)), mp.inf)[1] <= max(
                    size * _NEGLIGIBLE, 1e-100
                ):
                    break
                if k > 6:
                    raise UnresolvedError("a tail is too heavy for the reference's integral")
        total = mp.zero
        for _ in range(_MOST_PANELS + len(cuts)):
            if not panels:
                return total
            panels.sort(key=lambda panel: panel[2])
            a, b, whole = panels.pop()
            halves = [(x, y, rule(x, y, size)) for x, y in ((a, (a + b) / 2), ((a + b) / 2, b))]
            both = halves[0][2] + halves[1][2]
            size += both - whole
            if abs(both - whole) <= _AGREEMENT * size:
                total += both
            else:
                panels += halves
    raise UnresolvedError("the reference's integral does not converge")


@cache
def _lobatto() -> list[tuple[Any, Any]]:
    """Lobatto's nodes and weights on [0, 1]: the ends, and a Legendre polynomial's extremes."""
    n = _DEGREE

    def slope(x: Any) -> Any:
        return mp.legendre(n - 1, x) - x * mp.legendre(n, x)

    brackets = ([mp.cospi((k + x) / mp.mpf(n)) for x in (-0.4, 0.4)] for k in range(1, n))
    nodes = [1, *(mp.findroot(slope, pair, solver="anderson") for pair in brackets), -1]
    return [((1 - x) / mp.mpf(2), 1 / (n * (n + 1) * mp.legendre(n, x) ** 2)) for x in nodes]
