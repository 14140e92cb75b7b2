"""The quantile of any lifetime, to full relative accuracy in both tails."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from ..accuracy.marks import (
    either,
    formula,
    has_formula,
    radius,
    settled,
    trusted,
    trusting_the_rest,
    within,
)
from ..graph import (
    INFINITY,
    ONE,
    ZERO,
    Node,
    Operand,
    constant,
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
from ..program import Routine, refine
from .special import cumulative_hazard

# Newton's method squares the error, so a step this small leaves only rounding.
LAST_STEP = 4e-9
_ROUNDING = 4e-16
# A bracket this narrow in log t has closed. In double-double it pins a survival of 1e-100 too.
_FINEST = 5e-17
# The longest step in log t while the root has no bracket.
_LONGEST_STEP = 8
# The longest step downwards in log t, for the wider numbers that do not underflow.
_LONGEST_FALL = 200
_SMALLEST = 5e-324
# A formula's root is proved to the first relative width, for a level right to the second.
ROOT_WIDTH = 7e-14
_LEVEL_WIDTH = 3e-15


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
    reseed: Callable[[Node], Sequence[Node]] = lambda rough: [rough],
) -> Node:
    """The time at which a law has the cumulative hazard `hazard`.

    `law(t)` gives the cdf, the survival function and the density, in terms of `t` and the variables
    of `given`. The root lies below `seed * exp(headroom)`. Two more expressions in those variables
    save steps: `wanted` is false where the result will not be used, and `resolution` is a change
    of time too small for the law to see. A `smooth` law has an accurate density that does not jump
    near the root, so the last step can be trusted from further away. A search with more digits
    starts at the first usable time that `reseed` gives for the root in doubles.

    The cumulative hazard is nearly a power of the time at both ends, so Newton's method runs on
    the logarithms of both. A step that would leave the bracket halves it instead, and steps that
    make no headway grow. The search ends when the residual is small, or the bracket has closed on a
    jump. Where the law has no value it turns back, and if the root lies beyond, the result is NaN.
    A law that holds a formula may mislead the search, so its root needs `certified`.
    """
    t, target = variable("t"), variable("target")
    bracket = _Bracket(*map(variable, ("room_down", "room_up", "earlier_residual", "blind_side")))
    cdf, sf, pdf = map(named, ("cdf", "sf", "pdf"), law(t))
    reached = named("reached", cumulative_hazard(cdf, sf))
    residual = named("residual", log(reached / target))
    newton = named("newton", abs(residual * (reached / t) * (sf / pdf)))
    strict, is_checked = LAST_STEP if smooth else 5 * _ROUNDING, has_formula(cdf, sf)
    here = t, target, residual, newton, *bracket

    limits: tuple[Operand, ...] = (
        LAST_STEP if is_checked else strict,
        _ROUNDING,
        _FINEST + resolution / t,
    )
    plain = _move(*here, *map(constant, limits), is_seeded=False)
    # In a precise search only the law needs more digits. A formula's search ends at its noise.
    excess = _excess(cdf, sf, target)
    noise = select(abs(trusted(excess)) <= radius(excess), INFINITY, _FINEST / 50)
    width = ROOT_WIDTH / 4 / minimum(maximum(t, 1), 700)
    limits = (strict, noise, width) if is_checked else limits
    wide = _seeded_move()(*(trusted(constant(x)) for x in (*here, *limits)))
    step, goes_on, *after = map(either, plain, wide)
    following = maximum(t * exp(step), _SMALLEST)

    def search(seed: Node, in_doubles: bool = False) -> Node:
        first = maximum(seed, _SMALLEST), INFINITY, headroom if in_doubles else INFINITY, ZERO, ZERO
        return refine(
            name,
            "One bracketed Newton step in log t towards the target's cumulative hazard.",
            state=dict(
                zip((t, *bracket), zip(first, (following, *after), strict=True), strict=True)
            ),
            given={target: hazard, **given},
            unsettled=wanted & (goes_on * following > 0),
            in_doubles=in_doubles,
        )[0]

    rough = search(seed, in_doubles=True)
    for start in map(trusted, reversed(reseed(rough))):
        seed = select((start > 0) & (start < 1e150), start, seed)
    return either(rough, search(trusted(seed)))


class _Bracket(NamedTuple):
    """The room in log t to each side, the last residual, and the side that had no value."""

    down: Node
    up: Node
    earlier: Node
    blind: Node


def _move(
    t: Node, target: Node, residual: Node, newton: Node, *rest: Node, is_seeded: bool
) -> tuple[Node, ...]:
    """The step in log t, or NaN if the root is lost; whether to go on; and the next bracket.

    `rest` holds the bracket, and then the limits on the Newton step, the residual and the room at
    which a search ends. A search that `is_seeded` from doubles is mostly near its root, so it
    starts with short steps.
    """
    down, up, earlier, blind, last_step, noise, closed = rest
    known = named("known", residual >= -INFINITY)
    # With no value here, the root is sought on the side from which the search came.
    guess = select(abs(blind) > 0, blind, select(equal(down, up), t - 1, up - down))
    late = named("late", select(known, residual, guess) > 0)
    room, behind = named("room", select(late, down, up)), select(late, up, down)
    side = select(late, 1, -1)
    # 1 or -1 if the upper or the lower end of the bracket is a time at which the law has no value.
    blind_now = named("blind", select(known, select(blind * side > 0, 0, blind), side))

    longest = constant(_LONGEST_STEP)
    if is_seeded:
        trial = select(equal(earlier, 0), ROOT_WIDTH / 8, 1e3 * behind)
        longest = minimum(trial, select(late, _LONGEST_FALL, longest))
    is_near = (newton > 0) & (newton < minimum(room, last_step))
    is_root = named("is_root", (abs(residual) < LAST_STEP) & is_near)
    is_exact = named("is_exact", abs(residual) <= noise)
    is_closed = named("is_closed", room < closed)
    is_slow = (2 * abs(residual) > abs(earlier)) & (residual * earlier > 0)
    # A step of this size that crosses the root closes the bracket.
    shortest = closed / 2 if is_seeded else _FINEST / 2
    wished = named("wished", maximum(newton, select(is_slow, 2 * behind, shortest)))
    is_usable = (newton > 0) & (wished < minimum(0.75 * room, longest))
    size = select(is_usable, wished, minimum(room / 2, longest))
    size = named("size", select(is_root, newton, select(is_exact, 0, size)))
    is_found = is_root | is_exact | (late & (t <= _SMALLEST))
    is_lost = select(target >= 0, select(is_closed, abs(blind_now), 0), 1) > 0
    return (
        select(is_lost, math.nan, select(late, -size, size)),
        select(is_found | is_closed | is_lost, 0, 1),
        select(late, room - size, size),
        select(late, size, room - size),
        residual,
        blind_now,
    )


@cache
def _seeded_move() -> Routine:
    names = "t", "target", "residual", "newton", *_Bracket._fields, "last_step", "noise", "closed"
    inputs = tuple(map(variable, names))
    summary = "The next move of a search with more digits."
    return Routine("move", summary, inputs, _move(*inputs, is_seeded=True), in_doubles=True)


def _excess(cdf: Node, sf: Node, hazard: Node) -> Node:
    """The law's relative excess over the level with this cumulative hazard, in the smaller tail."""
    return select(trusted(hazard) < 0.7, cdf / -expm1(-hazard) - 1, 1 - sf * exp(hazard))


def certified(
    name: str,
    law: Callable[[Node], tuple[Node, Node, Node]],
    hazard: Node,
    root: Node,
    given: Mapping[Node, Node],
    width: Operand = ROOT_WIDTH,
) -> Node:
    """A root from `lifetime_quantile`, with the error that two more values of the law prove.

    They lie a relative `width` to each side. A law without a formula needs no proof.
    """
    t, target = variable("t"), variable("target")
    cdf, sf, _ = law(t)
    if not has_formula(cdf, sf):
        return root
    excess = trusting_the_rest([_excess(cdf, sf, target)])
    routine = Routine(name, "How far the law is past the level.", (t, target, *given), excess)
    root, slack = settled(root), _LEVEL_WIDTH
    below, above = (
        routine(trusted(root * (1 + side * width)), hazard, *given.values())[0] for side in (-1, 1)
    )
    return formula(within(root, select((below < slack) & (above > -slack), width * root, INFINITY)))


def two_phase_seed(hazard: Node, first: Node, rise: Node, gap: Node) -> Node:
    """An approximate quantile of a lifetime of two phases, whose exit rates differ by `gap`.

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
