"""The examples in docstrings and in the manual run."""

import doctest
import importlib
import pkgutil
import shutil

import pytest
from support import ROOT, python

import markopula

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(markopula.__path__, "markopula.")]
    results = [doctest.testmod(importlib.import_module(name), optionflags=FLAGS) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_manual(page, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8").replace("```", "")
    if "import jax" in text:
        # JAX starts threads, so it stays out of this process, which other tests fork.
        (tmp_path / "page.txt").write_text(text, "utf-8")
        run = python("-W", "error", "-m", "doctest", "-o", "ELLIPSIS", "page.txt")
        assert run.returncode == 0, run.stdout
        return
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=FLAGS).run(test).failed == 0
