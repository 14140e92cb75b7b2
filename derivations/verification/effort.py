"""How many points a verification takes. That depends on the model alone, and never on a clock."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from markopula.codegen.verification import Audit

_SCREENED, _DRAWS, _FEWEST_DRAWS = 2**16, 100_000, 4000
_THINNED = "the reference is slow, so a fault in a small region may lie between the points"


@dataclass(frozen=True)
class Effort:
    """The effort of a verification. `budget` is roughly the milliseconds for the reference."""

    budget: float = 8000
    # Whether to take in the edges, and the checks on arrays of many points.
    edges: bool = True
    screens: bool = True
    thorough: bool = False

    def share(self, audit: Audit, names: Iterable[str], cost: float, count: int) -> float:
        """The share of `count` points that the budget allows. The report says if it is not all."""
        if not self.screens:
            return min(self.budget / (cost * count), 1 / 6)
        share = min(self.budget / (cost * count), 1)
        for name in filter(audit.wants, names if share < 1 else ()):
            audit.skip(name, _THINNED)
        return share

    def screened(self, cost: float, choices: int) -> list[int]:
        """How many points screen each choice of parameters. Slow code gets few, large calls."""
        apart = min(math.ceil(choices * cost / (self.budget / 200)), choices)
        size = max(int(_SCREENED / max(cost / 2, 1) ** 0.75 / choices * apart), 64)
        return [size * (self.screens and k % apart == 0) for k in range(choices)]

    def suspects(self, cost: float) -> int:
        return max(int(self.budget / cost / 3), 4)

    def draws(self, cost: float, choices: int) -> int:
        return max(int(_DRAWS / max(cost / 10, 1) ** 0.5 / choices), _FEWEST_DRAWS)


USUAL, THOROUGH = Effort(), Effort(budget=80_000, thorough=True)
# Formulas are exact, so a wrong one is wrong over a whole region. They have no values on edges.
FOR_FORMULAS = Effort(budget=1500, edges=False, screens=False)
