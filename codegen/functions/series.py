"""Constants, series and Newton's method, to the working precision."""

import math
from collections.abc import Callable, Mapping

from ..accuracy.marks import EPSILON, either, radius, settled, within
from ..graph import ONE, Node, as_fraction, constant, equal, floor, make, named, select, variable
from ..precision import mp
from ..program import Kind, Routine, refine

with mp.workdps(30):
    PI = either(as_fraction(mp.pi), make("pi"))


def unfolded(x: Node) -> Node:
    """x, kept from constant folding, so that functions of it are computed at run time."""
    return either(x, x) if x.op == "constant" else x


def parity(n: Node) -> Node:
    """`(-1)**n`, which is real only for a whole n."""
    return select(equal(floor(n), n), select(equal(floor(n / 2), n / 2), 1, -1), math.nan)


def series(
    name: str, ratio: Callable[..., Node], *given: Node, goes_on: Callable[..., Node] | None = None
) -> Node:
    """The sum of 1 and of the terms that follow by the factors `ratio(k, *given)`, from k = 1.

    It ends at a negligible term, or where `goes_on(k, *given)` fails. The terms left out must add
    up to no more than twice the last one.
    """
    total, term, k = map(variable, ("total", "term", "k"))
    inputs = [variable(f"given{j + 1}") for j in range(len(given))]
    factor = ratio(k, *inputs)
    following = named("following", term * factor)
    is_large = (abs(following) > EPSILON * abs(total)) | (abs(factor) > 0.6)
    found, last, _ = refine(
        name,
        "One more term of a series.",
        state={total: (ONE, total + following), term: (ONE, following), k: (ONE, k + 1)},
        given=dict(zip(inputs, given, strict=True)),
        unsettled=is_large & goes_on(k, *inputs) if goes_on else is_large,
        kind=Kind.SERIES,
    )
    return within(found, 2 * last)


def newton_root(
    name: str, step: Callable[[Node], Node], seed: Node, given: Mapping[Node, Node]
) -> Node:
    """A simple root, by Newton's method from `seed`.

    `step(x)` is the residual over the slope, in terms of x and the variables of `given`.

    One more step after the search carries the errors of those variables into the root.
    """
    x = variable("root")
    routine = Routine(name, "A Newton step.", (x, *given), (named("step", step(x)),))
    (change,) = routine(x, *given)
    small = either(1e-9 * abs(x), 4 * EPSILON * abs(x) + radius(change))
    (root,) = refine(
        f"{name}_repeated",
        "One Newton step.",
        state={x: (constant(seed), x - change)},
        given=given,
        unsettled=abs(change) > small,
    )
    (last,) = routine(settled(root), *given.values())
    return within(settled(root) - last, last)
