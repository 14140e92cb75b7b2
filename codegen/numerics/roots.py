"""The quantile of any lifetime, to full relative accuracy in both tails."""

import math
from collections.abc import Callable, Mapping

from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    equal,
    exp,
    expm1,
    log,
    log1p,
    maximum,
    minimum,
    named,
    select,
    sqrt,
    variable,
)
from ..program import refine
from .special import cumulative_hazard

# Newton's method squares the error, so a step this small leaves only rounding.
LAST_STEP = 4e-9
_ROUNDING = 4e-16
# A bracket this narrow in log t has closed. In long double it pins a survival of 1e-100 too.
_FINEST = 5e-17
# The longest step in log t while the root has no bracket.
_LONGEST_STEP = 8
_SMALLEST = 5e-324


def lifetime_quantile(
    name: str,
    law: Callable[[Node], tuple[Node, Node, Node]],
    hazard: Node,
    seed: Node,
    *,
    given: Mapping[Node, Node],
    headroom: Node = INFINITY,
    wanted: Node = ONE,
    resolution: Node = ZERO,
    smooth: bool = False,
) -> Node:
    """The time at which a law has the cumulative hazard `hazard`.

    `law(t)` gives the cdf, the survival function and the density, in terms of `t` and the variables
    of `given`. The root lies below `seed * exp(headroom)`. Two more expressions in those variables
    save steps: `wanted` is false where the result will not be used, and `resolution` is a change
    of time too small for the law to see. A `smooth` law has an accurate density that does not jump
    near the root, so the last step can be trusted from further away.

    The cumulative hazard is nearly a power of the time at both ends, so Newton's method runs on
    the logarithms of both. A step that would leave the bracket halves it instead, and steps that
    make no headway grow. The search ends when the residual is small, or the bracket has closed on a
    jump. Where the law has no value it turns back, and if the root lies beyond, the result is NaN.
    """
    names = ("t", "room_down", "room_up", "earlier_residual", "blind_side", "target")
    t, down, up, earlier, blind, target = map(variable, names)
    cdf, sf, pdf = map(named, ("cdf", "sf", "pdf"), law(t))
    reached = named("reached", cumulative_hazard(cdf, sf))
    residual = named("residual", log(reached / target))
    known = named("known", residual >= -INFINITY)
    # With no value here, the root is sought on the side from which the search came.
    guess = select(abs(blind) > 0, blind, select(equal(down, up), t - 1, up - down))
    late = named("late", select(known, residual, guess) > 0)
    room, behind = named("room", select(late, down, up)), select(late, up, down)
    side = select(late, 1, -1)
    # 1 or -1 if the upper or the lower end of the bracket is a time at which the law has no value.
    blind_now = named("blind", select(known, select(blind * side > 0, 0, blind), side))

    last_step = LAST_STEP if smooth else 5 * _ROUNDING
    newton = named("newton", abs(residual * (reached / t) * (sf / pdf)))
    is_near = (newton > 0) & (newton < minimum(room, last_step))
    is_root = named("is_root", (abs(residual) < LAST_STEP) & is_near)
    is_exact = named("is_exact", abs(residual) < _ROUNDING)
    is_closed = named("is_closed", room < _FINEST + resolution / t)
    is_slow = (2 * abs(residual) > abs(earlier)) & (residual * earlier > 0)
    wished = named("wished", maximum(newton, select(is_slow, 2 * behind, _FINEST / 2)))
    is_usable = (newton > 0) & (wished < minimum(0.75 * room, _LONGEST_STEP))
    size = select(is_usable, wished, minimum(room / 2, _LONGEST_STEP))
    size = named("size", select(is_root, newton, select(is_exact, 0, size)))
    following = maximum(t * exp(select(late, -size, size)), _SMALLEST)
    is_found = is_root | is_exact | (late & (t <= _SMALLEST))
    is_lost = select(target >= 0, select(is_closed, abs(blind_now), 0), 1) > 0
    root, *_ = refine(
        name,
        "One bracketed Newton step in log t towards the target's cumulative hazard.",
        state={
            t: (maximum(seed, _SMALLEST), select(is_lost, math.nan, following)),
            down: (INFINITY, select(late, room - size, size)),
            up: (headroom, select(late, size, room - size)),
            earlier: (ZERO, residual),
            blind: (ZERO, blind_now),
        },
        given={target: hazard, **given},
        unsettled=wanted & (select(is_found | is_closed, 0, following) > 0) & (target >= 0),
    )
    return root


def two_phase_seed(hazard: Node, first: Node, rise: Node, gap: Node) -> Node:
    """Nearly the quantile of a lifetime of two phases, whose exit rates differ by `gap`.

    Its hazard rate goes from `first` to `last = first + rise`, and its cumulative hazard is
    `last t - log(1 + rise (1 - exp(-gap t)) / gap)`. That form is cheap but may cancel, so two
    steps of the fourth order on it give only a seed, though mostly one that needs no second step.
    """
    last, bend, gap = first + rise, (rise + gap) / 2, maximum(gap, 1e-30 * (first + rise))
    # The root of the rational model t (first + last bend t) / (1 + bend t), without cancellation.
    linear = first - bend * hazard
    large = abs(linear) + sqrt(linear * linear + 4 * last * bend * hazard)
    t = select(linear > 0, 2 * hazard, large) / select(linear > 0, large, 2 * last * bend)
    for _ in range(2):
        decay = expm1(-gap * t)
        grown = -rise / gap * decay
        residual = last * t - log1p(grown) - hazard
        # The rate falls short of its limit by w, and w' = -w (w + gap).
        w = rise * (1 + decay) / (1 + grown)
        slope, curve = last - w, w * (w + gap) * residual
        above = slope * slope - curve / 2
        below = slope * (slope * slope - curve) - curve * residual * (2 * w + gap) / 6
        step = residual * above / below
        t = named("t", select((abs(step) < t / 2) & (hazard > 1e-12), t - step, t))
    return t
