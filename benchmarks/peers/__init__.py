"""Other libraries. One whose pins clash with ours runs in an environment of its own."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyvinecopulib as pv

# The order of pyvinecopulib's parameters.
_ORDER = ("rho", "nu", "psi1", "psi2", "theta", "delta")


def bicop(name: str, values: Mapping[str, float]) -> pv.Bicop | None:
    family = getattr(pv.BicopFamily, "indep" if name == "independence" else name, None)
    column = np.array([[values[x]] for x in _ORDER if x in values]).reshape(-1, 1)
    if family is None:
        return None
    return pv.Bicop(family=family, parameters=column) if values else pv.Bicop()


@contextmanager
def apart(
    name: str, *arguments: str, packages: tuple[str, ...] = ()
) -> Iterator[Callable[[], float]]:
    """Gives a call that makes `with_NAME.py` do its work once, and returns its result."""
    folder = Path(sys.prefix, name)
    python = folder / "bin" / "python"
    if (
        not python.exists()
        or subprocess.run([python, "-c", f"import {name}"], capture_output=True).returncode
    ):
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", name, *packages], check=True)
    command = [python, Path(__file__).with_name(f"with_{name}.py"), *arguments]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def call() -> float:
            print(file=peer.stdin, flush=True)
            answers = (x for x in peer.stdout if x.startswith("result "))
            return float(next(answers).split()[1])

        yield call
