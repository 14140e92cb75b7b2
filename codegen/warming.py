"""Compile a cached numba module's functions, so that other processes find their machine code."""

import importlib.util
import sys
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

from markopula.codegen.errors import ArgumentError


def warm(path: Path) -> None:
    """In the reverse of the order in which a verification calls them, so that the two meet."""
    spec = importlib.util.spec_from_file_location(path.stem, path)
    if spec is None or spec.loader is None:
        return
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    names = list(module._evaluate.parameters)
    records = [x for x in vars(module).values() if isinstance(x, module._Function)]
    records.sort(key=lambda record: not record.name.startswith("margin"))
    for record in reversed(records):
        points = np.full((len(record.arguments), 2), 0.5)
        # Any valid values will do.
        for size, ratio in product((1.0, 0.1), (1.5, 1 / 1.5)):
            with suppress(ArgumentError):
                values = {name: size * ratio**k for k, name in enumerate(names)}
                getattr(module, record.name)(*points, **values)
                break


if __name__ == "__main__":
    warm(Path(sys.argv[1]))
