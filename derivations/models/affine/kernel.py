"""The joint law of a chain on factors, as code that checks its own digits."""

from collections.abc import Callable, Sequence

from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, maximum, minimum, select
from markopula.codegen.program import library
from markopula.codegen.runtime.counts.factor_counts import _side_by_side

from ...laws.kernel import FOREVER
from ...laws.status import Status
from ...symbolic.formulas import Formula
from ...symbolic.poles import off_poles
from ..kernel import JointKernel
from ..model import time_symbols
from .driven import Driven

# The joint law has a formula for each order of the times.
MOST_JOINT = 3


class AffineKernel(JointKernel):
    """The kernel of the joint law of a chain on factors.

    `named()` gives the chain that tells the firms apart. The firms in `gone` start in default.
    """

    def __init__(
        self, named: Callable[[], Driven], counts: Sequence[Formula], gone: frozenset[int]
    ) -> None:
        self._named, self._counts, self._gone, self.starts_alive = named, counts, gone, not gone

    def weight(self, status: Status, times: Sequence[Node]) -> Node:
        if len(times) > MOST_JOINT:
            raise LimitError(f"a joint law on factors is compiled for at most {MOST_JOINT} firms")
        formula = self._named().weight([status] * len(times), time_symbols(range(len(times))), {})
        value = maximum(off_poles(formula).lowered([minimum(t, FOREVER) for t in times]), 0)
        alive = [t for k, t in enumerate(times) if k not in self._gone]
        is_cdf = status is Status.DEFAULTED and alive
        return select(minimum(*alive) <= 0, 0, value) if is_cdf else value

    def counts(self, t: Node) -> Node:
        def value(count: int, formula: Formula) -> Node:
            later = formula.lowered([select(t <= 0, 1, minimum(t, FOREVER))])
            return select(t <= 0, int(count == len(self._gone)), maximum(later, 0))

        nodes = (value(*own) for own in enumerate(self._counts))
        return library(_side_by_side, *nodes)[0]
