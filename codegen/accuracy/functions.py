"""The public functions of a program, with the routines that take over where doubles fall short."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..graph import (
    INFINITY,
    ONE,
    Node,
    make,
    maximum,
    minimum,
    parameter,
    select,
    sqrt,
    total,
    variable,
)
from ..program import Domain, Function, Routine
from .bounds import LEAST_NORMAL, all_or_nan, or_nan
from .marks import has_formula, trusted, trusting_the_rest
from .precise import precise
from .scaling import without_overflow

# How far parameters move, in relative terms, to get off a point where a formula is 0/0. With more
# digits they move less.
_NUDGE = trusted(minimum(2.0**-64, sqrt(sqrt(sqrt(make("epsilon"))))))
_NUDGES = _NUDGE, trusted(_NUDGE * sqrt(_NUDGE))
_GOLDEN_RATIO = 1.618033988749895
# The error at which a component of a gradient is accepted, relative to the largest.
_GRADIENT_ERROR = 9.5e-12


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
    again = _without_poles(again)
    about, limits = "The limit from nearby parameters.", _from_nearby(again, highest, 1)
    limit = Routine(f"{name}_limit", about, (), limits, is_precise=True)
    return Function(name, summary, Domain.NONE, first, limit if again.parameters else None, again)


def gradient(
    name: str,
    summary: str,
    domain: Domain,
    inputs: tuple[Node, ...],
    slopes: Mapping[Node, Node],
    highest: Mapping[str, float],
) -> Function:
    """A gradient that checks its error, from its slope in each of some parameters or inputs.

    Where it is 0/0 it is the limit from nearby parameters.
    `highest` gives the upper end of each parameter's range.
    """
    sizes, keys = list(map(abs, slopes)), tuple(x.data for x in slopes)

    def allowed(found: Sequence[Node]) -> list[Node]:
        largest = maximum(*(size * abs(x) for size, x in zip(sizes, found, strict=True)))
        return [
            _GRADIENT_ERROR * maximum(abs(x), largest / select(size > 0, size, 1), LEAST_NORMAL)
            for size, x in zip(sizes, found, strict=True)
        ]

    exact = Routine(name, summary, inputs, tuple(slopes.values()), also_reads=tuple(highest))
    first = replace(exact, outputs=all_or_nan(_for_doubles(exact), allowed))
    wide = _without_poles(_for_balls(exact, () if domain is Domain.PROBABILITY else inputs))
    own = wide(*inputs)
    limits = _from_nearby(wide, highest, 2.0**-16)
    has_value = total(make("radius", x) + abs(trusted(x)) for x in own) < INFINITY

    def accepting(name: str, about: str, found: Sequence[Node]) -> Routine:
        """The routine of these components, of which each counts as exact once it is near enough."""
        pairs = zip(found, allowed(list(map(trusted, found))), strict=True)
        outputs = (select(make("radius", x) <= most, trusted(x), x) for x, most in pairs)
        return Routine(name, about, inputs, tuple(outputs), is_precise=True)

    again = accepting(f"{name}_checked", "The gradient with more digits.", own)
    either = [select(has_value, *pair) for pair in zip(own, limits, strict=True)]
    last = accepting(f"{name}_limit", "The same, or else the limit from nearby parameters.", either)
    return Function(name, summary, domain, first, last, again, keys=keys)


def unchecked_gradient(
    name: str, summary: str, domain: Domain, inputs: tuple[Node, ...], slopes: Mapping[Node, Node]
) -> Function:
    """A gradient that is evaluated in doubles as it stands."""
    routine = Routine(name, summary, inputs, tuple(slopes.values()))
    return Function(name, summary, domain, routine, keys=tuple(x.data for x in slopes))


def _without_poles(routine: Routine) -> Routine:
    """The routine with NaN for a division by zero, which is no pole if other terms cancel it."""
    finite = (select(abs(x) < INFINITY, x, math.nan) for x in routine.outputs)
    return replace(routine, outputs=tuple(finite))


def _from_nearby(routine: Routine, highest: Mapping[str, float], share: float) -> tuple[Node, ...]:
    """The limits of a precise routine's results, from two sets of parameters that lie nearby.

    The error of a limit is taken to be this `share` of the difference between its two values.
    """

    def nudged(by: Node) -> tuple[Node, ...]:
        """The results with each parameter moved by a different amount, so no rates stay equal."""
        moved = []
        for k, key in enumerate(routine.parameters, 1):
            x, step = parameter(key), by * (1 + k * _GOLDEN_RATIO % 1)
            size = select(abs(x) > 0, abs(x), ONE)
            moved.append(x + step * select(x < highest[key], size, -size))
        return routine(*routine.inputs, *moved)

    return tuple(
        select(1e6 * abs(b) < abs(a), 0, make("widened", b, share * (b - a)))
        for a, b in zip(*map(nudged, _NUDGES), strict=True)
    )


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
    outputs = or_nan(_for_doubles(routine), floor, levels)
    return replace(routine, outputs=outputs), _for_balls(routine, large)


def _for_doubles(routine: Routine) -> tuple[Node, ...]:
    return without_overflow(trusting_the_rest(routine.outputs), (), is_final=False)


def _for_balls(routine: Routine, large: tuple[Node, ...]) -> Routine:
    trusting = replace(routine, outputs=trusting_the_rest(routine.outputs))
    return precise(trusting, is_scaled=True, is_final=True, large=large)
