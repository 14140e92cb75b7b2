"""Random default times, by following the chain."""

from typing import Any

import numpy as np

from markopula.codegen.compiled import Compiled
from markopula.codegen.program import Domain, Function, Program, Routine
from markopula.derivations.machine.draws import SAMPLE_INPUTS
from markopula.derivations.machine.ladder import LadderClock
from markopula.derivations.view import View


def entry_times(
    view: View, size: int, rng: Any, parameters: dict[str, Any]
) -> np.ndarray[Any, Any]:
    """One row a path, and one column for each of the view's sets of states."""
    times = LadderClock(view.process, "joint", precise=False).entry_times(1)
    draw = Function(
        "rvs", "Default times.", Domain.SAMPLE, Routine("rvs", "Paths.", SAMPLE_INPUTS, times)
    )
    program = Program("Random default times.", [draw], view.parameters, view.constraints)
    return np.asarray(Compiled(program, "numpy").rvs(size, rng, **parameters))
