"""What the kernels of more than two variables share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.graph import Node, exp
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from .base import AnyKernel, inside, unit_quantile

# Up to so many variables, formulas and code are written out for each.
FEW_VARIABLES = 12
Levels = Sequence[Probability]


class ManyKernel(AnyKernel):
    """The kernel of a copula of more than two variables, inside the unit cube.

    Up to `FEW_VARIABLES`, `log_pdf` and `conditionals` also take just the first two or more levels.
    """

    # Whether `conditionals` and `inverses` keep their digits in doubles, even far in the tails.
    conditions_in_doubles = False

    @abstractmethod
    def cdf(self, *levels: Probability) -> Node: ...

    @abstractmethod
    def log_pdf(self, *levels: Probability) -> Node: ...

    @abstractmethod
    def sample(self, count: int, draws: Draws) -> Levels:
        """A draw of the copula, which has `count` variables."""

    @abstractmethod
    def conditionals(self, levels: Levels) -> Levels:
        """Each variable's cdf, given the earlier ones."""

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        """The point whose `conditionals` are these levels. The first `known` stay as given."""
        found = list(levels[:known])
        for level in levels[known:]:
            earlier = [Probability.input(f"u{j + 1}") for j in range(len(found))]
            # The error of an earlier root counts as that of an argument.
            given = dict(zip(sum(earlier, ()), map(trusted, sum(found, ())), strict=True))
            name, law = f"level{len(found) + 1}_step", partial(self._law, *earlier)
            found.append(unit_quantile(name, law, level, given))
        return found

    def _law(self, *levels: Probability) -> tuple[Probability, Node]:
        """The cdf and the density of the last variable, given the others."""
        before = self.log_pdf(*levels[:-1]) if levels[2:] else 0
        return self.conditionals(levels)[-1], exp(self.log_pdf(*levels) - before)

    def pdf(self, *levels: Probability) -> Node:
        return exp(self.log_pdf(*levels))

    def rough_log_pdf(self, *levels: Probability) -> Node:
        """The log density for a fit, which needs fewer digits."""
        return self.log_pdf(*levels)

    def closed(self) -> ManyKernel:
        return _JustInside(self)


@dataclass
class _JustInside(ManyKernel):
    """A kernel extended to the faces of the cube, by moving levels of 0 and 1 just inside."""

    inner: ManyKernel

    def cdf(self, *levels: Probability) -> Node:
        return self.inner.cdf(*map(inside, levels))

    def log_pdf(self, *levels: Probability) -> Node:
        return self.inner.log_pdf(*map(inside, levels))

    def sample(self, count: int, draws: Draws) -> Levels:
        return self.inner.sample(count, draws)

    def conditionals(self, levels: Levels) -> Levels:
        return self.inner.conditionals(list(map(inside, levels)))
