"""Marks by which a graph states its own accuracy. In plain doubles, a mark is just its value."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from inspect import signature

from ..graph import ZERO, Node, Operand, constant, is_condition, make, variable, walk
from ..program import Routine, reachable


def formula(value: Node) -> Node:
    """Mark a value as a formula not arranged for stability. Its function then checks its error."""
    return value if value.op == "constant" else make("formula", value)


def either(rough: Operand, precise: Operand) -> Node:
    """A value that is computed as `rough` in doubles, and as `precise` at any higher precision."""
    return make("either", rough, data=constant(precise))


@lru_cache(maxsize=256)
def in_doubles(name: str, function: Callable[..., Node], *arguments: Node) -> Node:
    """`function(*arguments)`, kept in doubles at any precision, since it has no more digits."""
    if all(x.op == "constant" for x in arguments):
        return function(*arguments)
    own = tuple(map(variable, signature(function).parameters))
    routine = Routine(name, "As in the other routines.", own, (function(*own),), in_doubles=True)
    return either(function(*arguments), routine(*arguments)[0])


def within(value: Operand, error: Node) -> Node:
    """An approximation. The true value differs by no more than `error`, rounding aside."""
    return make("within", value, data=error)


def capped(value: Node, most: Node) -> Node:
    """A value from 0 to `most`. In doubles, that also bounds its error where it has no digits."""
    return make("capped", value, data=most)


def trusted(value: Node) -> Node:
    """A value whose error need not be bounded: it is accurate by design, or only a guess."""
    return value if value.op == "constant" else make("trusted", value)


def settled(root: Node) -> Node:
    """A trusted root, constant for differentiation. A Newton step after it has the slope."""
    return make("settled", root)


def radius(value: Node) -> Node:
    """The bound on a value's error, so that a search can stop. In doubles it is just 0."""
    return either(ZERO, make("radius", value))


def has_formula(*roots: Node) -> bool:
    nodes = walk(roots)
    called = reachable(node.data for node in nodes if node.op == "call")
    return any(node.op == "formula" for own in (nodes, *(x.nodes for x in called)) for node in own)


def trusting_the_rest(roots: Iterable[Node]) -> tuple[Node, ...]:
    """The roots, with all that neither feeds a formula nor depends on one marked as trusted."""
    changed: dict[Node, Node] = {}

    def taken(node: Node) -> Node:
        if node in changed:
            return changed[node]
        if is_condition(node):
            return make(node.op, *map(taken, node.args), data=node.data)
        is_object = node.op == "table" or (node.op == "call" and node.data.makes_object)
        return trusted(node) if node.args and not is_object else node

    for node in walk(roots := list(roots)):
        if node.op == "formula":
            changed[node] = node
        elif node.op == "call" and has_formula(*node.data.outputs):
            changed[node] = make("call", *node.args, data=_trusting(node.data))
        elif any(x in changed for x in node.args):
            changed[node] = make(node.op, *map(taken, node.args), data=node.data)
    return tuple(map(taken, roots))


@lru_cache(maxsize=256)
def _trusting(routine: Routine) -> Routine:
    return replace(routine, outputs=trusting_the_rest(routine.outputs))


# The relative size of a rounding error.
EPSILON = either(2.0**-53, make("epsilon"))
