"""Imports run one way."""

import ast
import sys

import pytest
from support import ROOT


def imports(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert found
    return found


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("codegen", ["codegen"]),
        ("derivations", ["codegen", "derivations"]),
        (
            "derivations/reference",
            ["derivations.reference", "codegen.verification", "codegen.precision"],
        ),
    ],
)
def test_own_imports(folder, allowed):
    own = {name for name in imports(folder) if name.partition(".")[0] == "markopula"}
    assert {n for n in own if not n.startswith(tuple(f"markopula.{x}." for x in allowed))} == set()


def test_the_run_time_library_needs_only_numpy_and_numba():
    packages = {name.partition(".")[0] for name in imports("codegen/runtime")}
    assert packages - sys.stdlib_module_names == {"llvmlite", "markopula", "numba", "numpy"}
