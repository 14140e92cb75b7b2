"""Cut a routine at its calls, into straight-line kernels and a driver that only calls."""

from dataclasses import replace
from itertools import count

from .graph import MARKS, Node, make, walk
from .program import CALLS, Routine


def is_kernel(routine: Routine) -> bool:
    """Whether the routine is arithmetic alone, which a compiler can turn into one SIMD loop."""
    inputs = set(routine.inputs)
    return bool(inputs) and not any(n.op in CALLS for n in routine.nodes if n not in inputs)


def stage(routine: Routine) -> Routine:
    """A routine with the same results whose arithmetic all lies in kernels.

    Only what a call needs is stored between kernels. Anything else that two of them share is
    computed twice, which costs less than a trip through memory.
    """
    ready = {node: node for node in routine.inputs}
    numbers = count(1)

    def compute(wanted: tuple[Node, ...], kept: tuple[str, ...] = ()) -> list[Node]:
        missing = tuple(dict.fromkeys(n for n in wanted if n not in ready and n.op not in kept))
        if missing:
            inputs = tuple(n for n in walk(missing, ready) if n in ready) or routine.inputs[:1]
            name = f"{routine.name}_part{next(numbers)}"
            kernel = Routine(name, f"Arithmetic of _{routine.name}.", inputs, missing)
            ready.update(zip(missing, kernel(*(ready[node] for node in inputs)), strict=True))
        return [node if node.op in kept else ready[node] for node in wanted]

    for node in routine.nodes:
        if node in ready:
            continue
        if node.op in CALLS or node.op == "item":
            kept = ("constant", "literal", "table") if node.op == "library" else ()
            ready[node] = make(node.op, *compute(node.args, kept), data=node.data)
        elif node.op in ("named", *MARKS) and node.args[0] in ready:
            ready[node] = make(node.op, ready[node.args[0]], data=node.data)
    return replace(routine, outputs=tuple(compute(routine.outputs)))
