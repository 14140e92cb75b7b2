"""The numba backend: arithmetic runs in compiled loops, which plain Python calls block by block.

Routines that only the edges of a domain reach stay in NumPy. They see few points, and compiling
them would double the wait for the first result.
"""

from collections.abc import Iterable
from functools import cache

from ..graph import is_condition
from ..numerics.elementary import BIT_OPERATIONS, ELEMENTARY
from ..program import Domain, Kind, Program, Routine, reachable
from ..staging import is_kernel, stage
from .library import Library
from .module import BANNER, NUMPY_FUNCTIONS, assemble, entry_points, python_routine, routine_names

_FUNCTIONS = NUMPY_FUNCTIONS | {
    **{name: f"_{name}" for name in (*ELEMENTARY, *BIT_OPERATIONS)},
    "abs": "abs",
    "minimum": "_least",
    "maximum": "_greatest",
    "where": "_where",
    "leading_bits": "_cut_to_26_bits",
    "rough_log2": "_rough_log2",
    "rough_exp2": "_rough_exp2",
}


def generate(program: Program, runtime: str | None = None) -> str:
    """`runtime` names a module from `shared_runtime`, if this one is not to stand alone."""
    looped = (f for f in program.functions if f.domain not in (Domain.NONE, Domain.TABLE))
    hot = set(reachable(program.entry(f.interior) for f in looped))
    bodies: dict[Routine, Routine] = {}
    for routine in reachable(entry_points(program)):
        body = stage(routine) if routine in hot and not is_kernel(routine) else routine
        parts = [callee for callee in body.callees if callee not in bodies]
        hot.update(parts)
        bodies |= {part: part for part in parts} | {routine: body}
    names = routine_names(bodies)
    callable_as = names | {body: names[routine] for routine, body in bodies.items()}

    def print_routine(routine: Routine) -> str:
        if routine not in hot or not is_kernel(routine):
            wrapped = routine in hot and _runs_on_scalars(routine)
            return python_routine(bodies[routine], callable_as, decorator="_Driver" * wrapped)
        if routine.iterated:
            decorator = f"_iterated_kernel({len(routine.outputs) - 1})"
        else:
            kinds = "".join("?" if is_condition(node) else "d" for node in routine.outputs)
            decorator = f'_kernel("{kinds}")'
        return python_routine(routine, callable_as, _FUNCTIONS, decorator)

    return assemble(program, "numba", names, print_routine, _library(), runtime)


def _runs_on_scalars(routine: Routine) -> bool:
    """Whether the routine, and all that it calls, can be compiled for a single point."""
    return all(
        callee.kind is not Kind.INTEGRAL
        and (
            is_kernel(callee)
            or not (callee.iterated or any(n.op == "library" for n in callee.nodes))
        )
        for callee in reachable([routine])
    )


@cache
def _library() -> Library:
    texts = (
        python_routine(x, {x: f"_{x.name}"}, _FUNCTIONS, "_inline") for x in ELEMENTARY.values()
    )
    return Library(["intrinsics", "for_numba"], "\n\n\n".join(texts))


def shared_runtime(modules: Iterable[str]) -> str:
    """The one module from which all these import their library."""
    imports, definitions = _library().copied_for("\n".join(modules), alone=True)
    summary = '"""The run-time library that the modules of this package share."""'
    return f"{BANNER.format(backend='numba')}\n{summary}\n\n{imports}\n\n\n{definitions}\n"
