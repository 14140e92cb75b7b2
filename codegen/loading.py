"""Turn generated source into a module. numba needs a real file to keep its machine code."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from threading import Lock
from types import ModuleType

from platformdirs import user_cache_path

from .files import write_atomically

_LOADING = Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("MARKOPULA_CACHE") or user_cache_path("markopula"))


def load_module(source: str, identity: str = "") -> ModuleType:
    """The module with this source. Its name is the source's hash, so no cache can go stale."""
    name = f"markopula_{hashlib.sha256((source + identity).encode()).hexdigest()[:24]}"
    with _LOADING:
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            # Without a writable cache the module still works, and compiles in every process.
            with suppress(OSError):
                if not path.is_file() or path.read_bytes() != source.encode():
                    write_atomically({path: source})
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            try:
                exec(compile(source, path, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
