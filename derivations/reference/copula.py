"""What the reference of any copula offers, from one method that gives its derivatives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from markopula.codegen.precision import mp
from markopula.codegen.verification import UnresolvedError

from .balls import EXACT, GOOD_BITS, ONE, UNDERFLOW, ZERO, Ball, CancellationError, resolved
from .formula import Parameters
from .roots import crossing

Levels = tuple[Any, ...]
Given = tuple[int, ...]
_ROOT_BITS = 76
_TOO_SMALL = "the density is so small that the reference gives only a bound on it"
# A limit is taken at distances of 2**-k from an edge, for these k. What changes between them by
# the factor `_FAST` is a power of the distance, and tends to 0 or to infinity.
_DEPTHS, _FAST = (400, 800), 2.0**-20
_INFINITE = Ball.of(2**100_000)


class Reference(ABC):
    """A copula in mpmath. Its public methods take the levels, and the parameters by name."""

    dimension: int
    # Roughly the milliseconds for one point. It sets how many points a verification can afford.
    cost: float = 1.0
    # How much slower the compiled functions are than `cost` suggests. Slow ones are screened less.
    slowness: float = 1.0
    # The depths, as in `_DEPTHS`, at which a limit towards 0 is taken.
    lower_depths = _DEPTHS
    # The corners of the square at which the density is known to have a limit.
    corners: Sequence[tuple[float, float]] = ()
    # Whether the cdf is known only through `estimate`.
    is_estimated = False

    @abstractmethod
    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """The cdf, differentiated in the `given` arguments, at the working precision.

        The levels are exact and positive. A level of 1 is not given, and leaves its variable out.
        """

    def limit(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """`derivative` where a given level is 0 or 1, from two points very near that edge."""
        scale = min(min(u, 1 - u) for u in levels if 0 < u < 1)

        def at(depth: int) -> Any:
            gap = mp.ldexp(scale, -depth)
            moved = (
                gap if u == 0 else mp.fsub(1, gap, exact=True) if u == 1 else u for u in levels
            )
            return self.value(given, tuple(moved), parameters)

        near, far = map(at, _DEPTHS if 1 in levels else self.lower_depths)
        if max(near, far) < 2.0**-1022:
            return ZERO.widened(UNDERFLOW)
        if far < near * _FAST:
            return ZERO
        if near < far * _FAST:
            return _INFINITE
        if abs(far - near) > 1e-24 * far:
            raise UnresolvedError("the reference's limit converges too slowly")
        return ONE if abs(far - 1) < 1e-24 else Ball.of(far)

    def measure(self, name: str, pair: tuple[int, int], parameters: Parameters) -> Any:
        """A measure of dependence, if the definition leads to it directly, and otherwise None."""
        return None

    def jumps(self, index: int, u: Any, parameters: Parameters) -> list[Levels]:
        """The known points at which the density jumps, and one variable has the level u."""
        return []

    def estimate(self, levels: Sequence[float], parameters: Parameters) -> tuple[float, float]:
        """The cdf as a double, and a bound on its error if it comes from a simulation."""
        return float(self.value((), tuple(map(mp.mpf, levels)), parameters)), 0.0

    def has_late_corner(self, pair: tuple[int, int]) -> bool:
        """Whether low levels of the pair stand for late times, where any depth is within reach."""
        return False

    def reflected(self, flips: Sequence[bool]) -> Reference:
        """The copula with the variables that `flips` marks replaced by `1 - U`."""
        return Reflected(self, tuple(flips))

    def anywhere(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        """`derivative` at any levels: by the axioms where they fix it, or as an edge's limit."""
        free = [u for k, u in enumerate(levels) if k not in given and u != 1]
        if 0 in free or len(free) + len(given) < 2:
            return Ball.of(min(free, default=1))
        inside = all(0 < levels[k] < 1 for k in given)
        return (self.derivative if inside else self.limit)(levels, given, parameters)

    def value(self, given: Given, levels: Levels, parameters: Parameters) -> Any:
        return resolved(partial(self.anywhere, levels, given, parameters)).value

    def cdf(self, /, *levels: Any, **parameters: Any) -> Any:
        return self.value((), levels, parameters)

    def pdf(self, /, *levels: Any, **parameters: Any) -> Any:
        return self.value(tuple(range(self.dimension)), levels, parameters)

    def logpdf(self, /, *levels: Any, **parameters: Any) -> Any:
        density = partial(self.anywhere, levels, tuple(range(self.dimension)), parameters)
        try:
            found = resolved(density, negligible=EXACT)
            return mp.inf if found.size > _INFINITE.size - 1000 else mp.log(max(+found.value, 0))
        except CancellationError as error:
            raise UnresolvedError(_TOO_SMALL, error.size * math.log(2)) from None

    def hfunc1(self, u: Any, v: Any, /, **parameters: Any) -> Any:
        return self.value((0,), (u, v), parameters)

    def hfunc2(self, u: Any, v: Any, /, **parameters: Any) -> Any:
        return self.value((1,), (u, v), parameters)

    def given_earlier(self, levels: Levels, is_density: bool, parameters: Parameters) -> Ball:
        """The conditional cdf or density of the last of the `levels`, given those before it."""
        count, ones = len(levels), (mp.one,) * self.dimension
        above, below = (
            self.anywhere((*levels[:kept], *ones[kept:]), tuple(range(given)), parameters)
            for kept, given in ((count, count - 1 + is_density), (count - 1, count - 1))
        )
        return above / below

    def conditional(self, /, *levels: Any, **parameters: Any) -> Any:
        return resolved(partial(self.given_earlier, levels, False, parameters)).value

    def inverse(self, given: int) -> Inverse:
        """`hinv1` or `hinv2`, for the first or the second variable given."""

        def law(levels: Levels, is_density: bool, parameters: Parameters) -> Ball:
            return self.anywhere(levels, (0, 1) if is_density else (given,), parameters)

        return Inverse(law, 1 - given)


class Inverse:
    """The inverse of a conditional cdf, in its argument with the index `place`.

    `law(levels, is_density, parameters)` is the cdf or the density.
    """

    def __init__(self, law: Callable[[Levels, bool, Parameters], Ball], place: int) -> None:
        self._law, self._place = law, place
        # Where the next search starts. It changes no result.
        self._near = mp.mpf(0.5)

    def _excess(self, point: Levels, parameters: Parameters) -> Callable[[Any], tuple[Any, Any]]:
        """How far the conditional lies above its level, and the slope of that, against `log v`."""
        before, after = point[: self._place], point[self._place + 1 :]
        level, is_inside = Ball.of(point[self._place]), all(0 < u < 1 for u in before + after)
        scale = min(level.value, 1 - level.value)

        def at(z: Any) -> tuple[Any, Any]:
            if z >= 0:
                return 1, 0
            v = mp.exp(z)
            slope, conditional = ZERO, partial(self._law, (*before, v, *after))

            def gap() -> Ball:
                nonlocal slope
                slope = conditional(True, parameters) if v < 1 and is_inside else ZERO
                return conditional(False, parameters) - level

            try:
                ratio = resolved(gap, mp.mag(scale) - GOOD_BITS).value / scale
            except CancellationError as error:
                # The error's ceiling bounds the gap, and says nothing of the root.
                raise UnresolvedError(str(error)) from None
            rate = slope.value * v / scale if slope.error < slope.size - 40 else 0
            # Logarithms make a power of v, or of 1 - v, nearly a straight line.
            side = 1 if level.value < 0.5 else -1
            if side * ratio <= -1:
                return -side * mp.inf, 0
            return side * mp.log1p(side * ratio), rate / (1 + side * ratio)

        return at

    def __call__(self, /, *point: Any, **parameters: Any) -> Any:
        if not 0 < (level := point[self._place]) < 1:
            return level
        z = crossing(
            self._excess(point, parameters), mp.log(self._near), _ROOT_BITS, 2.0**-50, -UNDERFLOW
        )
        self._near = mp.exp(max(min(z, 0), -700))
        return mp.exp(min(z, 0))

    def bound(self, parameters: Parameters, point: Sequence[float], value: float) -> float:
        """A bound on the relative error of a proposed value, from the forward function alone."""
        if not 0 < point[self._place] < 1 or not 0 <= value <= 1:
            return math.inf
        excess = self._excess(tuple(map(mp.mpf, point)), parameters)
        self._near = mp.mpf(max(value, 2.0**-1022))
        gap, slope = excess(z := mp.log(self._near))
        if value < self._near or not gap:
            return 0.0 if gap >= 0 else math.inf
        if abs(gap) < 1e-6 and slope > 0:
            return float(abs(gap / slope))
        # At an atom the conditional jumps across its level.
        widths = (2.0**-51, 2.0**-47, 2.0**-44)
        return next((w for w in widths if excess(z - mp.sign(gap) * w)[0] * gap <= 0), math.inf)


@dataclass(eq=False)
class Reflected(Reference):
    """A copula with some variables flipped to `1 - U`, by inclusion and exclusion."""

    inner: Reference
    flips: tuple[bool, ...]

    def __post_init__(self) -> None:
        self.dimension, self.cost = self.inner.dimension, self.inner.cost * 2
        if self.dimension > 2:
            self.cost *= 2 ** sum(self.flips)

    def derivative(self, levels: Levels, given: Given, parameters: Parameters) -> Ball:
        def choices(k: int) -> list[tuple[Any, bool]]:
            if not self.flips[k] or (levels[k] == 1 and k not in given):
                return [(levels[k], False)]
            flipped = mp.fsub(1, levels[k], exact=True)
            return [(flipped, False)] if k in given else [(mp.one, False), (flipped, True)]

        total = ZERO
        for choice in product(*map(choices, range(self.dimension))):
            at, subtracted = zip(*choice, strict=True)
            term = self.inner.anywhere(at, given, parameters)
            total += term * (-ONE if sum(subtracted) % 2 else ONE)
        return total

    limit = derivative
