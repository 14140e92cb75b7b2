"""The NumPy backend: every routine is a function of whole arrays."""

from ..program import Program, reachable
from .library import Library
from .module import assemble, entry_points, python_routine, routine_names


def generate(program: Program) -> str:
    names = routine_names(reachable(entry_points(program)))
    return assemble(
        program,
        "numpy",
        names,
        lambda routine: python_routine(routine, names),
        Library(["for_numpy"]),
    )
