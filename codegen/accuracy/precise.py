"""A routine as it runs on numbers that are wider than doubles."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from ..graph import Node, exp, log, make, walk
from ..program import Kind, Routine
from .marks import trusted
from .scaling import without_overflow

# The replacement for each operation that only doubles have or need.
_INSTEAD: dict[str, Callable[[Node], Node]] = {
    "formula": lambda x: x,
    "capped": lambda x: x,
    "settled": trusted,
    "leading_bits": trusted,
    "rough_log2": lambda x: log(x) / math.log(2),
    "rough_exp2": lambda x: exp(x * math.log(2)),
}


@lru_cache(maxsize=512)
def precise(
    routine: Routine, is_scaled: bool = False, is_final: bool = False, large: tuple[Node, ...] = ()
) -> Routine:
    """The routine and its callees, rewritten for numbers that are wider than doubles.

    If `is_scaled`, its outputs go through `without_overflow`, which takes the other options.
    """
    done: dict[Node, Node] = {}

    def resolved(root: Node) -> Node:
        for node in walk([root], done):
            if node in done:
                continue
            arguments, data = [done[x] for x in node.args], node.data
            if node.op == "either":
                done[node] = resolved(data)
            elif node.op in _INSTEAD:
                done[node] = _INSTEAD[node.op](*arguments)
            elif node.op == "within":
                done[node] = make("widened", *arguments, resolved(data))
            else:
                is_wide = node.op == "call" and not (data.is_opaque or data.is_precise)
                done[node] = make(
                    node.op, *arguments, data=precise(data, is_scaled) if is_wide else data
                )
        return done[root]

    outputs = tuple(map(resolved, routine.outputs))
    if is_scaled:
        # The scaling has choices of its own between doubles and wider numbers.
        scaled = without_overflow(outputs, large, is_final)
        done |= {x: x for x in walk(outputs)}
        outputs = tuple(map(resolved, scaled))
    if routine.kind is Kind.ROOT:
        # A search corrects its own errors, and is checked when it has ended.
        outputs = (*map(trusted, outputs[:-1]), outputs[-1])
    return replace(routine, name=f"{routine.name}_precise", outputs=outputs, is_precise=True)
