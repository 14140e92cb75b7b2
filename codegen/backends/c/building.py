"""Build generated C into a shared library."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from ...cache import cache_folder, store
from ...errors import LimitError

FLAGS = ("-std=c99", "-O2", "-fPIC", "-shared", "-fno-math-errno")
# Each set is tried if the compiler refuses the one before it. None of them is fast-math.
_VECTORS = ("-ftree-vectorize", "-fno-trapping-math", "-ffp-contract=fast")
_TUNINGS = (
    # Left to itself, GCC spends many seconds on combining the instructions of a long loop.
    (*_VECTORS, "-march=native", "-mprefer-vector-width=512", "--param=max-combine-insns=2"),
    (*_VECTORS, "-march=native"),
    _VECTORS,
    (),
)


def compiler() -> list[str]:
    """The compiler's command: that in the variable CC, or else the first of cc, gcc and clang."""
    for command in [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]:
        words = shlex.shlex(command, posix=True)
        # A backslash is part of a Windows path, and so may a space be.
        words.whitespace_split, words.escape, words.commenters = True, "", ""
        with suppress(ValueError):
            program, *options = [command] if shutil.which(command) else words
            if found := shutil.which(program):
                return [os.path.abspath(found), *options]
    raise LimitError("found no C compiler; install one, name it in CC, or use the numba backend")


def toolchain() -> str:
    """A hash that identifies the compiler, or the wildcard `*` if there is no compiler."""
    try:
        command = compiler()
    except LimitError:
        if os.environ.get("CC"):
            raise
        return "*"
    status = os.stat(command[0])
    return _hashed(command, status.st_size, status.st_mtime_ns)


def _processor() -> str:
    """The processor's features, for the cache key, since unlike machines may share a cache."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        return next((x for x in lines if x.startswith(("flags", "Features"))), platform.node())
    return f"{platform.machine()} {platform.node()}"


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def load_library(files: Mapping[str, str]) -> ctypes.CDLL:
    """The built library. The cache keeps it under hashes of its source, its compiler and itself."""
    key = f"{_hashed(sorted(files.items()), FLAGS, _TUNINGS, _processor())}_{toolchain()}"
    cache = cache_folder()
    for path in cache.glob(f"markopula_{key}_*.so") if cache else ():
        with suppress(OSError):
            if fnmatch(path.name, _name(key, path.read_bytes())):
                return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, "ascii")
        sources = [f"./{name}" for name in files if name.endswith(".c")]
        built = Path(folder, "library.so")
        for tuning in _TUNINGS:
            command = [*compiler(), *FLAGS, *tuning, *sources, "-o", str(built), "-lm"]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if not run.returncode:
                break
        else:
            raise LimitError(f"the C compiler failed: {' '.join(run.stderr.splitlines()[:3])}")
        if cache:
            with suppress(OSError):
                store(path := cache / _name(key, content := built.read_bytes()), content)
                return ctypes.CDLL(str(path))
        return ctypes.CDLL(str(built))


def library_if_any(source: str) -> ctypes.CDLL | None:
    """The built library, or None if it is not cached and there is no compiler, as on unpickling."""
    try:
        return load_library({"part.c": source})
    except LimitError:
        if toolchain() != "*":
            raise
        return None


def _name(key: str, content: bytes) -> str:
    return f"markopula_{key}_{_hashed(content)}.so"
