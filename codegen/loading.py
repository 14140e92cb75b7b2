"""Turn generated source into a module. numba needs a real file to keep its machine code."""

import hashlib
import os
import sys
from contextlib import ExitStack, suppress
from threading import RLock
from types import ModuleType

from .cache import cache_folder, store

_LOADING = RLock()
_HELD = ExitStack()


def load_module(source: str, identity: str = "") -> ModuleType:
    """The module with this source. Its name is the source's hash, so no cache can go stale."""
    name = f"markopula_{hashlib.sha256((source + identity).encode()).hexdigest()[:24]}"
    with _LOADING:
        if name not in sys.modules:
            module = ModuleType(name)
            # Without a cache the module has no file, and compiles in every process.
            module.__file__ = _cached(f"{name}.py", source)
            try:
                sys.modules[name] = module
                exec(compile(source, module.__file__ or f"<{name}>", "exec"), vars(module))
            except BaseException:
                sys.modules.pop(name, None)
                raise
        return sys.modules[name]


def _cached(name: str, source: str) -> str | None:
    if folder := cache_folder():
        with suppress(OSError):
            if not (path := folder / name).is_file() or path.read_bytes() != source.encode():
                store(path, source)
            return str(path)
    return None


def _before_fork() -> None:
    """Make a fork wait for threads that load or compile, since the child could not finish that."""
    _HELD.enter_context(_LOADING)
    if lock := getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None):
        _HELD.enter_context(lock)


def _after_fork() -> None:
    _HELD.pop_all().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
