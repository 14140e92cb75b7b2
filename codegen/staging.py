"""Cut a routine at its calls, into straight-line kernels and a driver that only calls."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import count

from .graph import MARKS, Node, make, rebuilt, walk
from .program import CALLS, Kind, Routine, reachable


def is_arithmetic(routine: Routine) -> bool:
    """Whether it and all that it calls can be compiled: they need no library and no integral."""
    return all(
        x.inputs
        and x.kind is not Kind.INTEGRAL
        and not any(n.op == "library" for n in x.nodes if n not in x.inputs)
        for x in reachable([routine])
    )


def is_kernel(routine: Routine, holds_loops: bool = False) -> bool:
    """Whether the routine is to compile to one SIMD loop. An iteration's step inlines its calls.

    If the backend's loop `holds_loops`, a routine also inlines the iterations that it calls.
    """
    callees = (x for x in routine.callees if not (holds_loops and x.iterated))
    # A call with constants alone would not learn that it is part of a loop.
    calls = (x for x in routine.nodes if x.op == "call" and x not in routine.inputs)
    is_fixed = any(all(x.op == "constant" for x in call.args) for call in calls)
    return is_arithmetic(routine) and not is_fixed and (routine.iterated or not any(callees))


def staged(roots: Iterable[Routine], holds_loops: bool = False) -> dict[Routine, Routine]:
    """A body for each root and each routine that it calls: a kernel, or one that only calls.

    Each comes after its callees.
    """
    bodies: dict[Routine, Routine] = {}

    def visit(routine: Routine) -> None:
        if routine not in bodies:
            is_whole = is_kernel(routine, holds_loops)
            body = routine if is_whole else _stage(_specialised(routine))
            for callee in body.callees:
                visit(callee)
            bodies[routine] = body

    for root in roots:
        visit(root)
    return bodies


def _specialised(routine: Routine) -> Routine:
    """The routine with arguments that depend on the parameters alone moved into its callees.

    What follows from them is then worked out once for a block, and not for each point.
    """
    varying = set(routine.inputs)

    def change(node: Node) -> Node:
        if node.op == "call" and len(node.args) == len(node.data.inputs):
            callee = node.data
            state = len(callee.outputs) - 1 if callee.iterated else callee.kind is Kind.INTEGRAL
            pairs = dict(zip(callee.inputs, node.args, strict=True))
            fixed = {x: given for x, given in list(pairs.items())[state:] if given not in varying}
            if fixed and len(fixed) < len(pairs):
                inputs = tuple(x for x in pairs if x not in fixed)
                outputs = rebuilt(callee.outputs, lambda x: x, {x: x for x in inputs} | fixed)
                callee = replace(callee, inputs=inputs, outputs=tuple(outputs))
                node = make("call", *map(pairs.__getitem__, inputs), data=callee)
        if node.op in CALLS or varying.intersection(node.args):
            varying.add(node)
        return node

    known = {x: x for x in routine.inputs}
    return replace(routine, outputs=tuple(rebuilt(routine.outputs, change, known)))


def _stage(routine: Routine) -> Routine:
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


def with_callees(
    hot: Mapping[Routine, Routine], roots: Iterable[Routine]
) -> dict[Routine, Routine]:
    """The staged bodies, and then the other roots with all that they call, as they are."""
    cold = reachable(x for x in roots if x not in hot)
    return {**hot, **{x: x for x in cold if x not in hot}}
