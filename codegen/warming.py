"""Compile a cached numba module's functions, so that other processes find their machine code."""

import gc
import importlib.util
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from types import ModuleType

import numpy as np

from .errors import ArgumentError


@contextmanager
def ahead(module: ModuleType) -> Iterator[None]:
    """Have a second process compile the module while the block runs, if its cache is empty."""
    path = Path(module.__file__ or "")
    is_cold = module.__file__ and not any(path.parent.glob(f"__pycache__/{path.stem}.*.nbi"))
    if getattr(sys, "frozen", False) or not is_cold:
        yield
        return
    # With -P it imports nothing from the current folder.
    command, quiet = [sys.executable, "-P", "-m", __name__, str(path)], subprocess.DEVNULL
    with ExitStack() as stack:
        with suppress(OSError):
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            stack.callback(stack.enter_context(process).kill)
        yield


def warm(path: Path) -> None:
    """Compile each function of the module at this path, by calling it once.

    A verification calls them in order, so this takes the first and then goes back from the last.
    """
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or spec.loader is None:
        return
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    names = list(vars(module)["_evaluate"].parameters)
    records = [x for x in vars(module).values() if isinstance(x, vars(module)["_Function"])]
    calls = [
        partial(getattr(module, x.name), *np.full((len(x.arguments), 2), 0.5)) for x in records
    ]
    calls += [partial(getattr(module, x), 2) for x in module.__all__ if x.endswith("rvs")]
    for call in [*calls[:1], *calls[:0:-1]]:
        # Any valid values will do.
        for size, ratio in product((1.0, 0.1), (1.5, 1 / 1.5)):
            with suppress(ArgumentError):
                call(**{name: size * ratio**k for k, name in enumerate(names)})
                break


if __name__ == "__main__":
    # The process is short, and numba makes many objects that live as long.
    gc.disable()
    warm(Path(sys.argv[1]))
