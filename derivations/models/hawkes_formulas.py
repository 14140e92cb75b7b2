"""The moments and the exact law of a Hawkes count (Errais, Giesecke and Goldberg 2010)."""

from functools import cache, lru_cache
from math import log1p
from operator import mul
from typing import Any

import flint
import sympy as sp
from flint import arb, arb_series

from markopula.codegen.errors import LimitError

from ..laws.law import TIME
from ..symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ..symbolic.algebra.normal_forms import tidy
from ..symbolic.balls.evaluation import Balls, Enclosed
from ..symbolic.formulas import Formula

_N, _X = sp.symbols("N X", cls=sp.Dummy)
# The limit on the work for an exact law, roughly in multiplications.
_MOST_WORK = 3e8
_HIGHEST_COUNT, _LOST_BITS = 500, 24


def cumulant(terms: tuple[sp.Expr, ...], name: str) -> Formula:
    """The formula of the count's mean if `name` is "count_mean", or else of its variance."""
    if name == "count_mean":
        return Formula((TIME,), moment(terms, 1))
    mean = sp.Dummy("m", real=True)
    return Formula((TIME,), moment(terms, 2) - mean**2, [(mean, moment(terms, 1))])


@lru_cache(maxsize=64)
def moment(terms: tuple[sp.Expr, ...], order: int) -> sp.Expr:
    """`E N**order` at `TIME`. The generator takes a polynomial to one of no higher degree."""
    start, speed, mean, sigma, excitation = terms

    @cache
    def expected(i: int, j: int) -> ExponentialPolynomial:
        own = _N**i * _X**j
        jump = _X * ((_N + 1) ** i * (_X + excitation) ** j - own)
        drift = speed * (mean - _X) * own.diff(_X) + sigma**2 / 2 * _X * own.diff(_X, 2)
        parts = dict(sp.Poly(jump + drift, _N, _X).terms())
        rate = tidy(-parts.pop((i, j), sp.S.Zero))
        inflow = ExponentialPolynomial.combine(
            (c, expected(*x)) for x, c in parts.items() if c != 0
        )
        return inflow.decayed(rate, sp.S.Zero if i else start**j)

    return expected(order, 0).at(Instant(TIME))


class HawkesProbability(Enclosed):
    """`HawkesProbability(k, t, *terms)` is the coefficient of `z**k` in `exp(-A - B start)`.

    There `B' = 1 - z exp(-excitation B) - speed B - sigma**2 B**2 / 2` and `A' = speed mean B`.
    """

    def __new__(cls, k: sp.Integer, t: sp.Expr, *terms: sp.Expr) -> sp.Expr:
        if t == 0 or terms[0] + terms[2] == 0:
            return sp.Integer(k == 0)
        if k > _HIGHEST_COUNT:
            raise LimitError(
                f"the exact law takes counts up to {_HIGHEST_COUNT}; "
                "compile() gives it in floats for counts up to 2,000"
            )
        return sp.Expr.__new__(cls, k, t, *terms)

    def _latex(self, printer: Any) -> str:
        k, t = map(printer._print, self.args[:2])
        return rf"P\left(N({t}) = {k}\right)"

    def enclosure(self, balls: Balls) -> Any:
        k, given = int(self.args[0]), list(map(balls, self.args[1:]))
        if not all(x.is_finite() for x in given):
            return arb("nan")
        # A longer series also serves the neighbouring counts.
        law = _law(k // 8 * 8 + 8, tuple(x.mid().man_exp() for x in given), flint.ctx.prec)
        bits = min(flint.ctx.prec, *(x.rel_accuracy_bits() for x in given if not x.is_zero()))
        return law[k] + arb(0, arb(2) ** (_LOST_BITS - bits))


@lru_cache(maxsize=32)
def _law(length: int, given: tuple[Any, ...], bits: int) -> list[Any]:
    """The probabilities of the counts below `length`, by Taylor steps in time on series in z."""
    left, start, speed, mean, sigma, excitation = map(arb, given)
    cap, flint.ctx.cap = flint.ctx.cap, length
    try:
        b = area = arb_series([], length)
        work = 0.0
        while left > 0:
            series, step = _taylor(b, left, speed, sigma**2 / 2, excitation)
            work += (own := (len(series) * length) ** 2 * bits / 128)
            # Each step is about a tenth longer than the last, until the equation turns stiff.
            ahead = max(float(left / step) - 1, 0)
            if work + own * max(10 * log1p(ahead / 10), ahead**0.5) > _MOST_WORK:
                raise LimitError("the exact law is too slow there; compile() gives it in floats")
            b = _middle(sum(x * step**n for n, x in enumerate(series)))
            area = _middle(area + sum(x * (step**n / n) for n, x in enumerate(series, 1)))
            left = (left - step).mid()
        found = (-speed * mean * area - start * b).exp()
        return [found[k] for k in range(length)]
    finally:
        flint.ctx.cap = cap


def _taylor(b: Any, longest: Any, speed: Any, bend: Any, excitation: Any) -> tuple[list[Any], Any]:
    """B's Taylor coefficients in time, and the step over which they are accurate."""
    z, tolerance = arb_series([0, 1]), arb(2) ** -flint.ctx.prec
    series, slopes, powers, steps = [b], [], [(-excitation * b).exp()], [arb(0)]
    for n in range(1, flint.ctx.prec // 3):
        square = bend * sum(map(mul, series, reversed(series))) if bend != 0 else 0
        slopes.append(int(n == 1) - z * powers[-1] - speed * series[-1] - square)
        series.append(slopes[-1] / n)
        powers.append(-excitation * sum(map(mul, slopes, reversed(powers))) / n)
        size = sum((abs(x.mid()) for x in series[-1].coeffs()), tolerance**4)
        steps.append((tolerance / size).root(n).mid())
        if min(steps[-2:]) > longest:
            break
    return series, min(*steps[-2:], longest)


def _middle(series: Any) -> Any:
    return arb_series([x.mid() for x in series.coeffs()], series.prec)
