"""Random default times, by following the chain."""

from collections.abc import Mapping

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.numerics.draws import sampler
from markopula.codegen.program import Program

from .kernels.squaring import SquaringEvaluator
from .submodel import Submodel


def entry_times(
    submodel: Submodel, size: int, rng: np.random.Generator, parameters: Mapping[str, float]
) -> Array:
    """Draws of the default times, with a row for each path and a column for each firm."""
    times = SquaringEvaluator(submodel.process, "joint", precise=False).entry_times(1)
    draw = sampler("rvs", "Default times.", times)
    program = Program("Random default times.", [draw], submodel.parameters, submodel.constraints)
    return np.asarray(Compiled(program, "numpy").rvs(size, rng, **parameters))
