"""The NumPy backend: every routine is a function of whole arrays."""

from collections.abc import Mapping

from ..program import Program, Routine, reachable
from .library import Library
from .module import assemble, entry_points, python_routine, routine_names


def generate(program: Program) -> str:
    return module_text(program, "numpy")


def module_text(
    program: Program,
    backend: str,
    *runtime_files: str,
    given: Mapping[Routine, str] = {},
    decorators: Mapping[Routine, str] = {},
) -> str:
    """The source of a module of NumPy routines. `given` replaces some by the code of a callable."""
    names = routine_names(reachable(entry_points(program)))

    def printed(x: Routine) -> str:
        if x in given:
            return f"{names[x]} = {given[x]}"
        return python_routine(x, names, decorator=decorators.get(x, ""))

    return assemble(program, backend, names, printed, Library(["for_numpy", *runtime_files]))
