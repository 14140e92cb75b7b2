"""Kernels straight from a copula's formulas, for when it has no better one."""

import math
from collections.abc import Callable, Sequence

import sympy as sp

from markopula.codegen.graph import (
    INFINITY,
    ONE,
    Node,
    constant,
    equal,
    exp,
    log,
    maximum,
    minimum,
    select,
    variable,
)
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from ...symbolic.formulas import Formula
from .base import Kernel, ManyKernel, inside, on_edge, unit_quantile

# The copula's formula, differentiated in the arguments with these numbers.
Derivatives = Callable[[tuple[int, ...]], Formula]
Sampler = Callable[[int, Draws], Sequence[Probability]]
_DISTANCES = (1e-150, 1e-300)


def lowered(formula: Formula, levels: Sequence[Probability]) -> Probability:
    """The formula's value, with its complement."""
    known: dict[sp.Symbol, Node | Probability] = dict(zip(formula.arguments, levels, strict=False))
    lowering = Lowering(known)
    for symbol, value in formula.used_steps.items():
        known[symbol] = lowering.value(value)
    return Probability(lowering.value(formula.result), -lowering.less_one(formula.result))


class LoweredKernel(Kernel):
    def __init__(
        self, derivatives: Derivatives, sampler: Sampler | None = None, first: int = 0
    ) -> None:
        self._derivatives, self._sampler, self._first = derivatives, sampler, first

    def sample(self, count: int, draws: Draws) -> Sequence[Probability]:
        return (self._sampler or super().sample)(count, draws)

    def _value(self, given: tuple[int, ...], u: Probability, v: Probability) -> Probability:
        return lowered(self._derivatives(given), (v, u) if self._first else (u, v))

    def swapped(self) -> Kernel:
        return LoweredKernel(self._derivatives, first=1 - self._first)

    def closed(self) -> Kernel:
        return _WithLimits(self)

    def cdf(self, u: Probability, v: Probability) -> Node:
        return self._value((), u, v).p

    def pdf(self, u: Probability, v: Probability) -> Node:
        return maximum(self._value((0, 1), u, v).p, 0)

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return Probability(*(maximum(side, 0) for side in self._value((self._first,), u, v)))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        """A formula's complement may be all rounding, which matters only if v is not nearly 1."""
        found, near = super().inverse(u, w), Probability(ONE, constant(math.nan))
        is_beyond = self.conditional(u, Probability.of(ONE - 2.0**-48)).p < w.p
        return Probability.choice(found.p >= 0, found, Probability.choice(is_beyond, near, found))


class _WithLimits(Kernel):
    """Nothing is known of a formula's limits, so they are told from two points very near the edge.

    A value that changes between them, but too slowly to be a power of the distance, gives NaN.
    """

    def __init__(self, inner: Kernel) -> None:
        self._inner = inner

    def swapped(self) -> Kernel:
        return _WithLimits(self._inner.swapped())

    def cdf(self, u: Probability, v: Probability) -> Node:
        return select(on_edge(u) | on_edge(v), minimum(u.p, v.p), self._inner.cdf(u, v))

    def pdf(self, u: Probability, v: Probability) -> Node:
        """In a corner it is the limit along u, at the nearest v that the contract covers."""
        other = Probability.choice(on_edge(u), inside(v, 1e-100), v)
        return _limit(*(self._inner.pdf(inside(u, x), inside(other, x)) for x in _DISTANCES))

    def log_pdf(self, u: Probability, v: Probability) -> Node:
        return log(self.pdf(u, v))

    def _level(
        self,
        find: Callable[[Probability, Probability], Probability],
        u: Probability,
        v: Probability,
    ) -> Probability:
        near, far = (find(inside(u, x), inside(v)) for x in _DISTANCES)
        p, q = map(_limit, near, far)
        limit = Probability(select(q <= 0, 1, p), select(p <= 0, 1, select(q >= 0, q, 1 - p)))
        return Probability.choice(on_edge(v), v, limit)

    def conditional(self, u: Probability, v: Probability) -> Probability:
        return self._level(self._inner.conditional, u, v)

    def inverse(self, u: Probability, w: Probability) -> Probability:
        return self._level(self._inner.inverse, u, w)


class ExtremeValueKernel(LoweredKernel):
    """Given a level of 0 for one variable, the other's cdf is a power, with one of `exponents`."""

    def __init__(self, derivatives: Derivatives, exponents: Sequence[Node], first: int = 0) -> None:
        super().__init__(derivatives, first=first)
        self._exponents = exponents

    def swapped(self) -> Kernel:
        return ExtremeValueKernel(self._derivatives, self._exponents[::-1], 1 - self._first)

    def closed(self) -> Kernel:
        return _WithPowers(self, self._exponents)


class _WithPowers(_WithLimits):
    """Those limits are reached only like `1 / log u`, too slowly to be told from inside."""

    def __init__(self, inner: Kernel, exponents: Sequence[Node]) -> None:
        super().__init__(inner)
        self._exponents = exponents

    def swapped(self) -> Kernel:
        return _WithPowers(self._inner.swapped(), self._exponents[::-1])

    def pdf(self, u: Probability, v: Probability) -> Node:
        value = super().pdf(u, v)
        for k, own, other in ((self._exponents[1], v, u), (self._exponents[0], u, v)):
            value = select(own.p <= 0, k * exp((1 - k) * inside(other, 1e-100).hazard), value)
        return value

    def conditional(self, u: Probability, v: Probability) -> Probability:
        power = Probability.from_hazard(self._exponents[0] * v.hazard)
        return Probability.choice((u.p <= 0) & (v.p > 0), power, super().conditional(u, v))

    def inverse(self, u: Probability, w: Probability) -> Probability:
        power = Probability.from_hazard(w.hazard / self._exponents[0])
        return Probability.choice((u.p <= 0) & (w.q > 0), power, super().inverse(u, w))


def _limit(near: Node, far: Node) -> Node:
    moving = select(far < near / 1000, 0, select(near < far / 1000, INFINITY, math.nan))
    return select((abs(far - near) <= 1e-14 * far) | equal(near, far), far, moving)


class LoweredManyKernel(ManyKernel):
    """`leading(k)` gives the derivatives of the copula of the first k variables."""

    def __init__(
        self, leading: Callable[[int], Derivatives], sampler: Sampler | None = None
    ) -> None:
        self._leading, self._sampler = leading, sampler

    def _value(self, levels: Sequence[Probability], given: int) -> Node:
        return lowered(self._leading(len(levels))(tuple(range(given))), levels).p

    def cdf(self, *levels: Probability) -> Node:
        return self._value(levels, 0)

    def log_pdf(self, *levels: Probability) -> Node:
        return log(maximum(self._value(levels, len(levels)), 0))

    def sample(self, count: int, draws: Draws) -> Sequence[Probability]:
        """By default, each variable from its law given the earlier ones."""
        if self._sampler:
            return self._sampler(count, draws)
        found = [draws.uniform()]
        for k in range(1, count):
            earlier = [Probability.of(variable(f"u{j + 1}")) for j in range(k)]

            def law(
                v: Probability, earlier: list[Probability] = earlier, k: int = k
            ) -> tuple[Probability, Node]:
                cdf, pdf = (self._value([*earlier, v], order) for order in (k, k + 1))
                scale = self._value(earlier, k) if k > 1 else 1
                return Probability.of(minimum(cdf / scale, 1)), pdf / scale

            given = {old.p: level.p for old, level in zip(earlier, found, strict=True)}
            found.append(unit_quantile(f"draw{k + 1}_step", law, draws.uniform(), given))
        return found
