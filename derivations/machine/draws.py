"""Random numbers for a sampler's program."""

from itertools import count

from markopula.codegen.graph import Node, variable
from markopula.codegen.program import library, literal, table
from markopula.codegen.special import Level

SAMPLE_INPUTS = (variable("count"), variable("rng"))


class Draws:
    """Hands out independent draws."""

    def __init__(self) -> None:
        self._columns = count()

    def uniform(self) -> Level:
        return Level.of(library("_uniform", *SAMPLE_INPUTS, literal(next(self._columns)))[0])

    def exponential(self) -> Node:
        return self.uniform().hazard


def log_frailty(law: str, parameter: Node) -> Node:
    """The logarithm of a draw from a law in `codegen.runtime.frailties`."""
    return library(f"_log_{law}", *SAMPLE_INPUTS, table([parameter]))[0]
