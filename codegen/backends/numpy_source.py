"""The NumPy backend: every routine is a function of whole arrays."""

from ..program import Program, reachable
from .library import Library
from .module import assemble, entry_points, python_routine, routine_names


def generate(program: Program) -> str:
    return module_text(program, "numpy")


def module_text(program: Program, backend: str, *runtime_files: str) -> str:
    names, library = (
        routine_names(reachable(entry_points(program))),
        Library(["for_numpy", *runtime_files]),
    )
    return assemble(
        program, backend, names, lambda routine: python_routine(routine, names), library
    )
