"""Run exported formulas in their languages."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from support import ROOT

import markopula as mk

# Mathics3 pins its own dependencies, so .ci/run gives it an environment of its own.
MATHICS = shutil.which(
    "mathics", path=os.pathsep.join([str(ROOT / ".venv/mathics/bin"), *os.get_exec_path()])
)
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
needs_mathics = pytest.mark.skipif(not MATHICS, reason="Mathics3 is not installed")


def run_r(script, folder):
    """A warning is an error. Each line that the script prints is a row of numbers."""
    (folder / "run.R").write_text(f"options(warn = 2)\n{script}\n")
    run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return [np.array(line.split(), float) for line in run.stdout.splitlines()]


def r_shown(code):
    return f'cat(sprintf("%.17g", {code}), "\\n")'


def in_r(formulas, values, folder):
    """Each formula's values, with a vector or a number for each symbol's name."""
    given = (f"{x} <- c({', '.join(map(repr, np.ravel(y).tolist()))})" for x, y in values.items())
    return run_r("\n".join([*given, *(r_shown(mk.export(x, "r")) for x in formulas)]), folder)


def in_mathics(formulas, values, folder):
    given = [f"{name} = {value!r};" for name, value in values.items()]
    shown = [f"Print[InputForm[N[{mk.export(x, 'mathematica')}]]]" for x in formulas]
    (folder / "run.m").write_text("\n".join([*given, *shown]) + "\n")
    command = [MATHICS, "--quiet", "--no-readline", "-f", "run.m"]
    run = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return [float(line.replace("*^", "e")) for line in run.stdout.splitlines()]
