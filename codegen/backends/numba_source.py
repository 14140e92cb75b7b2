"""The numba backend: arithmetic runs in compiled loops, which plain Python calls block by block.

Routines that only the edges of a domain reach stay in NumPy. They see few points, and compiling
them would double the wait for the first result.
"""

from collections.abc import Iterable
from functools import cache
from math import inf

from ..graph import MARKS, is_condition
from ..numerics.elementary import BIT_OPERATIONS, ELEMENTARY
from ..program import Domain, Program, Routine, reachable
from ..staging import is_arithmetic, is_kernel, staged, with_callees
from .library import Library
from .module import BANNER, NUMPY_FUNCTIONS, assemble, entry_points, python_routine, routine_names

_FUNCTIONS = {name: f"_{name}" for name in (*NUMPY_FUNCTIONS, *BIT_OPERATIONS)} | {
    "abs": "abs",
    "minimum": "_least",
    "maximum": "_greatest",
    "leading_bits": "_cut_to_26_bits",
}
# A routine is one long chain of dependent operations, so several registers of points run side by
# side. One with many operations fills the processor by itself, and would only compile more slowly.
_REGISTERS = ((600, 4), (inf, 2))


def generate(program: Program, runtime: str | None = None) -> str:
    """The module's source. `runtime` may name a `shared_runtime` module for it to import."""
    looped = (f for f in program.functions if f.domain not in (Domain.NONE, Domain.TABLE))
    # A measure takes one point for each set of parameters, but its integrands take many.
    measures = reachable(f.interior for f in program.functions if f.domain is Domain.NONE)
    integrands = (x for x in measures if x.is_bell)
    hot = staged([*(program.entry(f.interior) for f in looped), *integrands], holds_loops=True)
    bodies = with_callees(hot, entry_points(program))
    names = routine_names(bodies)
    callable_as = names | {body: names[routine] for routine, body in bodies.items()}

    def print_routine(routine: Routine) -> str:
        if routine not in hot or not is_kernel(routine, holds_loops=True):
            wrapped = routine in hot and is_arithmetic(routine)
            return python_routine(bodies[routine], callable_as, decorator="_Driver" * wrapped)
        size = _operations(routine)
        registers = next(k for most, k in _REGISTERS if size <= most)
        if routine.iterated:
            decorator = f"_iterated_kernel({len(routine.outputs) - 1}, {registers=})"
        else:
            kinds = "".join("?" if is_condition(node) else "d" for node in routine.outputs)
            decorator = f'_kernel("{kinds}", {registers=})'
        return python_routine(routine, callable_as, _FUNCTIONS, decorator)

    return assemble(program, "numba", names, print_routine, _library(), runtime)


def _operations(routine: Routine) -> int:
    """Roughly how many instructions a point takes, not counting those that depend on no input."""
    varying, count = set(routine.inputs), 0
    for node in routine.nodes:
        if node not in varying and varying.intersection(node.args):
            varying.add(node)
            callee = node.data if node.op == "call" else ELEMENTARY.get(node.op)
            count += _operations(callee) if callee else node.op not in ("named", "item", *MARKS)
    return count


@cache
def _library() -> Library:
    texts = (python_routine(x, {x: f"_{x.name}"}, _FUNCTIONS) for x in ELEMENTARY.values())
    return Library(
        ["lanes", "loops", "for_numba", "wide_lanes", "scalars", "chain_loops"],
        "\n\n\n".join(texts),
    )


def shared_runtime(modules: Iterable[str]) -> str:
    """The source of one run-time library for all these generated modules to import from."""
    imports, definitions = _library().copied_for("\n".join(modules), alone=True)
    summary = '"""The run-time library that the modules of this package share."""'
    return f"{BANNER.format(backend='numba')}\n{summary}\n\n{imports}\n\n\n{definitions}\n"
