"""Random numbers for a sampler's program."""

from collections.abc import Callable, Iterable
from itertools import count

from ..graph import Node, variable
from ..program import Domain, Function, Routine, library, literal, table
from ..runtime.laws.sampling import _uniform
from .special import Probability

SAMPLE_INPUTS = (variable("count"), variable("rng"))


class Draws:
    """Hands out independent draws."""

    def __init__(self) -> None:
        self._columns = count()

    def uniform(self) -> Probability:
        return Probability.of(library(_uniform, *SAMPLE_INPUTS, literal(next(self._columns)))[0])

    def exponential(self) -> Node:
        return self.uniform().hazard


def log_frailty(law: Callable[..., object], parameter: Node) -> Node:
    """The logarithm of a draw, by a function of `codegen.runtime.laws.frailties`."""
    return library(law, *SAMPLE_INPUTS, table([parameter]))[0]


def sampler(name: str, summary: str, columns: Iterable[Node]) -> Function:
    """The public function that gives a sample with these columns."""
    routine = Routine(name, summary, SAMPLE_INPUTS, tuple(columns))
    return Function(name, summary, Domain.SAMPLE, routine)
