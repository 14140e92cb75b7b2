"""The kernel of an elliptical copula of many variables, one coordinate after another.

Given k uncorrelated coordinates, the next has the same kind of law at another scale. Student's then
has k more degrees of freedom.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from markopula.codegen.graph import ONE, Node, log, total
from markopula.codegen.numerics.distributions import Symmetric
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability
from markopula.codegen.numerics.student import Student
from markopula.codegen.program import table
from markopula.codegen.scanning import Item, scan

from .factors import Factor
from .many import Levels, ManyKernel

Results = Sequence[Node]


@dataclass
class ManyEllipticalKernel(ManyKernel):
    law: Symmetric
    factor: Factor

    def _each(
        self, name: str, summary: str, value: Callable[..., Results], **columns: Sequence[Item]
    ) -> list[Results]:
        return scan(name, summary, value, {}, columns, self.factor.is_written_out)

    def _in_turn(
        self,
        name: str,
        summary: str,
        step: Callable[..., Results],
        columns: Mapping[str, Sequence[Item]],
        given: Results = (),
    ) -> list[Results]:
        """Run a step for each variable in turn, with its law and scale given the earlier ones.

        `step(law, scale, *items)` returns the uncorrelated coordinate, and then its other results.
        """
        if not isinstance(law := self.law, Student):
            return self._each(name, summary, lambda *items: step(law, ONE, *items), **columns)

        def onward(nu: Node, scale: Node, z: Node) -> tuple[Node, Node]:
            return nu + 1, scale * Student(nu).given(z / scale)[1]

        def with_state(nu: Node, scale: Node, *items: Item) -> Results:
            found = step(Student(nu), scale, *items)
            return *onward(nu, scale, found[0]), *found

        state = law.nu, ONE
        for z in given:
            state = onward(*state, z)
        start = dict(zip(("degrees", "scale"), state, strict=True))
        found = scan(name, summary, with_state, start, columns, self.factor.is_written_out)
        return [x[2:] for x in found]

    def _quantiles(self, levels: Levels) -> list[Node]:
        found = self._each("quantile", "A coordinate.", lambda u: [self.law.quantile(u)], u=levels)
        return [x for (x,) in found]

    def cdf(self, *levels: Probability) -> Node:
        degrees = table([self.law.nu] if isinstance(self.law, Student) else [])
        return self.factor.cdf(degrees, self._quantiles(levels))

    def log_pdf(self, *levels: Probability) -> Node:
        def step(law: Symmetric, scale: Node, x: Node, z: Node) -> Results:
            return z, law.log_pdf(z / scale) - self.law.log_pdf(x) - log(scale)

        xs, about = self._quantiles(levels), "One variable's term of the log density."
        found = self._in_turn("term", about, step, {"x": xs, "z": self.factor.uncorrelated(xs)})
        return total(term for _, term in found) - self.factor.log_determinant(len(xs))

    def conditionals(self, levels: Levels) -> Levels:
        def step(law: Symmetric, scale: Node, z: Node) -> Results:
            return z, *law.cdf(z / scale)

        zs = self.factor.uncorrelated(self._quantiles(levels))
        about = "The cdf of an uncorrelated coordinate, given the earlier ones."
        found = self._in_turn("conditional", about, step, {"z": zs})
        return [levels[0], *(Probability(*x[1:]) for x in found[1:])]

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        def step(law: Symmetric, scale: Node, w: Probability) -> Results:
            return [scale * law.quantile(w)]

        # The first variable is its own conditional, which spares the state a first step.
        start = known * (known > 1)
        given = self.factor.uncorrelated(self._quantiles(levels[:known])) if start else ()
        about = "An uncorrelated coordinate at its level, given the earlier ones."
        found = self._in_turn("coordinate", about, step, {"w": levels[start:]}, given)
        xs = self.factor.correlated([*given, *(z for (z,) in found)])
        rest = self._each("level", "A coordinate's level.", self.law.cdf, x=xs[known:])
        return [*levels[:known], *(Probability(*x) for x in rest)]

    def sample(self, count: int, draws: Draws) -> Levels:
        return self.inverses([draws.uniform() for _ in range(count)])
