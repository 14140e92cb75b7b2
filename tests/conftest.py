import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import markopula as mk

COMPILERS = "cc", "gcc", "clang"
# SymPy and numba make many long-lived objects, which the collector would scan again and again.
gc.set_threshold(200_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache():
    """All runs and workers share it. Its entries are named by their content, so none is stale."""
    os.environ["MARKOPULA_CACHE"] = str(Path(__file__).parent.parent / "build" / "test-cache")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that needs a C compiler is skipped on a machine that has none."""
    try:
        return (yield)
    except mk.LimitError as error:
        if "found no C compiler" in str(error) and not any(map(shutil.which, COMPILERS)):
            pytest.skip("there is no C compiler")
        raise


def pytest_terminal_summary(terminalreporter):
    if not any(map(shutil.which, COMPILERS)):
        terminalreporter.write_line("There is no C compiler, so the tests of C code were skipped.")
