"""The folder that keeps compiled code. Code is loaded from it, so it is private to its user."""

import os
import shutil
import stat
from contextlib import suppress
from itertools import count
from pathlib import Path

from platformdirs import user_cache_path

from .files import write_atomically

LARGEST_CACHE = 512 << 20
# A process prunes the cache at its first write, and then once in this many writes.
_BETWEEN_PRUNINGS = 32
_WRITES = count()
# The pattern of our own files' names. Any other files in the folder are left alone.
_OURS = "markopula_" + "[0-9a-f]" * 16 + "*"


def cache_folder() -> Path | None:
    """The cache folder, or None if it cannot be made or another user could put code into it."""
    folder = Path(os.environ.get("MARKOPULA_CACHE") or user_cache_path("markopula")).absolute()
    try:
        folder.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
        return folder if os.name != "posix" or _made_private(folder) else None
    except OSError:
        return None


def _made_private(folder: Path) -> bool:
    status = folder.stat()
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    # A sticky folder is meant to be shared. One that root has filled may be read, as in an image.
    if status.st_uid != os.geteuid() or status.st_mode & stat.S_ISVTX:
        return status.st_uid == 0 and not is_open
    if is_open:
        # Emptied before it is closed, so that no process of ours trusts what others have left.
        _empty(folder)
    if status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        folder.chmod(stat.S_IRWXU)
    if is_open:
        _empty(folder)
    return not folder.stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _empty(folder: Path) -> None:
    for path in [*folder.glob(_OURS), folder / "__pycache__"]:
        if path.name == "__pycache__" and path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def store(path: Path, content: str | bytes) -> None:
    """Write a file of the cache, after making room if that is due."""
    if next(_WRITES) % _BETWEEN_PRUNINGS == 0:
        _prune(path.parent)
    write_atomically({path: content})


def _prune(folder: Path) -> None:
    """Remove the least recently used files, until the cache fits in `LARGEST_CACHE`."""
    files, size = [], 0
    for path in (*folder.glob(_OURS), *folder.glob(f"__pycache__/{_OURS}")):
        with suppress(OSError):
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, length, path in sorted(files, reverse=True):
        if (size := size + length) > LARGEST_CACHE:
            with suppress(OSError):
                path.unlink()
