"""A backend turns a program into files that stand alone, and a Python module to call them by."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeAlias

from ..errors import ArgumentError
from ..program import Program
from ..storing import stored
from . import numba_source, numpy_source
from .c import caller as c_caller
from .c import source as c_source

Backend: TypeAlias = Literal["numba", "numpy", "c"]


@stored
class Generated(NamedTuple):
    """A backend's output: each file's text by name, the main one first, and the Python module."""

    files: Mapping[str, str]
    python: str


def _python(generate: Callable[[Program], str]) -> Callable[[Program, str], Generated]:
    def backend(program: Program, stem: str) -> Generated:
        source = generate(program)
        return Generated({f"{stem}.py": source}, source)

    return backend


BACKENDS: dict[str, Callable[[Program, str], Generated]] = {
    "numba": _python(numba_source.generate),
    "numpy": _python(numpy_source.generate),
    "c": lambda program, stem: Generated(
        c_source.generate(program, stem), c_caller.generate(program, stem)
    ),
}


def generate(program: Program, backend: str, stem: str) -> Generated:
    """A program's files, the same on every run. Their names, and C's, start with `stem`."""
    if backend not in BACKENDS:
        raise ArgumentError(f"unknown backend {backend!r}; choose from {', '.join(BACKENDS)}")
    return BACKENDS[backend](program, stem)
