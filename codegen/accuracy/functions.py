"""The public functions of a program, with the routines that take over where doubles fall short."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..graph import INFINITY, ONE, Node, make, parameter, select, variable
from ..program import Domain, Function, Routine
from .bounds import or_nan
from .marks import has_formula, trusting_the_rest
from .precise import precise

# How far parameters move, in relative terms, to get off a point where a formula is 0/0.
_NUDGES = (2.0**-64, 2.0**-96)
_GOLDEN_RATIO = 1.618033988749895


def function(
    name: str,
    summary: str,
    domain: Domain,
    inputs: tuple[Node, ...],
    interior: Node,
    boundary: Node | None = None,
    floor: float = 0,
) -> Function:
    """A public function with one result. If its graph holds a formula, it checks its own error.

    Its error is then relative to the larger of the result and `floor`.
    """
    inside, edge = Routine(name, summary, inputs, (interior,)), None
    if boundary is not None:
        edge = Routine(f"{name}_on_edge", "The limits on the edge.", inputs, (boundary,))
    if has_formula(interior):
        of_levels = domain in (Domain.PROBABILITY, Domain.DEEP_PROBABILITY)
        large, levels = ((), inputs) if of_levels else (inputs, ())
        first, again = _checked(inside, floor, large, levels)
        return Function(
            name, summary, domain, first, edge and _for_balls(edge, large), again, floor
        )
    return Function(
        name, summary, domain, inside, edge and (precise(edge) if domain.is_deep else edge)
    )


def measure(
    name: str, summary: str, values: Sequence[Node], highest: Mapping[str, float]
) -> Function:
    """A number or a square matrix that is continuous in the parameters, even where it is 0/0.

    `highest` gives the upper end of each parameter's range.
    """
    exact = Routine(name, summary, (), tuple(values), also_reads=tuple(sorted(highest)))
    if all(x.op == "constant" for x in values):
        return Function(name, summary, Domain.NONE, exact)
    first, again = _checked(exact)
    # A division by zero is no pole here. Other terms cancel it.
    again = replace(
        again, outputs=tuple(select(abs(x) < INFINITY, x, math.nan) for x in again.outputs)
    )

    def nudged(by: float) -> tuple[Node, ...]:
        """The results with each parameter moved by a different amount, so no rates stay equal."""
        moved = []
        for k, key in enumerate(again.parameters, 1):
            x, step = parameter(key), by * (1 + k * _GOLDEN_RATIO % 1)
            size = select(abs(x) > 0, abs(x), ONE)
            moved.append(x + step * select(x < highest[key], size, -size))
        return again(*moved)

    near, far = map(nudged, _NUDGES)
    limits = (
        select(1e6 * abs(b) < abs(a), 0, make("widened", b, b - a))
        for a, b in zip(near, far, strict=True)
    )
    about = "The limit from nearby parameters."
    limit = Routine(f"{name}_limit", about, (), tuple(limits), is_precise=True)
    return Function(name, summary, Domain.NONE, first, limit if again.parameters else None, again)


def row_function(
    name: str,
    summary: str,
    argument: str,
    inputs: tuple[Node, ...],
    outputs: tuple[Node, ...],
    is_deep: bool,
) -> Function:
    """A public function between rows of probabilities. If `is_deep`, its tails get more digits."""
    inside = Routine(name, summary, inputs, outputs)
    if has_formula(*outputs):
        first, again = _checked(inside)
        return Function(name, summary, Domain.ROWS, first, None, again, argument=argument)
    tails = precise(inside) if is_deep else None
    return Function(name, summary, Domain.ROWS, inside, tails, argument=argument)


def array_function(
    name: str, summary: str, t: Node, call: Node, shape: tuple[int, ...]
) -> Function:
    """A public function with an array for each time, from a library call that depends on t."""
    numbers = [x for x in dict.fromkeys(call.args) if _is_number(x)]
    columns = {x: variable(f"column{k}") for k, x in enumerate(numbers, 1)}
    finish = make("library", *(columns.get(x, x) for x in call.args), data=call.data)
    last = Routine(f"{name}_array", summary, tuple(columns.values()), (finish,))
    inside = Routine(name, f"What the library needs for {name}.", (t,), tuple(numbers))
    first, again = (inside, None) if numbers == [t] else _checked(inside)
    return Function(name, summary, Domain.TABLE, first, None, again, shape=shape, to_array=last)


def _is_number(node: Node) -> bool:
    is_object = node.op == "call" and node.data.makes_object
    return node.op not in ("literal", "table") and not is_object


def _checked(
    routine: Routine, floor: float = 0, large: tuple[Node, ...] = (), levels: tuple[Node, ...] = ()
) -> tuple[Routine, Routine]:
    """The routine for doubles, which gives NaN where it is in doubt, and the precise one."""
    outputs = or_nan(trusting_the_rest(routine.outputs), floor, levels)
    return replace(routine, outputs=outputs), _for_balls(routine, large)


def _for_balls(routine: Routine, large: tuple[Node, ...]) -> Routine:
    trusting = replace(routine, outputs=trusting_the_rest(routine.outputs))
    return precise(trusting, is_scaled=True, is_final=True, large=large)
