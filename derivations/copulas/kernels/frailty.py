"""Archimedean copulas of any number of variables, where the frailty's law is known.

With s the sum of the generator over k variables, the size of psi's derivative of order k is a
simple factor times a polynomial with no negative coefficient. So the next variable's cdf is a
mixture of terms `exp(-A - j B)`, where A and B grow with the step that this variable adds to s.
Strong dependence takes s out of a double's range, so it is held by its logarithm.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import NamedTuple

from markopula.codegen.accuracy.marks import either
from markopula.codegen.graph import (
    ONE,
    ZERO,
    Node,
    constant,
    exp,
    log,
    maximum,
    named,
    select,
    variable,
)
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability, log1mexp_of_log, log1p_scaled, log_add
from markopula.codegen.program import library, table
from markopula.codegen.runtime.laws.polynomials import _polynomial_fall, _scaled_polynomial
from markopula.codegen.scanning import scan

from .archimedean import Frailty
from .base import unit_quantile
from .many import Levels, ManyKernel

# The log density is redone with more digits if its terms' sizes sum to so many times its own.
_MOST_CANCELLATION = 100


class Growth(NamedTuple):
    """The A and B of the mixture's terms `exp(-A - j B)`, as `first` and `each`.

    Their slopes in s are `first_rate` and `each_rate`, times `exp(log_unit)`.
    """

    first: Node
    each: Node
    first_rate: Node
    each_rate: Node
    log_unit: Node


class Derivatives(ABC):
    """A family's generator phi, and the derivatives of its inverse psi."""

    # These two choose the polynomials of `runtime.polynomials`. If `rest` is 0, each of them is 1.
    rest: Node = ZERO
    is_stable = False

    @abstractmethod
    def generator(self, u: Probability) -> tuple[Node, Node]:
        """The logarithms of phi and of `-phi'`."""

    @abstractmethod
    def inverse(self, log_s: Node) -> Probability:
        """The inverse psi of the generator, at `s = exp(log_s)`."""

    @abstractmethod
    def log_factor(self, order: int, log_s: Node) -> Sequence[Node]:
        """The terms that sum to the log of the factor that multiplies the polynomial."""

    def log_argument(self, log_s: Node) -> Node:
        """The logarithm of the polynomial's argument."""
        return log_s

    @abstractmethod
    def growth(self, order: Node, log_s: Node, log_step: Node) -> Growth: ...


class CountedDerivatives(Derivatives):
    """The derivatives for a whole-number frailty, with a polynomial in the odds of `z = c exp(-s)`.

    The slope of psi is `-front exp(-s) / (1 - z)**rest`, and `rest` is positive unless psi is
    `exp(-s)`.
    """

    log_front: Node
    log_c: Node
    # The logarithm of `1 - c`.
    log_gap: Node

    def __init__(self, frailty: Frailty) -> None:
        self._frailty = frailty

    def inverse(self, log_s: Node) -> Probability:
        return self._frailty.laplace(ONE, log_s)

    @abstractmethod
    def _odds(self, u: Probability) -> tuple[Node, Node]:
        """The logarithms of `expm1(phi)` and of `-phi'`."""

    def generator(self, u: Probability) -> tuple[Node, Node]:
        odds, slope = self._odds(u)
        return select(odds < -37, odds, log(log1p_scaled(ONE, odds))), slope

    def _depth(self, log_s: Node) -> Node:
        """`-log(1 - z)`."""
        return named("depth", -log_add(log1mexp_of_log(log_s), self.log_gap - exp(log_s)))

    def log_factor(self, order: int, log_s: Node) -> Sequence[Node]:
        return self.log_front, -exp(log_s), self.rest * self._depth(log_s)

    def log_argument(self, log_s: Node) -> Node:
        return self.log_c - exp(log_s) + self._depth(log_s)

    def growth(self, order: Node, log_s: Node, log_step: Node) -> Growth:
        step, after = exp(log_step), self._depth(log_add(log_s, log_step))
        each = log1p_scaled(ONE, self._depth(log_s) + step + log1mexp_of_log(log_step))
        rest = self.rest
        # If `rest` is 0, a large `after` as the unit would make the first rate underflow.
        unit = select(rest > 0, after, 0)
        return Growth(
            rest * each + (1 - rest) * step, each, rest + (1 - rest) * exp(-unit), ONE, unit
        )


@dataclass
class FrailtyKernel(ManyKernel):
    derivatives: Derivatives
    frailty: Frailty

    @property
    def _kind(self) -> Node:
        return table([self.derivatives.rest, constant(int(self.derivatives.is_stable))])

    def _generators(self, levels: Levels) -> tuple[Node, list[Node]]:
        """The logarithm of s, and that of each `-phi'`."""
        about = "The logarithms of the generator and of its slope."
        found = scan("generator", about, self.derivatives.generator, {}, {"u": levels})
        logarithms, slopes = zip(*found, strict=True)
        top = named("top", maximum(*logarithms))
        log_s = top + log(_in_pairs([exp(x - top) for x in logarithms]))
        return named("log_s", log_s), list(slopes)

    def cdf(self, *levels: Probability) -> Node:
        return self.derivatives.inverse(self._generators(levels)[0]).p

    def _terms(self, levels: Levels) -> list[Node]:
        own, order, (log_s, slopes) = self.derivatives, len(levels), self._generators(levels)
        log_y = named("log_y", own.log_argument(log_s))
        (scaled,) = library(_scaled_polynomial, self._kind, constant(order), log_y)
        highest = select(own.rest > 0, (order - 1) * maximum(log_y, 0), 0)
        return [*slopes, *own.log_factor(order, log_s), log(scaled), highest]

    def rough_log_pdf(self, *levels: Probability) -> Node:
        return _in_pairs(self._terms(levels))

    def _gated(self, levels: Levels, is_relative: bool) -> Node:
        """The log density, or NaN from doubles where it has cancelled. More digits then follow."""
        value, size = self.rough_log_pdf(*levels), _in_pairs(list(map(abs, self._terms(levels))))
        allowed = _MOST_CANCELLATION * (maximum(abs(value), 1) if is_relative else ONE)
        return either(select(size < allowed, value, nan), value)

    def log_pdf(self, *levels: Probability) -> Node:
        return self._gated(levels, is_relative=True)

    def pdf(self, *levels: Probability) -> Node:
        return exp(self._gated(levels, is_relative=False))

    def sample(self, count: int, draws: Draws) -> Levels:
        about = "A variable, from the logarithm of the frailty and an exponential draw."

        def level(log_draw: Node, uniform: Probability) -> tuple[Node, ...]:
            return self.frailty.laplace(uniform.hazard, -log_draw)

        uniforms = [draws.uniform() for _ in range(count)]
        columns = {"log_frailty": [self.frailty.log_draw] * count, "uniform": uniforms}
        return [Probability(*x) for x in scan("level", about, level, {}, columns)]  # type: ignore[arg-type]

    def _next_law(self, order: Node, log_s: Node, v: Probability) -> tuple[Probability, Node]:
        """The cdf and the density of the next variable at v, given `order` earlier ones."""
        own, (log_step, log_slope) = self.derivatives, self.derivatives.generator(v)
        first, each, *rates, log_unit = own.growth(order, log_s, named("log_step", log_step))
        arguments = self._kind, order, own.log_argument(log_s), each
        fall, mean = library(_polynomial_fall, *arguments, results=2)
        hazard = named("hazard", first + fall)
        density = (rates[0] + mean * rates[1]) * exp(log_unit + log_slope - hazard)
        return Probability.from_hazard(hazard), density

    def _state(self, given: Levels) -> dict[str, Node]:
        return {"order": constant(len(given)), "log_s": self._generators(given)[0]}

    def _after(self, order: Node, log_s: Node, v: Probability) -> tuple[Node, Node]:
        return order + 1, log_add(log_s, self.derivatives.generator(v)[0])

    def conditionals(self, levels: Levels) -> Levels:
        def step(order: Node, log_s: Node, u: Probability) -> tuple[Node, ...]:
            return *self._after(order, log_s, u), *self._next_law(order, log_s, u)[0]

        about = "A variable's cdf, given the sum of the generator over so many others."
        found = scan("conditional", about, step, self._state(levels[:1]), {"u": levels[1:]})
        return [levels[0], *(Probability(*x[2:]) for x in found)]

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        def step(order: Node, log_s: Node, w: Probability) -> tuple[Node, ...]:
            given = {variable("order"): order, variable("log_s"): log_s}
            v = unit_quantile("level_step", lambda x: self._next_law(order, log_s, x), w, given)
            return *self._after(order, log_s, v), *v

        about = "A variable's quantile, given the sum of the generator over so many others."
        found = scan("level", about, step, self._state(levels[:known]), {"w": levels[known:]})
        return [*levels[:known], *(Probability(*x[2:]) for x in found)]


def _in_pairs(terms: Sequence[Node]) -> Node:
    """The sum of the terms, added in pairs to keep the rounding small."""
    half = len(terms) // 2
    return _in_pairs(terms[:half]) + _in_pairs(terms[half:]) if half else terms[0]
