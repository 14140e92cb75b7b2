"""The quantile of any law on the line, by a search that needs no density and may meet jumps."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from ..accuracy.marks import either, formula, settled, trusted, trusting_the_rest, within
from ..graph import INFINITY, ZERO, Node, constant, log1p, maximum, minimum, select, sqrt, variable
from ..program import Routine, refine
from .roots import ROOT_WIDTH
from .special import Probability

# This size stands for an infinite end, and for a value that is not known.
_HUGE = 1e300
# The search ends within the first relative error of the level. Its proof allows the second.
_EXACT, _SLACK = 1.5e-15, 6e-15


class _Search(NamedTuple):
    """The next point, and the bracket with the logarithmic excess at each end."""

    x: Node
    low: Node
    below: Node
    high: Node
    above: Node
    # The factor of the next step towards 0 or infinity.
    shrink: Node
    # An earlier width of the bracket, and the number of steps that have failed to halve it.
    width: Node
    stale: Node
    # 1 or -1 if the last point replaced the upper or the lower end.
    side: Node


def bracketed_quantile(
    name: str,
    law: Callable[[Node, Node], Probability],
    level: Probability,
    low: Node,
    high: Node,
    given: Mapping[Node, Node],
    may_jump: bool = True,
) -> Node:
    """The point between two ends at which a cdf reaches the level, with a proof of its error.

    `law(x, is_low)` gives the cdf and its complement, in terms of its arguments and the variables
    of `given`. Only the cdf is used where the level `is_low`, and else only the complement. The
    search is the false position of Anderson and Bjorck (1973) on the log of the smaller tail, and
    bisects where that is slow.
    """
    state, (p, q) = _Search(*map(variable, _Search._fields)), Probability.input("level")
    cdf, sf = law(state.x, is_low := trusted(p) < 0.5)
    gap = trusting_the_rest([select(is_low, cdf / p - 1, 1 - sf / q)])
    about = "By what share the law is past the level."
    excess = Routine(f"{name}_excess", about, (state.x, p, q, *given), gap)
    here = excess(state.x, p, q, *given)[0], p, *state
    *following, goes_on = map(either, _move(*here), _move_in_doubles()(*map(trusted, here)))
    low, high = maximum(low - abs(low) / 1000, -_HUGE), minimum(high + abs(high) / 1000, _HUGE)
    half, huge = constant(0.5), constant(_HUGE)
    first = _middle(low, high, half)[0], low, -huge, high, huge, half, huge, ZERO, ZERO
    root = refine(
        f"{name}_step",
        "One step of a bracketed search for a quantile.",
        state=dict(zip(state, zip(map(trusted, first), following, strict=True), strict=True)),
        given={p: level.p, q: level.q, **given},
        unsettled=trusted(goes_on * p * q) > 0,
    )[0]
    root = settled(root)
    below, above = (
        excess(trusted(root + side * ROOT_WIDTH * abs(root)), *level, *given.values())[0]
        for side in (-1, 1)
    )
    is_proved = (below < _SLACK) & (above > -_SLACK) & (level.p > 0) & (level.q > 0)
    if not may_jump:
        # An integral that leaps from nothing has missed a narrow event.
        is_proved &= (below > -0.9) & (above < 0.9)
    return formula(within(root, select(is_proved, ROOT_WIDTH * abs(root), INFINITY)))


def _middle(low: Node, high: Node, shrink: Node) -> tuple[Node, Node, Node]:
    """A point that bisects the bracket on any scale, the next `shrink`, and whether it is wide."""
    near, far = minimum(abs(low), abs(high)), maximum(abs(low), abs(high))
    is_apart, is_endless = (low > 0) | (high < 0), far >= _HUGE
    outwards = select(near < _HUGE, minimum(maximum(near, 1) / shrink, sqrt(near + 1) * 1e150), 1)
    inside = select(far > 4 * near, sqrt(near) * sqrt(far), near / 2 + far / 2)
    size = select(is_endless, outwards, select(is_apart, inside, far * shrink))
    faster = select(is_apart & (far < _HUGE), shrink, maximum(shrink * shrink, 1e-100))
    is_wide = is_endless | (is_apart & (far > 16 * near))
    return select(abs(high) >= abs(low), size, -size), faster, select(is_wide, 1, 0)


def _move(gap: Node, level: Node, *fields: Node) -> tuple[Node, ...]:
    """The next state, and whether to go on. A point with no value is taken to lie too far out."""
    x, low, below, high, above, shrink, width, stale, side = fields
    sign = select(level < 0.5, 1, -1)
    value = sign * log1p(maximum(sign * gap, -1))
    value = minimum(maximum(select(gap >= -INFINITY, value, x * math.inf), -_HUGE), _HUGE)
    is_late = value >= 0
    now, share = select(is_late, 1, -1), 1 - value / select(is_late, above, below)
    kept = select(is_late, below, above)
    is_damped = (now * side > 0) & (abs(kept) < _HUGE)
    kept = kept * select(is_damped, select(share > 0, share, 0.5), 1)
    low, below = select(is_late, low, x), select(is_late, kept, value)
    high, above = select(is_late, x, high), select(is_late, value, kept)
    has_halved = high - low < width / 2
    width, stale = select(has_halved, high - low, width), select(has_halved, 0, stale + 1)
    middle, faster, wide = _middle(low, high, shrink)
    secant = high - above * ((high - low) / (above - below))
    secant = minimum(maximum(secant, low + 2e-16 * abs(low)), high - 2e-16 * abs(high))
    is_usable = (above - below < _HUGE) & (stale < 3) & (wide < 1)
    is_exact = abs(gap) <= _EXACT
    is_closed = high - low <= 5e-16 * maximum(abs(low), abs(high)) + 1 / _HUGE
    x = select(is_exact, x, select(is_closed, high, select(is_usable, secant, middle)))
    shrink = select(is_usable, shrink, faster)
    return x, low, below, high, above, shrink, width, stale, now, select(is_exact | is_closed, 0, 1)


@cache
def _move_in_doubles() -> Routine:
    inputs = tuple(map(variable, ("gap", "level", *_Search._fields)))
    return Routine("narrow", "The next bracket.", inputs, _move(*inputs), in_doubles=True)
