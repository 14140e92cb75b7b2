"""A law's functions as parts of a larger formula, and of its code."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import flint
import sympy as sp

from markopula.codegen.accuracy.marks import either, has_formula, trusted
from markopula.codegen.graph import INFINITY, ZERO, Node, select, variable
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine

from ..symbolic.balls.evaluation import Balls, is_costly
from ..symbolic.exact.binding import Backed
from ..symbolic.let import Let

TAILS, LEVELS = ("cdf", "sf"), ("ppf", "isf")
OPPOSITE = {"cdf": "sf", "sf": "cdf", "ppf": "isf", "isf": "ppf"}
_MOST_KNOWN = 20_000


class OfLaw(Backed):
    """A law's cdf or survival function at a real number, or the inverse of one at a level."""

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return self.args[1].name in TAILS or None

    @property
    def is_continuous(self) -> bool:
        return self.args[1].name in TAILS and not self.args[1].owner._obstacle

    def enclosure(self, balls: Balls) -> Any:
        """Enclose the value, with a cache, as an inner integral asks for the same ones often."""
        formula, held, parameters, x = self.args
        given = [balls(value) for value in (x, *parameters)]
        if held.name in TAILS and abs(given[0]) == flint.arb("inf") and self.is_continuous:
            return flint.arb(int((given[0] > 0) == (held.name == "cdf")))
        if not isinstance(formula, Let) or not all(ball.is_finite() for ball in given):
            return balls(formula)
        numbers = (part.man_exp() for ball in given for part in (ball.mid(), ball.rad()))
        known = _known(formula.args[0], parameters)
        key = flint.ctx.prec, balls.last, is_costly(formula.args[0]) and balls.goal, *numbers
        if key not in known:
            if len(known) >= _MOST_KNOWN:
                known.clear()
            known[key] = balls(formula)
        return known[key]

    def lowered(self, lowering: Lowering) -> Node:
        formula, held, _, x = self.args
        if (law := self.owner_for(lowering)) is None:
            return lowering.value(formula)
        if held.name in TAILS:
            return in_code(law, lowering.value(x), 2)[TAILS.index(held.name)]
        sides = [lowering.value(x), -lowering.less_one(x)][:: 1 if held.name == "ppf" else -1]
        return _taken(
            law, "level", lambda p, q: [law._kernel().at_level(Probability(p, q))], sides
        )[0]


@lru_cache(maxsize=16)
def _known(function: sp.Lambda, parameters: sp.Tuple) -> dict[Hashable, Any]:
    return {}


def of_law(law: Any, name: str, x: sp.Expr) -> sp.Expr:
    return OfLaw.of(law, name, law._on_line(name).at(x), x)


class Level(NamedTuple):
    """A probability and its complement, each with a formula of its own."""

    p: sp.Expr
    q: sp.Expr


def level_of(law: Any, x: sp.Expr, above: bool) -> Level:
    """The probability that the variable lies below x, or above it."""
    return Level(*(of_law(law, name, x) for name in TAILS[:: -1 if above else 1]))


def in_code(law: Any, x: Node, count: int = 3) -> Sequence[Node]:
    """Graphs of the first `count` of the cdf, survival function and density. x may be infinite."""

    def compute(x: Node) -> Sequence[Node]:
        is_finite, is_late = abs(trusted(x)) < INFINITY, trusted(x) > 0
        values = law._kernel().anywhere(select(is_finite, x, 1))
        ends = select(is_late, 1, 0), select(is_late, 0, 1), ZERO
        return [select(is_finite, *both) for both in zip(values, ends, strict=True)][:count]

    return _taken(law, "point", compute, [x])


def _taken(
    law: Any, name: str, compute: Callable[..., Sequence[Node]], at: Sequence[Node]
) -> Sequence[Node]:
    """The graphs `compute(*at)` of a law's kernel, marked as trusted unless they check themselves.

    The error of a trusted graph is that of rounding its argument. It stays in doubles at any
    precision, since it is known to be stable only in those.
    """
    inputs = tuple(variable(f"{name}{k + 1}") for k in range(len(at)))
    outputs = tuple(compute(*inputs))
    if not law._is_stable and has_formula(*outputs):
        return compute(*at)
    routine = Routine(f"margin_at_{name}", "A margin's part.", inputs, outputs, in_doubles=True)
    return [trusted(either(*both)) for both in zip(compute(*at), routine(*at), strict=True)]
