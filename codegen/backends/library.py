"""Give a generated module the parts of the run-time library that it uses."""

import ast
import re
import sys
from collections.abc import Iterable, Sequence
from functools import cache
from graphlib import TopologicalSorter
from importlib.resources import files
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from .statements import bracketed

_FOLDER = files("markopula.codegen.runtime")
_IMPORTED = re.compile(r"(?m)^from \.(\.?)([\w.]+) import")


class _Definition(NamedTuple):
    text: str
    defines: frozenset[str]
    uses: frozenset[str]
    imported_from: str | None = None


class Library:
    """The run-time definitions: the shared files, a backend's `own` files, and `more` source."""

    def __init__(self, own: Sequence[str], more: str = "") -> None:
        sources = [*_shared(), *(_source(f"backends.{name}") for name in own)]
        found = (definition for source in (*sources, more) for definition in _definitions(source))
        self._definitions = list(dict.fromkeys(found))

    def copied_for(self, code: str, alone: bool = False) -> tuple[str, str]:
        """The imports and the definitions that `code` needs.

        If the definitions are to stand `alone` in a module, the imports are theirs only.
        """
        needed, count = set(_names(ast.parse(code), ast.Load)), 0
        while len(needed) != count:
            count = len(needed)
            needed.update(*(d.uses for d in self._definitions if d.defines & needed))
        kept = [d for d in self._definitions if d.defines & needed]
        used = {name for d in kept for name in d.uses} if alone else needed
        imports = _import_lines(d for d in kept if d.defines & used)
        return imports, "\n\n\n".join(d.text for d in kept if not d.imported_from)

    def imported_for(self, code: str, origin: str) -> str:
        """The imports that `code` needs, if the module `origin` holds the definitions."""
        needed = _names(ast.parse(code), ast.Load)
        kept = [d for d in self._definitions if d.defines & needed]
        names = {name for d in kept if not d.imported_from for name in d.defines & needed}
        own = bracketed(f"from {origin} import (", sorted(names, key=str.lower), ")", indent=0)
        return "\n\n".join(filter(None, [_import_lines(kept), own]))


@cache
def library_names() -> frozenset[str]:
    """The private names that any backend's library defines, which no routine may take."""
    found = (d for module in _modules() for d in _definitions(_source(module)))
    return frozenset(name for d in found for name in d.defines if name.startswith("_"))


def _modules() -> list[str]:
    folders = sorted((x for x in _FOLDER.iterdir() if x.name[0] != "_"), key=lambda x: x.name)
    paths = ((folder.name, x.name) for folder in folders for x in folder.iterdir())
    return sorted(
        f"{folder}.{name[:-3]}" for folder, name in paths if re.match(r"[a-z].*\.py$", name)
    )


@cache
def _source(module: str) -> str:
    return _FOLDER.joinpath(module.replace(".", "/") + ".py").read_text("utf-8")


@cache
def _shared() -> list[str]:
    """The sources that every backend has, each after those that it imports."""

    def imported(module: str) -> Iterable[str]:
        folder = module.partition(".")[0]
        return (
            x if is_far else f"{folder}.{x}" for is_far, x in _IMPORTED.findall(_source(module))
        )

    order = TopologicalSorter({x: list(imported(x)) for x in _modules()}).static_order()
    return [_source(x) for x in order if not x.startswith("backends.")]


def _import_lines(definitions: Iterable[_Definition]) -> str:
    """The import statements: first those of the standard library, and then the others."""
    imports = {d.text: d.imported_from for d in definitions if d.imported_from}

    def block(standard: bool) -> str:
        lines = sorted(x for x in imports if (imports[x] in sys.stdlib_module_names) == standard)
        plain = [line for line in lines if line.startswith("import")]
        parts = (line.partition(" import ") for line in lines if line not in plain)
        grouped = groupby(parts, key=itemgetter(0))
        merged = (f"{origin} import {', '.join(p[2] for p in names)}" for origin, names in grouped)
        return "\n".join([*plain, *merged])

    return "\n\n".join(filter(None, [block(standard=True), block(standard=False)]))


def _names(tree: ast.AST, context: type) -> frozenset[str]:
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return frozenset(name.id for name in names if isinstance(name.ctx, context))


@cache
def _definitions(source: str) -> list[_Definition]:
    lines, found, start = source.splitlines(), [], 0
    for statement in ast.parse(source).body:
        # A definition takes along the comment above it.
        text = "\n".join(lines[start : statement.end_lineno]).strip()
        start = statement.end_lineno or start
        uses = _names(statement, ast.Load)
        if isinstance(statement, ast.Import | ast.ImportFrom):
            found.extend(_imports(statement))
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            found.append(_Definition(text, frozenset([statement.name]), uses))
        else:
            # Any other name is the variable of a comprehension.
            stored = frozenset(x for x in _names(statement, ast.Store) if x.startswith("_"))
            found.append(_Definition(text, stored, uses))
    return found


def _imports(statement: ast.Import | ast.ImportFrom) -> list[_Definition]:
    """A definition for each imported name, but none for relative imports: the files become one."""
    origin = statement.module if isinstance(statement, ast.ImportFrom) else None
    prefix = f"from {origin} import" if origin else "import"
    return [
        _Definition(
            f"{prefix} {ast.unparse(alias)}",
            frozenset([alias.asname or alias.name]),
            frozenset(),
            (origin or alias.name).partition(".")[0],
        )
        for alias in statement.names
        if not getattr(statement, "level", 0)
    ]
