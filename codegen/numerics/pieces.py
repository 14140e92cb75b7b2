"""An integral over the line in pieces, each of which holds one point where a case changes.

The quadrature closes in on a jump once it has a node on either side. A piece ends midway between
two cuts, and its nodes crowd towards its ends, so no window between two cuts is missed.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..accuracy.bounds import or_zero
from ..accuracy.marks import trusted
from ..graph import INFINITY, ZERO, Node, constant, floor, maximum, minimum, select, variable
from ..program import Kind, Routine, refine

# The variable is about the logarithm of a distance, which overflows beyond this.
FARTHEST = 680
# Cuts that are nearer than this count as one.
_APART = 1e-13


class Search(NamedTuple):
    """A quantity whose sign chooses a case, or whose integer part does if it `is_periodic`."""

    value: Callable[[Node], Node]
    is_periodic: bool


def next_cut(
    name: str, explicit: Sequence[Node], searches: Sequence[Search], given: Mapping[Node, Node]
) -> Callable[[Node], Node]:
    """A function that gives the first cut beyond a point, or infinity if there is none.

    `explicit` and `searches` are in terms of the variables of `given`. Each search ends at the cuts
    of the earlier ones, which its quantity may depend on.
    """
    start = variable("start")
    past = minimum(start + _APART * (1 + abs(start)), FARTHEST)
    end = minimum(INFINITY, *(select((x > past) & (x < FARTHEST), x, INFINITY) for x in explicit))
    for search in searches:
        end = minimum(end, _first_change(name, search, past, end, {x: x for x in given}))
    routine = Routine(f"{name}_cut", "The next cut.", (start, *given), (end,), in_doubles=True)
    return lambda point: trusted(routine(trusted(point), *map(trusted, given))[0])


def _first_change(
    name: str, search: Search, start: Node, end: Node, given: Mapping[Node, Node]
) -> Node:
    y, whole, last = variable("y"), variable("whole"), variable("last")
    value = search.value(y)
    value = (value - whole) * (whole + 1 - value) if search.is_periodic else value
    gap = Routine(
        f"{name}_switch", "Its sign chooses a case.", (y, whole, *given), (or_zero(value),)
    )
    level = floor(search.value(start)) if search.is_periodic else ZERO
    shared = {whole: level, **given}

    # The scan keeps its last two points. After a dip it goes back, and takes shorter steps.
    before, here, size, ahead, sign = map(variable, ("before", "here", "size", "ahead", "sign"))
    earlier = variable("earlier")
    found = gap(ahead, whole, *given)[0]
    longest, step = (1 + abs(ahead)) / 4, ahead - here
    shortest = longest / 4096
    is_crossed = found * sign < 0
    is_dip = (size <= minimum(earlier, abs(found))) & (1.5 * size < maximum(earlier, abs(found)))
    is_dip &= (size > 0) & (earlier < INFINITY) & (step > 1e-9 * longest) & (found * sign > 0)
    stride = minimum(select(step > 0, select(abs(found) < size, 2, 4) * step, shortest), longest)
    further = minimum(ahead + minimum(stride, maximum((last - ahead) / 2, shortest)), last)
    is_over = is_crossed | ((ahead >= last) & (select(is_dip, 0, 1) > 0))

    def moved(stopped: Node, back: Node, on: Node) -> Node:
        return select(is_crossed, stopped, select(is_dip, back, on))

    state = {
        here: (start, moved(here, before, ahead)),
        ahead: (start, moved(ahead, before + (ahead - before) / 5, further)),
        sign: (ZERO, select(found > 0, 1, select(found < 0, -1, sign))),
        before: (start, moved(before, before, here)),
        size: (ZERO, moved(size, earlier, abs(found))),
        earlier: (ZERO, moved(earlier, 2 * earlier, size)),
    }
    limit = maximum(minimum(end - _APART * (1 + abs(end)), FARTHEST), start)
    limit = select(end < INFINITY, limit, constant(FARTHEST))
    low, high, side, *_ = refine(
        f"{name}_scan",
        "One step of a scan for a change of sign.",
        state=state,
        given={last: limit, **shared},
        unsettled=select(is_over, 0, 1) > 0,
    )

    # A scan that found nothing has stepped to its end, and leaves no bracket.
    is_found = low < high
    middle = (here + ahead) / 2
    is_past = gap(middle, whole, *given)[0] * sign > 0
    _, cut = refine(
        f"{name}_halving",
        "One halving of the bracket of a cut.",
        state={
            here: (select(is_found, low, high), select(is_past, here, middle)),
            ahead: (high, select(is_past, middle, ahead)),
        },
        given={sign: side, **shared},
        unsettled=ahead - here > _APART * (1 + abs(ahead)) / 8,
    )
    return select(is_found, cut, select(low >= high, INFINITY, math.nan))


def in_pieces(
    name: str,
    piece: Callable[[Node, Node], Node],
    cut_after: Callable[[Node], Node],
    given: Mapping[Node, Node],
) -> Node:
    """The sum of `piece(low, high)` over the line. Both functions use the variables of `given`."""
    low, cut, total = map(variable, ("low", "cut", "total"))
    own = tuple(given)
    first = Routine(f"{name}_first_cut", "The first cut.", own, (cut_after(constant(-FARTHEST)),))
    following = cut_after(cut)
    high = trusted(select(following >= INFINITY, INFINITY, cut / 2 + following / 2))
    found = refine(
        f"{name}_piece",
        "Adds the integral over one piece.",
        state={
            total: (ZERO, total + select(high > low, piece(low, high), math.nan)),
            low: (-INFINITY, high),
            cut: (trusted(first(*given.values())[0]), following),
        },
        given=given,
        unsettled=high < INFINITY,
        kind=Kind.SERIES,
    )
    return found[0]
