"""Shuffles of Min (Mikusinski, Sherwood and Taylor 1992), and the two Frechet bounds among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.graph import ZERO, Node, log, maximum, minimum, select, total
from markopula.codegen.lowering import lower
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from ...symbolic.formulas import Formula
from ...symbolic.parsing import Rate, read_rate
from ..copula import MOST_VARIABLES, Copula
from ..family import Family
from ..kernels.base import Kernel
from ..kernels.many import Levels, ManyKernel
from ..square import Strip

MOST_STRIPS = 64


class Shuffle(Family):
    """The shuffle of Min that cuts the diagonal into strips and stacks them in a new order.

    Parameters
    ----------
    order : sequence of int
        Each strip's place from the bottom, counted from 0.
    widths : sequence of numbers, optional
        They sum to 1. The default is equal widths.
    flips : sequence of bool, optional
        Whether each strip falls.

    Returns
    -------
    Copula

    Examples
    --------
    >>> Shuffle([1, 0], ["1/4", "3/4"]).kendall_tau()
    1/4
    """

    title = "shuffle of Min"
    has_density = False

    def __init__(
        self,
        order: Sequence[int],
        widths: Sequence[Rate] | None = None,
        flips: Sequence[bool] | None = None,
    ) -> None:
        count = len(order)
        if count > MOST_STRIPS:
            raise LimitError(f"a shuffle has at most {MOST_STRIPS} strips")
        if not count or set(order) != set(range(count)):
            raise ModelError("order must hold each of 0, 1, ... once")
        sizes = (
            [sp.Rational(1, count)] * count
            if widths is None
            else [read_rate(w, "a width") for w in widths]
        )
        flips = [False] * count if flips is None else flips
        if (
            len(sizes) != count
            or len(flips) != count
            or sum(sizes) != 1
            or not all(w.is_Rational and w > 0 for w in sizes)
        ):
            raise ModelError(
                "give a flip and a positive width for each strip; the widths must sum to 1"
            )
        lefts = accumulate(sizes, initial=sp.S.Zero)
        bottoms = (
            sp.Add(*(w for w, other in zip(sizes, order, strict=True) if other < k)) for k in order
        )
        self._strips = list(map(Strip, lefts, bottoms, sizes, map(bool, flips)))
        super().__init__()

    def _turned(self, flips: tuple[bool, ...]) -> Self:
        return self._twin(_strips=sorted(strip.reflected(*flips) for strip in self._strips))

    def definition(self, u: sp.Expr, v: sp.Expr) -> sp.Expr:
        def mass(strip: Strip) -> sp.Expr:
            across, up = (
                w if strip.width == 1 else sp.Min(sp.Max(w - start, 0), strip.width)
                for w, start in ((u, strip.left), (v, strip.bottom))
            )
            return sp.Max(across + up - strip.width, 0) if strip.flipped else sp.Min(across, up)

        return sp.Add(*map(mass, self._strips))

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        if len(given) != 1:
            return Formula(self._levels, sp.S.Zero) if given else self._definition()
        image = sp.Dummy("w", real=True)
        step = sp.Piecewise((1, self._levels[1 - given[0]] >= image), (0, True))
        return Formula(self._levels, step, [(image, self._inverse_formula(given[0]).result)])

    def _inverse_formula(self, given: int) -> Formula:
        *strips, last = sorted(strip.transposed() if given else strip for strip in self._strips)
        u = self._levels[given]
        cases = [(strip.image(u), u < strip.left + strip.width) for strip in strips]
        return Formula(self._levels, sp.Piecewise(*cases, (last.image(u), True)))

    def _kernel(self) -> Kernel:
        return ShuffleKernel(self._strips)

    def closed_forms(self) -> dict[str, sp.Expr]:
        def mean(function: sp.Lambda) -> sp.Expr:
            """The mean of a function of U and V, by Simpson's rule: exact between the cuts."""
            found = sp.S.Zero
            for strip in self._strips:
                low, high = strip.left, strip.left + strip.width
                crossing = (strip.image(0) if strip.flipped else 1 - strip.image(0)) / 2
                cut = min(max(crossing, low), high)
                for a, b in ((low, cut), (cut, high)):
                    found += (
                        (b - a)
                        / 6
                        * sum(
                            w * function(x, strip.image(x))
                            for w, x in ((1, a), (4, (a + b) / 2), (1, b))
                        )
                    )
            return found

        def sign(first: Strip, second: Strip) -> sp.Expr:
            return (
                (-1) ** first.flipped
                if first is second
                else sp.sign((first.left - second.left) * (first.bottom - second.bottom))
            )

        u, v = self._levels
        first, last = self._strips[0], self._strips[-1]
        return {
            "kendall_tau": sp.Add(
                *(a.width * b.width * sign(a, b) for a in self._strips for b in self._strips)
            ),
            "spearman_rho": 12 * mean(sp.Lambda((u, v), u * v)) - 3,
            "spearman_footrule": 1 - 3 * mean(sp.Lambda((u, v), abs(u - v))),
            "gini_gamma": 2 * mean(sp.Lambda((u, v), abs(u + v - 1) - abs(u - v))),
            "chatterjee_xi": 1,
            "lower_tail": int(first.image(0) == 0),
            "upper_tail": int(last.image(1) == 1),
        }


class UpperFrechet(Shuffle):
    """The upper Frechet bound, `min(u, v, ...)`.

    Parameters
    ----------
    dim : int
        The number of variables, up to 100.

    Returns
    -------
    Copula

    Examples
    --------
    >>> UpperFrechet().kendall_tau()
    1
    """

    title = "upper Frechet bound"

    def __new__(cls, dim: int = 2) -> Copula:  # type: ignore[misc]
        """Above two variables the bound is no shuffle."""
        return super().__new__(cls) if dim == 2 else Comonotone(dim)

    def __init__(self, dim: int = 2) -> None:
        super().__init__([0])


class Comonotone(Family):
    """The upper Frechet bound of more than two variables."""

    title = UpperFrechet.title
    has_density = False
    domain_above_two: dict[str, sp.Interval] | None = {}
    _most_variables = MOST_VARIABLES

    def definition(self, *levels: sp.Expr) -> sp.Expr:
        return sp.Min(*levels, evaluate=False)

    def _marginal_copula(self, variables: tuple[int, ...]) -> Any:
        return UpperFrechet(len(variables))

    def _turned(self, flips: tuple[bool, ...]) -> Copula:
        return self._reflected(flips)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return super()._reflected(flips) if len(set(flips)) > 1 else self

    def _kernel(self) -> ManyKernel:
        return _ManyEqual()


class _ManyEqual(ManyKernel):
    def cdf(self, *levels: Probability) -> Node:
        return minimum(*(u.p for u in levels))

    def log_pdf(self, *levels: Probability) -> Node:
        return log(ZERO)

    def sample(self, count: int, draws: Draws) -> Levels:
        return [draws.uniform()] * count

    def conditionals(self, levels: Levels) -> Levels:
        raise LimitError("the upper Frechet bound has no density to condition on")


class LowerFrechet(Shuffle):
    """The lower Frechet bound, `max(u + v - 1, 0)`.

    Returns
    -------
    Copula

    Examples
    --------
    >>> LowerFrechet().kendall_tau()
    -1
    """

    title = "lower Frechet bound"

    def __init__(self) -> None:
        super().__init__([0], flips=[True])


@dataclass
class ShuffleKernel(Kernel):
    strips: Sequence[Strip]

    def swapped(self) -> Kernel:
        return ShuffleKernel(sorted(strip.transposed() for strip in self.strips))

    def reflected(self, flips: Sequence[bool]) -> Kernel:
        return ShuffleKernel(sorted(strip.reflected(*flips) for strip in self.strips))

    def cdf(self, u: Probability, v: Probability) -> Node:
        def mass(strip: Strip) -> Node:
            across, up = (
                minimum(_past(w, start), lower(strip.width))
                for w, start in ((u, strip.left), (v, strip.bottom))
            )
            short = minimum(_past(u.flipped, 1 - strip.left - strip.width), lower(strip.width))
            falling = select(up < lower(strip.width), up - maximum(short, 0), across)
            return maximum(minimum(across, falling if strip.flipped else up), 0)

        # The lower bound is symmetric. It keeps its digits with the complement of the larger.
        if len(self.strips) == 1 and self.strips[0].flipped:
            return maximum(minimum(u.p, v.p) - minimum(u.q, v.q), 0)
        return total(map(mass, self.strips))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(ZERO)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return Probability.of(select(v.minus(self.inverse(u, v)) >= 0, 1, 0))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        found = u
        for strip in self.strips:
            inward = [_past(u, strip.left), _past(u.flipped, 1 - strip.left - strip.width)]
            below, above = inward[:: -1 if strip.flipped else 1]
            image = Probability(
                lower(strip.bottom) + below, lower(1 - strip.bottom - strip.width) + above
            )
            found = image if strip.left == 0 else Probability.choice(inward[0] >= 0, image, found)
        return found


def _past(level: Probability, start: sp.Expr) -> Node:
    return level.p - lower(start)
