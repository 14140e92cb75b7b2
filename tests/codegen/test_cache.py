"""The cache, child processes and forks."""

import itertools
import os
import shutil
import signal
import stat
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

import pytest
from support import EXAMPLES, python, x

import markopula as mk
from markopula.codegen import cache
from markopula.codegen.backends.c.building import _name, load_library
from markopula.codegen.loading import load_module

pytestmark = pytest.mark.skipif(os.name != "posix", reason="this needs forks and POSIX modes")
as_root = pytest.mark.skipif(
    os.name != "posix" or os.geteuid(), reason="only root can give a folder away"
)
needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MARKOPULA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fresh(source=""):
    return load_module(f"# {uuid.uuid4()}\n{source}")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_new_cache_is_private_and_a_readable_one_becomes_so(folder):
    kept = Path(fresh().__file__)
    assert mode(folder) == 0o700
    folder.chmod(0o755)
    fresh()
    assert mode(folder) == 0o700
    assert kept.exists()


def planted(folder):
    """A library that gives 1, and in the cache one that gives 2 under a name that fits it."""
    load_library({"f.c": "int f(void) { return 2; }"})
    (other,) = folder.glob("*.so")
    load_library(files := {"f.c": "int f(void) { return 1; }"})
    (own,) = set(folder.glob("*.so")) - {other}
    own.unlink()
    other.with_name(_name("_".join(own.name.split("_")[1:3]), other.read_bytes())).hardlink_to(
        other
    )
    assert load_library(files).f() == 2
    return files


@needs_c
def test_code_that_others_could_have_written_is_removed(folder):
    files = planted(folder)
    (folder / "__pycache__").mkdir()
    (folder / "__pycache__/any.nbi").touch()
    (folder / "markopula_notes.txt").write_text("mine")
    folder.chmod(0o777)
    assert load_library(files).f() == 1
    assert mode(folder) == 0o700
    assert not (folder / "__pycache__").exists()
    assert (folder / "markopula_notes.txt").read_text() == "mine"


@needs_c
@pytest.mark.parametrize(
    "share",
    [
        lambda path: path.chmod(0o1777),
        pytest.param(lambda path: os.chown(path, 12345, -1), marks=as_root),
    ],
)
def test_a_shared_or_foreign_folder_is_left_alone(folder, share):
    files = planted(folder)
    share(folder)
    before = mode(folder), sorted(folder.iterdir())
    assert load_library(files).f() == 1
    assert mk.compile(x**2 + 25, [x], "numba")(2.0) == 29
    assert (mode(folder), sorted(folder.iterdir())) == before


def test_the_files_unused_for_longest_go(folder, monkeypatch):
    monkeypatch.setattr(cache, "LARGEST_CACHE", 10_000)
    monkeypatch.setattr(cache, "_WRITES", itertools.count())
    paths = []
    for k in range(65):
        paths.append(Path(fresh("#" * 960).__file__))
        os.utime(paths[-1], (k, k))
        os.utime(paths[0], (1000, 0))
    assert set(folder.iterdir()) == {paths[0], *paths[-10:]}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("busy_with", ["loading", "compiling"])
def test_a_fork_while_another_thread_is_busy(busy_with, folder):
    from numba.core.compiler_lock import global_compiler_lock

    def compiling():
        with global_compiler_lock:
            time.sleep(1)

    def loading():
        fresh("import time; time.sleep(1)")

    (thread := threading.Thread(target=locals()[busy_with])).start()
    time.sleep(0.3)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            os._exit(int(mk.compile(x**2 + 7, [x], "numba")(2.0)))
        finally:
            os._exit(1)
    thread.join()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 11


def test_an_interrupted_load_leaves_the_next_one_sound(folder, monkeypatch):
    source = "import os\nif os.environ.pop('INTERRUPT', 0): raise KeyboardInterrupt\nx = 1"
    monkeypatch.setenv("INTERRUPT", "1")
    with pytest.raises(KeyboardInterrupt):
        load_module(source)
    assert load_module(source).x == 1


INTERRUPTED = """
import signal, sympy as sp, markopula as mk
signal.signal(signal.SIGALRM, signal.default_int_handler)
copula = mk.families.archimedean("(t**(-theta) - 1)**2", "t")
for delay in 0.001, 0.004, 0.02, 0.1:
    try:
        signal.setitimer(signal.ITIMER_REAL, delay)
        copula.lower_tail()
        signal.pause()
    except KeyboardInterrupt:
        pass
print(float(copula.lower_tail().subs(copula.parameters["theta"], sp.S(1) / 4)))
"""


def test_a_tail_coefficient_is_the_same_after_interrupts():
    run = python("-c", INTERRUPTED, timeout=120)
    assert run.stdout == "0.25\n", run.stderr


@pytest.mark.slow
def test_derive_runs_no_file_of_the_current_folder(tmp_path, folder):
    for name in ("random", "numpy", "gc"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w').close()")
    program = Path(sys.executable).with_name("markopula")
    command = [program, "derive", EXAMPLES / "example_3_4_2.toml"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
    assert not (tmp_path / "ran").exists()
